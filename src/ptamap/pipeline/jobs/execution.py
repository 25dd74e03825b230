"""Calling one step, and stamping its result with where it came from."""

import hashlib
import inspect
import json
import warnings
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from ptamap.errors import NOTE, SERIOUS, PtamapWarning
from ptamap.pipeline.convergence import rests_on_unconverged_fit
from ptamap.pipeline.jobs.code import module_of
from ptamap.pipeline.lineage import entries, lineage

# Passed down from the inputs, so that any file says what it is of.
_INHERITED = ("seed", "engine", "engine_version", "epoch_mjd", "frequency_hz", "model", "estimator")


def _stamp(
    result: xr.Dataset, step: str, settings: dict[str, Any], parents: list[xr.Dataset], notes: list[str]
) -> xr.Dataset:
    """The result with the settings and the warnings of this step and of all before it, as attributes."""
    attrs: dict[str, Any] = {"seed": "none"}
    for name in _INHERITED:
        values = {parent.attrs[name] for parent in parents if parent.attrs.get(name, "none") != "none"}
        if name in settings or len(values) == 1:
            attrs[name] = settings[name] if name in settings else values.pop()
    if any(map(rests_on_unconverged_fit, parents)):
        attrs["unconverged"] = 1
    steps = {key: values for dataset in (result, *parents) for key, values in lineage(dataset).items()}
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:8]
    steps |= entries(step, digest, settings, result)
    own = result.attrs.get("notes", "").splitlines()
    earlier = [note for parent in parents for note in parent.attrs.get("notes", "").splitlines()]
    # A step may pass on its inputs' warnings itself, with the name of the input in front.
    inherited = [
        note
        for note in earlier
        if not any(x.endswith(f": {note.removeprefix(SERIOUS).removeprefix(NOTE)}") for x in own)
    ] + own
    origin = {"settings": json.dumps(steps), "notes": "\n".join(dict.fromkeys(inherited + notes))}
    return result.assign_attrs(attrs | result.attrs | origin)


def execute(
    step: str,
    settings: dict[str, Any],
    inputs: Mapping[str, Any],
    outputs: Mapping[str, Path],
    threads: int,
    cache: Path | None = None,
) -> tuple[xr.Dataset | None, list[str]]:
    """Call a step with its settings and its datasets, or lists of them. Returns its dataset, and its warnings.

    A step that takes `outputs` writes those files itself, and need return nothing. An empty list is not
    passed to an argument that has a default, which makes that input optional. One that takes `cache` may keep work
    in that folder, under a hash of all that decides it.
    """
    function = getattr(import_module(module_of(step)), step.rpartition(".")[2])
    accepted = inspect.signature(function, follow_wrapped=False).parameters
    required = {name for name, argument in accepted.items() if argument.default is argument.empty}
    given = {
        name: value for name, value in inputs.items() if isinstance(value, xr.Dataset) or value or name in required
    }
    offered = {
        name: value
        for name, value in {"outputs": outputs, "threads": threads, "cache": cache}.items()
        if name in accepted
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PtamapWarning)
        result = function(**given, **settings, **offered)
    said = list(dict.fromkeys(" ".join(str(warning.message).split()) for warning in caught))
    every = (one for value in inputs.values() for one in (value if isinstance(value, list) else [value]))
    parents = [one for one in every if isinstance(one, xr.Dataset)]
    return (None if result is None else _stamp(result, step, settings, parents, said)), said
