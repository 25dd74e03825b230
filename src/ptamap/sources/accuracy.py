"""How well a search locates the source that was injected."""

import numpy as np
import xarray as xr

from ptamap.response.directions import angles, separation, unit_vectors
from ptamap.sources import regions
from ptamap.sources.localisation import as_located

_REPORTED = ("radius90_arcmin", "earth_radius90_arcmin", "significance_sigma", "detected", "coherent")


def nearest(found: xr.Dataset, source: dict[str, float]) -> tuple[xr.Dataset, dict[str, float]]:
    """The candidate nearest to an injected source; and its offset, and whether its 90% region holds the source."""
    truth = unit_vectors(*angles(source["ra_deg"], source["dec_deg"]))
    offsets = separation(unit_vectors(*angles(found.ra_deg.values, found.dec_deg.values)), truth)
    best = as_located(found.isel(source=int(offsets.argmin()), drop=True))
    offset, pixels = (
        separation(unit_vectors(*angles(best.ra_deg.values, best.dec_deg.values)), truth),
        best.region90.values,
    )
    inside = regions.locate(pixels[pixels > 0], truth[None])[0] >= 0
    return best, {"offset_arcmin": 60 * np.degrees(offset), "in_region": float(inside)}


def localisation(found: xr.Dataset, sources: list[dict[str, float]]) -> xr.Dataset:
    """How well `find_sources` places the first injected source."""
    best, scores = nearest(found, sources[0])
    return xr.Dataset(scores | {name: float(best[name]) for name in _REPORTED})
