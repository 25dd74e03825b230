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


def solved(data: Bordered, variance: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """L⁻¹ times each pulsar's `vectors` (pulsars, any number, columns), where LLᵀ = P + Φ⁻¹."""
    from ptamap.noise import kernels

    return kernels.solved(data.matrix, variance, np.ascontiguousarray(vectors))


def about_mean(data: Bordered, variance: np.ndarray, mean: np.ndarray) -> Projection:
    """The data less this mean, with coefficients of these variances in the noise.

    That is Φ⁻¹(P + Φ⁻¹)⁻¹ times P and b − P·mean, which holds its digits whether the variances are large or small.
    """
    plain = data.projection()
    inverse = solved(data, variance, np.broadcast_to(np.eye(variance.shape[1]), plain.precision.shape))
    gain = inverse @ inverse.mT / variance[..., None]
    left = plain.projection[..., None] - plain.precision @ mean[..., None]
    precision = gain @ plain.precision
    return Projection((precision + precision.mT) / 2, (gain @ left)[..., 0])
