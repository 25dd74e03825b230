"""The combination of releases: the calibration of its test of agreement, and of the posterior that it gives."""

import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from measure import CannotRun, report
from mock_releases import Sky, dealt_out
from scipy.stats import kstest, sem
from threadpoolctl import threadpool_limits

import ptamap
from ptamap.combination.releases import Release
from ptamap.likelihood.optimal_statistic import optimal_statistic
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.noise.chains import sample_briefly
from ptamap.noise.correlation_check import p_values
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.rivals import draw_rivals
from ptamap.noise.settings import FitSettings
from ptamap.seeds import stream
from ptamap.timing.pulsars import catalogue_of


def agreement(arrays=40):
    """p-values of releases that agree, under red noise from far below the white noise to far above it"""
    found, alarms = {"stated": [], "fitted": []}, 0
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        for number in range(arrays):
            rng = stream(0, "agreement", number)
            sky = Sky(red_log10_amplitude=rng.uniform(-16, -12, 12), red_gamma=rng.uniform(2, 6, 12))
            releases = dealt_out(rng, 12, sky, dm=-13.3)
            fits = {name: ptamap.fit_noise(timing, harmonics=5, quick=True) for name, timing in releases.items()}
            for kind, noise in (("stated", None), ("fitted", fits)):
                joint = ptamap.combine_timing(releases, noise)
                # One copy of each pulsar, since a pulsar's p-values are not independent.
                found[kind] += joint.agreement_p.sel(release="north").dropna("pulsar").values.tolist()
                alarms += bool(joint.disagrees.any())
    for kind, values in found.items():
        below = f"{np.mean(np.less(values, 0.05)):.1%} of {len(values)} are below 0.05"
        # An average over the draws of a fit is a little too central, so only its low tail has a target.
        target = {"at_least": 0.01} if kind == "stated" else {}
        report(f"Kolmogorov-Smirnov p, DM noise {kind}", kstest(values, "uniform").pvalue, below, **target)
    report("share of the combinations with a false alarm", alarms / arrays / 2, at_most=0.05)


def ranks(arrays=100):
    """ranks of the true background among the draws, for three releases of 12 pulsars with skies from the prior"""
    priors = {"common": {"log10_amplitude": (-15, -13.5), "gamma": (2, 6)}, "red": {"log10_amplitude": (-17, -13)}}
    options = {"chains": 1, "draws": 100, "effective_draws": 25, "max_sweeps": 4000, "bayes_factor_error": None}
    found = {"log10_amplitude": [], "gamma": []}
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        for number in range(arrays):
            rng = stream(0, "combined ranks", number)
            red = rng.uniform(*priors["red"]["log10_amplitude"], 12), rng.uniform(0, 7, 12)
            sky = Sky(*(rng.uniform(*bounds) for bounds in priors["common"].values()), 6, *red)
            joint = ptamap.combine_timing(dealt_out(rng, 12, sky))
            fit = ptamap.fit_noise(joint, harmonics=6, seed=number, priors=priors, **options)
            for name, values in found.items():
                values.append((int((fit[name] < getattr(sky, name)).sum()) + rng.random()) / (options["draws"] + 1))
    for name, values in found.items():
        inside = f"{np.sum(np.abs(np.subtract(values, 0.5)) < 0.45)} of {arrays} in the 90% interval"
        report(f"Kolmogorov-Smirnov p, {name}", kstest(values, "uniform").pvalue, inside, at_least=0.01)


def _world_and_its_parkes_part():
    """The combination of world.yaml on its harmonics alone, and the part of each pulsar's data that Parkes gives."""
    paths = {name: Path("results/arrays", name, "compressed.nc") for name in ("nanograv", "epta", "parkes")}
    if not all(path.exists() for path in paths.values()):
        raise CannotRun("run examples/world.yaml first")
    copies, last_step = {}, Release.with_fast_red_noise

    def recorded(release, copy, pulsar, harmonics_hz):
        copy = last_step(release, copy, pulsar, harmonics_hz)
        copies[release.name, release.facts(pulsar)["name_in_release"]] = copy.waves(harmonics_hz), copy.data
        return copy

    with mock.patch.object(Release, "with_fast_red_noise", recorded), warnings.catch_warnings(action="ignore"):
        world = ptamap.combine_timing({name: ptamap.read_timing(path) for name, path in paths.items()})
    nothing, names = (np.zeros((1, world.sizes["part"])), np.zeros(1)), world.name_in_release.sel(release="parkes")
    parkes = Projection.stack([Projection.of_whitened(*copies.get(("parkes", name), nothing)) for name in names.values])
    return world[[*catalogue_of(world), "precision", "projection", "frequency"]], parkes


def _draw_parkes_clock(world, parkes, noise, rng):
    """A monopole in Parkes's data alone, on all harmonics, from its posterior at one draw of the noise."""
    rms = np.sqrt(noise.red + noise.common)[..., None]
    inner = np.eye(rms.shape[1]) + rms * world.precision.values * rms.mT
    # The part of the monopole that each pulsar's red noise and common process could stand in for.
    shared = np.linalg.solve(inner, rms * parkes.precision).mT * rms.mT
    projection = parkes.projection - (shared @ world.projection.values[..., None])[..., 0]
    precision = parkes.precision - shared @ parkes.precision
    return draw_rivals(Projection(precision, projection), np.ones((len(precision), 1)), rng)[0]


@threadpool_limits.wrap(1)
def parkes_clock(fits=8, draws=20):
    """The correlations of the three releases together, beside a monopole of any spectrum in Parkes alone; a minute"""
    (world, parkes), rng = _world_and_its_parkes_part(), stream(0, "Parkes's clock")
    overlap = hellings_downs_matrix(world)
    for name, is_free in (("as combined", False), ("beside that monopole", True)):
        # The monopole and the noise are drawn in turn, and the first two rounds are left out.
        left, snrs = world, []
        for _ in range(fits + 2 if is_free else 4):
            array = FittedArray(left, sample_briefly(left, FitSettings(), rng))
            snrs.append([])
            for noise in array.draws(draws, correlated=False):
                taken = parkes.precision @ _draw_parkes_clock(world, parkes, noise, rng) if is_free else 0
                data = Projection(world.precision.values, world.projection.values - taken)
                snrs[-1].append(optimal_statistic(noise._replace(data=data).common_process().pairs(), overlap).snr[0])
            left = world.assign(projection=world.projection.copy(data=data.projection))
        by_fit = np.mean(snrs[2:] if is_free else snrs, axis=1)
        sigma = p_values(FittedArray(array.compressed, array.fit.assign(hd_snr=by_fit.mean())), rng).significance_sigma
        report(f"S/N, {name}", by_fit.mean(), f"± {sem(by_fit):.2f}")
        report(f"significance in σ, {name}", float(sigma), at_least=3)
