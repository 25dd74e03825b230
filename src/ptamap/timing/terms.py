"""The parts that every noise model is made of: a selection of TOAs, a chromatic shape, and a spectrum or a waveform.

A selection is the name of one of a pulsar's groups or backends, or a band such as "700-960MHz". None takes every TOA.
"""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ptamap.timing.earth import solar_wind_dm
from ptamap.timing.pulsars import Pulsar
from ptamap.units import DAY, YEAR

REFERENCE_MHZ = 1400.0
BAND = re.compile(r"(\d+)-(\d+)MHz")
_DISPERSION_S_MHZ2 = 4.148808e3

# An event that no TOA sees at this fraction of its peak is left out.
_FADED = 1e-6


@dataclass(frozen=True)
class White:
    """One parameter of the variance efac² (σ² + t2equad²) + tnequad² + gequad², or an ECORR, in seconds.

    A wideband DM has the variance dmefac² (σ² + dmequad²), with σ in pc/cm³.
    """

    kind: str
    size: float
    selection: str | None = None


@dataclass(frozen=True)
class PowerLaw:
    """A Fourier series on the frequencies k/span, k = 1…components.

    Attributes:
        index: the delay scales as ν^−index: 0 for red noise, 2 for DM.
        span_s: None takes the span of the selected TOAs.
        name: "red", "dm", "chromatic", "common", or that of its keys.
        solar_wind: the series is the solar wind's density in cm⁻³. As in enterprise_extensions, its
            frequencies are then evenly spaced in their logarithm.
        index_low, index_high, index_nodes: an index that is free within this range has columns for so many values of
            it, between which the others are interpolated.
    """

    log10_amplitude: float
    gamma: float
    components: int = 30
    index: float = 0.0
    span_s: float | None = None
    name: str = "common"
    selection: str | None = None
    solar_wind: bool = False
    index_low: float = np.nan
    index_high: float = np.nan
    index_nodes: int = 1

    @property
    def frequencies_hz(self) -> np.ndarray:
        """Its frequencies, once it has a span."""
        count = self.components
        assert self.span_s
        return (count ** np.linspace(0, 1, count) if self.solar_wind else np.arange(1, count + 1)) / self.span_s

    @property
    def variance(self) -> np.ndarray:
        """S(f) Δf, the variance of each sine's and cosine's coefficient."""
        frequencies = self.frequencies_hz
        widths = np.diff(frequencies, prepend=0) if self.solar_wind else frequencies[0]
        return np.repeat(residual_spectrum(frequencies, 10**self.log10_amplitude, self.gamma) * widths, 2)

    @property
    def width(self) -> int:
        """The number of its columns in compressed data."""
        return 2 * self.components * self.index_nodes

    @property
    def node_indices(self) -> np.ndarray:
        """The indices for which those columns are kept: its own, or Chebyshev nodes across its range."""
        if self.index_nodes == 1:
            return np.array([self.index])
        along = (1 - np.cos(np.linspace(0, np.pi, self.index_nodes))) / 2
        return self.index_low + (self.index_high - self.index_low) * along


@dataclass(frozen=True)
class Event:
    """A delay of known form, whose size is fitted with the timing model.

    Attributes:
        form: a sudden dip that recovers exponentially, a Gaussian bump, an annual sinusoid of free
            phase, or the steady solar wind.
        mjd: the start of a dip, or the middle of a bump.
        days: the decay time of a dip, or the standard deviation of a bump.
        rise_days: a dip with this is a cusp, which also builds up exponentially before `mjd`.
    """

    form: Literal["dip", "bump", "annual", "wind"]
    index: float = 2.0
    mjd: float = 0.0
    days: float = 1.0
    rise_days: float = 0.0


@dataclass(frozen=True)
class NoiseModel:
    """All noise of one pulsar. Where EFACs or EQUADs of one kind overlap the last holds; all else adds."""

    white: tuple[White, ...] = ()
    processes: tuple[PowerLaw, ...] = ()
    events: tuple[Event, ...] = ()

    @property
    def has_solar_wind(self) -> bool:
        """Whether the noise depends on where the pulsar is."""
        return any(law.solar_wind for law in self.processes) or any(event.form == "wind" for event in self.events)


def selected(pulsar: Pulsar, selection: str | None) -> np.ndarray:
    """Which TOAs belong to a selection."""
    if selection is None:
        return np.ones(pulsar.time_s.size, bool)
    if selection in pulsar.groups:
        return pulsar.groups[selection]
    if band := BAND.fullmatch(selection):
        return (float(band[1]) < pulsar.radio_mhz) & (pulsar.radio_mhz <= float(band[2]))
    return pulsar.backend == selection


def chromatic_shape(pulsar: Pulsar, index: float, solar_wind: bool = False) -> np.ndarray:
    """Each TOA's (1400 MHz / ν)^index, or its delay in seconds by a solar wind of one electron per cm³."""
    # Timing packages write 0 for an infinite frequency, where no chromatic term applies.
    finite = (pulsar.radio_mhz > 0) & np.isfinite(pulsar.radio_mhz)
    shape = np.where(finite, (REFERENCE_MHZ / np.where(finite, pulsar.radio_mhz, 1.0)) ** index, index == 0)
    if solar_wind:
        return shape * _DISPERSION_S_MHZ2 / REFERENCE_MHZ**2 * solar_wind_dm(pulsar.time_s, *pulsar.position_deg)
    return shape


def process_shape(pulsar: Pulsar, process: PowerLaw) -> np.ndarray:
    """The factor by which each TOA takes part in a process."""
    return chromatic_shape(pulsar, process.index, process.solar_wind) * selected(pulsar, process.selection)


def has_several_bands(pulsar: Pulsar) -> bool:
    """Whether its radio frequencies differ enough to tell DM noise from red noise."""
    shape = chromatic_shape(pulsar, 2.0)
    return bool(np.ptp(shape) > 0.1 * shape.mean())


def sinusoids(time_s: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """Columns sin ω₁t, cos ω₁t, sin ω₂t, …"""
    phase = 2 * np.pi * np.outer(time_s, frequencies_hz)
    return np.stack([np.sin(phase), np.cos(phase)], axis=-1).reshape(time_s.size, -1)


def event_columns(pulsar: Pulsar, event: Event) -> np.ndarray:
    """The delays that an event can cause, in any scaling, shape (TOAs, 1 or 2)."""
    since = (pulsar.time_s[:, None] / DAY - event.mjd) / event.days
    match event.form:
        case "dip":
            before = np.exp(-np.abs(since) * event.days / event.rise_days) if event.rise_days else 0.0
            waveform = np.where(since >= 0, np.exp(-np.abs(since)), before)
        case "bump":
            waveform = np.exp(-(since**2) / 2)
        case "annual":
            waveform = sinusoids(pulsar.time_s, np.array([1 / YEAR]))
        case "wind":
            waveform = np.ones_like(since)
    if np.abs(waveform).max() < _FADED:
        # With a free amplitude, the tail of an event outside the chosen dates would absorb the nearest TOAs.
        waveform = 0 * waveform
    return waveform * chromatic_shape(pulsar, event.index, event.form == "wind")[:, None]


def residual_spectrum(frequency_hz: np.ndarray, amplitude: float | np.ndarray, gamma: float | np.ndarray) -> np.ndarray:
    """One-sided power spectral density in s²/Hz: A² yr³ (f·yr)^−γ / (12π²)."""
    return amplitude**2 * YEAR**3 / (12 * np.pi**2) * (frequency_hz * YEAR) ** -gamma
