"""The search at known galaxies."""

from typing import Any

import xarray as xr

from ptamap.io.csv_files import rows_of, write_csv
from ptamap.io.tables.targets import read_targets
from ptamap.sources.binaries.targets import search_at_targets
from workflow.scripts.binaries.steps import with_fit
from workflow.scripts.common.tables import Outputs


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
    array = with_fit(compressed, fit, seed, noise_model)
    found = search_at_targets(array, read_targets(targets), seed, (lowest_hz, highest_hz))
    write_csv(rows_of(found, "target"), outputs["csv"])
    return found
