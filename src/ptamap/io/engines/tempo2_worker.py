"""Timing one pulsar with Tempo2, in the child process of `engines`."""

import ctypes
import os
from pathlib import Path

import libstempo
import numpy as np

from ptamap.io.engines.requests import CLOCKS, Request, Result, change, setting
from ptamap.units import DAY

# Tempo2 can crash when its table of observations is small.
_LEAST_MAXOBS = 2000


def _choose_ephemeris(par: Path, notes: list[str]) -> None:
    present = sorted(path.name.split(".")[0] for path in Path(os.environ["TEMPO2"], "ephemeris").glob("DE*"))
    wanted = setting(par, "EPHEM")
    if wanted not in present and not setting(par, "EPHEM_FILE", "EPH_FILE") and present:
        change(par, present[-1], "EPHEM")
        notes.append(f"Tempo2 has no ephemeris {wanted}; {present[-1]} was used in its place")


def _choose_clocks(par: Path, notes: list[str]) -> None:
    """Point Tempo2 at the user's clock files as its option -clkdir does, which prefers them to its own."""
    if any(CLOCKS.glob("*.clk")):
        folder = os.fsencode(CLOCKS) + b"\0"
        library = ctypes.CDLL(libstempo.libstempo.__file__)
        (ctypes.c_char * len(folder)).in_dll(library, "tempo2_clock_path").raw = folder
    elif any(CLOCKS.glob("*.dat")):
        notes.append("Tempo2 reads clock files in its .clk format only; its own were used in place of those given")
    # PINT's name for the newest realisation.
    folders = CLOCKS, Path(os.environ["TEMPO2"], "clock")
    years = [path.stem[-4:] for folder in folders for path in folder.glob("tai2tt_bipm2???.clk")]
    if setting(par, "CLK") == "TT(BIPM)" and years:
        change(par, f"TT(BIPM{max(years)})", "CLK")


def time_pulsar(par: Path, tim: Path, request: Request, notes: list[str]) -> Result:
    """Tempo2's residuals and design matrix."""
    # The TOAs of mocks, which are the only ones fitted, are barycentric and need no ephemeris.
    _choose_ephemeris(par, [] if request.fit else notes)
    _choose_clocks(par, notes)
    pulsar = libstempo.tempopulsar(
        parfile=str(par), timfile=str(tim), maxobs=max(request.toas + 16, _LEAST_MAXOBS), dofit=False, warnings=True
    )
    if request.fit:
        pulsar.fit()
    # Copies, since libstempo's arrays point into memory that goes with the pulsar.
    arrays = {
        "residual_s": np.array(pulsar.residuals(), float),
        "time_s": np.array(pulsar.toas(updatebats=False) * DAY, float),
        "radio_mhz": np.array(pulsar.ssbfreqs(), float) / 1e6,
        "design": np.array(pulsar.designmatrix(updatebats=False), float),
    }
    if request.fit:
        # libstempo's fit leaves F0 good to a double only, which tilts 30 years by up to 20 ns. One more
        # step with Tempo2's design matrix takes that out.
        columns = arrays["design"] / np.linalg.norm(arrays["design"], axis=0)
        arrays["residual_s"] -= columns @ np.linalg.lstsq(columns, arrays["residual_s"])[0]
    version = f"Tempo2 {libstempo.tempo2version()}, libstempo {libstempo.__version__}"
    return Result(arrays, list(pulsar.pars()), version)
