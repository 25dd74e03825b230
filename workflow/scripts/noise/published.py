"""A data release's published values against what a run measures."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ptamap.io.csv_files import write_csv
from ptamap.noise.summary import SampledValue, estimates
from workflow.scripts.common.tables import Outputs


def verdict(published: float, tolerance: float, ours: SampledValue) -> str:
    """A value agrees if it lies within the tolerance plus twice its own sampling error, counted up to as much again."""
    if np.isnan(ours.value):
        return "not measured"
    return "agrees" if abs(ours.value - published) <= tolerance + min(2 * ours.error, tolerance) else "disagrees"


def _scalars(dataset: xr.Dataset) -> dict[str, SampledValue]:
    numbers = {str(name): float(x) for name, x in dataset.data_vars.items() if not x.dims and x.dtype.kind in "biuf"}
    return {name: SampledValue(value, numbers.get(f"{name}_error", 0.0)) for name, value in numbers.items()}


def published_table(
    fit: xr.Dataset,
    fixed: xr.Dataset,
    published: list[dict[str, Any]],
    outputs: Outputs,
    correlations: xr.Dataset | None = None,
    limits: xr.Dataset | None = None,
    explanations: xr.Dataset | None = None,
) -> None:
    """One row for each published value. A `quantity` is one of a fit's `estimates`, or a scalar of any dataset."""
    others = [dataset for dataset in (fit, correlations, limits, explanations) if dataset is not None]
    ours = {name: value for dataset in others for name, value in _scalars(dataset).items()}
    ours |= estimates(fit) | {f"fixed_{name}": value for name, value in (_scalars(fixed) | estimates(fixed)).items()}
    rows = []
    for row in pd.DataFrame(published).itertuples():
        found = ours.get(row.quantity, SampledValue(np.nan, np.nan))
        said = verdict(row.value, row.tolerance, found)
        if not (fixed if row.quantity.startswith("fixed_") else fit).converged:
            found, said = SampledValue(np.nan, np.nan), "not converged"
        rounded = (float(f"{x:.5g}") for x in found)
        rows.append((row.claim, row.value, row.source, *rounded, row.tolerance, said, row.second_hand))
    columns = ["claim", "published", "source", "measured", "sampling_error", "tolerance", "verdict", "second_hand"]
    write_csv(pd.DataFrame(rows, columns=columns), outputs["csv"])
