"""Sensitivity curves."""

import math

import xarray as xr

from ptamap.background.forecasts import forecast
from ptamap.io.csv_files import rows_of, write_csv
from ptamap.likelihood.spectra import PowerLawValues
from ptamap.noise.fitted_array import FittedArray
from workflow.scripts.common.tables import Outputs


def sensitivity(
    compressed: xr.Dataset,
    background: dict[str, float] | None,
    common_red: dict[str, float] | None,
    fit: xr.Dataset | None = None,
) -> xr.Dataset:
    """`forecast` with the fitted noise, or with the stated noise and the injected background."""
    return forecast(
        FittedArray(compressed, fit),
        PowerLawValues(math.log10(background["amplitude"]), background["gamma"]) if background else None,
        PowerLawValues(common_red["log10_amplitude"], common_red["gamma"]) if common_red else None,
    )


def sensitivity_tables(curves: xr.Dataset, outputs: Outputs) -> None:
    """The curves with the expected S/N, and the pulsars as a catalogue."""
    table = rows_of(curves, "frequency").rename(columns={"frequency": "frequency_hz"})
    write_csv(table.assign(expected_snr=float(curves.expected_snr)), outputs["csv"])
    write_csv(rows_of(curves, "pulsar"), outputs["catalogue"])
