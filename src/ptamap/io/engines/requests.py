"""What passes between ptamap and the child process that runs a timing package."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptamap.files import replacing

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


@dataclass(frozen=True)
class Timed:
    """An engine's result. The design matrix holds a constant, and then the parameters `fitted`.

    `clocks` are the clock files that were applied.
    """

    residual_s: np.ndarray
    time_s: np.ndarray
    radio_mhz: np.ndarray
    design: np.ndarray
    fitted: list[str]
    notes: list[str]
    version: str
    clocks: Sequence[str] = ()
    ephemeris: str = ""
    time_standard: str = ""

    def save(self, path: Path) -> None:
        """Save the arrays as they are, and the rest as JSON."""
        arrays: dict[str, Any] = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        with replacing(path) as draft, draft.open("wb") as file:
            np.savez(
                file, record=json.dumps({name: x for name, x in vars(self).items() if name not in arrays}), **arrays
            )

    @classmethod
    def read(cls, path: Path) -> "Timed":
        """A result as it was saved."""
        with np.load(path) as saved:
            return cls(**json.loads(str(saved["record"])), **{name: saved[name] for name in saved if name != "record"})


def setting(par: Path, *keys: str) -> str | None:
    """The value of a line in a scratch par file."""
    match = re.search(rf"^(?:{'|'.join(keys)}) (\S+)", par.read_text("utf-8"), re.MULTILINE)
    return match[1] if match else None


def change(par: Path, value: str, key: str) -> None:
    """Replace or add a line in a scratch par file."""
    kept = [line for line in par.read_text("utf-8").splitlines() if line.split()[0] != key]
    par.write_text("\n".join([*kept, f"{key} {value}", ""]), "utf-8")
