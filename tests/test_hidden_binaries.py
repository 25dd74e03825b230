"""At a known galaxy, a binary must be found even if the noise fit has taken it up."""

import numpy as np
import pytest
from mocks import said
from test_binary_inference import PULSARS, Small, held_but_the_amplitude
from test_binary_runs import in_white_noise
from test_targets import HEADER, table

import ptamap
from ptamap.likelihood.nodes import cardinal_functions
from ptamap.simulate.populations import shell
from ptamap.sources.binaries import hidden, moves, targets, tempering
from ptamap.sources.binaries.covariance import whiten_series
from ptamap.sources.binaries.priors import DistancePrior, Host
from ptamap.sources.binaries.scan import Band, Scan
from ptamap.sources.binaries.survey import pilot_start, sampled_prior
from ptamap.sources.binaries.tilt import TiltedPrior

SOURCE = {"ra_deg": 60.0, "dec_deg": 30.0, "frequency_hz": 3e-9, "chirp_mass_msun": 1e8, "strain": 1e-14}
HOST = Host(np.radians(60), 0.5, np.nan)
ROW = "host,60,30,3e-9,,\n"


def alone(snr, **changes):
    """Eight pulsars that hold nothing but the binary, its strain, and a model without red noise."""
    return in_white_noise(shell(8, 0.5, 2, np.random.default_rng(1)), SOURCE | changes, snr)


def aimed(series, noise):
    band = Band(SOURCE["frequency_hz"] * np.array([1 - 1e-6, 1 + 1e-6]))
    return band, HOST, Scan(whiten_series(series, noise.typical(series)), band.frequencies, HOST)


def test_without_red_noise_the_gain_is_half_the_squared_signal_to_noise_ratio(rng, monkeypatch):
    series, _, noise = alone(12)
    monkeypatch.setattr(hidden, "_FEWEST_PULSARS", 8)
    test = hidden.HiddenBinaryTest(series, noise)
    band, _, scan = aimed(series, noise)
    prior, start = sampled_prior(band, scan, HOST, np.array([True])), pilot_start(scan)
    gains = [test.log_ratio(prior, start, rng) for _ in range(3)]
    # A draw from the posterior falls short by a half for each of its 13 parameters.
    assert 72 - 13 < max(gains) < 72

    # What is owed to a background is taken off.
    monkeypatch.setattr(test, "_owed_to_background", lambda trials: 100.0)
    assert test.log_ratio(prior, start, rng) < 72 - 100


def test_what_is_owed_to_the_background_matches_dense_algebra(rng):
    small = Small()
    model = held_but_the_amplitude(small, np.array([-14.0]))
    test, spectra = hidden.HiddenBinaryTest(small.series, model), model.typical(small.series)
    order = [small.catalogue.pulsar.values.tolist().index(name) for name in test._series.catalogue.pulsar.values]
    assert len(order) == PULSARS
    start = TiltedPrior(3e-14).draw(small.prior(), rng, 6)[0]
    trials = tempering.with_pulsars(test._correlated, DistancePrior(test._series.catalogue), start, rng)
    at_toas = cardinal_functions(small.time, small.series.times) @ test._correlated.interpolation
    signals = (moves.signals(test._correlated, trials) @ at_toas.T)[:, np.argsort(order)].reshape(6, -1)
    uncorrelated, correlated = (
        np.sum(signals @ small.dense(each)[0] * (small.data - signals / 2), axis=1)
        for each in (spectra.uncorrelated(), spectra)
    )
    assert np.abs(uncorrelated - correlated).max() > 0.5
    np.testing.assert_allclose(test._owed_to_background(trials), uncorrelated - correlated, atol=0.1, rtol=0.05)


@pytest.mark.parametrize(
    ("gains", "looks", "suspected"),
    [
        ([2], 1, False),
        ([9], 1, True),
        ([2, 2, 9], 3, True),
        ([-30, 9], 1, True),
        ([-30, 2], 1, False),
        ([-30] * 4, 1, True),
    ],
)
def test_a_galaxy_is_cleared_only_by_pilot_runs_that_have_not_lost_their_way(rng, monkeypatch, gains, looks, suspected):
    series, _, noise = alone(1)
    left = list(gains)
    monkeypatch.setattr(hidden.HiddenBinaryTest, "log_ratio", lambda *arguments: left.pop(0))
    assert hidden.HiddenBinaryTest(series, noise).suspects(*aimed(series, noise), looks, rng) == suspected
    assert not left


def test_data_without_a_binary_are_cleared(rng):
    series, _, noise = alone(0)
    assert not hidden.HiddenBinaryTest(series, noise).suspects(*aimed(series, noise), 2, rng)


@pytest.mark.long
def test_a_binary_that_is_all_the_red_noise_is_found_at_its_galaxy(tmp_path, monkeypatch):
    series, strain, _ = alone(25, chirp_mass_msun=5e9)
    # Neither the Earth term nor ln B in the fitted noise may call for the joint search.
    monkeypatch.setattr(targets, "_NOTABLE_CHANCE", 1e-300)
    monkeypatch.setattr(targets, "_NOTABLE", np.inf)
    monkeypatch.setattr(targets, "STANDS_OUT", 0.0)
    found = said(ptamap.search_targets, series.compressed(), table(tmp_path, HEADER + ROW))[0]
    monkeypatch.setattr(hidden.HiddenBinaryTest, "suspects", lambda *arguments: False)
    untested = said(ptamap.search_targets, series.compressed(), table(tmp_path, HEADER + ROW))[0]
    assert found.log_bayes_factor.item() > max(8, untested.log_bayes_factor.item() + 5)
    assert 1 < found.strain_limit.item() / strain < 3


def test_a_false_suspicion_keeps_the_joint_evidence_and_the_well_sampled_limit(tmp_path, monkeypatch):
    data, path = alone(0)[0].compressed(), table(tmp_path, HEADER + ROW)
    monkeypatch.setattr(targets, "_WORK", 0)
    noise = ptamap.fit_noise(data, harmonics=4, quick=True)
    monkeypatch.setattr(hidden.HiddenBinaryTest, "suspects", lambda *arguments: False)
    cleared = said(ptamap.search_targets, data, path, noise)[0]
    monkeypatch.setattr(hidden.HiddenBinaryTest, "suspects", lambda *arguments: True)
    monkeypatch.setattr(
        targets._TargetSearch, "jointly", lambda *arguments: targets._Measured(-0.25, 0.125, None, None)
    )
    suspected = said(ptamap.search_targets, data, path, noise)[0]
    assert [suspected.log_bayes_factor.item(), suspected.log_bayes_factor_error.item()] == [-0.25, 0.125]
    assert suspected.strain_limit.item() == cleared.strain_limit.item() > 0
