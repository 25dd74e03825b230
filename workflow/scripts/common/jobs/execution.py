"""Calling one step, and stamping its result with where it came from."""

import hashlib
import inspect
import json
import warnings
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import xarray as xr

from ptamap.errors import PtamapWarning
from workflow.scripts.common.jobs.code import full_name
from workflow.scripts.common.jobs.lineage import datasets_in, distinct, entries, lineage, rests_on_unconverged_fit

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
    origin = {"settings": json.dumps(steps), "notes": "\n".join(distinct(earlier + own + notes))}
    return result.assign_attrs(attrs | result.attrs | origin)


def function_of(step: str) -> Callable[..., Any]:
    """The function that a step names."""
    module, name = full_name(step).rsplit(".", 1)
    return getattr(import_module(module), name)


def _is_required(argument: inspect.Parameter | None) -> bool:
    return argument is not None and argument.default is argument.empty


def execute(
    step: str, settings: dict[str, Any], inputs: Mapping[str, Any], **offered: Any
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """Call a step with its settings and its datasets, or lists of them. Returns its datasets, and its warnings.

    A step returns the dataset of its output `nc`, or several by their outputs' names, or nothing. An empty list is
    not passed to an argument that has a default, which makes that input optional.

    Args:
        offered: the job's `outputs`, `threads` and `cache`, of which the step gets those that it names.
    """
    function = function_of(step)
    accepted = inspect.signature(function).parameters
    given = {
        name: x for name, x in inputs.items() if isinstance(x, xr.Dataset) or x or _is_required(accepted.get(name))
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PtamapWarning)
        result = function(**given, **settings, **{name: x for name, x in offered.items() if name in accepted})
    said = list(dict.fromkeys(" ".join(str(warning.message).split()) for warning in caught))
    results = {"nc": result} if isinstance(result, xr.Dataset) else result or {}
    return {name: _stamp(x, step, settings, datasets_in(inputs), said) for name, x in results.items()}, said
