"""The members of a combination on one axis of time, and each one's data of a pulsar, which is called a copy."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ptamap.errors import InputError, warn
from ptamap.likelihood.compression import HARMONICS
from ptamap.likelihood.least_squares import integrate_out
from ptamap.likelihood.nodes import has_waveforms, node_times
from ptamap.likelihood.series import NodeSeries, series_of, window_start
from ptamap.noise.fitted_array import FittedArray, NoiseDraw
from ptamap.timing.terms import PowerLaw, sinusoids
from ptamap.timing.visits import Visits, stored_visits
from ptamap.units import DAY

# Where data are put if no release names its dates, and the earliest `epoch_mjd` that is taken for a date.
_USUAL_MJD = 56000.0
_EARLIEST_MJD = 30000.0
# The draws of a release's DM and chromatic noise over which its agreement with the others is averaged.
_NOISE_DRAWS = 6


class Copy(NamedTuple):
    """One release's data of one pulsar: data = response · (its residuals at `times`) + unit noise.

    The release's timing model and its white, DM and chromatic noise are marginalised. Times are in seconds from the
    epoch of the combination.
    """

    times: np.ndarray
    response: np.ndarray
    data: np.ndarray

    def waves(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """The response to sin f₁, cos f₁, sin f₂, …"""
        return self.response @ sinusoids(self.times, frequencies_hz)

    def with_noise(self, frequencies_hz: np.ndarray, variance: np.ndarray) -> "Copy":
        """The copy with sines and cosines of these variances as further noise."""
        if not variance.any():
            return self
        columns = np.column_stack([self.waves(frequencies_hz), self.response, self.data])
        triangle = integrate_out(columns, np.sqrt(variance))
        return Copy(self.times, triangle[:, :-1], triangle[:, -1])


@dataclass(frozen=True)
class Release:
    """One member of a combination. Its pulsars are given by their number in it.

    Attributes:
        array: its data, with its own fit of the noise if it has one.
        middle_mjd: the middle of its span.
    """

    name: str
    array: FittedArray
    middle_mjd: float

    @cached_property
    def _noise(self) -> NoiseDraw:
        return self.array.typical()

    @cached_property
    def _series(self) -> NodeSeries:
        return series_of(self.array.compressed, self._noise.point)

    @cached_property
    def _series_at_draws(self) -> list[NodeSeries]:
        if not self._noise.point.own.keys() - {"red"}:
            return [self._series]
        return [series_of(self.array.compressed, noise.point) for noise in self.array.draws(_NOISE_DRAWS)]

    @cached_property
    def visits(self) -> list[Visits]:
        """Each pulsar's observations, as far as the data list them."""
        return stored_visits(self.array.compressed)

    @property
    def range_mjd(self) -> np.ndarray:
        """The dates of its first and last TOA."""
        return self.middle_mjd + np.array([-0.5, 0.5]) / self.array.frequencies[0] / DAY

    def _copy_in(self, series: NodeSeries, pulsar: int, epoch_mjd: float) -> Copy:
        times = series.times - series.times.mean() + (self.middle_mjd - epoch_mjd) * DAY
        return Copy(times, series.response[pulsar], series.data[pulsar])

    def copy(self, pulsar: int, epoch_mjd: float) -> Copy:
        """A pulsar at the typical DM and chromatic noise of the release's fit, or else at the stated."""
        return self._copy_in(self._series, pulsar, epoch_mjd)

    def copies_at_draws(self, pulsar: int, epoch_mjd: float) -> list[Copy]:
        """The same at some draws of that noise, if it was sampled."""
        return [self._copy_in(series, pulsar, epoch_mjd) for series in self._series_at_draws]

    def with_fast_red_noise(self, copy: Copy, pulsar: int, harmonics_hz: np.ndarray) -> Copy:
        """A copy with the release's red noise held where it lies above these harmonics, beyond a joint fit."""
        fast = self.array.frequencies > harmonics_hz[-1] + harmonics_hz[0] / 2
        variance = (self._noise.red[pulsar] + self._noise.common)[np.repeat(fast, 2)]
        return copy.with_noise(self.array.frequencies[fast], variance)

    def stated_red_noise(self, pulsar: int) -> PowerLaw | None:
        """A pulsar's red noise as stated. Data that say nothing of it may have any, which is a law without values."""
        data = self.array.compressed
        if "red_components" not in data:
            return PowerLaw(np.nan, np.nan, data.sizes["frequency"], span_s=1 / self.array.frequencies[0])
        law = {key: data[f"red_{key}"].values[pulsar] for key in ("log10_amplitude", "gamma", "components", "span_s")}
        return PowerLaw(**law) if law["components"] else None

    def facts(self, pulsar: int) -> dict[str, Any]:
        """A pulsar's name, dates, number of TOAs and reduced χ². What the data do not give is NaN."""
        data, visits = self.array.compressed, self.visits[pulsar]
        facts: dict[str, Any] = {"timed": True, "name_in_release": str(data.pulsar.values[pulsar])}
        for key in ("toa_count", "reduced_chi2"):
            facts[f"release_{key}"] = float(data[key].values[pulsar]) if key in data else np.nan
        if visits.start_s.size:
            facts |= {"first_mjd": visits.start_s.min() / DAY, "last_mjd": visits.end_s.max() / DAY}
        return facts


class JointBasis(NamedTuple):
    """The harmonics and the nodes of the span of all releases. The nodes are in seconds from `epoch_mjd`."""

    epoch_mjd: float
    frequencies: np.ndarray
    nodes: np.ndarray

    @classmethod
    def of(cls, releases: list[Release], harmonics: int, highest_hz: float | None) -> "JointBasis":
        """Thirty harmonics or as many as all releases serve, but at least `harmonics`, and up to `highest_hz`."""
        dates = np.array([release.range_mjd for release in releases])
        epoch, span = float(round((dates.min() + dates.max()) / 2)), np.ptp(dates) * DAY
        narrowest = min(releases, key=lambda release: release.array.frequencies[-1])
        # The nodes of a release serve a little beyond its highest harmonic.
        served = int(np.ceil(narrowest.array.frequencies[-1] * span - 1e-3))
        wanted = max(harmonics, int(np.ceil((highest_hz or 0) * span)))
        if wanted > served:
            raise InputError(
                f"The combination needs {wanted} harmonics, up to {wanted / span:.3g} Hz, but {narrowest.name} is "
                f"compressed only up to {narrowest.array.frequencies[-1]:.3g} Hz. Ask for less, or compress its TOAs "
                "further with `binary_search.highest_hz`."
            )
        count = max(wanted, min(HARMONICS, served))
        nodes = node_times((dates.min() - epoch) * DAY, (dates.max() - epoch) * DAY, count)
        return cls(epoch, np.arange(1, count + 1) / span, nodes)

    def dates_s(self, count: int) -> np.ndarray:
        """Evenly spaced times across the span."""
        return np.linspace(self.nodes[0], self.nodes[-1], count)


def _middle_mjd(array: FittedArray, near_mjd: float) -> float:
    """The middle of an array's span. Harmonics alone fix it only up to whole spans, so it is put near a date."""
    data = array.compressed
    epoch, span = float(data.attrs["epoch_mjd"]), 1 / array.frequencies[0]
    if has_waveforms(data):
        return epoch + float(data.node_time_s.mean()) / DAY
    middle = epoch + (window_start(data.precision.values, span) + span / 2) / DAY
    near_mjd = epoch if epoch > _EARLIEST_MJD else near_mjd
    return middle + round((near_mjd - middle) * DAY / span) * span / DAY


def _is_dated(array: FittedArray) -> bool:
    return has_waveforms(array.compressed) or array.compressed.attrs["epoch_mjd"] > _EARLIEST_MJD


def dated_releases(arrays: dict[str, FittedArray]) -> list[Release]:
    """The arrays with their dates. One that names none is put where it overlaps the others most, with a warning."""
    known = [_middle_mjd(array, _USUAL_MJD) for array in arrays.values() if _is_dated(array)]
    near_mjd = float(np.mean(known)) if known else _middle_mjd(next(iter(arrays.values())), _USUAL_MJD)
    releases = [Release(name, array, _middle_mjd(array, near_mjd)) for name, array in arrays.items()]
    for release in releases:
        if not has_waveforms(release.array.compressed):
            first, last = release.range_mjd
            why = "" if _is_dated(release.array) else ", which is the choice that overlaps the other releases most"
            warn(
                f"{release.name} holds only the harmonics of its span, from which the combination's are interpolated. "
                f"Its TOAs are taken to run from MJD {first:.0f} to {last:.0f}{why}."
            )
    return releases
