"""What the workflow says at the terminal."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterator
from typing import NoReturn

from ptamap.errors import ERROR, InputError

# Set when the workflow will gather its jobs' warnings and errors from their logs, and print each once.
GATHERED = "PTAMAP_GATHERS_WARNINGS"


def say(text: str) -> None:
    """Print a line that begins with "ptamap"."""
    print(f"ptamap {text}", file=sys.stderr, flush=True)


@functools.cache
def say_once(line: str) -> None:
    """Print a line unless it has been: Snakemake reads a module again for each `use rule`."""
    print(line, file=sys.stderr, flush=True)


def refuse(problem: object) -> NoReturn:
    """Stop with the message alone; Snakemake would wrap an exception in a traceback."""
    sys.stdout.flush()
    print(f"{ERROR}{problem}", file=sys.stderr, flush=True)
    os._exit(1)


@contextlib.contextmanager
def refusing() -> Iterator[None]:
    """Turn a fault in the user's input into a refusal."""
    try:
        yield
    except InputError as problem:
        refuse(problem)
