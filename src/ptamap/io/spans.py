"""The span of some timing data, found without timing or loading them."""

import re
from pathlib import Path

import numpy as np
import pyarrow.feather

from ptamap.files import read_text
from ptamap.io.folders import HDF5, timing_files
from ptamap.io.hdf5 import read_hdf5
from ptamap.io.store import opened
from ptamap.units import DAY

# The MJD of a TOA, in any of the formats of a tim file.
_MJD = re.compile(r"^(?![#C] ).*?\s([4-7]\d{4}\.\d+)\s", re.MULTILINE)


def _times_s(path: Path) -> np.ndarray:
    suffix = path.suffix.lower()
    if suffix == ".nc":
        with opened(path) as stored:
            return stored.time_s.values if "time_s" in stored else np.array([0, 1 / stored.frequency.values[0]])
    if suffix == ".feather":
        return pyarrow.feather.read_table(path, columns=["toas"])["toas"].to_numpy()
    if suffix in HDF5:
        return read_hdf5(path).time_s
    return np.empty(0) if suffix in (".par", ".json") else DAY * np.array(_MJD.findall(read_text(path)), float)


def rough_span_s(timing: Path) -> float | None:
    """From the first TOA of all files to the last, including any that will be left out. None if that cannot be told."""
    try:
        return float(np.ptp(np.concatenate([_times_s(path) for path in timing_files(timing)]))) or None
    except (OSError, ValueError, KeyError, AttributeError, IndexError):
        # The reader will name the fault.
        return None
