"""Compressed data at one state of the noise, as the background's likelihood takes them."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ptamap.likelihood.eigenmodes import fit_power, power_log_ratio, prior_power
from ptamap.likelihood.spectra import power_law
from ptamap.noise.fitted_array import Marginal, NoiseState, marginalised

# The weakest modes are dropped while they hold no more than this share of the information on the sky.
_NEGLECTED = 0.01
# Steps in log10 A and γ for integrating over a pulsar's red noise.
_RED_STEPS = (0.1, 0.5)


class Whitened(NamedTuple):
    """One pulsar a row. Parts that are not used are zero.

    Attributes:
        data: shape (pulsars, parts), with unit noise.
        window: their response to unit sines and cosines.
        power: that of the most likely uncorrelated background, or its error if that is larger.
    """

    data: np.ndarray
    window: np.ndarray
    power: float


class _OwnModes(NamedTuple):
    """Each pulsar's data in the basis `vectors`, where a process of power p gives them variances 1 + p·gains."""

    data: np.ndarray
    gains: np.ndarray
    vectors: np.ndarray


def _own_modes(noise: Marginal, rms: np.ndarray) -> _OwnModes:
    low = slice(rms.size)
    gains, vectors = np.linalg.eigh(noise.precision[:, low, low] * np.outer(rms, rms))
    gains = np.where(gains > 1e-12 * np.abs(gains).max(axis=1, keepdims=True), gains, 0.0)
    data = np.einsum("aki,ak->ai", vectors, rms * noise.projection[:, low]) / np.sqrt(np.where(gains, gains, np.inf))
    return _OwnModes(data, gains, vectors)


def _informative(gains: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Which modes to keep. A mode's information is its overlap with those of all pulsars, each weighted g/(1 + g)."""
    weighted = vectors * np.sqrt(gains / (1 + gains))[:, None]
    together = np.einsum("aki,ali->kl", weighted, weighted)
    information = np.einsum("aki,aki->ai", weighted, together @ weighted)
    ordered = np.sort(information, axis=None)
    return information >= ordered[np.searchsorted(np.cumsum(ordered), _NEGLECTED * ordered.sum(), side="right")]


def whitened_modes(state: NoiseState, rms: np.ndarray) -> Whitened:
    """Each pulsar's data on the first harmonics, in the few modes that can see a background.

    Its red noise counts as noise, and so does the common process at higher harmonics. Dropping a mode drops
    data, so the likelihood of the rest stays exact.

    Args:
        rms: of those harmonics' sines and cosines, for a background of unit power.
    """
    variance = state.red + np.where(np.arange(state.common.size) < rms.size, 0.0, state.common)
    data, gains, vectors = _own_modes(marginalised(state.precision, state.projection, variance), rms)
    power = prior_power(fit_power(data.ravel() ** 2, gains.ravel(), weight=0.5))
    kept = _informative(power * gains, vectors)
    return Whitened(kept * data, (kept * np.sqrt(gains))[..., None] * vectors.swapaxes(1, 2) / rms, power)


def common_log_ratio(state: NoiseState, frequencies_hz: np.ndarray, red_prior: np.ndarray) -> float:
    """ln L of the state's common process, uncorrelated, minus that of none, with all red noise integrated out.

    Args:
        red_prior: the ends of the uniform priors on each pulsar's log10 A and γ, shape (2, 2).
    """
    amplitudes, indices = (
        np.linspace(low, high, 2 * int(np.ceil((high - low) / step)) + 1)[1::2]
        for (low, high), step in zip(red_prior, _RED_STEPS, strict=True)
    )

    def evidence(common: np.ndarray) -> float:
        noise = marginalised(state.precision, state.projection, common)
        modes = (_own_modes(noise, np.sqrt(power_law(frequencies_hz, 0.0, gamma))) for gamma in indices)
        grid = [power_log_ratio(100**amplitudes, data**2, gains, weight=0.5) for data, gains, _ in modes]
        return float(np.sum(noise.log_likelihood + logsumexp(grid, axis=(0, 1))))

    return evidence(state.common) - evidence(0 * state.common)
