"""The p-values and the dropout factors, against quadrature, simulation and dense Gaussians."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr
from mock_compressed import draw_coefficients, known_noise, simulated, white_array, with_signal, without_correlations
from mocks import as_timing, uneven_pulsar, with_own_noise
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import ptamap
from ptamap.errors import InputError
from ptamap.likelihood.compression import compress
from ptamap.likelihood.optimal_statistic import optimal_statistic
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.quadratic_forms import log_tail
from ptamap.likelihood.spectra import power_law
from ptamap.noise.correlations import draw_projections
from ptamap.noise.dropout import log_ratios_if_cut
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.significance import CoupledModes, PhaseShifter
from workflow.scripts.common.plotting.style import save
from workflow.scripts.noise import significance_figures as plots
from workflow.scripts.noise import tables as steps
from workflow.scripts.summary import steps as summary

PULSARS = 8
NO_RED = {"red": {"log10_amplitude": [-25, -24]}}
GRID = np.linspace(-18, -11, 281)


def noise_at(data, log10_amplitude=-14.0):
    return known_noise(data, {"log10_amplitude": log10_amplitude, "gamma": 13 / 3})


def dense_log_likelihood(data, covariance):
    """ln L of coefficients with this covariance, over no signal."""
    precision, projection = scipy.linalg.block_diag(*data.precision.values), data.projection.values.ravel()
    inner = np.eye(projection.size) + precision @ covariance
    return (projection @ covariance @ np.linalg.solve(inner, projection) - np.linalg.slogdet(inner)[1]) / 2


def cut(overlap, pulsar):
    out = overlap.copy()
    out[pulsar], out[:, pulsar] = 0, 0
    out[pulsar, pulsar] = 1
    return out


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    array = white_array(PULSARS, rng, harmonics=3)
    return simulated(array, draw_coefficients(noise_at(array), rng, hellings_downs_matrix(array)), rng)


@pytest.fixture(scope="module")
def fit(data):
    return ptamap.fit_noise(data, 13 / 3, 3, priors=NO_RED, chains=2, draws=200, effective_draws=100)


@pytest.fixture(scope="module")
def check(data, fit):
    return ptamap.check_correlations(data, fit)


@pytest.mark.parametrize("threshold", [-4.0, 0.0, 1e-4, 2.0, 10.0, 60.0])
def test_the_tail_equals_that_of_two_chi_squares_by_quadrature(threshold):
    positive, negative = scipy.stats.chi2(6, scale=0.7), scipy.stats.chi2(21, scale=0.2)
    exact = scipy.integrate.quad(lambda x: negative.pdf(x) * positive.sf(threshold + x), 0, 40, epsabs=0)[0]
    assert log_tail(np.repeat([0.7, -0.2], [6, 21]), threshold) == pytest.approx(np.log(exact), abs=0.02)


def test_the_analytic_tail_is_that_of_simulated_statistics(data, rng):
    process, overlap = noise_at(data).common_process(), hellings_downs_matrix(data)
    eigenvalues, pairs = CoupledModes.of(process, overlap).null_eigenvalues(), process.pairs()
    skies = draw_projections(process, np.eye(PULSARS), rng, 40_000)
    shape = overlap[pairs.first, pairs.second]
    snr = np.sum(skies[:, pairs.first] * skies[:, pairs.second], axis=2) @ shape / np.sqrt(shape**2 @ pairs.weight)
    for threshold in (-1, 0.5, 2, 3):
        count = np.sum(snr > threshold)
        assert log_tail(eigenvalues, threshold) == pytest.approx(np.log(count / snr.size), abs=4 / count**0.5 + 0.05)


def test_a_phase_shift_turns_the_precision_with_the_projection(data, rng):
    process, overlap = noise_at(data).common_process(), hellings_downs_matrix(data)
    phases = rng.uniform(0, 2 * np.pi, (PULSARS, 3))
    turns = np.array(
        [scipy.linalg.block_diag(*([[np.cos(x), -np.sin(x)], [np.sin(x), np.cos(x)]] for x in own)) for own in phases]
    )
    turned = Projection(turns @ process.precision @ turns.mT, np.einsum("aij,aj->ai", turns, process.projection))
    expected = [optimal_statistic(each.pairs(), overlap).snr[0] for each in (process, turned)]
    assert_allclose(PhaseShifter(process, overlap).snr(np.array([0 * phases, phases])), expected, rtol=1e-5)


def test_cutting_a_pulsar_equals_the_dense_likelihood_ratio(data):
    noise, overlap = noise_at(data), hellings_downs_matrix(data)
    whole, *cuts = (
        dense_log_likelihood(data, np.kron(matrix, np.diag(noise.common)))
        for matrix in (overlap, *(cut(overlap, pulsar) for pulsar in range(PULSARS)))
    )
    found = log_ratios_if_cut(CoupledModes.of(noise.common_process(), overlap), PULSARS)
    assert_allclose(found, np.array(cuts) - whole, atol=5e-3)


def test_dropout_factors_are_ratios_of_evidences(data, fit, check):
    def log_evidence(overlap):
        spectra = power_law(data.frequency.values, GRID, 13 / 3)
        return logsumexp([dense_log_likelihood(data, np.kron(overlap, np.diag(x))) for x in spectra], b=1 / GRID.size)

    overlap, plain = hellings_downs_matrix(data), np.eye(PULSARS)
    correlated = log_evidence(overlap) - np.array([log_evidence(cut(overlap, a)) for a in range(PULSARS)])
    error = (check.dropout_hd_error / check.dropout_hd).values
    assert np.all(np.abs(np.log(check.dropout_hd.values) - correlated) < 5 * error + 0.01)
    assert_allclose(check.log_bayes_factor_without + np.log(check.dropout_hd), float(fit.log_bayes_factor))
    miss = check.log_bayes_factor_without.values - (log_evidence(overlap) - correlated - log_evidence(plain))
    assert np.all(np.abs(miss) < 5 * np.hypot(error, float(fit.log_bayes_factor_error)) + 0.01)
    without = np.array([log_evidence(np.diag(np.arange(PULSARS) != a)) for a in range(PULSARS)])
    assert float(check.common_log_bayes_factor) == pytest.approx(log_evidence(plain), abs=0.15)
    assert_allclose(np.log(check.dropout_common), np.minimum(log_evidence(plain) - without, 700), atol=0.15)
    assert_allclose(check.common_log_bayes_factor_without, without, atol=0.15)


def test_the_p_values_are_the_tails_at_the_ratios_that_were_found(data, fit, check, rng):
    eigenvalues = CoupledModes.of(noise_at(data).common_process(), hellings_downs_matrix(data)).null_eigenvalues()
    assert np.log(float(check.p_value)) == pytest.approx(log_tail(eigenvalues, float(fit.hd_snr)), rel=0.15, abs=0.02)
    assert float(check.significance_sigma) == pytest.approx(max(0, scipy.stats.norm.isf(check.p_value.item())))
    tail = np.interp(check.typical_hd_snr, check.null_snr, check.phase_shift_tail)
    assert float(check.phase_shift_p_value) == pytest.approx(tail, rel=0.1, abs=1e-4)
    # Both come from the same shifts, so here are others. The tails of n and m of them differ by under 3 √(1/n + 1/m).
    typical = FittedArray(data, fit).typical(correlated=False).common_process()
    others = PhaseShifter(typical, hellings_downs_matrix(data)).snr(rng.uniform(0, 2 * np.pi, (10_000, PULSARS, 3)))
    bound = 3 * np.sqrt(1 / others.size + 1 / int(check.phase_shifts))
    assert_allclose(check.phase_shift_tail, np.mean(others >= check.null_snr.values[:, None], axis=1), atol=bound)


def test_both_p_values_are_uniform_without_correlations(data, rng):
    overlap, analytic, shifted = hellings_downs_matrix(data), [], []
    eigenvalues = CoupledModes.of(noise_at(data).common_process(), overlap).null_eigenvalues()
    for _ in range(300):
        process = noise_at(simulated(data, draw_coefficients(noise_at(data), rng), rng)).common_process()
        snr = optimal_statistic(process.pairs(), overlap).snr[0]
        analytic.append(np.exp(log_tail(eigenvalues, snr)))
        shifted.append(np.mean(PhaseShifter(process, overlap).snr(rng.uniform(0, 2 * np.pi, (300, PULSARS, 3))) > snr))
    assert min(scipy.stats.kstest(values, "uniform").pvalue for values in (analytic, shifted)) > 1e-4


def test_red_noise_in_one_pulsar_is_no_evidence_for_a_common_process(rng):
    array = white_array(6, rng, harmonics=4)
    loud = known_noise(array, red=([-12] + [np.nan] * 5, [4] * 6))
    data = with_signal(array, draw_coefficients(loud, rng))
    check = ptamap.check_correlations(data, ptamap.fit_noise(data, None, 4, quick=True))
    assert 0.7 < check.dropout_common[0] < 1.4 and check.common_log_bayes_factor < 0


def test_a_signal_in_one_band_that_dm_noise_can_explain_is_no_evidence_either(rng):
    steep = {"dm_gp_log10_A": -12.0, "dm_gp_gamma": 4.0, "dm_gp_components": 4}
    pulsar = replace(uneven_pulsar(rng, **steep), radio_mhz=np.full(180, 1400.0))
    data = compress(as_timing([with_own_noise(rng, pulsar)]), 4)
    fit = ptamap.fit_noise(data, 4.0, 4, quick=True, red="stated")
    # A chain in which the common process has the signal, and the DM noise none.
    quiet = {
        "uncorrelated_log10_amplitude": -12 + 0.1 * rng.standard_normal(100),
        "uncorrelated_dm_log10_amplitude": -19,
    }
    fit = fit.assign({name: xr.zeros_like(fit[name]) + values for name, values in quiet.items()})
    assert 0.1 < ptamap.check_correlations(data, fit).dropout_common.item() < 10


def test_a_fit_of_other_pulsars_is_refused_and_one_pulsar_has_no_p_value(data, fit, rng):
    with pytest.raises(InputError, match="fitted together with P0008"):
        ptamap.check_correlations(data.isel(pulsar=slice(7)), fit)
    with pytest.raises(InputError, match="needs a noise fit"):
        ptamap.check_correlations(data, None)
    one = without_correlations(rng, 1)
    check = ptamap.check_correlations(one, ptamap.fit_noise(one, 13 / 3, 2, quick=True))
    assert np.isnan([check.p_value, check.phase_shift_p_value, check.significance_sigma]).all()


def test_the_tables_and_figures_hold_the_results_of_a_converged_fit(tmp_path, fit, check):
    outputs = {name: tmp_path / name for name in ("csv", "significance")}
    steps.correlation_tables(fit, check, outputs)
    assert_allclose(pd.read_csv(outputs["csv"]).dropout_hd, check.dropout_hd, rtol=1e-5)
    assert pd.read_csv(outputs["significance"], index_col=0).value["p_value"] == pytest.approx(check.p_value.item())
    steps.correlation_tables(fit.assign(converged=0), check, outputs)
    assert (
        pd.read_csv(outputs["csv"]).dropout_hd.isna().all() and pd.read_csv(outputs["significance"]).value.isna().all()
    )
    for draw in (plots.significance_figure, plots.dropout_figure):
        save(draw, {"png": tmp_path / "figure.png"}, fit=fit, check=check, array="$mine")
        assert (tmp_path / "figure.png").stat().st_size > 20_000
        detection = xr.Dataset(coords={"noise_draw": [0]})
        save(
            draw,
            {"svg": tmp_path / "figure.svg"},
            fit=fit.assign(converged=1),
            check=check,
            array="m",
            binaries=detection,
        )
        assert "takes a detected binary for background" in (tmp_path / "figure.svg").read_text(encoding="utf-8")


def test_the_summary_quotes_the_p_value_and_names_a_pulsar_on_which_the_evidence_rests(fit, check):
    def page(without):
        changed = check.assign(p_value=1.6e-4, significance_sigma=3.6, log_bayes_factor_without=("pulsar", without))
        about = xr.Dataset(coords={"pulsar": fit.pulsar}, attrs={"notes": "", "engine_version": "mock"})
        strong = fit.assign(log_bayes_factor=5.0).assign_attrs(notes="")
        results = {
            "noise_check.nc": about,
            "noise/fit.nc": strong,
            "noise/correlations.nc": changed.assign_attrs(notes=""),
        }
        return summary.summary_page(results, {}, ["noise.summary.findings"], "mine", True, [], "")

    shared, single = page([4.0] * PULSARS), page([4.0, 1.2, *[5.0] * (PULSARS - 2)])
    assert (
        "ln B = 5.00" in shared
        and "1.6&nbsp;×&nbsp;10⁻⁴, which is 3.6σ" in shared
        and "correlations rests" not in shared
    )
    assert "correlations rests on P0002: without it, ln B falls from 5.0 to 1.2" in single


@pytest.mark.long
def test_nanograv_s_p_value_and_dropout_factors_are_the_published_ones(public_data):
    folder = public_data / "ng15_complete"
    data = ptamap.read_timing(folder / "compressed.nc")
    fit = ptamap.fit_noise(data, chains=1, draws=200, effective_draws=60, bayes_factor_error=None)
    check = ptamap.check_correlations(data, fit)
    published = pd.read_csv(folder / "dropout.csv", index_col="name").loc[check.pulsar.values]
    assert 1 / 3 < check.p_value / 1.9e-4 < 3 and check.phase_shift_p_value < 1e-3
    # A whole fit is within 10% rms. This short chain adds its own sampling error.
    for name in ("dropout_hd", "dropout_common"):
        rms = np.sqrt(np.mean(np.log(check[name].values / published[name]) ** 2))
        assert rms < 0.1 + np.sqrt(np.mean((check.dropout_hd_error / check.dropout_hd) ** 2))
