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

from ptamap.progress import counted
from ptamap.response.binary_waveform import orbit_strains
from ptamap.sources.binaries.covariance import WhitenedSeries

LEVEL = 0.95
_WARM_UP = 15
# Orientations among which each sweep chooses, and the least size of the stocks of orientations and phases.
_TRIED = 8
_STOCK = 100_000
# The background's modes are kept until the rest would change b by this fraction.
_NEGLIGIBLE = 2e-3


class _Amplitudes(NamedTuple):
    """ln L of the pulsars' amplitudes s at one frequency, in single precision and with s in multiples of `unit`.

    It is Re(s* · (pull − weigh(s)/2)) + |shared · s|²/2.
    """

    unit: float
    pull: np.ndarray
    circular: np.ndarray
    elliptical: np.ndarray
    shared: np.ndarray

    def weigh(self, amplitudes: np.ndarray) -> np.ndarray:
        """Amplitudes multiplied by each pulsar's own precision."""
        return self.circular * amplitudes + self.elliptical * amplitudes.conj()


def _amplitudes(noise: WhitenedSeries, frequency_hz: float) -> _Amplitudes:
    wave = noise.steady_wave(frequency_hz)
    unit = np.trace(wave.weights.sum(axis=0)) ** -0.5
    pull = unit * (wave.templates.mT @ noise.weigh(noise.series.data[..., None])).ravel()
    xx, xy, _, yy = (unit**2 * wave.weights).reshape(-1, 4).T.astype(np.complex64)
    axes, sizes, _ = np.linalg.svd(unit * wave.shared.reshape(pull.size, -1), full_matrices=False)
    shared = (axes * sizes)[:, np.cumsum(sizes[::-1] ** 2)[::-1] > _NEGLIGIBLE].astype(np.float32)
    return _Amplitudes(unit, pull.view(complex).astype(np.complex64), (xx + yy) / 2, (xx - yy) / 2 + 1j * xy, shared)


def _some(stock: np.ndarray, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Rows of a stock of random ones. A run of them from a random start costs far less than new ones would."""
    count = shape[0] * shape[1]
    start = rng.integers(len(stock) - count)
    return stock[start : start + count].reshape(*shape, *stock.shape[1:]).copy()


def _chains(
    data: _Amplitudes, patterns: np.ndarray, orientations: np.ndarray, all_factors: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Draws of h₀ in each direction, without end, each with ln of its conditional density at zero.

    Args:
        orientations: a stock of (h₊, h×) of unit h₀, each as four real numbers.
        all_factors: a stock of 1 − e^(iφ), for the phase φ of a pulsar term.
    """
    directions, _, pulsars = patterns.shape
    every = np.arange(directions)
    basis = (patterns[:, :, None] * np.array([[1], [1j]])).reshape(directions, 4, pulsars).astype(np.complex64)
    pairs = (patterns[:, :, None] * patterns[:, None]).reshape(directions, 4, pulsars).astype(np.float32)
    factors, orientation = _some(all_factors, (directions, pulsars), rng), rng.choice(orientations, directions)
    while True:
        parts = (basis * factors[:, None]).view(np.float32)
        shared = (parts.reshape(4 * directions, -1) @ data.shared).reshape(directions, 4, -1)
        # Each pulsar's 2 × 2 precision for the real and imaginary part of its Earth term.
        own = np.stack([factors.conj() * data.weigh(x) for x in (factors, 1j * factors)], axis=-1).view(np.float32)
        gram = (pairs @ own).reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4) - shared @ shared.mT

        tried = _some(orientations, (directions, _TRIED), rng)
        tried[:, 0] = orientation
        error = np.maximum(np.einsum("dti,dti->dt", tried @ gram, tried).astype(float), 1e-12) ** -0.5
        score = error * (tried @ (parts @ data.pull.view(np.float32))[..., None])[..., 0]
        positive = log_ndtr(score)
        log_integral = score**2 / 2 + positive + np.log(data.unit * error)
        chosen = every, np.argmax(log_integral + rng.gumbel(size=score.shape), axis=1)
        orientation = tried[chosen]
        strain = error[chosen] * (score[chosen] - ndtri_exp(positive[chosen] - rng.standard_exponential(directions)))
        yield np.array([data.unit * strain, -log_integral[chosen]])

        strains = (strain[:, None] * orientation).astype(np.float32)[:, None]
        background = (strains @ shared)[:, 0] + rng.standard_normal((directions, shared.shape[2]), np.float32)
        pull = data.pull + (background @ data.shared.T).view(np.complex64)
        earth = (strains @ basis.view(np.float32))[:, 0].view(np.complex64)
        step = _some(all_factors, (directions, pulsars), rng) - factors
        gain = ((earth * step).conj() * (pull - data.weigh(earth * (factors + 0.5 * step)))).real
        factors += step * (-gain < rng.standard_exponential(gain.shape, np.float32))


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
    size = _STOCK + max(patterns.size, _TRIED * len(patterns))
    orbits = orbit_strains(1.0, rng.uniform(-1, 1, size), *rng.uniform(0, 2 * np.pi, (2, size)))
    orientations = np.column_stack(orbits).astype(np.complex64).view(np.float32)
    factors = (1 - np.exp(2j * np.pi * rng.random(size))).astype(np.complex64)
    by_noise = [[_amplitudes(noise, frequency) for frequency in frequencies_hz] for noise in noises]
    limits = []
    for noisy in counted(zip(*by_noise, strict=True), frequencies_hz.size, "Strain limits, frequency"):
        chains = (_chains(data, patterns, orientations, factors, rng) for data in noisy)
        kept = [list(islice(chain, _WARM_UP, _WARM_UP + sweeps)) for chain in chains]
        strains, at_zero = np.transpose(kept, (2, 0, 1, 3))
        # Each noise counts by its evidence for a binary, the inverse of the density at zero (Savage and Dickey).
        weights = np.broadcast_to(softmax(-logsumexp(at_zero, axis=1, keepdims=True), axis=0), strains.shape)
        limits.append(np.quantile(strains, LEVEL, axis=(0, 1), weights=weights, method="inverted_cdf"))
    return np.array(limits)
