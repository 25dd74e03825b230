"""The likelihood of red noise and a common process, for compressed data.

Without correlations, each pulsar has ln L = ½ bᵀ(P + Φ⁻¹)⁻¹b − ½ ln det(I + PΦ) over that of no red noise, with P its
precision, b its projection and Φ the variances. Correlations multiply the product of these by `log_correlation_ratio`.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import blas, lapack

from ptamap.noise.fitted_array import NoiseState, marginalised
from ptamap.noise.simulation import matrix_root

# Added to the diagonal of a precision, relative to it, so that rounding cannot make it indefinite.
_JITTER = 1e-13
# A diagonal entry that keeps a row out of a Cholesky factorisation's way, in s⁻².
_PINNED = 1e100
# Modes in which the common process is less than this share of the variance are left out of the correlated matrix.
_NEGLIGIBLE = 1e-8


class Products(NamedTuple):
    """All pulsars' data as [[P, b], [bᵀ, ·]], and the ln L of the processes that were already marginalised."""

    matrix: np.ndarray
    log_likelihood: np.ndarray

    def where(self, keep: np.ndarray, other: "Products") -> "Products":
        """These products for the pulsars in `keep`, and the other's for the rest."""
        matrix = np.where(keep[:, None, None], self.matrix, other.matrix)
        return Products(matrix, np.where(keep, self.log_likelihood, other.log_likelihood))


def bordered(precision: np.ndarray, projection: np.ndarray, order: np.ndarray) -> np.ndarray:
    """[[P, b], [bᵀ, 0]] with the columns in this order."""
    size = order.size
    matrix = np.zeros((*projection.shape[:-1], size + 1, size + 1))
    matrix[..., :size, :size] = precision[..., order[:, None], order] * (1 + _JITTER * np.eye(size))
    matrix[..., size, :size] = matrix[..., :size, size] = projection[..., order]
    return matrix


def held_products(compressed: xr.Dataset, order: np.ndarray) -> Products:
    """The data at the stated chromatic noise, with the harmonics' columns in this order."""
    root = matrix_root(compressed.precision.values)
    return Products(bordered(root @ root.swapaxes(1, 2), compressed.projection.values, order), np.zeros(len(root)))


def factorise(matrix: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Cholesky factor of P + Φ⁻¹ on the first columns, with L⁻¹b in its last row, and their ln L.

    `matrix` is overwritten.
    """
    count, diagonal = variance.shape[1], np.einsum("aii->ai", matrix)
    diagonal[:, :count] += 1 / variance
    diagonal[:, count:] = _PINNED
    lower = np.linalg.cholesky(matrix)
    pivots = np.einsum("aii->ai", lower)[:, :count]
    return lower, (lower[:, -1, :count] ** 2 - np.log(pivots**2 * variance)).sum(axis=1) / 2


def eliminate(products: Products, variance: np.ndarray) -> Products:
    """Marginalise the first columns, whose coefficients have these positive variances, in all pulsars at once."""
    count = variance.shape[1]
    if not count:
        return products
    lower, value = factorise(products.matrix.copy(), variance)
    coupling = np.ascontiguousarray(lower[:, count:, :count])
    rest = products.matrix[:, count:, count:] - coupling @ coupling.swapaxes(1, 2).copy()
    return Products(rest, products.log_likelihood + value)


def pulsar_log_likelihoods(products: Products, variance: np.ndarray, mean: np.ndarray | None = None) -> np.ndarray:
    """Each pulsar's ln L for independent coefficients of this variance and mean on all remaining columns."""
    matrix, value = products.matrix.copy(), products.log_likelihood
    if mean is not None:
        pulled = (matrix[:, :-1, :-1] @ mean[..., None])[..., 0]
        value = value + np.sum(mean * (matrix[:, -1, :-1] - pulled / 2), axis=1)
        matrix[:, -1, :-1] -= pulled
    return value + factorise(matrix, variance)[1]


class CommonModes(NamedTuple):
    """The data on the common process's columns, with all red processes as uncorrelated noise.

    Attributes:
        gain: √φ FᵀC⁻¹F √φ for each pulsar, with φ the common variances. Its eigenvalues lie from 0 to 1.
        data: √φ FᵀC⁻¹r, whose covariance without correlations is `gain`.
        log_likelihood: of the uncorrelated model.
    """

    gain: np.ndarray
    data: np.ndarray
    log_likelihood: float


def common_modes(state: NoiseState) -> CommonModes:
    """What the correlated likelihood and the optimal statistic need of the data."""
    marginal, used = marginalised(state.precision, state.projection, state.red + state.common), state.common > 0
    rms = np.sqrt(state.common[used])
    gain = marginal.precision[:, used][:, :, used] * np.outer(rms, rms)
    return CommonModes(gain, marginal.projection[:, used] * rms, float(marginal.log_likelihood.sum()))


def _thin_root(gain: np.ndarray) -> np.ndarray:
    """W with WᵀW = gain, and a row only for each mode that is measured, by pivoted Cholesky."""
    upper, pivots, rank, _ = lapack.dpstrf(gain, tol=_NEGLIGIBLE)
    return np.triu(upper[:rank])[:, np.argsort(pivots)]


def log_correlation_ratio(modes: CommonModes, overlap: np.ndarray) -> float:
    """ln L of the common process with this overlap matrix, minus that without correlations.

    With G = (Γ − I) ⊗ I, x the data and WᵀW the gains, Woodbury's identity gives
    2 ln ratio = xᵀGx − (WGx)ᵀ(I + WGWᵀ)⁻¹(WGx) − ln det(I + WGWᵀ).
    """
    across = overlap - np.eye(len(overlap))
    roots, pulled = [_thin_root(gain) for gain in modes.gain], across @ modes.data
    ranks, root = [len(own) for own in roots], np.vstack(roots)
    quadratic = np.sum(modes.data * pulled)
    if not root.size:
        return float(quadratic / 2)
    owner, ends = np.repeat(np.arange(len(roots)), ranks), np.cumsum(ranks)
    matrix = np.zeros((owner.size, owner.size))
    for pulsar, (own, end) in enumerate(zip(roots, ends, strict=True)):
        first = end - len(own)
        matrix[first:end, first:] = own @ root[first:].T * across[pulsar, owner[first:]]
    matrix.ravel()[:: owner.size + 1] += 1
    lower, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
    if failed:
        return -np.inf
    solved = blas.dtrsv(lower, np.sum(root * pulled[owner], axis=1), lower=1)
    return float((quadratic - solved @ solved) / 2 - np.log(lower.diagonal()).sum())


def log_likelihood(state: NoiseState, overlap: np.ndarray | None = None) -> float:
    """ln L of the red noise and the common process over neither, for any overlap matrix; None is uncorrelated."""
    modes = common_modes(state)
    return modes.log_likelihood + (0.0 if overlap is None else log_correlation_ratio(modes, overlap))
