"""Two public functions for the sky map of a source. Nothing in ptamap imports this module."""

from ptamap.io.sky_maps import write_sky_map
from ptamap.sources.position_maps import rank_galaxies

__all__ = ["rank_galaxies", "write_sky_map"]
