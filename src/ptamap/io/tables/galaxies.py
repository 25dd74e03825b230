"""Tables of galaxies, to be matched with a source's sky map."""

import re
from pathlib import Path

import xarray as xr

from ptamap.errors import InputError
from ptamap.io.tables import columns
from ptamap.io.tables.layouts import read_table
from ptamap.io.tables.rows import RowReader, names

_NAMES = ("name", "galaxy", "galaxy_name", "object_name", "objname", "object", "main_id", "id", "pgc")
_HEADER = "a name column (name, galaxy or id) and a position: ra_deg and dec_deg, or RAJ and DECJ"


def _is_position(key: str) -> bool:
    return re.match("ra|r_a|right|de", key) is not None


def _is_header(keys: list[str]) -> bool:
    return any(key in _NAMES for key in keys) and columns.is_header(["name", *filter(_is_position, keys)])


def _is_used(key: str) -> bool:
    return key in _NAMES or (_is_position(key) and columns.is_used(key))


def read_galaxies(path: Path | str) -> xr.Dataset:
    """A dataset on `galaxy` with `ra_deg` and `dec_deg` (ICRS), from any table that `read_catalogue` could read."""
    rows = {}
    for place, row in read_table(Path(path), _is_header, _is_used, _HEADER):
        known = [row[key] for key in _NAMES if names({"name": row.get(key, "")})]
        position = {key: cell for key, cell in row.items() if _is_position(key)}
        if not known:
            raise InputError(f"{place}: the galaxy has no name. Give it one.")
        rows[place] = position | {"name": known[0]}
    reader = RowReader(list(rows.values()), str(path))
    entries = [reader.entry(place, row) for place, row in rows.items()]
    return xr.Dataset(
        {
            "ra_deg": ("galaxy", [entry.longitude_deg % 360 for entry in entries], {"units": "deg"}),
            "dec_deg": ("galaxy", [entry.latitude_deg for entry in entries], {"units": "deg"}),
        },
        {"galaxy": [entry.name for entry in entries]},
    )
