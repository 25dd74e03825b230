"""The terms of Parkes and MeerKAT, against covariances written out TOA by TOA."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
from astropy import constants, units
from astropy.coordinates import get_body_barycentric
from astropy.time import Time
from mocks import as_timing, model_covariance, said, uneven_pulsar, write_feather
from skies import vector

import ptamap
from ptamap.io import store
from ptamap.likelihood import least_squares as gls
from ptamap.timing.earth import solar_wind_dm
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import Pulsar, pulsars_of
from ptamap.timing.toa_noise import ToaNoise

DAY, YEAR = 86400, 365.25 * 86400
THETA, PHI = 1.3, 0.6
POSITION = np.degrees([PHI, np.pi / 2 - THETA])


def observed(rng, backends, keys, epochs=50):
    """Six sub-bands an epoch over six years. `backends` are used one after the other."""
    mjd = np.repeat(55000 + np.sort(rng.uniform(0, 2200, epochs)), 6)
    time, radio = mjd * DAY + rng.uniform(0, 0.5, mjd.size), np.tile([700.0, 900, 1200, 1500, 2500, 3500], epochs)
    backend = np.repeat(np.array(backends)[np.arange(epochs) * len(backends) // epochs], 6)
    noise = {f"J1_{key}": value for key, value in keys.items()}
    residual, error = 1e-6 * rng.standard_normal(mjd.size), rng.uniform(3e-7, 1e-6, mjd.size)
    return Pulsar("J1", time, residual, error, radio, backend, np.vander(mjd - mjd.mean(), 3), noise)


def series(p, log10_a, gamma, frequencies, shape):
    power = 10 ** (2 * log10_a) / (12 * np.pi**2) * YEAR ** (3 - gamma) * frequencies**-gamma
    lag = p.time_s[:, None] - p.time_s
    terms = zip(frequencies, power * np.diff(frequencies, prepend=0), strict=True)
    return sum(variance * np.cos(2 * np.pi * f * lag) for f, variance in terms) * np.outer(shape, shape)


def jitter(p, log10_s, chosen):
    together = (np.abs(p.time_s[:, None] - p.time_s) < 1) & np.outer(chosen, chosen)
    return 10 ** (2 * log10_s) * together * (together.sum(axis=1) > 1)


def assert_fit_is_dense(timing, p, covariance, free):
    """The fit at 10 nHz equals generalised least squares with this covariance and these free columns."""
    found, omega = ptamap.fit_amplitudes(timing, [1e-8]), 2e-8 * np.pi
    phase = omega * (p.time_s - found.epoch_mjd * DAY)
    columns = np.column_stack([np.sin(phase) / omega, np.cos(phase) / omega, p.design, *free])
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), np.column_stack([columns, p.residual_s]))
    scale = np.linalg.norm(whitened[:, :-1], axis=0)
    gain = (np.linalg.pinv(whitened[:, :-1] / scale) / scale[:, None])[:2]
    np.testing.assert_allclose(found.amplitude.item(), gain @ whitened[:, -1] @ [1, 1j], rtol=1e-6)
    np.testing.assert_allclose(found.covariance[0], gain @ gain.T, rtol=1e-6)


def law(name, log10_a, gamma):
    return {f"{name}_log10_A": log10_a, f"{name}_gamma": gamma}


PARKES = {"efac": 1.0, "n_earth": 5.0} | law("red_noise", -13.5, 3) | law("dm_gp", -13.2, 2) | law("chrom_gp", -14, 1)
PARKES |= law("hf_noise", -13.3, 1) | law("band_noise_low", -13, 2) | law("band_noise_mid_mid", -13.1, 2)
PARKES |= law("band_noise_high_high", -13.2, 2) | law("group_noise_OLD", -12.9, 1.5) | law("gp_sw", -6.5, -1)
ECORRS = {"40CM": -6.1, "20CM": -6.2, "10CM": -6.3, "20CM_uwl": -6.4, "all_uwl": -6.15, "all_dr2": -6.25}
PARKES |= {f"basis_ecorr_{name}_log10_ecorr": x for name, x in (ECORRS | {"OLD": -6.35, "group_UWL_A": -6.45}).items()}
PARKES |= {"dmexp_1_t0": 56000.0, "dmexp_1_log10_tau": 2.0, "dmexp_1_log10_Amp": -6.0, "dmexp_1_idx": -0.9}
PARKES |= {"dmgauss_epoch": 55500.0, "dmgauss_log10_sigma": 1.9, "dmgauss_log10_Amp": -5.2}
PARKES |= {"dm1yr_log10_Amp": -6.6, "dm1yr_phase": 2.7}


@pytest.mark.parametrize("chunk", [4_000_000, 1])
def test_every_term_of_parkes(tmp_path, rng, monkeypatch, chunk):
    monkeypatch.setattr(gls, "_CHUNK_ENTRIES", chunk)
    p = observed(rng, ["OTHER", "OLD", "UWL_OLD", "UWL_A"], PARKES)
    write_feather(tmp_path / "J1.feather", p, THETA, PHI)
    timing, notes = said(ptamap.read_timing, tmp_path, check=False)
    assert notes.startswith("Harmonics are counted as by Parkes") and "\n" not in notes
    store.write(timing, tmp_path / "residuals.nc")

    nu, mjd, span = p.radio_mhz, p.time_s / DAY, np.ptp(p.time_s)
    uwl, old = np.isin(p.backend, ["UWL_OLD", "UWL_A"]), np.isin(p.backend, ["OLD", "UWL_OLD"])
    low, mid, high = nu < 960, (nu > 960) & (nu < 2048), nu > 2048
    wind = solar_wind_dm(p.time_s, *POSITION) * 4148.808 / nu**2

    def harmonics(days, span=span):
        return np.arange(1, int(span / DAY / days) + 1) / span

    expected = np.diag(p.error_s**2) + jitter(p, -6.35, old) + jitter(p, -6.45, p.backend == "UWL_A")
    for size, chosen in zip(ECORRS.values(), (low & ~uwl, mid & ~uwl, high & ~uwl, mid & uwl, uwl, ~uwl), strict=True):
        expected += jitter(p, size, chosen)
    for amplitude, gamma, days, index in ((-13.5, 3, 240, 0), (-13.2, 2, 60, 2), (-14, 1, 240, 4), (-13.3, 1, 30, 0)):
        expected += series(p, amplitude, gamma, harmonics(days), (1400 / nu) ** index)
    for amplitude, band in ((-13, low), (-13.1, mid), (-13.2, high)):
        expected += series(p, amplitude, 2, harmonics(60) * span / np.ptp(p.time_s[band]), band)
    expected += series(p, -12.9, 1.5, harmonics(30, np.ptp(p.time_s[old])), old)
    expected += series(p, -6.5, -1, np.geomspace(*harmonics(60)[[0, -1]], harmonics(60).size), wind)
    dip = (mjd > 56000) * np.exp(-(mjd - 56000) / 100) * nu**0.9
    bump = np.exp(-((mjd - 55500) ** 2) / (2 * 10**3.8)) / nu**2
    annual = np.exp(2j * np.pi * p.time_s / YEAR) / nu**2
    assert_fit_is_dense(store.read(tmp_path / "residuals.nc"), p, expected, [wind, dip, bump, annual.real, annual.imag])


def test_every_term_of_meerkat(tmp_path, rng):
    keys = {"KAT_MKBF_efac": 1.1, "KAT_MKBF_log10_ecorr": -6.3, "n_earth_n_earth": 4.0, "chrom_gp_idx": 5.5}
    keys |= law("red_noise", -13.5, 2) | law("chrom_gp", -14, 1) | law("low_band_noise_low", -13, 2)
    keys |= {"chrom1yr_log10_Amp": -6.0, "chrom1yr_phase": 1.0, "chrom1yr_idx": 3.0, "chrom_bump_sign_param": -0.4}
    keys |= {"chrom_bump_t0": 56000.0 * DAY, "chrom_bump_sigma": 9e6, "chrom_bump_idx": 7.0, "chrom_bump_log10_Amp": -6}
    p = observed(rng, ["KAT_MKBF"], keys, epochs=30)
    write_feather(tmp_path / "J1.feather", p, THETA, PHI)
    timing, notes = said(ptamap.read_timing, tmp_path, check=False)
    assert notes.startswith("Harmonics are counted as by MeerKAT") and "\n" not in notes

    nu, frequencies = p.radio_mhz, np.arange(1, 121) / np.ptp(p.time_s)
    expected = np.diag((1.1 * p.error_s) ** 2) + jitter(p, -6.3, nu > 0) + series(p, -13.5, 2, frequencies, nu**0)
    expected += series(p, -14, 1, frequencies, (1400 / nu) ** 5.5) + series(p, -13, 2, frequencies, nu <= 1284)
    annual, bump = np.exp(2j * np.pi * p.time_s / YEAR) / nu**3, np.exp(-(((p.time_s - 56000 * DAY) / 9e6) ** 2) / 2)
    free = [solar_wind_dm(p.time_s, *POSITION) / nu**2, annual.real, annual.imag, bump / nu**7]
    assert_fit_is_dense(timing, p, expected, free)


@pytest.mark.parametrize("stated, count", [("auto", 30), ("ppta", 17), ("meerkat", 120)])
def test_whose_harmonics_can_be_stated(tmp_path, rng, stated, count):
    p = uneven_pulsar(rng, **law("red_noise", -15, 3))
    write_feather(tmp_path / "a.feather", replace(p, time_s=np.linspace(53000, 53000 + 17.5 * 240, 180) * DAY))
    (found,) = pulsars_of(said(ptamap.read_timing, tmp_path, conventions={"harmonics": stated})[0])
    assert noise_model(found, Remarks()).processes[0].components == count


def test_the_solar_wind_is_the_column_of_an_inverse_square_density():
    time_s = (58000 + np.array([0.0, 90, 200, 232, 300])) * DAY
    time = Time(time_s / DAY, format="mjd", scale="tdb")
    earth = (get_body_barycentric("earth", time) - get_body_barycentric("sun", time)).xyz.to_value("au").T
    columns = [
        scipy.integrate.quad(lambda s, r=r: 1 / np.sum((r + s * vector(THETA, PHI)) ** 2), 0, np.inf)[0] for r in earth
    ]
    expected = np.array(columns) * (constants.au / units.pc).decompose().value
    np.testing.assert_allclose(solar_wind_dm(time_s, *POSITION), expected, rtol=1e-3)


@pytest.fixture
def grouped(rng):
    """Ten groups that overlap each other and the backends."""
    keys = {"efac": 3.0, "A_efac": 2.0, "-f g 0_efac": 0.5, "-f g 1_log10_tnequad": -6.0, "A_log10_ecorr": -5.9}
    p = observed(rng, ["A", "B"], keys | {f"-f g {i}_log10_ecorr": -6 - i / 20 for i in range(10)}, epochs=8)
    return replace(p, groups={f"-f g {i}": rng.random(48) < 0.5 for i in range(10)})


def test_groups_are_stored_and_their_ecorrs_add(tmp_path, rng, grouped):
    p, masks = grouped, list(grouped.groups.values())
    efac = np.where(masks[0], 0.5, np.where(p.backend == "A", 2.0, 3.0))
    expected = np.diag((efac * p.error_s) ** 2 + 1e-12 * masks[1]) + jitter(p, -5.9, p.backend == "A")
    expected += sum(jitter(p, -6 - i / 20, chosen) for i, chosen in enumerate(masks))
    store.write(as_timing([uneven_pulsar(rng), p]), tmp_path / "residuals.nc")
    assert_fit_is_dense(store.read(tmp_path / "residuals.nc").isel(pulsar=[1]), p, expected, [])


def test_draws_have_the_covariance_of_overlapping_ecorrs(rng, grouped):
    noise = ToaNoise(grouped, noise_model(grouped, Remarks()))
    draws = np.transpose([noise.draw(rng) for _ in range(3000)])
    whitened = np.linalg.solve(np.linalg.cholesky(model_covariance(grouped)), draws)
    assert np.abs(whitened @ whitened.T / 3000 - np.eye(48)).max() < 5 * np.sqrt(2 / 3000)


@pytest.mark.long
def test_parkes_s_own_files(public_data, tempo2):
    folder, others = public_data / "ppta_dr3_sample", ["J0030+0451", "J1022+1001", "J1832-0836"]
    timing, notes = said(ptamap.read_timing, folder, folder / "noise", engine=tempo2, exclude=others)
    found = ptamap.fit_amplitudes(timing, [3e-9, 6e-9])
    assert "not used" not in notes and "clashes" not in notes
    np.testing.assert_allclose(np.sqrt(found.variance).T, [[2.62e-11, 3.73e-12], [5.54e-14, 1.59e-14]], rtol=0.01)
    np.testing.assert_allclose(found.reduced_chi2, 1, atol=0.05)
