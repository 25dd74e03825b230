"""The likelihood of an evolving binary with its pulsar terms, for many trial binaries at once.

Each pulsar has a distance, which sets the frequency of its pulsar term, and a free phase. The phase is counted from
the one that best fits the data, so it follows when the binary moves. That shift leaves its uniform prior as it is.
"""

import copy
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ptamap.response.binary_waveform import earlier_frequency, envelope_and_phase, orbit_strains, time_to_merger
from ptamap.response.plane_wave import source_patterns
from ptamap.response.sensitivity import KILOPARSEC
from ptamap.sources.binaries.covariance import WhitenedSeries
from ptamap.sources.binaries.priors import LIFETIME, orbit_of
from ptamap.timing.pulsars import pulsar_vectors

# Single precision is several times faster, and serves until a pulsar's χ² is this large.
_SINGLE_PRECISION_CHI2 = 3e5


class Geometry(NamedTuple):
    """How trial binaries reach each pulsar.

    Attributes:
        frequency_hz, merger_s: each trial's frequency at the Earth, and its time to merger.
        earth: the Earth term m = h₊F₊ + h×F×, shape (pulsars, trials).
        lag: 1 − n·p, shape (pulsars, trials).
    """

    frequency_hz: np.ndarray
    merger_s: np.ndarray
    earth: np.ndarray
    lag: np.ndarray

    def delay_s(self, log_distance: np.ndarray) -> np.ndarray:
        """τ = L(1 − n·p), by which the pulsar term is older than the Earth term, for ln of distances in kpc."""
        return KILOPARSEC * np.exp(log_distance) * self.lag


class PulsarTerms(NamedTuple):
    """The whitened pulsar terms of phase 0 and π/2, shape (pulsars, rows, trials), and their products.

    Attributes:
        gram: their squares, and the product of the two.
        best: the phase that best fits the data less the Earth term.
        modulus: the modulus of the matched filter of the term. ln L varies with the phase as modulus · cos(phase −
            best).
        sharpness: how well the term's frequency measures the pulsar's distance, as 1 / the error of its logarithm.
    """

    cosine: np.ndarray
    sine: np.ndarray
    gram: np.ndarray
    best: np.ndarray
    modulus: np.ndarray
    sharpness: np.ndarray

    @property
    def power(self) -> np.ndarray:
        """Each term's squared signal-to-noise ratio, averaged over its phase."""
        cosine_squared, sine_squared, _ = self.gram
        return (cosine_squared + sine_squared) / 2

    def where(self, keep: np.ndarray, other: "PulsarTerms") -> "PulsarTerms":
        """These terms where `keep` is true, which has the shape (pulsars, trials), and the other's elsewhere."""
        masks = (keep[:, None] if name in ("cosine", "sine") else keep for name in self._fields)
        return PulsarTerms(*map(np.where, masks, self, other))

    def signal(self, phase: np.ndarray) -> np.ndarray:
        """The whitened pulsar terms at these phases, which are counted from the best-fitting one."""
        angle = (self.best + phase).astype(self.cosine.dtype)[:, None]
        return np.cos(angle) * self.cosine + np.sin(angle) * self.sine

    def log_ratios(self, phase: np.ndarray, match: np.ndarray) -> np.ndarray:
        """Each pulsar's rise in ln L from its term, for data whose products with the two are the complex `match`."""
        angle = (self.best + phase).astype(self.cosine.dtype)
        cos, sin = np.cos(angle), np.sin(angle)
        cosine_squared, sine_squared, mixed = self.gram
        square = cos * cos * cosine_squared + sin * sin * sine_squared + 2 * cos * sin * mixed
        return cos * match.real + sin * match.imag - square / 2


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The scalar product over the rows of two arrays of shape (pulsars, rows, trials)."""
    return np.einsum("prt,prt->pt", a, b)


def _fewest_nodes(times: np.ndarray, highest_hz: float, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """A few of these times, and the matrix that gives a binary's waveform at all of them from its values there.

    This is empirical interpolation: the nodes are the pivots of the leading singular vectors of such waveforms.
    """
    span = float(np.ptp(times))
    frequencies = np.linspace(0, highest_hz, 30 + int(4 * highest_hz * span))[:, None, None]
    envelope, phase = envelope_and_phase(times, frequencies, LIFETIME * span * np.array([[1], [2], [5], [1e6]]))
    waves = (envelope * np.array([np.cos(phase), np.sin(phase)])).reshape(-1, times.size)
    _, sizes, basis = np.linalg.svd(waves, full_matrices=False)
    basis = basis[sizes > tolerance * sizes[0]]
    chosen = scipy.linalg.qr(basis, mode="r", pivoting=True)[1][: len(basis)]
    return times[chosen], np.linalg.solve(basis[:, chosen], basis).T


class BinaryLikelihood:
    """ln L(binary and noise) − ln L(noise), on as few nodes as binaries up to some frequency need.

    Args:
        axes: the directions in each pulsar's data that are kept, (pulsars, rows, fewer). By default, those of binaries.
        rough: keep to single precision, however strong the data are.

    Attributes:
        interpolation: the matrix from a waveform's values at those nodes to its values at the times of the series.
    """

    def __init__(
        self, noise: WhitenedSeries, highest_hz: float, axes: np.ndarray | None = None, rough: bool = False
    ) -> None:
        series = noise.series
        self._pulsars = pulsar_vectors(series.catalogue)
        self._span_s = series.span_s
        precise = not rough and np.sum(series.data**2, axis=1).max() > _SINGLE_PRECISION_CHI2
        self._dtype = np.float64 if precise else np.float32
        nodes, self.interpolation = _fewest_nodes(series.times, highest_hz, 1e-7 if precise else 3e-5)
        response = series.response @ self.interpolation
        axes = np.linalg.qr(response)[0] if axes is None else axes
        modes, rotation = noise.modes.along(axes)
        self._modes: np.ndarray = np.ascontiguousarray(modes, self._dtype)
        self._nodes = nodes.astype(self._dtype)
        self._response: np.ndarray = (axes.mT @ response).astype(self._dtype)
        self._weights: np.ndarray | None = None
        self._own_response: np.ndarray | None = None
        data, shared = axes.mT @ series.data[..., None], rotation @ noise.modes.project(series.data[..., None])
        self._data: np.ndarray = data.astype(self._dtype)
        # What the data beyond the axes add to the modes.
        self._shared_rest = (shared - np.tensordot(modes, data, 2)).astype(self._dtype)
        self._null_chi2 = np.sum(data**2) - np.sum(shared**2)

    @property
    def size(self) -> int:
        """The number of entries in the arrays of one trial."""
        return len(self._pulsars) * self._nodes.size

    def geometry(self, binaries: np.ndarray) -> Geometry:
        """The `Geometry` of trial binaries, which are given in the coordinates of the sampler."""
        orbit = orbit_of(binaries)
        plus, cross, lag = source_patterns(self._pulsars, orbit.theta, orbit.phi)
        h_plus, h_cross = orbit_strains(orbit.strain, orbit.cos_inclination, orbit.polarisation, orbit.phase)
        merger = time_to_merger(orbit.frequency_hz, orbit.chirp_mass_msun)
        return Geometry(orbit.frequency_hz, merger, h_plus * plus.T + h_cross * cross.T, np.maximum(lag.T, 1e-12))

    def _waves(self, frequency_hz: np.ndarray, merger_s: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
        """The real and imaginary part of i · scale · `chirp` at the nodes, shape (2, pulsars, nodes, trials)."""
        from ptamap.sources.binaries.waves import chirps

        return chirps(self._nodes, *np.array([frequency_hz, merger_s, scale / (2 * np.pi * frequency_hz)], self._dtype))

    def _whitened(self, waves: np.ndarray) -> np.ndarray:
        """The response to waveforms of the shape (any number, pulsars, nodes, trials)."""
        response = self._response @ waves
        if self._weights is not None:
            response *= self._weights
        if self._own_response is None:
            return response
        own = (self._own_response @ np.ascontiguousarray(waves.transpose(1, 3, 2, 0))).transpose(3, 0, 2, 1)
        return np.concatenate([response, own], axis=2)

    def _earth_term(self, geometry: Geometry) -> np.ndarray:
        """The Earth term at the nodes."""
        waves = self._waves(geometry.frequency_hz[None], geometry.merger_s[None], 1.0)[:, 0]
        return np.einsum("int,ipt->pnt", waves, np.array([geometry.earth.imag, geometry.earth.real], self._dtype))

    def _pulsar_waves(self, geometry: Geometry, log_distance: np.ndarray) -> np.ndarray:
        delay = geometry.delay_s(log_distance)
        frequency = earlier_frequency(geometry.frequency_hz, geometry.merger_s, delay)
        # The strain grows as f^(2/3).
        strain = np.abs(geometry.earth) * np.cbrt(frequency / geometry.frequency_hz) ** 2
        return self._waves(frequency, geometry.merger_s + delay, strain)

    def less_earth_term(self, geometry: Geometry) -> np.ndarray:
        """The whitened data less each trial's Earth term."""
        return self._data - self._whitened(self._earth_term(geometry)[None])[0]

    def pulsar_terms(self, geometry: Geometry, log_distance: np.ndarray, left: np.ndarray) -> PulsarTerms:
        """The pulsar terms at these distances. `left` is the result of `less_earth_term`."""
        cosine, sine = self._whitened(self._pulsar_waves(geometry, log_distance))
        gram = np.array([dot(cosine, cosine), dot(sine, sine), dot(cosine, sine)])
        cosine_squared, sine_squared, mixed = gram
        x, y = dot(left, cosine), dot(left, sine)
        # The phase of the amplitude that a Gaussian prior of the term's size would give.
        best = np.arctan2((cosine_squared + 2) * y - mixed * x, (sine_squared + 2) * x - mixed * y)
        delay = geometry.delay_s(log_distance)
        drift = 3 / 8 * delay / (geometry.merger_s + delay)
        cycles = self._span_s * earlier_frequency(geometry.frequency_hz, geometry.merger_s, delay)
        sharpness = np.pi / np.sqrt(3) * cycles * drift * np.sqrt((cosine_squared + sine_squared) / 2)
        return PulsarTerms(cosine, sine, gram, best, np.hypot(x, y), sharpness)

    def _project(self, vectors: np.ndarray) -> np.ndarray:
        """Uᵀ times vectors. The rows of a trial's own, which come last, have no part in the modes."""
        count, pulsars, rows = self._modes.shape
        return self._modes.reshape(count, pulsars * rows) @ vectors[:, :rows].reshape(pulsars * rows, vectors.shape[2])

    def background(self, left: np.ndarray) -> np.ndarray:
        """Uᵀ times the data less a signal, where `left` is the part of that which a binary can change."""
        return self._shared_rest + self._project(left)

    def less_modes(self, vectors: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """Vectors less U times these amplitudes."""
        rest = vectors.copy()
        rest[:, : self._modes.shape[2]] -= np.tensordot(self._modes, amplitudes.astype(rest.dtype), (0, 0))
        return rest

    def log_ratio(self, left: np.ndarray) -> np.ndarray:
        """ln L of each trial, given the data less its whole signal."""
        shared = np.sum(self.background(left) ** 2, axis=0, dtype=float)
        return (self._null_chi2 - np.sum(dot(left, left), axis=0, dtype=float) + shared) / 2

    def shares(self, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pulsar's term of ln L, and of the squared signal-to-noise ratio."""
        signal = self._data - left
        power = dot(signal, self.less_modes(signal, self._project(signal)))
        return dot(signal, self.less_modes(left, self.background(left))) + power / 2, power

    def at_nodes(self, geometry: Geometry, log_distance: np.ndarray, angle: np.ndarray) -> np.ndarray:
        """The signals in seconds, shape (pulsars, nodes, trials), for pulsar terms of these absolute phases."""
        cosine, sine = self._pulsar_waves(geometry, log_distance)
        return self._earth_term(geometry) + np.cos(angle)[:, None] * cosine + np.sin(angle)[:, None] * sine

    def of_trials(self, numbers: np.ndarray) -> "BinaryLikelihood":
        """This likelihood for some of the trials, if it is one that differs between them."""
        own = copy.copy(self)
        if self._weights is not None:
            own._weights, own._data = self._weights.take(numbers, axis=2), self._data.take(numbers, axis=2)
        if self._own_response is not None:
            own._own_response, own._data = self._own_response.take(numbers, axis=1), self._data.take(numbers, axis=2)
        return own

    def weighted(self, weights: np.ndarray) -> "BinaryLikelihood":
        """This likelihood, which must have no modes, with its rows times weights of shape (pulsars, rows, trials)."""
        own = copy.copy(self)
        own._weights, own._data, own._null_chi2 = weights, weights * self._data, 0.0
        return own

    def blended(self, weight: float, response: np.ndarray, data: np.ndarray) -> "BinaryLikelihood":
        """This likelihood to the power 1 − `weight`, times one of each trial's own to the power `weight`.

        The two sets of rows are stacked. Those of a trial's own say data = response · (signal at the nodes) + unit
        noise, with data of the shape (trials, pulsars, rows).
        """
        blend, ours, theirs = copy.copy(self), math.sqrt(1 - weight), math.sqrt(weight)
        rows = slice(None if weight < 1 else 0)
        blend._response = ours * self._response[:, rows]
        blend._own_response = np.ascontiguousarray(theirs * response.swapaxes(0, 1), self._dtype)
        fixed = np.repeat(ours * self._data[:, rows], len(data), axis=2)
        blend._data = np.concatenate([fixed, theirs * data.transpose(1, 2, 0)], axis=1, dtype=self._dtype)
        blend._modes, blend._shared_rest, blend._null_chi2 = self._modes[..., rows], ours * self._shared_rest, 0.0
        return blend
