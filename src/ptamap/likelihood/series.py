"""Compressed data as a measurement of each pulsar's residuals at a few common times.

This is the square root of a `Projection` on the nodes. The search for binaries works with it, because it subtracts
strong signals from the data, and squaring would cost half of the digits.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ptamap.likelihood.nodes import cardinal_functions, has_waveforms, node_times, waveform_times
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.roots import signal_root
from ptamap.likelihood.spectra import AS_STATED, NoisePoint
from ptamap.timing.pulsars import catalogue_of
from ptamap.timing.terms import sinusoids
from ptamap.units import DAY

_WINDOW_STEPS = 600


@dataclass(frozen=True)
class NodeSeries:
    """data = response · (the residuals at `times`) + unit noise, in each pulsar. Red noise counts as a signal.

    Attributes:
        times: Chebyshev nodes across the span, in seconds from `epoch_mjd`, which is NaN if the data name no dates.
        response: (pulsars, rows, times).
        data: (pulsars, rows).
        frequencies: the harmonics of the span.
    """

    catalogue: xr.Dataset
    times: np.ndarray
    response: np.ndarray
    data: np.ndarray
    frequencies: np.ndarray
    epoch_mjd: float

    @property
    def span_s(self) -> float:
        """The time from the array's first TOA to its last."""
        return float(1 / self.frequencies[0])

    def harmonics(self) -> np.ndarray:
        """The response to sin f₁, cos f₁, sin f₂, …"""
        return self.response @ sinusoids(self.times, self.frequencies)

    def minus(self, residuals_s: np.ndarray) -> "NodeSeries":
        """These data with a signal of shape (pulsars, times) taken out."""
        return replace(self, data=self.data - (self.response @ residuals_s[..., None])[..., 0])

    def of_pulsars(self, numbers: np.ndarray) -> "NodeSeries":
        """The data of some of the pulsars."""
        catalogue = self.catalogue.isel(pulsar=numbers)
        return replace(self, catalogue=catalogue, response=self.response[numbers], data=self.data[numbers])

    def compressed(self) -> xr.Dataset:
        """The same data as a compressed dataset of the harmonics alone, which is all that a fit of red noise needs."""
        on_harmonics = Projection.of_whitened(self.harmonics(), self.data)
        dataset = self.catalogue.assign_coords(frequency=self.frequencies)
        dataset["precision"] = (("pulsar", "part", "other_part"), on_harmonics.precision)
        dataset["projection"] = (("pulsar", "part"), on_harmonics.projection)
        return dataset.assign_attrs(span_s=self.span_s, epoch_mjd=self.epoch_mjd)


def window_start(precision: np.ndarray, span_s: float) -> float:
    """When the data begin, up to a whole number of spans.

    The timing model absorbs a parabola. Repeated with the period of the span, it has one kink, which the data
    see unless it lies where they begin and end.
    """
    harmonic = np.arange(1, precision.shape[-1] // 2 + 1)
    starts = span_s * np.arange(_WINDOW_STEPS) / _WINDOW_STEPS
    parabolas = sinusoids(starts, harmonic / span_s) / np.repeat(harmonic, 2) ** 2
    seen = np.sum(parabolas @ precision * parabolas, axis=-1)
    weight = np.diagonal(precision, axis1=1, axis2=2)[:, -10:].sum(axis=1, keepdims=True)
    return float(starts[np.argmin(np.max(seen / np.maximum(weight, 1e-300), axis=0))])


def harmonic_coefficients(nodes: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The matrix from a waveform's values at the nodes to the harmonics that, with a parabola, fit it best.

    The parabola takes up the jumps in value and slope between the ends of the span, so the series converges as k⁻³.
    """
    time = np.linspace(nodes[0], nodes[-1], 8 * nodes.size)
    columns = np.hstack([sinusoids(time, frequencies), np.vander(np.linspace(-1, 1, time.size), 3)])
    return np.linalg.lstsq(columns, cardinal_functions(time, nodes))[0][:-3]


def _from_harmonics(compressed: xr.Dataset) -> NodeSeries:
    """The series of compressed data that hold only the harmonics, and so name no dates."""
    frequencies, stored = compressed.frequency.values, Projection.of(compressed)
    span = 1 / frequencies[0]
    start = window_start(stored.precision, span)
    nodes = node_times(start, start + span, frequencies.size)
    modes = stored.eigenmodes(floor=1e-13)
    response = np.sqrt(modes.gains)[..., None] * modes.vectors.mT @ harmonic_coefficients(nodes, frequencies)
    return NodeSeries(catalogue_of(compressed), nodes - start - span / 2, response, modes.data, frequencies, np.nan)


def series_of(compressed: xr.Dataset, point: NoisePoint = AS_STATED) -> NodeSeries:
    """Compressed data, with the DM and chromatic noise of a point marginalised.

    Data that hold only harmonics serve other waveforms through `harmonic_coefficients`.
    """
    if not has_waveforms(compressed):
        return _from_harmonics(compressed)
    times = waveform_times(compressed)
    response, data = signal_root(compressed, point, "nodes")
    # A binary's frequency and phase refer to the epoch, so that should lie within the data.
    shift = 0.0 if times[0] < 0 < times[-1] else times.mean()
    epoch = compressed.attrs["epoch_mjd"] + shift / DAY
    return NodeSeries(catalogue_of(compressed), times - shift, response, data, compressed.frequency.values, epoch)
