"""Timing, peak memory, and one way to hold a figure against its pass mark."""

import compileall
import importlib.util
import multiprocessing
import os
import resource
import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.stats import binom

ROOT = Path(__file__).resolve().parents[1]
# The last release, beside which our speed is measured.
RELEASED = "8764d3a"
# Each figure that has been held against a pass mark, and whether it passed. run.py empties it between benchmarks.
VERDICTS = []
# A right result falls beyond each end of a statistical pass mark about once in a thousand runs.
_TAIL, _SIGMAS = 0.001, 3.1


class CannotRun(Exception):
    """A benchmark lacks its data, or the program that it compares with."""


def require(*packages):
    """Stop a benchmark unless these are installed."""
    if missing := [name for name in packages if importlib.util.find_spec(name) is None]:
        raise CannotRun(f"install {', '.join(missing)}")


def public_data(name):
    """A folder of the public data."""
    folder = Path(os.environ.get("PTAMAP_TEST_DATA", ROOT.parent / "shared" / "data"), name)
    if not folder.is_dir():
        raise CannotRun("set PTAMAP_TEST_DATA (see docs/guides/development.md)")
    return folder


def timed(function, repeats=1):
    """The result, and the shortest of some wall times in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return result, min(times)


def peak_gb():
    """This process's peak resident memory."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1e-9 if sys.platform == "darwin" else 1.024e-6)


def in_fresh_process(function, *arguments):
    """Call a function where `peak_gb` sees it alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def released_copy(folder):
    """The last release's files, unpacked into this folder."""
    archive = Path(folder, "released.tar")
    if subprocess.run(["git", "archive", "-o", archive, RELEASED], cwd=ROOT, capture_output=True).returncode:
        raise CannotRun(f"use a clone that has commit {RELEASED}")
    shutil.unpack_archive(archive, root := Path(folder, "released"))
    return root


def cost_of_python(root, folder, *arguments):
    """The CPU seconds and the largest process's GB of a Python that has the ptamap of `root`, and runs in a folder."""
    Path(folder).mkdir(exist_ok=True)
    for part in ("src", "workflow"):
        compileall.compile_dir(root / part, quiet=2)
    environment = os.environ | {"PYTHONPATH": str(root / "src"), "OMP_NUM_THREADS": "1"}
    with Path(folder, "output.txt").open("w") as output:
        run = subprocess.Popen([sys.executable, *arguments], cwd=folder, env=environment, stdout=output, stderr=output)
        _, status, usage = os.wait4(run.pid, 0)
    if status:
        raise RuntimeError(Path(folder, "output.txt").read_text()[-2000:])
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1.024e-6


def cost_of_workflow(root, folder, *arguments):
    """The same for a run of its workflow on two cores."""
    return cost_of_python(
        root, folder, "-m", "snakemake", "--snakefile", root / "Snakefile", "--cores", "2", *arguments
    )


def report(what, value, detail="", at_least=None, at_most=None):
    """One line, with the pass mark if there is one."""
    verdict = ""
    if bounds := [f"{sign} {bound:.3g}" for sign, bound in ((">=", at_least), ("<=", at_most)) if bound is not None]:
        passed = bool((at_least is None or value >= at_least) and (at_most is None or value <= at_most))
        VERDICTS.append((what, passed))
        verdict = f"pass mark {', '.join(bounds)}: {'met' if passed else 'MISSED'}  "
    print(f"  {what:<52}{value:>9.3g}  {verdict:<28}{detail}", flush=True)


def report_rate(what, happened, expected, may_be=None):
    """How often something happened, against what chance allows. A cautious result `may_be` "lower" or "higher"."""
    least, most = binom.ppf([_TAIL, 1 - _TAIL], len(happened), expected) / len(happened)
    bounds = None if may_be == "lower" else least, None if may_be == "higher" else most
    report(what, np.mean(happened), f"of {len(happened)} skies; {expected:g} is right", *bounds)


def report_mean(what, values, expected):
    """The mean of independent values, against what their scatter allows."""
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    bounds = expected - _SIGMAS * error, expected + _SIGMAS * error
    report(what, np.mean(values), f"± {error:.3f}; {expected:g} is right", *bounds)


def speed_up(baseline, ours, theirs, at_least=None):
    """How many times faster than a baseline."""
    report(f"times faster than {baseline}", theirs / ours, f"{ours:.3g} s against {theirs:.3g} s", at_least)
