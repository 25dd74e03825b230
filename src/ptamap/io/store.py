"""The netCDF files that pass between stages."""

from pathlib import Path

import xarray as xr

from ptamap import __version__
from ptamap.errors import InputError
from ptamap.files import replacing

# Raise this, and migrate in `read`, when a change alters what an existing variable means.
# Format 1 holds noise dictionaries as the files gave them, and 2 in enterprise's conventions.
# In format 3, the root of compressed data may hold further processes. That of an earlier file is the case of none.
FORMAT_VERSION = 3


def write(dataset: xr.Dataset, path: Path | str) -> None:
    """Write a dataset atomically, stamped with the format and code versions."""
    # netCDF4 garbles complex numbers of single precision in a file that also has doubles.
    widened = {name: x.astype(complex) for name, x in dataset.variables.items() if x.dtype == "complex64"}
    stamped = (
        dataset.assign(widened).drop_encoding().assign_attrs(format_version=FORMAT_VERSION, ptamap_version=__version__)
    )
    with replacing(path) as draft:
        stamped.to_netcdf(draft, engine="netcdf4", auto_complex=True)


def opened(path: Path) -> xr.Dataset:
    """A user's netCDF file, whose bulk is not yet loaded. Use it in a `with` block."""
    try:
        return xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, RuntimeError):
        raise InputError(f"{path} is cut short or is not a netCDF file. Copy or download it again.") from None


def read(path: Path | str) -> xr.Dataset:
    """Load a file of `write` into memory, with complex numbers as such, in the present format."""
    dataset = load(path)
    if "residual_s" in dataset and dataset.format_version == 1:
        # Imported here, since every job reads files and hardly any needs this.
        from ptamap.io.upgrade import upgraded

        return upgraded(dataset)
    return dataset


def load(path: Path | str) -> xr.Dataset:
    """`read`, without the migration of an earlier format."""
    try:
        dataset = xr.load_dataset(path, engine="netcdf4", auto_complex=True, decode_timedelta=False)
    except (OSError, ValueError):
        raise InputError(f"{path} is missing, damaged or not netCDF. Delete it and run again to remake it.") from None
    version = dataset.attrs.get("format_version")
    if version is None or version > FORMAT_VERSION:
        raise InputError(
            f"{path} was not written by this or an earlier ptamap (format {version}). Upgrade ptamap, or delete it."
        )
    return dataset
