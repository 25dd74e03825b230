"""Large problems against ones a tenth their size, and a sweep against its own overhead."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from measure import ROOT, cost_of_workflow, in_fresh_process, peak_gb, released_copy, report, timed

import ptamap
from ptamap.cli import workflow_root
from ptamap.maps.linear.diagnostics import relative_errors
from ptamap.maps.linear.iterative import IterativeSolver
from ptamap.response.extended import smooth_sky_amplitudes
from ptamap.response.harmonics import mode_count
from ptamap.seeds import complex_normal, stream
from ptamap.simulate.observations import observe
from ptamap.simulate.populations import shell
from ptamap.timing.pulsars import arms, pulsar_angles, timing_dataset
from workflow.scripts.timing.keys import Noise, Observation

# A tenfold problem may cost this much more before it counts as worse than linear.
LINEAR = 13


def _compare(small, large, most_gb):
    report(
        "time of the large over the small",
        large[0] / small[0],
        f"{large[0]:.3g} s against {small[0]:.3g} s",
        at_most=LINEAR,
    )
    report(
        "memory of the large over the small",
        large[1] / small[1],
        f"{large[1]:.3g} GB against {small[1]:.3g} GB",
        at_most=LINEAR,
    )
    report("peak memory of the large, GB", large[1], at_most=most_gb)


def _fit(count):
    law = {"log10_amplitude": -14, "gamma": 3}
    noise = Noise(white_ns=500, equad_ns=100, ecorr_ns=100, red=law, dm=law | {"components": 100})
    observation = Observation(
        span_yr=15, cadence_days=15 * 365.25 * 20 / count, radio_frequencies_mhz=list(range(800, 1800, 50))
    )
    timing = timing_dataset(
        shell(1, 1, 1, stream(0)), observe(["P0001"], observation.model_dump(), noise.model_dump(), ())
    )
    return timed(lambda: ptamap.fit_amplitudes(timing, np.arange(1, 15) * 2.1e-9))[1], peak_gb()


def toas():
    """fit_amplitudes of one pulsar with 30,000 and 300,000 TOAs: ECORR, 130 noise harmonics, 14 frequencies"""
    _compare(in_fresh_process(_fit, 30_000), in_fresh_process(_fit, 300_000), most_gb=2)


def _reconstruct(count):
    catalogue, rng = shell(count, 1, 5, stream(0)), stream(1)
    (theta, phi), y, sky = pulsar_angles(catalogue), arms(catalogue, 1e-8)[0], complex_normal(rng, mode_count(100))
    variance = np.full(count, 4e-5)
    data = smooth_sky_amplitudes(theta, phi, y, sky, 2) + np.sqrt(variance) * complex_normal(rng, count)
    estimate, seconds = timed(
        lambda: IterativeSolver(theta, phi, 100, y, variance, 1.0, nthreads=2).solve(data, 16, rng)
    )
    pull = np.mean(np.abs(estimate.coefficients - sky) ** 2) / estimate.variance.mean()
    operator = ptamap.response_operator(theta, phi, 100, y, epsilon=1e-8, nthreads=2)
    product = timed(lambda: operator.H @ (operator @ sky), 3)[1]
    return seconds, peak_gb(), relative_errors(estimate.coefficients, sky)[78], pull, product, operator.rank


def galaxy():
    """one Wiener reconstruction to lmax = 100, full response, 16 error draws, of 30,000 and 300,000 pulsars"""
    small, large = (in_fresh_process(_reconstruct, count) for count in (30_000, 300_000))
    _compare(small, large, most_gb=4)
    detail = f"{large[4]:.3g} s against {small[4]:.3g} s; rank {large[5]} at epsilon = 1e-8"
    report("time of R†R a, the large over the small", large[4] / small[4], detail, at_most=LINEAR)
    report("time of the large on two threads, s", large[0], at_most=120)
    report("its relative error at l = 80", large[2], f"true over estimated variance: {large[3]:.3f}")


def sweep():
    """a sweep of 200 points (pulsar count, noise, cutoff and seed; lmax = 12) on two cores"""
    grid = {
        "array.count": [50, 100, 200, 350, 500],
        "noise.white_ns": [10, 100, 300, 1000],
        "maps.cutoff": [0.1, 0.2],
        "seed": [1, 2, 3, 4, 5],
    }
    settings = {
        "engine": "builtin",
        "paper": {"enabled": False},
        "maps": {"lmax": 12},
        "sweeps": {"bench": {"grid": grid}},
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))

        def seconds(*arguments):
            return timed(
                lambda: subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
            )[1]

        snakemake = ["-m", "snakemake", "--snakefile", str(workflow_root() / "Snakefile"), "--cores", "2"]
        planning, running = seconds(*snakemake, "--dry-run"), seconds(*snakemake)
        start = seconds("-c", "import workflow.scripts.sweeps.steps, workflow.scripts.maps.steps, netCDF4")
        jobs = len(list(Path(folder).glob("results/logs/**/*.log")))
    report("planning over running", planning / running, f"{planning:.3g} s against {running:.3g} s")
    report("starting Python over running", jobs * start / running, f"{jobs} jobs of {start:.2g} s", at_most=0.5)


def default_run():
    """the default run on the built-in engine, beside the last release's"""
    with tempfile.TemporaryDirectory() as folder:
        (ours, _), (theirs, _) = (
            cost_of_workflow(root, Path(folder, name), "--config", "engine=builtin")
            for name, root in {"ours": ROOT, "theirs": released_copy(folder)}.items()
        )
    report("CPU time over the last release's", ours / theirs, f"{ours:.0f} s against {theirs:.0f} s", at_most=0.7)
