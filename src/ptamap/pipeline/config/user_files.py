"""The user's files that each step reads. They become its rule's inputs, and their hashes part of its params."""

import contextlib
import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ptamap.errors import InputError
from ptamap.io.folders import BUILT_IN, catalogue_path, find, pulsar_files, timing_files

if TYPE_CHECKING:
    from ptamap.pipeline.config.scope import Scope

# The points of a sweep ask for the same folders again and again.
_pulsar_files = functools.cache(pulsar_files)
_timing_files = functools.cache(timing_files)


@contextlib.contextmanager
def _blaming(scope: "Scope", key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"arrays.{scope.name}.{key}: {error}") from None


def named(scope: "Scope", key: str, path: str | None, folder: bool = False) -> list[Path]:
    """The file that a key names, if it is set, or with `folder` also the files in the folder that it names."""
    if path is None:
        return []
    found = Path(path).expanduser()
    if folder and found.is_dir():
        return sorted(file for file in found.iterdir() if file.is_file() and not file.name.startswith("."))
    with _blaming(scope, key):
        if not found.is_file():
            kind = "file or folder" if folder else "file"
            raise InputError(f"{path} is not a {kind}. Check the path, which starts from the working directory.")
    return [found]


def _listed(scope: "Scope", key: str, path_or_name: str | None) -> list[Path]:
    """The files of a catalogue. A built-in one counts as code."""
    if path_or_name is None or path_or_name.lower() in BUILT_IN:
        return []
    with _blaming(scope, key):
        path = catalogue_path(path_or_name)
        return _pulsar_files(path) if path.is_dir() else [path]


def _timed_pulsars(scope: "Scope") -> list[Path]:
    with _blaming(scope, "timing"):
        return _pulsar_files(Path(scope.pulsars.timing).expanduser()) if scope.pulsars.timing else []


def timing(scope: "Scope") -> list[Path]:
    """The files of an array's `timing`."""
    with _blaming(scope, "timing"):
        return _timing_files(Path(scope.pulsars.timing).expanduser()) if scope.pulsars.timing else []


def catalogue(scope: "Scope") -> list[Path]:
    """Those that give an array's pulsars and their distances."""
    return _listed(scope, "catalogue", scope.pulsars.catalogue) + _timed_pulsars(scope)


def residuals(scope: "Scope") -> list[Path]:
    """Timing data, noise dictionaries, clock files and the map of an injected background."""
    sky = scope.settings.injected_background
    files, noise = timing(scope), scope.pulsars.noise_file
    if noise and Path(noise).expanduser().is_dir():
        files = files + find(Path(noise).expanduser(), ".json")
    else:
        files = files + named(scope, "noise_file", noise)
    if scope.pulsars.timing and scope.engine != "none":
        files += named(scope, "clock_dir", scope.settings.clock_dir, folder=True)
        if Path(override := os.environ.get("PINT_CLOCK_OVERRIDE") or os.devnull).is_dir():
            files += named(scope, "clock_dir", override, folder=True)
    return files + named(scope, "injected_background.map_file", sky.map_file if sky else None)


def candidates(scope: "Scope") -> list[Path]:
    """The catalogue of pulsars to rank."""
    return _listed(scope, "placement.candidates", scope.settings.placement.candidates)


def pulsar_count(scope: "Scope") -> int:
    """The number of an array's pulsars, or for a table an upper bound."""
    if not (scope.pulsars.timing or scope.pulsars.catalogue):
        return scope.pulsars.count
    if not scope.pulsars.timing:
        with _blaming(scope, "catalogue"):
            path = catalogue_path(str(scope.pulsars.catalogue))
            return len(_pulsar_files(path)) if path.is_dir() else _rows(path)
    files = _timed_pulsars(scope)
    return _rows(files[0]) if files[0].suffix.lower() == ".nc" else len(files)


def is_compressed(scope: "Scope") -> bool:
    """Whether an array's `timing` is a file of compressed data, which holds no TOAs."""
    files = _timed_pulsars(scope)
    return bool(files) and files[0].suffix.lower() == ".nc" and "toa" not in _dimensions(files[0])


@functools.cache
def _dimensions(path: Path) -> dict[str, int]:
    from netCDF4 import Dataset

    with contextlib.suppress(OSError), Dataset(path) as stored:
        if "pulsar" in stored.dimensions:
            return {name: len(dimension) for name, dimension in stored.dimensions.items()}
    raise InputError(f"{path} is not netCDF, is cut short, or holds no pulsars. Check the path, or copy it again.")


@functools.cache
def _rows(path: Path) -> int:
    if path.suffix.lower() == ".nc":
        return _dimensions(path)["pulsar"]
    try:
        text = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    return max(text.count(b"\n"), text.count(b"\r"), 1)
