"""The tables of psrcat, the ATNF Pulsar Catalogue's program, in which errors and references have no heading.

A value may be followed by its error, then by its reference. The `long` form counts the error in the value's
last digit, and the others write it as 1.3e-01. An error of 0 means that there is none.
"""

import re
from typing import NamedTuple

_WORD = re.compile(r"\[ *\*\]|\S+")
_ERROR = re.compile(r"-?nan|-0\.0e\+00|\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?")
_REFERENCE = re.compile(r"\*|(?![JB]\d{4})[A-Za-z]\S*")
_UNLIKE_A_VALUE = re.compile(r"0|\d\.\de[+-]\d\d|[a-z]+\+\d\d[a-z]?|ymw17")
# The header of `long_error` allows six characters more for each error than its rows take.
_SLIP = 6
# In characters: how far a value may lie from where the one before it points, and the cost of an odd value.
_LEEWAY = 5
_ODD = 10


class _Reading(NamedTuple):
    """One way to share out a line's first words: how ill it fits the headings, and its values and errors."""

    misfit: int
    cells: tuple[tuple[str, str], ...]


def has_position(keys: list[str]) -> bool:
    """Whether these column keys name a position as psrcat does."""
    return any(key in keys for key in ("raj", "rajd", "elong", "gl"))


def _with_error(value: str, error: str, last_digit: bool) -> str:
    if not error or not float(error.replace(",", ".")) > 0 or not re.search(r"\d", value):
        return value
    return f"{value}({error})" if last_digit else f"{value}±{error}"


def _endings(words: list[str], at: int) -> dict[int, str]:
    """Where the next value may begin if this word is one, and the error that this one then has."""
    has_error = words[at + 1] == "0" if words[at] == "*" else _ERROR.fullmatch(words[at + 1])
    endings = {at + 1: ""} | ({at + 2: words[at + 1]} if has_error else {})
    return endings | {stop + 1: error for stop, error in endings.items() if _REFERENCE.fullmatch(words[stop])}


def values_with_errors(line: str, headings: list[tuple[int, int]]) -> list[str]:
    """The value under each heading of an aligned table, with its error. Empty if the line does not fit them.

    Of all ways to read the words as values, errors and references, this takes the one whose values line up best
    with the spans of the headings, on the left or the right. The rows of some forms drift from their header.

    >>> values_with_errors("J01  ab+01  0.55  13  cd+02  1.8", [(0, 4), (12, 14), (29, 33)])
    ['J01', '0.55(13)', '1.8']
    """
    words = list(_WORD.finditer(line))
    texts = [word[0] for word in words] + ["", ""]
    # By the number of words taken, and the shift of the last value from its heading.
    readings = {(0, 0): _Reading(0, ())}
    for start, end in headings:
        longer: dict[tuple[int, int], _Reading] = {}
        for (at, before), (misfit, cells) in readings.items():
            expected = (before, before - _SLIP) if cells and cells[-1][1] else (before,)
            for shift in (words[at].start() - start, words[at].end() - end) if at < len(words) else ():
                if (step := min(abs(shift - old) for old in expected)) <= _LEEWAY:
                    step += _ODD * bool(_UNLIKE_A_VALUE.fullmatch(texts[at]))
                    for stop, error in _endings(texts, at).items():
                        reading = _Reading(misfit + step, (*cells, (texts[at], error)))
                        longer[stop, shift] = min(reading, longer.get((stop, shift), reading))
        readings = longer
    best = min((reading for (at, _), reading in readings.items() if at == len(words)), default=None)
    return [_with_error(value, error, last_digit=error.isdigit()) for value, error in best.cells] if best else []


def joined_errors(keys: list[str], cells: list[str]) -> list[str]:
    """The cells of the CSV form, with each error moved from its column without a heading to its value."""
    joined = list(cells)
    for column, (key, cell) in enumerate(zip(keys, cells, strict=False)):
        if column and keys[column - 1] and not key and _ERROR.fullmatch(cell):
            joined[column - 1 : column + 1] = _with_error(cells[column - 1], cell, last_digit=False), ""
    return joined
