"""Maps as HEALPix FITS files."""

from collections.abc import Mapping
from pathlib import Path

import healpy
import numpy as np
import xarray as xr

from ptamap.files import replacing
from ptamap.store import FORMAT_VERSION


def write(maps: xr.Dataset, outputs: Mapping[str, Path]) -> None:
    """One table with the real and imaginary strain, its uncertainty and the signal-to-noise of each polarisation."""
    columns = {
        f"{name}_{polarisation.upper()}": values.sel(polarisation=polarisation).values
        for name, values in (
            ("RE", maps.strain.real),
            ("IM", maps.strain.imag),
            ("SIGMA", maps.uncertainty),
            ("SNR", maps.snr),
        )
        for polarisation in ("plus", "cross")
    }
    header = [
        ("FREQ_HZ", maps.attrs["frequency_hz"], "gravitational-wave frequency"),
        ("EPOCH", maps.attrs["epoch_mjd"], "MJD of zero phase"),
        ("RESPONSE", maps.attrs["model"]),
        ("ESTIMATE", maps.attrs["estimator"]),
        ("LMAX", maps.attrs["lmax"]),
        ("SKYDIR", "source", "pixels are where the waves come from"),
        ("FORMAT", FORMAT_VERSION),
        ("PTAMAP", maps.attrs["ptamap_version"]),
    ]
    units = ["" if name.startswith("SNR") else "sr-1" for name in columns]
    with replacing(outputs["fits"]) as draft:
        healpy.write_map(
            draft,
            list(columns.values()),
            coord="C",
            column_names=list(columns),
            column_units=units,
            extra_header=header,
            dtype=np.float64,
        )
