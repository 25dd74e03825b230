"""The fit of EFAC, EQUAD and ECORR."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import minimize

import ptamap
from ptamap.errors import InputError, PtamapWarning
from ptamap.io import store
from ptamap.likelihood.compression import compress
from ptamap.noise.variances import VarianceLikelihood, maximise
from ptamap.noise.white import components, fit_white_noise
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import Pulsar, catalogue_dataset, pulsars_of, timing_dataset
from ptamap.timing.terms import chromatic_shape, sinusoids
from ptamap.timing.toa_noise import ToaNoise
from ptamap.units import DAY, YEAR
from workflow.scripts.noise.tables import white_noise_table

pytestmark = pytest.mark.filterwarnings("error::ptamap.errors.PtamapWarning")
TRUTH = {"A": (1.3, 1e-6, 1e-6), "B_2": (0.8, 2e-6, 1.5e-6)}
WHITE = {
    f"{backend}_{key}": value
    for backend, (efac, equad, ecorr) in TRUTH.items()
    for key, value in (("efac", efac), ("log10_t2equad", np.log10(equad)), ("log10_ecorr", np.log10(ecorr)))
}
RED = {"red_noise_log10_A": -12.0, "red_noise_gamma": 4.0, "red_noise_components": 30}
DM = {"dm_gp_log10_A": -12.3, "dm_gp_gamma": 2.5, "dm_gp_components": 30}


def named(keys, name="P"):
    return {f"{name}_{key}": value for key, value in keys.items()}


def observed(rng, truth, epochs=150, channels=6, name="P", **changes):
    """A pulsar whose residuals are drawn from `truth`, and whose dictionary is empty."""
    time = np.repeat(53000 * DAY + np.sort(rng.uniform(0, 12 * YEAR, epochs)), channels)
    design = np.column_stack([np.vander(time - time.mean(), 3), sinusoids(time, np.array([1 / YEAR]))])
    backend, radio = np.repeat(rng.choice(list(TRUTH), epochs), channels), np.linspace(700, 2000, channels)
    error = 1e-6 * np.exp(rng.uniform(-1, 1.5, time.size))
    pulsar = Pulsar(name, time, 0 * time, error, np.tile(radio, epochs), backend, design, named(truth, name))
    pulsar = replace(pulsar, **changes)
    return replace(pulsar, residual_s=ToaNoise(pulsar, noise_model(pulsar, Remarks())).draw(rng), noise={})


def dataset(*pulsars):
    ones = np.ones(len(pulsars))
    return timing_dataset(catalogue_dataset([p.name for p in pulsars], ones.cumsum(), ones, ones, ones), list(pulsars))


def pulls(table):
    truth = np.array([TRUTH[backend] for backend in table.backend])
    return (table[["efac", "equad_s", "ecorr_s"]].values - truth) / table[
        ["efac_err", "equad_err_s", "ecorr_err_s"]
    ].values


def dense_log_likelihood(pulsar):
    """That of the residuals' part which is orthogonal to the timing model, from the full covariance."""
    noise = ToaNoise(pulsar, noise_model(pulsar, Remarks()))
    roots = np.hstack([noise.basis(np.arange(pulsar.time_s.size)), noise.epochs.toarray()])
    across = scipy.linalg.null_space((pulsar.design / np.linalg.norm(pulsar.design, axis=0)).T)
    covariance, data = across.T @ (np.diag(noise.variance) + roots @ roots.T) @ across, across.T @ pulsar.residual_s
    return -(data @ np.linalg.solve(covariance, data) + np.linalg.slogdet(covariance)[1]) / 2


@pytest.fixture
def small(rng):
    """A pulsar with stated red noise, its components with a free DM process, and parameters for those."""
    pulsar = replace(observed(rng, WHITE | RED | DM, epochs=30, channels=4), noise=named(RED))
    waves = sinusoids(pulsar.time_s, np.arange(1, 9) / np.ptp(pulsar.time_s))
    parts = replace(components(pulsar)[0], laws=(waves * chromatic_shape(pulsar, 2)[:, None],))
    return pulsar, parts, np.array([1.5, 1e-12, 2e-12, 0.7, 3e-12, 1e-12, 1e-10, 3.0])


def test_the_likelihood_equals_a_dense_one(small, rng):
    pulsar, parts, middle = small
    span, offsets = np.ptp(pulsar.time_s), []
    for at in middle * np.exp(rng.uniform(-0.7, 0.7, (4, middle.size))):
        power = at[6] * span * 12 * np.pi**2 / YEAR**3 * (3 * YEAR / span) ** at[7]
        keys = RED | {"dm_gp_log10_A": np.log10(power) / 2, "dm_gp_gamma": at[7], "dm_gp_components": 8}
        for backend, (a, b, c) in zip(TRUTH, at[:6].reshape(2, 3), strict=True):
            values = a**0.5, np.log10(b / a) / 2, np.log10(c) / 2
            keys |= named(dict(zip(("efac", "log10_t2equad", "log10_ecorr"), values, strict=True)), backend)
        offsets.append(
            VarianceLikelihood(parts, at).log_likelihood - dense_log_likelihood(replace(pulsar, noise=named(keys)))
        )
    assert np.ptp(offsets) < 1e-6


def test_the_gradient_and_the_maximum_equal_numerical_ones(small):
    _, parts, at = small

    def value(change):
        return VarianceLikelihood(parts, np.where(parts.is_slope, at + change, at * np.exp(change))).log_likelihood

    slopes = [(value(step) - value(-step)) / 2e-4 for step in 1e-4 * np.eye(at.size)]
    np.testing.assert_allclose(VarianceLikelihood(parts, at).derivatives.gradient, slopes, atol=1e-5)
    best = minimize(lambda x: -value(x), 0 * at, bounds=[(-12, 8)] * 7 + [(-2, 4)], options={"eps": 1e-6})
    point, converged = maximise(parts, np.where(parts.is_slope, at, 1e4 * at), np.zeros(6))
    assert converged and point.log_likelihood == pytest.approx(-best.fun, abs=0.01)


@pytest.mark.parametrize("loud", [False, True])
def test_injected_values_are_recovered_within_their_errors(rng, loud):
    pulsars = [observed(rng, WHITE | (RED | DM if loud else {}), name=f"P{i}") for i in range(8)]
    if loud:
        waves = [1e-4 * np.sin(2 * np.pi * rng.uniform(5e-9, 1.8e-7) * p.time_s) for p in pulsars]
        pulsars = [replace(p, residual_s=p.residual_s + wave) for p, wave in zip(pulsars, waves, strict=True)]
    with pytest.warns(PtamapWarning, match="DM noise was added") if loud else nullcontext():
        table = white_noise_table(fit_white_noise(dataset(*pulsars), add_processes=True))
    found = pulls(table)
    # Of 16 values the mean has an error of 0.25, and the rms of all 48 one of 0.1. ECORR is known to be 0.3σ low.
    assert (
        np.all(np.abs(found.mean(axis=0) - [0, 0, -0.3 * (not loud)]) < 0.85)
        and 0.7 < np.sqrt(np.mean(found**2)) < 1.35
    )
    assert table.efac_err.max() < 0.15 and table.ecorr_err_s.max() < 5e-7


def test_only_white_keys_change_and_they_whiten_the_data(tmp_path, rng):
    stated = named(RED | {"efac": 9.0, "A_log10_tnequad": -4.0, "B_2_log10_ecorr": -4.0})
    pulsar = replace(observed(rng, WHITE | RED), noise=stated)
    timing = dataset(pulsar)
    store.write(fit_white_noise(timing), tmp_path / "fitted.nc")
    fitted = store.read(tmp_path / "fitted.nc")
    (found,), table = pulsars_of(fitted), white_noise_table(fitted).set_index("backend")
    assert found.noise.keys() == named(RED | WHITE).keys() and found.noise.items() >= named(RED).items()
    assert 10 ** found.noise["P_B_2_log10_t2equad"] == pytest.approx(table.equad_s["B_2"])
    assert pulsars_of(timing)[0].noise == stated
    # The fit leaves 120 modes of 900 to its own power laws. Their χ² scatters by √240 / 900 = 0.017.
    assert ptamap.fit_amplitudes(fitted, [1e-8]).reduced_chi2.item() == pytest.approx(1, abs=3.5 * 0.017)


def test_only_missing_leaves_stated_white_noise_alone(rng):
    bare, known = observed(rng, WHITE), replace(observed(rng, WHITE, name="Q"), noise={"Q_A_efac": 2.0})
    fitted = fit_white_noise(dataset(known, bare), only_missing=True)
    assert pulsars_of(fitted)[0].noise == known.noise and white_noise_table(fitted).pulsar.tolist() == ["P", "P"]
    assert white_noise_table(fitted.isel(pulsar=[0])).empty and white_noise_table(dataset(bare)).empty
    assert fit_white_noise(fitted, only_missing=True).identical(fitted)
    with pytest.raises(InputError, match="no TOAs"):
        fit_white_noise(compress(fitted.isel(pulsar=[1])))


def test_dm_noise_that_the_model_lacks_is_named_or_added(rng):
    timing = dataset(observed(rng, WHITE | DM))
    with pytest.warns(PtamapWarning, match="DM noise, which the noise model lacks: P"):
        assert pulsars_of(fit_white_noise(timing))[0].noise.keys() == named(WHITE).keys()
    with pytest.warns(PtamapWarning, match="DM noise was added, since the data show it: P"):
        noise = pulsars_of(fit_white_noise(timing, add_processes=True))[0].noise
    assert noise["P_dm_gp_log10_A"] == pytest.approx(-12.3, abs=0.15) and "P_red_noise_log10_A" not in noise
    assert noise["P_dm_gp_gamma"] == pytest.approx(2.5, abs=0.7)


def test_equal_errors_at_separate_times_give_the_sample_variance(rng):
    pulsar = observed(rng, {"efac": 2.0}, 400, 1, error_s=np.full(400, 1e-6), backend=np.full(400, ""))
    with pytest.warns(PtamapWarning, match="equal TOA errors|no simultaneous TOAs") as caught:
        fitted = fit_white_noise(dataset(pulsar))
    row, design = white_noise_table(fitted).iloc[0], pulsar.design / np.linalg.norm(pulsar.design, axis=0)
    scatter = np.sqrt(np.linalg.lstsq(design, pulsar.residual_s)[1][0] / 395) / 1e-6
    # The free red noise can take a little of it.
    assert row.efac == pytest.approx(scatter, rel=0.02) and row.efac_err == pytest.approx(2 / 790**0.5, rel=0.1)
    assert len(caught) == 2 and list(pulsars_of(fitted)[0].noise) == ["P_efac"] and np.isnan(row.equad_s)


def test_small_backends_get_no_false_weight(rng):
    pulsar = observed(rng, WHITE)
    backend, residual = pulsar.backend.astype("U9"), pulsar.residual_s.copy()
    backend[[0, 50, 100]], backend[200:500:50], backend[700] = "quiet", "", "jumped"
    residual[[0, 50, 100]], residual[200:500:50] = 0, 8 * pulsar.error_s[200:500:50] * [1, -1, 1, -1, 1, -1]
    design = np.column_stack([pulsar.design, backend == "jumped", 0 * residual, pulsar.design[:, 0]])
    with pytest.warns(PtamapWarning, match="few TOAs.*P quiet, P unnamed|absorbs its TOAs.*P jumped") as caught:
        fitted = fit_white_noise(dataset(replace(pulsar, backend=backend, residual_s=residual, design=design)))
    assert sorted("few TOAs" in str(warning.message) for warning in caught) == [False, True]
    table, (found,) = white_noise_table(fitted).set_index("backend"), pulsars_of(fitted)
    assert table.efac[["quiet", "jumped", "unnamed"]].tolist() == [pytest.approx(1), 1, pytest.approx(8, rel=0.1)]
    variance = ToaNoise(found, noise_model(found, Remarks())).variance
    np.testing.assert_allclose(variance[200], (table.efac["unnamed"] * pulsar.error_s[200]) ** 2)


@pytest.mark.parametrize("epochs, channels", [(1, 1), (4, 1), (8, 1), (1, 40)])
def test_a_pulsar_with_next_to_no_data_keeps_usable_errors(rng, epochs, channels):
    with pytest.warns(PtamapWarning, match="White noise"):
        table = white_noise_table(fit_white_noise(dataset(observed(rng, {}, epochs, channels))))
    assert table.toas.sum() == epochs * channels and table.efac.between(0.4, 4).all() and table.note.all()


@pytest.mark.parametrize("scale, message", [(10, "check the timing"), (0, "under 1/5")])
def test_a_fit_does_not_hide_bad_data(rng, scale, message):
    pulsar = observed(rng, WHITE)
    residual = scale * pulsar.residual_s
    with pytest.warns(PtamapWarning, match=f"{message}.*: P"):
        fit_white_noise(dataset(replace(pulsar, residual_s=residual)))


def test_nanograv_s_values_are_recovered(public_data):
    with pytest.warns(PtamapWarning):
        timing = ptamap.read_timing(public_data / "ng15_sample", check=False)
        table = white_noise_table(fit_white_noise(timing))
    stated = {key: value for pulsar in pulsars_of(timing) for key, value in pulsar.noise.items()}
    assert len(table) == 15
    assert table.backend[table.note.str.contains("no ECORR")].tolist() == ["430_ASP"]
    for row in table.itertuples():
        efac, equad, ecorr = (
            stated[f"{row.pulsar}_{row.backend}_{k}"] for k in ("efac", "log10_t2equad", "log10_ecorr")
        )
        assert abs(row.efac - efac) < row.efac_err and abs(row.equad_s - 10**equad) < row.equad_err_s
        assert "no ECORR" in row.note or abs(row.ecorr_s - 10**ecorr) < row.ecorr_err_s
