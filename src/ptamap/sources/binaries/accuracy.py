"""How well the search for binaries measures the one that was injected."""

import numpy as np
import xarray as xr

from ptamap.sources.accuracy import nearest

_REPORTED: tuple[str, ...] = (
    "detected",
    "log_bayes_factor",
    "log_bayes_factor_error",
    "snr",
    "radius90_arcmin",
    "area90_deg2",
)
_REPORTED += ("linked", "linked_log_bayes_factor", "tied_pulsars")


def recovery(found: xr.Dataset, sources: list[dict[str, float]]) -> xr.Dataset:
    """The errors of the candidate nearest to the first injected source, and which 90% intervals hold the truth.

    Errors are fractions of the truth, and NaN for what the source does not state. A `linked` candidate is judged
    by its tied phases.
    """
    best, scores = nearest(found, sources[0])
    scores |= {name: float(best[name]) for name in _REPORTED}
    for name, unit in (("frequency", "_hz"), ("chirp_mass", "_msun"), ("strain", "")):
        truth = sources[0].get(name + unit) or np.nan
        inside = float(best[f"{name}_low{unit}"]) <= truth <= float(best[f"{name}_high{unit}"])
        scores[f"{name}_error"] = float(best[name + unit]) / truth - 1
        scores[f"in_{name}_interval"] = np.nan if np.isnan(truth) else float(inside)
    return xr.Dataset(scores)
