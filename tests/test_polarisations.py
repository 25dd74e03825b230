import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import sph_harm_y
from skies import hellings_downs, random_angles, vector

import ptamap
from ptamap.response.directions import vector_angles
from ptamap.response.harmonics import mode_numbers
from ptamap.response.maps import StrainTransform, pixel_angles, sky_basis
from ptamap.response.overlap import RESOLVING_LMAX, polarised_overlap
from ptamap.response.plane_wave import source_amplitudes, source_response
from ptamap.response.polarisations import COMPONENTS, auto_overlap, polarised_response
from ptamap.response.sensitivity import arm_length
from ptamap.seeds import complex_normal
from ptamap.simulate.backgrounds import background_waves, error_waves, frequency_grid
from workflow.scripts.timing.keys import InjectedBackground

OTHERS = ["breathing", "longitudinal", "vector"]


def contracted(pulsar, y, axes, lag, polarisation):
    """R^A from the polarisation tensors on the axes (θ̂, φ̂, radial), shape (components, points)."""
    u, v, w = (axis @ pulsar for axis in axes)
    projected = {
        "tensor": [u * u - v * v, 2 * u * v],
        "breathing": [u * u + v * v],
        "longitudinal": [np.sqrt(2) * w * w],
        "vector": [2 * u * w, 2 * v * w],
    }
    return np.array(projected[polarisation]) * -np.expm1(-1j * y * lag) / (2 * lag)


def triad(theta, phi):
    return vector(theta + np.pi / 2, phi), vector(np.pi / 2 + 0 * phi, phi + np.pi / 2), vector(theta, phi)


def grid_about(theta, phi, y, longitudes):
    """Directions Ω and weights on rings about one pulsar, close enough to follow its phase."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    panels = int(y / 40) + 1
    x = ((np.arange(panels)[:, None] + (nodes + 1) / 2) * 2 / panels - 1).ravel()
    colatitude, longitude = np.meshgrid(np.arccos(x), 2 * np.pi * np.arange(longitudes) / longitudes, indexing="ij")
    turned = Rotation.from_euler("yz", [theta, phi]).apply(vector(colatitude.ravel(), longitude.ravel()))
    return *vector_angles(turned), np.repeat(np.tile(weights, panels), longitudes) * 2 * np.pi / panels / longitudes


@pytest.mark.parametrize("y", [1e-3, 0.4, 3.2, 57.0, 1e4])
@pytest.mark.parametrize("polarisation", OTHERS)
def test_design_matrix_equals_quadrature_and_vector_curl_vanishes(polarisation, y, rng):
    (theta,), (phi,) = random_angles(rng, 1)
    pulsar, lmax = vector(theta, phi), 3 if y > 100 else 12
    grid_theta, grid_phi, weights = grid_about(theta, phi, y, lmax + 2)
    axes = triad(grid_theta, grid_phi)
    response = weights * contracted(pulsar, y, axes, 1 + axes[2] @ pulsar, polarisation)
    l, m = mode_numbers(lmax, int(polarisation == "vector"))
    value, slope = sph_harm_y(l, m, grid_theta[:, None], grid_phi[:, None], diff_n=1)
    expected = response[0] @ value
    if polarisation == "vector":
        down, east = np.array([slope[..., 0], slope[..., 1] / np.sin(grid_theta)[:, None]]) / np.sqrt(2 * l * (l + 1))
        expected = response[0] @ down + response[1] @ east
        assert np.abs(response[0] @ east - response[1] @ down).max() < 1e-9 * np.abs(expected).max()
    found = ptamap.design_matrix(theta, phi, lmax, y, polarisation=polarisation)[0]
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11 * np.abs(expected).max())


@pytest.mark.parametrize("y", [1e-3, 1.9, 2.1, 57.0, 1e4])
@pytest.mark.parametrize("polarisation", COMPONENTS)
def test_overlap_equals_quadrature(polarisation, y, rng):
    theta, phi = random_angles(rng, 2)
    pulsars, arms = vector(theta, phi), np.array([y, min(0.7 * y, 6.0)])
    grid_theta, grid_phi, weights = grid_about(theta[0], phi[0], y, 24)
    axes = triad(grid_theta, grid_phi)
    response = np.array(
        [contracted(p, arm, axes, 1 + axes[2] @ p, polarisation) for p, arm in zip(pulsars, arms, strict=True)]
    )
    expected = 3 / (8 * np.pi) * np.einsum("acg,bcg,g->ab", response, response.conj(), weights)
    np.testing.assert_allclose(polarised_overlap(pulsars, arms, polarisation), expected, rtol=1e-8)


def test_long_arms_give_the_published_overlaps():
    gamma = np.radians([20.0, 60, 90, 130, 170])
    pulsars, y, cos = vector(np.r_[0, gamma], np.zeros(6)), np.linspace(4e5, 9e5, 6), np.cos(gamma)
    found = {name: polarised_overlap(pulsars, y, name, lmax=1500) for name in ("tensor", "breathing", "vector")}
    np.testing.assert_allclose(found["tensor"][0], np.r_[1, hellings_downs(gamma)], atol=1e-5)
    np.testing.assert_allclose(found["breathing"][0], np.r_[1, (3 + cos) / 8], atol=1e-5)
    # NANOGrav's vector overlap is twice ours.
    published = np.r_[6 * np.log(2 * y[0]) - 14 + 6 * np.euler_gamma, 3 * np.log(2 / (1 - cos)) - 4 * cos - 3]
    np.testing.assert_allclose(2 * found["vector"][0], published, atol=2e-3)
    expected = 3 * np.pi * y / 8 - 3 * np.log(2 * y) - 3 * np.euler_gamma + 37 / 8
    np.testing.assert_allclose(auto_overlap(y, "longitudinal"), expected, atol=1e-3)


@pytest.mark.parametrize("polarisation", OTHERS)
def test_a_multipole_does_not_depend_on_lmax_or_on_other_pulsars(polarisation, rng):
    y = 10 ** rng.uniform(-2, 3, 15)
    full = polarised_response(400, y, polarisation)
    for lmax in (1, 2, 30):
        few = np.hstack([polarised_response(lmax, arm[None], polarisation) for arm in y])
        np.testing.assert_allclose(few, full[: len(few)], atol=1e-12)
    assert np.abs(polarised_response(5, np.zeros(1), polarisation)).max() < 1e-15


def test_earth_terms():
    for polarisation in ("breathing", "vector"):
        earth, far = (ptamap.design_matrix([1.0, 2.0], [0.3, 4.0], 6, y, polarisation) for y in (None, [np.inf, 1e11]))
        np.testing.assert_allclose(earth, far, atol=1e-8)
    breathing = ptamap.design_matrix(1.0, 0.3, 6, polarisation="breathing")[0]
    assert np.all(breathing[:4] != 0) and np.all(breathing[4:] == 0)


@pytest.mark.parametrize("y", [None, [100.0, np.inf]])
def test_longitudinal_waves_need_every_distance(y):
    with pytest.raises(ValueError, match=r"no Earth-term limit.*distance"):
        ptamap.design_matrix([1.0, 2.0], [0.3, 4.0], 4, y, "longitudinal")


def test_an_unknown_polarisation_is_refused_with_the_choices():
    with pytest.raises(ValueError, match="tensor, breathing, longitudinal, vector"):
        ptamap.design_matrix(1.0, 0.3, 4, polarisation="scalar")


@pytest.mark.parametrize("polarisation", COMPONENTS)
def test_a_source_equals_the_contraction_on_its_own_axes(polarisation, rng):
    pulsars, y = vector(*random_angles(rng, 20)), 10 ** rng.uniform(-1, 4, 20)
    axes, count = triad(np.array(1.1), np.array(4.0)), len(COMPONENTS[polarisation])
    strain = complex_normal(rng, 2) * [1, count - 1]
    expected = strain[:count] @ contracted(pulsars.T, y, axes, 1 - pulsars @ axes[2], polarisation)
    np.testing.assert_allclose(source_amplitudes(pulsars, y, 1.1, 4.0, *strain, polarisation), expected, atol=1e-9)


def test_a_pulsar_in_line_with_a_longitudinal_source_surfs_on_it():
    found = source_amplitudes(vector(1.1, 4.0)[None], np.array([6467.0]), 1.1, 4.0, 1, 0, "longitudinal")
    assert found[0] == pytest.approx(6467j / np.sqrt(2))


@pytest.mark.parametrize("polarisation", COMPONENTS)
def test_the_maps_of_the_modes_are_what_the_design_matrix_responds_to(polarisation, rng):
    (theta,), (phi,) = random_angles(rng, 1)
    grid_theta, grid_phi, weights = grid_about(theta, phi, 9.0, 10)
    response = source_response(vector(theta, phi)[None], grid_theta, grid_phi, np.array([9.0]), polarisation)[..., 0]
    found = np.einsum("cg,cgm->m", weights * response, sky_basis(grid_theta, grid_phi, 5, polarisation))
    np.testing.assert_allclose(found, ptamap.design_matrix(theta, phi, 5, 9.0, polarisation)[0], atol=1e-11)


def test_the_tensor_basis_is_that_of_the_paper_s_maps(rng):
    sky = complex_normal(rng, 45)
    np.testing.assert_allclose(sky_basis(*pixel_angles(4), 6, "tensor") @ sky, StrainTransform(6, 4).to_maps(sky))


@pytest.mark.parametrize("polarisation", ["vector", "longitudinal"])
def test_smoothing_hardly_changes_the_overlap_of_real_arms(polarisation):
    pulsars, y = vector(np.radians([0.0, 2, 30, 100]), np.zeros(4)), np.array([1300.0, 2500, 9000, 4000])
    exact, smooth = (polarised_overlap(pulsars, y, polarisation, lmax) for lmax in (None, RESOLVING_LMAX))
    assert np.max(np.abs(smooth - exact) / np.sqrt(np.outer(exact.diagonal(), exact.diagonal()).real)) < 1e-3


@pytest.mark.parametrize("kind", [*OTHERS, "clock", "ephemeris"])
def test_injected_signals_have_their_spectrum_and_overlap(kind, rng):
    pulsars, distance, span = vector(np.array([0.3, 0.9, 2.6]), np.zeros(3)), np.array([0.5, 1, 2]), 5e8
    sky = InjectedBackground(amplitude=3e-15, gamma=3, nside=4, harmonics=250).model_dump() | {"polarisation": kind}
    if kind in OTHERS:
        # So that short arms, which correlate longitudinal waves strongly, fill the band.
        distance = distance / 1e5 if kind == "longitudinal" else distance
        frequencies, amplitudes = background_waves(pulsars, distance, span, sky, rng)
        overlap = polarised_overlap(pulsars, arm_length(frequencies[:, None], distance), kind, 60)
    else:
        frequencies, amplitudes = error_waves(pulsars, span, kind, sky, rng)
        overlap = np.ones((1, 3, 3)) if kind == "clock" else (pulsars @ pulsars.T)[None]
    year, widths = 365.25 * 86400, frequency_grid(span, 0.02, 250, 3)[1]
    power = 9e-30 / (12 * np.pi**2) * (frequencies * year) ** -3 * year**3 * widths
    rms = np.sqrt(np.diagonal(overlap, axis1=1, axis2=2).real)
    residuals = amplitudes / (2 * np.pi * frequencies * np.sqrt(2 * power))[:, None] / rms
    expected = np.mean(overlap / rms[:, None] / rms[..., None], axis=0)
    np.testing.assert_allclose(residuals.T @ residuals.conj() / len(residuals), expected, atol=4 / np.sqrt(750))
