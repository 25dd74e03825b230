"""The covariance that a correlated signal gives a whole array's data."""

from functools import cached_property

import numpy as np

from ptamap.likelihood.eigenmodes import Eigenmodes


class ArrayModes:
    """Whitened modes of all pulsars, end to end. A signal with the overlap Γ gives them the covariance

        C_ij = Γ_ab Σ_k rows[i, k] rows[j, k],    where mode i is pulsar a's and mode j pulsar b's.

    Args:
        rows: how much each mode holds of each sine and cosine of the signal, in units of their rms.
        counts: how many modes each pulsar has.
    """

    def __init__(self, rows: np.ndarray, counts: np.ndarray) -> None:
        self.rows, self.counts = rows, counts

    @classmethod
    def of(cls, modes: Eigenmodes, kept: np.ndarray) -> "ArrayModes":
        """Some of each pulsar's eigenmodes."""
        return cls(modes.vectors.mT[kept] * np.sqrt(modes.gains[kept])[:, None], kept.sum(axis=1))

    @cached_property
    def products(self) -> np.ndarray:
        """C if all pulsars had the very same signal."""
        return self.rows @ self.rows.T

    def covariance(self, overlap: np.ndarray) -> np.ndarray:
        """C, for one overlap matrix or for one at each harmonic."""
        if overlap.ndim == 2:
            return self.products * overlap.astype(self.rows.dtype).repeat(self.counts, 0).repeat(self.counts, 1)
        each = zip(np.hsplit(self.rows, len(overlap)), overlap, strict=True)
        return sum((ArrayModes(rows, self.counts).covariance(own) for rows, own in each), np.zeros(()))

    def coupling(self, overlap: np.ndarray) -> np.ndarray:
        """The part of C between different pulsars: what correlations add where the signal is in the noise already."""
        return self.covariance(overlap * (1 - np.eye(len(self.counts))))
