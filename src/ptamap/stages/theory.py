"""The paper's results for one baseline."""

import numpy as np
import xarray as xr

from ptamap.inverse.transition import pulsars_needed, transition_multipole
from ptamap.response import asymptotics
from ptamap.response.sensitivity import arm_length, sensitivity

# Millisecond pulsars in the Galaxy, as the paper quotes it from Lorimer (2013).
GALACTIC_PULSARS = 3e5


def regimes(frequency_hz: float, distance_kpc: float, tolerance: float) -> xr.Dataset:
    """f_l and its limiting forms, to well past the cutoff."""
    y = float(arm_length(frequency_hz, distance_kpc))
    l, bounds = np.arange(2, int(y + 12 * y ** (1 / 3))), asymptotics.regime_boundaries(y, tolerance)
    curves = {
        "sensitivity": sensitivity(l, y),
        "earth_form": asymptotics.earth_form(l, y),
        "debye_form": asymptotics.debye_form(l, y, corrected=True),
        "debye_envelope": asymptotics.debye_envelope(l, y),
        "airy_form": asymptotics.airy_form(l, y),
    }
    scalars = {"y": y, **bounds._asdict(), "resolution_arcmin": 60 * asymptotics.resolution_deg(bounds.cutoff)}
    variables = {name: ("l", values) for name, values in curves.items()} | scalars
    return xr.Dataset(variables, {"l": l}, {"distance_kpc": distance_kpc, "tolerance": tolerance})


def transition(frequency_hz: float, distance_kpc: float, tolerance: float, reference_pulsars: float) -> xr.Dataset:
    """The pulsars needed to reach each l, by the three ways of counting."""
    top = transition_multipole(frequency_hz, distance_kpc, tolerance)
    l = np.arange(2, 2 * top + 1)
    counts = {name: ("l", values) for name, values in pulsars_needed(l, reference_pulsars)._asdict().items()}
    return xr.Dataset({**counts, "transition_multipole": top, "galactic_pulsars": GALACTIC_PULSARS}, {"l": l})
