"""The combination of releases: the calibration of its test of agreement, and of the posterior that it gives."""

import warnings

import numpy as np
from measure import report
from mock_releases import Sky, dealt_out
from scipy.stats import kstest
from threadpoolctl import threadpool_limits

import ptamap
from ptamap.seeds import stream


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
