"""Running one job: read its inputs, call its step, store the result, and end its log with how it was made."""

import contextlib
import errno
import json
import os
import shutil
import sys
import traceback
from pathlib import Path
from typing import Any

import xarray as xr

from ptamap.errors import ERROR, WARNING, InputError
from ptamap.files import write_text
from ptamap.io import store
from workflow.scripts.common.jobs import provenance
from workflow.scripts.common.jobs.execution import execute, function_of
from workflow.scripts.common.run.terminal import GATHERED

_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EFBIG)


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


def _opened(path: str) -> xr.Dataset | Path:
    """An input as its step takes it: a dataset, or else a path."""
    return store.read(path) if path.endswith(".nc") else Path(path)


def run_job(call: str, inputs: dict[str, Any], outputs: dict[str, str], threads: int, log: str, cache: str) -> None:
    """Run one Snakemake job. Its inputs are results of other jobs: a step finds the user's files by its settings.

    Args:
        cache: a folder in which a step may keep work, under a hash of all that decides it.
    """
    order, targets = json.loads(call), {name: Path(path) for name, path in outputs.items()}
    lines = [f"Making {', '.join(outputs.values())}"]
    try:
        write_text(log, lines[0] + "\n")
        provenance.check_unedited(call)
        closing = provenance.closing_line(
            call, (p for paths in inputs.values() for p in ([paths] if isinstance(paths, str) else paths))
        )
        datasets = {
            name: _opened(paths) if isinstance(paths, str) else [_opened(path) for path in paths]
            for name, paths in inputs.items()
        }
        offered = {"outputs": targets, "threads": threads, "cache": Path(cache)}
        results, said = execute(order["step"], order["settings"], datasets, **offered)
        provenance.check_unedited(call)
        for name, result in results.items():
            store.write(result, targets[name])
        if order["then"]:
            function_of(order["then"])(store.read(targets["nc"]), targets)
        lines += [f"{WARNING}{note}" for note in said]
        write_text(log, "\n".join([*lines, closing, ""]))
    except Exception as error:
        cause = _cause(error, next(iter(targets.values())).parent)
        report = f"{ERROR}{cause}" if cause else f"{traceback.format_exc()}{ERROR}{type(error).__name__}: {error}"
        with contextlib.suppress(OSError):
            write_text(log, "\n".join([*lines, report, ""]))
            if cause and GATHERED in os.environ:
                # The run ends by quoting the log.
                sys.exit(1)
        sys.exit(report)
    if lines[1:] and GATHERED not in os.environ:
        print(*lines[1:], sep="\n", file=sys.stderr)
