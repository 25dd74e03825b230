"""Testing the detections of `find_sources` against a fitted background, which that function does not know of."""

import numpy as np
import xarray as xr
from scipy.special import ndtri_exp

from ptamap.errors import warn
from ptamap.likelihood.compression import compress
from ptamap.seeds import stream
from ptamap.sources.binaries.candidates import Search
from ptamap.sources.binaries.posterior import LIGHT
from ptamap.sources.binaries.refit import with_noise
from ptamap.sources.binaries.scan import Band
from ptamap.sources.binaries.search import search_in_turn


def vetted(
    found: xr.Dataset, timing: xr.Dataset, noise: xr.Dataset | None, frequencies: int, false_alarm: float, seed: int
) -> xr.Dataset:
    """`found`, where each detection keeps the larger of its own false-alarm probability and the binary search's.

    Its own stays as `false_alarm_without_background`. Above the harmonics that were fitted, it stands.

    Args:
        frequencies: how many `find_sources` searched.
    """
    out = found.assign(false_alarm_without_background=found.false_alarm_probability).copy(deep=True)
    if not found.detected.any():
        return out
    series, noise = with_noise(compress(timing), noise, seed)
    for frequency in np.unique(found.frequency_hz.values[found.detected.values]):
        if frequency > series.frequencies[-1]:
            warn(f"The source at {1e9 * frequency:.3g} nHz lies above the noise fit, so no background was allowed for.")
            continue
        rows = np.nonzero(found.detected.values & (found.frequency_hz.values == frequency))[0]
        reach = min(series.frequencies[0] / 4, frequency / 2)
        search = Search(Band(frequency + np.array([-reach, reach])), stream(seed, "vetting", frequency), LIGHT)
        again = search_in_turn(search, series, noise, rows.size, false_alarm / frequencies)
        for turn, row in enumerate(rows):
            # Those after the first that fails are weaker still.
            log_probability = min(0.0, again[min(turn, len(again) - 1)].candidate.log_false_alarm + np.log(frequencies))
            if (sigma := max(0.0, -ndtri_exp(log_probability))) < out.significance_sigma[row]:
                out.significance_sigma[row] = sigma
                out.false_alarm_probability[row] = np.exp(log_probability)
    out["detected"] = out.false_alarm_probability < false_alarm
    if lost := ", ".join(map(str, out.source.values[found.detected.values & ~out.detected.values])):
        warn(f"The fitted background and red noise can explain source {lost}, so it is not counted as detected.")
    return out
