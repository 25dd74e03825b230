"""The child process of `engines`: times pulsars with Tempo2 or PINT and saves each result as it comes.

It reads its requests as JSON on standard input, and works on scratch copies in its working directory.
"""

import ctypes
import importlib
import json
import os
import re
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptamap.io.files import replacing

MARK = "--- next pulsar ---"
FAILED = "--- failed ---"
# Copies of the user's clock files, with their names in lower case.
CLOCKS = Path("clocks")


class Request(NamedTuple):
    """A pulsar's files, its number of TOAs, the package that wrote the originals, and what is asked."""

    par: str
    tim: str
    toas: int
    dialect: str
    fit: bool
    downloads: bool


class Result(NamedTuple):
    """The arrays of a `Timed`, the parameters behind the design matrix after its constant, and who made them."""

    arrays: dict[str, np.ndarray]
    fitted: list[str]
    version: str


Engine = Callable[[Path, Path, Request, list[str]], Result]


def setting(par: Path, *keys: str) -> str | None:
    """The value of a line in a scratch par file."""
    match = re.search(rf"^(?:{'|'.join(keys)}) (\S+)", par.read_text("utf-8"), re.MULTILINE)
    return match[1] if match else None


def change(par: Path, value: str, key: str) -> None:
    """Replace or add a line in a scratch par file."""
    kept = [line for line in par.read_text("utf-8").splitlines() if line.split()[0] != key]
    par.write_text("\n".join([*kept, f"{key} {value}", ""]), "utf-8")


def _serve(time_pulsar: Engine, request: Request) -> None:
    """Save one pulsar's result, or print why there is none."""
    notes: list[str] = []
    try:
        arrays, fitted, version = time_pulsar(Path(request.par), Path(request.tim), request, notes)
        if (count := len(arrays["design"])) != request.toas:
            raise ValueError(f"it read {count} of the {request.toas} TOAs")
    except Exception as error:
        # A bare assertion has no words of its own, so the place where it failed must speak.
        frame = traceback.extract_tb(error.__traceback__)[-1]
        print(FAILED, f"{type(error).__name__}: {str(error).strip() or f'{frame.line} in {frame.name}'}")
    else:
        saved: dict[str, Any] = {**arrays, "record": json.dumps({"notes": notes, "fitted": fitted, "version": version})}
        with replacing(Path(request.par).with_suffix(".npz")) as draft, draft.open("wb") as file:
            np.savez(file, **saved)
    # Tempo2 prints through C's own buffer, which must be emptied before the next mark.
    ctypes.CDLL(None).fflush(None)
    sys.stdout.flush()


def main() -> None:
    """Work through the requests on standard input, with the engine named on the command line."""
    engine = sys.argv[1]
    time_pulsar = importlib.import_module(f"ptamap.io.engines.{engine}_worker").time_pulsar
    for request in (Request(*fields) for fields in json.load(sys.stdin)):
        print(MARK, flush=True)
        if engine == "pint" or request.fit:
            _serve(time_pulsar, request)
        # Tempo2 carries clock chains from one pulsar to the next, and gives each warning only once.
        elif (child := os.fork()) == 0:
            _serve(time_pulsar, request)
            os._exit(0)
        elif (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) < 0:
            print(FAILED, f"it crashed (signal {-status})", flush=True)


if __name__ == "__main__":
    main()
