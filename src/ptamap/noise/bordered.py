"""`Projection.marginalise` in the form that the sampler needs, which compiled kernels evaluate.

The precision P is bordered by the projection b, as [[P, b], [bᵀ, ·]]. One Cholesky factorisation of that matrix,
with Φ⁻¹ added to its diagonal, gives each pulsar's ln L = ½ bᵀ(P + Φ⁻¹)⁻¹b − ½ ln det(I + PΦ) for the variances Φ.
Unlike `marginalise`, it needs every variance to be positive, and it drops the columns that it has marginalised.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ptamap.likelihood.matrices import matrix_root
from ptamap.likelihood.projection import Projection

# Added to the diagonal of a precision, relative to it, so that rounding cannot make it indefinite.
_JITTER = 1e-13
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


def bordered(precision: np.ndarray, projection: np.ndarray, order: np.ndarray) -> np.ndarray:
    """[[P, b], [bᵀ, 0]] with the columns in this order."""
    size = order.size
    matrix = np.zeros((*projection.shape[:-1], size + 1, size + 1))
    matrix[..., :size, :size] = precision[..., order[:, None], order] * (1 + _JITTER * np.eye(size))
    matrix[..., size, :size] = matrix[..., :size, size] = projection[..., order]
    return matrix


def held_data(compressed: xr.Dataset, order: np.ndarray) -> Bordered:
    """The data at the stated noise, with the harmonics' columns in this order."""
    root = matrix_root(compressed.precision.values)
    return Bordered(bordered(root @ root.swapaxes(1, 2), compressed.projection.values, order), np.zeros(len(root)))


def eliminate(
    data: Bordered, variance: np.ndarray, pulsars: np.ndarray | None = None, least: float = _NEGLIGIBLE
) -> Bordered:
    """These pulsars' data, or all, with the first columns marginalised. Their coefficients have positive variances."""
    from ptamap.noise import kernels

    pulsars = np.arange(len(variance)) if pulsars is None else pulsars
    rest, more = kernels.eliminate(data.matrix, pulsars, np.ascontiguousarray(variance), least)
    return Bordered(rest, data.log_likelihood[pulsars] + more)


def pulsar_log_likelihoods(data: Bordered, variance: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Each pulsar's ln L for independent coefficients of this variance and mean on all remaining columns."""
    from ptamap.noise import kernels

    return data.log_likelihood + kernels.log_likelihoods(data.matrix, variance, mean)


def inverse_factor(data: Bordered, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L⁻¹ and L⁻¹b, where LLᵀ = P + Φ⁻¹. The variances may run through the pulsars several times."""
    from ptamap.noise import kernels

    return kernels.inverse_factors(data.matrix, variance)


def about_mean(data: Bordered, variance: np.ndarray, mean: np.ndarray) -> Projection:
    """The data less this mean, with coefficients of these variances in the noise.

    That is Φ⁻¹(P + Φ⁻¹)⁻¹ times P and b − P·mean, which holds its digits whether the variances are large or small.
    """
    plain, inverse = data.projection(), inverse_factor(data, variance)[0]
    gain = inverse.mT @ inverse / variance[..., None]
    left = plain.projection[..., None] - plain.precision @ mean[..., None]
    precision = gain @ plain.precision
    return Projection((precision + precision.mT) / 2, (gain @ left)[..., 0])
