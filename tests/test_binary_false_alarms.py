"""The searches for binaries judge a peak in the mean noise, which holds the red noise that the data only hint at."""

from functools import partial

import numpy as np
import pytest
import scipy.linalg
from mocks import said
from scipy.special import softmax
from scipy.stats import chi2
from skies import vector
from test_binary_inference import PULSARS, Small, held_but_the_amplitude
from test_targets import HEADER, table

import ptamap
from ptamap.noise.fitted_array import FittedArray
from ptamap.sources.binaries import candidates, scan, search, targets
from ptamap.sources.binaries.covariance import whiten_series
from ptamap.sources.binaries.effort import ROUGH
from ptamap.sources.binaries.priors import Host
from ptamap.sources.binaries.red_noise import RedPosterior

YEAR_S = 365.25 * 86400


@pytest.fixture(scope="module")
def small():
    return Small()


def variances(frequencies, log10_amplitude, gamma):
    power = 100**log10_amplitude / (12 * np.pi**2) * (frequencies * YEAR_S) ** -gamma * YEAR_S**3
    return np.repeat(power * frequencies[0], 2)


def test_the_mean_spectra_are_those_of_a_quadrature_in_the_time_domain(small):
    frequencies, amplitudes, harmonics = small.series.frequencies, np.array([-15.5, -15, -14.6]), [8, 3, 0, 8, 8, 8, 8]
    model = held_but_the_amplitude(small, amplitudes)
    draws = model.draws._replace(red_harmonics=np.array(harmonics))
    mean = model._replace(draws=draws, red_prior=np.array([[-18.0, -12], [0, 7]])).mean(small.series)
    common = np.mean([variances(frequencies, amplitude, 13 / 3) for amplitude in amplitudes], axis=0)
    np.testing.assert_allclose(mean.common, common, rtol=1e-3)

    kept = scipy.linalg.null_space(np.vander(small.time / 1e8, 3).T)
    phases = 2 * np.pi * np.outer(small.time, frequencies)
    basis = kept.T @ np.stack([np.sin(phases), np.cos(phases)], axis=-1).reshape(small.time.size, -1) / 300e-9
    laws = [variances(frequencies, a, gamma) for a in np.arange(-17.98, -12, 0.04) for gamma in np.arange(0.1, 7, 0.2)]
    for pulsar, data in enumerate(small.data.reshape(PULSARS, -1)[:4] @ kept / 300e-9):
        red = np.array(laws) * (np.arange(16) < 2 * harmonics[pulsar])
        covariances = np.eye(data.size) + basis * (red + common)[:, None] @ basis.T
        misfits = np.linalg.solve(covariances, data) @ data + np.linalg.slogdet(covariances)[1]
        np.testing.assert_allclose(mean.red[pulsar], softmax(-misfits / 2) @ red, rtol=0.05)


@pytest.fixture(scope="module")
def fit(small):
    return ptamap.fit_noise(small.compressed, harmonics=8, quick=True)


def in_mean_noise(series, noise, frequencies, host=None):
    return scan.Scan(whiten_series(series, noise.mean(series)), frequencies, host)


@pytest.mark.long
def test_the_blind_search_publishes_the_scan_in_the_mean_noise(small, fit, rng, monkeypatch):
    monkeypatch.setattr(search, "BinarySearch", partial(candidates.BinarySearch, effort=ROUGH, most_runs=1))
    monkeypatch.setattr(candidates, "_BAYES_SHARE", 1e-100)
    monkeypatch.setattr(scan, "_ORDER", 1)
    monkeypatch.setattr(scan, "_DRAWS", 20_000)
    found, _ = said(ptamap.find_binaries, small.compressed, fit, count=1, band_hz=(8.7e-9, 9.3e-9), limits=False)
    row, frequencies = found.isel(source=0), found.scan_frequency.values
    series, noise = small.series, RedPosterior.of(FittedArray(small.compressed, fit))

    whole = in_mean_noise(series, noise, frequencies)
    np.testing.assert_allclose(row.scan_statistic, whole.values.max(axis=1), rtol=1e-6)
    assert np.log(row.false_alarm_probability) == pytest.approx(whole.log_false_alarm(rng), abs=0.05)
    uncorrelated = scan.Scan(whiten_series(series, noise.mean(series).uncorrelated()), frequencies)
    np.testing.assert_allclose(row.uncorrelated_statistic, uncorrelated.values.max(axis=1), rtol=1e-6)

    others = np.flatnonzero(found.pulsar != row.strongest_pulsar)
    rest = in_mean_noise(series.of_pulsars(others), noise.of_pulsars(others), frequencies)
    assert np.log(row.false_alarm_without_strongest) == pytest.approx(rest.log_false_alarm(rng), abs=0.05)


def test_the_search_at_a_galaxy_publishes_the_statistic_in_the_mean_noise(small, fit, tmp_path, monkeypatch):
    monkeypatch.setattr(
        targets._TargetSearch, "measured", lambda *_: targets._Measured(0, 0.1, np.ones((9, 1)), np.ones(1))
    )
    monkeypatch.setattr(targets, "STANDS_OUT", 0.0)
    found, _ = said(ptamap.search_targets, small.compressed, table(tmp_path, HEADER + "host,50,30,9e-9,,\n"), fit)
    noise, host = RedPosterior.of(FittedArray(small.compressed, fit)), Host(np.radians(50), 0.5, np.nan)
    expected = in_mean_noise(small.series, noise, np.array([9e-9]), host).values.item()
    assert found.statistic.item() == pytest.approx(expected, rel=1e-6)
    templates, inverse = small.templates(9e-9, vector(*np.radians([60, 50]))), small.dense(noise.mean(small.series))[0]
    match = templates.T @ inverse @ small.data
    assert expected == pytest.approx(match @ np.linalg.solve(templates.T @ inverse @ templates, match), rel=0.01)
    assert found.false_alarm_probability.item() == pytest.approx(min(1, 2 * chi2.sf(expected, 4)), rel=1e-4)
