"""Gross outliers are left out, and no signal loses a TOA."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from test_white import DM, RED, WHITE, dataset, named, observed

import ptamap
from ptamap.errors import InputError, PtamapWarning
from ptamap.io import store
from ptamap.likelihood.compression import compress
from ptamap.noise.fit import compress_for_fit
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.outliers import without_outliers
from ptamap.timing.pulsars import Pulsar, pulsars_of
from ptamap.units import DAY, YEAR
from workflow.scripts.noise.tables import outlier_table

SPAN = 15 * YEAR


def monthly(rng, name="P", count=180, channels=1):
    """A pulsar with white noise as stated."""
    time = np.repeat(53000 * DAY + (np.arange(count) + rng.uniform(0, 0.5, count)) * SPAN / count, channels)
    error, design = 2e-7 * np.exp(rng.uniform(-0.5, 0.5, time.size)), np.vander(time - time.mean(), 3)
    radio, backend = np.full(time.size, 1400.0), np.full(time.size, "A")
    return Pulsar(name, time, rng.normal(0, error), error, radio, backend, design, {f"{name}_A_efac": 1.0})


def plus(pulsar, delay):
    return replace(pulsar, residual_s=pulsar.residual_s + delay)


def spoilt(pulsar, sigmas):
    delay = np.zeros(pulsar.time_s.size)
    delay[list(sigmas)] = list(sigmas.values())
    return plus(pulsar, delay * pulsar.error_s)


def background(rng, time, log10_amplitude, gamma):
    """A power law that is not periodic over the span, and goes on beyond the Nyquist frequency."""
    frequency = np.arange(1, 600) / (5 * SPAN)
    variance = 100**log10_amplitude * YEAR**3 * (frequency * YEAR) ** -gamma / (12 * np.pi**2 * 5 * SPAN)
    phase = 2 * np.pi * np.outer(time, frequency)
    return np.sin(phase) @ rng.normal(0, variance**0.5) + np.cos(phase) @ rng.normal(0, variance**0.5)


def found(*pulsars):
    with warnings.catch_warnings(action="ignore", category=PtamapWarning):
        return outlier_table(without_outliers(dataset(*pulsars)))


@pytest.mark.parametrize(
    "sigmas",
    [
        {90: 10},
        {0: 12, 179: -1e4},
        {50: 1e4, 51: 1e4, 120: 10},
        {0: 40, 1: -300, 60: 15, 61: -15, 62: 100},
        dict.fromkeys(range(5, 180, 15), 11),
    ],
)
@pytest.mark.parametrize("stated", [True, False])
def test_outliers_of_any_size_and_place_are_found(rng, sigmas, stated):
    pulsar = spoilt(monthly(rng), sigmas)
    assert found(pulsar if stated else replace(pulsar, noise={})).toa.tolist() == list(sigmas)


def test_the_size_is_that_of_a_fit_without_the_toa(rng):
    pulsar = spoilt(monthly(rng, count=1000), {500: -30})
    (row,), others = found(pulsar).itertuples(), np.arange(1000) != 500
    design = scipy.linalg.orth(pulsar.design / np.linalg.norm(pulsar.design, axis=0))
    fitted = np.linalg.lstsq((design / pulsar.error_s[:, None])[others], (pulsar.residual_s / pulsar.error_s)[others])
    offset = pulsar.residual_s[500] - design[500] @ fitted[0]
    # The refitted noise of 1,000 TOAs is uncertain by 2%, and by twice that for those with the smallest errors.
    assert row.sigma == pytest.approx(offset / pulsar.error_s[500], rel=0.15)
    assert row.offset_s == pytest.approx(offset, rel=0.02)
    assert (row.pulsar, row.mjd, row.radio_mhz, row.backend) == ("P", pulsar.time_s[500] / DAY, 1400, "A")


@pytest.mark.parametrize("slow", [{}, RED | DM])
@pytest.mark.parametrize("stated", [True, False])
def test_a_bad_channel_and_a_bad_epoch_are_told_apart(rng, slow, stated):
    pulsar = replace(observed(rng, WHITE | slow), noise=named(WHITE | slow) if stated else {})
    delay = np.zeros(900)
    delay[123], delay[600:606] = 8e-5, -8e-5
    assert found(plus(pulsar, delay)).toa.tolist() == [123, *range(600, 606)]


def test_an_outlier_is_found_beneath_a_strong_background(rng):
    pulsar = monthly(rng)
    assert found(plus(spoilt(pulsar, {70: 30}), background(rng, pulsar.time_s, -13, 13 / 3))).toa.tolist() == [70]


SIGNALS = {
    "steep background": lambda rng, time: background(rng, time, -12, rng.uniform(4, 7)),
    "flat background": lambda rng, time: background(rng, time, -12, rng.uniform(0, 3)),
    "slow sinusoid": lambda rng, time: 10 ** rng.uniform(-6, -3) * np.sin(rng.uniform(3, 220) * time / SPAN),
    "fast sinusoid": lambda rng, time: 10 ** rng.uniform(-6, -3) * np.sin(rng.uniform(220, 950) * time / SPAN),
    "step": lambda rng, time: 10 ** rng.uniform(-6, -3) * (time > rng.choice(np.unique(time)[2:-3])),
}


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("channels", [1, 4])
def test_no_signal_loses_a_toa(rng, signal, channels):
    pulsars = [monthly(rng, f"P{i}", channels=channels) for i in range(4)]
    assert found(*(plus(p, SIGNALS[signal](rng, p.time_s)) for p in pulsars)).empty


@pytest.mark.parametrize("months", [slice(80, 82), slice(179, None)])
def test_a_brief_clock_error_is_known_by_the_other_pulsars(rng, months):
    delay = np.zeros(180)
    delay[months] = 1e-5
    pulsars = [plus(monthly(rng, f"P{i}"), delay) for i in range(5)]
    assert found(*pulsars).empty and found(pulsars[0]).toa.tolist() == np.flatnonzero(delay).tolist()


def test_errors_that_are_too_small_lose_no_toa(rng):
    pulsar = observed(rng, WHITE)
    backend = np.where(np.arange(900) % 100 == 0, "rare", pulsar.backend)
    error = pulsar.error_s / np.where(backend == "A", 3, 30)
    assert found(replace(pulsar, error_s=error, backend=backend)).empty


def test_half_a_million_gaussian_toas_lose_none(rng):
    assert found(*(monthly(rng, f"P{i}", 1000, 20) for i in range(25))).empty


def test_every_use_of_a_fit_leaves_out_the_same_toas(tmp_path, rng):
    clean = [monthly(rng, f"P{i}", 60, 2) for i in range(3)]
    clean[1] = replace(clean[1], time_s=clean[1].time_s - 100 * DAY * (np.arange(120) == 0))
    timing = dataset(clean[0], spoilt(clean[1], {0: 500, 31: 50}), spoilt(clean[2], {60: -40}))
    with pytest.warns(PtamapWarning, match="3 of the TOAs: 2 of P1, 1 of P2.*outliers.csv"):
        store.write(ptamap.fit_noise(timing, harmonics=3, quick=True), tmp_path / "fit.nc")
    fit, by_hand = store.read(tmp_path / "fit.nc"), []
    for pulsar, bad in zip(clean, ([], [0, 31], [60]), strict=True):
        columns = ("time_s", "residual_s", "error_s", "radio_mhz", "backend", "design")
        by_hand.append(replace(pulsar, **{name: np.delete(getattr(pulsar, name), bad, 0) for name in columns}))
    expected = compress(dataset(*by_hand).assign_attrs(timing.attrs))
    typical = FittedArray(timing, fit).typical_timing()
    for given in (timing, typical):
        compressed = FittedArray(given, fit).compressed
        np.testing.assert_allclose(compressed.projection, expected.projection)
        assert fit.span_s == compressed.span_s == expected.span_s and fit.epoch_mjd == compressed.epoch_mjd
    (one,) = pulsars_of(FittedArray(timing.sel(pulsar=["P2"]), fit).typical_timing())
    np.testing.assert_array_equal(one.design, by_hand[2].design)
    assert FittedArray(timing, fit.drop_dims("outlier")).typical_timing().sizes["toa"] == 360
    store.write(compressed, tmp_path / "compressed.nc")
    again = compress_for_fit(ptamap.read_timing(tmp_path / "compressed.nc"), 3)
    assert outlier_table(again).toa.tolist() == outlier_table(fit).toa.tolist() == [0, 31, 60]


def test_outliers_can_be_kept(rng):
    timing = dataset(spoilt(monthly(rng), {9: 12}))
    kept = compress_for_fit(timing, 3, outliers="keep")
    assert kept.toa_count.item() == 180 and outlier_table(kept).empty
    with pytest.raises(InputError, match="remove"):
        ptamap.fit_noise(timing, outliers=False)
