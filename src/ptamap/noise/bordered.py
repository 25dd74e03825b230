"""`Projection.marginalise` in the form that the sampler needs, which is four times as fast.

The precision P is bordered by the projection b, as [[P, b], [bᵀ, ·]]. One Cholesky factorisation of that matrix,
with Φ⁻¹ added to its diagonal, gives each pulsar's ln L = ½ bᵀ(P + Φ⁻¹)⁻¹b − ½ ln det(I + PΦ) for the variances Φ.
Unlike `marginalise`, it needs every variance to be positive, and it drops the columns that it has marginalised.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import lapack

from ptamap.likelihood.matrices import matrix_root
from ptamap.likelihood.projection import Projection

# Added to the diagonal of a precision, relative to it, so that rounding cannot make it indefinite.
_JITTER = 1e-13
# A diagonal entry that keeps a row out of a Cholesky factorisation's way, in s⁻².
_PINNED = 1e100
# Most pulsars' red noise is so faint at the high harmonics that it changes ln L by less than this. It is left out.
_NEGLIGIBLE = 1e-3


class Bordered(NamedTuple):
    """All pulsars' data as [[P, b], [bᵀ, ·]], and the ln L of the processes that were already marginalised."""

    matrix: np.ndarray
    log_likelihood: np.ndarray

    def projection(self) -> Projection:
        """The same data in the plain form."""
        return Projection(self.matrix[:, :-1, :-1], self.matrix[:, -1, :-1], float(self.log_likelihood.sum()))

    def minus(self, mean: np.ndarray) -> "Bordered":
        """These data with a signal taken out, whose own ln L joins `log_likelihood`."""
        matrix = self.matrix.copy()
        weighted = (matrix[:, :-1, :-1] @ mean[..., None])[..., 0]
        value = self.log_likelihood + np.sum(mean * (matrix[:, -1, :-1] - weighted / 2), axis=1)
        matrix[:, -1, :-1] -= weighted
        return Bordered(matrix, value)

    def where(self, keep: np.ndarray, other: "Bordered") -> "Bordered":
        """These data for the pulsars in `keep`, and the other's for the rest."""
        matrix = np.where(keep[:, None, None], self.matrix, other.matrix)
        return Bordered(matrix, np.where(keep, self.log_likelihood, other.log_likelihood))


def bordered(precision: np.ndarray, projection: np.ndarray, order: np.ndarray) -> np.ndarray:
    """[[P, b], [bᵀ, 0]] with the columns in this order."""
    size = order.size
    matrix = np.zeros((*projection.shape[:-1], size + 1, size + 1))
    matrix[..., :size, :size] = precision[..., order[:, None], order] * (1 + _JITTER * np.eye(size))
    matrix[..., size, :size] = matrix[..., :size, size] = projection[..., order]
    return matrix


def held_data(compressed: xr.Dataset, order: np.ndarray) -> Bordered:
    """The data at the stated chromatic noise, with the harmonics' columns in this order."""
    root = matrix_root(compressed.precision.values)
    return Bordered(bordered(root @ root.swapaxes(1, 2), compressed.projection.values, order), np.zeros(len(root)))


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


def eliminate(data: Bordered, variance: np.ndarray) -> Bordered:
    """Marginalise the first columns, whose coefficients have these positive variances, in all pulsars at once."""
    count = variance.shape[1]
    if not count:
        return data
    reach = np.einsum("aii->ai", data.matrix)[:, :count] + data.matrix[:, -1, :count] ** 2
    strong = np.flatnonzero(np.sum(variance * reach, axis=1) > _NEGLIGIBLE)
    lower, value = factorise(data.matrix[strong], variance[strong])
    coupling = np.ascontiguousarray(lower[:, count:, :count])
    rest, log_likelihood = data.matrix[:, count:, count:].copy(), data.log_likelihood.copy()
    rest[strong] -= coupling @ coupling.swapaxes(1, 2).copy()
    log_likelihood[strong] += value
    return Bordered(rest, log_likelihood)


def pulsar_log_likelihoods(data: Bordered, variance: np.ndarray, mean: np.ndarray | None = None) -> np.ndarray:
    """Each pulsar's ln L for independent coefficients of this variance and mean on all remaining columns."""
    matrix, value = (data.matrix.copy(), data.log_likelihood) if mean is None else data.minus(mean)
    return value + factorise(matrix, variance)[1]


def inverse_factor(data: Bordered, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L⁻¹ and L⁻¹b, where LLᵀ = P + Φ⁻¹."""
    lower = factorise(data.matrix.copy(), variance)[0]
    return np.array([lapack.dtrtri(factor.T)[0].T for factor in lower[:, :-1, :-1]]), lower[:, -1, :-1]


def about_mean(data: Bordered, variance: np.ndarray, mean: np.ndarray) -> Projection:
    """The data less this mean, with coefficients of these variances in the noise.

    That is Φ⁻¹(P + Φ⁻¹)⁻¹ times P and b − P·mean, which holds its digits whether the variances are large or small.
    """
    plain, inverse = data.projection(), inverse_factor(data, variance)[0]
    gain = inverse.mT @ inverse / variance[..., None]
    left = plain.projection[..., None] - plain.precision @ mean[..., None]
    precision = gain @ plain.precision
    return Projection((precision + precision.mT) / 2, (gain @ left)[..., 0])
