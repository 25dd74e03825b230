"""The notice that a run is about to replace the results of an earlier release."""

import re
from collections.abc import Iterable
from pathlib import Path

from ptamap import __version__


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]


def notice(outputs: Iterable[str], changelog: Path) -> str | None:
    """What to tell the user before a job overwrites these files, if an earlier release wrote one of them."""
    # Imported here, since most runs replace nothing.
    import netCDF4

    for path in (path for path in outputs if path.endswith(".nc")):
        try:
            with netCDF4.Dataset(path) as file:
                version = str(getattr(file, "ptamap_version", __version__))
        except OSError:
            continue
        if _numbers(version) < _numbers(__version__):
            return (
                f"This run replaces results that ptamap {version} made, and {__version__} can give other numbers. "
                f"{changelog} says which, and why. To keep the old ones, set "
                "another results_dir."
            )
    return None
