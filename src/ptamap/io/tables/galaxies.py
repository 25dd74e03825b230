"""Tables of galaxies, as the large catalogues export them, to be matched with a source's sky map."""

import re
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from ptamap.errors import NOTE, InputError, listing, warn
from ptamap.io.tables import columns
from ptamap.io.tables.layouts import read_table
from ptamap.io.tables.rows import EQUINOX_KEYS, Entry, RowReader, icrs_positions
from ptamap.response.directions import angles, separation, unit_vectors

# The headings of names, best first: the plain ones, then those of NED, SIMBAD, HyperLEDA, GLADE, SDSS, DESI and others.
_NAMES = (
    *("name", "galaxy", "galaxy_name", "object_name", "objname", "object", "main_id", "identifier", "prefname"),
    *("target", "source", "source_name", "designation", "gwgc", "gwgc_name", "hyperleda", "hyperleda_name"),
    *("id", "pgc", "pgc_no", "2mass", "2masx", "2mass_name", "iauname", "sdss", "objid", "bestobjid", "specobjid"),
    *("targetid", "source_id", "ls_id", "sga_id", "glade", "glade_no", "recno"),
)
# "NA" is not among these, since it can be a name.
_NO_NAME = {"", "*", "-", "--", "---", "?", "null", "none", "nan", "n/a"}
# Other catalogues' headings of a position, and ours for them. HyperLEDA's right ascension is in hours.
_HEADINGS = {
    r"al(2000|1950)": "ra_hours",
    r"(?:ra|r_a)_?[bj]?(1950)(?P<unit>_\w+)?": "ra",
    r"(?:de|dec|decl)_?[bj]?(1950)(?P<unit>_\w+)?": "dec",
    r"(?:target_ra|ramean|rastack|ra_?icrs|alpha_j2000|ra_d)()(?P<unit>_deg)?": "ra_deg",
    r"(?:target_dec|decmean|decstack|de_?icrs|delta_j2000|dec_d)()(?P<unit>_deg)?": "dec_deg",
}
# Surveys and services whose bare `ra` is in degrees, known by their column of identifiers, or NED by its own columns.
_SURVEYS = (
    "(best|spec)?objid|targetid|(source|ls|sga|main)_id|glade(_no)?|prefname|redshift_(flag|points)|photometry_points"
)
_REDSHIFT = "redshift(_z)?(_?(cmb|helio|hel|h|spec|sp|best|obs))?|specz|z_spec"
_HEADER = "a name column (name, galaxy or id) and a position: ra_deg and dec_deg, or RAJ and DECJ"
# Rows of one name that lie within this angle, 10″ in radians, are one galaxy.
_SAME_PLACE = 4.85e-5


def _position_key(key: str) -> tuple[str, bool] | None:
    """Our heading for a column of a position, and whether it is for B1950."""
    for pattern, ours in _HEADINGS.items():
        if match := re.fullmatch(pattern, key):
            unit = match.groupdict().get("unit") if ours in ("ra", "dec") else None
            return ours + (unit or ""), match[1] == "1950"
    return (key, False) if re.match("ra|r_a|right|de", key) and columns.is_used(key) else None


def _position_keys(keys: list[str]) -> tuple[dict[str, str], bool]:
    """Our heading for each column of the position that is read, and whether that is B1950. J2000 is preferred."""
    found = {key: ours for key in keys if (ours := _position_key(key))}
    for is_b1950 in (False, True):
        chosen = {key: ours for key, (ours, old) in found.items() if old == is_b1950}
        if columns.is_header(["name", *chosen.values()]):
            return chosen, is_b1950
    return {}, False


def _is_header(keys: list[str]) -> bool:
    return any(key in _NAMES for key in keys) and bool(_position_keys(keys)[0])


def _is_used(key: str) -> bool:
    return key in _NAMES or _position_key(key) is not None


def _once_each(entries: list[Entry], path: Path) -> xr.Dataset:
    """The galaxies, without the rows that repeat an earlier one's name and place."""
    ra, dec = icrs_positions(entries).T
    vectors, kept = unit_vectors(*angles(ra, dec)), list[int]()
    rows_of: dict[str, list[int]] = {}
    for row, entry in enumerate(entries):
        earlier = rows_of.setdefault(entry.name, [])
        if not any(separation(vectors[row], vectors[other]) < _SAME_PLACE for other in earlier):
            earlier.append(row)
            kept.append(row)
    if repeated := [entries[row].name for row in sorted(set(range(len(entries))) - set(kept))]:
        warn(f"{NOTE}{path} lists these galaxies more than once, and each counts once: {listing(repeated, most=10)}.")
    if shared := [name for name, rows in rows_of.items() if len(rows) > 1]:
        warn(f"{path} has these names at several positions, and all are kept: {listing(shared, most=10)}.")
    position = {"ra_deg": ("galaxy", ra, {"units": "deg"}), "dec_deg": ("galaxy", dec, {"units": "deg"})}
    return xr.Dataset(position, {"galaxy": [entry.name for entry in entries]}).isel(galaxy=kept)


def _plain_keys(keys: list[str]) -> dict[str, str]:
    """Headings that say what a survey leaves unsaid: the unit of its distances, and that z is a band."""
    plain = {key: f"{key}_mpc" for key in ("d_l", "dl", "dist") if any(other.startswith("glade") for other in keys)}
    if len({"u", "g", "r", "i", "y"} & set(keys)) > 1 or any(re.fullmatch(_REDSHIFT, key) for key in keys):
        plain["z"] = "z_mag"
    return plain


def galaxy_rows(path: Path, is_wanted: Callable[[str], bool] = lambda key: False) -> list[tuple[Entry, dict[str, str]]]:
    """Each galaxy's name and position, with its row. `is_wanted` tells any further columns that will be read."""
    records = read_table(path, _is_header, lambda key: _is_used(key) or is_wanted(key), _HEADER)
    keys = list(dict.fromkeys(key for _, row in records for key in row))
    plain = _plain_keys(keys)
    headings, is_b1950 = _position_keys(keys)
    name_keys, equinox_keys = [key for key in _NAMES if key in keys], [key for key in EQUINOX_KEYS if key in keys]
    if any(re.fullmatch(_SURVEYS, key) for key in keys):
        bare = (key for key in headings if re.fullmatch("ra(_?j2000)?", key))
        headings |= {key: "ra_deg" for key in bare if re.fullmatch(r"[\d.]+", records[0][1].get(key, ""))}
    rows = [
        {ours: row.get(key, "") for key, ours in headings.items()}
        | ({"equinox": "B1950"} if is_b1950 else {key: row.get(key, "") for key in equinox_keys})
        for _, row in records
    ]
    reader, entries = RowReader(rows, str(path)), []
    for (place, row), position in zip(records, rows, strict=True):
        names = (" ".join(row.get(key, "").split()) for key in name_keys)
        if not (name := next((name for name in names if name.lower() not in _NO_NAME), None)):
            raise InputError(f"{place}: the galaxy has no name. Give it one.")
        entries.append((reader.entry(place, position, name), {plain.get(key, key): x for key, x in row.items()}))
    return entries


def read_galaxies(path: Path | str) -> xr.Dataset:
    """A dataset on `galaxy` with `ra_deg` and `dec_deg` (ICRS), from any table that `read_catalogue` could read."""
    return _once_each([entry for entry, _ in galaxy_rows(Path(path))], Path(path))
