"""What the headings of a list of pulsars mean: each column's quantity, its unit, and the column of its error."""

import functools
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from scipy.constants import light_year, parsec

from ptamap.errors import InputError, listing, warn
from ptamap.timing.pulsars import OBSERVING

NAMES = ("psrj", "jname", "name", "pulsar", "psr", "pulsar_name", "psr_name", "psrb", "bname", "id")
FRAMES = {("ra", "dec"): "icrs", ("elong", "elat"): "barycentricmeanecliptic", ("gl", "gb"): "galactic"}
HEADER = "a name column (name or PSRJ) and a position: ra_deg and dec_deg, RAJ and DECJ, or ELONG and ELAT"
DISTANCE_HEADER = "a name column (name or PSRJ), and a distance (distance_kpc, DIST or PX) or a position"
# The sources of a distance, best first. The names and their order are psrcat's.
DISTANCES = ("distance", "dist_a", "px", "dist1", "dist_dm", "dist_dm1")

_DEGREES = dict.fromkeys(("deg", "degs", "degree", "degrees", "dms"), 1.0)
_DEGREES |= dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi)
_HOURS = dict.fromkeys(("h", "hr", "hour", "hours", "hourangle", "hms"), 15.0)
_METRES = {"cm": 1e-2, "m": 1.0, "km": 1e3, "ly": light_year, "lyr": light_year}
_KPC = {"kpc": 1.0, "pc": 1e-3, "mpc": 1e3, "parsec": 1e-3, "parsecs": 1e-3, "kiloparsec": 1.0}
_KPC |= {unit: m / parsec / 1e3 for unit, m in _METRES.items()}
_MAS = {"mas": 1.0, "milliarcsec": 1.0, "marcsec": 1.0, "arcsec": 1e3, "uas": 1e-3, "μas": 1e-3, "uarcsec": 1e-3}
_MAS |= {"deg": 3.6e6, "rad": 3.6e6 * 180 / math.pi}
# For each quantity: a pattern for its names, and the degrees, kiloparsecs or milliarcseconds in each of its units.
_QUANTITIES = {
    "ra": ("(?:rajd|radeg|raj|ra|r_a|right_ascension)(?:j?2000)?", _DEGREES | _HOURS),
    "dec": ("(?:decjd|decdeg|dedeg|decj|dec|decl|de|declination)(?:j?2000)?", _DEGREES),
    "elong": ("elong|elon|lambda|ecliptic_longitude", _DEGREES),
    "elat": ("elat|beta|ecliptic_latitude", _DEGREES),
    "gl": ("gl|glon", _DEGREES),
    "gb": ("gb|glat", _DEGREES),
    "distance": ("dist|distance|pdist|d", _KPC),
    "px": ("px|plx|parallax", _MAS),
} | {name: (name, _KPC) for name in DISTANCES if name not in ("distance", "px")}
_ERROR = "(?:err|error|unc|uncertainty|sigma)"
_PARTS = re.compile(r"(ra|raj|dec|decj|de)_?(m|min|minutes?|arcmin)(_\w+)?")


class Column(NamedTuple):
    """A column that is read. `stem` is its key without the unit and the word for an error."""

    key: str
    quantity: str
    stem: str
    units: tuple[str, ...]
    is_error: bool

    @property
    def unit(self) -> str:
        """The unit declared last, or "" if none is."""
        return self.units[-1] if self.units else ""


def unit_size(quantity: str, unit: str) -> float | None:
    """The degrees, kiloparsecs or milliarcseconds in a unit of this quantity, or None if it is not one."""
    return _QUANTITIES[quantity][1].get(unit)


@functools.lru_cache(maxsize=4096)
def _column(key: str) -> Column | None:
    bare = re.sub("_(j?2000|icrs)(?![^_])", "", key)
    for quantity, (names, sizes) in _QUANTITIES.items():
        units = f"((?:_(?:{'|'.join(sizes)}))*)"
        if match := re.fullmatch(f"((?:e|{_ERROR})_)?({names}){units}(_?{_ERROR})?{units}", bare):
            before, stem, first, after, second = match.groups()
            implied = "_deg" if re.match("rajd|radeg|decjd|dec?deg", stem) else ""
            declared = tuple(f"{implied}{first}{second}".split("_")[1:])
            is_error = bool(before or after)
            return Column(key, quantity, stem, declared, is_error) if quantity in DISTANCES or not is_error else None
    return None


def is_header(keys: list[str]) -> bool:
    """Whether these column keys give a name and a position."""
    if not any(name in keys for name in NAMES):
        return False
    found = {column.quantity for key in keys if (column := _column(key))}
    return any(set(pair) <= found for pair in FRAMES)


def has_distances(keys: list[str]) -> bool:
    """Whether these column keys give a name and a distance."""
    found = {column.quantity for key in keys if (column := _column(key)) and not column.is_error}
    return any(name in keys for name in NAMES) and not found.isdisjoint(DISTANCES)


def is_used(key: str) -> bool:
    """Whether a column of this key is read."""
    return key in NAMES or key.removesuffix("_d") in OBSERVING or _column(key) is not None


def _owner(error: Column, values: list[Column]) -> Column | None:
    """The one column that an error can belong to: of its name and unit, of its name, or of its quantity."""
    named = [column for column in values if column.stem == error.stem]
    alike = [column for column in named if column.unit == error.unit]
    return next((columns[0] for columns in (alike, named, values) if len(columns) == 1), None)


class Columns:
    """The columns of one table: `values` by quantity, in the order of the file, and `errors` by their value's key."""

    def __init__(self, place: str, keys: Iterable[str]) -> None:
        known = {key: _column(key) for key in keys}
        found = [column for column in known.values() if column]
        self.values = {name: [c for c in found if c.quantity == name and not c.is_error] for name in _QUANTITIES}
        self.errors: dict[str, Column] = {}
        unused = [key for key, column in known.items() if not column and _looks_like_a_distance(key)]
        for column in found:
            if len({unit_size(column.quantity, unit) for unit in column.units}) > 1:
                units = " and ".join(column.units)
                raise InputError(f"{place}: the column {column.stem} is said to be in both {units}. Keep one unit.")
            if column.is_error:
                owner = _owner(column, self.values[column.quantity])
                if owner is None or self.errors.setdefault(owner.key, column) is not column:
                    unused.append(column.key)
        if part := next(filter(_PARTS.fullmatch, known), None):
            raise InputError(f"{place}: {part} holds part of an angle. Join the parts in one column, as 12:34:56.7.")
        if near := [key for key in known if re.match("white|red_|cadence|first_", key) and not is_used(key)]:
            warn(f"{place}: these columns are not used: {', '.join(near)}. A simulation reads {listing(OBSERVING)}.")
        if unused:
            warn(
                f"{place}: these columns are not used: {', '.join(unused)}. Distances are read from DIST, "
                "distance_kpc, distance_pc or PX, and an error from its column's name with _err."
            )


def _looks_like_a_distance(key: str) -> bool:
    beside = re.search("_(ref|from|source|method|amn|amx)(?![^_])", key)
    return bool(re.match("(e_)?(dist|distance|parallax|px|plx)_", key)) and not beside
