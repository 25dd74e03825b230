"""Tables of galaxies that may hold a binary, with its frequency and their distance where those are known."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from ptamap.errors import InputError, listing, warn
from ptamap.io.tables.galaxies import galaxy_rows
from ptamap.io.tables.rows import MISSING, icrs_positions, number


class _Quantity(NamedTuple):
    """The headings of a column, the size of each unit that may end them, its range, and what to tell the user."""

    headings: str
    units: dict[str, float]
    bounds: tuple[float, float]
    cure: str


_QUANTITIES = {
    "frequency_hz": _Quantity(
        "(gw_)?(frequency|freq)(_gw)?|f_?gw",
        {"_hz": 1.0, "_nhz": 1e-9},
        (1e-11, 1e-5),
        "Give the frequency of the waves, which is twice the orbit's, under frequency_hz or frequency_nhz",
    ),
    "distance_mpc": _Quantity(
        "(luminosity_|lum_)?(distance|dist)|d_?l",
        {"_mpc": 1.0, "_gpc": 1e3},
        (0.01, 3e5),
        "Give the luminosity distance under distance_mpc or distance_gpc",
    ),
    "redshift": _Quantity("redshift|z", {"": 1.0}, (0.0, 20.0), "Give a redshift from 0 to 20, and not a velocity"),
}
# Headings that look as if they were meant for one of those.
_RELATED = re.compile(r"freq|period|dist|redshift|(^|_)(fgw|f_gw|f|dl|d_l|z)(_|$)")


def _unit(key: str, quantity: _Quantity) -> float | None:
    """The size of a column's unit, or None if it is not of this quantity."""
    found = (size for unit, size in quantity.units.items() if re.fullmatch(f"({quantity.headings})({unit})+", key))
    return next(found, None)


def _is_wanted(key: str) -> bool:
    return any(_unit(key, quantity) for quantity in _QUANTITIES.values())


def _value(place: str, row: dict[str, str], quantity: _Quantity) -> float:
    """A quantity in one row, or NaN."""
    for key, text in row.items():
        if (size := _unit(key, quantity)) and text.strip().lower() not in MISSING:
            try:
                value = number(text.strip())[0] * size
            except ValueError:
                raise InputError(f"{place}: {key} = {text!r} is not a number. Correct it, or leave it empty.") from None
            if not quantity.bounds[0] <= value <= quantity.bounds[1]:
                raise InputError(f"{place}: {key} = {text!r} is out of range. {quantity.cure}.")
            return value
    return math.nan


def _check_headings(path: Path, keys: list[str]) -> None:
    """Refuse a frequency or a distance without a unit, and warn of similar columns that are not read."""
    unread = [key for key in keys if not _is_wanted(key)]
    for quantity in _QUANTITIES.values():
        if bare := [key for key in unread if re.fullmatch(quantity.headings, key)]:
            raise InputError(f"{path}: the column {bare[0]} has no unit. {quantity.cure}.")
    if related := [key for key in unread if _RELATED.search(key)]:
        warn(f"{path}: these columns are not used: {listing(related)}. Those read are {listing(_QUANTITIES)}.")


def read_targets(path: Path | str) -> xr.Dataset:
    """A dataset on `target` with `ra_deg`, `dec_deg`, `frequency_hz`, `distance_mpc` and `redshift`, a row each.

    What is unknown is NaN. A redshift alone gives the luminosity distance of the Planck 2018 cosmology.
    """
    if not isinstance(path, str | Path) or not Path(path).expanduser().is_file():
        raise InputError(f"targets must be the path of a table of galaxies; {str(path)[:80]!r} is no file.")
    path = Path(path).expanduser()
    rows = galaxy_rows(path, _is_wanted)
    _check_headings(path, list(dict.fromkeys(key for _, row in rows for key in row)))
    columns = dict(zip(("ra_deg", "dec_deg"), icrs_positions([entry for entry, _ in rows]).T, strict=True))
    for name, quantity in _QUANTITIES.items():
        columns[name] = np.array([_value(entry.place, row, quantity) for entry, row in rows])
    if (by_redshift := np.isnan(columns["distance_mpc"]) & (columns["redshift"] > 0)).any():
        from astropy.cosmology import Planck18

        columns["distance_mpc"][by_redshift] = Planck18.luminosity_distance(columns["redshift"][by_redshift]).value
    names = [entry.name for entry, _ in rows]
    return xr.Dataset({name: ("target", values) for name, values in columns.items()}, {"target": names})
