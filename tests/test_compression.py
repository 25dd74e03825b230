from dataclasses import replace

import mpmath
import numpy as np
import pytest
import xarray as xr
from mock_compressed import draw_coefficients, known_noise, simulated, with_signal
from noisy_arrays import RED, WHITE, dense_weight, uneven_array
from sky_arrays import held_fit

from ptamap.errors import InputError, PtamapWarning
from ptamap.io import store
from ptamap.io.compressed import read_compressed
from ptamap.likelihood.compression import compress
from ptamap.likelihood.nodes import has_waveforms, waveform_times
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.noise.fitted_array import FittedArray
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import pulsars_of, timing_dataset
from ptamap.timing.terms import sinusoids
from ptamap.timing.toa_noise import ToaNoise

MINIMAL = ["ra_deg", "dec_deg", "precision", "projection", "frequency"]


@pytest.fixture(scope="module")
def timing():
    return uneven_array(np.random.default_rng(0))


@pytest.fixture(scope="module")
def compressed(timing):
    return compress(timing, 10)


def assert_close(ours, expected, tolerance=1e-9):
    np.testing.assert_allclose(ours, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def times(pulsar, dataset):
    return pulsar.time_s - dataset.epoch_mjd * 86400


def test_products_equal_those_of_the_full_covariance(timing, compressed):
    for number, pulsar in enumerate(pulsars_of(timing)):
        basis, weight = sinusoids(times(pulsar, timing), compressed.frequency.values), dense_weight(pulsar)
        assert_close(compressed.precision[number], basis.T @ weight @ basis)
        assert_close(compressed.projection[number], basis.T @ weight @ pulsar.residual_s)
    assert compress(compressed) is compressed


@pytest.mark.parametrize("cycles", [1.4, 6.5, 10.0])
def test_any_smooth_waveform_needs_no_toas(timing, compressed, cycles):
    def chirp(time):
        x = time / compressed.span_s - 0.5
        return np.sin(2 * np.pi * cycles * (x + 0.1 * x**2) + 0.3) * (1 + 0.2 * x)

    state, values = Projection.of(compressed, basis="nodes"), chirp(waveform_times(compressed))
    for number, pulsar in enumerate(pulsars_of(timing)):
        wave, weight = chirp(times(pulsar, timing)), dense_weight(pulsar)
        power = values @ state.precision[number] @ values
        assert power == pytest.approx(wave @ weight @ wave, rel=1e-7)
        assert abs(values @ state.projection[number] - wave @ weight @ pulsar.residual_s) < 1e-7 * power**0.5


def test_other_chromatic_noise_needs_no_toas_even_for_a_selection(timing, compressed):
    fit = held_fit(compressed)
    fit["dm_log10_amplitude"] = (("chain", "draw", "pulsar"), [[[-12.5, np.nan, -13.7, np.nan]]])
    fit["dm_gamma"] = (("chain", "draw", "pulsar"), [[[4.0, np.nan, 1.0, np.nan]]])
    noise = FittedArray(compressed, fit).select(compressed.pulsar.values[[2, 0]]).typical()
    state = noise.data
    for row, (number, amplitude, gamma) in enumerate([(2, -13.7, 1.0), (0, -12.5, 4.0)]):
        pulsar = pulsars_of(timing)[number]
        basis = sinusoids(times(pulsar, timing), compressed.frequency.values)
        weight = dense_weight(pulsar, dm_gp_log10_A=amplitude, dm_gp_gamma=gamma)
        assert_close(state.precision[row], basis.T @ weight @ basis)
        assert_close(state.projection[row], basis.T @ weight @ pulsar.residual_s)
    assert noise.common_rms.size == 6


def test_stated_red_noise_is_whole_on_either_side_of_the_highest_harmonic(rng):
    timing = uneven_array(rng, [WHITE | RED | {"red_noise_components": 25, "red_noise_gamma": 1.0}])
    (pulsar,), compressed = pulsars_of(timing), compress(timing, 10)
    red = ToaNoise(pulsar, noise_model(pulsar, Remarks())).basis(np.arange(pulsar.time_s.size))
    weight, basis = dense_weight(pulsar), sinusoids(times(pulsar, timing), compressed.frequency.values)
    weight -= weight @ red @ np.linalg.solve(np.eye(50) + red.T @ weight @ red, red.T @ weight)
    (stated,) = FittedArray(compressed).draws(5)
    assert_close(stated.data.marginalise(stated.red).precision[0], basis.T @ weight @ basis)


@pytest.mark.parametrize("loudness", [1e-12, 1.0, 1e12])
def test_marginalising_is_accurate_however_loud_the_process(rng, loudness):
    root = rng.standard_normal((6, 6))
    precision, projection, variance = root.T @ root, rng.standard_normal(6), loudness * np.array([1, 3, 0, 1e-3, 2, 0])
    with mpmath.workdps(50):
        factor = mpmath.eye(6) + mpmath.matrix(precision) * mpmath.diag(variance)
        expected, solved = factor**-1 * mpmath.matrix(precision), factor**-1 * mpmath.matrix(projection)
        value = (mpmath.fdot(projection * variance, solved) - mpmath.log(mpmath.det(factor))) / 2
    ours = Projection(precision, projection).marginalise(variance)
    expected = np.array(expected.tolist(), float)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_close(ours.precision / scale, expected / scale)
    np.testing.assert_allclose(ours.projection, np.array(solved.tolist(), float)[:, 0], rtol=1e-7)
    assert ours.log_likelihood == pytest.approx(float(value), abs=1e-9)


@pytest.mark.parametrize("names", [MINIMAL, None])
def test_simulated_data_have_the_covariance_of_the_model(rng, timing, names):
    compressed = compress(timing, 2, waveforms=False)
    compressed = compressed[names] if names else compressed
    state, overlap = known_noise(compressed, {"log10_amplitude": -13.3, "gamma": 3}), np.full((4, 4), 0.7)
    overlap += 0.3 * np.eye(4)
    draws = [simulated(compressed, draw_coefficients(state, rng, overlap), rng).projection.values for _ in range(300)]
    precision = np.einsum("ab,aij->aibj", np.eye(4), state.data.precision).reshape(16, 16)
    prior = np.diag(state.red.ravel()) + np.kron(overlap, np.diag(state.common))
    lower = np.linalg.cholesky(precision + precision @ prior @ precision)
    white = np.linalg.solve(lower, np.reshape(draws, (-1, 16)).T)
    assert np.abs(np.cov(white) - np.eye(16)).max() < 0.3
    assert np.var(white) == pytest.approx(1, abs=0.07)


def test_a_signal_added_after_compression_equals_one_added_before(timing, compressed):
    def wave(time):
        return 1e-5 * np.sin(time / 2e7)

    pulsars = [replace(p, residual_s=p.residual_s + wave(times(p, timing))) for p in pulsars_of(timing)]
    before = compress(timing_dataset(timing, pulsars), 10)
    after = with_signal(compressed, np.tile(np.r_[np.zeros(20), wave(waveform_times(compressed))], (4, 1)))
    assert_close(after.projection, before.projection.values, 1e-7)
    assert_close(Projection.of(after, basis="nodes").projection, Projection.of(before, basis="nodes").projection, 1e-7)


def test_hellings_downs_at_known_angles():
    catalogue = xr.Dataset({"ra_deg": ("pulsar", [0, 90, 180]), "dec_deg": ("pulsar", [0, 0, 0])})
    np.testing.assert_allclose(hellings_downs_matrix(catalogue)[0], [1, 3 / 8 + 3 / 4 * np.log(0.5), 0.25])


def test_a_mistimed_pulsar_is_left_out_but_a_red_one_is_kept(rng):
    timing = uneven_array(rng, [WHITE] * 4)
    pulsars = pulsars_of(timing)
    pulsars[2] = replace(pulsars[2], residual_s=30 * pulsars[2].residual_s)
    pulsars[3] = replace(pulsars[3], residual_s=pulsars[3].residual_s + 1e-4 * np.sin(pulsars[3].time_s / 3e7))
    with pytest.warns(PtamapWarning, match=f"mis-timed.*{pulsars[2].name}") as caught:
        compressed = compress(timing_dataset(timing, pulsars))
    assert len(caught) == 1
    assert list(compressed.pulsar.values) == [pulsars[i].name for i in (0, 1, 3)]


def test_files_read_back_whole_and_minimal_ones_say_what_they_lack(tmp_path, compressed):
    store.write(compressed, tmp_path / "whole.nc")
    xr.testing.assert_equal(read_compressed(tmp_path / "whole.nc"), compressed)
    compressed[MINIMAL].drop_attrs().transpose("part", ...).to_netcdf(tmp_path / "minimal.nc")
    minimal = read_compressed(tmp_path / "minimal.nc")
    np.testing.assert_array_equal(Projection.of(minimal).projection, compressed.projection)
    assert has_waveforms(compressed) and not has_waveforms(minimal)
    with pytest.raises(InputError, match="only the harmonics"):
        Projection.of(minimal, basis="nodes")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.drop_vars("projection"), "lacks projection"),
        (lambda d: d.drop_vars("chromatic_root"), "lacks chromatic_root"),
        (lambda d: d.isel(frequency=slice(5)), "10 entries"),
        (lambda d: d.isel(node=slice(5)), "roots do not match"),
        (lambda d: d.isel(pulsar=[0, 0]), "more than once"),
        (lambda d: d.assign(precision=-d.precision), "positive semi-definite"),
        (lambda d: d.assign(projection=d.projection.where(d.part > 0)), "NaN"),
        (lambda d: d.assign(projection=d.projection.assign_attrs(units="us-1")), "must be in s-1"),
        (lambda d: d.assign_coords(frequency=d.frequency.values * 1e9), "span_s"),
        (lambda d: d.assign_attrs(format_version=99), "later ptamap"),
    ],
)
def test_damaged_files_are_refused(tmp_path, compressed, damage, message):
    damage(compressed).to_netcdf(tmp_path / "bad.nc")
    with pytest.raises(InputError, match=message):
        read_compressed(tmp_path / "bad.nc")
