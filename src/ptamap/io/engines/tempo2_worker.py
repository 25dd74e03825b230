"""Timing one pulsar with Tempo2, in the child process of `engines`."""

import ctypes
import functools
import os
from collections.abc import Iterable
from pathlib import Path

import libstempo
import numpy as np

from ptamap.io.clocks import UTC, ClockFile, clock_name, given_clocks, read_clock
from ptamap.io.engines.requests import CLOCKS, Request, Timed, change, setting
from ptamap.io.engines.site_clocks import correct_clocks, sites_in
from ptamap.io.sites import pint_sites, settled_position, tempo2_sites
from ptamap.units import DAY

# Tempo2 can crash when its table of observations is small.
_LEAST_MAXOBS = 2000
_RUNTIME = Path(os.environ["TEMPO2"]).resolve()
# Read here, since each pulsar gets a process of its own.
_OWN_CLOCKS = [read_clock(path) for path in sorted(_RUNTIME.glob("clock/*.clk"))]


class _Pulsar(libstempo.tempopulsar):
    """libstempo's pulsar, whose design matrix would count thousands of fit flags again for each TOA."""

    @functools.cached_property
    def ndim(self) -> int:
        """The number of fitted parameters, which ptamap never changes."""
        return super().ndim


def _choose_ephemeris(par: Path, notes: list[str]) -> None:
    present = sorted(path.name.split(".")[0] for path in _RUNTIME.glob("ephemeris/DE*"))
    wanted = setting(par, "EPHEM")
    if wanted not in present and not setting(par, "EPHEM_FILE", "EPH_FILE") and present:
        change(par, present[-1], "EPHEM")
        notes.append(
            f"Tempo2 has no ephemeris {wanted}; {present[-1]} was used in its place. The difference is a slow dipole "
            "of up to hundreds of ns. Add the file to $TEMPO2/ephemeris, or choose one with `ephemeris`"
        )


def _choose_time_scale(par: Path) -> None:
    """Take PINT's TT(BIPM) for the newest realisation."""
    folders = CLOCKS, _RUNTIME / "clock"
    years = [path.stem[-4:] for folder in folders for path in folder.glob("tai2tt_bipm2???.clk")]
    if setting(par, "CLK") == "TT(BIPM)" and years:
        change(par, f"TT(BIPM{max(years)})", "CLK")


def _link(folder: Path, paths: Iterable[Path]) -> None:
    folder.mkdir(parents=True)
    for path in paths:
        (folder / path.name).symlink_to(path.absolute())


def _use_runtime(runtime: Path, observatories: list[str], given: list[ClockFile], left_out: list[ClockFile]) -> None:
    """Give Tempo2 a copy of its runtime folder that is made of links.

    It finds these rows of observatories before its own, the user's clock files before its own, and none of `left_out`.
    """
    table, unwanted = "observatories.dat", {Path(clock.name) for clock in left_out}
    _link(runtime, (path for path in _RUNTIME.iterdir() if path.name not in ("observatory", "clock")))
    _link(runtime / "observatory", (path for path in _RUNTIME.glob("observatory/*") if path.name != table))
    rows = "".join(observatories).encode() + (_RUNTIME / "observatory" / table).read_bytes()
    (runtime / "observatory" / table).write_bytes(rows)
    _link(runtime / "clock", set(_RUNTIME.glob("clock/*")) - unwanted)
    os.environ["TEMPO2"] = str(runtime)
    if copies := {CLOCKS / Path(clock.name).name.lower() for clock in given if clock not in left_out}:
        _link(runtime / "given", copies)
        # This is what Tempo2's option -clkdir sets.
        folder = os.fsencode(runtime / "given") + b"\0"
        library = ctypes.CDLL(libstempo.libstempo.__file__)
        (ctypes.c_char * len(folder)).in_dll(library, "tempo2_clock_path").raw = folder


def _prepare_sites(par: Path, tim: Path, request: Request, notes: list[str]) -> list[str]:
    """Bring the TOAs to UTC, and tell Tempo2 so and where their sites are. Returns the clock files used."""
    table = tempo2_sites()
    sites = {name: table[name.lower()] for name in sites_in(tim) if name.lower() in table}
    if not (sites := {name: site for name, site in sites.items() if any(site.position)}):
        return []
    if "coe" in sites:
        # Tempo2's table puts the geocentre a metre from it, and cannot take an exact zero.
        sites["coe"] = sites["coe"]._replace(position=(0.0, 0.001, 0.0), clock=UTC)
    # With CLK_CORR_CHAIN the par file names the clock files itself.
    left_to_tempo2 = setting(par, "CLK") == "UNCORR" or setting(par, "CLK_CORR_CHAIN")
    given = given_clocks([Path(path) for path in request.clocks])
    files = [*given, *_OWN_CLOCKS]
    clocks = {} if left_to_tempo2 else {name: clock_name(site.clock) for name, site in sites.items()}
    others, rows = pint_sites(), []
    for name, site in sites.items():
        x, y, z = settled_position(name, site, others.get(name.lower()), notes)
        rows.append(f"{x} {y} {z} {name} {site.code} {site.clock if left_to_tempo2 else UTC}\n")
    # Tempo2 takes seconds to read all observatories' clocks, and needs none of them on the way from UTC through TAI.
    through_tai = not left_to_tempo2 and (setting(par, "CLK") or "TT(TAI)").startswith(("TT(TAI)", "TT(BIPM"))
    needless = [file for file in files if through_tai and file.start.startswith("UTC(")]
    _use_runtime(par.with_suffix(".runtime"), rows, given, needless)
    return correct_clocks(tim, clocks, files, request.dialect, notes)


def time_pulsar(par: Path, tim: Path, request: Request) -> Timed:
    """Tempo2's residuals and design matrix."""
    notes: list[str] = []
    # The TOAs of mocks, which are the only ones fitted, are barycentric and need no ephemeris.
    _choose_ephemeris(par, [] if request.fit else notes)
    _choose_time_scale(par)
    clocks = _prepare_sites(par, tim, request, notes)
    pulsar = _Pulsar(
        parfile=str(par), timfile=str(tim), maxobs=max(request.toas + 16, _LEAST_MAXOBS), dofit=False, warnings=True
    )
    if request.fit:
        pulsar.fit()
    # Copies, since libstempo's arrays point into memory that goes with the pulsar.
    residual, time_s = np.array(pulsar.residuals(), float), np.array(pulsar.toas(updatebats=False) * DAY, float)
    mhz = np.array(pulsar.ssbfreqs(), float) / 1e6
    # To fix the units, libstempo would divide by errors that Tempo2 does not always set, as for ELL1H's XDOT.
    design = np.array(pulsar.designmatrix(updatebats=False, fixunits=False), float)
    if request.fit:
        # libstempo's fit leaves F0 good to a double only, which tilts 30 years by up to 20 ns. One more
        # step with Tempo2's design matrix takes that out.
        columns = design / np.linalg.norm(design, axis=0)
        residual -= columns @ np.linalg.lstsq(columns, residual)[0]
    version = f"Tempo2 {libstempo.tempo2version()}, libstempo {libstempo.__version__}"
    return Timed(residual, time_s, mhz, design, list(pulsar.pars()), notes, version, clocks)
