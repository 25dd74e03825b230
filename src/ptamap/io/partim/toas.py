"""A pulsar's TOAs as its tim file means them, and the selections that par lines make among them."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ptamap.errors import InputError
from ptamap.io.partim.lines import Line, decimal
from ptamap.io.sites import site_code
from ptamap.timing.names import backend_names


@dataclass
class Toa:
    """One TOA. Its flags are (name, value) in their order, and may repeat."""

    name: str
    mhz: float
    mjd: Decimal
    error_us: float
    site: str
    flags: list[tuple[str, str]]


class Selection(NamedTuple):
    """The TOAs that a line names, and the index of its first word after that.

    A TOA is listed once for each of its flags that matches, and `places` says which of its flags that is.
    """

    rows: np.ndarray
    places: np.ndarray
    rest: int


class Toas:
    """The TOAs that are kept, in the order of the tim file. `struck_out` counts those that are commented out."""

    def __init__(self, toas: list[Toa], dialect: str, place: str, struck_out: int = 0) -> None:
        self.each, self.dialect, self.place, self.struck_out = toas, dialect, place, struck_out
        self.mjd = np.array([float(toa.mjd) for toa in toas])
        # Both packages write an infinite frequency as 0.
        self.mhz = np.array([toa.mhz or np.inf for toa in toas])
        self.error_us = np.array([toa.error_us for toa in toas])
        self.site = np.array([toa.site.lower() for toa in toas])

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def _flags(self) -> dict[str, list[tuple[int, int, str]]]:
        found: dict[str, list[tuple[int, int, str]]] = {}
        for row, toa in enumerate(self.each):
            for place, (flag, value) in enumerate(toa.flags):
                found.setdefault(flag, []).append((row, place, value))
        return found

    def flagged(self, flag: str) -> list[tuple[int, int, str]]:
        """(row, place among its flags, value) wherever a flag occurs. PINT ignores the case of its name."""
        return self._flags.get(flag.lower() if self.dialect == "pint" else flag, [])

    def values(self, flag: str) -> np.ndarray:
        """Each TOA's last value of a flag, or an empty string."""
        last = {row: value for row, _, value in self.flagged(flag)}
        return np.array([last.get(row, "") for row in range(len(self))])

    def numbers(self, flag: str) -> list[tuple[int, Decimal]]:
        """(row, value) wherever a flag occurs that must hold a number."""
        found = []
        for row, _, value in self.flagged(flag):
            if (number := decimal(value)) is None:
                raise InputError(f"{self.place}: at MJD {self.mjd[row]:.5f}, {flag} is {value}. Make it a number.")
            found.append((row, number))
        return found

    def total(self, flag: str) -> np.ndarray:
        """The sum of each TOA's values of a flag."""
        total = np.zeros(len(self))
        for row, value in self.numbers(flag):
            total[row] += float(value)
        return total

    def backends(self) -> np.ndarray:
        """Each TOA's backend."""
        return backend_names(lambda flag: self.values(f"-{flag}"))

    def select(self, line: Line, dialect: str) -> Selection:
        """The TOAs that a line's first words name, by the rules of the package `dialect`.

        Tempo2's ranges leave out their upper end, its NAME is any part of a name, and its TEL takes the TOAs
        of all other telescopes (preProcessSimple.C). PINT's ranges are closed, and its names are whole.
        """
        kind, tempo2 = line.word().upper(), dialect == "tempo2"
        if kind[0] == "-" and not (kind == "-NAME" and not tempo2):
            hits = [(row, place) for row, place, value in self.flagged(line.word()) if value == line.word(1)]
            rows, places = np.array(hits, int).reshape(-1, 2).T
            return Selection(rows, places, 2)
        if kind in ("MJD", "FREQ"):
            values, low, high = self.mjd if kind == "MJD" else self.mhz, line.number(1), line.number(2)
            low, high = (low, high) if tempo2 else sorted((low, high))
            chosen = (values >= low) & (values < high if tempo2 else values <= high)
        elif kind in ("NAME", "-NAME"):
            chosen = np.array([line.word(1) in toa.name if tempo2 else line.word(1) == toa.name for toa in self.each])
        elif kind == "TEL":
            chosen = (self.site == site_code(line.word(1)).lower()) != tempo2
        else:
            raise InputError(f"{line.place}: `{line}` must choose TOAs by a flag, MJD, FREQ, NAME or TEL. Repair it.")
        return Selection(np.flatnonzero(chosen), np.zeros(chosen.sum(), int), 3 if kind in ("MJD", "FREQ") else 2)

    def mask(self, rows: np.ndarray) -> np.ndarray:
        """Rows as one boolean for each TOA."""
        return np.bincount(rows, minlength=len(self)) > 0
