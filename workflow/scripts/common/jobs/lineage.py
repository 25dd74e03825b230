"""What lies behind a dataset. Its attribute `settings` holds those of every step on the way to it."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from ptamap.errors import without_mark

# The steps that make residuals, and so may inject signals. Stored files hold these names.
SIMULATED, READ, COMBINED = "timing.simulated_residuals", "timing.observed_residuals", "combination.combined"
_STUDIES = ("background.calibration_skies", "galaxy.galaxy_run")


def lineage(dataset: xr.Dataset) -> dict[str, Any]:
    """The settings of the steps behind a dataset. A user's file has them if ptamap wrote it."""
    try:
        steps = json.loads(dataset.attrs["settings"])
    except (KeyError, TypeError, ValueError):
        return {}
    return steps if isinstance(steps, dict) else {}


def entries(step: str, digest: str, settings: dict[str, Any], result: xr.Dataset) -> dict[str, Any]:
    """What a step adds to the lineage: its settings, and what those do not say of the residuals that it made."""
    step = step.replace(".steps.", ".")
    if step not in (SIMULATED, READ, COMBINED):
        return {f"{step} {digest}": settings}
    epoch = (settings.get("shared_sky") or result.attrs)["epoch_mjd"]
    facts = {"signal_epoch_mjd": float(epoch), "from_ptamap": bool(lineage(result))}
    return {f"{step} {digest}": settings, f"residuals {digest}": facts}


def settings_of(dataset: xr.Dataset, *steps: str) -> list[dict[str, Any]]:
    """The settings with which any of these steps ran on the way to a dataset, or to any point of a sweep."""
    found = lineage(dataset)
    for point in dataset.point_settings.values.flat if "point_settings" in dataset else ():
        found |= json.loads(point)
    named = (key.partition(" ") for key in found)
    return [found[f"{step} {own}"] | found.get(f"residuals {own}", {}) for step, _, own in named if step in steps]


def signals_of(settings: dict[str, Any]) -> dict[str, Any]:
    """What one step has injected, under the keys of the config. It is empty if that is nothing."""
    given = settings | settings.get("signals", {})
    return {key: given[key] for key in ("sources", "injected_background", "injected_errors") if given.get(key)}


def injections(dataset: xr.Dataset) -> list[dict[str, Any]]:
    """The settings of every step that has injected a signal into the data behind a dataset."""
    return list(filter(signals_of, settings_of(dataset, SIMULATED, READ, COMBINED)))


def kind_of_data(datasets: Iterable[xr.Dataset]) -> str:
    """A label for results that rest on a simulation or on an injected signal. It is empty for all others."""
    simulated = real = injected = False
    for dataset in datasets:
        simulated |= bool(settings_of(dataset, SIMULATED, *_STUDIES))
        real |= any(not settings.get("from_ptamap") for settings in settings_of(dataset, READ))
        injected |= bool(injections(dataset))
    if real and injected:
        return f"Real {'and simulated ' if simulated else ''}data with an injected signal"
    return ("Real and simulated data" if real else "Simulated data") if simulated else ""


def rests_on_unconverged_fit(dataset: xr.Dataset) -> bool:
    """Whether this is a fit that has not converged, or a result that was made from one."""
    return bool(dataset.attrs.get("unconverged")) or ("converged" in dataset and not dataset.converged.all())


def datasets_in(arguments: Mapping[str, Any]) -> list[xr.Dataset]:
    """The datasets among a step's arguments, and in their lists."""
    every = (one for value in arguments.values() for one in (value if isinstance(value, list) else [value]))
    return [one for one in every if isinstance(one, xr.Dataset)]


def distinct(notes: Iterable[str]) -> list[str]:
    """Each warning once. One that is also there with the name of its array in front is left out."""
    every = list(dict.fromkeys(notes))
    return [
        note for note in every if not any(other.endswith(f": {without_mark(note)}") for other in every if other != note)
    ]
