"""Timing, peak memory, and one way to print them."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor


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


def report(what, value, detail="", at_least=None, at_most=None):
    """One line, with the target if there is one."""
    bounds = [f"{sign} {bound:g}" for sign, bound in ((">=", at_least), ("<=", at_most)) if bound is not None]
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    target = f"target {', '.join(bounds)}: {'met' if met else 'MISSED'}" if bounds else ""
    print(f"  {what:<52}{value:>9.3g}  {target:<24}{detail}", flush=True)


def speed_up(baseline, ours, theirs, at_least=None):
    """How many times faster than a baseline."""
    report(f"times faster than {baseline}", theirs / ours, f"{ours:.3g} s against {theirs:.3g} s", at_least)
