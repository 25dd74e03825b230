"""Where one more pulsar would add most information (after Andrianov & Kopeikin, section 4.1)."""

import numpy as np

from ptamap.inverse.svd import Decomposition


def information_gain(svd: Decomposition, whitened_rows: np.ndarray, prior_precision: float) -> np.ndarray:
    """The rise in log₂ det(F + λI), in bits, from adding each row to the array on its own.

    By the matrix determinant lemma it is log₂(1 + r (F + λI)⁻¹ r†). It is largest for rows that are
    most nearly orthogonal to those of the array, which is the paper's criterion. The prior
    precision λ keeps it finite while there are fewer pulsars than modes.
    """
    inside = np.abs(whitened_rows @ svd.right.conj().T) ** 2
    outside = np.maximum(np.sum(np.abs(whitened_rows) ** 2, axis=1) - inside.sum(axis=1), 0.0)
    return np.log2(1 + inside @ (1 / (svd.values**2 + prior_precision)) + outside / prior_precision)
