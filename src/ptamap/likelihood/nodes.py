"""A basis for any smooth waveform: polynomial interpolation through Chebyshev nodes across the span.

A waveform's coefficients are its values at the nodes. A sinusoid of k cycles in the span has Chebyshev coefficients
Jₙ(πk), which fall steeply once n exceeds πk by a few (πk)^⅓.
"""

import math

import numpy as np
import xarray as xr

from ptamap.errors import InputError


def node_times(first_s: float, last_s: float, harmonics: int) -> np.ndarray:
    """Enough nodes to follow a sinusoid to 1e-8, at any frequency up to the highest harmonic."""
    phase = math.pi * harmonics
    count = math.ceil(phase + 7.5 * phase ** (1 / 3)) + 1
    return (first_s + last_s) / 2 - (last_s - first_s) / 2 * np.cos(np.linspace(0, np.pi, count))


def cardinal_functions(time_s: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Columns that are 1 at one node and 0 at the others, by the barycentric formula. Shape (times, nodes)."""
    if not nodes.size:
        return np.empty((time_s.size, 0))
    weights = (-1.0) ** np.arange(nodes.size)
    weights[[0, -1]] /= 2
    apart = time_s[:, None] - nodes
    terms = weights / np.where(apart == 0, 1e-200, apart)
    return terms / terms.sum(axis=1, keepdims=True)


def has_waveforms(compressed: xr.Dataset) -> bool:
    """Whether compressed data serve waveforms other than the harmonics of their span."""
    return compressed.sizes.get("node", 0) > 0


def waveform_times(compressed: xr.Dataset) -> np.ndarray:
    """The times at which a waveform's values are its coefficients, in seconds from the attribute `epoch_mjd`."""
    if not has_waveforms(compressed):
        raise InputError(
            "These compressed data hold only the harmonics of their span, and this needs other frequencies. "
            "Give the TOAs, or a file that ptamap compressed from them."
        )
    return compressed.node_time_s.values
