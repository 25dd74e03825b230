"""The spectra that a noise fit samples, and the points of its parameter space."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ptamap.timing.terms import residual_spectrum

# Each pulsar's own processes: achromatic red noise, and those that depend on the radio frequency.
CHROMATIC = ("dm", "chromatic")
PROCESSES = ("red", *CHROMATIC)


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


class PowerLawValues(NamedTuple):
    """The two parameters of a power law: numbers, or an array with one for each pulsar."""

    log10_amplitude: Any
    gamma: Any

    def variance(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """`power_law` with these parameters."""
        return power_law(frequencies_hz, self.log10_amplitude, self.gamma)


class NoisePoint(NamedTuple):
    """One point in the parameter space of a noise fit.

    Attributes:
        common: the process that all pulsars have.
        harmonics: how many of them carry it.
        own: each pulsar's values for those of `PROCESSES` that were sampled. The others keep their stated values.
    """

    common: PowerLawValues
    harmonics: int
    own: Mapping[str, PowerLawValues]


# No common process, and each pulsar's noise as its files state it.
AS_STATED = NoisePoint(PowerLawValues(np.nan, np.nan), 0, {})


def own_values(compressed: xr.Dataset, point: NoisePoint, process: str) -> PowerLawValues:
    """Each pulsar's values of one of `PROCESSES`: the point's, or else the stated ones, or else NaN."""
    if process in point.own:
        return point.own[process]
    if f"{process}_gamma" in compressed:
        return PowerLawValues(compressed[f"{process}_log10_amplitude"].values, compressed[f"{process}_gamma"].values)
    absent = np.full(compressed.sizes["pulsar"], np.nan)
    return PowerLawValues(absent, absent)
