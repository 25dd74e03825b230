"""A par file as lines under one spelling, and which package wrote it."""

import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from ptamap.errors import InputError
from ptamap.files import read_text
from ptamap.io.par import read_par
from ptamap.io.partim.vocabulary import PACKAGES, PAR, SYNONYMS, Refusal, Use, cure, is_one_of, look_up

_SPELLING = {other: name for name, others in SYNONYMS.items() for other in others.split()}
_PINT_DIPS = {"EXPEP": "EXPDIPEP", "EXPPH": "EXPDIPAMP", "EXPTAU": "EXPDIPTAU", "EXPINDEX": "EXPDIPIDX"}
# Lines that the other package neither writes nor reads.
_ONLY_TEMPO2 = "MODE DM_SERIES DMMODEL SATJUMP TOFFSET TNGLOBALE* TNBANDNOISE TNGROUPNOISE TNSUBTRACT*"
_ONLY_PINT = "CLOCK DMDATA CHI2 ECL EFAC EQUAD PHOFF FDnJUMP FDJUMPLOG *WXFREQ_n CMX_n STIGMA NHARMS K96"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d{1,3})?", re.IGNORECASE)


def decimal(word: str) -> Decimal | None:
    """The number that a word is, perhaps with Fortran's exponent, to its last digit.

    >>> decimal("1.5D-3"), decimal("nan")
    (Decimal('0.0015'), None)
    """
    return Decimal(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else None


class Line(NamedTuple):
    """A keyword in capitals, the words after it, and where it stands."""

    key: str
    words: list[str]
    place: str = ""

    def __str__(self) -> str:
        return " ".join([self.key, *self.words])

    def word(self, index: int = 0) -> str:
        """One of the words, which must be there."""
        if index >= len(self.words):
            raise InputError(f"{self.place}: `{self}` has no value, so the file may be cut short. Copy it again.")
        return self.words[index]

    def exact(self, index: int = 0) -> Decimal:
        """One of the words, which must be a number."""
        if (value := decimal(self.word(index))) is None:
            raise InputError(f"{self.place}: in `{self}`, {self.words[index]} must be a plain number, like 1.5e-3.")
        return value

    def number(self, index: int = 0) -> float:
        """One of the words, which must be a number, as a double."""
        return float(self.exact(index))

    def fitted(self, index: int = 0) -> bool:
        """Whether a fit flag follows the value at `index`."""
        return self.words[index + 1 : index + 2] in (["1"], ["2"])

    def refusal(self, why: str, remedy: str) -> Refusal:
        """The error that refuses this line."""
        return Refusal(f"{self.place}: `{self}` {why}. {remedy}.")


@dataclass
class Par:
    """A par file's lines in their order. `dialect` is the package that wrote it, and `why` the evidence.

    Attributes:
        for_tempo: it follows the original TEMPO, whose DDK has other angles than either package's.
        struck_out: the lines that are commented out.
    """

    path: Path
    lines: list[Line]
    dialect: str
    why: str
    for_tempo: bool = False
    struck_out: tuple[Line, ...] = ()

    def every(self, names: str) -> list[Line]:
        """The lines with any of these names, written as in the vocabulary."""
        return [line for line in self.lines if is_one_of(line.key, names)]

    def last(self, names: str) -> Line | None:
        """The last such line, which is the one that counts."""
        return next(reversed(self.every(names)), None)

    def number(self, names: str, default: float | None = None) -> float:
        """The value in the last such line, which must be there unless there is a default."""
        if line := self.last(names):
            return line.number()
        if default is None:
            raise InputError(f"{self.path} has no {names.split()[0]}, so it may be cut short. Add the line.")
        return default

    @property
    def spin_hz(self) -> float:
        """The pulsar's spin frequency."""
        if (value := self.number("F0 P0")) <= 0:
            raise InputError(f"{self.path}: F0 or P0 must be positive. Repair that line.")
        return value if self.every("F0 P0")[-1].key == "F0" else 1 / value


def _writer(text: str, lines: list[list[str]]) -> tuple[str, str]:
    """The package that wrote a par file and the evidence, taken from the strongest down."""
    values = {words[0]: "".join(words[1:2]).upper() for words in lines}
    if re.search(r"^\s*#\s*(PINT_version|Format:\s*pint)", text, re.MULTILINE | re.IGNORECASE):
        return "pint", "PINT's header"
    if "EPHVER" in values:
        return "tempo2", "EPHVER"
    if values.get("UNITS") != "TDB":
        return "tempo2", f"UNITS {values['UNITS']}" if "UNITS" in values else "no UNITS"
    for dialect, names, uses in (("tempo2", _ONLY_TEMPO2, [Use.TEMPO2]), ("pint", _ONLY_PINT, [Use.PINT, Use.OF_PINT])):
        for key in values:
            if is_one_of(key, names) or ((row := look_up(PAR, key)) and row.use in uses):
                return dialect, key
    if re.search(r"^\s*TNDMAMP", text, re.MULTILINE):
        return "pint", "TNDMAMP in capitals"
    return "tempo2", "no sign of PINT"


def _is_for_tempo(text: str) -> bool:
    """Whether a file says so; or else has neither package's mark, but one of TEMPO's lines or Fortran's exponent."""
    if stated := re.search(r"^\s*#\s*Format:\s*(\w+)", text, re.MULTILINE | re.IGNORECASE):
        return stated[1].lower() == "tempo"
    own = re.search(r"^\s*(SOLARN0|NITS|T2CMETHOD\s+TEMPO)\b|\dD[+-]\d", text, re.MULTILINE)
    return bool(own and not re.search(r"^\s*(EPHVER\s+5|#\s*PINT_version)", text, re.MULTILINE))


def _spelled(key: str, dialect: str) -> str:
    stem, _, index = key.partition("_")
    if dialect == "pint" and stem in _PINT_DIPS:
        return f"{_PINT_DIPS[stem]}_{index}"
    # TEMPO pads the numbers of a series, as in DM001.
    key = re.sub(r"^(DM|FD|FB|F|CM|WAVE|IFUNC|GL\w+_)0+(?=[1-9]\d*$)", r"\1", key)
    return _SPELLING.get(key, re.sub(r"^FD(\d+)JUMP$", r"FDJUMP\1", key))


def parse_par(path: Path, dialect: str = "auto") -> Par:
    """Read a par file as the package `dialect` would, or as the one that seems to have written it."""
    if dialect not in ("auto", *PACKAGES):
        raise InputError(f"par_dialect: {dialect!r} is unknown. Choose auto, tempo2 or pint.")
    lines, text = read_par(path), read_text(path)
    dialect, why = _writer(text, lines) if dialect == "auto" else (dialect, "par_dialect")
    commented = map(str.split, re.findall(r"^[ \t]*(?:#+|C[ \t])[ \t]*(\w.*)", text, re.MULTILINE))
    struck_out = tuple(Line(key.upper(), words, str(path)) for key, *words in commented)
    spelled = [Line(_spelled(key, dialect), words, str(path)) for key, *words in lines]
    return Par(path, spelled, dialect, why, _is_for_tempo(text), struck_out)


def screen(par: Par, engine: str) -> tuple[list[Line], list[str]]:
    """Refuse what cannot be honoured. Returns the lines that the engine gets, and the unknown keywords."""
    passed, unknown = [], []
    for line in par.lines:
        row = look_up(PAR, line.key)
        if row is None:
            selected = bool(line.words) and line.words[0][0] == "-" and decimal(line.words[0]) is None
            if line.fitted(2 if selected else 0):
                raise line.refusal(
                    "is marked as fitted, but is known to neither Tempo2 nor PINT", "Repair or remove it"
                )
            unknown.append(line.key)
        elif remedy := cure(row.use, engine, par.dialect):
            if row.harmless is None or decimal(line.word()) != row.harmless or line.fitted():
                who = "ptamap" if row.use is Use.REFUSED else PACKAGES[engine]
                raise line.refusal(f"({row.meaning}) is not something that {who} can honour", remedy)
        elif row.use not in (Use.OWN, Use.NOTHING) and (row.use, engine) != (Use.OF_PINT, "tempo2"):
            passed.append(line)
    return passed, unknown
