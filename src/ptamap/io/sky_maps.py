"""Sky maps as FITS files. astropy and healpy are imported where they are used, since they are slow to load."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ptamap import __version__
from ptamap.files import replacing
from ptamap.io.store import FORMAT_VERSION


def write_linear_maps(maps: xr.Dataset, path: Path) -> None:
    """One table with the real and imaginary strain, its uncertainty and the signal-to-noise of each polarisation."""
    import healpy

    quantities = {"RE": maps.strain.real, "IM": maps.strain.imag, "SIGMA": maps.uncertainty, "SNR": maps.snr}
    columns = {
        f"{name}_{polarisation.upper()}": values.sel(polarisation=polarisation).values
        for name, values in quantities.items()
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
    with replacing(path) as draft:
        healpy.write_map(
            draft,
            list(columns.values()),
            coord="C",
            column_names=list(columns),
            column_units=units,
            extra_header=header,
            dtype=np.float64,
        )


def _harmonic_table(one: xr.Dataset, number: int) -> Any:
    """One frequency of the posterior maps as a HEALPix table."""
    from astropy.io import fits

    def parts(values: xr.DataArray, name: str) -> dict[str, np.ndarray]:
        return {
            name.format(f"{part}_{component.upper()}"): pixels
            for component, own in zip(one.component.values, values.values, strict=True)
            for part, pixels in (("RE", own.real), ("IM", own.imag))
        }

    strains = parts(one.strain, "{}") | parts(one.error[0] + 1j * one.error[1], "ERR_{}")
    columns = [fits.Column(name, "D", "sr-1", array=values) for name, values in strains.items()]
    for name, unit in (("statistic", ""), ("sensitivity", ""), ("resolution_deg", "deg")):
        columns.append(fits.Column(name.upper(), "D", unit, array=one[name].values))
    # FITS allows 999 columns.
    for draw, strain in enumerate(one.strain_draws[:240]):
        columns += [fits.Column(name, "E", "sr-1", array=x) for name, x in parts(strain, f"DRAW{draw}_{{}}").items()]
    table = fits.BinTableHDU.from_columns(columns, name=f"HARMONIC{number}")
    table.header.update(PIXTYPE="HEALPIX", ORDERING="RING", COORDSYS="C", NSIDE=one.nside, INDXSCHM="IMPLICIT")
    table.header.update(
        FREQ_HZ=(float(one.frequency), "gravitational-wave frequency"),
        EPOCH=(one.epoch_mjd, "MJD of zero phase"),
        SKYDIR=("source", "pixels are where the waves come from"),
        WAVES=(one.attrs["polarisation"], "polarisation"),
        REMOVED=(one.marginalised, "errors marginalised"),
        LMAX=one.lmax,
        MODES=(float(one.modes_measured), "complex modes measured"),
        SPOT_RA=float(one.spot_ra_deg),
        SPOT_DEC=float(one.spot_dec_deg),
        SPOT_P=(float(one.spot_p_value), "over directions"),
        SPOT_PC=(float(one.spot_corrected_p_value), "over directions and frequencies"),
        RIVAL=(str(one.spot_rival.item()), "an error that explains the spot better"),
        FORMAT=FORMAT_VERSION,
        PTAMAP=__version__,
    )
    return table


def write_posterior_maps(maps: xr.Dataset, path: Path) -> None:
    """The result of `posterior_maps`, with an extension for each frequency."""
    from astropy.io import fits

    tables = [_harmonic_table(maps.isel(frequency=k), k + 1) for k in range(maps.sizes["frequency"])]
    with replacing(path) as draft:
        fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(draft, overwrite=True)
