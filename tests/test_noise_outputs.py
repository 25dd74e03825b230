import inspect
import json
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mock_compressed import draw_coefficients, known_noise, simulated, white_array
from mocks import write_feather
from noisy_arrays import MIXED, uneven_array
from sky_arrays import held_fit

import ptamap
from ptamap.errors import InputError
from ptamap.io import store
from ptamap.likelihood.compression import compress
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.noise import summary
from ptamap.noise.convergence import r_hat
from ptamap.noise.correlations import binned_correlations
from ptamap.noise.diagnostics import daily_residuals
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.points import FitDraws
from ptamap.noise.settings import PRIORS, FitSettings
from ptamap.timing.pulsars import pulsar_angles, pulsars_of, timing_dataset
from workflow.scripts.common.config.arrays import scope_of
from workflow.scripts.common.config.schema import Config
from workflow.scripts.common.plotting.style import save
from workflow.scripts.noise import figures as plots
from workflow.scripts.noise import settings as look_ups
from workflow.scripts.noise import steps
from workflow.scripts.noise.keys import NoiseFit
from workflow.scripts.noise.published import published_table
from workflow.scripts.noise.spectrum_figures import spectrum_figure
from workflow.scripts.noise.tables import noise_tables
from workflow.scripts.releases.definitions import read_release

BRIEF = {"harmonics": 3, "seed": 4, "chains": 2, "draws": 20, "effective_draws": 0, "bayes_factor_error": None}


@pytest.fixture(scope="module")
def timing():
    return uneven_array(np.random.default_rng(0), epochs=20)


@pytest.fixture(scope="module")
def fit(timing):
    return ptamap.fit_noise(timing, add_missing=False, **BRIEF)


@pytest.fixture(scope="module")
def written(tmp_path_factory, timing, fit):
    folder = tmp_path_factory.mktemp("noise")
    outputs = {name: folder / name for name in ("csv", "pulsars", "white", "json", "posterior")}
    noise_tables(compress(timing), fit, outputs)
    return outputs


def test_chains_in_separate_jobs_give_the_library_s_result(tmp_path, timing, fit):
    def stored(dataset):
        store.write(dataset, tmp_path / "step.nc")
        return store.read(tmp_path / "step.nc")

    compressed = stored(steps.compressed(timing, 3, {"add_missing": False}, 10.0))
    model = stored(steps.noise_model(compressed, marginalise=None, **BRIEF))
    chains = [stored(steps.noise_chain(compressed, model, number, **BRIEF)) for number in (1, 0)]
    joined = stored(steps.noise_fit(compressed, model, chains[::-1], **BRIEF))
    xr.testing.assert_allclose(joined, fit, rtol=1e-6, atol=0)


def test_the_config_s_defaults_are_the_library_s():
    assert NoiseFit().priors == PRIORS
    scope = scope_of(Config(seed=0, arrays={"mine": {"count": 5}})).at(array="mine")
    shared = {setting.name for setting in fields(FitSettings)} - {"priors", "harmonics", "marginalise", "hold"}
    for left_to_the_data in ("harmonics", "marginalise"):
        assert getattr(scope.settings.noise_fit, left_to_the_data) is None
        assert inspect.signature(ptamap.fit_noise).parameters[left_to_the_data].default is None
    assert FitSettings(**scope.settings.noise_fit.model_dump(include=shared)) == FitSettings()
    assert not look_ups.is_fitted(scope)
    for block in ({"priors": {"red": {"gamma": [3, 1]}}}, {"draws": 20}, {"published": "epta_dr2", "gamma": 4}):
        with pytest.raises(InputError, match=r"^noise_fit\."):
            array = {"count": 5, "products": ["noise"]}
            look_ups.check(scope_of(Config(noise_fit=block, arrays={"mine": array})).at(array="mine"))


@pytest.mark.filterwarnings("ignore::ptamap.errors.PtamapWarning")
def test_the_noise_file_reads_back_as_the_fitted_noise(tmp_path, timing, fit, written):
    for pulsar, theta, phi in zip(pulsars_of(timing), *pulsar_angles(timing), strict=True):
        write_feather(tmp_path / f"{pulsar.name}.feather", pulsar, theta, phi)
    again, fitted = (
        ptamap.read_timing(tmp_path, written["json"], check=False),
        FittedArray(timing, fit).typical_timing(),
    )
    variances = [ptamap.fit_amplitudes(data, [1e-8]).variance.values for data in (again, fitted, timing)]
    np.testing.assert_allclose(variances[0], variances[1], rtol=1e-9)
    assert np.abs(variances[2] / variances[1] - 1).max() > 0.01
    ours, stated = FittedArray(timing, fit).typical(), FittedArray(again).typical()
    np.testing.assert_allclose(stated.red, ours.red, rtol=1e-9)
    np.testing.assert_allclose(stated.data.precision, ours.data.precision, atol=1e-9 * ours.data.precision.max())
    keys = json.loads(written["json"].read_text())
    assert keys["gw_log10_A"] == ours.point.common.log10_amplitude and keys[f"{pulsar.name}_A_efac"] == 1.2


@pytest.mark.filterwarnings("ignore::ptamap.errors.PtamapWarning")
def test_missing_white_noise_is_fitted_first_and_reaches_the_amplitudes(rng):
    timing = uneven_array(rng, [{}], epochs=40)
    (pulsar,) = pulsars_of(timing)
    timing = timing_dataset(timing, [replace(pulsar, residual_s=3 * pulsar.residual_s)])
    fit = ptamap.fit_noise(timing, harmonics=2, quick=True, draws=20)
    amplitudes = ptamap.fit_amplitudes(FittedArray(timing, fit).typical_timing(), [1e-8])
    assert amplitudes.reduced_chi2.item() == pytest.approx(1, abs=0.1)
    assert np.isnan(fit.hd_snr)


def test_the_posterior_file_has_arviz_s_layout(fit, written):
    posterior = xr.load_dataset(written["posterior"], group="posterior")
    assert all(x.dims[:2] == ("chain", "draw") and np.isfinite(x).all() for x in posterior.data_vars.values())
    np.testing.assert_array_equal(posterior.gamma, fit.gamma)
    assert posterior.sizes["dm_pulsar"] == sum("dm_gp_gamma" in noise for noise in MIXED)


@pytest.mark.filterwarnings("ignore")
def test_arviz_opens_it_and_agrees_on_r_hat(fit, written):
    import arviz

    theirs = arviz.rhat(arviz.from_netcdf(written["posterior"]))
    np.testing.assert_allclose(theirs.red_gamma, r_hat(fit.red_gamma.values), rtol=1e-9)


def test_verdicts_on_published_values_can_fail(tmp_path, fit, rng):
    def verdicts(fit):
        published_table(
            fit,
            fit,
            [x.model_dump() for x in read_release("nanograv15", "").published],
            {"csv": tmp_path / "table.csv"},
        )
        return pd.read_csv(tmp_path / "table.csv").set_index("claim").verdict

    like = fit.assign(
        converged=1, gamma=fit.gamma.copy(data=rng.normal(3.25, 0.1, (2, 20))), log_bayes_factor_error=0.1
    )
    near, far = verdicts(like.assign(log_bayes_factor=5.5)), verdicts(like.assign(log_bayes_factor=4.7))
    assert (near["gamma, median"], near["gamma, 5%"]) == ("agrees", "disagrees")
    assert [table.filter(like="Bayes").iloc[0] for table in (near, far, verdicts(like))] == [
        "agrees",
        "disagrees",
        "not measured",
    ]
    assert set(verdicts(like.assign(converged=0))) == {"not converged"}


def test_a_quantile_s_error_is_its_scatter(rng):
    found = [summary.quantile(rng.standard_normal((2, 200)), 0.95) for _ in range(100)]
    assert np.mean([x.error for x in found]) == pytest.approx(np.std([x.value for x in found]), rel=0.25)


def test_binned_correlations_follow_the_curve_within_their_scatter(rng):
    array, law = white_array(40, rng), {"log10_amplitude": -12.0, "gamma": 3.0}
    coefficients = draw_coefficients(known_noise(array, law), rng, hellings_downs_matrix(array))
    fit = held_fit(array, -12.0).assign_attrs(harmonics=30)
    binned = binned_correlations(FittedArray(simulated(array, coefficients, rng), fit), rng)
    pulls = ((binned.correlation - binned.expected) / binned.scatter).values
    assert np.abs(pulls).max() < 3.5 and np.sqrt(np.mean(pulls**2)) > 0.3
    assert np.abs(binned.correlation / binned.error).max() > 5 and binned.pairs.sum() == 780


def test_daily_residuals_lose_the_timing_model_and_keep_the_slow_signal(rng):
    (pulsar,) = pulsars_of(uneven_array(rng, [MIXED[2] | {"red_noise_log10_A": -12.0, "red_noise_gamma": 3.0}]))
    days = daily_residuals(pulsar)
    moved = daily_residuals(replace(pulsar, residual_s=pulsar.residual_s + 1e-3 * pulsar.design[:, 3]))
    np.testing.assert_allclose(moved.residual_s, days.residual_s, atol=1e-11)
    # The fit takes up much of the white noise, but the slow signal must leave the rest.
    assert 0.25 < np.std((days.residual_s - days.slow_s) / days.error_s) < 1
    assert np.std(days.residual_s / days.error_s) > 5


@pytest.mark.long
def test_figures_are_drawn(tmp_path, timing, fit):
    compressed = compress(timing)
    portrait, options = steps.noise_portrait(timing, compressed, fit, 0), BRIEF | {"chains": 1}
    model = steps.noise_model(compressed, marginalise=[], **options)
    options |= {"spectrum": "free"}
    spectrum = steps.noise_fit(compressed, model, [steps.noise_chain(compressed, model, 0, True, **options)], **options)
    figures = {plots.common_figure: {}, spectrum_figure: {"spectrum": spectrum}}
    figures |= {plots.correlation_figure: {"portrait": portrait}, plots.pulsar_noise_figure: {"portrait": portrait}}
    for draw, inputs in figures.items():
        save(draw, {"svg": tmp_path / "figure.svg"}, fit=fit, array="mine", **inputs)
        assert "NOT CONVERGED" in (tmp_path / "figure.svg").read_text(encoding="utf-8")
    del figures[plots.common_figure]
    detection, sound = xr.Dataset(coords={"noise_draw": [0]}), {"converged": 1}
    figures[spectrum_figure] = {"spectrum": spectrum.assign(sound)}
    for draw, inputs in figures.items():
        save(draw, {"svg": tmp_path / "figure.svg"}, fit=fit.assign(sound), array="mine", binaries=detection, **inputs)
        assert "takes a detected binary for background" in (tmp_path / "figure.svg").read_text(encoding="utf-8")


def test_the_dictionary_takes_medians_unless_two_processes_take_turns(rng):
    loud, quiet = rng.normal(-13, 0.05, (2, 1000)), rng.uniform(-20, -14, (2, 1000))
    turn = np.arange(1000) % 2 == 0
    # The first pulsar has plain DM noise. The second has either red or DM noise, and the third no DM noise.
    red = np.column_stack([quiet[0], np.where(turn, loud[0], quiet[0]), loud[0]])
    dm = np.column_stack([loud[1], np.where(turn, quiet[1], loud[1]), np.full(1000, np.nan)])
    gamma = rng.normal(3, 1, (1000, 3))
    own = {"red_log10_amplitude": red, "red_gamma": gamma, "dm_log10_amplitude": dm, "dm_gamma": gamma + 0 * dm}
    variables = {name: (("chain", "draw", "pulsar"), values[None]) for name, values in own.items()}
    variables |= {name: (("chain", "draw"), rng.normal(size=(1, 1000))) for name in ("log10_amplitude", "gamma")}
    point = FitDraws.of(xr.Dataset(variables, {"pulsar": ["a", "b", "c"]}, {"harmonics": 1})).typical()
    for name, values in own.items():
        process, _, parameter = name.partition("_")
        np.testing.assert_array_equal(getattr(point.own[process], parameter)[[0, 2]], np.median(values, axis=0)[[0, 2]])
    assert max(np.median(red[:, 1]), np.median(dm[:, 1])) < -13.4
    assert max(point.own["red"].log10_amplitude[1], point.own["dm"].log10_amplitude[1]) > -13.2
