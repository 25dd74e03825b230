"""The parts of the search for binaries, against dense matrices in the time domain and plain Monte Carlo."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from mocks import simulated
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, softmax
from scipy.stats import kstest, multivariate_normal
from skies import vector

import ptamap
from ptamap.likelihood.compression import compress
from ptamap.likelihood.nodes import cardinal_functions
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.series import series_of
from ptamap.likelihood.spectra import PowerLawValues, padded, power_law
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.points import FitDraws
from ptamap.response.binary_waveform import orbit_strains
from ptamap.response.directions import vector_angles
from ptamap.response.maps import pixel_angles
from ptamap.response.plane_wave import source_patterns
from ptamap.simulate.injection import binary_residuals
from ptamap.simulate.populations import shell
from ptamap.sources import regions
from ptamap.sources.binaries import joint, limits, moves, pilot_run, tempering
from ptamap.sources.binaries.covariance import RedSpectra, whiten_series
from ptamap.sources.binaries.effort import THOROUGH, Effort
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.priors import ROW, BinaryPrior, DistancePrior, orbit_of
from ptamap.sources.binaries.red_noise import NoiseMoves, RedPosterior
from ptamap.sources.binaries.scan import Scan, sky_patterns
from ptamap.sources.binaries.tilt import TiltedPrior
from ptamap.timing.pulsars import pulsar_vectors, pulsars_of
from ptamap.timing.terms import sinusoids

PULSARS = 7
SOURCE = {"ra_deg": 60.0, "dec_deg": 30.0, "frequency_hz": 9e-9, "chirp_mass_msun": 4e9, "strain": 1.6e-14}


class Small:
    """Seven pulsars with a background and a faint binary, and their covariance as one matrix."""

    def __init__(self):
        self.catalogue = shell(PULSARS, 0.5, 2, np.random.default_rng(1))
        self.catalogue["distance_err_kpc"][:] = 0.2
        schedule = {"span_yr": 12, "cadence_days": 120}
        timing = simulated(
            self.catalogue, sources=[SOURCE], sky={"amplitude": 3e-15}, observation=schedule, white_ns=300
        )
        self.compressed = compress(timing, 8)
        self.series = series_of(self.compressed)
        self.time = pulsars_of(timing)[0].time_s - 86400 * timing.epoch_mjd
        self.data = timing.residual_s.values
        frequencies = self.series.frequencies
        red = power_law(frequencies, np.linspace(-15, -13.8, PULSARS), 3.0)
        self.spectra = RedSpectra(red, power_law(frequencies, -14.3, 13 / 3))
        self.noise = whiten_series(self.series, self.spectra)
        self.inverse, self.log_likelihood = self.dense(self.spectra)

    def dense(self, spectra):
        vectors, basis = pulsar_vectors(self.catalogue), sinusoids(self.time, self.series.frequencies)
        x = (1 - vectors @ vectors.T) / 2 + np.eye(PULSARS)
        overlap = np.where(np.eye(PULSARS), 1, 1.5 * x * np.log(x) - x / 4 + 0.5)
        covariance = np.kron(overlap, basis * spectra.common @ basis.T) + 300e-9**2 * np.eye(self.data.size)
        covariance += scipy.linalg.block_diag(*(basis * own @ basis.T for own in spectra.red))
        kept = np.kron(np.eye(PULSARS), scipy.linalg.null_space(np.vander(self.time / 1e8, 3).T))
        reduced = kept.T @ covariance @ kept
        inverse = kept @ np.linalg.solve(reduced, kept.T)
        return inverse, -(self.data @ inverse @ self.data + np.linalg.slogdet(reduced)[1]) / 2

    def templates(self, frequency, direction):
        plus, cross, _ = source_patterns(pulsar_vectors(self.catalogue), *vector_angles(direction))
        return np.kron(np.array([plus, cross]).T, sinusoids(self.time, np.array([frequency])) / (2 * np.pi * frequency))

    def prior(self):
        return BinaryPrior(np.log([4e-9, 7e-9, 11e-9]), np.array([False, True]), self.series.span_s)

    def sheared_prior(self):
        return replace(self.prior(), sensitivity=Scan(self.noise, np.linspace(7e-9, 11e-9, 5)).sensitivity())


@pytest.fixture(scope="module")
def small():
    return Small()


def test_the_statistic_and_the_noise_s_likelihood_match_dense_algebra(small):
    values, sky = Scan(small.noise, np.array([4.1e-9])).values[0], regions.centres(regions.whole_sky(3))
    for pixel in (5, 300, int(values.argmax())):
        templates = small.templates(4.1e-9, sky[pixel])
        match = templates.T @ small.inverse @ small.data
        assert values[pixel] == pytest.approx(
            match @ np.linalg.solve(templates.T @ small.inverse @ templates, match), 0.01
        )
    other = RedSpectra(0.1 * small.spectra.red, 5 * small.spectra.common).uncorrelated()
    difference = whiten_series(small.series, other).log_likelihood - small.noise.log_likelihood
    assert difference == pytest.approx(small.dense(other)[1] - small.log_likelihood, abs=0.05)


def test_the_false_alarm_probability_covers_all_frequencies_and_directions(small, rng):
    frequencies, sky = np.array([2e-9, 3e-9, 4e-9, 9e-9]), regions.centres(regions.whole_sky(3))
    sizes, axes = np.linalg.eigh(small.inverse)
    root = axes * np.sqrt(np.maximum(sizes, 0))
    draws, highest = rng.standard_normal((len(root), 3000)).astype(np.float32), []
    for frequency in frequencies:
        bases = np.linalg.qr(root.T @ np.array([small.templates(frequency, direction) for direction in sky]))[0]
        scores = bases.mT.reshape(-1, len(root)).astype(np.float32) @ draws
        highest.append(np.sum(scores.reshape(len(sky), 4, -1) ** 2, axis=1).max(axis=0))
    threshold = np.quantile(np.max(highest, axis=0), 0.95)
    scan = Scan(small.noise, frequencies)
    assert np.exp(scan.log_false_alarm(rng, threshold)) == pytest.approx(0.05, rel=0.3)


def test_the_likelihood_matches_the_injected_waveform_in_the_time_domain(small, rng):
    likelihood, binaries = BinaryLikelihood(small.noise, 11e-9), small.prior().draw(rng, 1)
    binaries[[ROW["log10_mass"], ROW["log_strain"]], 0] = 9.8, np.log(3e-14)
    orbit, distance = orbit_of(binaries[:, 0]), small.catalogue.distance_kpc.values
    degrees = np.degrees([orbit.phi, np.pi / 2 - orbit.theta, np.arccos(orbit.cos_inclination), *orbit[-2:]])
    source = dict(zip(("ra_deg", "dec_deg", "inclination_deg", "polarisation_deg", "phase_deg"), degrees, strict=True))
    source |= {name: getattr(orbit, name) for name in ("frequency_hz", "chirp_mass_msun", "strain")}
    signal = np.concatenate(binary_residuals(small.catalogue, distance, source, [small.time] * PULSARS))

    geometry, log_distance = likelihood.geometry(binaries), np.log(distance)[:, None]
    earlier = 1 + geometry.delay_s(log_distance) / geometry.merger_s
    lag = 16 * np.pi / 5 * orbit.frequency_hz * geometry.merger_s * (1 - earlier ** (5 / 8))
    angle = -np.pi / 2 - lag - np.angle(geometry.earth)
    left = likelihood.less_earth_term(geometry)
    terms = likelihood.pulsar_terms(geometry, log_distance, left)
    left = left - terms.signal(angle % (2 * np.pi) - terms.best)
    gains, powers = likelihood.shares(left)
    expected = (signal * (small.inverse @ (small.data - signal / 2))).reshape(PULSARS, -1).sum(axis=1)
    assert likelihood.log_ratio(left)[0] == pytest.approx(expected.sum(), rel=0.01)
    np.testing.assert_allclose(gains[:, 0], expected, rtol=0.02, atol=0.1)
    assert powers.sum() == pytest.approx(signal @ small.inverse @ signal, rel=0.01)
    at_nodes = binary_residuals(small.catalogue, distance, source, [small.series.times] * PULSARS)
    ours = likelihood.interpolation @ likelihood.at_nodes(geometry, log_distance, angle)
    np.testing.assert_allclose(ours[..., 0], at_nodes, atol=1e-3 * signal.std())


def test_the_sampler_matches_plain_monte_carlo(small, rng):
    # Plain Monte Carlo only finds a weak signal. So the data are a binary alone, at a signal-to-noise ratio of 3.5.
    times = [small.series.times] * PULSARS
    signal = np.array(binary_residuals(small.catalogue, small.catalogue.distance_kpc.values, SOURCE, times))
    empty = replace(small.series, data=0 * small.series.data)
    noise = whiten_series(empty.minus(-3.5 / small.noise.snr(signal) * signal), small.spectra)
    prior, likelihood, strain = small.sheared_prior(), BinaryLikelihood(noise, 11e-9), ROW["log_strain"]
    binaries = small.prior().draw(rng, 150_000)
    binaries[strain] = rng.uniform(np.log(1e-15), np.log(1e-13), binaries.shape[1])
    plain = tempering.with_pulsars(likelihood, DistancePrior(small.catalogue), binaries, rng)
    # Two of the prior's seven decades were drawn from. Below them, for 3.2 decades on average, L is 1.
    loud = logsumexp(plain.log_likelihood) + np.log(2 / 7 / binaries.shape[1])
    weights = np.exp(plain.log_likelihood - plain.log_likelihood.max())
    assert weights.sum() ** 2 / np.sum(weights**2) > 100

    start = TiltedPrior(2.0, binaries[:, :20], prior_fraction=0.3)
    found = tempering.TemperedSMC(likelihood, DistancePrior(small.catalogue), prior, start, 256, rng).run(4)
    assert found.log_evidence == pytest.approx(np.log(prior.share * (np.exp(loud) + 0.45)), abs=0.3)
    draws = moves.joined([found.sweep() for _ in range(15)])
    draws = draws.take(draws.binaries[strain] > np.log(1e-15))
    rows = [ROW[name] for name in ("log_frequency", "log10_mass", "sin_dec", "log_strain", "cos_inclination")]
    for ours, theirs in zip(*([*x.binaries[rows], x.log_likelihood] for x in (draws, plain)), strict=True):
        mean = np.average(theirs, weights=weights)
        spread = np.sqrt(np.average((theirs - mean) ** 2, weights=weights))
        assert abs(ours.mean() - mean) < 0.35 * spread and ours.std() == pytest.approx(spread, rel=0.3)


def held_but_the_amplitude(small, amplitudes):
    """The posterior of a background of index 13/3 with these draws of log₁₀A, and no red noise."""
    common = PowerLawValues(amplitudes, 0 * amplitudes + 13 / 3)
    red = PowerLawValues(*np.full((2, amplitudes.size, PULSARS), [[[-25.0]], [[3.0]]]))
    draws = FitDraws(common, 8, {"red": red}, None)
    return RedPosterior(draws, np.array([[-16, -13], [13 / 3, 13 / 3]]), np.array([[-26.0, -24], [2, 4]]))


def test_each_trial_s_noise_gives_the_likelihood_of_dense_algebra(small, rng):
    reference = BinaryLikelihood(small.noise, 11e-9)
    binaries = small.prior().draw(rng, 2)
    binaries[ROW["log_strain"]] = np.log(4e-14)
    trials = tempering.with_pulsars(reference, DistancePrior(small.catalogue), binaries, rng)
    signal, frequencies = moves.signals(reference, trials), small.series.frequencies
    mover = NoiseMoves(small.series, held_but_the_amplitude(small, np.array([-14.0])), reference.interpolation, rng)
    common, red = np.array([[-14.0, 4.0], [-14.4, 3.0]]), rng.uniform([-15, 1], [-13, 5], (2, PULSARS, 2))
    shared = mover.move_shared(mover.evaluated(common, red, np.zeros((2, PULSARS, 16)), signal), signal, 1, 3)
    states = mover.evaluated(common, red, shared, signal)
    response, data = mover.whitened(states)

    basis, kept = sinusoids(small.time, frequencies), scipy.linalg.null_space(np.vander(small.time / 1e8, 3).T)
    waves = signal @ reference.interpolation.T @ cardinal_functions(small.time, small.series.times).T
    own_share = np.linalg.eigvalsh(hellings_downs_matrix(small.catalogue))[0]
    null, gain = np.zeros((2, 2, PULSARS))
    for trial, pulsar in np.ndindex(2, PULSARS):
        background = power_law(frequencies, *common[trial])
        variance = power_law(frequencies, *red[trial, pulsar]) + own_share * background
        mean = basis @ (np.sqrt(background) * shared[trial, pulsar])
        normal = multivariate_normal(
            kept.T @ mean / 300e-9, kept.T @ (basis * variance @ basis.T) @ kept / 300e-9**2 + np.eye(kept.shape[1])
        )
        own = small.data.reshape(PULSARS, -1)[pulsar]
        null[trial, pulsar] = normal.logpdf(kept.T @ own / 300e-9)
        gain[trial, pulsar] = normal.logpdf(kept.T @ (own - waves[trial, pulsar]) / 300e-9) - null[trial, pulsar]
    np.testing.assert_allclose(np.diff(states.null, axis=0), np.diff(null, axis=0), atol=1e-4)
    np.testing.assert_allclose(states.log_ratio, gain, atol=1e-4)

    # Only differences between binaries matter to the blend, so faint twins of these stand for none.
    faint = trials._replace(binaries=binaries - 30 * (np.arange(len(ROW)) == ROW["log_strain"])[:, None])
    for weight in (0.3, 1.0):
        blend = reference.blended(weight, response, data)
        found = moves.reevaluated(blend, trials).log_likelihood - moves.reevaluated(blend, faint).log_likelihood
        np.testing.assert_allclose(found, (1 - weight) * trials.log_likelihood + weight * gain.sum(axis=1), atol=0.02)


@pytest.mark.long
def test_the_joint_run_matches_a_quadrature_over_the_background(small, rng):
    """With the amplitude as the only free noise, the Bayes factor is the mean of those at each amplitude."""
    times, distances = [small.series.times] * PULSARS, DistancePrior(small.catalogue)
    signal = np.array(binary_residuals(small.catalogue, small.catalogue.distance_kpc.values, SOURCE, times))
    series = small.series.minus(-6.5 / small.noise.snr(signal) * signal)
    prior, start = replace(small.prior(), faintest=1e-14), TiltedPrior(8e-14)

    def noise_at(amplitude):
        return whiten_series(
            series, RedSpectra(0 * small.spectra.red, power_law(series.frequencies, amplitude, 13 / 3))
        )

    grid, coarse = np.linspace(-16, -13, 151), np.linspace(-15.1, -13.5, 9)
    null = np.array([noise_at(amplitude).log_likelihood for amplitude in grid])
    at_each = [
        tempering.TemperedSMC(BinaryLikelihood(noise_at(x), 11e-9), distances, prior, start, 192, rng).run(10)
        for x in coarse
    ]
    total = np.interp(coarse, grid, null) + [run.log_evidence for run in at_each]
    with_binary = np.where((grid >= coarse[0]) & (grid <= coarse[-1]), CubicSpline(coarse, total)(grid), -np.inf)
    model = held_but_the_amplitude(small, rng.choice(grid, 500, p=softmax(null)) + rng.uniform(-0.01, 0.01, 500))
    effort, runs = Effort(192, 10, 48, 4, 6, chain_sweeps=45), []
    # Neither the reference nor the guess may matter.
    for amplitude, snr in ((-14.3, 0.0), (-14.9, 5.0), (-14.3, 8.0)):
        guess = snr / small.noise.snr(signal) * signal
        problem = joint.JointProblem(series, model, BinaryLikelihood(noise_at(amplitude), 11e-9), prior, start, guess)
        runs.append(joint.sample_jointly(problem, effort, rng))
    assert np.mean([run.log_evidence for run in runs]) == pytest.approx(
        logsumexp(with_binary) - logsumexp(null), abs=1.2
    )
    amplitudes, mean = np.concatenate([run.common[:, 0] for run in runs]), softmax(with_binary) @ grid
    spread = np.sqrt(softmax(with_binary) @ (grid - mean) ** 2)
    # The binary must matter to the background, or this would test nothing.
    assert softmax(null) @ grid - mean > spread
    assert abs(amplitudes.mean() - mean) < 0.6 * spread and amplitudes.std() == pytest.approx(spread, rel=0.45)
    # Long chains reach the same posterior, even from a few draws with far too low a background.
    stuck = runs[0].take(np.array([0, 1, -2, -1]))
    stuck.common[:, 0] = mean - 4 * spread + rng.normal(0, 0.3 * spread, 4)
    amplitudes = joint.continued(problem, stuck, effort, rng).common[:, 0]
    assert abs(amplitudes.mean() - mean) < 0.6 * spread and amplitudes.std() == pytest.approx(spread, rel=0.45)


def test_no_trial_guides_its_own_steps(small, rng):
    likelihood, distances = BinaryLikelihood(small.noise, 11e-9), DistancePrior(small.catalogue)
    trials = tempering.with_pulsars(likelihood, distances, small.prior().draw(rng, 5), rng)
    mover = moves.TrialMoves(likelihood, distances, small.prior(), lambda binaries: 0.0, 1.0, trials, rng, first=3)
    chosen = np.array([mover._some_guides(2) for _ in range(200)])
    assert [set(each) for each in chosen.T] == [{0, 1, 2, 4}, {0, 1, 2, 3}]


def test_a_pilot_run_s_noise_is_the_diagonal_of_the_dense_covariance(small):
    model = held_but_the_amplitude(small, np.array([-14.0]))._replace(red_prior=np.array([[-20.0, -11], [0, 7]]))
    rough, frequencies = pilot_run.RoughNoise(small.series, model), small.series.frequencies
    response = rough.axes.mT @ small.series.harmonics()
    for choice in (0, 7, len(rough.red_values) - 1):
        spectra = power_law(frequencies, *rough.red_values[choice].T) + power_law(frequencies, -14.5, 3.0)
        dense = np.eye(response.shape[1]) + response * spectra[:, None] @ response.mT
        found = rough.without_red(np.array([[-14.5, 3.0]]))[..., 0] + rough.red_variances[choice]
        np.testing.assert_allclose(found, np.diagonal(dense, axis1=1, axis2=2), rtol=1e-4)
    # Each choice weighs as much as the part of the prior that it stands for.
    chances = softmax(rough.log_priors, axis=0)
    amplitudes = rough.red_values[1:, :, 0].reshape(-1, 4, PULSARS)
    low, high = (amplitudes[i] + (amplitudes[i] - amplitudes[j]) / 2 for i, j in ((0, 1), (-1, -2)))
    np.testing.assert_allclose(chances[0], np.sum(low + 20, axis=0) / np.sum(high + 20, axis=0), rtol=1e-5)


def test_a_pilot_run_finds_a_binary_that_the_background_has_taken_up(small, rng):
    source, times = SOURCE | {"frequency_hz": 4.5e-9}, [small.series.times] * PULSARS
    signal = np.array(binary_residuals(small.catalogue, small.catalogue.distance_kpc.values, source, times))
    signal *= 60 / small.noise.snr(signal)
    series = small.series.minus(-signal)
    compressed = series.compressed()
    model = RedPosterior.of(FittedArray(compressed, ptamap.fit_noise(compressed, harmonics=8, quick=True)))
    assert whiten_series(series, model.typical(series)).snr(signal) < 10
    sensitivity = Scan(whiten_series(series, model.typical(series)), np.linspace(2e-9, 11e-9, 15)).sensitivity()
    prior = BinaryPrior(np.log([2e-9, 11e-9]), np.array([True]), series.span_s, 1.0, sensitivity=sensitivity)
    draws = pilot_run.pilot_draws(series, model, prior, TiltedPrior(5.0, prior_fraction=0.3), THOROUGH, rng)
    likelihood = BinaryLikelihood(small.noise, 11e-9)
    guess = moves.signals(likelihood, draws.binaries).mean(axis=0) @ likelihood.interpolation.T
    assert small.noise.snr(guess - signal) < 12
    assert whiten_series(series, model.with_draws(draws.common, draws.red).typical(series)).snr(signal) > 18


def test_moves_that_carry_the_distances_along_keep_the_prior(small, rng):
    deaf = whiten_series(replace(small.series, response=1e-9 * small.series.response), small.spectra)
    likelihood, prior, distances = BinaryLikelihood(deaf, 11e-9), small.sheared_prior(), DistancePrior(small.catalogue)
    trials = tempering.with_pulsars(likelihood, distances, prior.draw(rng, 2000), rng)
    # Guides that claim a sharp pulsar term in the first pulsar make its distance follow every step.
    sharp = 1e3 * (np.arange(PULSARS) == 0)[:, None] + 0 * trials.power
    mover = moves.TrialMoves(
        likelihood, distances, prior, lambda binaries: 0.0, 1.0, trials._replace(sharpness=sharp, power=sharp), rng
    )
    moved = trials
    for _ in range(40):
        moved = mover.move_binaries(moved)
    assert np.mean(moved.log_distance[0] != trials.log_distance[0]) > 0.8
    # Trials that stood still would keep the prior too.
    assert np.all(np.mean(moved.binaries != trials.binaries, axis=1) > 0.3)
    before = moved.log_distance[1]
    for _ in range(4):
        moved = moved._replace(log_distance=np.r_[moved.log_distance[:1], mover.move_pulsars(moved).log_distance[1:]])
    assert np.mean(moved.log_distance[1] != before) > 0.8
    for pulsar in (0, 1):
        assert kstest(moved.log_distance[pulsar], distances.draw(rng, 50_000)[pulsar]).pvalue > 0.001
    for name in ("log_frequency", "log10_mass", "sin_dec", "cos_inclination", "log_strain"):
        assert kstest(moved.binaries[ROW[name]], small.prior().draw(rng, 50_000)[ROW[name]]).pvalue > 0.001


def test_the_coordinate_snr_is_the_earth_term_s_signal_to_noise_ratio(small, rng):
    spectra, frequencies = small.spectra.uncorrelated(), np.linspace(7e-9, 11e-9, 17)
    sensitivity = Scan(whiten_series(small.series, spectra), frequencies).sensitivity()
    binaries, inverse = replace(small.prior(), sensitivity=sensitivity).draw(rng, 6), small.dense(spectra)[0]
    for binary in binaries.T:
        orbit = orbit_of(binary)
        templates = small.templates(orbit.frequency_hz, vector(orbit.theta, orbit.phi))
        strains = np.array(orbit_strains(orbit.strain, orbit.cos_inclination, orbit.polarisation, orbit.phase))
        # The mean over the wave's phase is that of two which lie a quarter turn apart.
        signals = [templates @ (turn * strains).view(float) for turn in (1, 1j)]
        expected = np.sqrt(np.mean([signal @ inverse @ signal for signal in signals]))
        assert np.exp(binary[ROW["log_snr"]]) == pytest.approx(expected, rel=0.02)


def match_and_power(small, inverse, frequency, amplitudes):
    """The two terms of ln L for these complex strains at the pulsars, shape (any number, pulsars)."""
    wave = np.exp(2j * np.pi * frequency * small.time) / (2j * np.pi * frequency)
    columns, parts = np.kron(np.eye(PULSARS), np.array([wave.real, -wave.imag]).T), amplitudes.copy().view(float)
    return parts @ (columns.T @ inverse @ small.data), np.sum(parts @ (columns.T @ inverse @ columns) * parts, axis=1)


# Below 1/span, the sine and the cosine are measured very differently.
@pytest.mark.parametrize("frequency", [1.5e-9, 5e-9])
def test_the_limits_likelihood_matches_dense_algebra(small, rng, frequency):
    patterns = sky_patterns(small.series, *pixel_angles(1))
    factors = (1 - np.exp(2j * np.pi * rng.random((PULSARS, 12)))).astype(np.complex64)
    # Counted from the middle of these even data, a sine and a cosine would be independent.
    later = replace(small.noise.series, times=small.series.times + 0.1 / frequency)
    data, strains = limits._amplitudes(replace(small.noise, series=later), frequency), rng.standard_normal((4, 12))
    given = limits._Chains(patterns, rng).given_phases(data, factors)
    earth = np.einsum("ad,dap->dp", data.unit * (strains[:2] + 1j * strains[2:]), patterns)
    match, power = match_and_power(small, small.inverse, frequency, earth * factors.T * np.exp(0.2j * np.pi))
    np.testing.assert_allclose(np.sum(strains * given.match, axis=0), match, atol=0.01 * np.abs(match).max())
    np.testing.assert_allclose(np.einsum("id,ijd,jd->d", strains, given.gram, strains), power, rtol=0.02)


@pytest.mark.long
@pytest.mark.parametrize("noise_factors", [(1,), (1, 30)])
def test_limits_match_a_posterior_on_a_grid(small, rng, noise_factors):
    frequency, direction, count = 5e-9, vector(2.0, 4.0), 250_000
    cosine, psi, phase = rng.uniform([-1, 0, 0], [1, np.pi, 2 * np.pi], (count, 3)).T[..., None]
    plus, cross, _ = source_patterns(pulsar_vectors(small.catalogue), *vector_angles(direction))
    turned = (plus + 1j * cross) * np.exp(2j * psi)
    earth = np.exp(1j * phase) * ((1 + cosine**2) * turned.real + 2j * cosine * turned.imag)
    amplitudes = earth * (1 - np.exp(2j * np.pi * rng.random(earth.shape)))
    spectra = [RedSpectra(factor * small.spectra.red, factor * small.spectra.common) for factor in noise_factors]
    strain, density = np.linspace(0, 1.5e-13 * max(noise_factors) ** 0.5, 300), 0
    for each in spectra:
        match, power = match_and_power(small, small.dense(each)[0], frequency, amplitudes)
        density += np.array([np.exp(h * match - h**2 * power / 2).sum() for h in strain])
    total = cumulative_trapezoid(density, initial=0)
    expected = np.interp(0.95, total / total[-1], strain)
    patterns = np.repeat(sky_patterns(small.series, *vector_angles(direction[None])), 400, axis=0)
    noises = [whiten_series(small.series, each) for each in spectra]
    limit = limits.strain_limits(noises, np.array([frequency]), patterns, 600, rng).mean()
    assert limit == pytest.approx(expected, rel=0.05, abs=0)


def test_harmonics_alone_serve_the_frequencies_between_them(small):
    minimal = small.compressed[["ra_deg", "dec_deg", "distance_kpc", "distance_err_kpc", "precision", "projection"]]
    series = series_of(minimal.assign_coords(frequency=small.series.frequencies))
    frequencies = np.array([0.6, 1.5, 2.5]) / series.span_s
    ours, exact = (Scan(whiten_series(each, small.spectra), frequencies).values for each in (series, small.series))
    assert np.abs(ours - exact).max() < 0.04 * exact.max()


def test_nanograv_s_candidate_fades_and_its_limits_are_the_published_ones(public_data, rng):
    folder = public_data / "ng15_complete"
    series = series_of(ptamap.read_timing(folder / "compressed.nc"))
    best, frequencies = json.loads((folder / "best_fit_noise.json").read_text()), series.frequencies
    red = ([best[f"{name}_red_noise_{key}"] for name in series.catalogue.pulsar.values] for key in ("log10_A", "gamma"))
    spectra = RedSpectra(
        power_law(frequencies, *red), padded(power_law(frequencies[:14], best["gw_log10_A"], 13 / 3), 60)
    )
    correlated, plain = whiten_series(series, spectra), whiten_series(series, spectra.uncorrelated())
    assert correlated.log_likelihood - plain.log_likelihood == pytest.approx(5.8, abs=0.1)
    before, after = (np.exp(Scan(noise, frequencies[1:2]).log_false_alarm(rng)) for noise in (plain, correlated))
    assert before < 0.05 and after > 0.25
    # The published limits are for an uncorrelated background. At these frequencies its index matters little.
    published = pd.read_csv(folder / "strain_limits.csv").query("3.5e-9 < low_hz < 6e-9")
    middles = np.sqrt(published.low_hz * published.high_hz).values
    ours = limits.strain_limits([plain], middles, sky_patterns(series, *pixel_angles(2)), 150, rng)
    np.testing.assert_allclose(ours.mean(axis=1), published.sky_mean, rtol=0.3)
