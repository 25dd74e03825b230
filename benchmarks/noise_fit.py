"""The noise fit: its speed beside enterprise and discovery, its growth with the array, and its calibration."""

import os
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import noise_peers as peers
import numpy as np
import xarray as xr
import yaml
from measure import (
    ROOT,
    CannotRun,
    cost_of_python,
    cost_of_workflow,
    public_data,
    released_copy,
    report,
    report_rate,
    require,
    speed_up,
)
from mock_compressed import (
    draw_coefficients,
    known_noise,
    log_likelihood,
    prior_ranks,
    simulated,
    white_array,
    without_correlations,
)
from scipy.stats import kstest
from threadpoolctl import threadpool_limits

import ptamap
from ptamap.likelihood.compression import compress
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.spectra import AS_STATED, PowerLawValues
from ptamap.noise import background_spectra, correlation_check
from ptamap.noise.chains import CORRELATED, sample_chain
from ptamap.noise.convergence import effective_size
from ptamap.noise.fit import combine_chains
from ptamap.noise.fitted_array import FittedArray, NoiseDraw
from ptamap.noise.model_changes import with_changed_processes
from ptamap.noise.sampler import Sampler
from ptamap.noise.settings import FitSettings
from ptamap.seeds import stream
from ptamap.simulate.populations import shell
from ptamap.timing.pulsars import Pulsar, timing_dataset
from ptamap.units import DAY


def _cpu(function, repeats=1):
    """The result, and the mean CPU seconds of a call on one thread."""
    with threadpool_limits(1):
        start = time.process_time()
        results = [function() for _ in range(repeats)]
        return results[-1], (time.process_time() - start) / repeats


def _effective(*draws):
    return min(float(effective_size(own)) for own in draws)


def sampling(steps=10_000):
    """effective draws of the background's amplitude and index per CPU second, 67 pulsars"""
    timing = peers.mock_timing(67, stream(0, "noise"))
    compressed = compress(timing, waveforms=False)
    options = {"chains": 1, "draws": 500, "effective_draws": 150, "bayes_factor_error": None}
    fit, seconds = _cpu(lambda: ptamap.fit_noise(compressed, **options))
    ours = _effective(fit.log10_amplitude.values, fit.gamma.values) / seconds
    report("ours, with Hellings-Downs", ours, f"{seconds:.3g} s, which include warm-up and the uncorrelated draws")
    require("enterprise", "PTMCMCSampler")
    model = peers.enterprise_uncorrelated(timing, compressed.span_s)
    posterior = [
        peers.named(compressed, noise.point) for noise in FittedArray(compressed, fit).draws(500, correlated=False)
    ]
    with threadpool_limits(1):
        draws, seconds = peers.ptmcmc_draws(model, posterior, steps)
    theirs = _effective(*draws.T[:, None]) / seconds
    report("enterprise and PTMCMC, without correlations", theirs, f"{steps} steps in {seconds:.3g} s, no warm-up")
    # Correlations would only slow its likelihood, and a short chain overstates its effective draws.
    report("times as many as enterprise's, at least", ours / theirs, at_least=30)


def likelihood():
    """one Hellings-Downs likelihood of 67 pulsars, in CPU time"""
    timing = peers.mock_timing(67, stream(0, "noise"))
    compressed = compress(timing, waveforms=False)
    fit, overlap = ptamap.fit_noise(compressed, quick=True), hellings_downs_matrix(compressed)
    points = [noise.point for noise in FittedArray(compressed, fit).draws(3)]
    ours = [_cpu(lambda at=point: log_likelihood(NoiseDraw.at(compressed, at), overlap), 5) for point in points]
    values, seconds = np.transpose(ours)
    report("ours, in seconds", seconds.mean())
    require("jax", "discovery")
    compiled = peers.discovery_hellings_downs(timing, compressed.span_s)
    float(compiled(peers.named(compressed, points[0])))
    theirs = np.array([_cpu(lambda at=peers.named(compressed, point): float(compiled(at)), 5) for point in points])  # noqa: B008
    speed_up("discovery on JAX", seconds.mean(), theirs[:, 1].mean(), 1)
    report("difference in ln L from it, less a constant", np.ptp(theirs[:, 0] - values), at_most=1e-3)


def growth():
    """CPU time of one sweep through all parameters, and of one weight for the Bayes factor"""
    bounds, seconds, correlated = {name: FitSettings().bounds(name) for name in ("common", "red")}, {}, {}
    for count in (84, 840):
        rng = stream(0, "growth", count)
        array = white_array(count, rng)
        sampler, overlap = Sampler(array, 14, bounds, rng), hellings_downs_matrix(array)
        seconds[count] = _cpu(sampler.sweep, 4000 // count + 20)[1]
        report(f"ms a sweep, {count} pulsars, uncorrelated", 1e3 * seconds[count])
        sampler.correlate(overlap)
        correlated[count] = _cpu(sampler.sweep, 4000 // count + 20)[1]
        report(f"ms a sweep, {count} pulsars, Hellings-Downs", 1e3 * correlated[count])
    report("uncorrelated, 840 pulsars over 84", seconds[840] / seconds[84], at_most=15)
    report("Hellings-Downs, 840 pulsars over 84", correlated[840] / correlated[84], at_most=15)
    for count in (67, 214):
        array = white_array(count, stream(0, "growth", count))
        common = known_noise(array, {"log10_amplitude": -14.6, "gamma": 13 / 3, "components": 14}).common_process()
        weigh = partial(common.log_ratio, hellings_downs_matrix(array))
        report(f"ms a weight, {count} pulsars", 1e3 * _cpu(weigh, 2)[1])


def p_values(arrays=200):
    """p-values of the correlations in fitted arrays of 20 pulsars that have red noise and an uncorrelated process"""
    found = []
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        for number in range(arrays):
            data = without_correlations(stream(0, "p-values", number), 20)
            array = FittedArray(data, ptamap.fit_noise(data, 13 / 3, 4, number, quick=True))
            check = correlation_check.p_values(array, stream(number, "phase shifts"))
            found.append([check.p_value, check.phase_shift_p_value])
    for name, values in zip(("analytic", "by phase shifts"), np.transpose(found), strict=True):
        below = f"{np.mean(values < 0.05):.1%} of {arrays} are below 0.05"
        report(f"Kolmogorov-Smirnov p, {name}", kstest(values, "uniform").pvalue, below, at_least=0.01)


def ranks(arrays=100):
    """ranks of the truth among the draws, for arrays of 12 pulsars drawn from the default priors"""
    options = {"chains": 1, "draws": 100, "effective_draws": 25, "max_sweeps": 4000, "bayes_factor_error": None}
    found = []
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        for rng in (stream(0, "ranks", number) for number in range(arrays)):
            found.append(prior_ranks(white_array(12, rng, harmonics=12), rng, harmonics=6, priors={}, **options))
    _report_ranks(found, options["draws"])


def _report_ranks(found, draws):
    jitter = stream(0, "ties")
    for name in found[0]:
        counts = np.ravel([own[name] for own in found]) * draws
        values = (counts + jitter.random(counts.size)) / (draws + 1)
        inside = f"{np.mean(np.abs(values - 0.5) < 0.45):.1%} of {values.size} in the 90% interval"
        report(f"Kolmogorov-Smirnov p, {name}", kstest(values, "uniform").pvalue, inside, at_least=0.01)


def _ranks_in(data, settings, truth):
    """The share of one chain's draws that lie below each true value."""
    chain = sample_chain(data, settings, 0, [CORRELATED])
    return {name: np.mean(chain[name].values < value, axis=0) for name, value in truth.items()}


_ONE_CHAIN = {"chains": 1, "draws": 100, "effective_draws": 30, "max_sweeps": 3000}


def spectrum_ranks(arrays=100):
    """ranks of the four parameters of a turnover, in arrays of 10 pulsars with red noise, all drawn from the priors"""
    found = []
    for number in range(arrays):
        rng, priors = stream(0, "spectrum ranks", number), {"common": {"log10_amplitude": (-15.5, -13)}}
        settings = FitSettings(None, 8, number, priors, spectrum="turnover", **_ONE_CHAIN)
        array, truth = white_array(10, rng, harmonics=8), settings.common.parameters(settings.common.draw(rng, 1)[0])
        frequencies, red = array.frequency.values, rng.uniform(*settings.bounds("red").T, (10, 2)).T
        common = background_spectra.turnover(frequencies, **truth) ** 2 / (
            12 * np.pi**2 * frequencies**3 * array.span_s
        )
        noise = known_noise(array, red=red)._replace(common=common.repeat(2))
        data = simulated(array, draw_coefficients(noise, rng, hellings_downs_matrix(array)), rng)
        found.append(_ranks_in(data, settings, truth))
    _report_ranks(found, _ONE_CHAIN["draws"])


def power_law_rejections(arrays=20):
    """how often the free spectrum of 25 pulsars rejects a true power law, and one that turns over at 8 nHz"""
    strains = {"power law": partial(background_spectra.power_law, log10_amplitude=-14, gamma=13 / 3)}
    strains["turnover"] = partial(
        background_spectra.turnover, log10_amplitude=-14, gamma=13 / 3, log10_turnover_hz=-8.1, kappa=10 / 3
    )
    for name, strain in strains.items():
        found = []
        for number in range(arrays):
            rng = stream(0, "rejections", name, number)
            array, settings = (
                white_array(25, rng, harmonics=14),
                FitSettings(None, 14, number, spectrum="free", chains=1, draws=4000, effective_draws=125),
            )
            frequencies = array.frequency.values
            common = strain(frequencies) ** 2 / (12 * np.pi**2 * frequencies**3 * array.span_s)
            coefficients = draw_coefficients(
                known_noise(array)._replace(common=common.repeat(2)), rng, hellings_downs_matrix(array)
            )
            data = simulated(array, coefficients, rng)
            found.append(
                float(combine_chains(data, [sample_chain(data, settings, 0, [CORRELATED])], settings).power_law_p_value)
            )
        if name == "power law":
            report_rate("power laws with p under 0.1", np.less(found, 0.1), 0.1, may_be="lower")
        report(
            f"rejected: {name}", np.mean(np.less(found, 0.01)), f"of {arrays}; the median p is {np.median(found):.2g}"
        )


def solar_wind_ranks(arrays=100):
    """ranks of the solar wind's, the DM noise's and the background's parameters, in arrays of 3 pulsars"""
    found, added = [], {name: {"add_to": "all", "components": 8} for name in ("dm", "gp_sw")}
    priors = {"gp_sw": {"log10_amplitude": (-8, -4)}, "dm": {"log10_amplitude": (-15, -12)}}
    for number in range(arrays):
        rng, settings = stream(0, "solar wind", number), FitSettings(None, 4, number, priors, **_ONE_CHAIN)
        array = compress(with_changed_processes(_three_bands(3, rng), added), 4, waveforms=False)
        laws = {name: PowerLawValues(*rng.uniform(*settings.bounds(name).T, (3, 2)).T) for name in ("red", *added)}
        common = PowerLawValues(*rng.uniform(*settings.bounds("common").T))
        noise = NoiseDraw.at(array, AS_STATED._replace(common=common, harmonics=4, own=laws))
        data = simulated(array, draw_coefficients(noise, rng, hellings_downs_matrix(array)), rng, noise.point)
        truth = {f"{name}_{key}": x for name in added for key, x in laws[name]._asdict().items()}
        found.append(_ranks_in(data, settings, truth | common._asdict()))
    _report_ranks(found, _ONE_CHAIN["draws"])


def _three_bands(count, rng):
    """Pulsars with white noise alone, timed at 700, 1400 and 2800 MHz on 80 days."""
    catalogue, pulsars = shell(count, 1.0, 2.0, rng), []
    for name in catalogue.pulsar.values:
        time_s = np.repeat(np.sort(rng.uniform(53000, 57000, 80)) * DAY, 3)
        errors, design = np.full(240, 1e-7), np.vander(time_s - time_s.mean(), 3)
        columns = errors * rng.standard_normal(240), errors, np.tile([700.0, 1400, 2800], 80), np.full(240, "A")
        pulsars.append(Pulsar(str(name), time_s, *columns, design, {}))
    return timing_dataset(catalogue, pulsars)


def running_index():
    """NANOGrav's running index and its Bayes factor, against arXiv:2408.10166"""
    timing = ptamap.read_timing(public_data("ng15_complete") / "compressed.nc")
    fit = ptamap.fit_noise(timing, spectrum="running_power_law", draws=1000, effective_draws=1500)
    for end, ours, theirs in zip(("lower", "upper"), np.quantile(fit.beta, [0.025, 0.975]), (-0.80, 2.96), strict=True):
        report(f"{end} end of the 95% interval of beta", ours, at_least=theirs - 0.3, at_most=theirs + 0.3)
    error = f"± {float(fit.spectrum_log_bayes_factor_error):.0%}"
    report("Bayes factor", float(np.exp(fit.spectrum_log_bayes_factor)), error, 0.8 * 0.69, 1.2 * 0.69)


def beside_release(seeds=3):
    """effective draws per CPU second of NANOGrav's whole fit, beside the last release's"""
    data, rates = public_data("ng15_complete") / "compressed.nc", []
    ptamap.fit_noise(white_array(4, stream(0), 3), harmonics=3, quick=True)  # compiles the kernels
    program = (
        "import sys, ptamap; ptamap.fit_noise(ptamap.read_timing(sys.argv[1]), seed=int(sys.argv[2])).to_netcdf('a.nc')"
    )
    with tempfile.TemporaryDirectory() as folder:
        for root in (ROOT, released_copy(folder)):
            seconds = draws = 0.0
            for seed in range(seeds):
                seconds += cost_of_python(root, folder, "-c", program, data, str(seed))[0]
                draws += float(xr.load_dataset(Path(folder, "a.nc")).effective_draws)
            rates.append(draws / seconds)
    report("times the last release's", rates[0] / rates[1], f"{rates[0]:.1f} against {rates[1]:.1f}", at_least=3)


def world():
    """the products of world.yaml from compressed members, beside the last release's"""
    if not (members := os.environ.get("PTAMAP_MEMBERS")):
        raise CannotRun("set PTAMAP_MEMBERS to the folder results/arrays of the last release's run of world.yaml")
    settings = yaml.safe_load((ROOT / "examples/world.yaml").read_text())
    for name in settings["arrays"]["world"]["combine"]:
        settings["arrays"][name] = {"timing": str(Path(members, name, "compressed.nc").absolute()), "products": []}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "world.yaml").write_text(yaml.safe_dump(settings))
        ours, theirs = (
            cost_of_workflow(root, Path(folder, name), "--configfile", "../world.yaml")
            for name, root in {"ours": ROOT, "theirs": released_copy(folder)}.items()
        )
    report(
        "CPU time over the last release's",
        ours[0] / theirs[0],
        f"{ours[0]:.0f} s against {theirs[0]:.0f} s",
        at_most=0.5,
    )
    report("memory over its", ours[1] / theirs[1], f"{ours[1]:.2f} GB against {theirs[1]:.2f} GB", at_most=1)
