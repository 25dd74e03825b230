"""Running one step: read its inputs, call its function, and store the result with its provenance."""

import contextlib
import errno
import hashlib
import inspect
import json
import os
import shutil
import sys
import traceback
import warnings
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from ptamap.errors import ERROR, WARNING, InputError, PtamapWarning, listing
from ptamap.io import store
from ptamap.io.files import write_text
from ptamap.pipeline.jobs import provenance
from ptamap.pipeline.terminal import GATHERED

# Passed down from the inputs, so that any file says what it is of.
_INHERITED = ("seed", "engine", "engine_version", "epoch_mjd", "frequency_hz", "model", "estimator")
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EFBIG)


def _stamp(
    result: xr.Dataset, step: str, settings: dict[str, Any], parents: list[xr.Dataset], notes: list[str]
) -> xr.Dataset:
    attrs = {"seed": "none"}
    for name in _INHERITED:
        values = {parent.attrs[name] for parent in parents if parent.attrs.get(name, "none") != "none"}
        if name in settings or len(values) == 1:
            attrs[name] = settings[name] if name in settings else values.pop()
    lineage = {key: values for parent in parents for key, values in json.loads(parent.attrs["settings"]).items()}
    lineage[f"{step} {hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:8]}"] = settings
    inherited = [note for dataset in (*parents, result) for note in dataset.attrs.get("notes", "").splitlines()]
    origin = {"settings": json.dumps(lineage), "notes": "\n".join(dict.fromkeys(inherited + notes))}
    return result.assign_attrs(attrs | result.attrs | origin)


def execute(
    step: str, settings: dict[str, Any], inputs: Mapping[str, Any], outputs: Mapping[str, Path], threads: int
) -> tuple[xr.Dataset | None, list[str]]:
    """Call a step with its settings and its datasets, or lists of them. Returns its dataset, and its warnings.

    A step that takes `outputs` writes those files itself, and need return nothing. An empty list is not
    passed to an argument that has a default, which makes that input optional.
    """
    function = getattr(import_module(provenance.module_of(step)), step.rpartition(".")[2])
    accepted = inspect.signature(function, follow_wrapped=False).parameters
    required = {name for name, argument in accepted.items() if argument.default is argument.empty}
    given = {
        name: value for name, value in inputs.items() if isinstance(value, xr.Dataset) or value or name in required
    }
    offered = {name: value for name, value in {"outputs": outputs, "threads": threads}.items() if name in accepted}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PtamapWarning)
        result = function(**given, **settings, **offered)
    said = list(dict.fromkeys(" ".join(str(warning.message).split()) for warning in caught))
    parents = [dataset for value in inputs.values() for dataset in (value if isinstance(value, list) else [value])]
    return (None if result is None else _stamp(result, step, settings, parents, said)), said


def _check_unedited(call: dict[str, Any]) -> None:
    """A result must be that of the files and the code that Snakemake will record for it."""
    edited = provenance.edited_files(call["files"])
    if edited or provenance.code_digest(call["step"]) != call["code"]:
        raise InputError(
            f"{listing(edited, 3) or 'The code of ptamap'} changed during the run. Run the same command again."
        )


def _cause(error: Exception, folder: Path) -> str | None:
    """What went wrong and its cure, unless it is a fault of ours."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Lower memory_limit_gb to what the machine has."
    # netCDF hides the reason for a failed write, and the draft that filled the disk is gone by now.
    unwritten = isinstance(error, RuntimeError | OSError) and "NetCDF" in str(error)
    if unwritten or (isinstance(error, OSError) and error.errno in _DISK_FAULTS):
        free = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free
        return (
            f"Cannot write to {folder}, whose disk is full or read-only ({free / 1e6:,.1f} MB free; "
            f"{getattr(error, 'strerror', error)}). Free some space, or set another results_dir."
        )
    return None


def run_job(call: str, inputs: dict[str, str | list[str]], outputs: dict[str, str], threads: int, log: str) -> None:
    """Run one Snakemake job. The input `files` lists the user's files, which the step finds by its settings."""
    order, targets = json.loads(call), {name: Path(path) for name, path in outputs.items()}
    stored = {name: paths for name, paths in inputs.items() if name != "files"}
    lines = [f"Making {', '.join(outputs.values())}"]
    try:
        write_text(log, lines[0] + "\n")
        _check_unedited(order)
        closing = provenance.closing_line(
            call, (p for paths in stored.values() for p in ([paths] if isinstance(paths, str) else paths))
        )
        datasets = {
            name: store.read(paths) if isinstance(paths, str) else [store.read(p) for p in paths]
            for name, paths in stored.items()
        }
        result, said = execute(order["step"], order["settings"], datasets, targets, threads)
        _check_unedited(order)
        if result is not None:
            store.write(result, targets["nc"])
        lines += [f"{WARNING}{note}" for note in said]
        write_text(log, "\n".join([*lines, closing, ""]))
    except Exception as error:
        cause = _cause(error, next(iter(targets.values())).parent)
        report = f"{ERROR}{cause}" if cause else f"{traceback.format_exc()}{ERROR}{type(error).__name__}: {error}"
        with contextlib.suppress(OSError):
            write_text(log, "\n".join([*lines, report, ""]))
        sys.exit(report)
    if lines[1:] and GATHERED not in os.environ:
        print(*lines[1:], sep="\n", file=sys.stderr)
