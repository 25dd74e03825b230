"""The posterior maps, against the same posterior written out in the time domain."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from mock_compressed import draw_coefficients, draw_projection, known_noise
from skies import hellings_downs, random_angles, vector
from sky_arrays import EPOCH_MJD, timed_array, white_weight

import ptamap
from ptamap.errors import InputError, PtamapWarning
from ptamap.likelihood.compression import compress
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.maps.posterior.maps import posterior_maps
from ptamap.maps.posterior.measurement import amplitude_variance, measure
from ptamap.maps.posterior.mixture import SkyMixture
from ptamap.maps.posterior.spots import SpotSearch, brightest
from ptamap.response.directions import angles, quadrature, separation
from ptamap.response.maps import pixel_angles, principal_angle, sky_basis
from ptamap.response.overlap import polarised_overlap
from ptamap.response.plane_wave import source_amplitudes, source_response
from ptamap.response.polarisations import COMPONENTS
from ptamap.response.sensitivity import arm_length
from ptamap.simulate.injection import add_waves
from ptamap.timing.pulsars import pulsar_vectors, timing_dataset
from ptamap.units import DAY

pytestmark = pytest.mark.filterwarnings("error::ptamap.errors.PtamapWarning")


def state_of(compressed, log10_amplitude=-14.0, red=0.3):
    state = known_noise(compressed, {"log10_amplitude": log10_amplitude, "gamma": 3.0, "components": 3})
    levels = red * np.arange(compressed.sizes["pulsar"])[:, None] % 2
    return state._replace(red=levels * state.common[0] / np.arange(1, state.common.size + 1) ** 2)


@pytest.fixture(scope="module")
def small():
    catalogue, pulsars = timed_array(np.random.default_rng(1), 7)
    return catalogue, pulsars, compress(timing_dataset(catalogue, pulsars), 5, waveforms=False)


def time_domain_posterior(small, state, k, polarisation, marginalise, lmax):
    """The mean and covariance of (Re a, Im a), and its prior variance, with the residual Re[R a e^(iωt) / iω]."""
    catalogue, pulsars, compressed = small
    frequencies, vectors, count = compressed.frequency.values, pulsar_vectors(catalogue), len(pulsars)
    owner = np.repeat(np.arange(count), [p.time_s.size for p in pulsars])
    time = np.concatenate([p.time_s for p in pulsars]) - compressed.epoch_mjd * DAY
    waves = np.exp(2j * np.pi * frequencies * time[:, None]) / 1j
    covariance, free = np.zeros((time.size, time.size)), []
    for j, wave in enumerate(waves.T):
        y, typical = arm_length(frequencies[j], catalogue.distance_kpc.values), 1.0
        overlap = hellings_downs(separation(vectors[:, None], vectors)) + np.eye(count) / 2
        if polarisation == "breathing":
            overlap = (3 + vectors @ vectors.T) / 8 + np.eye(count) / 2
        elif polarisation != "tensor" and j < 3:
            overlap = polarised_overlap(vectors, y, polarisation, 768)
            typical = np.median(overlap.diagonal().real)
            np.fill_diagonal(overlap, np.maximum(overlap.diagonal().real, typical))
        covariance += state.common[2 * j] / typical * (overlap[owner][:, owner] * np.outer(wave, wave.conj())).real
        for part, column in enumerate([wave.real, -wave.imag]):
            covariance += state.red[owner, 2 * j + part] * (owner[:, None] == owner) * np.outer(column, column)
            patterns = {"clock": [1.0], "ephemeris": vectors[owner].T}
            free += [column * pattern for kind in marginalise for pattern in patterns[kind] if j < 3]
        if j == k:
            arms = None if polarisation in ("tensor", "breathing") else y
            design = ptamap.design_matrix(*angles(catalogue.ra_deg, catalogue.dec_deg), lmax, arms, polarisation)
            omega, components = 2 * np.pi * frequencies[k], 1 + (polarisation in ("tensor", "vector"))
            signal = design[owner] * wave[:, None] / omega
            prior = omega**2 * state.common[2 * k] / typical * 3 * components / (8 * np.pi)
    white = scipy.linalg.block_diag(*(white_weight(p) for p in pulsars))
    weight = np.linalg.solve(np.eye(time.size) + white @ covariance, white)
    if free:
        left = np.array(free) @ weight
        weight = weight - left.T @ np.linalg.solve(left @ np.transpose(free), left)
    columns, residuals = np.hstack([signal.real, -signal.imag]), np.concatenate([p.residual_s for p in pulsars])
    explained = prior**2 * columns.T @ weight @ columns
    return prior * columns.T @ weight @ residuals, prior * np.eye(len(explained)) - explained, prior


@pytest.mark.parametrize(
    ("polarisation", "marginalise"),
    [
        ("tensor", []),
        ("tensor", ["clock", "ephemeris"]),
        ("breathing", ["clock"]),
        ("vector", []),
        ("longitudinal", []),
    ],
)
def test_maps_equal_the_mixture_of_time_domain_posteriors(small, polarisation, marginalise):
    states = [state_of(small[2]), state_of(small[2], -14.3, red=0.7)]
    found = posterior_maps(small[2], states, polarisation, marginalise, lmax=3, nside=2).isel(frequency=1)
    parts = [time_domain_posterior(small, state, 1, polarisation, marginalise, found.lmax) for state in states]
    means, covariances, priors = (np.array(part) for part in zip(*parts, strict=True))
    mean = means.mean(axis=0)
    unit, basis = np.sqrt(priors.mean()), sky_basis(*pixel_angles(2), found.lmax, polarisation)
    rows = np.array([np.dstack([basis.real, -basis.imag]), np.dstack([basis.imag, basis.real])])
    np.testing.assert_allclose(np.r_[found.coefficient.real, found.coefficient.imag], mean, atol=1e-7 * unit)
    np.testing.assert_allclose([found.strain.real, found.strain.imag], rows @ mean, atol=1e-7 * unit)
    for row, error in ((rows, found.error.values), (np.eye(mean.size), found.coefficient_error.values.ravel())):
        each = scipy.stats.norm(
            [row @ (own - mean) for own in means], np.sqrt([np.sum(row @ c * row, -1) for c in covariances])
        )
        np.testing.assert_allclose(np.mean(each.cdf(error) - each.cdf(-error), axis=0), 0.68269, atol=2e-5)
    np.testing.assert_allclose(found.prior_error, unit * np.sqrt(basis.shape[2] / (4 * np.pi)) / len(basis), rtol=1e-9)
    known = np.mean([len(c) - np.trace(c) / prior for c, prior in zip(covariances, priors, strict=True)]) / 2
    assert float(found.modes_measured) == pytest.approx(known, rel=1e-6)


def test_draws_have_the_mean_and_the_errors(small):
    frequencies, states = small[2].frequency.values, [state_of(small[2], a, red=0) for a in (-13.2, -13.1)]
    data = Projection.stack(
        [measure(state, frequencies, hellings_downs_matrix(small[0]))[1] for state in states] * 1500
    )
    variance = np.array([amplitude_variance(state, frequencies)[1] for state in states] * 1500)
    design = ptamap.design_matrix(*angles(small[0].ra_deg, small[0].dec_deg), 3)
    posterior = SkyMixture(design, data, variance * 3 / (4 * np.pi))
    errors = posterior.errors(design)
    offsets = posterior.draws(np.random.default_rng(0)) @ design.T - posterior.mean(design)
    assert np.min(errors / posterior.prior_error(design)) < 0.75
    pulls = np.array([offsets.real, offsets.imag]) / errors[:, None]
    np.testing.assert_allclose(pulls.mean(axis=1), 0, atol=4 / np.sqrt(3000))
    np.testing.assert_allclose(np.mean(np.abs(pulls) < 1, axis=1), 0.683, atol=4 * np.sqrt(0.683 * 0.317 / 3000))


def test_resolution_is_the_width_of_a_source_s_image(rng):
    design, root = ptamap.design_matrix(*random_angles(rng, 9), 5), rng.standard_normal((18, 18))
    weight = root @ root.T
    posterior = SkyMixture(design, Projection(weight[None], np.zeros((1, 18))), np.ones(1))
    source = sky_basis(np.r_[1.1], np.r_[4.0], 5, "tensor")
    theta, phi, area = quadrature(12)
    total = peak = 0.0
    for strain in (*np.eye(2), *(1j * np.eye(2))):
        amplitudes = design @ (strain @ source[:, 0].conj())
        real, imaginary = np.split(weight @ np.r_[amplitudes.real, amplitudes.imag], 2)
        image = design.conj().T @ (real + 1j * imaginary)
        total += np.sum(area * np.abs(sky_basis(theta, phi, 5, "tensor") @ image) ** 2)
        peak += np.sum(np.abs(source @ image) ** 2)
    assert 2 * np.pi * (1 - np.cos(posterior.resolution(source)[0])) == pytest.approx(total / peak)


def test_statistic_and_sensitivity_are_those_of_a_point_source(small):
    found = posterior_maps(small[2], [state_of(small[2])], lmax=24, nside=1).isel(frequency=1)
    plus, cross = source_response(pulsar_vectors(small[0]), *pixel_angles(1), None, "tensor")
    for pixel in range(12):
        templates = np.kron(np.eye(2), [plus[pixel], cross[pixel]])
        normal, data = templates @ found.weight.values @ templates.T, templates @ found.score.values
        # The map's template is cut at lmax, so it is off by some per cent of the data's whole length, not of this part.
        assert float(found.statistic[pixel]) ** 0.5 == pytest.approx(
            (data @ np.linalg.solve(normal, data)) ** 0.5, abs=0.15, rel=0.05
        )
        assert float(found.sensitivity[pixel]) * np.sqrt(np.trace(normal) / 4) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("polarisation", ["tensor", "breathing"])
def test_p_values_equal_the_count_of_simulated_skies(polarisation, rng):
    templates = source_response(vector(*random_angles(rng, 8)), *pixel_angles(2), None, polarisation)
    root = rng.standard_normal((16, 16))
    search = SpotSearch(templates, root @ root.T)
    rows = np.array([np.kron(np.eye(2), own) for own in templates.transpose(1, 0, 2)]) @ root
    noise = rng.standard_normal((16, 40_000))
    largest = np.max([np.sum((np.linalg.qr(own.T)[0].T @ noise) ** 2, axis=0) for own in rows], axis=0)
    for chance in (0.8, 0.3, 0.1, 0.01):
        assert search.p_value(np.quantile(largest, 1 - chance), rng) == pytest.approx(chance, rel=0.2)
    single = scipy.stats.chi2.sf(300, search.freedom)
    assert 24 * single < search.p_value(300, rng) < 48.001 * single
    assert search.p_value(1e6, rng) == 0


def test_corrected_p_values_are_uniform_when_the_noise_is_known(small, rng):
    state, overlap, found = state_of(small[2]), hellings_downs_matrix(small[0]), []
    for seed in range(60):
        projection = draw_projection(state.data.precision, draw_coefficients(state, rng, overlap), rng)
        sky = state._replace(data=replace(state.data, projection=projection))
        found.append(float(posterior_maps(small[2], [sky], lmax=3, nside=1, seed=seed).spot_corrected_p_value.min()))
    assert scipy.stats.kstest(found, "uniform").pvalue > 0.01


def likeness(first, second):
    """1 if two complex arrays differ only by a positive factor."""
    return np.vdot(first, second).real / (np.linalg.norm(first) * np.linalg.norm(second))


def image_of(amplitudes, catalogue, one_map):
    """The plane waves' responses summed with the weighted amplitudes, and cut at the map's lmax. Its scale is free."""
    pulsars, polarisation, lmax = pulsar_vectors(catalogue), one_map.polarisation, one_map.lmax
    weighted = [1, 1j] @ (one_map.weight.values @ np.r_[amplitudes.real, amplitudes.imag]).reshape(2, -1)
    (theta, phi, area), damped = quadrature(40), np.array(-300j)
    sky = area * (source_response(pulsars, theta, phi, damped, polarisation).conj() @ weighted)
    modes = np.einsum("cgm,cg->m", sky_basis(theta, phi, lmax, polarisation).conj(), sky)
    if polarisation == "longitudinal":
        # The damping takes a spike from the response at each pulsar, whose area is Frullani's integral.
        spikes = (
            np.sqrt(2) * np.pi * np.log(arm_length(float(one_map.frequency), catalogue.distance_kpc.values) / damped)
        )
        at_pulsars = sky_basis(*angles(catalogue.ra_deg.values, catalogue.dec_deg.values), lmax, polarisation)[0]
        modes += (spikes.conj() * weighted) @ at_pulsars.conj()
    return sky_basis(*pixel_angles(one_map.nside), lmax, polarisation) @ modes


@pytest.mark.parametrize("polarisation", ["tensor", "vector", "longitudinal"])
def test_a_source_appears_where_it_was_put_with_its_phase(polarisation, rng):
    catalogue, pulsars = timed_array(rng, 60)
    span = np.ptp(np.concatenate([p.time_s for p in pulsars]))
    strain, (theta, phi) = 1e-13 * np.array([0.8 + 0.3j, -0.2 - 0.9j]), angles(200.0, 25.0)
    strain[len(COMPONENTS[polarisation]) :] = 0
    # An imaginary y damps the pulsar terms, which would scatter the phase.
    y = -1j * arm_length(2 / span, catalogue.distance_kpc.values).clip(max=300)
    amplitudes = source_amplitudes(pulsar_vectors(catalogue), y, theta, phi, *strain, polarisation)
    pulsars = add_waves(pulsars, np.array([2 / span]), amplitudes[None], EPOCH_MJD)
    compressed = compress(timing_dataset(catalogue, pulsars, epoch_mjd=EPOCH_MJD), 5, waveforms=False)
    spot = brightest(posterior_maps(compressed, [state_of(compressed, red=0)], polarisation, nside=8))
    assert float(spot.frequency) * span == pytest.approx(2) and spot.spot_corrected_p_value < 1e-6
    # A map resolves no better than the spacing of its pulsars.
    spacing = np.sqrt(4 * np.pi / 60)
    assert separation(vector(*angles(spot.spot_ra_deg, spot.spot_dec_deg)), vector(theta, phi)) < spacing
    distance = separation(vector(*pixel_angles(8)), vector(theta, phi))
    if polarisation == "tensor":
        assert likeness(strain, spot.strain.values[:, distance.argmin()]) > 0.9
    # The few nearest pulsars dominate the other waves' image, and each of them measures only one mix of the components.
    expected = image_of(amplitudes, catalogue, spot)
    assert likeness(expected[:, distance < spacing], spot.strain.values[:, distance < spacing]) > 0.99


def test_the_principal_axis_is_where_the_strain_peaks(rng):
    strain = rng.standard_normal((2, 2)) @ [1, 1j]
    path = (strain[:, None] * np.exp(1j * np.linspace(0, np.pi, 20_000))).real
    first, second = path[:, np.argmax(np.sum(path**2, axis=0))]
    assert principal_angle(strain) == pytest.approx(np.arctan(second / first), abs=1e-3)


def test_missing_distances_stop_longitudinal_maps_and_are_assumed_for_vector_ones(small):
    compressed = small[2].copy(deep=True)
    compressed.distance_kpc[2], name = np.nan, str(compressed.pulsar.values[2])
    with pytest.raises(InputError, match="no Earth-term limit") as refusal:
        posterior_maps(compressed, [state_of(compressed)], "longitudinal")
    with pytest.warns(PtamapWarning, match="1 kpc assumed") as warned:
        posterior_maps(compressed, [state_of(compressed)], "vector", lmax=2, nside=1)
    assert name in str(refusal.value) and name in str(warned[0].message)


def test_short_arms_are_warned_of(small):
    near = small[2].assign(distance_kpc=small[2].distance_kpc / 1000)
    with pytest.warns(PtamapWarning, match="pulsar terms"):
        posterior_maps(near, [state_of(near)], lmax=2, nside=1)


@pytest.mark.parametrize(
    ("pulsars", "polarisation", "marginalise"),
    [(7, "breathing", ["clock", "ephemeris"]), (7, "tensor", ["dipole"]), (4, "tensor", ["clock", "ephemeris"])],
)
def test_refuses_to_marginalise_everything_or_the_unknown(small, pulsars, polarisation, marginalise):
    few = small[2].isel(pulsar=slice(pulsars))
    with pytest.raises(InputError, match=r"[Mm]arginalis"):
        posterior_maps(few, [state_of(few)], polarisation, marginalise)
