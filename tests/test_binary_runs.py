"""How the search for binaries starts its independent runs, and what it makes of them."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from mocks import simulated
from scipy.special import logit
from skies import vector

from ptamap.likelihood.compression import compress
from ptamap.likelihood.series import series_of
from ptamap.likelihood.spectra import PowerLawValues
from ptamap.noise.points import FitDraws
from ptamap.response.directions import separation
from ptamap.simulate.injection import binary_residuals
from ptamap.simulate.populations import shell
from ptamap.sources.binaries import candidates, posterior, survey
from ptamap.sources.binaries.covariance import whiten_series
from ptamap.sources.binaries.effort import Effort
from ptamap.sources.binaries.joint import JointDraws
from ptamap.sources.binaries.moves import Trials
from ptamap.sources.binaries.posterior import Evidence, Runs
from ptamap.sources.binaries.priors import ROW, Host, orbit_of
from ptamap.sources.binaries.red_noise import RedPosterior
from ptamap.sources.binaries.scan import band_of
from ptamap.sources.binaries.search import search_in_turn

HURRIED = Effort(128, 2, 32, 1, 6)
BEHIND = {"ra_deg": 0.0, "dec_deg": 0.0, "frequency_hz": 9e-9, "chirp_mass_msun": 4e9, "strain": 1e-14}


def run(log_evidence, **rows):
    """A run with these coordinates, whose background holds its evidence as a label."""
    count = max((np.size(values) for values in rows.values()), default=2)
    binaries = np.zeros((len(ROW), count))
    for name, values in rows.items():
        binaries[ROW[name]] = values
    trials = Trials(binaries, *np.zeros((len(Trials._fields) - 1, count)))
    return JointDraws(trials, np.full((count, 2), log_evidence), np.zeros((count, 1, 2)), log_evidence)


def runs_of(*log_evidences):
    return Runs([run(value) for value in log_evidences])


def test_the_ranges_evidences_add_up_and_each_is_the_mean_of_its_runs(rng):
    found = Evidence([runs_of(*np.log([2, 3, 4])), runs_of(np.log(0.25))], run(np.log(0.75)))
    assert found.log_bayes_factor == pytest.approx(np.log(4))
    # Student's t with two degrees of freedom holds 68% within 1.32. A single run is taken to be good to 1.
    of_three = 1.32 * np.std([2, 3, 4], ddof=1) / np.sqrt(3)
    assert found.error == pytest.approx(np.linalg.norm([of_three / 4, 0.25 / 4, 0.05]), rel=0.05)
    labels = np.concatenate([found.with_rest(found.of_runs(rng), rng).common[:, 0] for _ in range(200)])
    assert [np.mean(labels == np.log(part)) for part in (0.25, 0.75)] == pytest.approx([1 / 16, 3 / 16], abs=0.015)


@pytest.mark.parametrize(("count", "evidences"), [(2, [20.0]), (4, [10.0, 10.0, 0.1])])
def test_the_stated_error_holds_the_true_bayes_factor_two_times_in_three(rng, count, evidences, monkeypatch):
    # These runs have no bias, so the error must not allow for one.
    monkeypatch.setattr(posterior, "_SHARED_FRACTION", 0.0)
    blank, scatter, inside = run(0.0), 0.5, []
    for offsets in rng.normal(-(scatter**2) / 2, scatter, (1500, len(evidences), count)):
        # Each run's evidence is unbiased. The rest of the prior has the evidence 1.
        values = np.log(evidences)[:, None] + offsets
        found = Evidence([Runs([blank._replace(log_evidence=value) for value in own]) for own in values], blank)
        inside.append(abs(found.log_bayes_factor - np.log(sum(evidences) + 1)) < found.error)
    # The rate scatters by 0.012, and that of several ranges is a little high, since each is widened on its own.
    assert 0.6 < np.mean(inside) < 0.8


def test_the_error_has_a_floor_where_no_scatter_shows():
    def error(*log_evidences):
        return Evidence([runs_of(*log_evidences)], run(-20.0)).error

    assert [error(0, 0, 0), error(500, 500, 500), error(0)] == pytest.approx([0.05, 15, 1], rel=0.01)


def test_one_run_that_misses_the_binary_hardly_adds_to_the_error_but_one_that_alone_finds_it_does():
    assert runs_of(12, 12, 12, 12, 0).scatter < 0.3
    assert runs_of(12, 0, 0, 0, 0).scatter > 8


def test_runs_are_pooled_by_their_softened_evidence(rng):
    both = Runs([run(np.log(10), ra=np.zeros(300)), run(np.log(30), ra=np.zeros(100))]).draws(rng)
    assert np.mean(both.common == np.log(30)) == pytest.approx(1 / (1 + 3**-0.7), abs=0.01)


def test_a_range_needs_three_runs_and_they_must_agree_unless_others_outweigh_it():
    assert not survey.enough(runs_of(8, 8), others=0) and survey.enough(runs_of(8, 8, 8), others=0)
    assert not survey.enough(runs_of(7, 8, 9), others=0) and survey.enough(runs_of(7, 8, 9), others=11)
    assert not survey.enough(runs_of(8), others=11)


@pytest.mark.parametrize("name", ["ra", "log_strain"])
def test_runs_go_on_while_they_find_different_solutions(name):
    def found(shift, log_evidence=8.0):
        near = [run(8.0, **{name: [-0.01, 0.01]})] * 2 + [run(log_evidence, **{name: shift + np.r_[-0.01, 0.01]})]
        return Runs(near)

    # The means of the runs have the variance 2 · shift² / 9.
    assert found(0.03).disagreement == pytest.approx(2 / 3, abs=1e-3)
    assert survey.enough(found(0.01), others=0) and not survey.enough(found(0.03), others=0)
    assert found(0.03, log_evidence=-8.0).disagreement < 0.01


def in_white_noise(catalogue, source, snr, harmonics=8):
    """A binary of this signal-to-noise ratio alone, its strain, and a model in which red noise is inaudible."""
    timing = simulated(catalogue, observation={"span_yr": 12, "cadence_days": 120}, white_ns=300)
    series, count = series_of(compress(timing, harmonics)), catalogue.sizes["pulsar"]
    common, red = (PowerLawValues(np.full(shape, -20.5), np.full(shape, 3.0)) for shape in (50, (50, count)))
    bounds = np.array([[-21.0, -20], [2, 4]])
    noise = RedPosterior(FitDraws(common, 8, {"red": red}, None), bounds, bounds)
    signal = np.array(binary_residuals(catalogue, catalogue.distance_kpc.values, source, [series.times] * count))
    scale = snr / whiten_series(series, noise.typical(series)).snr(signal)
    series.data[:] = 0
    return series.minus(-scale * signal), scale * source["strain"], noise


def clustered():
    """Eight pulsars within 20° of the point opposite `BEHIND`."""
    catalogue = shell(8, 0.5, 2, np.random.default_rng(1))
    return catalogue.assign(ra_deg=170 + catalogue.ra_deg / 18, dec_deg=catalogue.dec_deg / 6)


@pytest.mark.long
def test_a_strong_binary_in_the_array_s_blind_spot_is_found_there(rng):
    series, strain, noise = in_white_noise(clustered(), BEHIND, 15)
    found = candidates.BinarySearch(band_of(series.frequencies), rng, HURRIED, most_runs=3).strongest(series, noise)
    orbit = orbit_of(found.posterior.draws.binaries)
    behind = separation(np.array([vector(*x) for x in zip(orbit.theta, orbit.phi, strict=True)]), np.eye(3)[0]) < 0.4
    assert behind.mean() > 0.9 and 0.5 < np.median(orbit.strain) / strain < 2.5


@pytest.mark.long
def test_a_look_that_settles_at_a_false_peak_does_not_end_the_search(rng, monkeypatch):
    source = {"ra_deg": 60.0, "dec_deg": 30.0, "frequency_hz": 6e-9, "chirp_mass_msun": 1e8, "strain": 1e-14}
    series, _, noise = in_white_noise(shell(8, 0.5, 2, np.random.default_rng(1)), source, 8)
    search, offered = candidates.BinarySearch(band_of(series.frequencies), rng, HURRIED, most_runs=3), []
    false_peak, pilot_draws, near_peaks = search.band.frequencies > 2e-8, survey.pilot_draws, survey.Survey._near_peaks

    def with_false_peak(own):
        prior = near_peaks(own)
        return replace(prior, cells=prior.cells | false_peak)

    def first_misled(series, noise, prior, *rest):
        offered.append(prior.cells)
        return pilot_draws(series, noise, prior if len(offered) > 1 else replace(prior, cells=false_peak), *rest)

    monkeypatch.setattr(survey.Survey, "_near_peaks", with_false_peak)
    monkeypatch.setattr(survey, "pilot_draws", first_misled)
    found = search.strongest(series, noise)
    assert offered[0][false_peak].all()
    # That range gets its three looks, and is then set aside.
    assert not offered[3][false_peak].any() and found.log_bayes_factor > 5
    assert np.median(orbit_of(found.posterior.draws.binaries).frequency_hz) == pytest.approx(6e-9, rel=0.1)


def test_a_significant_line_in_one_pulsar_alone_is_not_detected(rng):
    source = {"ra_deg": 60.0, "dec_deg": 30.0, "frequency_hz": 9e-9, "chirp_mass_msun": 1e8, "strain": 1e-14}
    series, _, noise = in_white_noise(shell(8, 0.5, 2, np.random.default_rng(1)), source, 12)
    loudest = np.linalg.norm(series.data, axis=1).argmax()
    line = series.data * (np.arange(8) == loudest)[:, None]
    series = replace(series, data=12 * line / np.linalg.norm(line))
    search = candidates.BinarySearch(band_of(series.frequencies, 8.7e-9, 9.3e-9), rng, HURRIED, most_runs=1)
    (found,) = search_in_turn(search, series, noise, 1, 0.01)
    assert found.candidate.log_false_alarm < np.log(0.01) and not found.detected


@pytest.mark.long
@pytest.mark.parametrize("failing", [(0,), (0, 1), (1,)])
def test_the_highest_peak_outlives_runs_that_miss_its_binary(rng, monkeypatch, failing):
    source = {"ra_deg": 60.0, "dec_deg": 30.0, "frequency_hz": 9e-9, "chirp_mass_msun": 1e8, "strain": 1e-14}
    series, _, noise = in_white_noise(shell(8, 0.5, 2, np.random.default_rng(1)), source, 12)
    search = candidates.BinarySearch(band_of(series.frequencies, 8e-9, 1e-8), rng, HURRIED, most_runs=3)
    calls, sample_jointly = itertools.count(), survey.sample_jointly

    def sometimes_missing(*arguments):
        draws = sample_jointly(*arguments)
        return draws._replace(log_evidence=-20.0) if next(calls) in failing else draws

    monkeypatch.setattr(survey, "sample_jointly", sometimes_missing)
    assert search.log_bayes_factor(series, noise) > 10


@pytest.mark.long
@pytest.mark.parametrize(("harmonics", "host"), [(12, None), (8, Host(np.radians(60), 0.5, np.nan))])
def test_the_lowest_frequencies_are_searched_even_without_a_peak(rng, monkeypatch, harmonics, host):
    source = {"ra_deg": 60.0, "dec_deg": 30.0, "frequency_hz": 4e-9, "chirp_mass_msun": 1e8, "strain": 1e-14}
    series, _, noise = in_white_noise(shell(8, 0.5, 2, np.random.default_rng(1)), source, 9, harmonics)
    search = candidates.BinarySearch(band_of(series.frequencies), rng, HURRIED, 3, host)
    near_peaks, false_peak = survey.Survey._near_peaks, search.band.frequencies > search.band.edges[-4]
    monkeypatch.setattr(survey.Survey, "_near_peaks", lambda own: replace(near_peaks(own), cells=false_peak))
    evidence, draws, _ = search._survey(series, noise).result()
    assert len(evidence.ranges) >= 2 and max(runs.log_evidence for runs in evidence.ranges) > 10
    assert np.median(orbit_of(draws.binaries.binaries).frequency_hz) == pytest.approx(4e-9, rel=0.15, abs=0)


@pytest.mark.long
def test_two_frequencies_that_fit_alike_share_the_posterior_as_searches_of_each_say(rng):
    source = {"ra_deg": 60.0, "dec_deg": 30.0, "chirp_mass_msun": 1e7, "strain": 1e-14}
    catalogue = shell(8, 0.5, 2, np.random.default_rng(1))
    (low, _, noise), (high, _, _) = (in_white_noise(catalogue, source | {"frequency_hz": f}, 7) for f in (6e-9, 17e-9))
    series = replace(low, data=low.data + high.data)
    bands = (3e-9, 20e-9), (3e-9, 11e-9), (11e-9, 20e-9)
    whole, *halves = (
        candidates.BinarySearch(band_of(series.frequencies, *band), rng, HURRIED, 4).strongest(series, noise)
        for band in bands
    )
    shares = np.diff(np.log(bands[1:]))[:, 0] / np.diff(np.log(bands[0]))
    parts = np.log(shares) + [half.log_bayes_factor for half in halves]
    above = np.mean(orbit_of(whole.posterior.draws.binaries).frequency_hz > 11e-9)
    assert whole.log_bayes_factor == pytest.approx(np.logaddexp(*parts), abs=1.5)
    assert logit(above) == pytest.approx(parts[1] - parts[0], abs=2.5)


def test_the_looks_start_as_loud_in_the_blind_spot_as_anywhere_else(rng, monkeypatch):
    series, _, noise = in_white_noise(clustered(), BEHIND, 15)
    started = []

    def only_started(series, noise, prior, start, *rest):
        started.append(orbit_of(start.draw(prior, rng, 20_000)[0]))
        raise StopIteration

    monkeypatch.setattr(survey, "pilot_draws", only_started)
    with pytest.raises(StopIteration):
        candidates.BinarySearch(band_of(series.frequencies), rng).strongest(series, noise)
    towards = np.sin(started[0].theta) * np.cos(started[0].phi)
    behind, before = (np.median(started[0].strain[sign * towards > 0.9]) for sign in (1, -1))
    # A pulsar at the angle θ from the source responds as (1 + cos θ) / 2, which is under 0.05 there.
    assert behind > 10 * before
