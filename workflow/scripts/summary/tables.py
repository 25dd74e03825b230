"""The table of an array's pulsars, and all warnings about it."""

import json

import pandas as pd
import xarray as xr

from ptamap.errors import gravest_first
from ptamap.files import write_text
from ptamap.io.csv_files import rows_of, write_csv
from ptamap.timing.pulsars import CATALOGUE_UNITS
from workflow.scripts.common.jobs.lineage import distinct
from workflow.scripts.common.tables import Outputs


def _release_columns(joint: xr.Dataset) -> pd.DataFrame:
    """Which releases time each pulsar, and how many modes of a background each adds to it."""
    columns = {"releases": [" ".join(joint.release.values[timed]) for timed in joint.timed.values]}
    added = {f"modes_added_by_{name}": joint.modes_added.sel(release=name).values for name in joint.release.values}
    return pd.DataFrame(columns | added, joint.pulsar.values)


def pulsar_table(
    check: xr.Dataset, fitted: xr.Dataset, others: list[xr.Dataset], remarks: list[str], outputs: Outputs
) -> None:
    """Each pulsar's reduced χ², whether it was used and how its noise fares; and every warning about the array.

    Args:
        fitted: amplitudes or compressed data, which leave out mis-timed pulsars.
    """
    table = rows_of(check, "pulsar").set_index("pulsar")
    fits = rows_of(fitted, "pulsar").set_index("pulsar").reindex(table.index, columns=["reduced_chi2", "toa_count"])
    if "excluded_reduced_chi2" in fitted:
        fits.loc[fitted.excluded.values, "reduced_chi2"] = fitted.excluded_reduced_chi2.values
    fits["used"] = table.index.isin(fitted.pulsar.values)
    place = [name for name in table if name in CATALOGUE_UNITS]
    records = pd.DataFrame.from_dict(json.loads(check.attrs.get("par_fits", "{}")), "index").reindex(table.index)
    if "release" in fitted.dims:
        fits = fits.join(_release_columns(fitted))
    table = pd.concat([table[place], fits, table.drop(columns=place), records], axis=1).reset_index()
    if untimed := list(json.loads(check.attrs.get("untimed", "{}"))):
        table = pd.concat([table, pd.DataFrame({"pulsar": untimed, "used": False})])
    table = table.sort_values("used", ascending=False, kind="stable")
    write_csv(table.astype({"toa_count": "Int64"}).astype({"toa_count": object}), outputs["csv"])
    notes = [*remarks, *(note for dataset in (check, fitted, *others) for note in dataset.attrs["notes"].splitlines())]
    facts = [f"Residuals: {check.attrs['engine_version']}.", *check.attrs.get("conventions", "").splitlines()]
    write_text(
        outputs["notes"],
        "\n\n".join(dict.fromkeys([*(gravest_first(distinct(notes)) or ["No warnings."]), *facts])) + "\n",
    )
