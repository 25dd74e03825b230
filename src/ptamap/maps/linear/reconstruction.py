"""An estimate as a dataset of coefficients, and as maps."""

from typing import Any

import numpy as np
import xarray as xr

from ptamap.maps.linear.diagnostics import filled_multipole, recoverable_multipole, relative_errors
from ptamap.maps.linear.fidelity import InjectedSources, ideal_coefficients, source_positions
from ptamap.maps.linear.svd import Estimate
from ptamap.response.harmonics import mode_numbers
from ptamap.response.maps import StrainTransform

_PURE = {"units": "1"}
_DENSITY = {"units": "sr-1"}


def mode_coordinates(lmax: int) -> dict[str, Any]:
    """l and m on the dimension `mode`."""
    l, m = mode_numbers(lmax)
    return {"l": ("mode", l), "m": ("mode", m)}


def reconstruction_dataset(
    estimate: Estimate, pulsars: xr.Dataset, sources: InjectedSources, solver: str
) -> xr.Dataset:
    """The coefficients that came from these weighted pulsars, their errors, and how far they miss any sources."""
    lmax = pulsars.attrs["lmax"]
    real, imaginary = estimate.part_errors()
    out = pulsars[["ra_deg", "dec_deg", "coherent", "sky_power"]].assign_coords(mode_coordinates(lmax))
    out = out.assign(
        coefficient=("mode", estimate.coefficients, _PURE),
        error=("mode", np.sqrt(estimate.variance), _PURE),
        error_real=("mode", real, _PURE),
        error_imag=("mode", imaginary, _PURE),
        covariance_factor=(("mode", "factor"), estimate.factor, _PURE),
        sigma_hat_squared=estimate.sigma_hat_squared,
        modes_kept=estimate.modes_kept,
        filled_multipole=filled_multipole(estimate.modes_kept),
        **source_positions(sources),
    )
    if pulsars.attrs["estimator"] == "wiener":
        out["noise_factor"] = (("mode", "noise_column"), estimate.noise_factor, _PURE)
    if sources:
        ideal = ideal_coefficients(sources, lmax)
        errors = relative_errors(estimate.coefficients, ideal)
        out["ideal_coefficient"] = ("mode", ideal, _PURE)
        out["relative_error"] = xr.DataArray(errors, {"multipole": np.arange(2, lmax + 1)}, "multipole")
        out["recoverable_multipole"] = recoverable_multipole(errors)
    out.attrs = {"estimator": pulsars.attrs["estimator"], "lmax": lmax, "solver": solver}
    return out


def pixel_maps(reconstruction: xr.Dataset, nside: int) -> xr.Dataset:
    """Strain, uncertainty and signal-to-noise over the source direction, and any injected sky at like resolution."""
    lmax = reconstruction.attrs["lmax"]
    transform = StrainTransform(lmax, nside)
    strain = transform.to_maps(reconstruction.coefficient.values)
    uncertainty = noise = np.sqrt(transform.variance(reconstruction.covariance_factor.values.T))
    if "noise_factor" in reconstruction:
        noise = np.sqrt(transform.variance(reconstruction.noise_factor.values.T))
    pixels = ("polarisation", "pixel")
    variables = {
        "strain": (pixels, strain, _DENSITY),
        "uncertainty": (pixels, uncertainty, _DENSITY),
        "snr": (pixels, np.abs(strain) / np.where(noise > 0, noise, np.nan)),
    }
    attrs = {"nside": nside, "ordering": "RING", "frame": "ICRS", "direction": "source", "lmax": lmax}
    out = xr.Dataset(variables, {"polarisation": ["plus", "cross"]}, attrs)
    if "ideal_coefficient" in reconstruction:
        top = int(np.clip(np.round(float(reconstruction.filled_multipole)), 2, lmax))
        ideal = reconstruction.ideal_coefficient.values * (reconstruction.l.values <= top)
        out["ideal_strain"] = (pixels, transform.to_maps(ideal), _DENSITY | {"lmax": top})
    return out
