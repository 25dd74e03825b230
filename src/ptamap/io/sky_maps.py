"""Sky maps as FITS files. astropy is imported where it is used, since it is slow to load."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ptamap import __version__
from ptamap.files import replacing
from ptamap.io.store import FORMAT_VERSION

# A column's FITS format, unit and values.
Columns = dict[str, tuple[str, str, np.ndarray]]


def _write(tables: dict[str, tuple[Columns, dict[str, Any]]], path: Path) -> None:
    """Write HEALPix tables, each given under its name as its columns and the cards of its header."""
    from astropy.io import fits

    units = [fits.PrimaryHDU()]
    for name, (columns, cards) in tables.items():
        fields = [fits.Column(key, form, unit, array=values) for key, (form, unit, values) in columns.items()]
        units.append(table := fits.BinTableHDU.from_columns(fields, name=name))
        nside = math.isqrt(len(table.data) // 12)
        table.header.update(PIXTYPE="HEALPIX", ORDERING="RING", COORDSYS="C", NSIDE=nside, INDXSCHM="IMPLICIT")
        table.header.update(cards, SKYDIR=("source", "pixels are where the waves come from"))
        table.header.update(OBJECT="FULLSKY", FORMAT=FORMAT_VERSION, PTAMAP=__version__)
    with replacing(path) as draft:
        fits.HDUList(units).writeto(draft, overwrite=True)


def write_linear_maps(maps: xr.Dataset, path: Path) -> None:
    """One table with the real and imaginary strain, its uncertainty and the signal-to-noise of each polarisation."""
    quantities = {"RE": maps.strain.real, "IM": maps.strain.imag, "SIGMA": maps.uncertainty, "SNR": maps.snr}
    columns = {
        f"{name}_{kind.upper()}": ("D", "" if name == "SNR" else "sr-1", values.sel(polarisation=kind).values)
        for name, values in quantities.items()
        for kind in ("plus", "cross")
    }
    cards = {
        "FREQ_HZ": (maps.attrs["frequency_hz"], "gravitational-wave frequency"),
        "EPOCH": (maps.attrs["epoch_mjd"], "MJD of zero phase"),
        "RESPONSE": maps.attrs["model"],
        "ESTIMATE": maps.attrs["estimator"],
        "LMAX": maps.attrs["lmax"],
    }
    _write({"MAPS": (columns, cards)}, path)


def _harmonic_table(one: xr.Dataset) -> tuple[Columns, dict[str, Any]]:
    """One frequency of the posterior maps."""

    def parts(values: xr.DataArray, name: str, form: str) -> Columns:
        return {
            f"{name}{part}_{component.upper()}": (form, "sr-1", pixels)
            for component, own in zip(one.component.values, values.values, strict=True)
            for part, pixels in (("RE", own.real), ("IM", own.imag))
        }

    columns = parts(one.strain, "", "D") | parts(one.error[0] + 1j * one.error[1], "ERR_", "D")
    for name, unit in (("statistic", ""), ("sensitivity", ""), ("resolution_deg", "deg")):
        columns[name.upper()] = "D", unit, one[name].values
    # FITS allows 999 columns.
    for draw, strain in enumerate(one.strain_draws[:240]):
        columns |= parts(strain, f"DRAW{draw}_", "E")
    return columns, {
        "FREQ_HZ": (float(one.frequency), "gravitational-wave frequency"),
        "EPOCH": (one.epoch_mjd, "MJD of zero phase"),
        "WAVES": (one.attrs["polarisation"], "polarisation"),
        "REMOVED": (one.marginalised, "errors marginalised"),
        "LMAX": one.lmax,
        "MODES": (float(one.modes_measured), "complex modes measured"),
        "SPOT_RA": float(one.spot_ra_deg),
        "SPOT_DEC": float(one.spot_dec_deg),
        "SPOT_P": (float(one.spot_p_value), "over directions"),
        "SPOT_PC": (float(one.spot_corrected_p_value), "over directions and frequencies"),
        "RIVAL": (str(one.spot_rival.item()), "an error that explains the spot better"),
    }


def write_posterior_maps(maps: xr.Dataset, path: Path) -> None:
    """The result of `posterior_maps`, with an extension for each frequency."""
    _write({f"HARMONIC{k + 1}": _harmonic_table(maps.isel(frequency=k)) for k in range(maps.sizes["frequency"])}, path)
