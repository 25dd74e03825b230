"""What passes between ptamap and the child process that runs a timing package."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptamap.io.files import replacing

MARK = "--- next pulsar ---"
FAILED = "--- failed ---"
# Copies of the user's clock files, with their names in lower case. The engines take realisations of TT from there.
CLOCKS = Path("clocks")


class Request(NamedTuple):
    """A pulsar's files, its number of TOAs, the package that wrote the originals, what is asked, and clock files."""

    par: str
    tim: str
    toas: int
    dialect: str
    fit: bool
    downloads: bool
    clocks: list[str]


class Result(NamedTuple):
    """The arrays and the other attributes of a `Timed`."""

    arrays: dict[str, np.ndarray]
    fitted: list[str]
    version: str
    clocks: list[str]


Engine = Callable[[Path, Path, Request, list[str]], Result]


def save_result(path: Path, fields: dict[str, Any]) -> None:
    """Save the fields of a `Timed`: its arrays as they are, and the rest as JSON."""
    arrays: dict[str, Any] = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, record=json.dumps({name: fields[name] for name in fields.keys() - arrays}), **arrays)


def setting(par: Path, *keys: str) -> str | None:
    """The value of a line in a scratch par file."""
    match = re.search(rf"^(?:{'|'.join(keys)}) (\S+)", par.read_text("utf-8"), re.MULTILINE)
    return match[1] if match else None


def change(par: Path, value: str, key: str) -> None:
    """Replace or add a line in a scratch par file."""
    kept = [line for line in par.read_text("utf-8").splitlines() if line.split()[0] != key]
    par.write_text("\n".join([*kept, f"{key} {value}", ""]), "utf-8")
