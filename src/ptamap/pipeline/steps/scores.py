"""What a sweep keeps of each point."""

import xarray as xr

from ptamap.maps.linear.fidelity import fidelity
from ptamap.sources.accuracy import localisation
from ptamap.sources.binaries.accuracy import recovery


def map_scores(reconstruction: xr.Dataset) -> xr.Dataset:
    """What `measure: maps` keeps of a point."""
    return fidelity(reconstruction)


def source_scores(found: xr.Dataset, sources: list[dict[str, float]]) -> xr.Dataset:
    """What `measure: sources` keeps of a point."""
    return localisation(found, sources)


def binary_scores(found: xr.Dataset, sources: list[dict[str, float]]) -> xr.Dataset:
    """What `measure: binaries` keeps of a point."""
    return recovery(found, sources)
