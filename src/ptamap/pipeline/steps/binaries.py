"""Evolving binaries."""

from typing import Any

import numpy as np
import xarray as xr

from ptamap.io.csv_files import rows_of, write_csv
from ptamap.io.tables.targets import read_targets
from ptamap.noise.fitted_array import FittedArray
from ptamap.pipeline.steps import Outputs
from ptamap.sources.binaries.search import search_array
from ptamap.sources.binaries.start import briefly_fitted
from ptamap.sources.binaries.targets import search_at_targets

_QUOTED_NHZ = (4.3, 5.9, 9.3, 14.8)


def _with_fit(compressed: xr.Dataset, fit: xr.Dataset | None, seed: int, model: dict[str, Any] | None) -> FittedArray:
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
    """`find_binaries` with the config's settings. Without a fit, a quick one takes `noise_model`'s index and priors."""
    array = _with_fit(compressed, fit, seed, noise_model)
    return search_array(array, seed, count, false_alarm, (lowest_hz, highest_hz), limits)


def targets(
    compressed: xr.Dataset,
    targets: str,
    lowest_hz: float | None,
    highest_hz: float | None,
    seed: int,
    outputs: Outputs,
    fit: xr.Dataset | None = None,
    noise_model: dict[str, Any] | None = None,
) -> xr.Dataset:
    """`search_targets` with the config's settings, and as a table."""
    array = _with_fit(compressed, fit, seed, noise_model)
    found = search_at_targets(array, read_targets(targets), seed, (lowest_hz, highest_hz))
    write_csv(rows_of(found, "target"), outputs["csv"])
    return found


def binary_tables(found: xr.Dataset, outputs: Outputs) -> None:
    """The candidates, what each says of each pulsar, and the limits by frequency."""
    for key, dims in (("csv", ("source",)), ("pulsars", ("source", "pulsar"))):
        write_csv(rows_of(found, *dims).rename(columns=lambda name: name.removeprefix("pulsar_")), outputs[key])
    sky = found.strain_limit_map
    limits = xr.Dataset(
        {"sky_mean": found.strain_limit, "sky_min": sky.min("limit_pixel"), "sky_max": sky.max("limit_pixel")}
    )
    limits["near_binary"] = found.limit_near_binary
    write_csv(limits.rename(limit_frequency="frequency_hz").to_dataframe().reset_index(), outputs["limits"])


def quoted_limits(found: xr.Dataset) -> xr.Dataset:
    """The sky mean of the limit at the frequencies that the table of published values names.

    It is NaN outside the band, and beside a detected binary.
    """
    limits = (
        found.strain_limit.where(~found.limit_near_binary).interp(limit_frequency=1e-9 * np.array(_QUOTED_NHZ)).values
    )
    return xr.Dataset({f"strain_limit_{nhz:g}nHz": limit for nhz, limit in zip(_QUOTED_NHZ, limits, strict=True)})
