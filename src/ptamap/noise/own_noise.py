"""The data on the harmonics as a function of each pulsar's own processes, other than its red noise.

A pulsar may have a thousand columns of those, so they are marginalised one pulsar at a time. The matrices are
bordered, and their columns are those of the processes, then the harmonics, and then the data.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.linalg import blas, lapack

from ptamap.errors import InputError
from ptamap.likelihood.roots import at_indices, laws_in_root, stored_triangles, variances
from ptamap.likelihood.spectra import ChromaticValues
from ptamap.noise.bordered import bordered
from ptamap.timing.terms import PowerLaw


def _at_indices(matrix: np.ndarray, laws: list[PowerLaw], start: int = 0) -> np.ndarray:
    return at_indices(at_indices(matrix, laws, start).T, laws, start).T


def marginalised(matrix: np.ndarray, laws: list[PowerLaw], start: int = 0) -> tuple[np.ndarray, float]:
    """The matrix without the columns of these processes, which begin at `start`; and their ln L."""
    if not laws:
        return matrix, 0.0
    matrix, variance = _at_indices(matrix, laws, start), variances(laws)
    own, others = slice(start, start + variance.size), (slice(start), slice(start + variance.size, None))
    lower = lapack.dpotrf((matrix[own, own] + np.diag(1 / variance)).T, lower=1, clean=0, overwrite_a=1)[0]
    rows = np.hstack([matrix[own, columns] for columns in others])
    coupling = blas.dtrsm(1.0, lower, rows.T, side=1, lower=1, trans_a=1, overwrite_b=1)
    rest = np.block([[matrix[i, j] for j in others] for i in others]) if start else matrix[others[1], others[1]]
    value = coupling[-1] @ coupling[-1] / 2 - np.log(lower.diagonal() ** 2 * variance).sum() / 2
    return rest - coupling @ coupling.T, value


def log_likelihood(matrix: np.ndarray, law: PowerLaw, slow: np.ndarray, mean: np.ndarray) -> float:
    """ln L of a matrix with one process, whose harmonics have the variances `slow`, and the last of them this mean."""
    matrix, variance = _at_indices(matrix, [law]).copy(), np.concatenate([law.variance, slow])
    last = slice(-1 - mean.size, -1)
    weighted = mean @ matrix[last, :-1]
    value, data = mean @ (matrix[-1, last] - weighted[-mean.size :] / 2), matrix[-1, :-1] - weighted
    matrix.ravel()[: -1 : len(matrix) + 1] += 1 / variance
    matrix[:-1, -1], matrix[-1, -1] = data, 1e100
    lower, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
    whitened, pivots = lower[-1, :-1], lower.diagonal()[:-1]
    return -np.inf if failed else value + (whitened @ whitened - np.log(pivots**2 * variance).sum()) / 2


class OwnNoise:
    """The processes of compressed data that are sampled. The others are marginalised at their stated values.

    Attributes:
        laws: each pulsar's, at their present values.
        members: for each process, the numbers of the pulsars that have it.
        log10_colour: for each of a pulsar's, log₁₀ of its typical delay over that of red noise of the same amplitude.
    """

    def __init__(self, compressed: xr.Dataset, order: np.ndarray, sampled: Collection[str]) -> None:
        self.laws: list[list[PowerLaw]] = []
        self.members: dict[str, list[int]] = {}
        self.log10_colour: list[list[float]] = []
        self._matrices = []
        for pulsar, (triangle, laws) in enumerate(
            zip(stored_triangles(compressed), laws_in_root(compressed), strict=True)
        ):
            width = sum(law.width for law in laws)
            columns = triangle[:, : width + order.size]
            matrix = bordered(columns.T @ columns, triangle[:, -1] @ columns, np.r_[:width, width + order])
            reach = _at_indices(matrix, laws).diagonal()[:-1] + 1
            *own, slow = (x.max() for x in np.split(reach, np.cumsum([2 * law.components for law in laws], dtype=int)))
            self.log10_colour.append(
                [np.log10(x / slow) / 2 for x, law in zip(own, laws, strict=True) if law.name in sampled]
            )
            start = 0
            for law in laws:
                if law.name in sampled:
                    self.members.setdefault(law.name, []).append(pulsar)
                    start += law.width
                else:
                    matrix = marginalised(matrix, [law], start)[0]
            self._matrices.append(np.ascontiguousarray(matrix))
            self.laws.append([law for law in laws if law.name in sampled])

    def of_process(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A process's values in each of its members, and the bounds of its index if that is free."""
        laws = [law for own in self.laws for law in own if law.name == name]
        ranges = {(law.index_low, law.index_high) if law.index_nodes > 1 else () for law in laws}
        if len(ranges) > 1:
            raise InputError(f"The index of {name} must have the same range in all pulsars. Set it under `processes`.")
        bounds = np.reshape(ranges.pop(), (-1, 2))
        return np.array([(law.log10_amplitude, law.gamma, law.index)[: 2 + len(bounds)] for law in laws]), bounds

    def move_to(self, values: Mapping[str, np.ndarray]) -> None:
        """Set the values of all processes."""
        rows = {name: iter(values[name]) for name in self.members}
        self.laws = [[with_values(law, next(rows[law.name])) for law in own] for own in self.laws]

    def whole(self, pulsar: int) -> tuple[np.ndarray, float]:
        """A pulsar's data with all of its processes `marginalised`."""
        return marginalised(self._matrices[pulsar], self.laws[pulsar])

    def in_turn(self, pulsar: int) -> Iterator[tuple[int, np.ndarray, float]]:
        """The number of each process of a pulsar, and the data with the others `marginalised` as they then are.

        Marginalising half of them at a time makes the whole turn cost little more than twice `whole`.
        """
        laws = self.laws[pulsar]

        def halves(first: int, end: int, matrix: np.ndarray, value: float) -> Iterator[tuple[int, np.ndarray, float]]:
            if end - first == 1:
                yield first, matrix, value
                return
            middle = (first + end) // 2
            rest, more = marginalised(matrix, laws[middle:end], sum(law.width for law in laws[first:middle]))
            yield from halves(first, middle, rest, value + more)
            rest, more = marginalised(matrix, laws[first:middle])
            yield from halves(middle, end, rest, value + more)

        return halves(0, len(laws), self._matrices[pulsar], 0.0)


def with_values(law: PowerLaw, values: np.ndarray) -> PowerLaw:
    """A process with these log₁₀A, γ and perhaps index."""
    return replace(law, **dict(zip(ChromaticValues._fields, values.tolist(), strict=False)))
