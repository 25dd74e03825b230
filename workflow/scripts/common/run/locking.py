"""One run at a time in a results folder.

Snakemake's own lock outlives a killed run and must be cleared by hand. This one ends with its process.
"""

import errno
import fcntl
import os
from pathlib import Path

from ptamap.errors import InputError
from ptamap.files import check_writable


def claim(results: Path) -> None:
    """Hold the folder until this process ends, and clear the drafts that a killed run left in it."""
    check_writable(results, "results_dir")
    try:
        fcntl.flock(os.open(results / ".lock", os.O_CREAT | os.O_RDWR, 0o666), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise InputError(f"Another run is writing to {results}. Wait for it, or set another results_dir.") from None
        # Some cluster file systems have no locks. A draft there may belong to a live run.
        return
    for draft in results.rglob(f".*.{'[0-9a-f]' * 8}.part"):
        draft.unlink(missing_ok=True)
