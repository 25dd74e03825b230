"""Par files, as far as ptamap reads them itself."""

from pathlib import Path

from ptamap.errors import InputError
from ptamap.files import read_text
from ptamap.io.tables.rows import Entry, RowReader

_ASTROMETRY = {"PSRJ", "PSR", "PSRB", "RAJ", "DECJ", "RA", "DEC", "ELONG", "ELAT", "LAMBDA", "BETA", "PX"}


def read_par(path: Path) -> list[list[str]]:
    """The words of each line that is no comment, with the parameter's name in capitals."""
    lines = (line.partition("#")[0].split() for line in read_text(path).split("\n"))
    return [[words[0].upper(), *words[1:]] for words in lines if words and words[0].upper() != "C"]


def par_entry(path: Path) -> Entry:
    """The name, position and parallax distance in a par file."""
    row: dict[str, str] = {}
    for key, *values in read_par(path):
        if key in _ASTROMETRY and values:
            if row.setdefault(key.lower(), values[0]) != values[0]:
                raise InputError(f"{path} gives {key} twice, with different values. Remove one line.")
            # After the value come a fit flag, an uncertainty, or both.
            if key == "PX" and (len(values) > 2 or values[1:] not in ([], ["0"], ["1"])):
                row["px_err"] = values[-1]
    # A zero here means that the parallax was not fitted, not that it is exact.
    if not row.get("px_err", "").strip("0."):
        row.pop("px_err", None)
    return RowReader([row]).entry(str(path), row)
