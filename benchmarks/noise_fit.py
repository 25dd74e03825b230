"""The noise fit: its speed beside enterprise and discovery, its growth with the array, and its calibration."""

import time
import warnings
from functools import partial

import noise_peers as peers
import numpy as np
from measure import report, require, speed_up
from mock_compressed import known_noise, log_likelihood, prior_ranks, white_array, without_correlations
from scipy.stats import kstest
from threadpoolctl import threadpool_limits

import ptamap
from ptamap.likelihood.compression import compress
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.noise import correlation_check
from ptamap.noise.convergence import effective_size
from ptamap.noise.fitted_array import FittedArray, NoiseDraw
from ptamap.noise.sampler import Sampler
from ptamap.noise.settings import FitSettings
from ptamap.seeds import stream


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
    jitter = stream(0, "ties")
    for name in found[0]:
        counts = np.ravel([own[name] for own in found]) * options["draws"]
        values = (counts + jitter.random(counts.size)) / (options["draws"] + 1)
        inside = f"{np.mean(np.abs(values - 0.5) < 0.45):.1%} of {values.size} in the 90% interval"
        report(f"Kolmogorov-Smirnov p, {name}", kstest(values, "uniform").pvalue, inside, at_least=0.01)
