"""From the text of a table row or par file to a pulsar's name, position and distance."""

import math
import re
import unicodedata
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ptamap.errors import InputError, listing, warn
from ptamap.io.tables.columns import DISTANCES, FRAMES, NAMES, Column, Columns, unit_size
from ptamap.timing.pulsars import OBSERVING

MISSING = {"", "*", "-", "--", "---", "—", "?", "...", "…", "na", "n/a", "#n/a", "nan", "none", "null", "unknown"}
_NUMBER = re.compile(r"([+-]?(?:\d+\.?|(?=\.\d)\.)(\d*))(?:\((\d*)\))?(?:[ed]([+-]?\d{1,2}))?(?:\((\d*)\))?")
_FARTHEST_KPC = 100.0
# Columns that say which equinox a right ascension and declination refer to, and astropy's frame for each value.
EQUINOX_KEYS = ("equinox", "equinox_yr", "eqx", "frame", "radesys", "radecsys", "coordsys", "system", "epoch")
_EQUINOXES = {r"(eq )?(fk5 ?)?j?2000([.,]0*)?|icr[sf]|fk5": "icrs", r"(eq )?(fk4 ?)?b?1950([.,]0*)?|fk4": "fk4"}
_SUMMARY = re.compile(r"((grand|sub)\W?)?(total|sum|mean|median|average|avg)s?\b[\W\d]*|[Σ∑]", re.IGNORECASE)
_PLACEHOLDER = (1.0, 0.2)


@dataclass(frozen=True)
class Entry:
    """One pulsar as a file gives it. `place` names the file and any line. `observing` follows `OBSERVING`."""

    place: str
    name: str
    frame: str
    longitude_deg: float
    latitude_deg: float
    distance_kpc: float = math.nan
    distance_err_kpc: float = math.nan
    observing: tuple[float, ...] = (math.nan,) * len(OBSERVING)

    def checked(self) -> "Entry":
        """This entry, if its position and distance are in range."""
        if not (0 <= self.longitude_deg <= 360 and -90 <= self.latitude_deg <= 90):
            raise InputError(
                f"{self.place}: the position ({self.longitude_deg:g}°, {self.latitude_deg:g}°) of {self.name} is "
                "out of range. Longitudes run from 0 to 360° (24 h) and latitudes from -90 to 90°."
            )
        if self.distance_kpc <= 0 or self.distance_err_kpc < 0:
            raise InputError(f"{self.place}: the distance of {self.name} is out of range. Write NaN if it is unknown.")
        return self


class _Distance(NamedTuple):
    kpc: float
    error_kpc: float
    quantity: str


def names(row: dict[str, str]) -> list[str]:
    """The names that a row gives its pulsar, the preferred one first."""
    return [row[key] for key in NAMES if row.get(key, "").lower() not in MISSING]


def number(text: str) -> tuple[float, float]:
    """A value and the error written with it, else NaN. Raises ValueError for anything but a finite number.

    >>> number("1,25(3)"), number("2D-3")[0], number("4 ± 0.5"), number("1.5E-2(12)")
    ((1.25, 0.03), 0.002, (4.0, 0.5), (0.015, 0.012))
    """
    text = unicodedata.normalize("NFKC", text).lower().replace(",", ".").lstrip("'")
    value, _, error = text.replace("+/-", "±").replace("+-", "±").partition("±")
    if not (match := _NUMBER.fullmatch(value.strip())):
        raise ValueError(text)
    power, digits = int(match[4] or 0), match[3] or match[5]
    # Psrcat writes 4.0(0) where it knows no error.
    spread = float(f"{digits}e{power - len(match[2])}") if digits and int(digits) else math.nan
    return float(f"{match[1]}e{power}"), number(error)[0] if error else spread


def _in_range(place: str, distance: float, error: float) -> tuple[float, float]:
    if not 0 < distance <= _FARTHEST_KPC or error < 0:
        raise InputError(
            f"{place}: a distance of {distance:g} ± {error:g} kpc is out of range. Give it in kpc, above 0 and up "
            f"to {_FARTHEST_KPC:g} (or head the column distance_pc), or leave it empty if it is unknown."
        )
    return distance, error


def known_distance(place: str, distance: float, error: float) -> tuple[float, float]:
    """A checked distance and error in kpc. Enterprise's placeholder, 1.0 ± 0.2, means unknown."""
    if math.isnan(distance) or (distance, error) == _PLACEHOLDER:
        return math.nan, math.nan
    return _in_range(place, distance, error)


def _cell(row: dict[str, str], column: Column) -> str:
    text = row.get(column.key, "").strip()
    return "" if text.lower() in MISSING else text


class RowReader:
    """Interprets the rows of one table, or the lines of one par file, by their column keys."""

    def __init__(self, rows: list[dict[str, str]], source: str = "The table") -> None:
        self._source = source
        self._columns = Columns(source, dict.fromkeys(key for row in rows for key in row))
        longitudes = [column for pair in FRAMES for column in self._columns.values[pair[0]]]
        self._decimal_mark = "," if any("," in _cell(row, column) for column in longitudes for row in rows) else "."
        # An RA beyond 24 shows that a column of bare numbers is in degrees, not hours or radians.
        self._in_degrees = {
            column.key
            for column in self._columns.values["ra"]
            if sum(_plain(_cell(row, column)) > 24 for row in rows) * 10 >= len(rows)
        }
        self._remarks: dict[str, list[str]] = {}

    def _angle(self, place: str, column: Column, text: str) -> float:
        shown, is_ra = f"{place}: {column.key} = {text!r}", column.quantity == "ra"
        if not math.isnan(value := _plain(text)):
            if is_ra and (column.unit == "hms" or not (column.unit or column.key in self._in_degrees)):
                raise InputError(f"{shown} could be degrees or hours. Head the column ra_deg, ra_hours or ra_rad.")
            if column.quantity == "dec" and not column.unit and self._columns.values["ra"][0].unit.startswith("rad"):
                raise InputError(f"{shown} could be degrees or radians. Head the column dec_deg or dec_rad.")
            return value * (unit_size(column.quantity, column.unit) or 1.0)
        if is_ra and column.unit.startswith(("deg", "rad")) and not re.search("[hd°]", text.lower()):
            raise InputError(f"{shown} is not a number. If it is in hours, minutes and seconds, head the column RAJ.")
        try:
            return _sexagesimal(text, hours=is_ra and column.unit != "dms")
        except (ValueError, Warning):
            raise InputError(f"{shown} is not an angle in range. Write 12:34:56.7 or decimal degrees.") from None

    def _refuse_thousands(self, shown: str, text: str) -> None:
        if (grouped := re.match(r"[1-9]\d{0,2}([.,])\d{3}(?![\de])", text)) and grouped[1] != self._decimal_mark:
            raise InputError(f"{shown} could be a decimal or thousands. Write it without a thousands separator.")

    def observing(self, place: str, row: dict[str, str]) -> tuple[float, ...]:
        """A row's values of `OBSERVING`, with NaN for those that it leaves to the config."""
        values = dict.fromkeys(OBSERVING, math.nan)
        for key, (low, high) in OBSERVING.items():
            # A table that declares days as a column's unit has them at the end of its key.
            if (text := row.get(key, row.get(f"{key}_d", "")).strip()).lower() not in MISSING:
                self._refuse_thousands(shown := f"{place}: {key} = {text!r}", text)
                values[key] = _plain(text)
                if not low <= values[key] <= high:
                    raise InputError(
                        f"{shown} must be a number from {low:g} to {high:g}. Correct it, or leave it empty."
                    )
        if math.isnan(values["red_log10_amplitude"]) != math.isnan(values["red_gamma"]):
            raise InputError(f"{place}: red noise needs red_log10_amplitude and red_gamma. Give both or neither.")
        return tuple(values.values())

    def _number(self, place: str, column: Column, text: str, unit: str) -> tuple[float, float]:
        """The value in kpc or mas and the error written with it. The text may end with its own unit."""
        shown = f"{place}: {column.key} = {text!r}"
        own = re.fullmatch(r"(.*[\d)]) *([^\W\d]+)", unicodedata.normalize("NFKC", text).lower())
        if own and unit_size(column.quantity, own[2]):
            text, unit = own.groups()
        if not unit and column.stem in ("distance", "d") and not column.is_error:
            raise InputError(f"{shown} has no unit. Head the column distance_kpc or distance_pc.")
        size = unit_size(column.quantity, unit) or 1.0
        if size < 1:
            self._refuse_thousands(shown, text)
        try:
            value, error = number(text)
        except ValueError:
            raise InputError(f"{shown} is not a number. Correct it, or write * if it is unknown.") from None
        return value / (1 / size), error / (1 / size)

    def _measured(self, place: str, row: dict[str, str], column: Column) -> tuple[float, float]:
        """A column's value, with no other error than its own."""
        value, error = self._number(place, column, _cell(row, column), column.unit)
        beside = self._columns.errors.get(column.key)
        if math.isnan(error) and beside and (text := _cell(row, beside)):
            error = self._number(place, beside, text, beside.unit or column.unit)[0]
        if error < 0:
            raise InputError(f"{place}: the error of {column.key} is negative, and so out of range. Correct it.")
        return value, error

    def _distances(self, place: str, name: str, row: dict[str, str]) -> list[_Distance]:
        """Every distance that the row gives, best first."""
        found = []
        for column in (column for kind in DISTANCES for column in self._columns.values[kind] if _cell(row, column)):
            value, error = self._measured(place, row, column)
            if column.quantity == "px":
                # A parallax of under three sigma, like a negative one, bounds the distance but does not give it.
                if value >= 1 / _FARTHEST_KPC and not value < 3 * error:
                    found.append(_Distance(1 / value, error / value**2, "px"))
            elif column.quantity == "distance" and (value, error) == _PLACEHOLDER:
                self._remark("1.0 ± 0.2 kpc is enterprise's placeholder, and is not taken as a distance", name)
            else:
                found.append(_Distance(value, error, column.quantity))
        return found

    def _distance(self, place: str, name: str, row: dict[str, str]) -> tuple[float, float]:
        """The best distance. One without an error yields to the column that it was rounded from, as DIST is."""
        if not (found := self._distances(place, name, row)):
            return math.nan, math.nan
        best = found[0]
        if math.isnan(best.error_kpc):
            same = [other for other in found if _rounded_from(best.kpc, other.kpc)]
            best = next((other for other in same if not math.isnan(other.error_kpc)), best)
            clash = any(other.quantity == "px" and abs(other.kpc - best.kpc) > 3 * other.error_kpc for other in found)
            if clash and all(other.quantity != "dist_a" for other in same) and math.isnan(best.error_kpc):
                self._remark("the distance is used, though it has no error and the parallax contradicts it", name)
        if best.quantity == "px" and math.isnan(best.error_kpc):
            self._remark("a parallax is inverted, though without an error its significance is unknown", name)
        return _in_range(place, best.kpc, best.error_kpc)

    def _remark(self, remark: str, name: str) -> None:
        self._remarks.setdefault(remark, []).append(name)

    def report(self) -> None:
        """Warn, once for all rows read, of the distances that were in doubt."""
        for remark, pulsars in self._remarks.items():
            warn(f"{self._source}: {remark}, for {listing(pulsars, most=10)}.")

    def distance_entry(self, place: str, row: dict[str, str]) -> Entry:
        """The pulsar in one row of a table that has no positions."""
        name = _checked_name(place, row)
        return Entry(place, name, "icrs", math.nan, math.nan, *self._distance(place, name, row))

    def entry(self, place: str, row: dict[str, str], name: str | None = None) -> Entry:
        """The pulsar in one row, or the object of this name."""
        name = _checked_name(place, row, name)
        for pair, frame in FRAMES.items():
            first, second = (next((c for c in self._columns.values[part] if _cell(row, c)), None) for part in pair)
            if first and second:
                longitude, latitude = (self._angle(place, column, _cell(row, column)) for column in (first, second))
                frame = _equatorial_frame(place, row) if frame == "icrs" else frame
                return Entry(place, name, frame, longitude, latitude, *self._distance(place, name, row)).checked()
        raise InputError(f"{place}: {name} has no position. Give RAJ and DECJ, or ELONG and ELAT.")


def _checked_name(place: str, row: dict[str, str], given: str | None = None) -> str:
    if not (name := given or " ".join(next(iter(names(row)), "").split())):
        raise InputError(f"{place}: the pulsar has no name. Give it one (PSRJ in a par file).")
    if _SUMMARY.fullmatch(name):
        raise InputError(f"{place}: {name!r} looks like a summary row, not like one object. Remove it.")
    return name


def _equatorial_frame(place: str, row: dict[str, str]) -> str:
    """The frame of a row's right ascension and declination: "icrs", or "fk4" if a column says B1950."""
    for key in EQUINOX_KEYS:
        if (text := row.get(key, "").strip().lower()) in MISSING:
            continue
        if frame := next((frame for pattern, frame in _EQUINOXES.items() if re.fullmatch(pattern, text)), None):
            return frame
        # The other headings have other uses too, such as the date of a position.
        if key.startswith("eq"):
            raise InputError(f"{place}: the {key} is {row[key]!r}. Precess the positions to J2000 or B1950.")
    return "icrs"


def icrs_positions(entries: list[Entry]) -> np.ndarray:
    """The right ascension and declination of entries in any frame, in degrees, shape (entries, 2)."""
    position = np.array([(entry.longitude_deg, entry.latitude_deg) for entry in entries])
    frames = np.array([entry.frame for entry in entries])
    for frame in set(frames) - {"icrs"}:
        from astropy.coordinates import SkyCoord

        icrs = SkyCoord(position[frames == frame], unit="deg", frame=str(frame)).icrs
        position[frames == frame] = np.column_stack([icrs.ra.degree, icrs.dec.degree])
    position[:, 0] %= 360
    return position


def _rounded_from(shown: float, exact: float) -> bool:
    """Whether one distance in kpc repeats another, to the two or three decimals that psrcat prints."""
    return abs(shown - exact) <= 1e-3 * exact + (5e-3 if round(shown, 2) == shown else 5e-4)


def _plain(text: str) -> float:
    """The value of a bare number, else NaN."""
    try:
        return number(text)[0]
    except ValueError:
        return math.nan


def _sexagesimal(text: str, hours: bool) -> float:
    from astropy.coordinates import Angle

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # Rounding makes par files end in 60.000 seconds now and then.
        warnings.filterwarnings("ignore", message=".*'second' was found.*")
        text = re.sub(r"\(\d*\)$|±.*", "", text.replace(",", ".").lstrip("'").lower())
        return float(Angle(text, unit="hourangle" if hours else "deg").degree)
