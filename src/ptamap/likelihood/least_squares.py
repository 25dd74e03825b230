"""Generalised least squares with the timing model and red noise marginalised."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ptamap.timing.pulsars import Pulsar
from ptamap.timing.terms import NoiseModel
from ptamap.timing.toa_noise import ToaNoise

_CHUNK_ENTRIES = 4_000_000
# Timing-model columns count as dependent below this, once each has unit length.
_RANK_TOLERANCE = 1e-12


def triangle_of(matrix: np.ndarray) -> np.ndarray:
    """R of the QR decomposition."""
    return scipy.linalg.qr(matrix, mode="raw", check_finite=False)[1]


def integrate_out(triangle: np.ndarray, rms: np.ndarray) -> np.ndarray:
    """The triangle of the remaining columns, once the first have Gaussian coefficients of this rms."""
    scaled = triangle * np.r_[rms, np.ones(triangle.shape[1] - rms.size)]
    return triangle_of(np.vstack([scaled, np.eye(rms.size, triangle.shape[1])]))[rms.size :, rms.size :]


def batches(pulsars: list[Pulsar], models: list[NoiseModel], size: int) -> list[list[int]]:
    """Runs of up to `size` pulsars that differ in nothing but their residuals, so that one decomposition serves."""

    def alike(a: int, b: int) -> bool:
        one, other = pulsars[a], pulsars[b]
        if models[a] != models[b] or models[a].has_solar_wind or any(p.groups or p.wideband for p in (one, other)):
            return False
        columns = ("time_s", "error_s", "radio_mhz", "design", "backend")
        return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in columns)

    runs: list[list[int]] = []
    for i in range(len(pulsars)):
        if runs and len(runs[-1]) < size and alike(runs[-1][0], i):
            runs[-1].append(i)
        else:
            runs.append([i])
    return runs


def whitened_triangle(
    noise: ToaNoise, columns: Callable[[np.ndarray], np.ndarray], dispersive: ArrayLike | None = None
) -> tuple[np.ndarray, int]:
    """A square triangular T with TᵀT = Xᵀ C⁻¹ X, and the degrees of freedom that the timing model leaves.

    C is the noise covariance with an infinite prior on the timing model, and `columns(rows)` gives
    X at those TOAs. A QR decomposition is updated chunk by chunk, so memory does not grow with the
    number of TOAs, time is linear in it, and no condition number is squared.

    Args:
        dispersive: which of the first columns are changes of the DM. If it is given, wideband DMs are data too, and the
            last column must be the residuals.
    """
    first = np.zeros(1, int)
    red, free, width = noise.width, noise.timing_model(first).shape[1], columns(first).shape[1]
    total = red + free + width
    # These rows are the unit prior on the red processes' coefficients.
    triangle = np.eye(red, total)
    for rows in noise.chunks(max(_CHUNK_ENTRIES // total, 2 * total)):
        block = np.hstack([noise.basis(rows), noise.timing_model(rows), columns(rows)])
        triangle = triangle_of(np.vstack([triangle, noise.whiten(rows, block)]))
    count = noise.variance.size
    if dispersive is not None and noise.is_wideband:
        dms = noise.dm_rows(columns, np.r_[dispersive, np.zeros(width - np.size(dispersive))])
        triangle, count = triangle_of(np.vstack([triangle, dms])), count + len(dms)
    model, rest = triangle[red:, red : red + free], triangle[red:, red + free :]
    lengths = np.linalg.norm(model, axis=0)
    directions, sizes, _ = np.linalg.svd(model[:, lengths > 0] / lengths[lengths > 0], full_matrices=False)
    directions = directions[:, sizes > _RANK_TOLERANCE]
    reduced = triangle_of(rest - directions @ (directions.T @ rest))
    out = np.zeros((width, width))
    out[: len(reduced)] = reduced * np.where(reduced.diagonal() < 0, -1, 1)[:, None]
    return out, count - directions.shape[1]
