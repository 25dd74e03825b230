"""The design matrix of an array at one frequency."""

from typing import Any

import numpy as np
import xarray as xr

from ptamap.errors import listing, warn
from ptamap.response.design import design_matrix
from ptamap.response.harmonics import mode_numbers
from ptamap.timing.pulsars import arms, catalogue_of, pulsar_angles


def mode_coordinates(lmax: int) -> dict[str, Any]:
    """l and m on the dimension `mode`."""
    l, m = mode_numbers(lmax)
    return {"l": ("mode", l), "m": ("mode", m)}


def model_arms(catalogue: xr.Dataset, frequency_hz: float, model: str, max_phase_error_rad: float) -> xr.Dataset:
    """The catalogue with the y that the model uses, infinite for the Earth term, and whose distance is good enough."""
    y, error = arms(catalogue, frequency_hz)
    coherent = error <= max_phase_error_rad
    return catalogue_of(catalogue).assign(
        y=("pulsar", np.where(coherent & (model == "full"), y, np.inf), {"units": "rad"}), coherent=("pulsar", coherent)
    )


def report_incoherent(pulsars: xr.Dataset, frequency_hz: float, max_phase_error_rad: float) -> None:
    """Name the pulsars whose pulsar term has no usable phase."""
    failing = pulsars.isel(pulsar=~pulsars.coherent.values)
    known, stated = np.isfinite(failing.distance_kpc.values), np.isfinite(failing.distance_err_kpc.values)
    for chosen, why in (
        (~known, "their distance is unknown"),
        (known & ~stated, "their distance has no error (give distance_err_kpc, or the array's distance_error_pc)"),
        (
            known & stated,
            f"omega times their distance error exceeds {max_phase_error_rad:g} rad at {frequency_hz:g} Hz",
        ),
    ):
        if chosen.any():
            warn(
                f"The pulsar term of these pulsars is treated as noise, because {why}: "
                f"{listing(failing.pulsar.values[chosen])}."
            )


def build(catalogue: xr.Dataset, frequency_hz: float, model: str, lmax: int, max_phase_error_rad: float) -> xr.Dataset:
    """R, with Earth-term rows for pulsars whose distance is too poor for the full response."""
    design = model_arms(catalogue, frequency_hz, model, max_phase_error_rad).assign_coords(mode_coordinates(lmax))
    report_incoherent(design, frequency_hz, max_phase_error_rad)
    design["response"] = (
        ("pulsar", "mode"),
        design_matrix(*pulsar_angles(design), lmax, design.y.values),
        {"units": "1"},
    )
    return design.assign_attrs(frequency_hz=frequency_hz, model=model, lmax=lmax)
