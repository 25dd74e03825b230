"""The spectra that a noise fit samples, and the points of its parameter space."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ptamap.timing.families import family_of
from ptamap.timing.terms import residual_spectrum


def processes_in(dataset: xr.Dataset) -> list[str]:
    """The pulsars' own processes that compressed data or a fit have, in the order of their columns: red noise first."""
    names = (str(name).removesuffix("_gamma") for name in dataset.data_vars if str(name).endswith("_gamma"))
    return sorted(filter(family_of, names), key=process_order)


def process_order(name: str) -> tuple[bool | str, ...]:
    """The key by which processes are sorted."""
    return name != "red", name != "dm", name != "chromatic", name


def power_law(frequencies_hz: np.ndarray, log10_amplitude: ArrayLike, gamma: ArrayLike) -> np.ndarray:
    """The variance S(f)/T in s² of the sine and the cosine at each harmonic of a span T.

    The parameters broadcast, and the last axis runs sin f₁, cos f₁, sin f₂, … A NaN amplitude means no process.
    """
    amplitude, index = 10 ** np.asarray(log10_amplitude, float)[..., None], np.asarray(gamma, float)[..., None]
    variance = residual_spectrum(frequencies_hz, amplitude, index) * frequencies_hz[..., :1]
    return np.repeat(np.where(np.isnan(variance), 0.0, variance), 2, axis=-1)


def padded(variance: np.ndarray, size: int) -> np.ndarray:
    """Variances with zeros appended along the last axis, up to `size`."""
    out = np.zeros((*variance.shape[:-1], size))
    out[..., : variance.shape[-1]] = variance
    return out


def shaped(variance: np.ndarray, shape: np.ndarray | None) -> np.ndarray:
    """A power law's variances times any `NoisePoint.shape`, whose last value holds for all higher harmonics."""
    if shape is None:
        return variance
    return variance * shape[..., np.minimum(np.arange(variance.shape[-1]) // 2, shape.shape[-1] - 1)]


def first_harmonics(counts: np.ndarray, harmonics: int) -> np.ndarray:
    """Which sines and cosines belong to each pulsar's first `counts` harmonics, shape (pulsars, 2 · harmonics)."""
    return np.arange(2 * harmonics) < 2 * counts[:, None]


def stated_red_harmonics(compressed: xr.Dataset) -> np.ndarray:
    """How many harmonics of the array's span each pulsar's stated red noise reaches; 0 if it has none."""
    highest_hz = np.nan_to_num(compressed.red_components.values / compressed.red_span_s.values)
    return np.rint(highest_hz / compressed.frequency.values[0]).astype(int)


class PowerLawValues(NamedTuple):
    """The two parameters of a power law: numbers, or an array with one for each pulsar."""

    log10_amplitude: Any
    gamma: Any

    def variance(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """`power_law` with these parameters."""
        return power_law(frequencies_hz, self.log10_amplitude, self.gamma)


class ChromaticValues(NamedTuple):
    """The same for a process whose chromatic index is sampled too."""

    log10_amplitude: Any
    gamma: Any
    index: Any


def law_values(*values: Any) -> Any:
    """Two values as `PowerLawValues`, and three as `ChromaticValues`."""
    return PowerLawValues(*values) if len(values) == len(PowerLawValues._fields) else ChromaticValues(*values)


class NoisePoint(NamedTuple):
    """One point in the parameter space of a noise fit.

    Attributes:
        common: the process that all pulsars have.
        harmonics: how many of them carry it.
        own: each pulsar's values for the processes that were sampled. The others keep their stated values.
        red_harmonics: how many harmonics each pulsar's sampled red noise has; None means all.
        rivals_s: the sines and cosines that marginalised errors of the clock or the ephemeris put into each pulsar.
        shape: for a spectrum that is no power law, its power at each harmonic over that of `common`.
    """

    common: PowerLawValues
    harmonics: int
    own: Mapping[str, PowerLawValues]
    red_harmonics: np.ndarray | None = None
    rivals_s: np.ndarray | None = None
    shape: np.ndarray | None = None

    def common_variance(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """The variances of the common process, continued over all these harmonics."""
        return shaped(self.common.variance(frequencies_hz), self.shape)

    def red_variance(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """The variances of each pulsar's sampled red noise, shape (pulsars, columns)."""
        variance = self.own["red"].variance(frequencies_hz)
        if self.red_harmonics is None:
            return variance
        return variance * first_harmonics(self.red_harmonics, frequencies_hz.size)


# No common process, and each pulsar's noise as its files state it.
AS_STATED = NoisePoint(PowerLawValues(np.nan, np.nan), 0, {})


def own_values(compressed: xr.Dataset, point: NoisePoint, process: str) -> PowerLawValues:
    """Each pulsar's values of a process: the point's, or else the stated ones, or else NaN."""
    if process in point.own:
        return point.own[process]
    if f"{process}_gamma" in compressed:
        return PowerLawValues(compressed[f"{process}_log10_amplitude"].values, compressed[f"{process}_gamma"].values)
    absent = np.full(compressed.sizes["pulsar"], np.nan)
    return PowerLawValues(absent, absent)
