"""How often a position from tied phases is right, and what the search and the linking cost."""

import itertools
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

import numpy as np
import xarray as xr
import yaml
from measure import ROOT, cost_of_workflow, released_copy, report, report_rate
from scipy.integrate import solve_ivp

import ptamap
from ptamap.io import store
from ptamap.likelihood.compression import compress
from ptamap.likelihood.series import series_of
from ptamap.likelihood.spectra import power_law
from ptamap.progress import counted
from ptamap.response.directions import angles, unit_vectors
from ptamap.seeds import stream
from ptamap.simulate import injection
from ptamap.simulate.populations import shell
from ptamap.sources.binaries import linking
from ptamap.sources.binaries.accuracy import recovery
from ptamap.sources.binaries.candidates import BinarySearch
from ptamap.sources.binaries.covariance import RedSpectra, whiten_series
from ptamap.sources.binaries.pulsar_distances import describe_distances
from ptamap.sources.binaries.scan import band_of
from ptamap.sources.binaries.start import briefly_fitted, search_start
from ptamap.timing.pulsars import pulsar_vectors
from workflow.scripts.timing import keys
from workflow.scripts.timing.steps import simulated_residuals

_AMPLITUDE = 2e-15


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def mock(number, pulsars=25):
    """TOAs with a background and an evolving binary of S/N 30 to 200, and that binary. Errors are 0.03 to 1 pc."""
    rng = stream(0, "linking", number)
    catalogue = shell(pulsars, 0.3, 1.5, rng)
    catalogue.distance_err_kpc.values[:] = _log_uniform(rng, 3e-5, 1e-3)
    source = keys.Source(
        ra_deg=rng.uniform(0, 360),
        dec_deg=np.degrees(np.arcsin(rng.uniform(-1, 1))),
        frequency_hz=_log_uniform(rng, 6e-9, 2.5e-8),
        chirp_mass_msun=_log_uniform(rng, 5e8, 3e9),
        strain=1e-14,
        inclination_deg=np.degrees(np.arccos(rng.uniform(-1, 1))),
        polarisation_deg=rng.uniform(0, 180),
        phase_deg=rng.uniform(0, 360),
    ).model_dump()
    blocks = keys.InjectedBackground(amplitude=_AMPLITUDE), keys.Observation(span_yr=15, cadence_days=60)
    blocks = [block.model_dump() for block in (*blocks, keys.Noise(white_ns=50))]
    series = series_of(compress(simulated_residuals(catalogue, number, "a", "builtin", [], *blocks)))
    common = power_law(series.frequencies, np.log10(_AMPLITUDE), 13 / 3)
    times = [series.times] * pulsars
    signal = np.array(injection.binary_residuals(catalogue, catalogue.distance_kpc.values, source, times))
    snr = whiten_series(series, RedSpectra(np.zeros((pulsars, common.size)), common)).snr(signal)
    source["strain"] *= _log_uniform(rng, 30, 200) / snr
    return simulated_residuals(catalogue, number, "a", "builtin", [source], *blocks), source


def with_wrong_distances(timing, numbers, rng):
    """The data with these pulsars' stated distances off from the true ones by 20 times their errors."""
    stated = timing.distance_kpc.copy()
    offsets = 20 * timing.distance_err_kpc * rng.choice([-1, 1], stated.size)
    stated[numbers] = (timing.true_distance_kpc + offsets)[numbers]
    return timing.assign(distance_kpc=stated)


def post_newtonian_chirp(time_s, frequency_hz, merger_s, eta=0.16):
    """`chirp` for masses of 1 to 4, with df/dt to the second post-Newtonian order (Blanchet, arXiv:1310.1528)."""
    total_mass_s = (5 / 256 * (np.pi * frequency_hz) ** (-8 / 3) / merger_s / eta) ** (3 / 5)
    series = [1, 0, -743 / 336 - 11 / 4 * eta, 4 * np.pi, 34103 / 18144 + 13661 / 2016 * eta + 59 / 18 * eta**2]

    def rates(_, state):
        """Of f/f₀ and of the phase, as every time is approached from 0 at an even pace."""
        ratio = state[: time_s.size]
        correction = np.polynomial.polynomial.polyval(np.cbrt(np.pi * total_mass_s * frequency_hz * ratio), series)
        rising = 3 / 8 / merger_s * ratio ** (11 / 3) * correction
        return np.r_[time_s * rising, time_s * 2 * np.pi * frequency_hz * ratio]

    start = np.repeat([1.0, 0.0], time_s.size)
    ratio, phase = solve_ivp(rates, (0, 1), start, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1].reshape(2, -1)
    return ratio ** (-1 / 3) * np.exp(1j * phase) / (2j * np.pi * frequency_hz)


def located(number, wrong=""):
    """How well the whole search places a mock's binary, if "all" distances are wrong, or "one", or the "waveform"."""
    with patch.object(injection, "chirp", post_newtonian_chirp if wrong == "waveform" else injection.chirp):
        timing, source = mock(number)
    if wrong in ("all", "one"):
        # The pulsar that lies nearest to the source on the sky has the best predicted phase, and so counts most.
        nearest = np.argmax(pulsar_vectors(timing) @ unit_vectors(*angles(source["ra_deg"], source["dec_deg"])))
        timing = with_wrong_distances(timing, [nearest] if wrong == "one" else slice(None), stream(0, "wrong", number))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scores = recovery(ptamap.find_binaries(timing, seed=number, count=1, limits=False), [source])
    return scores.assign(error_pc=1e3 * float(timing.distance_err_kpc[0]))


def _scores(numbers, wrong=""):
    with ProcessPoolExecutor(2) as pool:
        each = pool.map(located, numbers, [wrong] * len(numbers))
        return xr.concat(list(counted(each, len(numbers), "Mock", 60)), "mock")


def _report_sharp(scores):
    linked = scores.isel(mock=scores.linked.values > 0)
    near = float((linked.offset_arcmin < 2 * linked.radius90_arcmin).mean())
    about = f"{linked.sizes['mock']} link, with a median radius of {float(linked.radius90_arcmin.median()):.2g}′"
    report("share of the linked within twice their radius", near, about, at_least=0.9)


def coverage():
    """regions of 60 binaries of S/N 30 to 200, with distances known to 0.03 to 1 pc; 25 minutes on two cores"""
    scores = _scores(range(60))
    of_linked = f"{float((scores.in_region * scores.linked).sum()):.0f} of them linked"
    report("inside the 90% region", float(scores.in_region.sum()), of_linked, at_least=49)
    _report_sharp(scores)
    linked = scores.isel(mock=scores.linked.values > 0)
    for name in ("region", "frequency_interval", "chirp_mass_interval"):
        report_rate(f"linked, and inside the {name.replace('_', ' ')}", linked[f"in_{name}"].values, 0.9, "higher")


def wrong_distances():
    """20 of those with every distance wrong by 20 times its error; 8 minutes on two cores"""
    scores = _scores(range(20), "all")
    largest = f"the largest ln B is {float(scores.linked_log_bayes_factor.max()):.1f}"
    report("linked", float(scores.linked.sum()), largest, at_most=0)


def _precise():
    """The first 10 mocks whose errors are under 0.08 pc."""
    return list(itertools.islice((n for n in itertools.count() if mock(n)[0].distance_err_kpc[0] < 8e-5), 10))


def one_wrong_distance():
    """the first 10 of those whose errors are under 0.08 pc, with the distance wrong that counts most; 4 minutes"""
    _report_sharp(_scores(_precise(), "one"))


def higher_orders():
    """the same 10 with right distances, and binaries that evolve as the search's leading order does not; 4 minutes"""
    scores = _scores(_precise(), "waveform")
    _report_sharp(scores)
    report_rate("inside the chirp mass interval", scores.in_chirp_mass_interval.values, 0.9, "higher")
    errors = 100 * scores.chirp_mass_error[scores.linked > 0]
    report("per cent error of the chirp mass", float(errors.median()), f"{errors.min():.2f} to {errors.max():.2f}")


def speed():
    """the search for one strong binary and the first lesson beside the last release's, and the cost of linking"""
    strong = ROOT / "examples/strong_binary.yaml"
    (source,) = yaml.safe_load(strong.read_text())["arrays"]["a"]["sources"]
    ptamap.find_binaries(mock(0, pulsars=4)[0], count=1, limits=False)  # compiles the kernels
    with tempfile.TemporaryDirectory() as folder:
        roots = {"ours": ROOT, "theirs": released_copy(folder)}
        for config in (strong, ROOT / "examples/first_run.yaml"):
            ours, theirs = (
                cost_of_workflow(root, Path(folder, name + config.stem), "--configfile", config)[0]
                for name, root in roots.items()
            )
            report(
                f"{config.stem}: CPU time over its", ours / theirs, f"{ours:.0f} s against {theirs:.0f} s", at_most=0.5
            )
        results = Path(folder, "oursstrong_binary/results/arrays/a")
        scores, data = recovery(store.read(results / "binaries.nc"), [source]), store.read(results / "compressed.nc")
    report("radius in arcmin", float(scores.radius90_arcmin), f"{float(scores.offset_arcmin):.2g} off", at_most=0.3)
    series, noise = search_start(briefly_fitted(data, 0), 0)
    rng = stream(0, "cost of linking")
    draws, start = BinarySearch(band_of(series.frequencies), rng).measured(series, noise)[1].draws, time.process_time()
    tied = linking.link(draws, series.catalogue, rng)
    linking.describe_position(tied, rng), describe_distances(tied, draws, rng)
    report("CPU seconds of linking", time.process_time() - start, at_most=30)
