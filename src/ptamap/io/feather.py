"""The feather files of enterprise and discovery."""

import contextlib
import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.feather

from ptamap.errors import NOTE, InputError, listing, warn
from ptamap.io.tables.rows import Entry, known_distance
from ptamap.response.directions import equatorial, separation, unit_vectors, vector_angles
from ptamap.timing.pulsars import Pulsar

# Proper motion and rounding stay far below this; the precession from B1950 is far above it.
_AGREEMENT = np.radians(0.02)


def _open(path: Path) -> tuple[pa.Table, dict[str, Any]]:
    try:
        table = pyarrow.feather.read_table(path)
    except (pa.ArrowException, OSError):
        raise InputError(f"{path} is cut short or is not a feather file. Copy or download it again.") from None
    try:
        metadata = json.loads(table.schema.metadata[b"json"])
        return table, {**metadata, "name": str(metadata["name"])}
    except (TypeError, KeyError, ValueError):
        raise InputError(f"{path} lacks a pulsar's metadata. Write it with enterprise or discovery.") from None


def _column(path: Path, table: pa.Table, name: str) -> np.ndarray:
    try:
        return np.asarray(table[name].to_numpy(), float)
    except (KeyError, ValueError):
        raise InputError(f"{path} has no numeric column {name!r}. Write it with enterprise or discovery.") from None


def _direction(path: Path, name: str, position: Any, track: np.ndarray | None) -> np.ndarray:
    """The J2000 direction. Enterprise writes B1950 into `pos` for some B pulsars; `pos_t` is then right."""
    try:
        stated = np.array(position, float)
        valid = stated.shape == (3,) and abs(np.linalg.norm(stated) - 1) < 1e-3
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(f"{path} has no valid position (`pos`, a unit vector). Write it with enterprise or discovery.")
    if track is None or track.size == 0:
        return stated
    tracked = track.mean(axis=0)
    if not np.linalg.norm(tracked) > 0.5 or separation(stated, tracked) < _AGREEMENT:
        return stated

    from astropy.coordinates import SkyCoord

    def as_icrs(vector: np.ndarray, frame: str) -> np.ndarray:
        return SkyCoord(*equatorial(*vector_angles(vector)), unit="deg", frame=frame).icrs.cartesian.xyz.value

    if separation(as_icrs(stated, "fk4"), tracked) < _AGREEMENT:
        warn(f"{NOTE}{name}: `pos` in {path.name} is B1950; the J2000 position in `pos_t` is used.")
        return tracked
    if separation(stated, as_icrs(tracked, "barycentricmeanecliptic")) < _AGREEMENT:
        return stated
    apart = np.degrees(separation(stated, tracked))
    raise InputError(f"{path}: `pos` and `pos_t` lie {apart:.2f}° apart. Correct the one that is wrong.")


def checked_entry(path: Path, name: str, pos: Any, pos_t: np.ndarray | None, pdist: Any) -> Entry:
    """A pulsar's entry from the attributes of these names that enterprise gives it."""
    try:
        distance, error = (math.nan if value is None else float(value) for value in pdist or [None] * 2)
    except (TypeError, ValueError):
        raise InputError(f"{path}: `pdist` must be [distance, error] in kpc. Correct or remove it.") from None
    ra, dec = equatorial(*vector_angles(_direction(path, name, pos, pos_t)))
    return Entry(str(path), name, "icrs", float(ra), float(dec), *known_distance(str(path), distance, error))


def feather_entry(path: Path) -> Entry:
    """The name, position and distance in a feather file."""
    table, metadata = _open(path)
    position, track = metadata.get("pos"), None
    with contextlib.suppress(KeyError, TypeError, ValueError):
        position = position or unit_vectors(metadata["theta"], metadata["phi"])
    if "pos_t_0" in table.column_names:
        track = np.column_stack([_column(path, table, f"pos_t_{axis}") for axis in range(3)])
    return checked_entry(path, metadata["name"], position, track, metadata.get("pdist"))


def read_feather(path: Path) -> Pulsar:
    """A feather file's timing data, with its noise dictionary as it stands."""
    table, metadata = _open(path)
    if not isinstance(metadata.get("noisedict") or {}, dict):
        raise InputError(f"{path}: `noisedict` must be a dictionary. Write it with enterprise or discovery.")
    model = [name for name in table.column_names if re.fullmatch(r"Mmat_\d+", name)] or ["Mmat_0"]
    flags = table["backend_flags"].to_pylist() if "backend_flags" in table.column_names else [""] * table.num_rows
    pulsar = Pulsar(
        name=metadata["name"],
        time_s=_column(path, table, "toas"),
        residual_s=_column(path, table, "residuals"),
        error_s=_column(path, table, "toaerrs"),
        radio_mhz=_column(path, table, "freqs"),
        backend=np.array([flag.decode() if isinstance(flag, bytes) else flag or "" for flag in flags], str),
        design=np.column_stack([_column(path, table, name) for name in model]),
        noise=dict(metadata.get("noisedict") or {}),
    )
    return pulsar.checked(path)


def references_in_names(files: list[Path]) -> dict[str, str]:
    """The ephemeris and the time standard, where the files' names give them as NANOGrav's do.

    >>> references_in_names([Path("v1p1_de440_pint_bipm2019-B1855+09.feather")])
    {'ephemeris': 'DE440', 'time_standard': 'TT(BIPM2019)'}
    """
    names = " ".join(path.stem.upper() for path in files)
    found = {
        "ephemeris": re.findall(r"(?<![A-Z])DE\d{3}(?!\d)", names),
        "time_standard": [f"TT({name})" for name in re.findall(r"BIPM\d{4}", names)],
    }
    return {key: listing(sorted(set(values))) for key, values in found.items() if values}
