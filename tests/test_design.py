import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import sph_harm_y
from skies import hellings_downs, random_angles, tensor_amplitudes, vector

import ptamap
from ptamap.response import harmonics
from ptamap.response.directions import quadrature, vector_angles
from ptamap.response.extended import smooth_sky_amplitudes
from ptamap.response.plane_wave import plane_wave_response, source_amplitudes, source_patterns
from ptamap.seeds import complex_normal


def integrated_response(theta, phi, y, lmax):
    """R^G and R^C by quadrature, on a grid whose pole is the pulsar, where the integrand is smooth."""
    grid_theta, grid_phi, weights = quadrature(90)
    turned = Rotation.from_euler("yz", [theta, phi]).apply(vector(grid_theta, grid_phi))
    directions = vector_angles(turned)
    plus, cross = (weights * r[:, 0] for r in plane_wave_response(vector(theta, phi)[None], *directions, y))
    w, x = harmonics.tensor_harmonics(*directions, lmax)
    half = harmonics.normalisation(harmonics.mode_numbers(lmax)[0]) / 2
    return half * (plus @ w + cross @ x), half * (cross @ w - plus @ x)


@pytest.mark.parametrize("y", [None, 0.05, 3.2, 12.9, 30.0])
def test_closed_form_equals_quadrature_and_curl_vanishes(y, rng):
    (theta,), (phi,) = random_angles(rng, 1)
    gradient, curl = integrated_response(theta, phi, y, 8)
    np.testing.assert_allclose(ptamap.design_matrix(theta, phi, 8, y)[0], gradient, atol=1e-12)
    assert np.abs(curl).max() < 1e-12


def test_matches_scipy_s_harmonics_up_to_the_poles(rng):
    theta, phi = random_angles(rng, 20)
    theta[:2] = 0.0, np.pi
    y = 10 ** rng.uniform(0, 4, 20)[:, None]
    l, m = harmonics.mode_numbers(40)
    expected = sph_harm_y(l, m, theta[:, None], phi[:, None]) * ptamap.sensitivity(l, y)
    expected *= 2 * np.pi * (-1j) ** l * np.exp(-1j * y)
    np.testing.assert_allclose(ptamap.design_matrix(theta, phi, 40, y[:, 0]), expected, atol=1e-13)


def test_earth_rows_sum_to_hellings_downs(rng):
    theta, phi = random_angles(rng, 6)
    design = ptamap.design_matrix(theta, phi, 300)
    gamma = np.arccos(np.clip(vector(theta, phi) @ vector(theta, phi).T, -1, 1))
    np.testing.assert_allclose(design @ design.conj().T, 4 * np.pi / 3 * hellings_downs(gamma), atol=1e-4)


def test_full_rows_sum_to_the_auto_power(rng):
    y = np.array([0.5, 3.2, 12.9, 80.0])
    power = np.sum(np.abs(ptamap.design_matrix(*random_angles(rng, 4), 130, y)) ** 2, axis=1)
    np.testing.assert_allclose(power, 4 * np.pi / 3 * (1 - 1.5 / y**2 + 0.75 * np.sin(2 * y) / y**3), rtol=1e-11)


def test_an_infinite_arm_is_the_earth_term(rng):
    theta, phi = random_angles(rng, 2)
    mixed = ptamap.design_matrix(theta, phi, 5, [np.inf, 1e9])
    np.testing.assert_allclose(mixed, ptamap.design_matrix(theta, phi, 5), atol=1e-12)


@pytest.mark.parametrize("function", ["design_matrix", "response_operator"])
@pytest.mark.parametrize(
    "arguments, message",
    [
        (([60.0], [0.0], 4), "in radians"),
        (([1.0], [0.0, 1.0], 4), "theta and phi need one entry a pulsar"),
        (([1.0], [0.0], 1), "lmax must be"),
        (([1.0], [0.0], 4, np.nan), "y must not be negative or NaN"),
        (([1], [0], 4, [1, 2]), "y must be one number or one a pulsar"),
    ],
)
def test_refuses_degrees_and_other_slips(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(ptamap, function)(*arguments)


def test_plane_wave_equals_the_tensor_contraction(rng):
    pulsars, y = vector(*random_angles(rng, 30)), rng.uniform(1, 1e4, 30)
    source = (1.1, 4.0, 0.3 + 1j, -0.7 + 0.2j)
    np.testing.assert_allclose(
        source_amplitudes(pulsars, y, *source), tensor_amplitudes(pulsars, y, *source), atol=1e-10
    )


def test_earth_term_is_largest_beside_the_source_and_the_response_vanishes_on_it():
    pulsars = vector(np.array([1.101, np.pi - 1.1, 1.1]), np.array([4.0, 4.0 - np.pi, 4.0]))
    plus, cross, _ = source_patterns(pulsars, 1.1, 4.0)
    np.testing.assert_allclose(np.hypot(plus, cross)[:2], [1, 0], atol=1e-6)
    assert abs(source_amplitudes(pulsars, np.full(3, 6467.0), 1.1, 4.0, 1, 1)[2]) < 1e-11


def test_integrating_a_smooth_sky_agrees_with_the_closed_form(rng):
    theta, phi = random_angles(rng, 40)
    y, sky = 10 ** rng.uniform(-1, 4.5, 40), complex_normal(rng, harmonics.mode_count(30))
    expected = ptamap.design_matrix(theta, phi, 30, y) @ sky
    np.testing.assert_allclose(smooth_sky_amplitudes(theta, phi, y, sky), expected, atol=1e-7)


@pytest.mark.parametrize("epsilon", [1e-4, 1e-8, 1e-11])
@pytest.mark.parametrize("arms", [None, (6467, 32335), (3.2, 12.9), (0.01, 3e4), (7.0, 7.0)])
def test_operator_equals_the_matrix_and_has_its_adjoint(arms, epsilon, rng):
    theta, phi = random_angles(rng, 200)
    theta[:2], phi[2] = (0, np.pi), -1.0
    y = arms and np.exp(rng.uniform(*np.log(arms), 200))
    dense = ptamap.design_matrix(theta, phi, 24, y)
    operator = ptamap.response_operator(theta, phi, 24, y, epsilon=epsilon)
    a, s = complex_normal(rng, dense.shape[1]), complex_normal(rng, 200)
    forward, backward = operator @ a, operator.H @ s
    assert np.linalg.norm(forward - dense @ a) < epsilon * np.linalg.norm(dense @ a)
    assert np.linalg.norm(backward - dense.conj().T @ s) < epsilon * np.linalg.norm(dense.conj().T @ s)
    assert np.vdot(s, forward) == pytest.approx(np.vdot(backward, a), rel=1e-11)


def test_long_arms_need_few_transforms_yet_keep_the_weakest_multipole(rng):
    theta, phi = random_angles(rng, 300)
    y = rng.uniform(6467, 32335, 300)
    operator = ptamap.response_operator(theta, phi, 100, y, epsilon=1e-8)
    assert operator.rank <= 8
    a = np.zeros(harmonics.mode_count(100), complex)
    a[harmonics.mode_slice(100)] = complex_normal(rng, 201)
    expected = ptamap.design_matrix(theta, phi, 100, y) @ a
    assert np.linalg.norm(operator @ a - expected) < 1e-8 * np.linalg.norm(expected)
    assert (operator @ np.column_stack([a, a])).shape == (300, 2)


def test_importing_the_library_loads_no_plotting_or_timing_package():
    code = (
        "import sys, ptamap; [getattr(ptamap, name) for name in ptamap.__all__]; "
        "print([m for m in ('matplotlib', 'healpy', 'pint', 'libstempo') if m in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize("lmax", [9, 14, 24, 35])
def test_operator_is_right_at_round_angles(lmax, rng):
    theta, phi = np.radians(np.arange(181.0)), np.radians(np.arange(181.0) * 2)
    a = complex_normal(rng, harmonics.mode_count(lmax))
    expected = ptamap.design_matrix(theta, phi, lmax) @ a
    for epsilon in 10.0 ** -np.arange(1, 12):
        error = ptamap.response_operator(theta, phi, lmax, epsilon=epsilon) @ a - expected
        assert np.linalg.norm(error) < epsilon * np.linalg.norm(expected)
