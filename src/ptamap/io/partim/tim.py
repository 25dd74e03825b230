"""Tim files, with every command carried out as Tempo2 or PINT would."""

import math
import re
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

from ptamap.errors import NOTE, InputError, warn
from ptamap.files import read_text
from ptamap.io.folders import included_file
from ptamap.io.partim.lines import Line, decimal
from ptamap.io.partim.toas import Toa
from ptamap.io.partim.vocabulary import COMMANDS, Use, look_up
from ptamap.io.sites import AMBIGUOUS_CODES, site_code

# The columns of (frequency, MJD, uncertainty, site, offset) in TEMPO's formats, and the offset's flag.
_PRINCETON = ((15, 24), (24, 44), (44, 53), (0, 1), (68, 78)), "-dmo"
_PARKES = ((25, 34), (34, 55), (63, 71), (79, 80), (55, 63)), "-padd"
_SETTINGS = {"EFAC": 1, "EQUAD": 0, "SIGMA": 0, "ESET": -1, "EFLOOR": 0, "EMIN": -1, "EMAX": -1, "FMIN": -1, "FMAX": -1}


def _toa(name: str, numbers: list[str], site: str, flags: list[tuple[str, str]]) -> Toa | None:
    mhz, mjd, error = (decimal(word.strip()) for word in numbers)
    if numbers[0].lower() == "inf":
        mhz = Decimal(0)
    if mhz is None or mjd is None or error is None or not site.strip():
        return None
    return Toa(name, float(mhz), mjd, float(error), site_code(site), flags)


def _free_toa(words: list[str]) -> Toa | None:
    """A TOA in Tempo2's format. A flag's value is the next word, even if that looks like a flag."""
    flags, rest = [], iter(words[5:])
    for word in rest:
        if word[0] == "-" and not word[1:2].isdigit() and (value := next(rest, None)):
            flags.append((word, value))
    return _toa(words[0], words[1:4], words[4], flags) if len(words) >= 5 else None


def _fixed_toa(text: str) -> Toa | None:
    """A TOA in the Parkes or Princeton format."""
    parkes = text[0] == " " and text[41:42] == "." and not text[80:].strip()
    if not parkes and not (text[1:2] == " " and "." in text[29:31]):
        return None
    columns, flag = _PARKES if parkes else _PRINCETON
    *numbers, site, offset = (text[start:end].strip() for start, end in columns)
    return _toa(text[1:25].strip() if parkes else "", numbers, site, [(flag, offset)] if decimal(offset) else [])


@dataclass
class _State:
    """What commands have set. In Tempo2 each file starts afresh; in PINT all files share it."""

    settings: dict[str, float] = field(default_factory=lambda: dict(_SETTINGS))
    time_s: Decimal = Decimal(0)
    folder: str = ""
    skipping: bool = False
    ended: bool = False


@dataclass
class TimReader:
    """Gathers the TOAs of a tim file, the par lines that its commands amount to, notes, and how many TOAs are out."""

    dialect: str
    toas: list[Toa] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    struck_out: int = 0
    _jumps: int = 0
    _turns: float = 0
    _info: str = ""

    def read(self, path: Path, above: tuple[Path, ...] = (), state: _State | None = None) -> None:
        """Read a file and those it includes."""
        if path.resolve() in above:
            raise InputError(f"{path} includes itself. Remove the INCLUDE line that closes the loop.")
        state = state if state and self.dialect == "pint" else _State()
        text = read_text(path)
        declared = bool(re.search(r"^\s*FORMAT\s+1", text, re.MULTILINE | re.IGNORECASE))
        lines, width, hidden = text.split("\n"), 0, 0
        for number, line in enumerate(lines, 1):
            words, place = line.split(), f"{path}, line {number}"
            if state.ended:
                break
            self.struck_out += bool(re.match(r"\s*(#|C\s).*\s\d{5}\.\d", line))
            if not words or words[0][0] == "#":
                continue
            toa = (None if declared else _fixed_toa(line)) or _free_toa(words)
            command = Line(words[0].upper(), words[1:], place)
            if self._is_comment(line, command.key, toa):
                hidden += toa is not None and len(words[0]) > 1 and not state.skipping
            elif toa and not (number == len(lines) and len(words) < width):
                width = min(width or len(words), len(words))
                if not state.skipping:
                    self._add(toa, state)
            elif state.skipping and not (self.dialect == "pint" and look_up(COMMANDS, command.key)):
                state.skipping = command.key != "NOSKIP"
            elif re.match(r"-[A-Za-z]", words[0]):
                self.notes.append(f"{NOTE}As in Tempo2, lines of flags without a TOA are passed over, in {path.name}")
            elif included := included_file(path, line):
                self.read(included, (*above, path.resolve()), state)
            else:
                self._obey(command, state)
        if hidden:
            warn(
                f"{path.name}: {hidden} TOAs begin with C or I, which Tempo2 takes as struck out, and are left out. "
                "Indent them to keep them."
            )

    def _is_comment(self, line: str, first: str, toa: Toa | None) -> bool:
        if self.dialect == "tempo2" and line[0] in "CI" and not look_up(COMMANDS, first):
            return True
        return first in ("C", "CC") and (toa is None or line[0] == "C")

    def _obey(self, command: Line, state: _State) -> None:
        row, key = look_up(COMMANDS, command.key), command.key
        if row is None:
            raise InputError(
                f"{command.place}: {key} starts neither a command nor a whole TOA (name, frequency, MJD, uncertainty, "
                "site, flags), so the file may be cut short. Repair the line, or copy the file again."
            )
        if row.use is Use.REFUSED:
            raise command.refusal(f"starts {row.meaning}", "Keep only TOAs there")
        if key in _SETTINGS:
            state.settings[key] = command.number()
        elif key in ("SKIP", "NOSKIP"):
            state.skipping = key == "SKIP"
        elif key == "END":
            state.ended = True
        elif key == "TIME":
            state.time_s += command.exact()
        elif key == "INFO":
            self._info = command.word()
        elif key == "PROFILE_DIR":
            state.folder = command.word() + "/"
        elif key == "JUMP":
            self._jumps += 1
        elif key == "PHASE" and self.dialect == "pint":
            self._turns += command.number()
        elif key == "PHASE" and self.toas:
            after = self.toas[-1].mjd + Decimal(1) / 86400
            self.lines.append(command._replace(words=[command.word(), str(after)]))
        elif key in ("T2EFAC", "T2EQUAD", "GLOBAL_EFAC"):
            self.lines.append(command)

    def _add(self, toa: Toa, state: _State) -> None:
        """Apply the commands in force to a TOA, in the order of readTimfile.C or of PINT's toa.py."""
        given, pint = state.settings, self.dialect == "pint"
        if pint:
            error = given["SIGMA"] * given["EFAC"] or math.hypot(toa.error_us * given["EFAC"], given["EQUAD"])
            toa.flags = list({flag.lower(): value for flag, value in toa.flags}.items())
        else:
            error = (given["SIGMA"] or math.hypot(toa.error_us, given["EQUAD"])) * given["EFAC"]
        error = max(given["ESET"] if given["ESET"] > -1 else error, given["EFLOOR"])
        for value, low, high in ((toa.error_us if pint else error, "EMIN", "EMAX"), (toa.mhz, "FMIN", "FMAX")):
            if value < given[low] or (given[high] != -1 and value > given[high]):
                return
        toa.name, toa.error_us, toa.mjd = state.folder + toa.name, error, toa.mjd + state.time_s / 86400
        if meanings := AMBIGUOUS_CODES.get(toa.site.lower()):
            self.notes.append(
                f"The site code {toa.site} is {meanings['tempo2']} to Tempo2 and {meanings['pint']} to PINT, and was "
                f"taken for {meanings[self.dialect]}. Write the observatory's name if that is wrong"
            )
            toa.site = meanings[self.dialect]
        if self._info and (pint or self._info != "-1"):
            toa.flags.append(("-info" if pint else "-i", self._info))
        if self._jumps % 2:
            toa.flags += [(flag, str(self._jumps // 2 + 1)) for flag in ("-jump", "-tim_jump")]
        if self._turns:
            toa.flags.append(("-phase", repr(self._turns)))
        self.toas.append(toa)
