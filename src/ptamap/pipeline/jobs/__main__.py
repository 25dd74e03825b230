"""The command of every rule, with its call on standard input.

python -m ptamap.pipeline.jobs LOG THREADS INPUT_NAMES OUTPUT_NAMES INPUT... OUTPUT...

The names are Snakemake's: {name: (first, end)} within the list of files, with None for the end of a single one.
"""

import ast
import gc
import os
import sys
from typing import Any


def _named(names: str, paths: list[str]) -> dict[str, Any]:
    return {
        name: paths[first] if end is None else paths[first:end]
        for name, (first, end) in ast.literal_eval(names).items()
    }


def main() -> None:
    """Prepare the process, and run the job that the command line describes."""
    # HDF5's locks fail on some NFS mounts, and no file here is ever open in two places for writing.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    # xarray takes PINT for the units package of the same name and would spend a second importing it.
    # Jobs run PINT only in child processes.
    sys.modules["pint"] = None  # type: ignore[assignment]
    # Collecting garbage among the libraries' objects would take a fifth of a short job.
    gc.disable()
    from ptamap.pipeline.jobs.running import run_job

    gc.freeze()
    gc.enable()

    log, threads, input_names, output_names, *paths = sys.argv[1:]
    outputs = paths[-len(ast.literal_eval(output_names)) :]
    run_job(sys.stdin.read().strip(), _named(input_names, paths), _named(output_names, outputs), int(threads), log)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
