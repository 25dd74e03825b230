"""Tables in the shapes that people save them: find the header, the units, the separator and the rows."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path

from ptamap.errors import InputError, warn
from ptamap.files import read_text
from ptamap.io.tables import psrcat
from ptamap.io.tables.astropy_tables import declared_columns

_SEPARATORS = ("\t", ";", ",", "|", " ")
_WORD = re.compile(r'"[^"]*"|\S+')
# In a header split at blanks, a bracketed unit belongs to the name before it. One of psrcat's holds a blank.
_HEADING = re.compile(r'"[^"]*"|Mass fn|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?')
_UNIT_WORD = re.compile(r'[(\[][^)\]]*[)\]]|"[^"]*"|\S+')
_UNIT = re.compile(r"deg(ree)?s?|rad(ian)?s?|[hd]ms|h|hr|hours?|hourangle|[kmg]?pc|lyr?|[muμ]as|arc(sec|min)")
_NO_UNIT = re.compile(r"|units?|none|n_?a|nan|str(ing)?|text|char|name|id")

TableRow = tuple[str, dict[str, str]]
_Record = tuple[int, str]
_Cells = tuple[str, list[tuple[str, str]]]
_HeaderTest = Callable[[list[str]], bool]


class NoHeader(InputError):
    """A table lacks the columns that were asked for."""


def column_key(heading: str) -> str:
    """A heading without case, brackets or punctuation.

    >>> column_key(" RA (deg)"), column_key("Dec [dd:mm:ss.s]")
    ('ra_deg', 'dec_dms')
    """
    heading = unicodedata.normalize("NFKC", heading).lower().replace("°", " deg")
    key = "_".join(re.findall(r"[^\W_]+", heading))
    return re.sub(r"(?<![^_])([hd])\1?_?mm?_?s(_?s)*$", r"\1ms", key)


def _with_unit(key: str, unit: str) -> str:
    unit = column_key(unit)
    return key if not key or _NO_UNIT.fullmatch(unit) or f"_{unit}_" in f"{key}_" else f"{key}_{unit}"


def _cells(line: str, separator: str, word: re.Pattern[str] = _WORD) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in word.findall(line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _records(text: str) -> list[_Record]:
    """Lines with their numbers; a quoted cell that holds line breaks stays in one piece."""
    cell = re.compile(r'(?:^|(?<=[,;\t|]))"(?:[^"]|"")*"(?=[,;\t|]|$)', re.MULTILINE)
    joined = cell.sub(lambda match: match[0].replace("\n", "\0"), text)
    records, number = [], 1
    for line in joined.split("\n"):
        records.append((number, line.replace("\0", " ")))
        number += 1 + line.count("\0")
    return records


def _nearest(spans: list[tuple[int, int]], span: tuple[int, int]) -> int:
    """Which of the spans of text lines up best with `span`, on the left or else on the right."""
    return min(range(len(spans)), key=lambda i: min(abs(spans[i][0] - span[0]), abs(spans[i][1] - span[1]) + 0.5))


class _Layout:
    """The columns of a text table, by which its lines are split."""

    def __init__(self, header: str, separator: str, is_header: _HeaderTest, is_used: Callable[[str], bool]) -> None:
        self.separator = separator
        self._is_header, self._is_used = is_header, is_used
        headings = _cells(header, separator, _HEADING)
        self.plain = self._keys = [column_key(heading) for heading in headings]
        self._spans = [match.span() for match in _HEADING.finditer(header)]
        self._numbered = headings[0] == "#"
        self._from_psrcat = self._numbered and psrcat.has_position(self.plain)

    def _placings(self, line: str) -> Iterator[list[str]]:
        """The ways in which a row of units, which may have gaps, can lie under the headings; likeliest first."""
        count = len(self.plain)
        if self.separator != " ":
            yield (_cells(line, self.separator) + [""] * count)[:count]
            return
        words = list(_UNIT_WORD.finditer(line))
        aligned = [""] * count
        for word in words:
            aligned[_nearest(self._spans, word.span())] += f" {word[0]}"
        left_out = count - len(words)
        if 0 <= left_out <= self._numbered:
            yield [""] * left_out + [word[0] for word in words]
        yield aligned
        # Typed without alignment, and with nothing under the names.
        if left_out == self._numbered + 1:
            yield [""] * left_out + [word[0] for word in words]

    def _are_units(self, cells: list[str], comment: bool) -> bool:
        used = [column_key(cell) for key, cell in zip(self.plain, cells, strict=True) if self._is_used(key)]
        others = [cell for cell in used if not (_UNIT.fullmatch(cell) or _NO_UNIT.fullmatch(cell))]
        numbers = any(re.search(r"\d", cell.replace("j2000", "")) for cell in others)
        return any(map(_UNIT.fullmatch, used)) and not (numbers or (comment and others))

    def take_units(self, place: str, line: str) -> bool:
        """If the line is a row of units, even one behind a comment mark, add them to the keys."""
        comment = line.lstrip(' "').startswith("#")
        line = line.replace("#", " ", 1) if comment else line
        placings = [cells for cells in self._placings(line) if self._are_units(cells, comment)]
        for cells in placings:
            if self._is_header(keys := list(map(_with_unit, self.plain, cells))):
                self._keys = keys
                self._from_psrcat = psrcat.has_position(self.plain) and (self._numbered or "(" in line)
                return True
        if placings or all(_UNIT.fullmatch(column_key(word)) for word in _UNIT_WORD.findall(line)):
            raise InputError(f"{place}: these units do not fit their columns. Put each under its heading.")
        return False

    def pairs(self, place: str, line: str, last: bool) -> list[tuple[str, str]]:
        """(key, text) of each cell in a row."""
        cells, keys = _cells(line, self.separator), self._keys
        if self.separator == " ":
            if self._from_psrcat and len(cells) > len(keys):
                cells = psrcat.values_with_errors(line, self._spans) or cells
            # A leading "#" is a comment mark, unless rows have a number under it, as psrcat writes them.
            keys = keys[1:] if self._numbered and len(cells) < len(keys) else keys
        if any(cells[len(keys) :]) or (len(cells) < len(keys) and (self.separator == " " or last)):
            raise InputError(
                f"{place}: {len(cells)} values under {len(keys)} headings. Give each column one value "
                "(* if it is missing), and put quotes round a value that holds the separator."
            )
        if self.separator != " " and self._from_psrcat:
            cells = psrcat.joined_errors(keys, cells)
        return list(zip(keys, cells, strict=False))


def _without_padding(path: Path, records: list[_Record]) -> list[_Record]:
    """A header and its rows, with single tabs if runs of them line up the columns. Elsewhere two tabs mean a gap.

    Padding shows in a row that has a value under no heading, though just as many values as there are headings.
    """
    header, *rows = (_cells(line, "\t") for _, line in records)
    count, named = sum(map(bool, header)), {place for place, heading in enumerate(header) if heading}
    filled = [{place for place, cell in enumerate(row) if cell} for row in rows]
    if not any(len(places) == count and places != named for places in filled) or any(len(x) > count for x in filled):
        return records
    for (number, line), places in zip(records[1:], filled, strict=True):
        if 1 < len(places) < count and not line.lstrip().startswith("#"):
            raise InputError(f"{path}, line {number}: tabs pad these columns, so a gap is ambiguous. Write * in it.")
    return [(number, re.sub(r"\s*\t\s*", "\t", line.strip())) for number, line in records]


def _text_rows(path: Path, is_header: _HeaderTest, is_used: Callable[[str], bool]) -> Iterator[_Cells] | None:
    records = _records(read_text(path))
    for index, (_, line) in enumerate(records[:500]):
        for separator in _SEPARATORS:
            if is_header([column_key(cell) for cell in _cells(line, separator, _HEADING)]):
                header, *below = _without_padding(path, records[index:]) if separator == "\t" else records[index:]
                return _rows_below(path, below, _Layout(header[1], separator, is_header, is_used))
    return None


def _rows_below(path: Path, records: list[_Record], layout: _Layout) -> Iterator[_Cells]:
    at_top = True
    for number, line in records:
        place, cells = f"{path}, line {number}", _cells(line, layout.separator, _HEADING)
        if not re.search(r"\w", line):
            continue
        if len(cells) == len(layout.plain) and all(map(lambda a, b: column_key(a) == b, cells, layout.plain)):
            at_top = True
        elif not (at_top and layout.take_units(place, line)) and not next(filter(None, cells), "#").startswith("#"):
            at_top = False
            yield place, layout.pairs(place, line, last=number == records[-1][0])


def read_table(path: Path, is_header: _HeaderTest, is_used: Callable[[str], bool], wanted: str) -> list[TableRow]:
    """Rows as (place, {column key: text}), where place names the file and line for messages.

    A unit that the file declares for a column ends its key, as in `ra_deg`. In a text table the header is
    the first line, split at any usual separator, whose keys `is_header` accepts; `wanted` describes it to the
    user. Lines above it, empty rows, rules, comments and repeated headers are skipped. A heading may occur
    twice only if `is_used` rejects it.
    """
    source: Iterator[_Cells] | None
    if columns := declared_columns(path):
        keys = [_with_unit(column_key(name), unit) for name, unit, _ in columns]
        numbered = enumerate(zip(*(cells for _, _, cells in columns), strict=True), 1)
        listed = ((f"{path}, row {number}", list(zip(keys, cells, strict=True))) for number, cells in numbered)
        source = listed if is_header(keys) else None
    else:
        source = _text_rows(path, is_header, is_used)
    if source is None:
        raise NoHeader(f"{path}: found no header row. It needs {wanted}.")
    rows, unheaded = list[TableRow](), dict[str, None]()
    for place, pairs in source:
        row: dict[str, str] = {}
        for (before, _), (key, cell) in zip([("", ""), *pairs], pairs, strict=False):
            if key and row.setdefault(key, cell) != cell and is_used(key):
                raise InputError(f"{place}: two columns are headed {key!r} and they differ. Remove one.")
            if before and key in ("", "err", "error") and re.match(r"\.?\d", cell):
                unheaded[before] = None
        rows.append((place, row))
    if not rows:
        raise InputError(f"{path} has a header but no rows. Add them.")
    if after := [key for key in unheaded if is_used(key)]:
        warn(f"{path}: the numbers after {', '.join(after)} are not used. If they are errors, head them NAME_err.")
    return rows
