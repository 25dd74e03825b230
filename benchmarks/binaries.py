"""How often the binary search's statements hold, with the sampling and noise of NANOGrav's 15-year data set."""

import json
import os
from pathlib import Path

import numpy as np
import xarray as xr
from measure import report
from mock_compressed import draw_coefficients, known_noise, simulated

import ptamap
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.series import series_of
from ptamap.noise.fit import fit_noise
from ptamap.noise.fitted_array import FittedArray
from ptamap.pipeline.config import schema
from ptamap.pipeline.steps.timing import simulated_residuals
from ptamap.progress import counted
from ptamap.response.directions import equatorial
from ptamap.seeds import stream
from ptamap.simulate.injection import binary_residuals, true_distances
from ptamap.simulate.populations import shell
from ptamap.sources.binaries.accuracy import recovery
from ptamap.sources.binaries.candidates import BinarySearch, Candidate
from ptamap.sources.binaries.covariance import RedSpectra, in_noise, whiten_series
from ptamap.sources.binaries.posterior import THOROUGH, sample_binary
from ptamap.sources.binaries.priors import BinaryPrior, TiltedPrior
from ptamap.sources.binaries.scan import Scan, band_of
from ptamap.sources.binaries.summary import describe

DATA = Path(os.environ.get("PTAMAP_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
# Up to 32 nHz. Above, the noise is white and its fit changes little, but would take most of the time.
HARMONICS = 16


def _nanograv():
    """The compressed data, and their noise at its published best fit; None without the public data."""
    folder = DATA / "ng15_complete"
    if not folder.is_dir():
        print("  skipped: set PTAMAP_TEST_DATA (see docs/development.md)")
        return None
    compressed = ptamap.read_timing(folder / "compressed.nc")
    parts = slice(2 * HARMONICS)
    compressed = compressed.isel(frequency=slice(HARMONICS), part=parts, other_part=parts)
    best = json.loads((folder / "best_fit_noise.json").read_text())
    red = [[best[f"{name}_red_noise_{key}"] for name in compressed.pulsar.values] for key in ("log10_A", "gamma")]
    common = {"log10_amplitude": best["gw_log10_A"], "gamma": 13 / 3, "components": HARMONICS}
    return compressed, known_noise(compressed, common, red=red)


def _sky(compressed, state, rng):
    return simulated(compressed, draw_coefficients(state, rng, hellings_downs_matrix(compressed)), rng)


def _fraction(what, values, expected):
    error = np.sqrt(expected * (1 - expected) / len(values))
    report(what, np.mean(values), f"expected {expected:g} ± {error:.3f} from {len(values)} skies")


def null_probability(compressed, state, number):
    """The scan's false-alarm probability in one sky without a source, with the noise fitted to that sky."""
    rng = stream(0, "no binary", number)
    sky = _sky(compressed, state, rng)
    noise = in_noise(series_of(sky), FittedArray(sky, fit_noise(sky, seed=number, quick=True)))
    return np.exp(Scan(noise, band_of(sky.frequency.values).frequencies).log_false_alarm(rng))


def false_alarms(skies=200):
    """False alarms of the binary search under a background and red noise, both fitted; 10 minutes"""
    if array := _nanograv():
        probabilities = np.array([null_probability(*array, i) for i in counted(range(skies), skies, "Sky", 60)])
        for threshold in (0.5, 0.1, 0.01):
            _fraction(f"passed a threshold of {threshold}", probabilities < threshold, threshold)


def _unfitted(series):
    """A stand-in for a noise fit, with the default priors and no values."""
    nothing = (("chain", "draw"), [[np.nan]])
    return FittedArray(
        series.compressed(), xr.Dataset({"log10_amplitude": nothing, "gamma": nothing}, attrs={"harmonics": 1})
    )


def _in_known_noise(noise, band, rng):
    """The posterior within 1.5/span of the scan's highest peak."""
    scan, span = Scan(noise, band.frequencies), noise.series.span_s
    statistic = scan.values.max(axis=1)
    peak = statistic.argmax()
    prior = BinaryPrior(np.log(band.edges), np.abs(band.frequencies - band.frequencies[peak]) * span < 1.51, span)
    posterior = sample_binary(
        noise, prior, TiltedPrior(scan.strain_error[peak] * statistic[peak] ** 0.5), THOROUGH, rng
    )
    unfitted = _unfitted(noise.series)
    return Candidate(statistic, scan.log_false_alarm(rng), posterior.log_evidence, prior, posterior, unfitted)


def recovered(compressed, state, number, fitted):
    """How well one random binary of S/N 10 is measured: in the true noise, or by the whole search with its fits."""
    rng = stream(0, "binary", number)
    series = series_of(_sky(compressed, state, rng))
    ra, dec = equatorial(np.arccos(rng.uniform(-1, 1)), rng.uniform(0, 2 * np.pi))
    source = {
        "ra_deg": float(ra),
        "dec_deg": float(dec),
        "frequency_hz": 4e-9 * 4 ** rng.random(),
        "chirp_mass_msun": 5e8 * 10 ** rng.random(),
        "strain": 1e-14,
        "inclination_deg": np.degrees(np.arccos(rng.uniform(-1, 1))),
        "polarisation_deg": rng.uniform(0, 180),
        "phase_deg": rng.uniform(0, 360),
    }
    distances = true_distances(compressed, rng)
    signal = np.array(binary_residuals(compressed, distances, source, [series.times] * distances.size))
    scale = 10 / whiten_series(series, RedSpectra(state.red, state.common)).snr(signal)
    source["strain"] *= scale
    series = series.minus(-scale * signal)
    band = band_of(series.frequencies)
    if fitted:
        candidate = BinarySearch(band, rng).strongest(series, _unfitted(series).refit(series, rng))
    else:
        candidate = _in_known_noise(whiten_series(series, RedSpectra(state.red, state.common)), band, rng)
    found = describe(candidate, series.catalogue)
    found = found.assign(detected=candidate.log_false_alarm < np.log(0.01), log_bayes_factor=candidate.log_bayes_factor)
    return recovery(found.expand_dims("source"), [source])


def coverage(skies=100):
    """90% regions and intervals of binaries of S/N 10, at 4 to 16 nHz and 5e8 to 5e9 solar masses; 35 minutes"""
    for fitted in (False, True) if (array := _nanograv()) else ():
        print("  with the noise", "fitted, for those with a Bayes factor above 1" if fitted else "known")
        scores = xr.concat([recovered(*array, i, fitted) for i in counted(range(skies), skies, "Sky", 60)], "sky")
        favoured = scores.isel(sky=scores.log_bayes_factor.values > 0) if fitted else scores
        for name in ("region", "frequency_interval", "chirp_mass_interval", "strain_interval"):
            _fraction(f"inside the {name.replace('_', ' ')}", favoured[f"in_{name}"].values, 0.9)
        report("detected at a threshold of 0.01", float(scores.detected.mean()))


def long_arms():
    """A binary of 1e9 solar masses at 10 nHz, with 500 pulsars at exact distances of 1 to 5 kpc; 5 minutes"""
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
