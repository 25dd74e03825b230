"""The Earth-term statistic over the whole sky and a band, under correlated noise."""

from typing import NamedTuple

import numpy as np

from ptamap.errors import InputError
from ptamap.likelihood.false_alarms import log_false_alarm
from ptamap.likelihood.series import NodeSeries
from ptamap.response.directions import vector_angles
from ptamap.response.plane_wave import source_patterns
from ptamap.sources import regions
from ptamap.sources.binaries.covariance import WhitenedSeries
from ptamap.sources.binaries.priors import Host, Sensitivity
from ptamap.sources.statistic import SkyFilter
from ptamap.timing.pulsars import pulsar_vectors

_ORDER = 3
# Draws of noise behind a false-alarm probability, which they fix to about 7%, and how many are held at once.
_DRAWS = 1000
_BATCH = 250
# In units of 1/span: the widest step of the scan, its usual start, and the lowest that is allowed.
_STEP = 0.25
DEFAULT_START = 0.5
LOWEST_START = 0.1


class Band(NamedTuple):
    """Cells of frequency, by their edges in Hz."""

    edges: np.ndarray

    @property
    def frequencies(self) -> np.ndarray:
        """The frequency in the middle of each cell, in Hz."""
        return (self.edges[1:] + self.edges[:-1]) / 2


def band_of(harmonics_hz: np.ndarray, lowest_hz: float | None = None, highest_hz: float | None = None) -> Band:
    """A band of data with these harmonics of their span."""
    first, last = harmonics_hz[0], harmonics_hz[-1]
    low = DEFAULT_START * first if lowest_hz is None else lowest_hz
    high = last if highest_hz is None else highest_hz
    if not LOWEST_START * first <= low < high <= 1.005 * last:
        raise InputError(
            f"The band from {low:.3g} to {high:.3g} Hz must rise, and lie between {LOWEST_START}/span = "
            f"{LOWEST_START * first:.3g} Hz and the highest harmonic of the compressed data, {last:.3g} Hz."
        )
    return Band(np.linspace(low, high, 1 + int(np.ceil((high - low) / (_STEP * first) - 1e-6))))


def sky_patterns(series: NodeSeries, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """F₊ and F× of sources at these places, shape (directions, 2, pulsars)."""
    return np.stack(source_patterns(pulsar_vectors(series.catalogue), theta, phi)[:2], axis=1)


class Scan:
    """2𝓕 of a steady source at each frequency, in all directions or in that of a `host`.

    Attributes:
        values: shape (frequencies, directions).
        strain_error: at each frequency, the error of h₊ and h× in a typical direction.
    """

    def __init__(self, noise: WhitenedSeries, frequencies_hz: np.ndarray, host: Host | None = None) -> None:
        self.noise = noise
        self.frequencies = frequencies_hz
        theta, phi = vector_angles(regions.centres(regions.whole_sky(_ORDER)))
        if host:
            theta, phi = np.arccos([host.sin_dec]), np.array([host.ra])
        self._patterns = sky_patterns(noise.series, theta, phi)
        self._templates = []
        self._filters = []
        for frequency in frequencies_hz:
            wave = noise.steady_wave(frequency)
            self._templates.append(wave.templates)
            self._filters.append(SkyFilter(self._patterns, wave.weights, wave.shared))
        weighted = noise.weigh(noise.series.data[..., None])
        self.values = np.array([self._statistic(i, weighted)[:, 0] for i in range(frequencies_hz.size)])
        self.strain_error = np.array([np.median(np.linalg.norm(own.root, axis=(1, 2))) / 2 for own in self._filters])

    def sensitivity(self) -> Sensitivity:
        """That of the array in this noise."""
        weights = np.array([np.sum(templates**2, axis=(1, 2)) / 2 for templates in self._templates])
        return Sensitivity(pulsar_vectors(self.noise.series.catalogue), self.frequencies, weights.T)

    def _statistic(self, index: int, weighted: np.ndarray) -> np.ndarray:
        scores = self._filters[index].scores(self._templates[index].mT.astype(weighted.dtype) @ weighted)
        return np.einsum("dim,dim->dm", scores, scores)

    def _noise_with_scores(self, trials: np.ndarray, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw of the noise for each of these trials, plus the source that gives that trial these scores."""
        draws = self.noise.draw(rng, trials.size)
        weighted = self.noise.weigh(draws)
        for draw, (frequency, direction) in enumerate(zip(*np.unravel_index(trials, self.values.shape), strict=True)):
            templates = self._templates[frequency]
            patterns = self._patterns[direction]
            root = self._filters[frequency].root[direction]
            found = root @ (patterns @ (weighted[:, None, :, draw] @ templates)[:, 0]).ravel()
            strains = (root.T @ (scores[draw] - found)).reshape(2, 2)
            draws[..., draw] += (templates @ (patterns.T @ strains)[..., None])[..., 0]
        return draws

    def log_false_alarm(self, rng: np.random.Generator, threshold: float | None = None) -> float:
        """ln of the probability that noise exceeds a threshold anywhere in the scan; by default, the highest value."""
        threshold = float(self.values.max()) if threshold is None else threshold

        def in_batch(chosen: np.ndarray, scores: np.ndarray) -> np.ndarray:
            weighted = self.noise.weigh(self._noise_with_scores(chosen, scores, rng)).astype(np.float32)
            each = (np.sum(self._statistic(i, weighted) > threshold, axis=0) for i in range(self.frequencies.size))
            return np.sum(list(each), axis=0)

        def count_exceeding(chosen: np.ndarray, scores: np.ndarray) -> np.ndarray:
            batches = (slice(first, first + _BATCH) for first in range(0, _DRAWS, _BATCH))
            return np.concatenate([in_batch(chosen[batch], scores[batch]) for batch in batches])

        return log_false_alarm(threshold, self.values.size, 4, _DRAWS, count_exceeding, rng)
