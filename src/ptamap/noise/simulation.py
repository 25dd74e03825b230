"""Simulated compressed data: an array's real sampling and noise, at almost no cost."""

import numpy as np
import xarray as xr

from ptamap.likelihood.compression import triangles
from ptamap.noise.fitted_array import NoiseState, chromatic_rms, products


def matrix_root(matrix: np.ndarray) -> np.ndarray:
    """R with RRᵀ equal to a positive semi-definite matrix, or to each of a stack."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def draw_coefficients(state: NoiseState, rng: np.random.Generator, overlap: np.ndarray | None = None) -> np.ndarray:
    """Each pulsar's red noise plus a common process with this overlap matrix; None is uncorrelated."""
    own, shared = rng.standard_normal((2, *state.red.shape))
    if overlap is not None:
        shared = matrix_root(overlap) @ shared
    return np.sqrt(state.red) * own + np.sqrt(state.common) * shared


def draw_projection(
    precision: np.ndarray, coefficients: np.ndarray, rng: np.random.Generator, root: np.ndarray | None = None
) -> np.ndarray:
    """precision·c + precision^½·n. Pass `root=matrix_root(precision)` to reuse it over many draws."""
    root = matrix_root(precision) if root is None else root
    return (precision @ coefficients[..., None] + root @ rng.standard_normal((*coefficients.shape, 1)))[..., 0]


def _with_residuals(compressed: xr.Dataset, columns: list[np.ndarray]) -> xr.Dataset:
    """The dataset with another last column in each of its `triangles`."""
    root, entries = compressed.root.values.copy(), compressed.chromatic_root.values.copy()
    for own, first, column in zip(root, compressed.first_chromatic_entry.values, columns, strict=True):
        count = column.size - len(own)
        own[:, -1] = column[count:]
        entries[first : first + count * column.size].reshape(count, column.size)[:, -1] = column[:count]
    out = compressed.assign(
        root=compressed.root.copy(data=root), chromatic_root=compressed.chromatic_root.copy(data=entries)
    )
    return out.assign(projection=out.projection.copy(data=products(out, chromatic_rms(out), out.sizes["part"])[1]))


def with_signal(compressed: xr.Dataset, coefficients: np.ndarray) -> xr.Dataset:
    """Compressed data with a signal added: (pulsars, columns) on the harmonics, and optionally the nodes after them."""
    if "root" not in compressed:
        added = np.einsum("aij,aj->ai", compressed.precision.values, coefficients)
        return compressed.assign(projection=compressed.projection.copy(data=compressed.projection.values + added))
    width = compressed.sizes["column"]
    pairs = zip(triangles(compressed), coefficients, strict=True)
    return _with_residuals(compressed, [t[:, -1] + t[:, -width:][:, : c.size] @ c for t, c in pairs])


def simulated(compressed: xr.Dataset, coefficients: np.ndarray, rng: np.random.Generator) -> xr.Dataset:
    """Compressed data that hold only this signal, fresh white noise, and the stated DM and chromatic noise."""
    if "root" not in compressed:
        projection = draw_projection(compressed.precision.values, coefficients, rng)
        return compressed.assign(projection=compressed.projection.copy(data=projection))
    columns = []
    for triangle, rms, signal in zip(triangles(compressed), chromatic_rms(compressed), coefficients, strict=True):
        every = np.r_[rms * rng.standard_normal(rms.size), signal]
        columns.append(triangle[:, : every.size] @ every + rng.standard_normal(len(triangle)))
    return _with_residuals(compressed, columns)
