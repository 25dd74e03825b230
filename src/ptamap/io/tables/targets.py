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

_LIGHT_KM_S = 299792.458
_BRIGHTEST_MAGNITUDE = 8.0
_FRAME = "(_?(cmb|helio|hel|h|spec|sp|best|obs))?"


class _Quantity(NamedTuple):
    """The kinds of column that give a quantity, its range, and what to tell the user.

    Attributes:
        headings: for each pattern, best first, the size of each unit that may end it.
    """

    headings: dict[str, dict[str, float]]
    bounds: tuple[float, float]
    cure: str


_QUANTITIES = {
    "frequency_hz": _Quantity(
        {"(gw_?)?(frequency|freq|f)(_?gw)?": {"hz": 1.0, "nhz": 1e-9}},
        (1e-11, 1e-5),
        "Give the frequency of the waves, which is twice the orbit's, under frequency_hz or frequency_nhz",
    ),
    "distance_mpc": _Quantity(
        {"(luminosity|lum)?_?(distance|dist|d)(_?(l|lum))?": {"mpc": 1.0, "gpc": 1e3, "kpc": 1e-3}},
        (0.01, 3e5),
        "Give the luminosity distance under distance_mpc or distance_gpc",
    ),
    # The nearest galaxies approach us.
    "redshift": _Quantity(
        {"(redshift|z)_?cmb": {"": 1.0}, f"redshift(_z)?{_FRAME}": {"": 1.0}, f"z{_FRAME}|specz": {"": 1.0}}
        | {f"cz{_FRAME}": dict.fromkeys(("", "km_s", "kms"), 1 / _LIGHT_KM_S)}
        | {f"(velocity|vel|v|rv){_FRAME}": dict.fromkeys(("km_s", "kms"), 1 / _LIGHT_KM_S)},
        (-0.005, 20.0),
        "Give a redshift up to 20, and not a velocity, which is headed cz",
    ),
}
# Headings that look as if they were meant for one of those.
_RELATED = re.compile(r"freq|period|dist|redshift|mpc|velo|modul|^(f|d_?l|z|v)(gw|_|$)|z_?phot|photo_?z")


def _columns(quantity: _Quantity, keys: list[str]) -> dict[str, float]:
    """The keys that give a quantity, best first, with the size of their units."""
    return {
        key: size
        for heading, units in quantity.headings.items()
        for key in keys
        for unit, size in units.items()
        if re.fullmatch(f"({heading})(_?{unit})+", key)
    }


def _is_wanted(key: str) -> bool:
    return any(_columns(quantity, [key]) for quantity in _QUANTITIES.values())


def _value(place: str, row: dict[str, str], sizes: dict[str, float], quantity: _Quantity) -> float:
    """A quantity in one row, or NaN."""
    for key, size in sizes.items():
        if (text := row.get(key, "").strip()).lower() not in MISSING:
            try:
                value = number(text)[0] * size
            except ValueError:
                raise InputError(f"{place}: {key} = {text!r} is not a number. Correct it, or leave it empty.") from None
            if not quantity.bounds[0] <= value <= quantity.bounds[1]:
                raise InputError(f"{place}: {key} = {text!r} is out of range. {quantity.cure}.")
            if key == "z" and value > _BRIGHTEST_MAGNITUDE:
                raise InputError(f"{place}: z = {text} may be a magnitude. Head the column z_mag, or else redshift.")
            return value
    return math.nan


def _chosen_columns(path: Path, keys: list[str]) -> dict[str, dict[str, float]]:
    """Each quantity's `_columns`. One without its unit is refused, and what else may give a quantity is warned of."""
    chosen = {name: _columns(quantity, keys) for name, quantity in _QUANTITIES.items()}
    unread = [key for key in keys if not any(key in sizes for sizes in chosen.values())]
    for name in ("frequency_hz", "distance_mpc"):
        (heading,), cure = _QUANTITIES[name].headings, _QUANTITIES[name].cure
        if not chosen[name] and (bare := [key for key in unread if re.fullmatch(heading, key)]):
            raise InputError(f"{path}: the column {bare[0]} has no unit. {cure}.")
    harmless = "err|flag|points|mag|^[ef]_" + ("|velo" if chosen["redshift"] else "")
    if related := [key for key in unread if _RELATED.search(key) and not re.search(harmless, key)]:
        warn(f"{path}: these columns are not used: {listing(related)}. Those read are {listing(_QUANTITIES)}.")
    return chosen


def read_targets(path: Path | str) -> xr.Dataset:
    """A dataset on `target` with `ra_deg`, `dec_deg`, `frequency_hz`, `distance_mpc` and `redshift`, a row each.

    What is unknown is NaN. A redshift alone gives the luminosity distance of the Planck 2018 cosmology.
    """
    if not isinstance(path, str | Path) or not Path(path).expanduser().is_file():
        raise InputError(f"targets must be the path of a table of galaxies; {str(path)[:80]!r} is no file.")
    path = Path(path).expanduser()
    rows = galaxy_rows(path, _is_wanted)
    chosen = _chosen_columns(path, list(dict.fromkeys(key for _, row in rows for key in row)))
    columns = dict(zip(("ra_deg", "dec_deg"), icrs_positions([entry for entry, _ in rows]).T, strict=True))
    for name, quantity in _QUANTITIES.items():
        columns[name] = np.array([_value(entry.place, row, chosen[name], quantity) for entry, row in rows])
    if (by_redshift := np.isnan(columns["distance_mpc"]) & (columns["redshift"] > 0)).any():
        from astropy.cosmology import Planck18

        columns["distance_mpc"][by_redshift] = Planck18.luminosity_distance(columns["redshift"][by_redshift]).value
    names = [entry.name for entry, _ in rows]
    return xr.Dataset({name: ("target", values) for name, values in columns.items()}, {"target": names})
