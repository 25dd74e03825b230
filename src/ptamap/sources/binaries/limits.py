"""Upper limits on the strain of a steady binary, by frequency and direction.

Each direction and draw of the noise has a Gibbs chain. Given the pulsars' phases and an orientation,
ln L = a h₀ − b h₀²/2, so h₀ is integrated and drawn exactly. Given the binary and a draw of the background, the
phases are independent. Draws from the prior alone miss the phases that hide a strong binary, and give too low a limit.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp, softmax

from ptamap.likelihood.matrices import matrix_root
from ptamap.progress import counted
from ptamap.response.binary_waveform import orbit_strains
from ptamap.seeds import Stock
from ptamap.sources.binaries.covariance import WhitenedSeries

LEVEL = 0.95
_WARM_UP = 15
# Orientations among which each sweep chooses.
_TRIED = 8
# The background's modes are kept until the rest would change b by this fraction.
_NEGLIGIBLE = 2e-3
# For two numbers of an orientation: which pair of Re and Im they are, and of + and ×. 0 is (first, first), 1 is mixed.
_PART_PAIR = np.add.outer([0, 0, 1, 1], [0, 0, 1, 1])
_POLARISATION_PAIR = np.add.outer([0, 1, 0, 1], [0, 1, 0, 1])


class _Amplitudes(NamedTuple):
    """ln L of the pulsars' amplitudes s at one frequency, in single precision and with s in multiples of `unit`.

    With the product a · b = Re Σ a* b over the pulsars, ln L = s · (filtered − weigh(s)/2) + Σ (mode · s)²/2.

    Attributes:
        circular, elliptical: shape (pulsars, 1).
        probes: the matched filter and then the background's modes, each as its real parts followed by its imaginary
            parts.
            Shape (2, 1 + modes, 2 × pulsars), where the second half holds the same vectors times −i.
    """

    unit: float
    circular: np.ndarray
    elliptical: np.ndarray
    probes: np.ndarray

    def weigh(self, amplitudes: np.ndarray) -> np.ndarray:
        """Amplitudes multiplied by each pulsar's own precision."""
        return self.circular * amplitudes + self.elliptical * amplitudes.conj()


def _amplitudes(noise: WhitenedSeries, frequency_hz: float) -> _Amplitudes:
    wave = noise.steady_wave(frequency_hz)
    unit = np.trace(wave.weights.sum(axis=0)) ** -0.5
    filtered = unit * wave.templates.mT @ noise.weigh(noise.series.data[..., None])
    xx, xy, _, yy = (unit**2 * wave.weights).reshape(-1, 4).T[..., None]
    shared = unit * wave.shared.reshape(filtered.size, -1)
    # The faintest modes come first.
    modes = matrix_root(shared @ shared.T)
    modes = modes[:, np.cumsum(np.sum(modes**2, axis=0)) > _NEGLIGIBLE]
    real, imaginary = np.hstack([filtered.reshape(-1, 1), modes]).reshape(len(filtered), 2, -1).transpose(1, 2, 0)
    probes = np.array([np.hstack([real, imaginary]), np.hstack([imaginary, -real])], np.float32, order="C")
    circular, elliptical = np.array([(xx + yy) / 2, (xx - yy) / 2 + 1j * xy], np.complex64)
    return _Amplitudes(unit, circular, elliptical, probes)


class _Quadratic(NamedTuple):
    """ln L = x · match − x · gram · x / 2 in each direction, where x is h₀ times an orientation.

    Attributes:
        match, gram: shapes (4, directions) and (4, 4, directions).
        shared: takes x to the mean amplitudes that it adds to the modes, shape (4, modes, directions).
    """

    match: np.ndarray
    gram: np.ndarray
    shared: np.ndarray


class _Chains:
    """A Gibbs chain for each direction. The directions are the last axis of every array, since that is fastest.

    An orientation is the (h₊, h×) of unit h₀, as the four numbers Re h₊, Re h×, Im h₊, Im h×. A pulsar's amplitude
    is its Earth term h₊F₊ + h×F× times a factor 1 − e^(iφ), for the phase φ of its pulsar term.
    """

    def __init__(self, patterns: np.ndarray, rng: np.random.Generator) -> None:
        def orientations(count: int) -> np.ndarray:
            plus, cross = orbit_strains(1.0, rng.uniform(-1, 1, count), *rng.uniform(0, 2 * np.pi, (2, count)))
            return np.array([plus.real, cross.real, plus.imag, cross.imag], np.float32)

        self._rng, self._orientations = rng, Stock(orientations, rng)
        self._factors = Stock(lambda count: (1 - np.exp(2j * np.pi * rng.random(count))).astype(np.complex64), rng)
        self._normals = Stock(lambda count: rng.standard_normal(count, np.float32), rng)
        self._log_uniforms = Stock(lambda count: -rng.standard_exponential(count, np.float32), rng)
        self._patterns = np.ascontiguousarray(patterns.T, np.float32)
        self._plus, self._cross = np.ascontiguousarray(patterns.transpose(1, 2, 0), np.complex64)
        self._pairs = np.array([self._plus**2, self._plus * self._cross, self._cross**2]).real.copy()

    def _own_gram(self, data: _Amplitudes, factors: np.ndarray) -> np.ndarray:
        """The matrix that gives s · weigh(s) from an orientation, shape (4, 4, directions)."""
        conjugate = factors.conj()
        circular, elliptical = data.circular.real * (factors * conjugate).real, data.elliptical * conjugate**2
        # Each pulsar's precision for the real and imaginary part of its Earth term: xx, xy and yy.
        own = np.array([circular + elliptical.real, elliptical.imag, circular - elliptical.real])
        return np.einsum("ipd,apd->iad", own, self._pairs)[_PART_PAIR, _POLARISATION_PAIR]

    def given_phases(self, data: _Amplitudes, factors: np.ndarray) -> _Quadratic:
        """ln L for these factors, which have the shape (pulsars, directions)."""
        _, count, length = data.probes.shape
        parts = np.array([factors.real, factors.imag])[:, :, None] * self._patterns
        products = data.probes.reshape(-1, length) @ parts.reshape(length, -1)
        # What each of the four numbers of an orientation adds to s · filtered, and to each s · mode.
        products = products.reshape(2, count, 2, -1).swapaxes(1, 2).reshape(4, count, -1)
        match, shared = products[:, 0], products[:, 1:]
        return _Quadratic(match, self._own_gram(data, factors) - np.einsum("imd,jmd->ijd", shared, shared), shared)

    def _new_binaries(self, given: _Quadratic, orientation: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """This orientation or another, a draw of h₀, and ln of the integral of L over h₀."""
        others = self._orientations.take(_TRIED - 1, orientation.shape[1])
        tried = np.concatenate([orientation[:, None], others], axis=1)
        power = np.einsum("itd,itd->td", np.einsum("ijd,jtd->itd", given.gram, tried), tried)
        error = 1 / np.sqrt(np.maximum(power, 1e-12), dtype=float)
        score = error * np.einsum("id,itd->td", given.match, tried)
        positive = log_ndtr(score)
        log_integral = score**2 / 2 + positive + np.log(error)
        # The largest of these falls on each orientation in proportion to its integral.
        best = np.argmax(log_integral - np.log(self._rng.standard_exponential(score.shape)), axis=0)
        chosen = best, np.arange(best.size)
        quantile = ndtri_exp(positive[chosen] - self._rng.standard_exponential(best.size))
        return tried[:, *chosen].copy(), error[chosen] * (score[chosen] - quantile), log_integral[chosen]

    def _new_factors(
        self, data: _Amplitudes, factors: np.ndarray, strains: np.ndarray, background: np.ndarray
    ) -> np.ndarray:
        """A Metropolis step of every phase, given h₀ times an orientation, and the amplitudes of the modes."""
        filtered, own_filtered, modes = np.empty_like(factors), data.probes[0, 0, :, None], data.probes[0, 1:].T
        filtered.real, filtered.imag = (own_filtered + modes @ background).reshape(2, *factors.shape)
        h_plus, h_cross = strains[:2] + 1j * strains[2:]
        earth, proposed = h_plus * self._plus + h_cross * self._cross, self._factors.take(*factors.shape)
        old, new = earth * factors, earth * proposed
        log_ratio = ((new - old).conj() * (filtered - data.weigh(0.5 * (old + new)))).real
        return np.where(log_ratio > self._log_uniforms.take(*log_ratio.shape), proposed, factors)

    def draws(self, data: _Amplitudes) -> Iterator[np.ndarray]:
        """Draws of h₀ in each direction, without end, each with ln of its conditional density at zero."""
        pulsars, _, directions = self._patterns.shape
        factors, orientation = self._factors.take(pulsars, directions), self._orientations.take(directions)
        while True:
            given = self.given_phases(data, factors)
            orientation, strain, log_integral = self._new_binaries(given, orientation)
            yield np.array([data.unit * strain, -log_integral - np.log(data.unit)])
            strains = (strain * orientation).astype(np.float32)
            mean = np.einsum("id,imd->md", strains, given.shared)
            factors = self._new_factors(data, factors, strains, mean + self._normals.take(*mean.shape))


def strain_limits(
    noises: Iterable[WhitenedSeries],
    frequencies_hz: np.ndarray,
    patterns: np.ndarray,
    sweeps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The 95% limit on h₀ for a prior uniform in it, shape (frequencies, directions).

    Args:
        noises: the data under draws from the posterior of their noise.
        patterns: F₊ and F×, shape (directions, 2, pulsars).
        sweeps: of each chain.
    """
    chains = _Chains(patterns, rng)
    by_noise = [[_amplitudes(noise, frequency) for frequency in frequencies_hz] for noise in noises]
    limits = []
    for noisy in counted(zip(*by_noise, strict=True), frequencies_hz.size, "Strain limits, frequency"):
        kept = [list(islice(chains.draws(data), _WARM_UP, _WARM_UP + sweeps)) for data in noisy]
        strains, at_zero = np.transpose(kept, (2, 0, 1, 3))
        # Each noise counts by its evidence for a binary, the inverse of the density at zero (Savage and Dickey).
        weights = np.broadcast_to(softmax(-logsumexp(at_zero, axis=1, keepdims=True), axis=0), strains.shape)
        limits.append(np.quantile(strains, LEVEL, axis=(0, 1), weights=weights, method="inverted_cdf"))
    return np.array(limits)
