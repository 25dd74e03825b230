"""Tied phases: against the injected waveform, finite differences, plain Monte Carlo, and distances that are wrong."""

from itertools import islice

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from mocks import offset_deg, said, simulated
from scipy.stats import kstest

import ptamap
from ptamap.likelihood.compression import compress
from ptamap.likelihood.series import series_of
from ptamap.response.binary_waveform import (
    SOLAR_MASS,
    envelope_and_phase,
    heaviest_true_mass,
    orbit_strains,
    time_to_merger,
)
from ptamap.response.directions import angles, displace, separation, unit_vectors, vector_angles
from ptamap.response.plane_wave import source_patterns
from ptamap.response.sensitivity import KILOPARSEC
from ptamap.simulate.populations import shell
from ptamap.sources import regions
from ptamap.sources.binaries import fringes, linking, moves
from ptamap.sources.binaries.covariance import RedSpectra, whiten_series
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.priors import WRONG_DISTANCE, Coordinates, orbit_of
from ptamap.sources.binaries.pulsar_distances import describe_distances
from ptamap.sources.binaries.tied_phases import TiedPhases
from ptamap.sources.localisation import rank_galaxies, write_sky_map
from ptamap.timing.pulsars import pulsar_vectors
from ptamap.units import ARCMIN
from workflow.scripts.binaries import figures, summary

SOURCE = {"ra_deg": 140.0, "dec_deg": 25.0, "frequency_hz": 1.5e-8, "chirp_mass_msun": 1.5e9, "strain": 1e-13}
TRUTH = unit_vectors(*angles(140.0, 25.0))
# The errors with free phases: of ln f, of ln 𝓜, and on the sky.
ERRORS = np.array([5e-4, 5e-3, 4e-3, 4e-3])
DRAWS = 1500


def binaries(offsets, rng=None):
    """Face-on binaries at these offsets from the source, with small errors of their amplitudes if there is an `rng`."""
    theta, phi = vector_angles(displace(TRUTH, offsets[:, 2:]))
    small = 0.01 * rng.standard_normal((4, len(offsets))) if rng else np.zeros((4, len(offsets)))
    orbit = np.log(1.5e-8) + offsets[:, 0], np.log10(1.5e9) + offsets[:, 1] / np.log(10), phi, np.cos(theta)
    strain = np.log(1e-13 * 8**0.5) + small[3]
    return np.array(Coordinates(*orbit, strain, 1 - np.abs(small[0]), small[1], small[2], strain))


def phases_of(catalogue, distance_kpc, columns):
    """Φ(−τ), shape (pulsars, binaries)."""
    orbit = orbit_of(columns)
    delay = (
        KILOPARSEC * distance_kpc[:, None] * (1 - pulsar_vectors(catalogue) @ unit_vectors(orbit.theta, orbit.phi).T)
    )
    return envelope_and_phase(-delay, orbit.frequency_hz, time_to_merger(orbit.frequency_hz, orbit.chirp_mass_msun))[1]


def measurement(rng, count=20, error_pc=0.03, errors=ERRORS, rough=0):
    """Exact draws with free phases, from data that measure each phase to 0.1; the catalogue; and the true distances.

    The last `rough` pulsars have errors of 3 pc.
    """
    catalogue = shell(count, 0.3, 1.5, rng)
    error = catalogue.distance_err_kpc.values
    error[:] = np.where(np.arange(count) < count - rough, error_pc, 3) / 1e3
    true = catalogue.distance_kpc.values + error * rng.standard_normal(count)
    columns = binaries(errors * (rng.standard_normal(4) + rng.standard_normal((DRAWS, 4))), rng)
    phase = phases_of(catalogue, true, binaries(np.zeros((1, 4)))) + 0.1 * rng.standard_normal((count, 1))
    orbit = orbit_of(columns)
    plus, cross, _ = source_patterns(pulsar_vectors(catalogue), orbit.theta, orbit.phi)
    h_plus, h_cross = orbit_strains(orbit.strain, orbit.cos_inclination, orbit.polarisation, orbit.phase)
    angle = (
        -phase + 0.1 * rng.standard_normal((count, DRAWS)) - np.angle(h_plus * plus.T + h_cross * cross.T) - np.pi / 2
    )
    distances = catalogue.distance_kpc.values[:, None] + error[:, None] * rng.standard_normal(angle.shape)
    return moves.Trials(columns, np.log(distances), angle, angle, *[None] * 4), catalogue, true


def described(draws, catalogue, rng):
    tied = linking.link(draws, catalogue, rng)
    parts = linking.describe_orbit(tied, rng) | linking.describe_position(tied, rng)
    return xr.Dataset(parts | describe_distances(tied, draws, rng))


def offset_arcmin(found):
    return separation(unit_vectors(*angles(found.linked_ra_deg.values, found.linked_dec_deg.values)), TRUTH) / ARCMIN


@pytest.fixture(autouse=True)
def few_gaussians(monkeypatch):
    monkeypatch.setattr(linking, "_GAUSSIANS", 10_000)
    monkeypatch.setattr(linking, "_DRAWS", 10_000)


def test_the_phases_that_fit_an_injected_binary_are_those_that_its_distances_predict(rng):
    catalogue = shell(6, 0.3, 1.5, rng)
    timing = simulated(catalogue, sources=[SOURCE], observation={"span_yr": 15, "cadence_days": 120}, white_ns=0.01)
    series = series_of(said(compress, timing, 10)[0])
    likelihood = BinaryLikelihood(whiten_series(series, RedSpectra(np.zeros((6, 20)), np.zeros(20))), 2e-8)
    columns = binaries(1e-9 * rng.standard_normal((40, 4)))
    log_distance = np.log(catalogue.distance_kpc.values)[:, None].repeat(40, axis=1)
    phases = TiedPhases(moves.evaluated(likelihood, columns, log_distance, np.zeros((6, 40))), catalogue)
    for pulsar in range(6):
        np.testing.assert_allclose(moves.wrapped(phases.mismatch(pulsar, phases.draws)[0]), 0, atol=0.01)


def test_a_predicted_phase_has_the_derivatives_of_finite_differences(rng):
    draws, catalogue, true = measurement(rng, 3, errors=10 * ERRORS)
    phases, step = TiedPhases(draws, catalogue), 1e-5
    for pulsar, distance in enumerate(true):
        phase, gradient, per_kpc = phases.predicted(pulsar, phases.draws, distance)
        np.testing.assert_allclose(phase, phases_of(catalogue, true, draws.binaries)[pulsar], rtol=1e-9)
        moved = [
            [phases.predicted(pulsar, phases.draws + sign * x, distance).phase for x in step * np.eye(8)]
            for sign in (1, -1)
        ]
        np.testing.assert_allclose(gradient.T, np.subtract(*moved) / (2 * step), rtol=1e-5, atol=1e-4)
        np.testing.assert_allclose(
            per_kpc, (phases.predicted(pulsar, phases.draws, distance + 1e-7).phase - phase) / 1e-7, rtol=1e-4
        )
    np.testing.assert_allclose(phases.variances, 0.1**2, rtol=0.2)


@pytest.mark.parametrize("shrink", [0.02, 0.3])
def test_the_bayes_factor_and_the_posterior_are_those_of_plain_monte_carlo(rng, shrink, monkeypatch):
    # Without smoothing over the draws, the start is exactly a unit Gaussian.
    monkeypatch.setattr(fringes, "_BANDWIDTH", 1.0)
    monkeypatch.setattr(fringes, "_WIDTH", 1.0)
    draws, catalogue, _ = measurement(rng, 5, error_pc=0.04, errors=shrink * ERRORS)
    phases, z, weights = TiedPhases(draws, catalogue), rng.standard_normal((400_000, 8)), 1
    for pulsar in range(5):
        mismatch, _, variance = phases.mismatch(pulsar, z)
        series = sum(
            np.exp(-(k**2) * variance / 2) * np.cos(k * mismatch) for k in range(1, 5 + int(5 / variance.min() ** 0.5))
        )
        weights = weights * (1 + 2 * (1 - WRONG_DISTANCE) * series)
    found, error = (
        fringes.find_fringes(phases, list(range(5)), 100_000, rng),
        weights.std() / weights.mean() / len(z) ** 0.5,
    )
    assert found.log_bayes_factor == pytest.approx(np.log(weights.mean()), abs=0.05 + 5 * error)
    np.testing.assert_allclose(found.weights @ found.means, weights @ z / weights.sum(), atol=0.05 + 5 * error)


@pytest.mark.long
def test_regions_of_tied_phases_hold_the_truth_as_often_as_they_say(rng):
    levels, every = [], (measurement(rng, errors=ERRORS / 2)[:2] for _ in range(60))
    for tied in (linking.link(*one, rng) for one in every):
        assert not tied.obstacle
        directions = tied.phases.binaries(tied.mixture.draw(2000, rng))[2]
        middle = np.median(directions, axis=0)
        levels.append(np.mean(separation(directions, middle) < separation(TRUTH, middle)))
    assert kstest(levels, "uniform").pvalue > 1e-4


def test_a_linked_binary_is_sharp_and_right_and_measures_the_other_distances(rng):
    draws, catalogue, true = measurement(rng, 40, rough=20)
    found = described(draws, catalogue, rng)
    assert (
        found.linked
        and found.linked_radius90_arcmin < 0.2
        and offset_arcmin(found) < 2.5 * found.linked_radius90_arcmin
    )
    assert np.log(found.linked_chirp_mass_msun / found.linked_chirp_mass_low_msun) < ERRORS[1] / 2
    # Higher orders would make the true mass of this binary about 0.8% larger.
    assert 1.01 < found.linked_chirp_mass_high_msun / found.linked_chirp_mass_msun < 1.025
    rough = found.isel(pulsar=slice(20, None))
    # A true distance lies on a fringe, though nothing says on which.
    spacing = rough.pulsar_linked_fringe_spacing_pc
    cycles = 1e3 * (true[20:] - rough.pulsar_linked_fringe_kpc) / spacing
    pulls = (cycles - np.round(cycles)) * spacing / rough.pulsar_linked_fringe_width_pc
    assert np.median(rough.pulsar_linked_fringe_width_pc / spacing) < 0.08 and 0.3 < np.sqrt(np.mean(pulls**2)) < 2.5
    inside = (found.pulsar_linked_distance_low_kpc < true) & (true < found.pulsar_linked_distance_high_kpc)
    assert inside.sum() > 26


def test_the_best_ranked_distance_sharpens_the_position_as_foretold(rng):
    draws, catalogue, true = measurement(rng, 24, rough=4)
    before = linking.link(draws, catalogue, rng)
    foretold = xr.Dataset(describe_distances(before, draws, rng))
    best = int(foretold.pulsar_linked_rank.values.argmin())
    catalogue.distance_kpc[best], catalogue.distance_err_kpc[best] = true[best], 0
    areas = [
        np.linalg.det(x.phases.on_sky(x.mixture.within_fringes)) ** 0.5
        for x in (before, linking.link(draws, catalogue, rng))
    ]
    assert foretold.pulsar_linked_area_if_exact[best] == foretold.pulsar_linked_area_if_exact.min() < 0.9
    assert areas[1] / areas[0] == pytest.approx(float(foretold.pulsar_linked_area_if_exact[best]), rel=0.15)


def test_wrong_distances_give_no_position_and_say_why(rng):
    draws, catalogue, _ = measurement(rng, 30, error_pc=0.02, errors=ERRORS / 4)
    catalogue.distance_kpc.values += 2e-3 * rng.standard_normal(30)
    found = described(draws, catalogue, rng)
    assert not found.linked and "wrong" in found.unlinked_because.item() and found.linked_log_bayes_factor < -3
    assert np.isnan([found.linked_ra_deg, found.linked_radius90_arcmin, found.linked_chirp_mass_msun]).all()
    assert found.pulsar_linked_distance_kpc.isnull().all() and found.pulsar_linked_rank.isnull().all()


def test_one_wrong_distance_is_named_and_does_not_move_the_position(rng):
    draws, catalogue, _ = measurement(rng, 30, error_pc=0.01)
    phases = TiedPhases(draws, catalogue)
    catalogue.distance_kpc[7] += np.pi / phases.predicted(7, phases.draws, phases.distance_kpc[7]).per_kpc.mean()
    found = described(draws, catalogue, rng)
    assert found.linked and offset_arcmin(found) < 2.5 * found.linked_radius90_arcmin
    assert np.flatnonzero(found.pulsar_linked_wrong_probability > 0.9).tolist() == [7]
    assert np.isnan(found.pulsar_linked_distance_kpc[7])


@pytest.mark.parametrize(
    ("error_pc", "why"), [(np.nan, "no distance is known"), (100, "no distance is known"), (0.01, "too few")]
)
def test_too_few_good_distances_leave_the_phases_free(rng, error_pc, why):
    found = described(*measurement(rng, 2, error_pc)[:2], rng)
    assert not found.linked and why in found.unlinked_because.item() and abs(found.linked_log_bayes_factor) < 0.3


def test_runs_that_find_different_fringes_do_not_link(rng, monkeypatch):
    draws, catalogue, _ = measurement(rng)
    shifts = iter(np.tile([0.0, 1.0], 50))

    def shifted(*arguments):
        run = fringes.find_fringes(*arguments)
        return run._replace(means=run.means + next(shifts), log_bayes_factor=10.0)

    monkeypatch.setattr(linking, "find_fringes", shifted)
    assert "disagree" in linking.link(draws, catalogue, rng).obstacle


def test_a_map_keeps_every_fringe_with_its_probability(rng):
    shares, centres = np.array([0.7, 0.25, 0.049, 0.001]), displace(TRUTH, 0.01 * rng.standard_normal((4, 2)))
    parts = [
        displace(x, 2e-5 * rng.standard_normal((round(1e5 * share), 2)))
        for x, share in zip(centres, shares, strict=True)
    ]
    sky = regions.counted_posterior(np.concatenate(parts))
    nearest = np.argmax(regions.centres(sky.pixels) @ centres.T, axis=1)
    np.testing.assert_allclose(np.bincount(nearest, sky.probability), shares, atol=2e-3)
    assert regions.areas(sky.pixels).sum() == pytest.approx(4 * np.pi)
    assert (regions.locate(sky.region(), centres) >= 0).tolist()[::3] == [True, False]


@pytest.fixture(scope="module")
def timing():
    catalogue = shell(14, 0.2, 0.6, np.random.default_rng(3))
    catalogue.distance_err_kpc.values[:] = 1e-5
    schedule = {"span_yr": 15, "cadence_days": 180}
    return simulated(
        catalogue, sources=[SOURCE | {"strain": 3e-14}], sky={"amplitude": 1e-15}, observation=schedule, white_ns=60
    )


@pytest.mark.long
def test_the_search_links_an_injected_binary_in_its_map_its_galaxies_and_its_summary(timing, tmp_path):
    found = ptamap.find_binaries(timing, count=1, limits=False, band_hz=(1e-8, 2e-8))
    source = found.isel(source=0)
    assert source.linked and source.linked_radius90_arcmin < 0.5 < 10 < source.radius90_arcmin
    assert offset_arcmin(source) < 2.5 * source.linked_radius90_arcmin
    assert offset_deg(source, *angles(140, 25)) < 2.5 * source.radius90_arcmin / 60
    galaxies = xr.Dataset(
        {"ra_deg": ("galaxy", [140.0, 140.0]), "dec_deg": ("galaxy", [25.05, 25.0])}, {"galaxy": ["near", "host"]}
    )
    assert rank_galaxies(source, galaxies, 0.999).galaxy.values.tolist() == ["host"]
    write_sky_map(source, tmp_path / "map.fits")
    table, header = fits.getdata(tmp_path / "map.fits", header=True)
    densest = regions.centres(table["UNIQ"].astype(np.int64)[[table["PROBDENSITY"].argmax()]])
    assert header["LINKED"] and separation(densest, TRUTH) < ARCMIN
    assert next(islice(summary.findings({"binaries.nc": found}, True), 1, None)).answer.startswith("Yes, to")
    assert "Tied phases" in figures.fringe_figure(found, "a").axes[1].get_title()


@pytest.mark.long
def test_only_the_true_galaxy_links(timing, tmp_path):
    (tmp_path / "t.csv").write_text("name,ra_deg,dec_deg,frequency_hz\nhost,140,25,\nnear,140,25.1,\nhigh,1,2,5e-6\n")
    found, _ = said(ptamap.search_targets, timing, tmp_path / "t.csv", band_hz=(1.4e-8, 1.6e-8))
    assert found.detected.values.tolist() == [True, True, False]
    assert found.linked.values.tolist() == [True, False, False]
    assert float(found.linked_chirp_mass_msun[0]) == pytest.approx(1.5e9, rel=0.005)


@pytest.mark.parametrize(("frequency_hz", "mass"), [(6e-9, 5e8), (1.5e-8, 1.5e9), (2.5e-8, 3e9)])
def test_real_binaries_lie_between_the_leading_order_and_the_heaviest_true_mass(rng, frequency_hz, mass):
    """df/dt to the second post-Newtonian order, for mass ratios down to 1:9 and aligned spins."""
    eta, spin_orbit = rng.uniform(0.09, 0.25, 200), rng.uniform(0, 9, 200)
    v = np.cbrt(np.pi * SOLAR_MASS * mass / eta**0.6 * frequency_hz)
    second = 34103 / 18144 + 13661 / 2016 * eta + 59 / 18 * eta**2
    rate = 1 - (743 / 336 + 11 / 4 * eta) * v**2 + (4 * np.pi - spin_orbit) * v**3 + second * v**4
    apparent = mass * rate**0.6
    room = (mass - apparent) / (heaviest_true_mass(frequency_hz, apparent) - apparent)
    assert room.min() > 0 and 0.6 < room.max() < 1
