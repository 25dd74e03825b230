"""The tables of the search for binaries."""

import numpy as np
import xarray as xr

from ptamap.io.csv_files import rows_of, write_csv
from workflow.scripts.common.tables import Outputs

_QUOTED_NHZ = (4.3, 5.9, 9.3, 14.8)


def binary_tables(found: xr.Dataset, outputs: Outputs) -> None:
    """The candidates, what each says of each pulsar, and the limits by frequency."""
    for key, dims in (("csv", ("source",)), ("pulsars", ("source", "pulsar"))):
        write_csv(rows_of(found, *dims).rename(columns=lambda name: name.removeprefix("pulsar_")), outputs[key])
    sky = found.strain_limit_map
    limits = xr.Dataset(
        {"sky_mean": found.strain_limit, "sky_min": sky.min("limit_pixel"), "sky_max": sky.max("limit_pixel")}
    )
    limits["near_binary"] = found.limit_near_binary
    write_csv(limits.rename(limit_frequency="frequency_hz").to_dataframe().reset_index(), outputs["limits"])


def quoted_limits(found: xr.Dataset) -> xr.Dataset:
    """The sky mean of the limit at the frequencies that the table of published values names.

    It is NaN outside the band, and beside a detected binary.
    """
    limits = (
        found.strain_limit.where(~found.limit_near_binary).interp(limit_frequency=1e-9 * np.array(_QUOTED_NHZ)).values
    )
    return xr.Dataset({f"strain_limit_{nhz:g}nHz": limit for nhz, limit in zip(_QUOTED_NHZ, limits, strict=True)})
