"""Errors of the clock or the ephemeris must not pass for waves. Their mathematics is held against dense Gaussians."""

import numpy as np
import pytest
import xarray as xr
from mock_compressed import known_noise, simulated, white_array, with_signal
from mocks import said
from numpy.testing import assert_allclose
from rivals import SHORT, CrowdedArray, correlations_of
from scipy.linalg import block_diag, null_space
from scipy.special import logsumexp, softmax
from sky_arrays import held_fit
from test_published_background import SHAPE, Dense

import ptamap
from ptamap.background.likelihood import likelihood_for
from ptamap.background.results import background_nulls, fit_background
from ptamap.errors import InputError
from ptamap.io import store
from ptamap.likelihood.compression import compress
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.maps.posterior.maps import posterior_maps
from ptamap.noise.correlation_check import verdict
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.rivals import clearest_rival, draw_rivals, rival_variables, weigh_rivals
from ptamap.timing.pulsars import pulsar_vectors
from ptamap.units import YEAR
from workflow.scripts.background import steps
from workflow.scripts.binaries import summary as binary_summary
from workflow.scripts.noise import summary

NO_RED_NOISE = {"red": {"log10_amplitude": [-21, -20]}}
FREQUENCY_HZ = 7 / (15 * YEAR)


def patterns_of(array, rival):
    return pulsar_vectors(array) if rival == "ephemeris" else np.ones((array.sizes["pulsar"], 1))


def log_gaussian(data, covariance):
    return -(data @ np.linalg.solve(covariance, data) + np.linalg.slogdet(covariance)[1]) / 2


class Measured:
    """A small array's sines and cosines with a common process of γ = 3, and their Gaussian written out."""

    def __init__(self, rng, overlap=hellings_downs_matrix):
        empty = white_array(24, rng, harmonics=2).isel(pulsar=slice(7))
        self.variance = self.variance_of(-13.7, empty)
        values, vectors = np.linalg.eigh(overlap(empty))
        coefficients = vectors * np.sqrt(values.clip(0)) @ rng.normal(0, self.variance**0.5, (7, 4))
        self.array = simulated(empty, coefficients, rng)
        self.noise = block_diag(*np.linalg.inv(self.array.precision.values))
        self.data = self.noise @ self.array.projection.values.ravel()

    @staticmethod
    def variance_of(log10_amplitude, array):
        return 100.0**log10_amplitude / (12 * np.pi**2 * np.repeat(array.frequency.values, 2) ** 3 * array.span_s)

    def covariance(self, overlap, variance):
        return self.noise + np.kron(overlap, np.diag(variance))


@pytest.mark.parametrize("rival", ["clock", "ephemeris"])
def test_a_rival_s_draws_are_those_of_least_squares(rng, rival):
    measured = Measured(rng)
    patterns, data = patterns_of(measured.array, rival), Projection.of(measured.array)
    design = np.kron(patterns, np.eye(4))
    precision = design.T @ np.linalg.solve(measured.noise, design)
    best = np.linalg.solve(precision, design.T @ np.linalg.solve(measured.noise, measured.data))
    draws = np.array([draw_rivals(data, patterns, rng).ravel() for _ in range(2000)])
    standard = (draws - best) @ np.linalg.cholesky(precision)
    assert_allclose(standard.T @ standard / 2000, np.eye(best.size), atol=0.15)


@pytest.mark.parametrize("marginalised", [[], ["clock"], ["ephemeris"]])
def test_the_bayes_factors_over_the_rivals_are_those_of_the_whole_gaussian(rng, marginalised):
    measured = Measured(rng)
    array, shares = measured.array, np.linspace(0, 1, 2001)[1::2]
    free = np.kron(null_space(patterns_of(array, *marginalised).T) if marginalised else np.eye(7), np.eye(4))

    def log_l(overlap, share):
        covariance = measured.covariance(share * overlap + (1 - share) * np.eye(7), measured.variance)
        return log_gaussian(measured.data @ free, free.T @ covariance @ free)

    common = known_noise(array, {"log10_amplitude": -13.7, "gamma": 3.0}).common_process()
    weighed = weigh_rivals(array, [common], marginalised)
    for rival in ("clock", "ephemeris"):
        overlap = patterns_of(array, rival) @ patterns_of(array, rival).T
        # Beside a rival that is marginalised, the waves are held against no correlations.
        of_rival = logsumexp([log_l(overlap, share * (rival not in marginalised)) for share in shares], b=1e-3)
        expected = log_l(hellings_downs_matrix(array), 1) - of_rival
        # A prior that is wide but not flat makes a small difference.
        assert weighed[f"log_bayes_factor_over_{rival}"] == pytest.approx(expected, abs=0.3 if marginalised else 0.02)


@pytest.mark.parametrize("rival", ["clock", "ephemeris"])
def test_a_marginalised_rival_leaves_the_posterior_of_the_data_with_it_projected_out(rng, rival):
    measured = Measured(rng)
    array, patterns = measured.array, patterns_of(measured.array, rival)
    grid, free = np.linspace(-15, -12, 301), np.kron(null_space(patterns.T), np.eye(4))
    # It has ten times the background's rms, and no power law.
    spoiled = with_signal(array, patterns @ rng.normal(0, 10 * measured.variance.max() ** 0.5, (patterns.shape[1], 4)))
    priors = NO_RED_NOISE | {"common": {"log10_amplitude": [-15, -12]}}
    options = {"chains": 1, "draws": 400, "effective_draws": 200, "bayes_factor_error": None}
    fit, _ = said(ptamap.fit_noise, spoiled, 3.0, 2, marginalise=[rival], priors=priors, **options)
    for model, overlap in (("", hellings_downs_matrix(array)), ("uncorrelated_", np.eye(7))):
        covariances = (measured.covariance(overlap, measured.variance_of(x, array)) for x in grid)
        exact = softmax([log_gaussian(measured.data @ free, free.T @ each @ free) for each in covariances])
        ranks = np.interp(fit[f"{model}log10_amplitude"].values.ravel(), grid, exact.cumsum() - exact / 2)
        # With 100 effective draws, these scatter by 0.03 and 0.013.
        assert ranks.mean() == pytest.approx(0.5, abs=0.12) and ranks.std() == pytest.approx(12**-0.5, abs=0.05)


@pytest.mark.parametrize("shared", [False, True])
def test_the_background_s_modes_take_a_held_signal_for_noise(rng, shared):
    signal = np.broadcast_to(rng.standard_normal((1 if shared else 5, 4, 4)), (5, 4, 4))
    overlap, held = (root @ root.T for root in (rng.standard_normal((5, 5)), 30 * rng.standard_normal((5, 1))))
    data, modes = rng.standard_normal((5, 4)), likelihood_for(signal).modes(overlap, held)

    def log_l(power):
        products = np.einsum("aik,bjk,ab->aibj", signal, signal, power * overlap + held).reshape(20, 20)
        return log_gaussian(data.ravel(), np.eye(20) + products)

    rotated, variance = modes.rotate(data), 1 + 3 * modes.gains
    assert np.sum(rotated**2 * (1 - 1 / variance) - np.log(variance)) / 2 == pytest.approx(log_l(3) - log_l(0))
    assert_allclose(modes.rotate_back(rotated), data, atol=1e-8)


@pytest.mark.parametrize(
    ("common", "p_value", "over_clock", "over_ephemeris", "detected"),
    [(1, 1e-4, 2, 3, 1), (1, 0.22, 2, 3, 0), (1, 1e-9, -1, 3, 0), (1, 1e-9, 2, -1, 0), (0, 1e-4, 2, 3, 0)],
)
def test_correlations_need_significance_and_both_rivals_beaten(
    rng, common, p_value, over_clock, over_ephemeris, detected
):
    array = white_array(4, rng, harmonics=3)
    fit = held_fit(array).assign(log_bayes_factor_over_clock=over_clock, log_bayes_factor_over_ephemeris=over_ephemeris)
    significance = xr.Dataset({"p_value": p_value, "phase_shift_p_value": 0.5})
    found = verdict(FittedArray(array, fit.assign(common_detected=common)), significance)
    assert found.correlations_detected == detected


def test_a_rival_is_not_marginalised_if_that_would_leave_no_correlations(rng):
    weighed = xr.Dataset({"clock_log_bayes_factor": 5.0, "ephemeris_log_bayes_factor": 9.0})
    assert [clearest_rival(weighed, white_array(count, rng, 2), []) for count in (5, 4)] == ["ephemeris", None]
    with pytest.raises(InputError, match=r"marginalise: .*so few pulsars"):
        ptamap.fit_noise(white_array(3, rng, 2), harmonics=2, marginalise=["ephemeris"], quick=True)


@pytest.mark.parametrize("rival", ["clock", pytest.param("ephemeris", marks=pytest.mark.long)])
def test_an_error_on_a_crowded_sky_is_named_and_claims_no_waves(rng, rival, tmp_path):
    timing = compress(CrowdedArray(rng, 10).with_process(rival, -14.0).timing(), 8, waveforms=False)
    fit, check = correlations_of(timing, 0, harmonics=8)
    assert not check.correlations_detected and fit.marginalised == rival
    assert check[f"{rival}_log_bayes_factor"] > 10
    assert rival in next(summary.rivals_present(fit))
    store.write(fit, tmp_path / "fit.nc")
    again = FittedArray(timing, store.read(tmp_path / "fit.nc"))
    assert_allclose(again.typical().data.projection, FittedArray(timing, fit).typical().data.projection)


@pytest.mark.long
def test_a_background_is_found_alone_and_beside_a_clock_error_with_its_own_amplitude(rng):
    array = CrowdedArray(rng, 30).with_process("waves", -13.6)
    alone, check = correlations_of(array.timing(), 0, gamma=13 / 3)
    assert check.correlations_detected and not alone.marginalised
    # A fit that has no Bayes factors over the rivals, as those of earlier releases, gets them when it is checked.
    old = FittedArray(array.timing(), alone.drop_vars(rival_variables(alone).data_vars))
    assert verdict(old, check).log_bayes_factor_over_clock == pytest.approx(check.log_bayes_factor_over_clock.item())
    beside, check = correlations_of(array.with_process("clock", -13.0).timing(), 0, gamma=13 / 3)
    assert check.correlations_detected and beside.marginalised == "clock"
    assert beside.log10_amplitude.median() == pytest.approx(-13.6, abs=0.08)


@pytest.mark.long
def test_a_strong_background_gets_all_harmonics_unless_their_number_is_set(rng):
    timing = CrowdedArray(rng, 12).with_process("waves", -13.0).timing()
    fit, _ = said(ptamap.fit_noise, timing, **SHORT)
    assert fit.harmonics == 30
    for name, truth in (("log10_amplitude", -13.0), ("gamma", 13 / 3)):
        assert abs(fit[name].mean() - truth) < 4 * fit[name].std()
    fit, warnings = said(ptamap.fit_noise, timing, harmonics=14, **SHORT)
    assert fit.harmonics == 14 and "`harmonics`" in warnings


def background_of(amplitudes):
    nulls = background_nulls(amplitudes, SHAPE | {"gamma": 13 / 3}, 0, 3, 1, 0)
    return said(fit_background, amplitudes, [nulls], SHAPE | {"gamma": 13 / 3})[0]


@pytest.mark.parametrize("waves", [False, pytest.param(True, marks=pytest.mark.long)])
def test_in_known_noise_a_clock_error_is_no_background_and_does_not_raise_one(rng, waves):
    array = CrowdedArray(rng, 30 if waves else 8).with_process("clock", -13.5)
    array = array.with_process("waves", -14.0) if waves else array
    found = background_of(steps.background_amplitudes(array.timing(), 6, 10.0))
    assert found.marginalised == "clock" and found.detected == waves
    assert found.isotropic_amplitude == pytest.approx(1e-14 * waves, abs=2e-15)


@pytest.mark.parametrize(("over_clock", "strength", "detected"), [(4, 1.0, 1), (-4, 1.0, 0), (4, 0.01, 0)])
def test_the_background_s_table_says_detected_only_of_waves(over_clock, strength, detected):
    amplitudes = Dense(30, 8, strength).amplitudes.assign(log_bayes_factor_over_clock=over_clock)
    nulls = xr.Dataset({"null_spectrum": (("sky", "L"), np.ones((99, 3)))}, {"sky": range(99)})
    nulls["null_anisotropy"] = nulls["null_correlation"] = xr.full_like(nulls.sky, -99.0, float)
    found, _ = said(fit_background, amplitudes, [nulls], SHAPE)
    assert found.detected == detected and found.common_detected == (strength == 1)


def with_rival_sinusoid(array, rival, snr):
    pattern = 1.0 if rival == "clock" else pulsar_vectors(array.catalogue) @ array.rng.standard_normal(3)
    return array.with_sinusoid(FREQUENCY_HZ, snr, pattern)


@pytest.mark.parametrize("rival", ["clock", "ephemeris"])
def test_a_rival_s_sinusoid_is_no_steady_source_and_no_spot(rng, rival):
    timing = with_rival_sinusoid(CrowdedArray(rng, 14), rival, 40).timing()
    found, warnings = said(ptamap.find_sources, ptamap.fit_amplitudes(timing, [FREQUENCY_HZ]), count=2)
    assert found.false_alarm_probability[0] < 1e-6 and not found.detected.any()
    assert found.rival.values.tolist() == [rival, ""] and rival in warnings

    data = compress(timing, 8, waveforms=False)
    maps = posterior_maps(data, [known_noise(data, {"log10_amplitude": -15.0, "gamma": 13 / 3})], lmax=3, nside=4)
    assert maps.spot_corrected_p_value[6] < 1e-3 and maps.spot_rival[6] == rival and not maps.spot_detected[6]


def test_a_binary_is_still_a_steady_source_and_a_spot(rng):
    timing = CrowdedArray(rng, 20).with_binary(FREQUENCY_HZ, 60).timing()
    found, _ = said(ptamap.find_sources, ptamap.fit_amplitudes(timing, [FREQUENCY_HZ]))
    assert found.detected.item() and not found.rival.item()
    data = compress(timing, 8, waveforms=False)
    maps = posterior_maps(data, [known_noise(data, {"log10_amplitude": -15.0, "gamma": 13 / 3})], lmax=3, nside=4)
    assert maps.spot_detected[6]


@pytest.mark.parametrize("rival", ["clock", pytest.param("ephemeris", marks=pytest.mark.long)])
def test_a_rival_s_sinusoid_is_no_binary(rng, rival, hurried):
    data = compress(with_rival_sinusoid(CrowdedArray(rng, 10), rival, 25).timing(), 8)
    fit = ptamap.fit_noise(data, quick=True, priors=NO_RED_NOISE)
    band_hz = 0.9 * FREQUENCY_HZ, 1.1 * FREQUENCY_HZ
    found, warnings = said(ptamap.find_binaries, data, fit, count=1, limits=False, band_hz=band_hz)
    assert found.false_alarm_probability.item() < 1e-6 and not found.detected.item()
    assert found.rival.item() == rival and rival in warnings
    finding = binary_summary.binaries(found)
    assert finding.answer == "No binary is detected." and rival in finding.sentences[0]


@pytest.mark.long
def test_a_clock_s_sinusoid_is_no_binary_in_a_galaxy(rng, tmp_path):
    data = compress(with_rival_sinusoid(CrowdedArray(rng, 10), "clock", 25).timing(), 8)
    rows = "".join(f"g{ra},{ra},20,{FREQUENCY_HZ}\n" for ra in (20, 100, 200))
    (tmp_path / "galaxies.csv").write_text("name,ra_deg,dec_deg,frequency_hz\n" + rows)
    found, warnings = said(ptamap.search_targets, data, tmp_path / "galaxies.csv")
    standing_out = found.false_alarm_probability < 0.01
    assert standing_out.any() and (found.rival[standing_out] == "clock").all() and not found.detected.any()
    assert "clock" in warnings
