"""Point-spread functions of an ideal array and of a real one."""

import numpy as np
import xarray as xr

from ptamap.inverse import psf
from ptamap.inverse.diagnostics import mode_sensitivity
from ptamap.response.design import design_matrix
from ptamap.response.directions import angles
from ptamap.response.harmonics import mode_numbers, normalisation
from ptamap.response.maps import strain_maps
from ptamap.stages.design import mode_coordinates
from ptamap.timing.pulsars import pulsar_angles

_NSIDE = 64


def compute(catalogue: xr.Dataset, lmax: int, ra_deg: float, dec_deg: float, exponent: float) -> xr.Dataset:
    """Maps, widths and leakage of a unit plus-polarised source, and the array's mode sensitivity."""
    theta, phi = (float(angle) for angle in angles(ra_deg, dec_deg))
    design = design_matrix(*pulsar_angles(catalogue), lmax)
    beams = [psf.point_spread(theta, phi, lmax, weights) for weights in (1.0, psf.coverage_weights(design, exponent))]
    out = catalogue[["ra_deg", "dec_deg"]].assign_coords(
        case=["ideal", "array"], polarisation=["plus", "cross"], **mode_coordinates(lmax)
    )
    out = out.assign(
        # A source of real amplitude has real maps.
        strain=(
            ("case", "polarisation", "pixel"),
            np.real([strain_maps(beam, _NSIDE) for beam in beams]),
            {"units": "sr-1"},
        ),
        width_deg=(("case", "bearing"), np.degrees([psf.half_widths(beam, theta, phi) for beam in beams])),
        leakage=("case", [psf.leakage(beam) for beam in beams]),
        mode_sensitivity=("mode", mode_sensitivity(design)),
        ideal_sensitivity=("mode", 2 * np.pi * normalisation(mode_numbers(lmax)[0])),
        source_ra_deg=("source", [ra_deg]),
        source_dec_deg=("source", [dec_deg]),
    )
    out.attrs = {"lmax": lmax, "exponent": exponent, "nside": _NSIDE}
    return out
