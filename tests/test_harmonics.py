import healpy as hp
import numpy as np
import pytest
import sympy as sp
from scipy.special import sph_harm_y
from skies import polarisation_tensors, random_angles, vector

from ptamap.response import harmonics
from ptamap.response.directions import quadrature, reverse
from ptamap.response.maps import StrainTransform, pixel_angles, source_coefficients, strain_maps
from ptamap.seeds import complex_normal


@pytest.mark.parametrize("l, m", [(2, -2), (2, -1), (2, 0), (2, 1), (3, 2), (3, -3), (4, 3), (5, -1), (5, 2)])
def test_w_and_x_match_their_differential_definitions(l, m):
    t, p = sp.symbols("t p", positive=True)
    legendre = sp.diff(sp.legendre(l, sp.Symbol("x")), sp.Symbol("x"), abs(m)).subs("x", sp.cos(t))
    norm = sp.sqrt((2 * l + 1) / (4 * sp.pi) * sp.factorial(l - abs(m)) / sp.factorial(l + abs(m)))
    y = (-1) ** max(m, 0) * norm * sp.sin(t) ** abs(m) * legendre * sp.exp(sp.I * m * p)
    w = 2 * sp.diff(y, t, 2) + l * (l + 1) * y
    x = 2 * sp.I * m / sp.sin(t) * (sp.diff(y, t) - sp.cot(t) * y)
    # The definitions are 0/0 at the poles, so they are evaluated a hair away in 60 digits.
    hair = sp.Rational(1, 10**15)
    for exact, theta in [(hair, 0.0), (sp.Rational(7, 10), 0.7), (sp.Rational(5, 2), 2.5), (sp.pi - hair, np.pi)]:
        ours = [h[0, l * (l + 1) + m - 4] for h in harmonics.tensor_harmonics(theta, 1.25, 5)]
        theirs = [complex(h.subs({t: exact, p: sp.Rational(5, 4)}).evalf(60)) for h in (w, x)]
        np.testing.assert_allclose(ours, theirs, atol=1e-11)


def test_tensor_harmonics_stay_normalised_at_high_l(rng):
    theta = np.array([0.0, 1e-9, 0.01, 1.0, np.pi])
    w, x = harmonics.tensor_harmonics(theta, 0.3, 120)
    power = (np.abs(w) ** 2 + np.abs(x) ** 2)[:, harmonics.mode_slice(120)].sum(axis=1)
    np.testing.assert_allclose(power * harmonics.normalisation(120) ** 2 / 2, 241 / (4 * np.pi), rtol=1e-11)


def test_coefficients_survive_the_round_trip_through_polarisations(rng):
    gradient, curl = complex_normal(rng, (2, harmonics.mode_count(7)))
    theta, phi, weights = quadrature(14)
    plus, cross = harmonics.to_polarisations(theta, phi, gradient, curl)
    back = harmonics.to_coefficients(theta, phi, weights * plus, weights * cross, 7)
    np.testing.assert_allclose(back, [gradient, curl], atol=1e-12)


def test_real_harmonics_follow_enterprise_s_convention(rng):
    theta, phi = random_angles(rng, 9)
    l, m = (n[:, None] for n in harmonics.mode_numbers(6, lowest=0))
    y = sph_harm_y(l, np.abs(m), theta, phi)
    expected = np.where(m == 0, y.real, np.sqrt(2) * np.where(m > 0, y.real, y.imag))
    np.testing.assert_allclose(harmonics.real_harmonics(theta, phi, 6), expected, atol=1e-13)


def test_reversing_a_direction_keeps_the_metric_tensor(rng):
    for theta, phi in zip(*random_angles(rng, 5), strict=True):
        there, around, h_cross = reverse(theta, phi, 0.7)
        np.testing.assert_allclose(vector(there, around), -vector(theta, phi), atol=1e-14)
        before = np.tensordot([0.2, 0.7], polarisation_tensors(theta, phi), 1)
        after = np.tensordot([0.2, h_cross], polarisation_tensors(there, around), 1)
        np.testing.assert_allclose(after, before, atol=1e-14)


def test_maps_equal_the_harmonic_sum_and_invert(rng):
    gradient, curl = complex_normal(rng, (2, harmonics.mode_count(9)))
    transform = StrainTransform(9, nside=8)
    maps = transform.to_maps(gradient, curl)
    theta, phi = hp.pix2ang(8, np.arange(768))
    plus, cross = harmonics.to_polarisations(np.pi - theta, phi + np.pi, gradient, curl)
    np.testing.assert_allclose(maps, [plus, -cross], atol=1e-12)
    np.testing.assert_allclose(transform.to_coefficients(maps), [gradient, curl], atol=1e-10)


def test_a_point_source_peaks_at_its_own_position_with_its_own_polarisation():
    theta, phi = (angle[1234:1235] for angle in pixel_angles(16))
    h = np.array([0.6, -0.8j])
    maps = strain_maps(source_coefficients(theta, phi, h[:1], h[1:], 12), 16)
    assert np.sum(np.abs(maps) ** 2, axis=0).argmax() == 1234
    np.testing.assert_allclose(maps[:, 1234], h * harmonics.mode_count(12) / (8 * np.pi), rtol=1e-10)
