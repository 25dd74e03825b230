"""Small helpers of linear algebra."""

import numpy as np


def real_form(matrix: np.ndarray) -> np.ndarray:
    """The real matrices that act on (Re z, Im z) as these act on z."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def matrix_root(matrix: np.ndarray) -> np.ndarray:
    """R with RRᵀ equal to a positive semi-definite matrix, or to each of a stack."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
