"""Clock files, and the chain of them that leads from an observatory's clock to UTC.

ptamap follows that chain itself, so that the same files have the same effect in Tempo2 and in PINT.
"""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ptamap.errors import InputError, warn
from ptamap.files import read_text
from ptamap.io.folders import clocks_in
from ptamap.io.sites import site_code

UTC, GPS = "UTC", "UTC(GPS)"
# The rank of a timing package's own files, which come after all of the user's folders.
OWN_RANK = 1000.0
ClockFolders = str | Path | Sequence[str | Path] | None
# The clocks that observatories compare theirs with.
_REFERENCES = re.compile(r"UTC(\((GPS|NIST).*)?")
_CURE = "A clock file begins with a line such as `# UTC(PKS) UTC(GPS)`, and has rows of an MJD and seconds."


def clock_name(text: str) -> str:
    """One spelling for each clock. The IPTA's gps2utc.clk calls its end UTC(USNO), which PINT takes for UTC.

    >>> clock_name("UTC(Parkes)"), clock_name("UTC(USNO)")
    ('UTC(PKS)', 'UTC')
    """
    name = re.sub(r"^UTC\((.*)\)$", lambda match: f"UTC({site_code(match[1])})", text.upper()).upper()
    return UTC if name == "UTC(USNO)" else name


@dataclass(eq=False)
class ClockFile:
    """The seconds to add to the clock `start`, to have the clock `end`.

    Attributes:
        name: its path, or its name in a timing package.
        read_rows: gives the MJDs and the seconds, shape (rows, 2). It is called only if the file is needed.
        rank: of files that start from the same clock, those of the lowest rank are taken.
        badness: Tempo2's cost of a file. Of several chains, that of the least sum is taken.
    """

    name: str
    start: str
    end: str
    read_rows: Callable[[], np.ndarray]
    rank: float = OWN_RANK
    badness: float = 1.0

    @cached_property
    def _rows(self) -> np.ndarray:
        rows = self.read_rows()
        return rows[np.argsort(rows[:, 0], kind="stable")]

    def covers(self, mjd: np.ndarray) -> np.ndarray:
        """Which dates lie within its rows."""
        dates = self._rows[:, 0]
        return (mjd >= dates.min(initial=np.inf)) & (mjd <= dates.max(initial=-np.inf))

    def seconds(self, mjd: np.ndarray) -> np.ndarray:
        """The correction, interpolated between rows and constant beyond them."""
        return np.interp(mjd, *self._rows.T)


def _tempo2_rows(path: Path, sign: int) -> np.ndarray:
    number = r"([+-]?[\d.]*\d\.?(?:e[+-]?\d+)?)"
    rows = re.findall(rf"^[ \t]*{number}[ \t,;]+{number}", read_text(path).lower().replace("d", "e"), re.MULTILINE)
    return np.array(rows, float).reshape(-1, 2) * [1, sign]


def _tempo_rows(path: Path) -> np.ndarray:
    """TEMPO's fixed columns hold an MJD and two offsets in µs, whose difference is the correction."""
    rows = []
    for line in read_text(path).split("\n"):
        try:
            mjd, first, second = float(line[:9]), float(line[9:21].strip() or 0), float(line[21:33])
        except ValueError:
            continue
        # Arecibo's early rows carry the constant delay of a Loran signal.
        rows.append((mjd, 1e-6 * (second - (first - 818.8 if first > 800 else first))))
    return np.array([row for row in rows if row[0] > 0]).reshape(-1, 2)


def read_clock(path: Path, rank: float = OWN_RANK) -> ClockFile:
    """A file in Tempo2's format, or a time_SITE.dat in TEMPO's, which yields to a .clk beside it."""
    if site := re.fullmatch(r"time_(.*)\.dat", path.name.lower()):
        return ClockFile(str(path), clock_name(f"UTC({site[1]})"), GPS, partial(_tempo_rows, path), rank + 0.5)
    if not (header := re.match(r"\s*#+[ \t]*(\S+)[ \t]+(\S+)[ \t]*(\d[\d.]*)?", read_text(path))):
        raise InputError(f"{path} is empty, or lacks its first line. {_CURE}")
    start, end, sign = clock_name(header[1]), clock_name(header[2]), 1
    # Some files, such as Sardinia's, lead from the reference to the observatory.
    if start in (UTC, GPS) and end.startswith("UTC(") and not _REFERENCES.fullmatch(end):
        start, end, sign = end, start, -1
    return ClockFile(str(path), start, end, partial(_tempo2_rows, path, sign), rank, float(header[3] or 1))


def clock_files(clock_dir: ClockFolders = None) -> list[Path]:
    """The clock files in the folders of `clock_dir` and then in $PINT_CLOCK_OVERRIDE, earlier folders first."""
    given = [clock_dir] if isinstance(clock_dir, str | Path) else list(clock_dir or ())
    folders = [("clock_dir", folder) for folder in given if folder]
    if override := os.environ.get("PINT_CLOCK_OVERRIDE"):
        folders.append(("$PINT_CLOCK_OVERRIDE", override))
    found: dict[Path, Path] = {}
    for key, folder in folders:
        path = Path(folder).expanduser()
        files = clocks_in(path) if path.is_dir() else []
        if not files:
            fault = f"{key}: {folder} is no folder of clock files (.clk or time_*.dat). Check the path."
            if key == "clock_dir":
                raise InputError(fault)
            warn(fault)
        found |= {file.resolve(): file for file in files if file.resolve() not in found}
    return list(found.values())


def given_clocks(paths: Sequence[Path]) -> list[ClockFile]:
    """The user's files, ranked by the order of their folders."""
    folders = list(dict.fromkeys(path.parent for path in paths))
    return [read_clock(path, folders.index(path.parent)) for path in paths]


def check_clocks(paths: Sequence[Path]) -> None:
    """Refuse a clock file that has no header or no rows."""
    for clock in given_clocks(paths):
        if not clock.read_rows().size:
            raise InputError(f"{clock.name} holds no corrections. Copy it again, or remove it. {_CURE}")


class Chain(NamedTuple):
    """Clock files in the order of their use, and the clock at which they end."""

    files: tuple[ClockFile, ...]
    end: str

    def order(self) -> tuple[int, float]:
        """Less is better: a chain to UTC, then one to GPS, then the longest part of one."""
        if self.end in (UTC, GPS):
            return (UTC, GPS).index(self.end), sum(file.badness for file in self.files)
        return 2, -len(self.files)


def best_chain(start: str, files: Sequence[ClockFile], usable: Callable[[ClockFile], bool]) -> Chain:
    """The chain from a clock towards UTC. A part of one counts only as far as the user's files go."""
    leaving = [file for file in files if file.start == start and file.end.startswith(UTC) and usable(file)]
    chains = [Chain((), start)]
    for file in leaving if start != UTC else ():
        if file.rank == min(other.rank for other in leaving):
            rest = best_chain(file.end, [other for other in files if other.start != start], usable)
            if rest.end in (UTC, GPS) or rest.files or file.rank < OWN_RANK:
                chains.append(Chain((file, *rest.files), rest.end))
    return min(chains, key=Chain.order)


def chains_by_date(start: str, files: Sequence[ClockFile], mjd: np.ndarray) -> list[tuple[np.ndarray, Chain]]:
    """Sets of these dates, each with the best chain of the files that cover all of it."""
    found, left = [], np.ones(mjd.size, bool)
    while left.any():
        first, alike = int(left.argmax()), left.copy()

        def covers_first(file: ClockFile, first: int = first, alike: np.ndarray = alike) -> bool:
            covered = file.covers(mjd)
            alike &= covered == covered[first]
            return bool(covered[first])

        chain = best_chain(start, files, covers_first)
        found.append((alike, chain))
        left &= ~alike
    return found
