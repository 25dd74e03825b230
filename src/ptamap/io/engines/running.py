"""Running Tempo2 or PINT in child processes, so that their exits and crashes become reasons."""

import json
import math
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from ptamap import __version__
from ptamap.errors import NOTE, InputError, listing, warn
from ptamap.files import read_text, write_text
from ptamap.io.engines import worker
from ptamap.io.engines.mock_files import write_mock
from ptamap.io.engines.requests import CLOCKS, FAILED, MARK, Request, Timed
from ptamap.progress import counted
from ptamap.timing.pulsars import Pulsar

# TOAs for one child: enough to repay its start, and few enough to show progress.
_BATCH_TOAS = {"tempo2": 30_000, "pint": 6000}
# Tempo2 never sets the length of its table of solar winds, and crashes or misreads unless that memory starts at zero.
# With this setting, glibc takes such large blocks fresh from the system instead of reusing ones that Python has freed.
_FRESH_MEMORY = {"MALLOC_MMAP_THRESHOLD_": "131072"}
# The children run side by side, and a pool of threads for each pulsar's small matrices would double their time.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Job:
    """One pulsar's files, in a scratch folder. `origin` is what a message should name, and `dialect` who wrote it.

    Attributes:
        kept_in: the file that keeps its result. If that exists, the pulsar is not timed again.
    """

    name: str
    origin: str
    par: Path
    tim: Path
    toas: int
    dialect: str = ""
    kept_in: Path | None = None


def complaints(output: str) -> list[str]:
    """What a timing package printed about lines that it does not know, and corrections that it lacks."""
    tempo2 = re.findall(r"\[CLK[357]\]\s*(.*)", output)
    said = "; ".join(dict.fromkeys(" ".join(re.split(r"(?:at |for )?MJD", text)[0].split()) for text in tempo2))
    patterns = {
        r"out of range in clock file (\S+)": "TOAs lie outside the clock file {}; its nearest value was used. "
        "Those TOAs share a clock error. Put a newer file in clock_dir",
        r"Unknown parameter in par file:\s+(\S+)": "Tempo2 does not know {} and ignored it",
        r"Unrecognized parfile line '(.*)'": "PINT does not know `{}` and ignored it",
    }
    notes = (
        [f"Tempo2 lacks clock corrections, which can pass for a signal. Add them to clock_dir. It said: {said}"]
        if said
        else []
    )
    return notes + [note.format(found) for pattern, note in patterns.items() for found in re.findall(pattern, output)]


def _reason(engine: str, job: Job, output: str, status: int) -> str:
    """Why a job has no result, from what its engine printed last."""
    before, _, stated = re.sub(r"\x1b\[[\d;]*m", "", output).partition(FAILED)
    printed = [line.strip() for line in before.splitlines() if line.strip() and "(pint." not in line]
    said = [*(printed[-3:] if engine == "tempo2" or not stated else []), " ".join(stated.split())]
    how = f"crashed (signal {-status})" if status < 0 else "stopped"
    return (
        f"{engine} {how} on {job.name} ({job.origin}). Check its files, or try the other engine. It said: "
        f"{' | '.join(filter(None, said)) or 'nothing'}"
    )


def _run_batch(engine: str, jobs: list[Job], fit: bool, downloads: bool, clocks: list[str]) -> list[Timed | str]:
    # Bare file names, because Tempo2 cannot take spaces in paths.
    requests = [Request(job.par.name, job.tim.name, job.toas, job.dialect, fit, downloads, clocks) for job in jobs]
    child = subprocess.run(
        [sys.executable, "-m", worker.__name__, engine],
        input=json.dumps(requests),
        cwd=jobs[0].par.parent,
        env={**os.environ, **_ONE_THREAD, **(_FRESH_MEMORY if engine == "tempo2" else {})},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    said = child.stdout.split(MARK)
    if len(said) == 1:
        raise InputError(_reason(engine, jobs[0], said[0], child.returncode))
    results: list[Timed | str] = []
    for job, output in zip(jobs, said[1:], strict=False):
        if not job.par.with_suffix(".npz").exists():
            results.append(_reason(engine, job, output, child.returncode if output is said[-1] else 0))
            continue
        timed = Timed.read(job.par.with_suffix(".npz"))
        results.append(timed := replace(timed, notes=timed.notes + complaints(output)))
        # What PINT could not download today, it may get tomorrow.
        if job.kept_in and not (downloads and timed.notes):
            timed.save(job.kept_in)
    # A child that died leaves the rest to a new one.
    rest = jobs[len(results) :]
    return results + (_run_batch(engine, rest, fit, downloads, clocks) if rest else [])


def run_engine(
    engine: str, jobs: list[Job], fit: bool, processes: int = 1, downloads: bool = False, clocks: Sequence[Path] = ()
) -> list[Timed | str]:
    """Time each pulsar, preferring the clock files given. Returns each one's result, or why there is none."""
    results: dict[Job, Timed | str] = {
        job: Timed.read(job.kept_in) for job in jobs if job.kept_in and job.kept_in.exists()
    }
    if not (waiting := [job for job in jobs if job not in results]):
        return list(results.values())
    for clock in reversed(clocks):
        write_text(jobs[0].par.parent / CLOCKS / clock.name.lower(), read_text(clock).lstrip())
    paths = [str(clock.absolute()) for clock in clocks]
    batches: list[list[Job]] = [[]]
    most = math.ceil(len(waiting) / processes)
    for job in waiting:
        if len(batches[-1]) >= most or sum(other.toas for other in batches[-1]) >= _BATCH_TOAS[engine]:
            batches.append([])
        batches[-1].append(job)
    pool = ThreadPoolExecutor(processes)
    try:
        done = pool.map(lambda batch: _run_batch(engine, batch, fit, downloads, paths), batches)
        new = [result for batch in counted(done, len(batches), f"Timing with {engine}, batch") for result in batch]
    finally:
        pool.shutdown(cancel_futures=True)
    results |= zip(waiting, new, strict=True)
    return [results[job] for job in jobs]


def report(notes: dict[str, list[str]], count: int) -> list[str]:
    """Each distinct note once, with those of the `count` pulsars that it is about."""
    affected: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in dict.fromkeys(own):
            affected.setdefault(note, []).append(name)
    return [
        f"{note} ({'all pulsars' if len(names) == count > 1 else listing(names)})." for note, names in affected.items()
    ]


def unused_clocks(clocks: Sequence[Path], timed: dict[str, Timed]) -> list[str]:
    """A sentence that names the user's clock files which no pulsar's TOAs went through, if there are any."""
    used = {name for result in timed.values() for name in result.clocks}
    unused = [f"{clock.parent.name}/{clock.name}" for clock in clocks if str(clock.absolute()) not in used]
    reason = "no TOA needs them, another file takes their place, or their first line names other clocks"
    return [f"{NOTE}Clock files that are not used, since {reason}: {listing(unused, most=10)}."] if unused else []


def attributes(engine: str, timed: dict[str, Timed], clocks: Sequence[Path] = ()) -> dict[str, str]:
    """Warn of what the engine replaced or complained of. Returns attributes that record it."""
    notes = report({name: result.notes for name, result in timed.items()}, len(timed)) + unused_clocks(clocks, timed)
    for note in notes:
        warn(note)
    return {"engine": engine, "engine_version": next(iter(timed.values())).version, "substitutions": "\n".join(notes)}


def _without_model(pulsar: Pulsar, timed: Timed) -> Pulsar:
    """A mock as its engine fitted it. Columns beyond the spin's have no place in a barycentric par file."""
    residual, design = timed.residual_s, np.hstack([timed.design, pulsar.design[:, 3:]])
    if pulsar.design.shape[1] > 3:
        basis = np.linalg.qr(design / np.linalg.norm(design, axis=0))[0]
        residual = residual - basis @ (residual @ basis)
    return replace(pulsar, residual_s=residual, design=design).checked("simulated")


def fit_mock(
    engine: str, catalogue: xr.Dataset, pulsars: list[Pulsar], epoch_mjd: float, processes: int = 1
) -> tuple[list[Pulsar], dict[str, str]]:
    """Fit offset, F0 and F1 to mock pulsars. Returns them, and attributes that say how."""
    if engine == "builtin":
        # Pulsars on one schedule share their design matrix.
        bases = {key: np.linalg.qr(design)[0] for key, design in {id(p.design): p.design for p in pulsars}.items()}
        each = ((p, bases[id(p.design)]) for p in pulsars)
        fitted = [replace(p, residual_s=p.residual_s - basis @ (p.residual_s @ basis)) for p, basis in each]
        return fitted, {"engine": engine, "engine_version": f"ptamap {__version__}"}
    with tempfile.TemporaryDirectory(prefix="ptamap-") as scratch:
        jobs = [
            Job(p.name, "simulated", *write_mock(Path(scratch), p, ra, dec, epoch_mjd), p.time_s.size)
            for p, ra, dec in zip(pulsars, catalogue.ra_deg.values, catalogue.dec_deg.values, strict=True)
        ]
        results = run_engine(engine, jobs, fit=True, processes=processes)
    timed = {}
    for pulsar, result in zip(pulsars, results, strict=True):
        if not isinstance(result, Timed):
            raise InputError(result)
        timed[pulsar.name] = result
    return [_without_model(pulsar, timed[pulsar.name]) for pulsar in pulsars], attributes(engine, timed)
