"""The command of every rule, with its call on standard input.

    python -m ptamap.pipeline.jobs LOG THREADS PATHS

PATHS is JSON, with the rule's `input` and `output` by their names.
"""

import gc
import json
import os
import sys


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

    log, threads, paths = sys.argv[1:]
    named = json.loads(paths)
    run_job(sys.stdin.read().strip(), named["input"], named["output"], int(threads), log)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
