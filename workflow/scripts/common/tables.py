"""Tables that several analyses write."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import xarray as xr

from ptamap.io.csv_files import write_csv

# The files that a job makes, by their names in its rule.
Outputs = Mapping[str, Path]


def scalar_table(dataset: xr.Dataset, outputs: Outputs) -> None:
    """The single numbers of a dataset."""
    values = {name: float(variable) for name, variable in dataset.data_vars.items() if not variable.dims}
    write_csv(pd.DataFrame({"quantity": list(values), "value": list(values.values())}), outputs["csv"])
