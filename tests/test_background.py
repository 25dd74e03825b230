import healpy as hp
import numpy as np
import pytest
from mocks import simulated
from scipy.optimize import approx_fprime
from scipy.stats import chi2, kstest, multivariate_normal
from skies import hellings_downs, random_angles, vector

import ptamap
from ptamap.background.datasets import analysis_of
from ptamap.background.likelihood import GeneralLikelihood, SharedLikelihood, likelihood_for
from ptamap.background.models import MONOPOLE
from ptamap.background.power_maps import dipole
from ptamap.background.results import background_nulls, fit_background
from ptamap.errors import InputError
from ptamap.response.directions import angles, separation
from ptamap.response.harmonics import real_harmonics
from ptamap.response.maps import pixel_angles
from ptamap.seeds import complex_normal
from ptamap.simulate.backgrounds import background_waves, relative_power
from ptamap.simulate.populations import shell
from workflow.scripts.background import steps as background_steps
from workflow.scripts.background import steps as calibration_steps
from workflow.scripts.timing import keys as schema
from workflow.scripts.timing.steps import with_power_map

SHAPE = {"gamma": 13 / 3, "lmax": 2, "root_lmax": 1}
OBSERVATION = {"span_yr": 15, "cadence_days": 60}


@pytest.fixture
def small(rng):
    theta, phi = random_angles(rng, 7)
    coefficients = np.r_[MONOPOLE, 0.3 * rng.standard_normal(8)]
    basis = ptamap.overlap_basis(theta, phi, 2)
    return rng.standard_normal((7, 4, 9)), rng.standard_normal((7, 4)), basis, coefficients


@pytest.mark.parametrize("shared", [False, True])
def test_likelihood_gradient_and_fisher_matrix_against_a_dense_gaussian(small, shared):
    signal, data, basis, coefficients = small
    signal = np.tile(signal[:1], (7, 1, 1)) if shared else signal
    likelihood = likelihood_for(signal)
    assert isinstance(likelihood, SharedLikelihood if shared else GeneralLikelihood)
    terms = np.einsum("tab,aik,bjk->taibj", basis, signal, signal).reshape(9, 28, 28)

    def covariance(c):
        return np.eye(28) + np.tensordot(c, terms, 1)

    def reference(c):
        return multivariate_normal(cov=covariance(c)).logpdf(data.ravel()) + 14 * np.log(2 * np.pi)

    overlap = np.tensordot(coefficients, basis, 1)
    value, slope = likelihood.evaluate(data, overlap, gradient=True)
    assert value == pytest.approx(reference(coefficients))
    np.testing.assert_allclose(np.tensordot(basis, slope, 2), approx_fprime(coefficients, reference, 1e-7), atol=1e-5)
    ratios = np.linalg.solve(covariance(coefficients), terms)
    np.testing.assert_allclose(
        likelihood.fisher(overlap, basis), np.einsum("sij,tji->st", ratios, ratios) / 2, atol=1e-10
    )
    modes = likelihood.modes(overlap)
    assert -np.sum(modes.rotate(data) ** 2 / (1 + modes.gains) + np.log1p(modes.gains)) / 2 == pytest.approx(value)
    np.testing.assert_allclose(modes.rotate_back(modes.rotate(data)), data)
    assert likelihood.evaluate(data, -overlap)[0] == -np.inf


def test_parts_without_signal_are_plain_noise(small):
    signal, data, basis, coefficients = small
    signal[0] = signal[3, 1] = 0
    overlap = np.tensordot(coefficients, basis, 1)
    sparse, dense = GeneralLikelihood(signal), GeneralLikelihood(signal + 1e-30)
    for found, expected in zip(sparse.evaluate(data, overlap, True), dense.evaluate(data, overlap, True), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)
    np.testing.assert_allclose(sparse.fisher(overlap, basis), dense.fisher(overlap, basis))


def test_without_leakage_it_is_the_complex_likelihood(small, rng):
    overlap, s = np.tensordot(small[3], small[2], 1), complex_normal(rng, 7)
    covariance = np.eye(7) + overlap
    expected = -(s.conj() @ np.linalg.solve(covariance, s)).real - np.linalg.slogdet(covariance)[1]
    assert SharedLikelihood(np.eye(2)).evaluate(np.sqrt(2) * np.c_[s.real, s.imag], overlap)[0] == pytest.approx(
        expected
    )


def test_plane_waves_have_the_spectrum_and_hellings_downs(rng):
    pulsars = vector(*random_angles(rng, 5))
    sky = schema.InjectedBackground(amplitude=1e-15, gamma=3, harmonics=1500).model_dump()
    frequencies, amplitudes = background_waves(pulsars, rng.uniform(1, 5, 5), 1e8, sky, rng)
    # For γ = 3 the residuals' spectrum is A²/(12π² f³), and the bins here are 1/(3 span) wide.
    f, s = frequencies[100:], amplitudes[100:]
    scaled = s / (2 * np.pi * f[:, None]) / np.sqrt(2 * 1e-30 / (12 * np.pi**2 * f[:, None] ** 3) / 3e8)
    expected = hellings_downs(separation(pulsars[:, None], pulsars)) + np.eye(5) / 2
    assert np.abs(scaled.T @ scaled.conj() / f.size - expected).max() < 4 / np.sqrt(f.size)


def test_a_user_s_map_sets_the_power(tmp_path):
    path = tmp_path / "my sky.fits"
    sky = schema.InjectedBackground(kind="map", map_file=str(path)).model_dump()
    values = 7 * (1 + 0.5 * hp.pix2vec(32, np.arange(12288), nest=True)[0])
    hp.write_map(path, values, nest=True, dtype=float)
    dipole_sky = schema.InjectedBackground(kind="dipole", ra_deg=0, dec_deg=0).model_dump()
    np.testing.assert_allclose(relative_power(with_power_map(sky)), relative_power(dipole_sky), atol=0.01)
    for bad, options, message in ((values - 7, {}, "negative"), (values, {"coord": "G"}, "equatorial")):
        hp.write_map(path, bad, overwrite=True, dtype=float, **options)
        with pytest.raises(InputError, match=f"my sky.fits.*{message}"):
            relative_power(with_power_map(sky))
    path.write_text("no map")
    with pytest.raises(InputError, match="not a readable"):
        relative_power(with_power_map(sky))


@pytest.mark.long
@pytest.mark.parametrize(
    "sky", [{"kind": "dipole", "strength": 0.9}, {"kind": "hot_spot", "strength": 0.6, "width_deg": 40}]
)
def test_anisotropy_is_recovered_in_the_right_direction_within_its_errors(sky, rng):
    sky = sky | {"ra_deg": 50, "dec_deg": -35}
    timing = simulated(shell(150, 1, 5, rng), sky=sky, observation=OBSERVATION, white_ns=1)
    amplitudes = background_steps.background_amplitudes(timing, 15, 10.0)
    sky = schema.InjectedBackground(**sky).model_dump()
    result = background_steps.background(
        sky, amplitudes=amplitudes, nulls=[background_nulls(amplitudes, SHAPE, 0, 19, 1, 0)], shape=SHAPE
    )
    truth = vector(*angles(50, -35))
    for kind in ("dipole", "brightest"):
        offset = np.degrees(separation(vector(*angles(result[f"{kind}_ra_deg"], result[f"{kind}_dec_deg"])), truth))
        assert offset < 2.5 * result.dipole_direction_error_deg < 25
    theta, phi = pixel_angles(8)
    expected = 2.4e-15**2 * 4 * np.pi / 768 * real_harmonics(np.pi - theta, phi + np.pi, 2) @ relative_power(sky)
    miss = (result.power_coefficient.values - expected) * 1e30
    assert chi2.sf(miss @ np.linalg.solve(result.power_covariance.values * 1e60, miss), 9) > 0.001
    assert result.anisotropy_p_value == result.correlation_p_value == 0.05 and result.power.min() >= 0


@pytest.mark.parametrize("gamma", [13 / 3, 6.0])
def test_a_steep_spectrum_leaks_without_biasing_the_amplitude(gamma, rng):
    timing = simulated(shell(200, 1, 5, rng), sky={"gamma": gamma}, observation=OBSERVATION, white_ns=1)
    amplitudes = background_steps.background_amplitudes(timing, 8, 10.0)
    fit = analysis_of(amplitudes, **SHAPE | {"gamma": gamma}).fit_amplitude("isotropic")
    assert abs(fit.value - 2.4**2) < 3 * fit.error < 0.1 * 2.4**2


def test_dipole_errors_follow_the_scatter_of_its_coefficients(rng):
    centre = np.r_[MONOPOLE, 0.6, -0.8, 1.0]
    covariance = 1e-4 * np.diag([1.0, 2, 3, 4])
    theta, phi, spread, _, error = dipole(centre, covariance)
    draws = np.array([dipole(c, covariance) for c in rng.multivariate_normal(centre, covariance, 1500)])
    assert np.sqrt(np.mean(separation(vector(*draws.T[:2]), vector(theta, phi)) ** 2)) == pytest.approx(
        spread, rel=0.05
    )
    assert draws[:, 3].std() == pytest.approx(error, rel=0.06)


@pytest.mark.filterwarnings("ignore:Kept")
@pytest.mark.long
def test_p_values_of_200_isotropic_plane_wave_skies_are_uniform(rng):
    blocks = schema.InjectedBackground(nside=4, harmonics=20), schema.Observation(**OBSERVATION), schema.Noise()
    skies = calibration_steps.calibration_skies(
        shell(20, 1, 5, rng), 0, "test", *(b.model_dump() for b in blocks), 5, 10.0, SHAPE, [0.0] * 200, 9, 1, 0
    )
    assert kstest(skies.smoothed_p_value, "uniform").pvalue > 0.01
    assert np.all(np.abs(skies.p_value - skies.smoothed_p_value - 0.05) <= 0.05)
    assert abs(np.mean(skies.amplitude**2) - 2.4e-15**2) < 3 * np.std(skies.amplitude**2) / np.sqrt(200)


@pytest.mark.filterwarnings("ignore:Kept")
def test_calibration_skies_have_the_dipoles_asked_for(rng):
    blocks = schema.InjectedBackground(nside=4, harmonics=20), schema.Observation(**OBSERVATION), schema.Noise()
    skies = calibration_steps.calibration_skies(
        shell(120, 1, 5, rng), 0, "test", *(b.model_dump() for b in blocks), 15, 10.0, SHAPE, [0, 1] * 3, 9, 2, 1
    )
    assert skies.sky.values.tolist() == [1, 3, 5] and np.all(skies.strength == 1) and np.all(skies.p_value == 0.1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
def test_the_first_mock_data_challenge(public_data, package):
    amplitudes = background_steps.background_amplitudes(
        ptamap.read_timing(public_data / "mdc1_background", engine=package), 10, 10.0
    )
    result = fit_background(amplitudes, [background_nulls(amplitudes, SHAPE, 0, 9, 1, 0)], SHAPE)
    assert result.correlation_log_ratio > 10 > result.null_correlation.max()
    assert abs(result.isotropic_amplitude - 5e-14) < 3 * result.isotropic_amplitude_error < 0.6e-14
