"""How well a reconstruction recovers the sky that was injected."""

from typing import Any

import numpy as np
import xarray as xr

from ptamap.response.asymptotics import resolution_deg
from ptamap.response.directions import angles
from ptamap.response.maps import source_coefficients
from ptamap.simulate.injection import polarisations

InjectedSources = list[dict[str, float]]


def source_positions(sources: InjectedSources) -> dict[str, Any]:
    """Variables that let a figure mark the injected sources."""
    return {
        f"source_{key}": ("source", np.array([source[key] for source in sources], float))
        for key in ("ra_deg", "dec_deg")
    }


def ideal_coefficients(sources: InjectedSources, lmax: int) -> np.ndarray:
    """The gradient coefficients of injected sources."""
    theta, phi = angles([source["ra_deg"] for source in sources], [source["dec_deg"] for source in sources])
    h_plus, h_cross = np.array([polarisations(source) for source in sources]).T
    return source_coefficients(theta, phi, h_plus, h_cross, lmax)


def fidelity(reconstruction: xr.Dataset) -> xr.Dataset:
    """Modes kept, error and resolution. Without injected sources, the resolution is that of the modes kept."""
    out = reconstruction[["modes_kept", "sigma_hat_squared"]].drop_attrs()
    if "relative_error" not in reconstruction:
        resolution = float(resolution_deg(reconstruction.filled_multipole))
        return out.assign(error=np.nan, recoverable_multipole=np.nan, resolution_deg=resolution)
    truth = reconstruction.ideal_coefficient.values
    reach = float(reconstruction.recoverable_multipole)
    return out.assign(
        error=np.linalg.norm(reconstruction.coefficient.values - truth) / np.linalg.norm(truth),
        recoverable_multipole=reach,
        relative_error=reconstruction.relative_error,
        quadrupole_error=float(reconstruction.relative_error[0]),
        resolution_deg=float(resolution_deg(reach)),
    )
