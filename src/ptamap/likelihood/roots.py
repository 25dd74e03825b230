"""The square-root form of compressed data, from which the likelihood follows at any DM and chromatic noise.

`compress` keeps a triangular matrix T for each pulsar, with TᵀT = XᵀC⁻¹X. The columns of X are the DM process, the
chromatic process, the harmonics, the nodes and the residuals. C holds the timing model and all other held noise.
"""

from typing import Literal

import numpy as np
import xarray as xr

from ptamap.likelihood.least_squares import integrate_out
from ptamap.likelihood.nodes import waveform_times
from ptamap.likelihood.spectra import AS_STATED, CHROMATIC, NoisePoint, own_values, power_law

# The columns in which a signal is written: the sines and cosines of the span's harmonics, or its values at the nodes.
Basis = Literal["harmonics", "nodes"]


def triangles(compressed: xr.Dataset) -> list[np.ndarray]:
    """Each pulsar's T, put together from the rows that all pulsars have and its own chromatic rows above them."""
    counts = 2 * np.sum([compressed[f"{name}_components"].values for name in CHROMATIC], axis=0)
    entries = compressed.chromatic_root.values
    whole = []
    for root, first, count in zip(compressed.root.values, compressed.first_chromatic_entry.values, counts, strict=True):
        width = count + len(root)
        upper = entries[first : first + count * width].reshape(count, width)
        whole.append(np.vstack([upper, np.hstack([np.zeros((len(root), count)), root])]))
    return whole


def chromatic_rms(compressed: xr.Dataset, point: NoisePoint = AS_STATED) -> list[np.ndarray]:
    """For each pulsar, the rms of the coefficients of its DM process and then of its chromatic one."""
    variances = [np.empty(0)] * compressed.sizes["pulsar"]
    for process in CHROMATIC:
        values = own_values(compressed, point, process)
        counts, spans = compressed[f"{process}_components"].values, compressed[f"{process}_span_s"].values
        for pulsar in np.flatnonzero(counts):
            frequencies = np.arange(1, counts[pulsar] + 1) / spans[pulsar]
            added = power_law(frequencies, values.log10_amplitude[pulsar], values.gamma[pulsar])
            variances[pulsar] = np.r_[variances[pulsar], added]
    return [np.sqrt(variance) for variance in variances]


def signal_root(compressed: xr.Dataset, point: NoisePoint, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """The data as `response` · coefficients + unit noise, with the point's DM and chromatic noise marginalised.

    Returns:
        The response, shape (pulsars, rows, coefficients), and the data, shape (pulsars, rows).
    """
    signal = np.arange(compressed.sizes["part"])
    if basis == "nodes":
        signal = signal.size + np.arange(waveform_times(compressed).size)
    roots = []
    for triangle, rms in zip(triangles(compressed), chromatic_rms(compressed, point), strict=True):
        columns = np.r_[: rms.size, rms.size + signal]
        # Lower rows are zero in these columns, so they only add a constant to χ².
        rows = triangle[: columns[-1] + 1]
        roots.append(integrate_out(rows[:, np.r_[columns, -1]], rms)[: signal.size])
    root = np.array(roots)
    return root[..., :-1], root[..., -1]
