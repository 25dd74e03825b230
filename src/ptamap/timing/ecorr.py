"""ECORR: noise that the TOAs of one observation share. Several may cover one TOA."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

# Selected TOAs within this time of the first share their ECORR.
_EPOCH_S = 1.0


def epoch_matrix(time_s: np.ndarray, terms: list[tuple[np.ndarray, float]]) -> sparse.csc_array:
    """U √J, with a column for each epoch of each (selected TOAs, ECORR in seconds).

    As in enterprise, a TOA alone in its epoch has no ECORR. A column's entries are in order of time.
    """
    members, sizes = [], []
    for chosen, ecorr in terms:
        rows = np.flatnonzero(chosen)[np.argsort(time_s[chosen], kind="stable")]
        ends, start = np.searchsorted(time_s[rows], time_s[rows] + _EPOCH_S), 0
        while start < rows.size:
            if ends[start] > start + 1:
                members.append(rows[start : ends[start]])
                sizes.append(ecorr)
            start = ends[start]
    counts = np.array([rows.size for rows in members], int)
    entries = np.repeat(sizes, counts), np.concatenate([np.zeros(0, int), *members]), np.r_[0, np.cumsum(counts)]
    return sparse.csc_array(entries, shape=(time_s.size, counts.size))


class Ecorr:
    """The inverse square root of I + V Vᵀ, for a sparse V of whitened epochs.

    It is I − V g(VᵀV) Vᵀ with g(λ) = (1 − (1 + λ)^−½) / λ. Only the epochs of one observation overlap,
    so VᵀV has small blocks and the cost is linear in the number of TOAs.

    Attributes:
        observation: a label for each TOA; those that ECORRs link share a label.
    """

    def __init__(self, epochs: sparse.csc_array) -> None:
        gram = (epochs.T @ epochs).tocsr()
        count, block = connected_components(gram > 0, directed=False)
        toas, columns = epochs.tocoo().coords
        first = np.full(count, epochs.shape[0])
        np.minimum.at(first, block[columns], toas)
        self.observation = np.arange(epochs.shape[0])
        self.observation[toas] = first[block[columns]]
        self._epochs = epochs.tocsr()
        self._shrunk = self._epochs @ _shrinkage(gram, block)

    def whiten(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The operator applied to columns that are given at whole observations."""
        used = np.unique(self._epochs[rows].indices)
        return columns - self._shrunk[rows][:, used] @ (self._epochs[rows][:, used].T @ columns)


def _shrinkage(gram: sparse.csr_array, block: np.ndarray) -> sparse.csr_array:
    """g of a symmetric matrix whose rows fall into independent blocks. Blocks of one size go together."""
    order, sizes = np.argsort(block, kind="stable"), np.bincount(block)[block]
    total = sparse.csr_array(gram.shape)
    for size in np.unique(sizes):
        members = order[sizes[order] == size].reshape(-1, size)
        rows, columns = np.repeat(members, size), np.tile(members, size).ravel()
        values, vectors = np.linalg.eigh(gram[rows, columns].reshape(-1, size, size))
        root = np.sqrt(1 + np.maximum(values, 0))
        blocks = vectors / (root * (1 + root))[:, None] @ vectors.transpose(0, 2, 1)
        total += sparse.csr_array((blocks.ravel(), (rows, columns)), shape=gram.shape)
    return total
