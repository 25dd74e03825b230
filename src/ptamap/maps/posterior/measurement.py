"""What an array says of each harmonic once every other harmonic, and the background itself, counts as noise.

Complex amplitudes s appear here as real vectors (Re s, Im s), since a fit measures the two parts unequally.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
import xarray as xr

from ptamap.errors import warn
from ptamap.noise.bordered import common_modes
from ptamap.noise.fitted_array import NoiseState, marginalised, noise_state


class Measurement(NamedTuple):
    """Adding amplitudes u at one harmonic changes ln L by uᵀ·score − ½ uᵀ·weight·u.

    Attributes:
        weight: (harmonics, 2N, 2N). It is also the covariance of `score`.
        score: (harmonics, 2N).
        variance: (harmonics,), of Re s and of Im s in a pulsar, from the common process.
    """

    weight: np.ndarray
    score: np.ndarray
    variance: np.ndarray


def real_form(matrix: np.ndarray) -> np.ndarray:
    """The real matrices that act on (Re z, Im z) as these act on z."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def _common_units(state: NoiseState) -> tuple[np.ndarray, np.ndarray]:
    """Each pulsar's precision and projection of the common process over its rms, with its red noise marginalised."""
    size = np.count_nonzero(state.common)
    rms, own = np.sqrt(state.common[:size]), marginalised(state.precision, state.projection, state.red)
    return own.precision[:, :size, :size] * np.outer(rms, rms), own.projection[:, :size] * rms


def _project_out(weight: np.ndarray, score: np.ndarray, nuisance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give a flat prior to the patterns `nuisance` (pulsars, count) at every sine and cosine."""
    parts = len(score) // len(nuisance)
    left = (nuisance.T @ weight.reshape(parts, len(nuisance), -1)).reshape(-1, len(score))
    normal = (left.reshape(len(left), parts, -1) @ nuisance).reshape(len(left), -1)
    scale = np.diagonal(normal)[:, None] ** -0.5
    gain = (scale * scipy.linalg.pinvh(scale * normal * scale.T, rtol=1e-12) * scale.T @ left).T
    return weight - gain @ left, score - gain @ (score.reshape(parts, -1) @ nuisance).ravel()


def measure(
    state: NoiseState, frequencies_hz: np.ndarray, overlap: np.ndarray, nuisance: np.ndarray | None = None
) -> Measurement:
    """FᵀC⁻¹F and FᵀC⁻¹r at each harmonic of the common process, where C holds all noise and that process.

    With Z and z the same under red noise alone, they are Γ⁻¹ (Γ⁻¹ + Z)⁻¹ Z and Γ⁻¹ (Γ⁻¹ + Z)⁻¹ z.
    Z is never inverted, so a pulsar too short to measure a harmonic gives what it has.

    Args:
        overlap: Γ, of shape (N, N) or (harmonics, N, N).
        nuisance: patterns (N, count) that are fitted freely at every harmonic.
    """
    precision, projection = _common_units(state)
    count, parts = projection.shape
    harmonics, pulsar, harmonic = parts // 2, np.arange(count), np.arange(parts // 2)
    inverse = real_form(np.linalg.inv(np.broadcast_to(overlap, (harmonics, count, count))))
    # Rows and columns run over harmonic, then sine and cosine, then pulsar.
    total = scipy.linalg.block_diag(*inverse)
    total.reshape(parts, count, parts, count)[:, pulsar, :, pulsar] += precision
    covariance = scipy.linalg.lapack.dpotri(scipy.linalg.cholesky(total, overwrite_a=True, check_finite=False))[0]
    covariance = covariance + np.triu(covariance, 1).T
    gain = (inverse @ covariance.reshape(harmonics, 2 * count, -1)).reshape(-1, parts, count)
    score = gain.reshape(len(gain), -1) @ projection.T.ravel()
    weight = (np.ascontiguousarray(gain.transpose(2, 0, 1)) @ precision).transpose(1, 2, 0).reshape(len(gain), -1)
    if nuisance is not None and nuisance.size:
        weight, score = _project_out(weight, score, nuisance)
    blocks = weight.reshape(harmonics, 2 * count, harmonics, 2 * count)[harmonic, :, harmonic]
    variance = (2 * np.pi * frequencies_hz[:harmonics]) ** 2 * state.common[:parts:2]
    blocks = (blocks + blocks.transpose(0, 2, 1)) / (2 * variance[:, None, None])
    return Measurement(blocks, score.reshape(harmonics, -1) / np.sqrt(variance)[:, None], variance)


def draw_numbers(fit: xr.Dataset, count: int) -> list[int]:
    """Draws spread evenly through a fit's chains."""
    return [int((number + 0.5) * fit.sizes["chain"] * fit.sizes["draw"] / count) for number in range(count)]


def noise_draws(compressed: xr.Dataset, fit: xr.Dataset, count: int, correlated: bool = True) -> Iterator[NoiseState]:
    """The noise at those draws, under Hellings–Downs or without correlations."""
    return (noise_state(compressed, fit, draw, correlated=correlated) for draw in draw_numbers(fit, count))


def best_pulsars(compressed: xr.Dataset, fit: xr.Dataset, most: int) -> xr.Dataset:
    """The array, or those of its pulsars that measure the common process best. The cost goes as their number cubed."""
    if compressed.sizes["pulsar"] <= most:
        return compressed
    warn(f"The sky is mapped from the best {most} of {compressed.sizes['pulsar']} pulsars; see sky.max_pulsars.")
    gain = np.trace(common_modes(noise_state(compressed, fit)).gain, axis1=1, axis2=2)
    return compressed.isel(pulsar=np.sort(np.argsort(-gain)[:most]))
