"""How often the binary search's statements hold, with the sampling and noise of NANOGrav's 15-year data set."""

import itertools
import json
import warnings

import numpy as np
import xarray as xr
from measure import public_data, report, report_rate
from mock_compressed import draw_coefficients, known_noise, noise_from_prior, simulated
from threadpoolctl import threadpool_limits

import ptamap
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.red_noise_grid import red_noise_grid
from ptamap.likelihood.series import series_of
from ptamap.likelihood.spectra import PowerLawValues
from ptamap.noise.settings import FitSettings
from ptamap.progress import counted
from ptamap.response.directions import equatorial
from ptamap.seeds import stream
from ptamap.simulate.injection import binary_residuals
from ptamap.simulate.populations import shell
from ptamap.sources.binaries.accuracy import recovery
from ptamap.sources.binaries.covariance import RedSpectra, whiten_series
from ptamap.sources.binaries.priors import BinaryPrior, DistancePrior, orbit_of
from ptamap.sources.binaries.scan import Scan, band_of
from ptamap.sources.binaries.start import briefly_fitted, search_start
from workflow.scripts.timing import keys as schema
from workflow.scripts.timing.steps import simulated_residuals

PRIOR = PowerLawValues(*FitSettings().bounds("common"))
# Only skies whose `_advantage` is within these are searched. The search pays about 35 for a binary's parameters,
# so few others would land near the threshold.
WORTH_SEARCHING = (13.0, 100.0)
# Below this signal-to-noise ratio, the advantage is not worth computing.
_FAINTEST = 3.0
# A sky counts as near the threshold if its ln B is within these. A choice by the data alone leaves a right posterior's
# coverage at 90%, whereas none could find the strain of a binary that leaves no trace.
NEAR_THRESHOLD = (1.0, 20.0)


def nanograv(pulsars=14, harmonics=8):
    """The best pulsars on the lowest harmonics, and their noise at its published best fit."""
    folder = public_data("ng15_complete")
    compressed, parts = ptamap.read_timing(folder / "compressed.nc"), slice(2 * harmonics)
    compressed = compressed.isel(frequency=slice(harmonics), part=parts, other_part=parts)
    best = json.loads((folder / "best_fit_noise.json").read_text())
    common = {"log10_amplitude": best["gw_log10_A"], "gamma": 13 / 3, "components": harmonics}

    def noise_of(data):
        red = [[best[f"{name}_red_noise_{key}"] for name in data.pulsar.values] for key in ("log10_A", "gamma")]
        return known_noise(data, common, red=red)

    modes = np.trace(noise_of(compressed).common_process().precision, axis1=1, axis2=2)
    compressed = compressed.isel(pulsar=np.sort(np.argsort(-modes)[:pulsars]))
    return compressed, noise_of(compressed)


def _sky(compressed, state, rng):
    return simulated(compressed, draw_coefficients(state, rng, hellings_downs_matrix(compressed)), rng)


def _searched(sky, seed):
    """The whole search for one binary, with its own quick fit of the noise."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ptamap.find_binaries(sky, seed=seed, count=1, limits=False)


def null_probabilities(compressed, state, number):
    """The scan's false-alarm probabilities in one empty sky with fitted noise: whole, below 5/span and above 15/span.

    Without a `state`, the noise is drawn from its prior.
    """
    rng = stream(0, "no binary", number)
    state = state or noise_from_prior(compressed, rng, FitSettings(harmonics=compressed.sizes["frequency"]))[0]
    sky = _sky(compressed, state, rng)
    series, noise = search_start(briefly_fitted(sky, number), number)
    whitened, harmonics = whiten_series(series, noise.mean(series)), series.frequencies
    bands = band_of(harmonics), band_of(harmonics, highest_hz=harmonics[4]), band_of(harmonics, harmonics[14])
    return np.exp([Scan(whitened, band.frequencies).log_false_alarm(rng) for band in bands])


@threadpool_limits.wrap(1)
def false_alarms(skies=200):
    """False alarms of the scan under a background and red noise, both fitted, in three arrays; an hour and a half"""
    for pulsars, noise in ((67, "published"), (14, "published"), (14, "prior")):
        array = nanograv(pulsars, 30)
        state = array[1] if noise == "published" else None
        found = [null_probabilities(array[0], state, i) for i in counted(range(skies), skies, "Sky", 60)]
        for band, probabilities in zip(("whole band", "low", "high"), np.transpose(found), strict=True):
            for threshold in (0.5, 0.1, 0.01):
                what = f"{pulsars} pulsars, {noise}, {band}: passed {threshold}"
                report_rate(what, probabilities < threshold, threshold, may_be="lower")


def without_a_binary(compressed, state, number):
    """The whole search in one sky without a source."""
    found = _searched(_sky(compressed, state, stream(0, "no binary", number)), number)
    return found.isel(source=0)[["false_alarm_probability", "log_bayes_factor"]]


def null_bayes_factors(skies=100):
    """The whole search in skies without a source, whose Bayes factors must average to 1 at most; 40 minutes"""
    array = nanograv()
    found = xr.concat([without_a_binary(*array, i) for i in counted(range(skies), skies, "Sky", 60)], "sky")
    for threshold in (0.1, 0.01):
        passed = found.false_alarm_probability.values < threshold
        report_rate(f"passed a threshold of {threshold}", passed, threshold, may_be="lower")
    factors = np.exp(found.log_bayes_factor.values)
    report("mean Bayes factor", factors.mean(), f"the largest is {factors.max():.2g}", at_most=1.5)


def _advantage(series, signal):
    """ln L of the best common process beside a binary of known form, less that of the best without it.

    A signal-to-noise ratio would be no measure of a threshold: at the lowest frequencies the background takes up 20.
    """
    best = []
    for data in (series, series.minus(-signal)):
        own = Projection.of_whitened(data.harmonics(), data.data)
        grids = [red_noise_grid(own[i], data.frequencies, PRIOR).log_ratio for i in range(len(data.data))]
        # Each pulsar takes the common law, or its own best at the price of its two parameters.
        explained = np.sum([np.maximum(grid, grid.max() - 4) for grid in grids], axis=0).max()
        best.append(explained - np.sum(data.data**2) / 2)
    return best[0] - best[1]


def _binary_from_prior(compressed, series, rng):
    """A binary and the pulsars' distances, drawn from the search's priors: its parameters, and its residuals."""
    edges = np.log(band_of(series.frequencies).edges)
    orbit = orbit_of(BinaryPrior(edges, np.ones(edges.size - 1, bool), series.span_s).draw(rng, 1)[:, 0])
    source = dict(zip(("ra_deg", "dec_deg"), map(float, equatorial(orbit.theta, orbit.phi)), strict=True))
    angles = np.degrees([np.arccos(orbit.cos_inclination), orbit.polarisation, orbit.phase])
    source |= dict(zip(("inclination_deg", "polarisation_deg", "phase_deg"), angles, strict=True))
    source |= {name: float(getattr(orbit, name)) for name in ("frequency_hz", "chirp_mass_msun", "strain")}
    distances = np.exp(DistancePrior(compressed).draw(rng, 1)[:, 0])
    return source, np.array(binary_residuals(compressed, distances, source, [series.times] * distances.size))


def with_binary(compressed, rng, advantages, state=None):
    """The first sky from the priors whose `_advantage` is in this range, and its binary. `state` fixes the noise."""
    settings = FitSettings(harmonics=compressed.sizes["frequency"])
    while True:
        noise = state or noise_from_prior(compressed, rng, settings)[0]
        series = series_of(_sky(compressed, noise, rng))
        source, signal = _binary_from_prior(compressed, series, rng)
        snr = whiten_series(series, RedSpectra(noise.red, noise.common)).snr(signal)
        if snr > _FAINTEST and advantages[0] < _advantage(series, signal) < advantages[1]:
            return series.minus(-signal).compressed(), source


def recovered(compressed, number):
    """How well the whole search measures one binary."""
    sky, source = with_binary(compressed, stream(0, "near the threshold", number), WORTH_SEARCHING)
    return recovery(_searched(sky, number), [source])


def coverage(skies=100):
    """90% regions and intervals near the threshold, with the binary and the noise drawn from their priors; 4 hours"""
    array = nanograv()
    every = (recovered(array[0], number) for number in itertools.count())
    near = (one for one in every if NEAR_THRESHOLD[0] < one.log_bayes_factor < NEAR_THRESHOLD[1])
    scores = xr.concat(list(counted(itertools.islice(near, skies), skies, "Sky", 60)), "sky")
    for name in ("region", "frequency_interval", "chirp_mass_interval", "strain_interval"):
        report(f"inside the {name.replace('_', ' ')}", float(scores[f"in_{name}"].mean()), at_least=0.84, at_most=0.96)
    report("detected at a threshold of 0.01", float(scores.detected.mean()))


def by_seed(sky, seeds):
    """ln B and its stated error for each seed."""
    found = [_searched(sky, seed).isel(source=0) for seed in seeds]
    return np.array([(one.log_bayes_factor, one.log_bayes_factor_error) for one in found]).T


def report_scatter(name, values, errors):
    """The scatter of ln B between seeds, beside its stated error and its target."""
    stated = f"ln B = {values.mean():.1f}; the stated error is {np.sqrt(np.mean(errors**2)):.2f}"
    report(f"scatter, {name}", values.std(ddof=1), stated, at_most=max(1, 0.03 * values.mean()))


def seeded_skies(compressed, state):
    """A faint and a loud binary."""
    advantages = {"faint": (35, 50), "loud": (150, 250)}
    return {name: with_binary(compressed, stream(0, "seeds", name), advantages[name], state)[0] for name in advantages}


def seeds(count=8):
    """The scatter of ln B between seeds, for a faint and a loud binary; half an hour"""
    for name, sky in seeded_skies(*nanograv()).items():
        values, errors = by_seed(sky, range(count))
        report_scatter(name, values, errors)


def long_arms():
    """A binary of 1e9 solar masses at 10 nHz, with 500 pulsars at exact distances of 1 to 5 kpc; hours"""
    source = schema.Source(
        ra_deg=47, dec_deg=-21, frequency_hz=1e-8, chirp_mass_msun=1e9, strain=3e-14, inclination_deg=50
    ).model_dump()
    blocks = schema.Observation().model_dump(), schema.Noise().model_dump()
    timing = simulated_residuals(shell(500, 1, 5, stream(0, "long")), 0, "long", "builtin", [source], None, *blocks)
    scores = recovery(ptamap.find_binaries(timing, count=1, limits=False), [source])
    report("offset in arcmin", float(scores.offset_arcmin), at_most=3)
    report(
        "radius of the 90% region in arcmin", float(scores.radius90_arcmin), f"S/N {float(scores.snr):.0f}", at_most=3
    )
    report("relative error of the chirp mass", float(scores.chirp_mass_error))
