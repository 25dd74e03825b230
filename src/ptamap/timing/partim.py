"""Par and tim files for Tempo2 and PINT: written for mock pulsars, or cleaned copies of a user's."""

import re
from decimal import Decimal, localcontext
from pathlib import Path

import numpy as np

from ptamap.errors import InputError, warn
from ptamap.files import read_text, write_text
from ptamap.timing.folders import included_file
from ptamap.timing.noise_files import is_noise_line
from ptamap.timing.par import read_par
from ptamap.timing.pulsars import Pulsar

_BINARIES = {
    "BT",
    "BTJ",
    "BTX",
    "BT_PIECEWISE",
    "DD",
    "DDGR",
    "DDH",
    "DDK",
    "DDS",
    "ELL1",
    "ELL1H",
    "ELL1K",
    "MSS",
    "T2",
    "T2-PTA",
}
# Statistics of an earlier fit, which PINT may refuse and neither package needs.
_SUMMARIES = {"CHI2R", "CHI2", "TRES", "NTOA", "NITS", "DMRES"}
_SETTINGS = {"NE_SW", "MODE", "EPHEM", "EPHVER", "CLK", "UNITS", "TIMEEPH", "PLANET_SHAPIRO", "CORRECT_TROPOSPHERE"}
_COMMANDS = {"FORMAT", "MODE", "TIME", "PHASE", "JUMP", "SKIP", "NOSKIP", "END", "INFO", "TRACK", "EFAC", "EQUAD"}
_COMMANDS |= {"EMIN", "EMAX", "FMIN", "FMAX", "SIGMA", "EFLOOR", "GLOBAL_EFAC", "T2EFAC", "T2EQUAD", "PROFILE_DIR"}


def safe_name(name: str) -> str:
    """A pulsar's name as one word that is safe in a file name, and different for different names.

    >>> safe_name("J0437-4715"), safe_name("../my star")
    ('J0437-4715', '%2E%2E%2Fmy%20star')
    """
    return re.sub(r"[^A-Za-z0-9+_-]", lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode()), name)


def _sexagesimal(value: float, signed: bool) -> str:
    whole, fraction = divmod(round(abs(value) * 3600e8), 10**8)
    sign = "-" if value < 0 else "+" if signed else ""
    return f"{sign}{whole // 3600 % (100 if signed else 24):02d}:{whole // 60 % 60:02d}:{whole % 60:02d}.{fraction:08d}"


def write_mock(folder: Path, pulsar: Pulsar, ra_deg: float, dec_deg: float, epoch_mjd: float) -> tuple[Path, Path]:
    """Write a barycentric pulsar whose pre-fit residuals are `pulsar.residual_s`. Returns (par, tim).

    The pulsar's times must be whole seconds, so that a whole number of turns lies between them.
    Arrival times are computed in decimal, as a double would round them by some 200 ns.
    """
    # Slow enough that no delay comes near half a turn, where pulses would be miscounted.
    spin = next((f for f in (100, 10, 1) if np.abs(pulsar.residual_s).max() * f < 0.2), None)
    if spin is None:
        raise InputError(
            f"{pulsar.name}: its delays exceed 0.2 s, so pulses cannot be counted. Weaken the signal or noise."
        )
    name, epoch = safe_name(pulsar.name), round(epoch_mjd)
    par = [f"PSRJ {name}", f"RAJ {_sexagesimal(ra_deg / 15, False)}", f"DECJ {_sexagesimal(dec_deg, True)}"]
    par += [f"F0 {spin} 1", "F1 0 1", f"PEPOCH {epoch}", f"POSEPOCH {epoch}", "DM 0", "NE_SW 0", "UNITS TDB"]
    par += ["EPHEM DE440", "CLK TT(TAI)", f"TZRMJD {epoch}", "TZRFRQ 1400", "TZRSITE @", "MODE 1"]
    tim = ["FORMAT 1", "MODE 1"]
    columns = (pulsar.time_s, pulsar.residual_s, pulsar.error_s, pulsar.radio_mhz, pulsar.backend)
    with localcontext(prec=40):
        for time, delay, error, radio, backend in zip(*columns, strict=True):
            mjd = (Decimal(float(time)) + Decimal(float(delay))) / 86400
            tim.append(f"toa {radio:.6f} {mjd:.19f} {error * 1e6:.12g} @ -f {backend}")
    paths = folder / f"{name}.par", folder / f"{name}.tim"
    for path, lines in zip(paths, (par, tim), strict=True):
        write_text(path, "\n".join(lines) + "\n")
    return paths


def clean_par(path: Path, copy: Path) -> None:
    """Copy a par file's timing model without noise and repeated lines, checking what Tempo2 would not."""
    lines: dict[str, list[str]] = {}
    for words in read_par(path):
        if len(words) == 1 and re.fullmatch(r"F\d|PEPOCH|DM|BINARY|PB|A1|T0|TASC", words[0]):
            raise InputError(f"{path}: {words[0]} has no value, so the file may be cut short. Copy it again.")
        if not is_noise_line(words) and words[0] not in _SUMMARIES:
            # Some parameters, such as JUMP, occur many times. Of a repeated setting Tempo2 takes the last.
            repeatable = words[0] in lines and words[0] not in _SETTINGS and words != lines[words[0]]
            lines[" ".join(words) if repeatable else words[0]] = words
    for needed in (["F0", "P0"], ["PEPOCH"]):
        if not any(key in lines for key in needed):
            raise InputError(
                f"{path} has no {needed[0]}, so it may be cut short. Add the line, or copy the file again."
            )
    if "BINARY" in lines and lines["BINARY"][1].upper() not in _BINARIES:
        raise InputError(
            f"{path}: BINARY {lines['BINARY'][1]} is no known model. Use one of {', '.join(sorted(_BINARIES))}."
        )
    if fixed := [key for key in ("F0", "F1") if lines.get(key, [])[2:3] != ["1"] and "P0" not in lines]:
        warn(
            f"{path.name} does not mark {' or '.join(fixed)} as fitted. Only parameters with the fit flag 1 are "
            "marginalised."
        )
    write_text(copy, "".join(" ".join(words) + "\n" for words in lines.values()))


def _is_toa(words: list[str]) -> bool:
    try:
        return bool(np.all(np.isfinite([float(word) for word in words[1:4]]))) and len(words) >= 5
    except ValueError:
        return False


def clean_tim(path: Path, copy: Path, free_format: bool = False) -> int:
    """Copy a tim file and those it includes as plain text, checking each TOA. Returns their number."""
    # PINT does not carry the format into an included file, as Tempo2 does.
    out, count, lines = ["FORMAT 1"] * free_format, 0, read_text(path).split("\n")
    skipping, width, commented = False, 0, 0
    for number, line in enumerate(lines, 1):
        words = line.split()
        if not words or words[0] in ("C", "c") or words[0][0] == "#":
            continue
        if line[0] == "C":
            commented += _is_toa(words)
            continue
        command = words[0].upper()
        skipping = command == "SKIP" or (skipping and command != "NOSKIP")
        if skipping or command == "NOSKIP":
            continue
        if command == "END":
            break
        if included := included_file(path, line):
            part = copy.with_name(f"{copy.stem}_{number}.tim")
            count += clean_tim(included, part, free_format)
            line = f"INCLUDE {part.name}"
        elif command in _COMMANDS and not _is_toa(words):
            free_format = words[1:2] == ["1"] if command == "FORMAT" else free_format
            line = " ".join([command, *words[1:]])
        else:
            count += 1
            if free_format:
                if not _is_toa(words) or (number == len(lines) and len(words) < width):
                    raise InputError(
                        f"{path}, line {number}: not a whole TOA (name, frequency, MJD, uncertainty, site, flags), "
                        "so the file may be cut short. Repair the line, or copy the file again."
                    )
                # PINT silently drops a TOA whose name begins like a command, and may take an indented
                # line for the Parkes format.
                line, width = " ".join(["toa", *words[1:]]), min(width or len(words), len(words))
        out.append(line)
    if commented:
        warn(
            f"{path.name}: {commented} TOAs begin with C, which Tempo2 takes as a comment, and are left out. "
            "Indent them to keep them."
        )
    write_text(copy, "\n".join(out) + "\n")
    return count
