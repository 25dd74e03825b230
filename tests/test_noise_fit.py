from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from mock_compressed import draw_coefficients, known_noise, log_likelihood, prior_ranks, simulated, white_array
from mocks import said
from noisy_arrays import DM, WHITE, dense_weight, uneven_array
from scipy.signal import lfilter
from scipy.special import logsumexp
from scipy.stats import kstest

import ptamap
from ptamap.errors import InputError, PtamapWarning
from ptamap.likelihood.compression import compress
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.noise.chains import CORRELATED, sample_chain
from ptamap.noise.convergence import bridge, effective_size, r_hat
from ptamap.noise.fit import combine_chains
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.points import FitDraws
from ptamap.noise.settings import FitSettings
from ptamap.noise.summary import amplitude_limit
from ptamap.timing.pulsars import pulsars_of
from workflow.scripts.noise.tables import fit_table, spectrum_table

SHORT = {"chains": 2, "draws": 200, "effective_draws": 150}
NO_RED = {"red": {"log10_amplitude": [-25, -24]}}


def with_background(rng, pulsars, log10_amplitude, harmonics=3, total=3):
    array = white_array(pulsars, rng, harmonics=total)
    state = known_noise(array, {"log10_amplitude": log10_amplitude, "gamma": 13 / 3, "components": harmonics})
    return simulated(array, draw_coefficients(state, rng, hellings_downs_matrix(array)), rng)


def assert_follows(draws, grid, log_density):
    """The draws' mean and spread are those of a density on a grid, within sampling error."""
    weights = np.exp(log_density - logsumexp(log_density))
    mean, error = weights @ grid, float(effective_size(draws)) ** -0.5
    spread = np.sqrt(weights @ (grid - mean) ** 2)
    # The tolerances grow with this error, so a chain that hardly moves would meet them.
    assert error < 0.25
    assert abs(draws.mean() - mean) < 3.5 * spread * error
    assert draws.std() == pytest.approx(spread, rel=4 * error)


@pytest.mark.parametrize("log10_amplitude", [-14.3, -11.5])
def test_posteriors_and_the_bayes_factor_equal_quadrature(rng, log10_amplitude):
    data = with_background(rng, 14, log10_amplitude)
    fit = ptamap.fit_noise(data, 13 / 3, 3, priors=NO_RED, **SHORT | {"draws": 300})
    grid, overlap = log10_amplitude + np.linspace(-0.5, 0.5, 101), hellings_downs_matrix(data)
    states = [known_noise(data, {"log10_amplitude": x, "gamma": 13 / 3}) for x in grid]
    plain, correlated = (np.array([log_likelihood(state, x) for state in states]) for x in (None, overlap))
    assert_follows(fit.log10_amplitude.values, grid, correlated)
    assert_follows(fit.uncorrelated_log10_amplitude.values, grid, plain)
    assert fit.log_bayes_factor_error < 0.15
    assert abs(fit.log_bayes_factor - (logsumexp(correlated) - logsumexp(plain))) < 3.5 * fit.log_bayes_factor_error
    assert fit.converged and fit.common_detected


def test_dm_noise_is_sampled_from_its_likelihood_or_held(rng):
    timing = uneven_array(rng, [WHITE, WHITE | DM], epochs=25)
    priors = NO_RED | {"common": {"log10_amplitude": [-25, -24]}, "dm": {"gamma": [1.999, 2.001]}}
    fit = ptamap.fit_noise(compress(timing, 2), harmonics=2, priors=priors, quick=True, draws=500)
    pulsar, grid, values = pulsars_of(timing)[1], np.linspace(-13.8, -12.2, 41), []
    for amplitude in grid:
        weight = dense_weight(pulsar, dm_gp_log10_A=amplitude)
        values.append(
            (np.log(np.linalg.eigvalsh(weight)[5:]).sum() - pulsar.residual_s @ weight @ pulsar.residual_s) / 2
        )
    assert_follows(fit.dm_log10_amplitude.values[..., 1], grid, np.array(values))
    assert np.isnan(fit.dm_gamma[..., 0]).all()
    assert "dm_gamma" not in ptamap.fit_noise(timing, harmonics=2, hold_chromatic=True, quick=True, draws=20)


@pytest.mark.long
def test_the_truth_ranks_uniformly_among_the_draws():
    priors = {"common": {"log10_amplitude": [-15, -13]}, "red": {"log10_amplitude": [-15, -13]}}
    rngs = map(np.random.default_rng, range(16))
    ranks = [prior_ranks(white_array(8, rng, harmonics=5), rng, harmonics=3, priors=priors, quick=True) for rng in rngs]
    for name in ranks[0]:
        assert kstest(np.ravel([own[name] for own in ranks]), "uniform").pvalue > 0.002, name


def test_a_free_spectrum_equals_quadrature(rng):
    data = with_background(rng, 8, -14.0, harmonics=1)
    settings = FitSettings(harmonics=2, priors=NO_RED, chains=1, draws=500, effective_draws=0, spectrum="free")
    spectrum = combine_chains(data, [sample_chain(data, settings, 0, [CORRELATED])], settings)
    first, second = np.linspace(-7, -5, 25), np.linspace(-9.9, -6.1, 20)
    state, overlap = known_noise(data), hellings_downs_matrix(data)
    surface = np.array(
        [
            [log_likelihood(state._replace(common=np.repeat([100**a, 100**b, 0], 2)), overlap) for b in second]
            for a in first
        ]
    )
    assert_follows(spectrum.log10_rms_s.values[..., 0], first, logsumexp(surface, axis=1))
    assert_follows(spectrum.log10_rms_s.values[..., 1], second, logsumexp(surface, axis=0))
    assert list(spectrum_table(spectrum).detected) == [True, False]


def test_an_absent_background_gives_an_upper_limit(rng):
    data = with_background(rng, 6, -25)
    fit = ptamap.fit_noise(data, 13 / 3, 3, priors=NO_RED, **SHORT | {"draws": 400})
    grid, overlap = np.linspace(-18, -14, 200), hellings_downs_matrix(data)
    values = [log_likelihood(known_noise(data, {"log10_amplitude": x, "gamma": 13 / 3}), overlap) for x in grid]
    below = np.cumsum(np.exp(values) * 10**grid)
    table = fit_table(fit).set_index("quantity").value
    assert table["log10_amplitude_limit"] == pytest.approx(np.interp(0.95, below / below[-1], grid), abs=0.15)
    assert table["log10_amplitude_limit"] == amplitude_limit(fit.log10_amplitude.values)
    assert not table["common_detected"] and "log10_amplitude" not in table


def test_the_upper_limit_is_the_95_percent_point_of_a_prior_uniform_in_the_amplitude():
    """Under that prior, the likelihood exp(−A²/2σ²) is a half-normal posterior, whose 95% lie below 1.96σ."""
    grid = np.linspace(-18, -13, 100_001)
    below = np.cumsum(np.exp(-((10**grid / 1e-15) ** 2) / 2))
    draws = np.interp(np.linspace(0, 1, 50_001)[1:-1], below / below[-1], grid)
    assert amplitude_limit(draws) == pytest.approx(np.log10(1.96e-15), abs=0.005)


@pytest.fixture(scope="module")
def sampled():
    data, settings = (
        with_background(np.random.default_rng(0), 5, -13.5),
        FitSettings(harmonics=3, priors=NO_RED, **SHORT),
    )
    return data, [sample_chain(data, settings, number) for number in range(2)], settings


def test_chains_that_disagree_are_not_quoted(sampled):
    data, (first, second), settings = sampled
    stopped = replace(settings, max_sweeps=200)
    with pytest.warns(
        PtamapWarning, match="noise fit with a free index, which has not converged: R-hat is (1.[1-9]|2)"
    ):
        fit = combine_chains(data, [first, second.assign(gamma=second.gamma + 2)], stopped)
    assert set(fit_table(fit).quantity) == {"converged", "r_hat", "effective_draws", "largest_pulsar_r_hat"}


def test_collapsed_weights_give_bounds_and_no_bayes_factor(sampled, rng):
    data, chains, settings = sampled
    ratios = {"uncorrelated_log_likelihood_ratio": -100, "log_likelihood_ratio": 100}
    apart = [c.assign({name: ("draw", rng.normal(mean, 14, 200)) for name, mean in ratios.items()}) for c in chains]
    with pytest.warns(PtamapWarning, match="collapsed.*between -.* and "):
        assert np.isnan(combine_chains(data, apart, settings).log_bayes_factor)


@pytest.mark.long
def test_chains_go_on_until_they_agree(sampled):
    data, (first, second), settings = sampled
    astray = second.assign(gamma=second.gamma.where(second.draw >= 150, 6.9))
    # With so few effective draws asked for, only R-hat keeps the chains going.
    settings = replace(settings, effective_draws=1)
    fit, plain = (combine_chains(data, [first, chain], settings) for chain in (astray, second))
    assert fit.converged and fit.r_hat <= 1.05 and fit.sweeps[1] >= 2 * second.sweeps
    assert abs(fit.log_bayes_factor - plain.log_bayes_factor) < 6 * fit.log_bayes_factor_error + 0.1
    np.testing.assert_array_equal(fit.uncorrelated_gamma, plain.uncorrelated_gamma)
    # The ratios behind the Bayes factor belong to the new draws.
    noise = next(FittedArray(data, fit.isel(chain=[1], draw=[196])).draws(1))
    ratio = noise.common_process().log_ratio(hellings_downs_matrix(data))
    assert ratio == pytest.approx(float(fit.log_likelihood_ratio[1, 196]), abs=1e-4)


@pytest.mark.long
def test_a_free_spectrum_goes_on_too_or_says_which_fit_stopped(sampled):
    data, _, settings = sampled
    settings = replace(settings, effective_draws=1, spectrum="free")
    first, second = (sample_chain(data, settings, number, [CORRELATED]) for number in range(2))
    astray = second.assign(log10_rms_s=second.log10_rms_s.where(second.draw >= 150, -4.1))
    assert combine_chains(data, [first, astray], settings).converged
    with pytest.warns(PtamapWarning, match="the free spectrum, which has not converged.*`max_sweeps`, which is 200"):
        assert not combine_chains(data, [first, astray], replace(settings, max_sweeps=200)).converged


def test_a_prior_that_cuts_in_and_too_few_harmonics_are_named(rng):
    data, priors = with_background(rng, 12, -12.0, 6, 6), NO_RED | {"common": {"log10_amplitude": [-18, -13]}}
    with pytest.warns(PtamapWarning) as caught:
        ptamap.fit_noise(data, 13 / 3, 2, priors=priors, chains=1, draws=20, effective_draws=1, max_sweeps=20)
    text = " ".join(str(warning.message) for warning in caught)
    assert "edge of its prior for the common amplitude" in text and "significant above its 2 harmonics" in text


def test_a_background_that_too_few_harmonics_leave_to_the_red_noise_is_not_called_absent_in_silence(rng):
    def fitted(log10_amplitude):
        data = with_background(rng, 8, log10_amplitude, 10, 10)
        # This prior stands for chains that have given the whole background to the red noise.
        priors = {"common": {"log10_amplitude": [-19, -16]}}
        return said(ptamap.fit_noise, data, harmonics=2, priors=priors, chains=1, draws=100, effective_draws=1)

    fit, warnings = fitted(-13.0)
    assert (
        not fit.common_detected and "most pulsars have red noise that is significant above its 2 harmonics" in warnings
    )
    assert "most pulsars" not in fitted(-18.0)[1]


def test_the_typical_point_keeps_noise_that_either_of_two_processes_explains(rng):
    common, red = rng.uniform(-20, -15, (2, 1, 1000))
    loud = rng.choice(3, (1, 1000))
    common[loud == 0], red[loud == 1] = -13, -13
    dm = np.where(loud == 2, -13, rng.uniform(-20, -15, 1000))
    own = {"red_log10_amplitude": red, "dm_log10_amplitude": dm, "red_gamma": 0 * red, "dm_gamma": 0 * red}
    fit = xr.Dataset({name: (("chain", "draw", "pulsar"), x[..., None]) for name, x in own.items()}, {"pulsar": ["J"]})
    fit = fit.assign(log10_amplitude=(("chain", "draw"), common), gamma=(("chain", "draw"), 0 * red))
    point = FitDraws.of(fit.assign_attrs(harmonics=1)).typical()
    assert max(np.median(x) for x in (common, red, dm)) < -15
    assert max(law.log10_amplitude for law in (point.common, *point.own.values())) == -13


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"harmonics": 4}, "these compressed data hold 3"),
        ({"harmonics": 2.5}, "whole number"),
        ({"gamma": "13/3"}, "gamma must be"),
        ({"gamma": np.nan}, "gamma must be"),
        ({"priors": {"gw": {}}}, "not understood"),
        ({"priors": {"red": {"gamma": [7, 0]}}}, r"red.gamma must be \[lowest, highest\]"),
        ({"priors": {"common": {"log10_amplitude": [1e-18, 1e-11]}}}, "within"),
        ({"effective_draws": 900}, "at most half"),
        ({"white": True}, "white must be"),
        ({"white": "all"}, "no TOAs"),
    ],
)
def test_bad_arguments_are_refused(rng, arguments, message):
    with pytest.raises(InputError, match=message):
        ptamap.fit_noise(white_array(3, rng, harmonics=3), **arguments)


def test_diagnostics_of_chains_with_known_autocorrelation(rng):
    draws = lfilter([1], [1, -0.8], rng.standard_normal((4, 5000, 3)), axis=1)
    assert effective_size(draws) == pytest.approx(20_000 * 0.2 / 1.8, rel=0.2)
    assert r_hat(draws).max() < 1.01
    draws[0, :, 0] += 2
    draws[0, :, 1] *= 3
    draws[..., 2] = 1
    assert r_hat(draws).min() > 1.1


def test_the_bridge_s_error_is_its_scatter(rng):
    # If ln L₂/L₁ is normal under one posterior, it is so under the other, shifted by its variance.
    found = [bridge(*([rng.normal(5 + sign * 4.5, 3, 200)] for sign in (-1, 1))) for _ in range(150)]
    assert np.sqrt(np.mean([((x.value - 5) / x.error) ** 2 for x in found])) == pytest.approx(1, abs=0.25)


def test_a_quick_fit_of_nanograv_is_near_the_published_one(public_data):
    fit = ptamap.fit_noise(ptamap.read_timing(public_data / "ng15_complete/compressed.nc"), quick=True)
    assert -14.43 < fit.log10_amplitude.median() < -13.97 and 2.66 < fit.gamma.median() < 3.84
    assert fit.hd_snr == pytest.approx(5, abs=1)
