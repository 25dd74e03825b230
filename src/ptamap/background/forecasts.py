"""An array's sensitivity, and the mock pulsars that have the same: the starting point of a forecast."""

import numpy as np
import xarray as xr

from ptamap.background.sensitivity_curves import line_precisions, noise_spectrum, sensitivity_curves, spectral_grid
from ptamap.errors import NOTE, InputError, warn
from ptamap.likelihood.series import NodeSeries, series_of
from ptamap.likelihood.spectra import PowerLawValues, own_values
from ptamap.noise.fitted_array import FittedArray
from ptamap.units import DAY

# Mock pulsars are matched to the real ones at so many of the lowest harmonics, where a background is found.
_MATCHED_HARMONICS = 10
# What is taken for data that name no dates or observations; and the shares of the array's span that are tried.
_FIRST_MJD, _CADENCE_DAYS = 50000.0, 30.0
_SHARES = np.linspace(0.1, 1, 91)


def _even_precisions(span_s: float, frequencies_hz: np.ndarray) -> np.ndarray:
    """P(f)·σ²·Δt of a pulsar that is timed every Δt to an error σ, and whose spin-down is fitted."""
    times = span_s * (np.arange(200) + 0.5) / 200
    spin_down = np.linalg.qr(np.vander(times / span_s, 3))[0]
    return line_precisions(np.eye(times.size) - spin_down @ spin_down.T, times, frequencies_hz) * span_s / times.size


def _matched(series: NodeSeries, spans_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The σ²·Δt with which evenly timed pulsars of these spans have the data's P(f), and the misfit in ln P.

    The spans have the shape (pulsars,), or (any number, 1). A frequency counts by its P.
    """
    frequencies = series.frequencies[:_MATCHED_HARMONICS]
    real = line_precisions(series.response, series.times, frequencies)
    even = np.reshape([_even_precisions(span, frequencies) for span in spans_s.ravel()], (*spans_s.shape, -1))
    logs, weights = np.log(even / real), real / real.sum(axis=1, keepdims=True)
    mean = np.sum(weights * logs, axis=-1)
    return np.exp(mean), np.sum(weights * (logs - mean[..., None]) ** 2, axis=-1)


def _dates_s(compressed: xr.Dataset, series: NodeSeries) -> np.ndarray:
    """Each pulsar's first and last MJD in seconds. Without dates, all end together, with the spans that fit best."""
    if "first_time_s" in compressed:
        return compressed.epoch_mjd * DAY + np.array([compressed.first_time_s, compressed.last_time_s])
    warn(
        f"{NOTE}These data name no dates. Each pulsar's span is estimated, and the array begins at MJD {_FIRST_MJD:g}."
    )
    shares = _SHARES[_matched(series, series.span_s * _SHARES[:, None])[1].argmin(axis=0)]
    return _FIRST_MJD * DAY + series.span_s * np.array([np.where(shares < shares.max(), 1 - shares, 0), 1 + 0 * shares])


def forecast(
    array: FittedArray, background: PowerLawValues | None = None, common_red: PowerLawValues | None = None
) -> xr.Dataset:
    """The `sensitivity_curves`, and on `pulsar` a catalogue of evenly timed pulsars that have the same, best first.

    Their `white_ns` includes what DM noise and the timing model cost the real ones.

    Args:
        background, common_red: for noise that is not fitted, the background and any uncorrelated common process.
    """
    compressed, point = array.compressed, array.typical().point
    if compressed.sizes["pulsar"] < 2:
        raise InputError("A sensitivity curve needs two pulsars or more. Add some.")
    series, red, absent = series_of(compressed, point), own_values(compressed, point, "red"), point.common
    grid, dates = spectral_grid(series)[0], _dates_s(compressed, series)
    if not array.is_known:
        background, common_red, absent = point.common, None, PowerLawValues(np.nan, np.nan)
    shape = 1 if point.shape is None else np.interp(grid, series.frequencies[: point.shape.size], point.shape)
    own = noise_spectrum(grid, red) + noise_spectrum(grid, common_red or absent)
    curves = sensitivity_curves(series, own, noise_spectrum(grid, background or absent) * shape, dates)

    spans, visits = dates[1] - dates[0], compressed.get("visit_count")
    cadence = np.full(spans.size, _CADENCE_DAYS) if visits is None else spans / DAY / np.maximum(visits.values - 1, 1)
    columns = {
        "white_ns": 1e9 * np.sqrt(_matched(series, spans)[0] / (cadence * DAY)),
        "red_log10_amplitude": red.log10_amplitude,
        "red_gamma": red.gamma,
        "cadence_days": cadence,
        "first_mjd": dates[0] / DAY,
    }
    result = curves.merge(series.catalogue).assign({name: ("pulsar", x) for name, x in columns.items()})
    result = result.assign((background or absent)._asdict()).assign_attrs(span_s=series.span_s)
    return result.sortby(result.pulsar_strain.min("frequency"))


def sensitivity_scores(curves: xr.Dataset) -> xr.Dataset:
    """The expected S/N, and the lowest point of each curve."""
    names = ("background_strain", "source_strain", "source_h0_at_unit_snr")
    return xr.Dataset({"expected_snr": curves.expected_snr} | {f"lowest_{name}": curves[name].min() for name in names})
