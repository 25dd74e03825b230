"""The square-root form of compressed data, from which the likelihood follows at any values of the pulsars' own noise.

`compress` keeps a triangular matrix T for each pulsar, with TᵀT = XᵀC⁻¹X. The columns of X are those of each process
but the red noise, then the harmonics, the nodes and the residuals. C holds the timing model and the white noise.
"""

from typing import Literal

import numpy as np
import xarray as xr
from scipy.linalg import lapack

from ptamap.likelihood.least_squares import triangle_of
from ptamap.likelihood.nodes import cardinal_functions, waveform_times
from ptamap.likelihood.spectra import AS_STATED, NoisePoint, processes_in
from ptamap.timing.families import is_solar_wind
from ptamap.timing.terms import PowerLaw

# The columns in which a signal is written: the sines and cosines of the span's harmonics, or its values at the nodes.
Basis = Literal["harmonics", "nodes"]
# What is stored of each process, with the values for a pulsar that lacks it; and the same for a free index.
STORED = {"log10_amplitude": np.nan, "gamma": np.nan, "components": 0, "span_s": np.nan}
STORED_OF_INDEX = {"index": np.nan, "index_low": np.nan, "index_high": np.nan, "index_nodes": 1}


def laws_in_root(compressed: xr.Dataset, point: NoisePoint = AS_STATED) -> list[list[PowerLaw]]:
    """Each pulsar's processes in the order of their columns, with the point's values or else the stated ones."""
    laws: list[list[PowerLaw]] = [[] for _ in range(compressed.sizes["pulsar"])]
    for name in (name for name in processes_in(compressed) if name != "red" and "root" in compressed):
        stored = (field for field in STORED | STORED_OF_INDEX if f"{name}_{field}" in compressed)
        fields = {field: compressed.variables[f"{name}_{field}"].values for field in stored}
        fields |= point.own[name]._asdict() if name in point.own else {}
        for pulsar in np.flatnonzero(fields["components"]):
            own = {field: values[pulsar] for field, values in fields.items()}
            laws[pulsar].append(PowerLaw(**own, name=name, solar_wind=is_solar_wind(name)))
    return laws


def variances(laws: list[PowerLaw]) -> np.ndarray:
    """Those of the coefficients of these processes, end to end. A NaN amplitude means no process."""
    return np.nan_to_num(np.concatenate([[], *(law.variance for law in laws)]))


def at_indices(matrix: np.ndarray, laws: list[PowerLaw], start: int = 0) -> np.ndarray:
    """A matrix whose columns of these processes, from `start` on, are interpolated to any free index's value."""
    for law in laws:
        if law.index_nodes > 1:
            weights = cardinal_functions(np.array([law.index]), law.node_indices)[0]
            own = weights @ matrix[:, start : start + law.width].reshape(len(matrix), weights.size, -1)
            matrix = np.hstack([matrix[:, :start], own, matrix[:, start + law.width :]])
        start += 2 * law.components
    return matrix


def triangle_at(triangle: np.ndarray, laws: list[PowerLaw]) -> np.ndarray:
    """A stored triangle with any free indices at these values."""
    columns = at_indices(triangle, laws)
    return triangle if columns is triangle else triangle_of(columns)


def rest_of(triangle: np.ndarray, rms: np.ndarray) -> np.ndarray:
    """`integrate_out` for a square triangle, which takes a fifth of the work."""
    if not rms.size:
        return triangle
    scaled, prior = triangle * np.r_[rms, np.ones(len(triangle) - rms.size)], np.eye(rms.size, len(triangle))
    return np.triu(lapack.dtpqrt(rms.size, min(32, rms.size), scaled, prior)[0][rms.size :, rms.size :])


def stored_triangles(compressed: xr.Dataset) -> list[np.ndarray]:
    """Each pulsar's T, put together from the rows that all pulsars have and those of its own processes above them."""
    entries, whole = compressed.chromatic_root.values, []
    firsts = compressed.first_chromatic_entry.values
    for root, first, laws in zip(compressed.root.values, firsts, laws_in_root(compressed), strict=True):
        count = sum(law.width for law in laws)
        upper = entries[first : first + count * (count + len(root))].reshape(count, count + len(root))
        whole.append(np.vstack([upper, np.hstack([np.zeros((len(root), count)), root])]))
    return whole


def triangles(compressed: xr.Dataset, point: NoisePoint = AS_STATED) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each pulsar's T at a point, and the rms of the coefficients of its processes."""
    each = zip(stored_triangles(compressed), laws_in_root(compressed, point), strict=True)
    return [(triangle_at(triangle, laws), np.sqrt(variances(laws))) for triangle, laws in each]


def signal_root(compressed: xr.Dataset, point: NoisePoint, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """The data as `response` · coefficients + unit noise, with all of the point's noise but the red marginalised.

    Returns:
        The response, shape (pulsars, rows, coefficients), and the data, shape (pulsars, rows).
    """
    signal = np.arange(compressed.sizes["part"])
    if basis == "nodes":
        signal = signal.size + np.arange(waveform_times(compressed).size)
    roots = []
    for triangle, rms in triangles(compressed, point):
        # Later rows and columns only add a constant to χ².
        used = np.r_[: rms.size + signal[-1] + 1, -1]
        rest = rest_of(triangle[used][:, used], rms)
        roots.append(triangle_of(rest[:, np.r_[signal, -1]])[: signal.size])
    root = np.array(roots)
    return root[..., :-1], root[..., -1]
