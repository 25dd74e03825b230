"""Tables that describe their own columns and units: ECSV, IPAC, CDS, VOTable and FITS."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ptamap.errors import InputError
from ptamap.files import read_text

_MARKS = {
    "ascii.ecsv": r"\A\s*# %ECSV",
    "votable": r"\A\s*(?=<)(?s:.{0,4000}?)<VOTABLE",
    "ascii.cds": r"^\s*Byte-by-byte Description",
    "ascii.ipac": r"^\|.*\n(\| *(char|double|float|real|int|long|date|[cdfril]) *)+\| *$",
}


def _source(path: Path) -> tuple[str, Any] | None:
    """Astropy's name for the file's format, and what it can read it from."""
    if path.is_file():
        with path.open("rb") as file:
            if file.read(9) == b"SIMPLE  =":
                return "fits", io.BytesIO(path.read_bytes())
    text = read_text(path)
    form = next((form for form, mark in _MARKS.items() if re.search(mark, text, re.MULTILINE)), None)
    if form != "votable":
        return (form, text.strip("\n").split("\n")) if form else None
    if re.search(r"<STREAM[^>]*href", text):
        raise InputError(f"{path} only links to its rows, which are not fetched. Save it with the rows inside.")
    return form, io.BytesIO(re.sub(r"\A\s*<\?xml.*?\?>", "", text).encode())


def _columns(table: Any) -> list[tuple[str, Any]]:
    from astropy.coordinates import SkyCoord

    columns = []
    for name, column in table.columns.items():
        if isinstance(column, SkyCoord):
            columns += [("ra", column.icrs.ra), ("dec", column.icrs.dec)]
            if column.distance.unit.is_equivalent("kpc"):
                columns.append(("distance", column.distance))
        elif isinstance(column, np.ndarray) and column.ndim == 1:
            columns.append((name, column))
    return columns


def _texts(column: Any) -> list[str]:
    values = np.asarray(getattr(column, "unmasked", column))
    texts = np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values.astype(str)
    return np.where(getattr(column, "mask", False), "", np.char.strip(texts)).tolist()


def declared_columns(path: Path) -> list[tuple[str, str, list[str]]]:
    """Each column's name, unit and cells ("" where masked). Empty unless the content shows one of these formats."""
    if not (found := _source(path)):
        return []
    from astropy.table import Table

    form, source = found
    options = {"use_names_over_ids": True} if form == "votable" else {}
    try:
        with warnings.catch_warnings():
            # Astropy remarks on every departure from a standard, also in columns that are never used.
            warnings.simplefilter("ignore")
            columns = _columns(Table.read(source, format=form, **options))
    except Exception as error:
        name, reason = form.removeprefix("ascii.").upper(), str(error).split("\n")[0]
        raise InputError(f"{path} is not a readable {name} table ({reason}). Save it again, or as CSV.") from None
    return [(name, str(column.unit or ""), _texts(column)) for name, column in columns]
