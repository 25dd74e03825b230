"""Timing datasets of format 1, whose noise dictionaries are as the files gave them."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ptamap.errors import warn
from ptamap.io.conventions import TEMPONEST_TO_ENTERPRISE, KeyOrigins, Readings, as_enterprise, with_dm_shifted
from ptamap.noise.preference import favours_shift
from ptamap.timing.noise_keys import MARKER, Remarks, is_marked, keys_of, noise_model
from ptamap.timing.pulsars import Pulsar, is_current, noise_variables, pulsars_of


def _with_wind(pulsar: Pulsar) -> Pulsar:
    """Parkes's `n_earth` names no pulsar, so it was not stored. It goes with `gp_sw`, and its size is fitted anyway."""
    lost = keys_of(pulsar, "gp_sw", "log10_a") and not keys_of(pulsar, "wind", "n_earth")
    return replace(pulsar, noise=pulsar.noise | {f"{pulsar.name}_n_earth": 0.0}) if lost else pulsar


def _with_pint_dm(pulsars: list[Pulsar], readings: Readings) -> list[Pulsar]:
    """Every TNDMAMP was stored as if Tempo2 had written it. Only the user or the data can now tell which PINT wrote."""
    stated, shift = readings.stated.par_dialect, -TEMPONEST_TO_ENTERPRISE
    unsure = [p for p in pulsars if f"{p.name}_dm_gp_log10_A" in p.noise and not is_marked(p.name, p.noise)]
    if stated == "auto":
        from_pint = favours_shift(unsure, [noise_model(p, Remarks()) for p in unsure], "dm", shift)
    else:
        from_pint = np.full(len(unsure), stated == "pint")
    changed = {}
    for pulsar, shifted in zip(unsure, from_pint, strict=True):
        if shifted:
            changed[pulsar.name] = with_dm_shifted(pulsar, shift)
            reading, reason = f"taken for PINT's TNDMAMP ({shift:.4f} is added)", "the data clearly favour that"
        else:
            reading, reason = "kept, though PINT's TNDMAMP would be 43 times larger,", "the data do not ask for that"
        reason = reason if stated == "auto" else "conventions.par_dialect says so"
        readings.add(pulsar.name, "par_dialect", f"The stored DM noise is {reading}", reason, guessed=stated == "auto")
    return [changed.get(pulsar.name, pulsar) for pulsar in pulsars]


def upgraded(timing: xr.Dataset, readings: Readings | None = None) -> xr.Dataset:
    """TOAs with their noise in enterprise's conventions. Any other dataset is returned as it is."""
    if is_current(timing):
        return timing
    timing, readings = timing.assign(noise=timing.noise.assign_attrs(MARKER)), readings or Readings()
    # A simulation's dictionaries are what made its noise.
    if timing.backend_name.values.tolist() == ["mock"] and "true_distance_kpc" in timing:
        return timing
    pulsars = [_with_wind(pulsar) for pulsar in pulsars_of(timing)]
    pulsars = as_enterprise(pulsars, [KeyOrigins(pulsar.noise) for pulsar in pulsars], readings)
    if timing.attrs.get("engine") in ("tempo2", "pint"):
        pulsars = _with_pint_dm(pulsars, readings)
        warn(
            "ptamap 0.1 made these residuals, and passed over some lines of par and tim files. Read those files again."
        )
    return timing.assign(noise_variables(pulsars)).assign_attrs(conventions="\n".join(readings.report()))
