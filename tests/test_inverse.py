import numpy as np
import pytest
from scipy.special import eval_legendre
from skies import random_angles, vector

import ptamap
from ptamap.errors import InputError
from ptamap.likelihood.sky_power import sky_power
from ptamap.maps.linear import diagnostics, psf
from ptamap.maps.linear.iterative import IterativeSolver
from ptamap.maps.linear.placement import information_gain
from ptamap.maps.linear.svd import decompose, truncated_estimate, whiten, wiener_estimate
from ptamap.maps.linear.transition import pulsars_needed, scaling_exponent, transition_count
from ptamap.response.harmonics import mode_numbers, normalisation
from ptamap.response.maps import strain_maps
from ptamap.response.sensitivity import remainder_power
from ptamap.seeds import complex_normal


@pytest.fixture
def problem(rng):
    design = ptamap.design_matrix(*random_angles(rng, 40), 4, rng.uniform(3, 13, 40))
    root = complex_normal(rng, (40, 60))
    return design, root @ root.conj().T / 60, complex_normal(rng, 40)


def test_whitening_gives_unit_covariance_and_refuses_what_is_none(problem):
    _, covariance, _ = problem
    np.testing.assert_allclose(whiten(covariance, whiten(covariance, covariance).conj().T), np.eye(40), atol=1e-12)
    variances = covariance.diagonal().real
    np.testing.assert_allclose(whiten(variances, covariance), whiten(np.diag(variances), covariance))
    for bad in (-covariance, np.triu(covariance), 0 * variances, np.nan * variances):
        with pytest.raises(ValueError, match="must be"):
            whiten(bad, variances)


def test_untruncated_estimate_is_generalised_least_squares(problem):
    design, covariance, data = problem
    inverse = np.linalg.inv(covariance)
    fisher = design.conj().T @ inverse @ design
    expected = np.linalg.solve(fisher, design.conj().T @ inverse @ data)
    residual = data - design @ expected
    sigma2 = (residual.conj() @ inverse @ residual).real / (40 - 21)
    svd = decompose(design, covariance)
    estimate = truncated_estimate(svd, whiten(covariance, data), cutoff=0)
    np.testing.assert_allclose(estimate.coefficients, expected)
    np.testing.assert_allclose(estimate.covariance, sigma2 * np.linalg.inv(fisher), atol=1e-12)
    np.testing.assert_allclose(diagnostics.fisher_matrix(svd), fisher, atol=1e-10)
    assert estimate.sigma_hat_squared == pytest.approx(sigma2)
    assert diagnostics.condition_number(svd) == pytest.approx(np.linalg.cond(fisher))


def test_truncation_by_cutoff_or_count_is_the_pseudoinverse(problem):
    design, _, data = problem
    svd = decompose(design, np.ones(40))
    estimate = truncated_estimate(svd, data, cutoff=0.5)
    assert 0 < estimate.modes_kept < 21
    np.testing.assert_allclose(estimate.coefficients, np.linalg.pinv(design, rcond=0.5) @ data)
    by_count = truncated_estimate(svd, data, modes=int(estimate.modes_kept))
    np.testing.assert_allclose(by_count.coefficients, estimate.coefficients)


def test_with_no_freedom_left_errors_come_from_the_noise_model(problem):
    design, _, data = (part[:10] for part in problem)
    svd = decompose(design, np.ones(10))
    estimate = truncated_estimate(svd, data, modes=500)
    assert estimate.modes_kept == 10 and np.isnan(estimate.sigma_hat_squared)
    np.testing.assert_allclose(estimate.covariance, np.linalg.pinv(design.conj().T @ design, rcond=1e-12), atol=1e-10)
    assert diagnostics.condition_number(svd) == np.inf


def test_coincident_pulsars_add_no_rank():
    svd = decompose(ptamap.design_matrix([1.0, 1.0, 2.0], [0.5, 0.5, 0.1], 4), np.ones(3))
    assert svd.rank == 2
    assert truncated_estimate(svd, np.ones(3), cutoff=0).modes_kept == 2


def test_real_and_imaginary_errors_follow_elliptical_noise(problem):
    design = problem[0]
    gain = np.linalg.pinv(design)
    estimate = truncated_estimate(
        decompose(design, np.ones(40)), np.ones(40), 0, rescale=False, ellipticity=np.ones(40)
    )
    # Ellipticity 1 is purely real noise.
    np.testing.assert_allclose(estimate.part_errors(), np.linalg.norm([gain.real, gain.imag], axis=2))


@pytest.mark.parametrize("pulsars", [10, 40])
def test_wiener_equals_its_data_space_formula(problem, pulsars):
    design, _, data = (part[:pulsars] for part in problem)
    noise, power = np.linspace(0.1, 2, pulsars), 3.0
    gain = design.conj().T @ np.linalg.inv(design @ design.conj().T + np.diag(noise) / power)
    estimate = wiener_estimate(decompose(design, noise), whiten(noise, data), power)
    np.testing.assert_allclose(estimate.coefficients, gain @ data)
    np.testing.assert_allclose(estimate.covariance, power * (np.eye(21) - gain @ design), atol=1e-12)
    np.testing.assert_allclose(
        estimate.noise_factor @ estimate.noise_factor.conj().T, gain * noise @ gain.conj().T, atol=1e-12
    )
    assert estimate.modes_kept == pytest.approx(np.trace(gain @ design).real)


def test_sky_power_is_recovered_and_never_gives_a_zero_prior(rng):
    variance = 1e-30 * 10 ** rng.uniform(-2, 2, 4000)
    y = np.full(4000, np.inf)
    fit = sky_power(complex_normal(rng, 4000) * np.sqrt(variance + 2e-30 * 4 * np.pi / 3), variance, y)
    assert abs(fit.value - 2e-30) < 3 * fit.error < 0.2e-30
    silent = sky_power(np.zeros(4000), variance, y)
    assert silent.value == 0 and silent.for_prior > 0


def test_row_cosines_follow_the_addition_theorem(rng):
    theta, phi = random_angles(rng, 5)
    l = np.arange(2, 9)[:, None, None]
    series = np.sum(
        (2 * l + 1) * normalisation(l) ** 2 * eval_legendre(l, vector(theta, phi) @ vector(theta, phi).T), axis=0
    )
    np.testing.assert_allclose(
        diagnostics.row_cosines(ptamap.design_matrix(theta, phi, 8)), series / series[0, 0], atol=1e-12
    )


def test_columns_are_orthogonal_in_a_filled_aperture_and_parallel_past_the_cutoff(rng):
    design = ptamap.design_matrix(*random_angles(rng, 20000), 4)
    assert np.abs(diagnostics.column_cosines(design) - np.eye(21)).max() < 0.03
    ideal = 2 * np.pi * normalisation(mode_numbers(4)[0])
    np.testing.assert_allclose(diagnostics.mode_sensitivity(design), ideal, rtol=0.02)
    past = ptamap.design_matrix([1.5, 1.0, 2.0], [0.3, 2.0, 4.0], 90, [1.0, 0.5, 0.2])[:, -100:]
    np.testing.assert_allclose(np.abs(diagnostics.column_cosines(past)), 1, atol=1e-6)


def test_the_fisher_count_gives_the_quadrupole_s_error_to_higher_modes(rng):
    count = round(float(pulsars_needed(8).fisher))
    svd = decompose(ptamap.design_matrix(*random_angles(rng, count), 8), np.ones(count))
    variance = np.linalg.inv(diagnostics.fisher_matrix(svd)).diagonal().real[-17:].mean()
    assert variance * np.pi * 10 * normalisation(2) ** 2 == pytest.approx(1.04, abs=0.03)


def test_transition_counts_scale_with_the_arm():
    assert pulsars_needed(3).summed == pytest.approx(10 * (5 + 7 * 1.5**4))
    near, far = transition_count(1e-8, 1.0), transition_count(2e-8, 2.0)
    assert far.paper / near.paper == pytest.approx(64, rel=0.05)
    assert far.fisher / near.fisher == pytest.approx(16, rel=0.03)
    assert scaling_exponent(np.array([1e2, 1e4, 1e6]), np.array([3, 9.48683, 30]))[0] == pytest.approx(4, rel=1e-5)


def test_psf_width_and_leakage_agree_with_its_map():
    gradient = psf.point_spread(np.pi / 2, np.pi, 10)
    power = np.abs(strain_maps(gradient, 128)) ** 2
    assert psf.leakage(gradient) == pytest.approx(power[1].sum() / power.sum(), rel=1e-3)
    # The main lobe is nearly round; the antipode holds a ring, which the hemisphere test leaves out.
    import healpy as hp

    near = hp.pix2vec(128, np.arange(power.shape[1]))[0] < 0
    area = 4 * np.pi * np.mean(near & (power.sum(axis=0) > power.sum(axis=0).max() / 4))
    widths = psf.half_widths(gradient, np.pi / 2, np.pi)
    assert np.mean(2 * np.pi * (1 - np.cos(widths / 2))) == pytest.approx(area, rel=0.02)
    finer = psf.half_widths(psf.point_spread(np.pi / 2, np.pi, 20), np.pi / 2, np.pi)
    assert finer.mean() / widths.mean() == pytest.approx(11 / 21, rel=0.06)


@pytest.mark.parametrize("pulsars", [8, 40])
def test_information_gain_equals_recomputing_the_fisher_matrix(problem, pulsars, rng):
    design = problem[0][:pulsars]
    rows = ptamap.design_matrix(*random_angles(rng, 6), 4)

    def bits(matrix):
        return np.linalg.slogdet(matrix.conj().T @ matrix + 0.05 * np.eye(21))[1] / np.log(2)

    expected = [bits(np.vstack([design, row])) - bits(design) for row in rows]
    np.testing.assert_allclose(information_gain(decompose(design, np.ones(pulsars)), rows, 0.05), expected)


@pytest.mark.parametrize(
    "arms, lmax",
    [
        ((6467, 32335), 10),
        pytest.param((3.2, 12.9), 10, marks=pytest.mark.long),
        pytest.param((6467, 32335), 43, marks=pytest.mark.long),
    ],
)
def test_iterative_wiener_equals_the_dense_one(arms, lmax, rng):
    theta, phi = random_angles(rng, 150)
    theta = theta / 2 + 0.7
    y, data = rng.uniform(*arms, 150), 1e-14 * complex_normal(rng, 150)
    noise = 1e-28 * (rng.uniform(0.01, 0.1, 150) + remainder_power(lmax, y))
    dense = wiener_estimate(decompose(ptamap.design_matrix(theta, phi, lmax, y), noise), whiten(noise, data), 1e-28)
    draws = 60 if lmax == 10 else 4
    found = IterativeSolver(theta, phi, lmax, y, noise, 1e-28, epsilon=1e-9).solve(data, draws, rng)
    assert np.linalg.norm(found.coefficients - dense.coefficients) < 1e-6 * np.linalg.norm(dense.coefficients)
    assert np.linalg.norm(found.noise_factor) == pytest.approx(np.linalg.norm(dense.noise_factor), rel=0.1, abs=0)
    ratio = found.variance / dense.variance
    assert ratio.mean() == pytest.approx(1, abs=0.06) and ratio.std() < 1.5 / np.sqrt(draws)


def test_iterative_least_squares_keeps_the_multipoles_that_the_svd_would(rng):
    theta, phi = random_angles(rng, 3000)
    y, data, noise = np.full(3000, np.inf), complex_normal(rng, 3000), np.full(3000, 0.25)
    found = IterativeSolver(theta, phi, 9, y, noise, cutoff=0.1, epsilon=1e-9).solve(data, 40, rng)
    assert (
        found.modes_kept
        == 45
        == truncated_estimate(decompose(ptamap.design_matrix(theta, phi, 9), noise), data).modes_kept
    )
    dense = truncated_estimate(decompose(ptamap.design_matrix(theta, phi, 6), noise), whiten(noise, data), 0)
    np.testing.assert_allclose(found.coefficients, np.r_[dense.coefficients, np.zeros(51)], atol=1e-7)
    assert found.sigma_hat_squared == pytest.approx(dense.sigma_hat_squared)
    assert np.mean(found.variance[:45] / dense.variance) == pytest.approx(1, abs=0.08)
    with pytest.raises(InputError, match=r"maps\.modes"):
        IterativeSolver(theta, phi, 9, y, noise, modes=3)
