"""The background analysis with the noise marginalised, against sums over a grid of the noise."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime, minimize_scalar
from scipy.special import logsumexp, softmax
from scipy.stats import qmc
from skies import angles_of

import ptamap
from ptamap.background import evidence as evidence_steps
from ptamap.background import limits, whitening
from ptamap.background.datasets import analysis_of
from ptamap.background.models import power_of, reference_rms
from ptamap.background.results import background_limits, background_nulls, fit_background
from ptamap.errors import InputError, PtamapWarning
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.spectra import PowerLawValues
from ptamap.noise.fitted_array import FittedArray
from ptamap.simulate.populations import shell
from workflow.scripts.background import steps as background_steps

SHAPE = {"gamma": 3.0, "lmax": 1, "root_lmax": 1}
PRIORS = {"log10_amplitude": [-15.5, -13.5], "root_coefficient": 0.7}
YEAR = 365.25 * 86400
SPAN = 10 * YEAR
F = np.repeat([1, 2, 3], 2) / SPAN
PULSARS = 8
# Only the first pulsar has red noise. Its index is known, and its amplitude is uniform over these.
RED = np.linspace(-16, -13, 31)[:-1] + 0.05
AMPLITUDES = np.linspace(-15.5, -13.5, 41)[:-1] + 0.025


def variance(log10_amplitude):
    return 100.0**log10_amplitude / (12 * np.pi**2) / F**3 / SPAN


class Array:
    """Noisy measurements of each pulsar's sines and cosines, and exact draws from the posterior of the noise."""

    def __init__(self, log10_amplitude, seed=0):
        rng = np.random.default_rng(seed)
        catalogue = shell(PULSARS, 1, 5, rng)
        self.basis = ptamap.overlap_basis(*angles_of(catalogue), 2)
        self.isotropic = np.sqrt(4 * np.pi) * self.basis[0]
        roots = rng.standard_normal((PULSARS, 6, 12)) * np.sqrt(variance(-14.8) / 12)[:, None]
        noise = roots @ roots.swapaxes(1, 2)
        self.noise = block_diag(*noise)
        truth = self.covariance(log10_amplitude, self.isotropic, -14.0)
        self.data = np.linalg.cholesky(truth) @ rng.standard_normal(6 * PULSARS)
        precision = np.linalg.inv(noise)
        self.compressed = catalogue.assign(
            precision=(("pulsar", "part", "other_part"), precision),
            projection=(("pulsar", "part"), np.einsum("aij,aj->ai", precision, self.data.reshape(PULSARS, 6))),
        )
        self.compressed = self.compressed.assign_coords(frequency=F[::2]).assign_attrs(span_s=SPAN)

        self.evidences = logsumexp([[self.log_l(a, self.isotropic, red) for red in RED] for a in AMPLITUDES], axis=0)
        posterior = softmax(self.evidences)
        draws = RED[np.searchsorted(posterior.cumsum(), (np.arange(40) + 0.5) / 40)]
        own = np.full((1, 40, PULSARS), np.nan)
        own[0, :, 0] = draws
        common = np.ones((1, 40))
        priors = {"common": {"log10_amplitude": PRIORS["log10_amplitude"]}}
        variables = {"log10_amplitude": log10_amplitude * common, "gamma": 3 * common}
        variables |= {"red_log10_amplitude": own, "red_gamma": 3 + 0 * own}
        variables |= {f"uncorrelated_{name}": values for name, values in variables.items()}
        self.fit = xr.Dataset(
            {name: (("chain", "draw", "pulsar")[: values.ndim], values) for name, values in variables.items()},
            {"pulsar": catalogue.pulsar},
            {"harmonics": 3, "fit_settings": json.dumps({"priors": priors})},
        )

    def covariance(self, log10_amplitude, overlap, red):
        covariance = self.noise + np.kron(overlap, np.diag(variance(log10_amplitude)))
        covariance[:6, :6] += np.diag(variance(red))
        return covariance

    def log_l(self, *parameters):
        covariance = self.covariance(*parameters)
        return -(self.data @ np.linalg.solve(covariance, self.data) + np.linalg.slogdet(covariance)[1]) / 2

    def marginal(self, log10_amplitude, overlap):
        return logsumexp([self.log_l(log10_amplitude, overlap, red) for red in RED])


@pytest.fixture(scope="module")
def array():
    array = Array(-14.4)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(whitening, "_NEGLECTED", 0.0)
        array.amplitudes = background_steps.background_modes(array.compressed, 3, 3.0, array.fit)
    array.analysis = analysis_of(array.amplitudes, **SHAPE)
    return array


def test_the_draws_give_the_marginal_likelihood_of_any_sky(array, rng):
    points = np.column_stack([rng.uniform(-14.6, -14.2, 6), rng.uniform(-0.5, 0.5, (6, 3))])
    skies = [array.analysis.models.sky(point) for point in points]
    found = np.array([array.analysis.log_ratio(sky)[0] for sky in skies])
    overlaps = np.tensordot(skies, array.basis, 1)
    draws = array.fit.red_log10_amplitude.values[0, :, 0]
    terms = np.array([[array.log_l(-15, overlap, red) for red in draws] for overlap in overlaps])
    terms -= np.interp(draws, RED, array.evidences)
    assert np.ptp(found - logsumexp(terms, axis=1)) < 2e-3
    # That sum estimates the integral over the noise, within its sampling error.
    exact = np.array([array.marginal(-15, overlap) for overlap in overlaps]) - logsumexp(array.evidences)
    error = np.exp(terms).std(axis=1) / np.sqrt(draws.size)
    assert np.all(np.abs(np.exp(terms).mean(axis=1) - np.exp(exact)) < 3 * error)
    slope = approx_fprime(skies[0], lambda sky: array.analysis.log_ratio(sky)[0], 1e-5)
    assert_allclose(array.analysis.log_ratio(skies[0], gradient=True)[1], slope, atol=1e-5)


def test_amplitudes_and_their_ratio_are_those_of_the_marginal_likelihood(array):
    nulls = background_nulls(array.amplitudes, SHAPE, 0, 3, 1, 0)
    result = fit_background(array.amplitudes, [nulls], SHAPE)
    best = {}
    for name, overlap in (("isotropic", array.isotropic), ("uncorrelated", np.eye(PULSARS))):
        best[name] = minimize_scalar(lambda a, overlap=overlap: -array.marginal(a, overlap), bounds=(-15, -14))
        assert np.log10(result[f"{name}_amplitude"]) == pytest.approx(best[name].x, abs=0.002)
    assert result.correlation_log_ratio == pytest.approx(best["uncorrelated"].fun - best["isotropic"].fun, abs=0.02)
    assert result.noise_draws == 40


def test_the_effective_draws_are_those_that_carry_the_average(array):
    sky = np.r_[power_of(-14.3) * np.sqrt(4 * np.pi), 0, 0, 0]
    reds = array.fit.red_log10_amplitude.values[0, :, 0]
    weights = softmax([array.log_l(-14.3, array.isotropic, red) - array.evidences[red == RED][0] for red in reds])
    assert array.analysis.effective_draws(sky) == pytest.approx(1 / np.sum(weights**2), rel=0.05)


def test_null_skies_are_ranked_against_the_data_at_each_draw_of_the_noise(array):
    pair = array.amplitudes.isel(draw=[10, 30]).copy(deep=True)
    pair.whitened[1, 5] *= 3
    low, high = sorted(analysis_of(pair.isel(draw=draw), **SHAPE).compare().anisotropy for draw in (0, 1))
    # Seven of nine skies exceed the one draw's statistic, and two the other's.
    nulls = background_nulls(pair, SHAPE, 0, 9, 1, 0)
    nulls["null_anisotropy"] = ("sky", [low - 1] * 2 + [(low + high) / 2] * 5 + [high + 1] * 2)
    with warnings.catch_warnings(action="ignore"):
        assert fit_background(pair, [nulls], SHAPE).anisotropy_p_value == (0.8 + 0.3) / 2


def test_an_anisotropy_that_one_pulsar_makes_is_traced_to_it(array):
    amplitudes = array.amplitudes.isel(draw=[10, 30]).copy(deep=True)
    amplitudes.whitened[:, 5] *= 8
    nulls = background_nulls(array.amplitudes, SHAPE, 0, 19, 1, 0)
    with pytest.warns() as caught:
        result = fit_background(amplitudes, [nulls], SHAPE)
    said = " ".join(str(warning.message) for warning in caught)
    assert result.anisotropy_p_value == 0.05 < result.anisotropy_p_value_without_one
    assert f"rests on {amplitudes.pulsar.values[5]}" in said and "of the 2 noise draws suit" in said


def test_errors_grow_with_the_scatter_of_the_noise(array):
    # Two draws, in one of which the data are 20% louder, as if their noise were underestimated.
    pair = array.amplitudes.isel(draw=[0, 0]).copy(deep=True)
    pair.whitened[1] *= 1.2
    both = analysis_of(pair, **SHAPE)
    (low, low_error, _), (high, high_error, _) = (both.at_draw(draw).fit_amplitude("isotropic") for draw in (0, 1))
    expected = (low_error**2 + high_error**2) / 2 + (high - low) ** 2 / 4
    assert both.fit_amplitude("isotropic").error ** 2 == pytest.approx(expected)
    sky = np.sqrt(4 * np.pi) * np.r_[low, 0, 0, 0]
    known = both.at_draw(0).covariance(sky)
    shift = known @ (both.at_draw(1).log_ratio(sky, True)[1] - both.at_draw(0).log_ratio(sky, True)[1])
    assert_allclose(both.covariance(sky), known + np.outer(shift, shift) / 4)


def test_the_ratio_to_noise_alone_lets_red_noise_take_the_background_s_place(array):
    settings = json.dumps({"priors": {"red": {"log10_amplitude": [-16, -13], "gamma": [2.999, 3.001]}}})
    fitted = FittedArray(array.compressed, array.fit.assign_attrs(fit_settings=settings))
    found = whitening.common_log_ratio(fitted, PowerLawValues(-14.4, 3.0))

    def log_evidence(common):
        total = 0
        for pulsar, data in enumerate(array.data.reshape(PULSARS, 6)):
            noise = array.noise[6 * pulsar :, 6 * pulsar :][:6, :6]
            covariances = np.array([noise + np.diag(common + variance(red)) for red in np.arange(-15.99, -13, 0.02)])
            total += logsumexp(-(np.linalg.solve(covariances, data) @ data + np.linalg.slogdet(covariances)[1]) / 2)
        return total

    assert found == pytest.approx(log_evidence(variance(-14.4)) - log_evidence(0), abs=0.02)
    amplitudes = background_steps.background_modes(array.compressed, 3, 3.0, fitted.fit.isel(draw=[10, 30]))
    power = amplitudes.anchor_power.values
    anchor = analysis_of(amplitudes, **SHAPE).power_log_ratio("uncorrelated", power)
    assert anchor == pytest.approx(log_evidence(power * variance(-15)) - log_evidence(0), abs=0.02)
    assert anchor == pytest.approx(float(amplitudes.anchor_log_ratio))


def test_dropped_modes_hold_little_information_and_higher_harmonics_count_as_noise(array):
    state = next(FittedArray(array.compressed, array.fit).draws(40))
    quality = np.geomspace(1e-5, 1, PULSARS)[:, None]
    state = state._replace(data=Projection(state.data.precision * quality[..., None], state.data.projection * quality))
    rms = reference_rms(F[:4:2], np.full(2, 1 / SPAN), 3.0)
    window = whitening.whitened_modes(state, rms).window
    noise = np.linalg.inv(state.data.precision) + np.eye(6) * (state.red + np.r_[0, 0, 0, 0, state.common[4:]])[:, None]
    expected = np.linalg.inv(noise)[:, :4, :4]
    assert_allclose(window[-1].T @ window[-1], expected[-1])
    assert not window[0].any() and np.sum((window * rms) ** 2) > 0.98 * np.einsum("aii,i", expected, rms**2).sum()


@pytest.fixture(scope="module")
def posterior(array):
    """Points that fill the prior of the sky and of the red noise, their C_L / C_0, and their ln L."""
    points = qmc.scale(qmc.Sobol(5, seed=0).random(2**13), [-14.9, *[-0.7] * 3, -16], [-13.9, *[0.7] * 3, -13])
    skies = np.array([array.analysis.models.sky(point[:-1]) for point in points])
    overlaps = np.tensordot(skies, array.basis, 1)
    log_l = np.array([array.log_l(-15, *each) for each in zip(overlaps, points[:, -1], strict=True)])
    spectra = np.array([np.mean(part**2, axis=1) for part in np.split(skies, [1, 4], axis=1)])
    return points, (spectra[1:] / spectra[0]).T, log_l


def test_upper_limits_hold_95_per_cent_of_the_posterior(array, posterior, monkeypatch, rng):
    points, spectra, log_l = posterior
    weights = softmax(log_l)
    sampled = limits.sky_posterior(array.analysis, limits.prior_bounds(array.analysis.models, **PRIORS), rng, 6000)
    chain = sampled.draws
    mean = weights @ points[:, :-1]
    scatter = np.sqrt(weights @ (points[:, :-1] - mean) ** 2)
    assert np.all(np.abs(chain.mean(axis=0) - mean) < 3.5 * scatter / np.sqrt(sampled.effective_draws))
    assert_allclose(chain.std(axis=0), scatter, rtol=3.5 / np.sqrt(2 * sampled.effective_draws))
    monkeypatch.setattr(limits, "sky_posterior", lambda *_: sampled)
    found = background_limits(array.amplitudes, SHAPE, PRIORS, 0)
    error = np.sqrt(0.95 * 0.05 / sampled.effective_draws)
    assert_allclose(weights @ (spectra < [found.spectrum_limit_L1, found.spectrum_limit_L2]), 0.95, atol=3.5 * error)
    assert_allclose(np.mean(spectra < found.prior_spectrum_limit.values[1:], axis=0), 0.95, atol=0.015)


@pytest.mark.long
def test_bayes_factors_marginalise_the_noise(array, posterior):
    runs = [
        evidence_steps.nested_sampling(array.amplitudes, model, SHAPE, PRIORS, 60, 0).assign_attrs(model=model)
        for model in ("uncorrelated", "isotropic", "anisotropic")
    ]
    result = evidence_steps.bayes_factors(runs)
    uncorrelated, isotropic = (
        logsumexp([array.marginal(a, overlap) for a in AMPLITUDES]) - np.log(RED.size * AMPLITUDES.size)
        for overlap in (np.eye(PULSARS), array.isotropic)
    )
    # The points cover half of the amplitude's prior, and the rest holds no likelihood.
    anisotropic = logsumexp(posterior[2]) - np.log(2 * posterior[2].size)
    integrated = result.isotropic_log_z_integrated - result.uncorrelated_log_z_integrated
    assert integrated == pytest.approx(isotropic - uncorrelated, abs=0.03)
    error = float(result.log_bayes_anisotropic_over_isotropic_error)
    assert abs(result.log_bayes_anisotropic_over_isotropic - (anisotropic - isotropic)) < 3 * error < 1.3


def test_compressed_data_may_keep_the_noise_that_they_state(array, monkeypatch):
    monkeypatch.setattr(whitening, "_NEGLECTED", 0.0)
    with pytest.raises(InputError, match="state no red noise"):
        background_steps.background_modes(array.compressed, 3, 3.0)
    red = array.fit[["red_log10_amplitude", "red_gamma"]].isel(chain=0, draw=0)
    analysis = analysis_of(background_steps.background_modes(array.compressed.assign(red), 3, 3.0), **SHAPE)
    with_it, without = (array.log_l(a, array.isotropic, float(red.red_log10_amplitude[0])) for a in (-14, -np.inf))
    assert analysis.power_log_ratio("isotropic", 100.0) == pytest.approx(with_it - without)


def test_settings_that_the_fit_contradicts_are_pointed_out(array):
    fit = array.fit.isel(draw=[0])
    with pytest.warns(match="cut to the 3 harmonics"):
        assert background_steps.background_modes(array.compressed, 10, 3.0, fit).sizes["probe"] == 3
    with pytest.warns(match="index of 3.00, but background.gamma is 4.33"):
        background_steps.background_modes(array.compressed, 3, 13 / 3, fit)


def test_the_chains_behind_the_limits_go_on_or_say_that_they_disagree(array, monkeypatch, rng):
    bounds = limits.prior_bounds(array.analysis.models, **PRIORS)
    monkeypatch.setattr(limits, "_WARM_UP", (200, 300))
    monkeypatch.setattr(limits, "_MOST_DOUBLINGS", 0)
    with pytest.warns(PtamapWarning, match="limits on C_L, whose chains have not converged"):
        assert limits.sky_posterior(array.analysis, bounds, rng, 400).effective_draws < 100
    monkeypatch.setattr(limits, "_MOST_DOUBLINGS", 8)
    found = limits.sky_posterior(array.analysis, bounds, rng, 1600)
    assert found.r_hat <= 1.05 and found.effective_draws >= 100
