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
# Orientations among which each sweep chooses, and the stock that they come from.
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


def _factors(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """1 − e^(iφ) for random phases of the pulsar terms."""
    phase = 2 * np.pi * rng.random(shape, np.float32)
    factors = np.empty(shape, np.complex64)
    factors.real, factors.imag = 1 - np.cos(phase), np.sin(phase)
    return factors


def _chains(
    data: _Amplitudes, patterns: np.ndarray, stock: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Draws of h₀ in each direction, without end, each with ln of its conditional density at zero.

    `stock` holds (h₊, h×) of unit h₀ as four real numbers.
    """
    directions, _, pulsars = patterns.shape
    every = np.arange(directions)
    basis = (patterns[:, :, None] * np.array([[1], [1j]])).reshape(directions, 4, pulsars).astype(np.complex64)
    factors = _factors((directions, pulsars), rng)
    orientation = stock[rng.integers(len(stock), size=directions)]
    while True:
        templates = basis * factors[:, None]
        parts = templates.view(np.float32)
        shared = (parts.reshape(4 * directions, -1) @ data.shared).reshape(directions, 4, -1)
        gram = parts @ data.weigh(templates).view(np.float32).mT - shared @ shared.mT

        tried = stock.take(rng.integers(len(stock), size=(directions, _TRIED)), axis=0)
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
        proposed = _factors(factors.shape, rng)
        change, middle = earth * (proposed - factors), earth * (0.5 * (proposed + factors))
        gain = (change.conj() * (pull - data.weigh(middle))).real
        factors = np.where(-gain < rng.standard_exponential(gain.shape, np.float32), proposed, factors)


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
    orbits = orbit_strains(1.0, rng.uniform(-1, 1, _STOCK), *rng.uniform(0, 2 * np.pi, (2, _STOCK)))
    stock = np.column_stack(orbits).astype(np.complex64).view(np.float32)
    by_noise = [[_amplitudes(noise, frequency) for frequency in frequencies_hz] for noise in noises]
    limits = []
    for noisy in counted(zip(*by_noise, strict=True), frequencies_hz.size, "Strain limits, frequency"):
        chains = (islice(_chains(data, patterns, stock, rng), _WARM_UP, _WARM_UP + sweeps) for data in noisy)
        strains, at_zero = np.transpose([list(chain) for chain in chains], (2, 0, 1, 3))
        # Each noise counts by its evidence for a binary, the inverse of the density at zero (Savage and Dickey).
        weights = np.broadcast_to(softmax(-logsumexp(at_zero, axis=1, keepdims=True), axis=0), strains.shape)
        limits.append(np.quantile(strains, LEVEL, axis=(0, 1), weights=weights, method="inverted_cdf"))
    return np.array(limits)
