"""The command of every rule, with its call on standard input.

    python job.py LOG THREADS PATHS

PATHS is JSON, with the rule's `input` and `output` by their names, and the folder of the `cache`.
"""

import gc
import json
import os
import sys
from pathlib import Path


def main() -> None:
    """Prepare the process, and run the job that the command line describes."""
    sys.path.insert(0, str(Path(__file__).parents[2]))
    # HDF5's locks fail on some NFS mounts, and no file here is ever open in two places for writing.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    # xarray takes PINT for the units package of the same name and would spend a second importing it.
    # Jobs run PINT only in child processes. pandas would load pyarrow, which only readers of feather files need.
    sys.modules["pint"] = sys.modules["pyarrow"] = None  # type: ignore[assignment]
    # At Python's usual rate, looking for garbage among the libraries' objects takes a fifth of a short job.
    gc.set_threshold(500_000)
    from workflow.scripts.common.jobs.running import run_job

    del sys.modules["pyarrow"]
    log, threads, paths = sys.argv[1:]
    named = json.loads(paths)
    run_job(sys.stdin.read().strip(), named["input"], named["output"], int(threads), log, named["cache"])
    # Every file is closed, and unloading the libraries would take another tenth.
    sys.stdout.flush()
    os._exit(0)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
