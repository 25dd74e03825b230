"""NANOGrav's HDF5 files of derived timing data. Their noise is in a JSON file of its own."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import netCDF4
import numpy as np

from ptamap.errors import InputError
from ptamap.io.feather import checked_entry
from ptamap.io.tables.rows import Entry
from ptamap.timing.names import backend_names
from ptamap.timing.pulsars import Pulsar

_PER_TOA = ("TOAs in seconds", "Residuals", "TOA uncertainties", "Radio frequencies")
_TRACK = "Pulsar sky position as a function of time"
_CURE = "Give NANOGrav's HDF5 files, or export feather files with enterprise."


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[netCDF4.Dataset]:
    try:
        with warnings.catch_warnings():
            # netCDF4 warns of each dataset whose type it cannot read, needed or not.
            warnings.filterwarnings("ignore", "WARNING: .*skipping")
            file = netCDF4.Dataset(path)
        with file:
            file.set_auto_maskandscale(False)
            yield file
    except (OSError, RuntimeError):
        raise InputError(f"{path} is cut short or is not an HDF5 file. Copy or download it again.") from None


def _numbers(path: Path, file: netCDF4.Dataset, name: str) -> np.ndarray:
    try:
        return np.asarray(file.variables[name][...], float)
    except (KeyError, ValueError, TypeError):
        raise InputError(f"{path} has no numeric dataset {name!r}. {_CURE}") from None


def _texts(variable: netCDF4.Variable) -> np.ndarray:
    return np.array([text.decode() if isinstance(text, bytes) else str(text) for text in np.ravel(variable[...])], str)


def _entry(path: Path, file: netCDF4.Dataset) -> Entry:
    if "Name" not in file.variables or (name := _texts(file["Name"])).size != 1:
        raise InputError(f"{path} does not name one pulsar in the dataset 'Name'. {_CURE}")
    track = _numbers(path, file, _TRACK) if _TRACK in file.variables else None
    if track is not None and track.shape[1:] != (3,):
        raise InputError(f"{path}: {_TRACK!r} must have three columns. {_CURE}")
    distance = _numbers(path, file, "Estimated distance").tolist() if "Estimated distance" in file.variables else None
    return checked_entry(path, str(name[0]).strip(), _numbers(path, file, "Pulsar sky position"), track, distance)


def hdf5_entry(path: Path) -> Entry:
    """The name, position and distance in an HDF5 file."""
    with _opened(path) as file:
        return _entry(path, file)


def _backends(path: Path, file: netCDF4.Dataset, count: int) -> np.ndarray:
    stored = file["Flags"].variables if "Flags" in file.groups else {}

    def values(flag: str) -> np.ndarray:
        if (texts := _texts(stored[flag]) if flag in stored else np.full(count, "")).size != count:
            raise InputError(f"{path}: 'Flags' must have one value for each of the {count} TOAs. {_CURE}")
        return texts

    return backend_names(values)


def read_hdf5(path: Path) -> Pulsar:
    """An HDF5 file's timing data, in order of time."""
    with _opened(path) as file:
        name = str(_texts(file["Name"])[0]).strip()
        time, residual, error, radio = columns = [_numbers(path, file, dataset) for dataset in _PER_TOA]
        design = _numbers(path, file, "Design matrix")
        if any(column.shape != (time.size,) for column in columns) or design.shape[:-1] != (time.size,):
            raise InputError(f"{path}: its datasets do not all have one row for each of the {time.size} TOAs. {_CURE}")
        arrays = (time, residual, error, radio, _backends(path, file, time.size), design)
    # Faults are numbered in the file's own order.
    Pulsar(name, *arrays, {}).checked(path)
    order = np.argsort(time, kind="stable")
    time, residual, error, radio, backend, design = (array[order] for array in arrays)
    return Pulsar(name, time, residual, error, radio, backend, design, {})
