"""Evolving binaries."""

from typing import Any

import xarray as xr

from ptamap.noise.fitted_array import FittedArray
from ptamap.sources.binaries.search import search_array
from ptamap.sources.binaries.start import briefly_fitted


def with_fit(compressed: xr.Dataset, fit: xr.Dataset | None, seed: int, model: dict[str, Any] | None) -> FittedArray:
    """The data with the array's fit, or else with a quick one that has this model's index and priors."""
    return briefly_fitted(compressed, seed, **model or {}) if fit is None else FittedArray(compressed, fit)


def binaries(
    compressed: xr.Dataset,
    count: int,
    false_alarm: float,
    lowest_hz: float | None,
    highest_hz: float | None,
    seed: int,
    fit: xr.Dataset | None = None,
    limits: bool = True,
    noise_model: dict[str, Any] | None = None,
) -> xr.Dataset:
    """`find_binaries` with the config's settings."""
    array = with_fit(compressed, fit, seed, noise_model)
    return search_array(array, seed, count, false_alarm, (lowest_hz, highest_hz), limits)
