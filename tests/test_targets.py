"""The search at known galaxies."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mocks import said, simulated
from scipy.stats import chi2, sem
from test_binaries import SCHEDULE, array

import ptamap
from ptamap.errors import InputError
from ptamap.io.tables.targets import read_targets
from ptamap.likelihood.compression import compress
from ptamap.likelihood.series import series_of
from ptamap.noise.fitted_array import FittedArray
from ptamap.response.directions import angles
from ptamap.sources.binaries import targets
from ptamap.sources.binaries.covariance import whiten_series
from ptamap.sources.binaries.limits import strain_limits
from ptamap.sources.binaries.priors import Host
from ptamap.sources.binaries.red_noise import RedPosterior
from ptamap.sources.binaries.scan import Scan, sky_patterns
from workflow.scripts.common.plotting.style import save
from workflow.scripts.targets import figures as plots
from workflow.scripts.targets import summary

QUIET = {name: {"log10_amplitude": [-21, -20]} for name in ("red", "common")}
HEADER = "name,ra_deg,dec_deg,frequency_hz,distance_mpc,redshift\n"


def table(folder, text):
    (folder / "targets.csv").write_text(text, "utf-8")
    return folder / "targets.csv"


def strain_of(mass_msun, frequency_hz, distance_mpc):
    return 2 * (mass_msun * 4.9255e-6) ** (5 / 3) * (np.pi * frequency_hz) ** (2 / 3) / (distance_mpc * 1.0293e14)


@pytest.fixture(scope="module")
def empty():
    data = compress(simulated(array(), observation=SCHEDULE, white_ns=200), 8)
    return data, ptamap.fit_noise(data, harmonics=4, quick=True, priors=QUIET)


@pytest.fixture(scope="module")
def found(empty, tmp_path_factory):
    rows = "near,40,35,1e-8,0.011,\nfar,200,-25,1.2e-8,900,0.18\n"
    rows += "nowhere,120,0,1.5e-8,,\nany,300,50,,100,\nhigh,1,2,9e-8,100,\n"
    return said(ptamap.search_targets, empty[0], table(tmp_path_factory.mktemp("targets"), HEADER + rows), empty[1])


@pytest.mark.long
def test_a_steady_binary_s_limit_is_that_of_the_gibbs_sampler(empty, found, rng):
    """So near, a binary at the limit is too light to evolve, which is what the blind search's limits assume."""
    series = series_of(empty[0])
    noise = whiten_series(series, RedPosterior.of(FittedArray(*empty)).typical(series))
    patterns = np.repeat(sky_patterns(series, *angles([40.0], [35.0])), 40, axis=0)
    expected = strain_limits([noise], np.array([1e-8]), patterns, 300, rng).mean()
    scan = Scan(noise, np.array([1e-8]), Host(np.radians(40), np.sin(np.radians(35)), np.nan))
    assert found[0].statistic.sel(target="near") == pytest.approx(scan.values.item(), rel=1e-3)
    assert found[0].strain_limit.sel(target="near") == pytest.approx(expected, rel=0.15, abs=0)


@pytest.mark.long
def test_the_mass_limit_is_redshifted_and_belongs_to_the_strain_limit(found):
    found, text = found
    assert found.target.values.tolist() == ["near", "far", "nowhere", "any", "high"]
    far = found.sel(target="far")
    given = [float(far[name]) for name in HEADER.strip().split(",")[1:]]
    np.testing.assert_allclose(given, [200, -25, 1.2e-8, 900, 0.18])
    assert not found.merges_soon.any()
    assert strain_of(far.chirp_mass_limit_msun, 1.2e-8, 900) == pytest.approx(float(far.strain_limit), rel=1e-3, abs=0)
    assert far.rest_frame_chirp_mass_limit_msun == pytest.approx(float(far.chirp_mass_limit_msun) / 1.18)
    assert found.chirp_mass_is_redshifted.all()
    assert found.chirp_mass_limit_msun.isnull().values.tolist() == [False, False, True, False, True]
    assert found.strain_limit.isnull().values.tolist() == [False] * 4 + [True]
    assert "no result for high" in text


@pytest.mark.long
def test_noise_gives_bayes_factors_near_the_prior_s_share_of_faint_binaries(found):
    searched = found[0].dropna("target", subset=["log_bayes_factor"])
    # Of the prior's seven decades, about 3.3 lie below the limit, where the likelihood is 1.
    share = np.log10(searched.strain_limit / 1e-18) / 7
    assert np.all(searched.log_bayes_factor > np.log(share) - 0.45)
    assert searched.log_bayes_factor.median() < 1
    far = searched.sel(target="far")
    of_earth_term = 1 - chi2.cdf(float(far.statistic), 4) ** 4
    expected = min(1, 2 * of_earth_term, 8 * np.exp(-float(far.log_bayes_factor)))
    assert far.false_alarm_probability == pytest.approx(expected)
    assert searched.chance_of_largest == searched.false_alarm_probability[searched.log_bayes_factor.values.argmax()]


def test_a_bayes_factor_s_error_has_the_scatter_between_draws_and_the_bias(empty, tmp_path, monkeypatch):
    means, real = [], targets.log_mean
    monkeypatch.setattr(targets, "log_mean", lambda values: means.append(values) or real(values))
    found = ptamap.search_targets(empty[0], table(tmp_path, HEADER + "far,200,-25,1.2e-8,900,0.18\n"), empty[1])
    factors = np.exp(next(values for values in means if values.size == 5))
    assert found.log_bayes_factor.item() == pytest.approx(np.log(factors.mean()))
    assert found.log_bayes_factor_error.item() == pytest.approx(np.hypot(sem(factors) / factors.mean(), 0.6))


@pytest.mark.long
def test_a_rough_bayes_factor_is_warned_of(empty, found, tmp_path, monkeypatch):
    real = targets._row
    monkeypatch.setattr(targets, "_row", lambda *arguments: real(*arguments) | {"log_bayes_factor_error": 1.2})
    _, text = said(ptamap.search_targets, empty[0], table(tmp_path, HEADER + "far,200,-25,1.2e-8,900,\n"), empty[1])
    assert "ln B of far is still rough" in text and "rough" not in found[1]


def test_the_chance_of_the_largest_allows_for_the_number_of_targets():
    def chance(count):
        factors, of_earth_terms = np.r_[np.log(1e4), np.zeros(count - 1)], np.log(np.full(count, 0.5))
        rows = xr.Dataset(
            {"log_bayes_factor": ("target", factors), "log_earth_term_chance": ("target", of_earth_terms)}
        )
        return float(targets._with_chances(rows).chance_of_largest)

    assert [chance(1), chance(50)] == pytest.approx([2e-4, 1e-2])


def test_an_earth_term_s_false_alarm_is_twice_the_rate_at_which_noise_beats_it_at_any_searched_target(rng):
    statistics, factors = np.array([14.0, np.nan, 9.5, 11.0]), np.array([-1.0, np.nan, -2.0, 0.0])
    rows = {"log_bayes_factor": ("target", factors), "log_earth_term_chance": ("target", chi2.logsf(statistics, 4))}
    found = targets._with_chances(xr.Dataset(rows))
    highest = rng.chisquare(4, (400_000, 3)).max(axis=1)
    rates = np.mean(highest[:, None] > statistics[[0, 2, 3]], axis=0)
    np.testing.assert_allclose(found.false_alarm_probability[[0, 2, 3]], 2 * rates, rtol=0.045)
    assert found.false_alarm_probability[1].isnull()
    # The largest Bayes factor is neither the first nor that of the loudest Earth term.
    assert found.chance_of_largest == found.false_alarm_probability[3]


@pytest.mark.long
def test_a_binary_that_the_noise_fit_took_up_is_found_at_its_galaxy_alone(tmp_path, monkeypatch):
    source = {"ra_deg": 200.0, "dec_deg": -25.0, "frequency_hz": 9e-9, "chirp_mass_msun": 2e9, "distance_mpc": 30.0}
    # Seen edge-on, it is as faint as its strain allows. At any other angle, a binary of a higher strain could mimic it.
    data = compress(
        simulated(array(), sources=[source | {"inclination_deg": 90.0}], observation=SCHEDULE, white_ns=150), 8
    )
    rows = "host,200,-25,9e-9,30,\nother,200,-25,1.9e-8,30,\nbystander,230,0,9e-9,30,\n"
    found, _ = said(ptamap.search_targets, data, table(tmp_path, HEADER + rows))
    assert found.log_bayes_factor[0] > 15 and found.log_bayes_factor[1] < 3
    assert found.chance_of_largest < 1e-5
    assert 0.9 < found.chirp_mass_limit_msun[0] / 2e9 < 1.3
    assert 0.85 < found.strain_limit[0] / strain_of(2e9, 9e-9, 30) < 1.55

    # For a galaxy 38° away, and at another frequency, the binary is subtracted first.
    assert found.binaries_subtracted.values.tolist() == [0, 1, 1] and found.log_bayes_factor[2] < 3
    assert found.detected.values.tolist() == [True, False, False]
    assert found.log_bayes_factor_anywhere[1].isnull()
    # The sky's B is the mean of its directions'. The host's lies above it, by less than the prior's volume.
    assert -2 < found.log_bayes_factor[0] - found.log_bayes_factor_anywhere[0] < 12
    assert summary.targets(found).answer == "One stands out from the noise."

    # If the blind search had missed it, that galaxy would beat the noise too, but not the rest of the sky.
    monkeypatch.setattr(targets, "_detected_anywhere", lambda *_: [])
    found, text = said(ptamap.search_targets, data, table(tmp_path, HEADER + rows.splitlines()[2]))
    assert found.false_alarm_probability[0] < 0.01 and "The evidence at bystander is better explained" in text
    assert found.fits_better_elsewhere[0] and not found.detected[0]
    assert "a binary elsewhere" in summary.targets(found).answer
    save(plots.target_figure, {"png": tmp_path / "figure.png"}, found=found, array="m")
    assert (tmp_path / "figure.png").stat().st_size > 5_000


@pytest.mark.long
def test_toas_are_compressed_as_far_as_the_highest_target(tmp_path):
    timing = simulated(array(5), observation={"span_yr": 20, "cadence_days": 60}, white_ns=200)
    fit = ptamap.fit_noise(timing, harmonics=2, quick=True, priors=QUIET)
    rows = "3C 66B,35.8,43.0,6.04e-8,,0.0215\nremote,35.8,43.0,6.04e-8,,4\n"
    found, text = said(ptamap.search_targets, timing, table(tmp_path, HEADER + rows), fit)
    assert found.merges_soon[1] and "remote would merge" in text
    assert found.distance_mpc[0] == pytest.approx(96.7, abs=0.5)
    assert 1e-14 < found.strain_limit[0] < 3e-13


@pytest.mark.long
def test_the_figure_takes_any_name(found, tmp_path):
    named = found[0].assign_coords(target=["$a_{", "b" * 60, "c", "d", "e"])
    save(plots.target_figure, {"pdf": tmp_path / "figure.pdf"}, found=named, array="$a_{")
    assert (tmp_path / "figure.pdf").stat().st_size > 5_000


def test_other_headings_and_units_read_the_same(tmp_path):
    plain = read_targets(table(tmp_path, HEADER + "A,187.5,12.5,1.2e-8,1500,0.28\n"))
    other = read_targets(
        table(tmp_path, "Galaxy;RAJ;DECJ;f_gw (nHz);D_L [Gpc];z\nA;12:30:00;+12:30:00;12,0;1,5;0,28\n")
    )
    xr.testing.assert_allclose(other, plain, rtol=1e-9, atol=0)
    bare, text = said(read_targets, table(tmp_path, "name,ra_deg,dec_deg,period_days\nA,187.5,12.5,1900\n"))
    assert bare.frequency_hz.isnull().all()
    assert "not used: period_days" in text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER + "A,1,2,12,,\n", "line 2: frequency_hz = '12' is out of range"),
        (HEADER + "A,1,2,1e-8,far,\n", "distance_mpc = 'far' is not a number"),
        (HEADER + "A,1,2,1e-8,,6400\n", "not a velocity"),
        ("name,ra_deg,dec_deg,frequency\nA,1,2,12\n", "the column frequency has no unit"),
        ("name,frequency_hz\nA,1e-8\n", "found no header row"),
    ],
)
def test_a_bad_table_is_refused_by_line(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_targets(table(tmp_path, text))


@pytest.mark.long
def test_nanograv_s_limits_are_near_the_published_ones(public_data):
    folder = public_data / "ng15_complete"
    found, text = said(ptamap.search_targets, ptamap.read_timing(folder / "compressed.nc"), folder / "targets.csv")
    published = pd.read_csv(folder / "targets.csv")
    # 3C 66B lies just above this file's harmonics.
    assert "no result for 3C66B" in text
    offsets = (np.log10(found.strain_limit.values) - published.published_log10_strain_limit.values)[1:]
    assert abs(offsets.mean()) < 0.15 and np.abs(offsets).max() < 0.35
    np.testing.assert_allclose(found.log_bayes_factor[1:], np.log(published.published_bayes_factor[1:]), atol=0.7)
