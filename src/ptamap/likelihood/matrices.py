"""Small helpers of linear algebra."""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack


def real_form(matrix: np.ndarray) -> np.ndarray:
    """The real matrices that act on (Re z, Im z) as these act on z."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def matrix_root(matrix: np.ndarray) -> np.ndarray:
    """R with RRᵀ equal to a positive semi-definite matrix, or to each of a stack."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def positive_inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a positive definite matrix, which is overwritten."""
    upper = lapack.dpotri(scipy.linalg.cholesky(matrix, overwrite_a=True, check_finite=False))[0]
    return upper + np.triu(upper, 1).T
