import numpy as np
import pytest
from mocks import config_source, mock_amplitudes, offset_deg, random_source
from scipy.stats import binomtest, kstest
from skies import vector

import ptamap
from ptamap.errors import InputError, PtamapWarning
from ptamap.response.directions import angles
from ptamap.seeds import complex_normal
from ptamap.sources import regions
from ptamap.sources.model import PointSource, total_noise
from ptamap.sources.search import observation_at
from ptamap.sources.statistic import SkyStatistic
from workflow.scripts.timing import steps as timing_steps


def in_region(found, theta, phi):
    pixels = found.region90.values.ravel()
    return regions.locate(pixels[pixels > 0], vector(theta, phi)[None])[0] >= 0


@pytest.mark.long
def test_the_paper_s_two_sources_are_found_to_an_arcminute_and_no_third(rng):
    sources = [(*angles(90, 30), 5e-14, 0), (*angles(270, -30), 0, 5e-14)]
    found = ptamap.find_sources(mock_amplitudes(rng, 500, sources), 3, pulsar_term=True)
    assert found.detected.values.tolist() == found.coherent.values.tolist() == [True, True, False]
    for theta, phi, *strain in sources:
        best = found.isel(source=offset_deg(found, theta, phi).argmin())
        assert offset_deg(best, theta, phi) < 1 / 60
        assert best.h_plus_error < 2e-17
        assert np.all(np.abs([best.h_plus - strain[0], best.h_cross - strain[1]]) < 4 * best.h_plus_error.item())
        assert (
            offset_deg(
                best.drop_vars(["ra_deg", "dec_deg"]).rename(earth_ra_deg="ra_deg", earth_dec_deg="dec_deg"), theta, phi
            )
            < 4
        )


@pytest.mark.long
def test_twenty_random_sources_are_found_to_an_arcminute(rng):
    inside = 0
    for _ in range(20):
        theta, phi, h_plus, h_cross = source = random_source(rng)
        found = ptamap.find_sources(mock_amplitudes(rng, 500, [source]), pulsar_term=True).isel(source=0)
        assert found.coherent and offset_deg(found, theta, phi) < 1 / 60
        np.testing.assert_allclose([found.h_plus, found.h_cross], [h_plus, h_cross], atol=1e-16)
        inside += in_region(found, theta, phi)
    assert binomtest(inside, 20, 0.9).pvalue > 0.003


@pytest.mark.parametrize("pulsars, noise", [(100, 1.2e-16), (33, 1e-14)])
@pytest.mark.long
def test_earth_term_regions_hold_the_source_nine_times_in_ten(rng, pulsars, noise):
    inside = 0
    for _ in range(100):
        source = random_source(rng)
        inside += in_region(ptamap.find_sources(mock_amplitudes(rng, pulsars, [source], noise)), *source[:2])
    assert binomtest(inside, 100, 0.9).pvalue > 0.003


@pytest.mark.long
def test_noise_alone_passes_the_threshold_at_the_stated_rate(rng):
    noise, probabilities = 10 ** rng.uniform(-15, -14, 20), []
    for seed in range(100):
        found = ptamap.find_sources(
            mock_amplitudes(rng, 20, [], noise, frequencies=(1e-8, 2e-8)), false_alarm=0.1, seed=seed
        )
        assert found.detected.item() == (found.false_alarm_probability.item() < 0.1 and not found.rival.item())
        probabilities.append(found.false_alarm_probability.item())
    assert binomtest(int(np.sum(np.less(probabilities, 0.1))), 100, 0.1).pvalue > 0.003
    assert kstest(probabilities, "uniform").pvalue > 0.003


def test_the_false_alarm_sampler_matches_brute_force_in_the_tail_of_elliptical_noise(rng):
    amplitudes = mock_amplitudes(rng, 15, [], 1.0)
    amplitudes["pseudo_variance"] += 0.8j
    observation, sky = observation_at(amplitudes, 1e-8), regions.centres(regions.whole_sky(2))
    noise = total_noise(observation, [])
    # E|n|² = 1 and E[n²] = 0.8i.
    draws = np.exp(0.25j * np.pi) * (
        np.sqrt(0.9) * rng.standard_normal((40000, 15)) + 1j * np.sqrt(0.1) * rng.standard_normal((40000, 15))
    )
    plus, cross, _ = observation.patterns(sky)
    bases = np.linalg.qr(noise.whiten(np.stack([plus, 1j * plus, cross, 1j * cross], axis=1)).transpose(0, 2, 1))[0]
    highest = np.max([np.sum((noise.whiten(draws) @ basis) ** 2, axis=1) for basis in bases], axis=0)
    amplitudes["amplitude"][0] = draws[np.argsort(highest)[-200]]
    statistic = SkyStatistic(observation_at(amplitudes, 1e-8), [], noise, sky)
    assert statistic.values.max() == pytest.approx(np.sort(highest)[-200])
    assert np.exp(statistic.log_false_alarm(rng)) == pytest.approx(200 / 40000, rel=0.3)


def test_partly_coherent_pulsar_terms_have_the_modelled_mean_and_noise(rng):
    observation = observation_at(mock_amplitudes(rng, 4, [], 1e-3, error_pc=0.15), 1e-8)
    sources = [PointSource(vector(t, p), complex_normal(rng, 2), coherent=True) for t, p in ((0.4, 1.0), (2.0, 3.0))]
    y, draws = observation.y + observation.y_error * rng.standard_normal((100000, 4)), 0
    for source in sources:
        plus, cross, lag = observation.patterns(source.direction)
        draws = draws + source.strain @ [plus, cross] * (1 - np.exp(-1j * y * lag)) - source.signal(observation)
    noise = total_noise(observation, sources)
    assert np.abs(draws.mean(axis=0)).max() < 0.01
    np.testing.assert_allclose(np.mean(np.abs(draws) ** 2, axis=0), noise.variance, rtol=0.03)
    assert np.abs(np.mean(draws**2, axis=0) - noise.pseudo_variance).max() < 0.03 * noise.variance.max()


@pytest.mark.long
def test_poor_distances_give_what_they_can_and_wrong_ones_give_nothing(rng):
    source = random_source(rng)
    partly = ptamap.find_sources(mock_amplitudes(rng, 500, [source], error_pc=0.5), pulsar_term=True)
    assert partly.coherent and 0.003 < partly.radius90_arcmin < 1 and offset_deg(partly, *source[:2]) < 1 / 60
    unknown, wrong = mock_amplitudes(rng, 200, [source]), mock_amplitudes(rng, 200, [source], error_pc=1e3)
    unknown["distance_kpc"][:] = np.nan
    wrong["distance_err_kpc"][:] = 0
    for amplitudes in (unknown, wrong):
        with pytest.warns(PtamapWarning, match="Earth-term result stands"):
            found = ptamap.find_sources(amplitudes, pulsar_term=True)
        assert not found.coherent and found.radius90_arcmin > 10 and offset_deg(found, *source[:2]) < 6


@pytest.mark.parametrize("theta, distances", [(0.0, (1, 5)), (np.pi - 1e-3, (1, 5)), (1.0, (0.0005, 0.002))])
def test_at_the_poles_and_with_short_arms(rng, theta, distances):
    found = ptamap.find_sources(
        mock_amplitudes(rng, 150, [(theta, 2.0, 3e-14, 4e-14j)], distances=distances), pulsar_term=True
    )
    assert found.coherent and offset_deg(found, theta, 2.0) < 2 * found.radius90_arcmin.item() / 60 < 0.1
    assert np.hypot(abs(found.h_plus), abs(found.h_cross)).item() == pytest.approx(5e-14, rel=0.01, abs=0)


@pytest.mark.long
def test_a_faint_source_appears_once_the_loud_one_is_subtracted_coherently(rng):
    loud, faint = random_source(rng), random_source(rng, 1e-15)
    found = ptamap.find_sources(mock_amplitudes(rng, 200, [loud, faint], frequencies=(1e-8, 3e-8)), 2, pulsar_term=True)
    assert offset_deg(found, *loud[:2])[0] < 1 / 60 > offset_deg(found, *faint[:2])[1] and np.all(
        found.frequency_hz == 1e-8
    )


def test_an_ellipse_s_region_has_its_area():
    posterior = regions.gaussian_posterior(vector(1.0, 2.0), np.array([[4e-12, 1e-12], [1e-12, 1e-12]]))
    assert regions.areas(posterior.region()).sum() == pytest.approx(np.pi * 4.605 * np.sqrt(3e-24), rel=0.03, abs=0)


def test_one_selected_frequency_is_searched_like_a_list_of_one(rng):
    amplitudes = mock_amplitudes(rng, 20, [random_source(rng)], frequencies=(1e-8, 2e-8))
    assert ptamap.find_sources(amplitudes.isel(frequency=0)).identical(
        ptamap.find_sources(amplitudes.isel(frequency=[0]))
    )


@pytest.mark.parametrize("count", [0, 1.5, 4])
def test_a_count_that_the_array_cannot_support_is_refused(rng, count):
    with pytest.raises(InputError, match="count"):
        ptamap.find_sources(mock_amplitudes(rng, 12, []), count)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_a_source_added_to_the_epta_data_comes_back(public_data):
    folder, source = str(public_data / "epta_dr2"), (*angles(250, -10), 4e-13, 3e-13j)
    # With distances taken as exact the test is sharp; the Earth term alone must agree within its errors.
    catalogue = timing_steps.listed_catalogue(None, folder, distance_error_pc=0.0)
    timing = timing_steps.observed_residuals(
        catalogue, 0, "epta", "auto", [config_source(*source)], None, folder, None, False
    )
    amplitudes = ptamap.fit_amplitudes(timing, [1e-8])
    for pulsar_term, degrees, fraction in ((False, 20, 0.35), (True, 1 / 60, 0.05)):
        found = ptamap.find_sources(amplitudes, pulsar_term=pulsar_term).isel(source=0)
        assert found.detected and offset_deg(found, *source[:2]) < min(degrees, 1.5 * found.radius90_arcmin / 60)
        assert np.hypot(abs(found.h_plus), abs(found.h_cross)) == pytest.approx(5e-13, rel=fraction, abs=0)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
def test_the_second_mock_data_challenge(public_data, package):
    folder = public_data / "mdc2_single_source"
    timing = ptamap.read_timing(folder, folder / "noise.json", engine=package)
    for frequencies in ([6.1e-9], np.arange(1, 11) / np.ptp(timing.time_s.values)):
        found = ptamap.find_sources(ptamap.fit_amplitudes(timing, frequencies))
        assert found.detected and offset_deg(found, *angles(233, 8)) < 10 and abs(found.frequency_hz - 6.1e-9) < 1e-9
