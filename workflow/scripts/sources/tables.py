"""The tables and sky maps of the candidates of either search."""

import numpy as np
import pandas as pd
import xarray as xr

from ptamap.io.csv_files import rows_of, write_csv
from ptamap.io.tables.galaxies import read_galaxies
from ptamap.sources.localisation import rank_galaxies, write_sky_map
from workflow.scripts.common.tables import Outputs


def source_table(found: xr.Dataset, outputs: Outputs) -> None:
    """The candidates of a source search."""
    write_csv(rows_of(found, "source"), outputs["csv"])


def candidate_maps(found: xr.Dataset, outputs: Outputs) -> None:
    """A multi-order FITS map of each candidate."""
    for number in found.source.values:
        write_sky_map(found.sel(source=number), outputs["folder"] / f"source_{number}.multiorder.fits")


def host_table(found: xr.Dataset, host_galaxies: str, outputs: Outputs) -> None:
    """The galaxies in each candidate's 90% region, likeliest first."""
    galaxies = read_galaxies(host_galaxies)
    parts = []
    for number in found.source.values:
        source = found.sel(source=number, drop=True)
        ranked = rank_galaxies(source, galaxies).to_dataframe().reset_index()
        lead = {"source": number, "detected": bool(source.detected), "rank": np.arange(1, len(ranked) + 1)}
        parts.append(pd.DataFrame(lead).join(ranked))
    write_csv(pd.concat(parts), outputs["csv"])
