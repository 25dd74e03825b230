"""Results as CSV tables."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ptamap.files import write_text


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Complex columns become two. Text that a spreadsheet would run as a formula gets a leading quote."""
    columns: dict[str, Any] = {}
    for name, values in table.items():
        if values.dtype.kind == "c":
            columns |= {f"{name}_real": values.to_numpy().real, f"{name}_imag": values.to_numpy().imag}
        elif values.dtype.kind in "biuf":
            columns[name] = values.to_numpy()
        else:
            columns[name] = [f"'{x}" if isinstance(x, str) and x.startswith(tuple("=+-@")) else x for x in values]
    write_text(path, pd.DataFrame(columns).to_csv(index=False, lineterminator="\n"))


def rows_of(dataset: xr.Dataset, *dims: str) -> pd.DataFrame:
    """The variables that lie on exactly these dimensions."""
    names = [name for name, variable in dataset.data_vars.items() if set(variable.dims) == set(dims)]
    return dataset[names].to_dataframe(list(dims)).reset_index()
