"""Where a pulsar's timing is kept: under a hash of everything that the engine is given, and of the engine itself."""

import hashlib
import os
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

_HERE = Path(__file__).parent
_CODE = *sorted(_HERE.glob("*.py")), _HERE.parent / "clocks.py", _HERE.parent / "sites.py"
_PACKAGES = {"tempo2": ("libstempo",), "pint": ("pint-pulsar", "astropy", "astropy-iers-data")}


def digest(settings: object, files: Sequence[Path]) -> str:
    """A hash of some settings, and of the content of these files."""
    contents = [hashlib.sha256(path.read_bytes()).hexdigest() for path in files]
    return hashlib.sha256(repr((settings, contents)).encode()).hexdigest()[:24]


def engine_digest(engine: str, downloads: bool, clocks: Sequence[Path]) -> str:
    """What all pulsars of a run share. Tempo2's own ephemerides and clock files count by their sizes and dates."""
    runtime = sorted(Path(os.environ["TEMPO2"]).glob("*/*")) if engine == "tempo2" else []
    stamps = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in runtime if path.is_file()]
    versions, places = [version(name) for name in _PACKAGES[engine]], [str(clock.absolute()) for clock in clocks]
    return digest((engine, versions, stamps, downloads, places), [*_CODE, *clocks])
