"""The files that a step reads, which follow from its settings: a key that holds a path stands for its files.

They become the inputs of its rule, and their hashes part of its call.
"""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ptamap.errors import InputError
from ptamap.io.folders import catalogue_path, chosen_par_files, clocks_in, noise_files, pulsar_files, timing_files

# The points of a sweep ask for the same folders again and again.
_pulsar_files = functools.cache(pulsar_files)
_timing_files = functools.cache(timing_files)


def _one_file(path: str) -> list[Path]:
    if not (found := Path(path).expanduser()).is_file():
        raise InputError(f"{path} is not a file. Check the path, which starts from the working directory.")
    return [found]


def _clocks(folders: str | list[str]) -> list[Path]:
    found = []
    for folder in [folders] if isinstance(folders, str) else folders:
        if not (path := Path(folder).expanduser()).is_dir():
            raise InputError(f"{folder} is not a folder. Check the path, which starts from the working directory.")
        found += clocks_in(path)
    return found


def _catalogue(path_or_name: str | list[str]) -> list[Path]:
    if isinstance(path_or_name, list):
        return [path for one in path_or_name for path in _catalogue(one)]
    path = catalogue_path(path_or_name)
    return _pulsar_files(path) if path.is_dir() else [path]


def pulsars_in(timing: str) -> list[Path]:
    """One file for each pulsar of an array's `timing`, or the one netCDF file that holds them all."""
    return _pulsar_files(Path(timing).expanduser())


def timing_data(timing: str) -> list[Path]:
    """Every file of an array's `timing`. Par and tim files also take their clocks from $PINT_CLOCK_OVERRIDE."""
    files = _timing_files(Path(timing).expanduser())
    clocks = os.environ.get("PINT_CLOCK_OVERRIDE")
    if needs_engine(timing) and clocks and Path(clocks).is_dir():
        return files + _clocks(clocks)
    return files


def needs_engine(timing: str) -> bool:
    """Whether an array's `timing` is par and tim files, which Tempo2 or PINT must time."""
    return pulsars_in(timing)[0].suffix.lower() == ".par"


def _noise(path: str) -> list[Path]:
    folder = Path(path).expanduser()
    return noise_files(folder) if folder.is_dir() else _one_file(path)


def _power_map(background: dict[str, Any]) -> list[Path]:
    return _one_file(background["map_file"]) if background["map_file"] else []


# For each setting that names files: the config key that it comes from, and how to list them.
_PATH_SETTINGS: dict[str, tuple[str, Callable[[Any], list[Path]]]] = {
    "catalogue": ("catalogue", _catalogue),
    "pulsar_folder": ("timing", pulsars_in),
    "timing": ("timing", timing_data),
    "par_dir": ("par_dir", lambda path: chosen_par_files(Path(path).expanduser())),
    "noise_file": ("noise_file", _noise),
    "clock_dir": ("clock_dir", _clocks),
    "injected_background": ("injected_background.map_file", _power_map),
    "candidates": ("placement.candidates", _catalogue),
    "host_galaxies": ("host_galaxies", _one_file),
    "targets": ("targets", _one_file),
    "spectrum": ("noise_fit.spectra", lambda entry: [] if isinstance(entry, str) else _one_file(entry["file"])),
    "style": ("figures.style", _one_file),
}


def files_named_in(settings: Mapping[str, Any], whose: str = "") -> dict[str, list[Path]]:
    """The files behind a step's settings, by config key. An error names the key, with `whose` in front of it."""
    found = {}
    for name, (key, list_files) in _PATH_SETTINGS.items():
        try:
            if settings.get(name) and (files := list_files(settings[name])):
                found[key] = files
        except InputError as error:
            raise InputError(f"{whose}{key}: {error}") from None
    return found


@contextlib.contextmanager
def under_key(key: str) -> Iterator[None]:
    """Name this key in any refusal. Warnings are left to the job that reads the files."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def pulsar_count(catalogue: str | list[str] | None, timing: str | None) -> int:
    """The number of pulsars in an array's `timing` or else its `catalogue`; for a table, an upper bound."""
    if timing:
        files = pulsars_in(timing)
        return row_count(files[0]) if files[0].suffix.lower() == ".nc" else len(files)
    if isinstance(catalogue, list):
        return sum(pulsar_count(one, None) for one in catalogue)
    path = catalogue_path(str(catalogue))
    return len(_pulsar_files(path)) if path.is_dir() else row_count(path)


def holds_no_toas(timing: str) -> bool:
    """Whether an array's `timing` is a file of compressed data."""
    first = pulsars_in(timing)[0]
    return first.suffix.lower() == ".nc" and "toa" not in _dimensions(first)


def stored_harmonics(timing: str) -> int | None:
    """The number of harmonics in a file of compressed data; None for TOAs."""
    return _dimensions(pulsars_in(timing)[0]).get("frequency") if holds_no_toas(timing) else None


@functools.cache
def _dimensions(path: Path) -> dict[str, int]:
    from netCDF4 import Dataset

    with contextlib.suppress(OSError), Dataset(path) as stored:
        if "pulsar" in stored.dimensions:
            return {name: len(dimension) for name, dimension in stored.dimensions.items()}
    raise InputError(f"{path} is not netCDF, is cut short, or holds no pulsars. Check the path, or copy it again.")


@functools.cache
def row_count(path: Path) -> int:
    """The pulsars of a netCDF file, or an upper bound on the rows of a table."""
    if path.suffix.lower() == ".nc":
        return _dimensions(path)["pulsar"]
    try:
        text = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    return max(text.count(b"\n"), text.count(b"\r"), 1)
