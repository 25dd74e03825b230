"""Testing the detections of `find_sources` against a fitted background, which that function does not know of."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from ptamap.errors import warn
from ptamap.likelihood.false_alarms import log_probability_of_any, significance_sigma
from ptamap.noise.fitted_array import FittedArray
from ptamap.seeds import stream
from ptamap.sources.binaries.candidates import BinarySearch
from ptamap.sources.binaries.effort import ROUGH
from ptamap.sources.binaries.scan import Band
from ptamap.sources.binaries.search import search_in_turn
from ptamap.sources.binaries.start import search_start


def vetted(
    found: xr.Dataset, array: Callable[[], FittedArray], frequencies: int, false_alarm: float, seed: int
) -> xr.Dataset:
    """`found`, where each detection keeps the larger of its own false-alarm probability and the binary search's.

    Its own stays as `false_alarm_without_background`. Above the harmonics that were fitted, it stands.

    Args:
        array: gives the data with their noise. It is called only if there is a detection to test.
        frequencies: how many `find_sources` searched.
    """
    out = found.assign(false_alarm_without_background=found.false_alarm_probability).copy(deep=True)
    if not found.detected.any():
        return out
    series, noise = search_start(array(), seed)
    for frequency in np.unique(found.frequency_hz.values[found.detected.values]):
        if frequency > series.frequencies[-1]:
            warn(
                f"The source at {1e9 * frequency:.3g} nHz lies above the noise fit, so no background was allowed for. "
                "Its significance may be too high. Raise binary_search.highest_hz."
            )
            continue
        rows = np.nonzero(found.detected.values & (found.frequency_hz.values == frequency))[0]
        reach = min(series.frequencies[0] / 4, frequency / 2)
        band = Band(frequency + np.array([-reach, reach]))
        search = BinarySearch(band, stream(seed, "vetting", frequency), ROUGH, most_runs=2)
        again = search_in_turn(search, series, noise, rows.size, false_alarm / frequencies)
        for turn, row in enumerate(rows):
            # Those after the first that fails are weaker still.
            candidate = again[min(turn, len(again) - 1)].candidate
            log_probability = log_probability_of_any(candidate.log_false_alarm, frequencies)
            if (sigma := significance_sigma(log_probability)) < out.significance_sigma[row]:
                out.significance_sigma[row] = sigma
                out.false_alarm_probability[row] = np.exp(log_probability)
    out["detected"] = found.detected & (out.false_alarm_probability < false_alarm)
    if lost := ", ".join(map(str, out.source.values[found.detected.values & ~out.detected.values])):
        warn(f"The fitted background and red noise can explain source {lost}, so it is not counted as detected.")
    return out
