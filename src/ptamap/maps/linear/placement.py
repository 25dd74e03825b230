"""Where one more pulsar would add most information (after Andrianov & Kopeikin, section 4.1)."""

from typing import NamedTuple

import numpy as np

from ptamap.maps.linear.diagnostics import row_cosines
from ptamap.maps.linear.svd import Decomposition
from ptamap.response.design import design_matrix
from ptamap.response.harmonics import lmax_of

_BLOCK = 256


class Merit(NamedTuple):
    """For each new pulsar, the information that it adds, and its row's cosine with the most similar one present."""

    gain_bits: np.ndarray
    largest_cosine: np.ndarray


def information_gain(svd: Decomposition, whitened_rows: np.ndarray, prior_precision: float) -> np.ndarray:
    """The rise in log₂ det(F + λI), in bits, from adding each row to the array on its own.

    By the matrix determinant lemma it is log₂(1 + r (F + λI)⁻¹ r†). It is largest for rows that are
    most nearly orthogonal to those of the array, which is the paper's criterion. The prior
    precision λ keeps it finite while there are fewer pulsars than modes.
    """
    inside = np.abs(whitened_rows @ svd.right.conj().T) ** 2
    outside = np.maximum(np.sum(np.abs(whitened_rows) ** 2, axis=1) - inside.sum(axis=1), 0.0)
    return np.log2(1 + inside @ (1 / (svd.values**2 + prior_precision)) + outside / prior_precision)


def prior_precision(svd: Decomposition, cutoff: float, power: float | None) -> float:
    """λ: 1/P for a Wiener prior P. Without one, what the SVD discards is known no better than its weakest mode."""
    return 1 / power if power else float(max(cutoff, 1e-4) * svd.values[0]) ** 2


class Survey:
    """Rates new pulsars of one noise variance against an array, given as its design matrix and whitened SVD."""

    def __init__(self, design: np.ndarray, svd: Decomposition, variance: float, precision: float) -> None:
        self._design = design
        self._svd = svd
        self._variance = variance
        self._precision = precision

    def merit(self, theta: np.ndarray, phi: np.ndarray, y: np.ndarray) -> Merit:
        """The `Merit` of new pulsars at these positions and arm lengths, each added on its own."""
        gain, cosine = np.empty((2, theta.size))
        for part in np.array_split(np.arange(theta.size), 1 + theta.size // _BLOCK):
            rows = design_matrix(theta[part], phi[part], lmax_of(self._design.shape[1]), y[part])
            gain[part] = information_gain(self._svd, rows / np.sqrt(self._variance), self._precision)
            cosine[part] = np.abs(row_cosines(rows, self._design)).max(axis=1)
        return Merit(gain, cosine)
