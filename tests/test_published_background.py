"""Every published number of the background steps, against a dense Gaussian and general-purpose optimisers."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import minimize, minimize_scalar
from scipy.special import softmax
from scipy.stats import chi2, ksone, kstest, qmc
from skies import angles_of, hellings_downs, power_harmonics, vector

import ptamap
from ptamap.background import evidence as evidence_steps
from ptamap.background import ranks as calibration_steps
from ptamap.background.results import background_nulls, fit_background
from ptamap.simulate.populations import shell
from workflow.scripts.common import tables

SHAPE = {"gamma": 3.0, "lmax": 1, "root_lmax": 1}
YEAR = 365.25 * 86400
PIXELS = hp.pix2ang(16, np.arange(3072))
HARMONICS = power_harmonics(*PIXELS, 2)
PROJECTION = np.linalg.pinv(HARMONICS)


class Dense:
    """An array with a dipolar background, and its likelihood written out. Power is in units of (1e-15)²."""

    def __init__(self, pulsars, frequencies, strength, seed=0):
        rng = np.random.default_rng(seed)
        catalogue = shell(pulsars, 1, 5, rng)
        f = np.arange(1, frequencies + 1) * 2e-9
        rms = np.repeat(np.sqrt(1e-30 / (12 * np.pi**2) * YEAR**3 * (f * YEAR) ** -3.0 * 2e-9), 2)
        signal = strength * rng.standard_normal((pulsars, rms.size, rms.size)) / np.sqrt(rms.size)
        self.products = np.einsum("aik,bjk->aibj", signal, signal)
        self.basis = ptamap.overlap_basis(*angles_of(catalogue), 2)
        directions = vector(*angles_of(catalogue))
        separation = np.arccos(np.clip(directions @ directions.T, -1, 1))
        self.overlaps = {"uncorrelated": np.eye(pulsars), "isotropic": hellings_downs(separation) + np.eye(pulsars) / 2}
        truth = self.overlap(4 * (1 + 0.6 * vector(*PIXELS) @ vector(1.0, 2.0)) @ PROJECTION)
        self.data = np.linalg.cholesky(self.covariance(truth)) @ rng.standard_normal(pulsars * rms.size)
        self.amplitudes = catalogue.assign(
            whitened=(("pulsar", "part"), self.data.reshape(pulsars, -1)),
            window=(("pulsar", "part", "probe_part"), signal / rms),
            probe_frequency=("probe", f),
            probe_width=("probe", np.full(frequencies, 2e-9)),
        )

    def overlap(self, coefficients):
        return np.tensordot(coefficients, self.basis[: len(coefficients)], 1)

    def covariance(self, overlap):
        size = self.products.shape[0] * self.products.shape[1]
        return np.eye(size) + (self.products * overlap[:, None, :, None]).reshape(size, size)

    def log_ratio(self, overlap):
        covariance = self.covariance(overlap)
        misfit = self.data @ np.linalg.solve(covariance, self.data) - self.data @ self.data
        return -(misfit + np.linalg.slogdet(covariance)[1]) / 2

    def fisher(self, overlap, terms):
        slopes = [self.covariance(term) - self.covariance(0 * term) for term in terms]
        ratios = np.linalg.solve(self.covariance(overlap), slopes)
        return np.einsum("sij,tji->st", ratios, ratios) / 2


def scalars(dataset, tmp_path):
    tables.scalar_table(dataset, {"csv": tmp_path / "table.csv"})
    return pd.read_csv(tmp_path / "table.csv", index_col="quantity").value.to_dict()


def position(direction):
    return np.ravel(hp.vec2ang(direction, lonlat=True))


def spectrum(coefficients):
    by_multipole = [np.mean(part**2) for part in np.split(coefficients, [1, 4]) if part.size]
    return np.array(by_multipole) / by_multipole[0]


def test_the_fit_s_table_and_maps(tmp_path):
    dense = Dense(30, 4, strength=1.0)
    expected = {}
    for name, overlap in dense.overlaps.items():
        best = minimize_scalar(lambda power, overlap=overlap: -dense.log_ratio(power * overlap), bounds=(0, 50))
        error = dense.fisher(best.x * overlap, [overlap]).item() ** -0.5
        expected[f"{name}_amplitude"] = 1e-15 * best.x**0.5
        expected[f"{name}_amplitude_error"] = 1e-15 * ((best.x + error) ** 0.5 - best.x**0.5)
        expected[f"{name}_log_ratio_to_noise"] = -best.fun
    isotropic = expected["isotropic_log_ratio_to_noise"]
    correlation = isotropic - expected["uncorrelated_log_ratio_to_noise"]

    best = minimize(
        lambda root: -dense.log_ratio(dense.overlap((root @ HARMONICS[:4]) ** 2 @ PROJECTION)), [7, 0, 0, 0]
    )
    sky = (best.x @ HARMONICS[:4]) ** 2
    anisotropy = 2 * (-best.fun - isotropic)
    expected |= {"correlation_log_ratio": correlation, "anisotropy_statistic": anisotropy}

    free = minimize(lambda terms: -dense.log_ratio(dense.overlap(terms)), [14, 0, 0, 0]).x
    covariance = np.linalg.inv(dense.fisher(dense.overlap(free), dense.basis[:4]))

    def dipole(terms):
        return 3 * terms @ HARMONICS[:4] @ vector(*PIXELS) / (terms @ HARMONICS[:4].sum(axis=1))[..., None]

    # Errors are of first order, so they are the scatter under a hundredth of the covariance's root, times 100.
    nearby = dipole(qmc.MultivariateNormalQMC(free, covariance / 1e4, seed=0).random(1024))
    expected["dipole_ra_deg"], expected["dipole_dec_deg"] = position(dipole(free))
    expected["dipole_strength"] = np.linalg.norm(dipole(free))
    expected["dipole_strength_error"] = 100 * np.linalg.norm(nearby, axis=1).std()
    turned = hp.rotator.angdist(nearby.T, dipole(free))
    expected["dipole_direction_error_deg"] = 100 * np.degrees(np.sqrt(np.mean(turned**2)))

    steps = np.arange(19)
    nulls = xr.Dataset({"null_spectrum": (("sky", "L"), np.outer(steps, [0, 1, 2]))}, {"sky": steps})
    nulls["null_anisotropy"] = ("sky", anisotropy + steps - 14.5)
    nulls["null_correlation"] = ("sky", correlation + steps - 17.5)
    expected |= {"anisotropy_p_value": 5 / 20, "correlation_p_value": 2 / 20, "smallest_p_value": 1 / 20}
    expected |= {"common_detected": 1, "detected": int(correlation > np.log(100))}

    parts = [nulls.isel(sky=slice(start, None, 2)) for start in (0, 1)]
    result = fit_background(dense.amplitudes, parts, SHAPE)
    table = scalars(result, tmp_path)
    # Neighbouring pixels can be equally bright, to within the accuracy of the fit.
    brightest = hp.ang2pix(16, table.pop("brightest_ra_deg"), table.pop("brightest_dec_deg"), lonlat=True)
    assert sky[brightest] == pytest.approx(sky.max(), rel=2e-3)
    # The fit stops within a few per cent of an error bar of its maximum.
    for angle in ("dipole_ra_deg", "dipole_dec_deg"):
        assert table.pop(angle) == pytest.approx(expected.pop(angle), abs=0.03 * expected["dipole_direction_error_deg"])
    assert table == pytest.approx(expected, rel=5e-3, abs=0)
    assert_allclose(result.power, sky / sky.mean(), atol=5e-3)
    assert_allclose(result.spectrum, spectrum(sky @ PROJECTION), rtol=1e-2)
    assert_allclose(result.null_spectrum_95, [0, 17.1, 34.2])
    assert_allclose(result.power_coefficient, 1e-30 * free, atol=2e-32)
    assert_allclose(result.power_covariance, 1e-60 * covariance, atol=2e-62)
    assert_allclose(result.power_coefficient_error, 1e-30 * covariance.diagonal() ** 0.5, rtol=5e-3)
    assert_allclose(result.free_power, free @ HARMONICS[:4] / (free[0] * HARMONICS[0]), atol=5e-3)
    assert_allclose(result.free_spectrum, spectrum(free), rtol=1e-2)


def test_null_skies_follow_wilks_and_do_not_depend_on_the_jobs():
    amplitudes = Dense(30, 4, strength=3.0).amplitudes
    amplitudes.window[:] = amplitudes.window[0]
    nulls = background_nulls(amplitudes, SHAPE, 0, 100, 1, 0)
    assert kstest(nulls.null_anisotropy, chi2(3).cdf).pvalue > 0.01
    assert nulls.null_correlation.mean() < -3 * nulls.null_correlation.std() / 10
    xr.testing.assert_identical(background_nulls(amplitudes, SHAPE, 0, 100, 50, 7), nulls.sel(sky=[7, 57]))


@pytest.mark.parametrize(
    "pulsars, strength, lmax, cause",
    [(8, 1e-3, 2, "too weak"), (3, 10.0, 3, "cannot tell 16 coefficients apart"), (5, 30.0, 2, "turns negative")],
)
def test_a_missing_free_fit_names_its_cause(pulsars, strength, lmax, cause):
    amplitudes = Dense(pulsars, 1, strength).amplitudes
    shape = SHAPE | {"lmax": lmax}
    nulls = background_nulls(amplitudes, shape, 0, 1, 1, 0)
    with pytest.warns() as caught:
        result = fit_background(amplitudes, [nulls], shape)
    assert cause in str(caught[-1].message) and "power_coefficient" not in result


@pytest.mark.long
def test_the_evidence_table(tmp_path):
    dense = Dense(10, 2, strength=1.0)
    priors = {"log10_amplitude": [-15.2, -14.2], "root_coefficient": 0.6}
    runs = [
        evidence_steps.nested_sampling(dense.amplitudes, model, SHAPE, priors, 150, 0).assign_attrs(model=model)
        for model in ("isotropic", "anisotropic", "uncorrelated")
    ]
    result = evidence_steps.bayes_factors(runs)
    table = scalars(result, tmp_path)

    points = qmc.scale(qmc.Sobol(4, seed=0).random(2048), [-15.2, *[-0.6] * 3], [-14.2, *[0.6] * 3])
    points = points[np.argsort(points[:, 0])]
    powers = 10 ** (2 * points[:, 0] + 30)
    skies = (HARMONICS[0] + points[:, 1:] @ HARMONICS[1:4]) ** 2
    skies /= skies.mean(axis=1, keepdims=True)
    overlaps = dense.overlaps | {"anisotropic": np.tensordot(skies @ PROJECTION, dense.basis, 1)}
    log_z = {}
    for model, overlap in overlaps.items():
        values = np.array([dense.log_ratio(each) for each in powers[:, None, None] * overlap])
        weights = softmax(values)
        log_z[model] = np.log(np.mean(np.exp(values)))
        assert table[f"{model}_log_z"] == pytest.approx(log_z[model], abs=3 * table[f"{model}_log_z_error"])
        # Skilling's error is √(information / live points).
        assert 0.7 < table[f"{model}_log_z_error"] / np.sqrt((weights @ values - log_z[model]) / 150) < 1.5
        for level in (5, 50, 95):
            below = weights[1e-15 * powers**0.5 < table[f"{model}_amplitude_{level}_percent"]].sum()
            assert 100 * below == pytest.approx(level, abs=3 * np.sqrt(level * (100 - level) / 300))
        if model != "anisotropic":
            assert table[f"{model}_log_z_integrated"] == pytest.approx(log_z[model], abs=1e-3)
    for richer, simpler in (("isotropic", "uncorrelated"), ("anisotropic", "isotropic")):
        name = f"log_bayes_{richer}_over_{simpler}"
        assert table[name] == pytest.approx(table[f"{richer}_log_z"] - table[f"{simpler}_log_z"])
        variance = table[f"{richer}_log_z_error"] ** 2 + table[f"{simpler}_log_z_error"] ** 2
        assert table[f"{name}_error"] ** 2 == pytest.approx(variance)
    mean = weights @ skies
    scatter = np.sqrt(weights @ (skies - mean) ** 2)
    assert np.abs((result.power - mean) / scatter).max() < 0.25
    assert_allclose(result.power_error, scatter, rtol=0.2)
    spectra = np.array([spectrum(terms) for terms in skies @ PROJECTION])[:, 1:]
    assert_allclose(weights @ (spectra < result.spectrum_limit.values[1:]), 0.95, atol=0.04)
    assert_allclose(np.mean(spectra < result.prior_spectrum_limit.values[1:], axis=0), 0.95, atol=0.015)


def test_the_calibration_s_summary():
    p = np.r_[0.05, 0.3, 0.5, 0.55, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0, 0.025, 0.05, 0.025, 0.075]
    columns = {"p_value": p, "smoothed_p_value": p - 0.01, "strength": np.repeat([0, 0.5], [10, 4])}
    skies = xr.Dataset({name: ("sky", values) for name, values in columns.items()}, {"sky": np.arange(14)})
    summary = calibration_steps.calibration_summary([skies.isel(sky=slice(start, None, 2)) for start in (1, 0)])
    assert_allclose([summary.dipole, summary.detection_rate], [[0, 0.5], [0.1, 0.75]])
    # The largest gap to the uniform distribution is 0.49 − 0.2, and both sides seldom reach it at once.
    assert summary.uniformity_p_value == pytest.approx(2 * ksone.sf(0.29, 10), rel=0.01)
    # At the ends of Wilson's interval the observed rate is 0.9945 standard deviations away.
    for ends, rate, count in zip(summary.detection_interval.values, (0.1, 0.75), (10, 4), strict=True):
        assert_allclose((ends - rate) / np.sqrt(ends * (1 - ends) / count), [-0.9945, 0.9945], rtol=1e-4)
