"""The data on the harmonics as a function of each pulsar's DM and chromatic noise."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.linalg import blas, lapack

from ptamap.likelihood.roots import triangles
from ptamap.likelihood.spectra import CHROMATIC, power_law
from ptamap.noise.bordered import Bordered, bordered


def _eliminate(matrix: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, float]:
    """`bordered.eliminate` for one pulsar, whose first columns are too many to pad the others' to."""
    count = variance.size
    block = matrix[:count, :count].copy()
    block.ravel()[:: count + 1] += 1 / variance
    lower = lapack.dpotrf(block.T, lower=1, clean=0, overwrite_a=1)[0]
    coupling = blas.dtrsm(1.0, lower, matrix[:count, count:].T, side=1, lower=1, trans_a=1)
    value = coupling[-1] @ coupling[-1] / 2 - np.log(lower.diagonal() ** 2 * variance).sum() / 2
    return matrix[count:, count:] - coupling @ coupling.T, value


class ChromaticNoise:
    """The chromatic processes of compressed data, with the harmonics' columns in a given order.

    Attributes:
        members: for each process that some pulsar has, those pulsars' numbers.
        stated: their log₁₀A and γ.
        log10_colour: log₁₀ of their typical delay, over that at 1400 MHz.
    """

    def __init__(self, compressed: xr.Dataset, order: np.ndarray) -> None:
        counts = {name: compressed[f"{name}_components"].values for name in CHROMATIC}
        self.members = {name: np.flatnonzero(count) for name, count in counts.items() if count.any()}
        self._matrices = []
        for triangle in triangles(compressed):
            width = len(triangle) - compressed.sizes["column"]
            columns, every = triangle[:, : width + order.size], np.r_[:width, width + order]
            self._matrices.append(bordered(columns.T @ columns, triangle[:, -1] @ columns, every))
        self.stated, self.log10_colour, self._frequencies = {}, {}, {}
        first = np.zeros(len(self._matrices), int)
        for name, members in self.members.items():
            own, count = compressed.isel(pulsar=members), counts[name]
            self.stated[name] = np.column_stack([own[f"{name}_log10_amplitude"], own[f"{name}_gamma"]])
            self._frequencies[name] = np.arange(1, count.max() + 1) / own[f"{name}_span_s"].values[:, None]
            diagonals = [(self._matrices[i].diagonal() + 1, first[i], first[i] + 2 * count[i]) for i in members]
            ratios = [x[start:end].max() / x[-1 - order.size :].max() for x, start, end in diagonals]
            self.log10_colour[name], first = np.log10(ratios) / 2, first + 2 * count
        self._sizes = {name: 2 * counts[name] for name in self.members}

    def marginalised(self, values: Mapping[str, np.ndarray], old: Bordered, wanted: np.ndarray) -> Bordered:
        """`old`, with the processes of the `wanted` pulsars marginalised at these parameters."""
        variances: dict[int, list[np.ndarray]] = {}
        for name, members in self.members.items():
            for pulsar, own in zip(members.tolist(), power_law(self._frequencies[name], *values[name].T), strict=True):
                if wanted[pulsar]:
                    variances.setdefault(pulsar, []).append(own[: self._sizes[name][pulsar]])
        matrix, value = old.matrix.copy(), old.log_likelihood.copy()
        for pulsar, own_variances in variances.items():
            matrix[pulsar], value[pulsar] = _eliminate(self._matrices[pulsar], np.concatenate(own_variances))
        return Bordered(matrix, value)
