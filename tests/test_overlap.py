import numpy as np
import pytest
from scipy.integrate import cubature
from scipy.spatial.transform import Rotation
from scipy.special import sph_harm_y
from skies import hellings_downs, random_angles, vector
from sympy.physics.wigner import wigner_3j

import ptamap
from ptamap.response import harmonics
from ptamap.response.couplings import complex_coefficients, couplings, field_covariance
from ptamap.response.directions import quadrature, separation, vector_angles
from ptamap.response.overlap import harmonic_overlap, isotropic_overlap
from ptamap.response.plane_wave import antenna_patterns, plane_wave_response


def test_field_covariance_equals_sky_quadrature(rng):
    real = rng.standard_normal(16)
    theta, phi, weights = quadrature(16)
    big_l, big_m = (n[:, None] for n in harmonics.mode_numbers(3, lowest=0))
    power = complex_coefficients(real) @ sph_harm_y(big_l, big_m, theta, phi)
    np.testing.assert_allclose(power, real @ harmonics.real_harmonics(theta, phi, 3), atol=1e-12)
    w, x = (
        h.conj() * harmonics.normalisation(harmonics.mode_numbers(6)[0])
        for h in harmonics.tensor_harmonics(theta, phi, 6)
    )
    # Gradient then curl coefficients of unit h₊ and of unit h×, each of which has power P/2.
    expected = sum(a.T * (weights * power / 2) @ a.conj() for a in (np.hstack([w, -x]), np.hstack([x, w])))
    np.testing.assert_allclose(field_covariance(complex_coefficients(real), 6).toarray(), expected, atol=1e-12)


@pytest.mark.parametrize("big_l, big_m", [(1, 0), (2, -1), (3, 2)])
def test_couplings_equal_sympy_s_and_store_only_what_the_rules_allow(big_l, big_m):
    modes = list(zip(*(n.tolist() for n in harmonics.mode_numbers(4)), strict=True))
    expected = np.zeros((2, 21, 21), complex)
    for i, (l, m) in enumerate(modes):
        for j, (k, n) in enumerate(modes):
            size = (
                (-1) ** m
                * np.sqrt((2 * big_l + 1) * (2 * l + 1) * (2 * k + 1) / (4 * np.pi))
                * float(wigner_3j(big_l, l, k, big_m, -m, n))
            )
            up, down = float(wigner_3j(big_l, l, k, 0, 2, -2)), float(wigner_3j(big_l, l, k, 0, -2, 2))
            expected[:, i, j] = size * (up + down), 1j * size * (up - down)
    for ours, theirs in zip(couplings(big_l, big_m, 4), expected, strict=True):
        np.testing.assert_allclose(ours.toarray(), theirs, atol=1e-13)
        assert ours.nnz <= 21 * (big_l + 1)


def test_an_isotropic_background_gives_the_identity():
    covariance = field_covariance(np.array([2.5 * np.sqrt(4 * np.pi)]), 30)
    assert covariance.nnz == 2 * 957
    np.testing.assert_allclose(covariance.diagonal(), 2.5)


def test_monopole_is_hellings_downs_at_every_separation():
    gamma = np.r_[0, np.geomspace(1e-12, 1, 150), np.linspace(1, 3, 50), np.pi - np.geomspace(0.1, 1e-12, 50), np.pi]
    basis = ptamap.overlap_basis(np.r_[0, gamma], np.full(gamma.size + 1, 0.3), 0)[0] * np.sqrt(4 * np.pi)
    np.testing.assert_allclose(basis[0, 1:], hellings_downs(gamma), atol=1e-9, rtol=0)
    np.testing.assert_allclose(basis.diagonal(), 1, atol=1e-12)


@pytest.mark.parametrize("gamma", [0.0, 1e-7, 1e-3, 0.03, 0.9, 2.2, np.pi - 1e-3, np.pi])
def test_overlap_basis_equals_adaptive_quadrature(gamma, rng):
    turn = Rotation.random(rng=rng)
    pulsars = turn.apply(vector(np.array([0, gamma]), np.zeros(2)))

    def integrand(points):
        direction = vector_angles(turn.apply(vector(*points.T)))
        plus, cross, _ = antenna_patterns(pulsars, *direction)
        weight = (plus.prod(axis=1) + cross.prod(axis=1)) * np.sin(points[:, 0]) * 3 / (8 * np.pi)
        return (harmonics.real_harmonics(*direction, 6) * weight).T

    # The second pulsar's pattern jumps at its antipode, so that point is made a corner.
    corners = [
        ([low, left], [high, left + np.pi])
        for low, high in ((0, np.pi - gamma), (np.pi - gamma, np.pi))
        for left in (0, np.pi)
    ]
    expected = sum(cubature(integrand, a, b, atol=5e-10, rtol=0).estimate for a, b in corners if b[0] > a[0])
    basis = ptamap.overlap_basis(*vector_angles(pulsars), 6)
    np.testing.assert_allclose(basis[:, 0, 1], expected, atol=1e-8, rtol=0)
    if gamma == 0:
        np.testing.assert_allclose(basis[:, 0, 0], 2 * expected, atol=1e-8, rtol=0)


def test_a_large_array_is_symmetric_and_agrees_with_its_parts(rng):
    theta, phi = random_angles(rng, 300)
    basis, some = ptamap.overlap_basis(theta, phi, 3), np.array([299, 0, 150, 70])
    assert basis.shape == (16, 300, 300) and np.array_equal(basis, basis.transpose(0, 2, 1))
    np.testing.assert_allclose(
        basis[:, some[:, None], some], ptamap.overlap_basis(theta[some], phi[some], 3), atol=1e-12
    )


@pytest.mark.filterwarnings("ignore")
def test_overlap_basis_drops_in_for_enterprise_s(rng):
    peer = pytest.importorskip("enterprise.signals.anis_coefficients")
    theta, phi = random_angles(rng, 12)
    np.testing.assert_allclose(
        ptamap.overlap_basis(theta, phi, 4), peer.anis_basis(np.column_stack([phi, theta]), 4), atol=3e-4
    )


def test_harmonic_route_tends_to_the_basis_with_the_diagonal_restored(rng):
    theta, phi = random_angles(rng, 6)
    power = np.r_[np.sqrt(4 * np.pi), 0.5 * rng.standard_normal(8)]
    expected = np.tensordot(power, ptamap.overlap_basis(theta, phi, 2), 1)
    for y in (None, 3e4):
        found = harmonic_overlap(theta, phi, power, 50, y)
        np.testing.assert_allclose(found, expected, atol=5e-4)
        np.testing.assert_allclose(found.diagonal(), expected.diagonal(), atol=1e-7)


def test_short_arm_overlaps_equal_quadrature_of_plane_waves(rng):
    (theta, phi), y = random_angles(rng, 5), np.array([0.5, 3.2, 3.2, 9.0, 12.9])
    power = np.r_[np.sqrt(4 * np.pi), 0.5 * rng.standard_normal(8)]
    *grid, weights = quadrature(120)
    responses = plane_wave_response(vector(theta, phi), *grid, y)

    def integral(sky):
        return 3 / (8 * np.pi) * sum(r.T * (weights * sky) @ r.conj() for r in responses)

    expected = integral(power @ harmonics.real_harmonics(*grid, 2))
    np.testing.assert_allclose(harmonic_overlap(theta, phi, power, 35, y), expected, atol=1e-10)
    gamma = separation(*vector(theta, phi)[1:3])
    assert isotropic_overlap(gamma, 30, 3.2) == pytest.approx(integral(1)[1, 2].real, abs=1e-10)
