"""Spectra other than the power law: their posteriors and evidence against quadrature, and what takes them."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import yaml
from mock_compressed import draw_coefficients, known_noise, log_likelihood, simulated, white_array
from mocks import said
from runner import ROOT, SMALL, configure, pending, snakemake
from scipy.special import logsumexp
from test_noise_fit import NO_RED, assert_follows

import ptamap
from ptamap.errors import InputError
from ptamap.io import store
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.series import series_of
from ptamap.noise import background_spectra as spectra
from ptamap.noise import chains
from ptamap.noise.fit import combine_chains
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.settings import FitSettings
from ptamap.sources.binaries.red_noise import RedPosterior
from ptamap.units import YEAR
from workflow.scripts.noise import summary, tables

SHORT = {"chains": 2, "draws": 300, "effective_draws": 200, "marginalise": []}
FREQUENCIES = np.arange(1, 9) / (16 * YEAR)


def variance_of(strain, frequencies):
    return np.repeat(strain**2 / (12 * np.pi**2 * frequencies**3) * frequencies[0], 2)


def with_strain(rng, strain, pulsars=10):
    array = white_array(pulsars, rng, harmonics=strain.size)
    state = known_noise(array)._replace(common=variance_of(strain, array.frequency.values))
    return simulated(array, draw_coefficients(state, rng, hellings_downs_matrix(array)), rng)


def free_fit(data):
    settings = FitSettings(None, 8, priors=NO_RED, spectrum="free", chains=2, draws=800, effective_draws=100)
    return combine_chains(data, [chains.sample_chain(data, settings, i, [chains.CORRELATED]) for i in (0, 1)], settings)


def test_the_built_in_spectra_are_enterprise_s():
    priors = pytest.importorskip("enterprise.signals.gp_priors")
    both = np.repeat(FREQUENCIES, 2)
    pairs = [
        (spectra.power_law(FREQUENCIES, -14, 3.5), priors.powerlaw(both, -14, 3.5)),
        (spectra.turnover(FREQUENCIES, -14, 4, -8.2, 3), priors.turnover(both, -14, 4, -8.2, 3)),
        (spectra.broken_power_law(FREQUENCIES, -14, 4, -8, 1, 0.1), priors.broken_powerlaw(both, -14, 4, 1, -8, 0.1)),
    ]
    for strain, theirs in pairs:
        np.testing.assert_allclose(variance_of(strain, FREQUENCIES), theirs, rtol=1e-6)


def test_the_running_index_is_gamma_plus_beta_times_the_log_of_the_frequency():
    frequencies = np.e / (10 * YEAR) * np.exp([-1e-4, 1e-4])
    power = spectra.running_power_law(frequencies, -14, 3, 0.7) ** 2 / frequencies**3
    assert -np.diff(np.log(power)) / 2e-4 == pytest.approx(3.7)


def step(frequency_hz, level, drop):
    return 10**level * np.where(frequency_hz > 3e-9, 10**-drop, 1.0)


@pytest.mark.long
def test_a_user_s_spectrum_with_a_gaussian_prior_has_the_posterior_and_the_evidence_of_quadrature(rng):
    frequencies, prior = FREQUENCIES[:3], scipy.stats.norm(0.6, 0.2)
    data = with_strain(rng, step(frequencies, -13.2, 0.4))
    spectrum = ptamap.Spectrum(step, level=(-15, -12), drop=prior)
    fit = ptamap.fit_noise(data, harmonics=3, spectrum=spectrum, priors=NO_RED, **SHORT)
    state, overlap = known_noise(data), hellings_downs_matrix(data)

    def surface(strain, first, second):
        states = (
            [state._replace(common=variance_of(strain(frequencies, a, b), frequencies)) for b in second] for a in first
        )
        return np.array([[log_likelihood(one, overlap) for one in row] for row in states])

    levels, drops = np.linspace(-13.9, -12.5, 36), np.linspace(-0.4, 1.4, 37)
    own = surface(step, levels, drops) + prior.logpdf(drops) + np.log(0.04 / 3 * 0.05)
    amplitudes, indices = np.arange(-16.5, -11.5, 0.05), np.arange(0.05, 7, 0.1)
    plain = surface(spectra.power_law, amplitudes, indices) + np.log(0.05 / 7 * 0.1 / 7)
    assert_follows(fit.level.values, levels, logsumexp(own, axis=1))
    assert_follows(fit["drop"].values, drops, logsumexp(own, axis=0))
    assert fit.converged and fit.common_detected and fit.spectrum_log_bayes_factor_error < 0.2
    off = fit.spectrum_log_bayes_factor - (logsumexp(own) - logsumexp(plain))
    assert abs(off) < 4 * fit.spectrum_log_bayes_factor_error


@pytest.mark.filterwarnings("ignore::ptamap.errors.PtamapWarning")
def test_a_stored_fit_gives_later_analyses_its_spectrum_without_its_function(rng, tmp_path):
    data = with_strain(rng, step(FREQUENCIES[:4], -13, 1.2))
    spectrum = ptamap.Spectrum(step, level=(-15, -12), drop=(0, 2))
    store.write(ptamap.fit_noise(data, harmonics=4, spectrum=spectrum, priors=NO_RED, quick=True), tmp_path / "fit.nc")
    array = FittedArray(data, fit := store.read(tmp_path / "fit.nc"))
    for number, noise in zip(array.draw_numbers(3), array.draws(3), strict=True):
        strain = step(array.frequencies, fit.level.values[0, number], fit["drop"].values[0, number])
        np.testing.assert_allclose(noise.common, variance_of(strain, array.frequencies), rtol=1e-9)
    # The search's background keeps that step, which a power law would miss by a factor of ten.
    model = RedPosterior.of(array)
    searched = model.with_draws(*model.values(np.arange(50))).typical(series_of(data)).common
    assert np.abs(np.log10(searched / np.median(array.all_draws().common_variances(array.frequencies), 0))).max() < 0.4


@pytest.mark.parametrize(
    ("strain", "priors", "words"),
    [
        (lambda f, a: 1 / 0, {"a": (0, 1)}, "raises ZeroDivisionError"),
        (lambda f, a: 1e-15, {"a": (0, 1)}, r"the shape \(\) for 3 frequencies"),
        (lambda f, a: 1e-15 * np.sqrt(a - 0.01) + 0 * f, {"a": (0, 1)}, "a=0.00.*NaN"),
        (lambda f, a: 1e-15j + f, {"a": (0, 1)}, "raises TypeError"),
        (lambda f, a: f, {"b": (0, 1)}, "unexpected keyword argument 'b'"),
        (lambda f, a: f, {"a": (1, 0)}, "prior of a"),
        (lambda f, a: f, {"a": scipy.stats.norm}, "frozen"),
        (lambda f, a: f, {"a": scipy.stats.poisson(3)}, "continuous"),
        (lambda f, a: f, {"a": 3}, "no parameter to fit"),
        (lambda f, red_gamma: f, {"red_gamma": (0, 1)}, "Rename"),
    ],
)
def test_a_faulty_spectrum_is_refused_before_any_chain(rng, monkeypatch, strain, priors, words):
    monkeypatch.setattr(chains, "Sampler", None)
    with pytest.raises(InputError, match=words):
        ptamap.fit_noise(white_array(4, rng, 3), harmonics=3, spectrum=ptamap.Spectrum(strain, **priors))


@pytest.mark.long
def test_a_turnover_rejects_the_power_law_and_the_summary_says_so(rng):
    free, warned = said(free_fit, with_strain(rng, spectra.turnover(FREQUENCIES, -13.0, 13 / 3, np.log10(8e-9), 9), 25))
    assert free.power_law_p_value < 0.01 and "rejects every power law" in warned
    assert "rejects every power law" in summary.free_spectrum(free).sentences[-1]


@pytest.mark.long
def test_a_power_law_is_not_rejected_and_ceffyl_refits_it_from_our_folder(rng, tmp_path):
    ceffyl = pytest.importorskip("ceffyl.Ceffyl")
    data = with_strain(rng, spectra.power_law(FREQUENCIES, -14, 13 / 3), 25)
    free = free_fit(data)
    assert free.power_law_p_value > 1e-3
    names = {"density": "density.npy", "grid": "log10rhogrid.npy", "frequencies": "freqs.npy", "csv": "a.csv"}
    names |= {"pulsars": "pulsar_list.txt", "labels": "log10rholabels.txt", "posterior": "a.nc"}
    tables.spectrum_tables(free, {key: tmp_path / name for key, name in names.items()})
    refit = ceffyl.ceffyl(str(tmp_path)).add_signals([ceffyl.signal(N_freqs=8)])
    points = np.reshape(np.meshgrid(np.linspace(-15, -13, 81), np.linspace(2, 7, 81)), (2, -1)).T
    weights = scipy.special.softmax([refit.ln_likelihood(point) for point in points])
    direct = ptamap.fit_noise(data, harmonics=8, priors=NO_RED, **SHORT)
    for values, draws in zip(points.T, (direct.log10_amplitude, direct.gamma), strict=True):
        mean, spread = weights @ values, np.sqrt(np.cov(values, aweights=weights, ddof=0))
        # ceffyl takes the harmonics for independent, and the shorter pulsars make them less so.
        assert abs(mean - draws.mean()) < 0.6 * draws.std() and 0.7 < spread / draws.std() < 1.4


@pytest.mark.long
def test_the_guide_s_config_compares_spectra_and_an_edit_of_the_function_fits_only_that_again(tmp_path):
    guide = (ROOT / "docs/guides/spectra.md").read_text("utf-8")
    function, keys = (re.search(f"```{language}\n(.*?)```", guide, re.DOTALL)[1] for language in ("python", "yaml"))
    (file := tmp_path / "my_spectra.py").write_text(function)
    brief = {"use": "fitted", "harmonics": 4, "chains": 1, "draws": 100, "effective_draws": 20, "bayes_factor_error": 1}
    array = {"count": 8, "sources": [], "injected_background": {"amplitude": 1e-14, "nside": 4}}
    array |= {"noise": {"white_ns": 200}, "products": ["noise", "sky", "binaries"], "sky": {"nside": 4, "lmax": 3}}
    array |= {"binary_search": {"count": 1, "lowest_hz": 9e-9, "highest_hz": 1.1e-8}}
    settings = SMALL | {"arrays": {"mine": array}, "noise_fit": yaml.safe_load(keys)["noise_fit"] | brief}
    snakemake(configure(tmp_path, settings))
    folder = tmp_path / "results/arrays/mine"
    assert "beta" in store.read(folder / "noise/fit.nc") and "Which spectrum fits best?" in (
        folder / "summary.html"
    ).read_text("utf-8")
    assert set(pd.read_csv(folder / "noise/spectra.csv").spectrum) == {
        "power_law",
        "running_power_law",
        "turnover",
        "peak",
    }
    file.write_text(function + "\n# Edited.\n")
    rules = pending(tmp_path)
    assert {"spectrum_chain", "spectrum_fit", "spectra_table"} <= rules and not {"noise_chain", "binaries"} & rules
    file.write_text(function.replace("return", "return np.nan *"))
    assert re.search("noise_fit.spectra: The spectrum peak.*NaN", snakemake(tmp_path, "-n", fails=True))
