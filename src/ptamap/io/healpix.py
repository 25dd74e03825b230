"""HEALPix maps of power in FITS files."""

from pathlib import Path
from typing import Any

import numpy as np

from ptamap.errors import InputError

_ORDERINGS = ("RING", "NESTED", "NEST", "NUNIQ")


def _open(path: Path) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    """The header's keywords in capitals, and the columns of the first table."""
    from astropy.io import fits

    try:
        with path.open("rb") as file, fits.open(file, memmap=False) as units:
            table = next(unit for unit in units if isinstance(unit, fits.BinTableHDU | fits.TableHDU))
            header: dict[str, Any] = {**units[0].header, **table.header}
            columns = {name.upper(): np.array(table.data[name]).ravel() for name in table.columns.names}
    except Exception as error:
        reason = str(error) or "it holds no table"
        raise InputError(
            f"{path} is not a readable HEALPix FITS map ({reason}). Write it with healpy.write_map."
        ) from None
    return {key: str(value).strip().upper() for key, value in header.items()}, columns


def _power(path: Path, columns: dict[str, np.ndarray]) -> np.ndarray:
    values = next((column.astype(float) for column in columns.values() if column.dtype.kind in "fiub"), np.zeros(0))
    if not (np.all(np.isfinite(values) & (values >= 0)) and values.any()):
        raise InputError(
            f"{path} has pixels that are negative, masked or NaN, or no power at all. Set empty pixels to 0."
        )
    return values


def _incomplete(path: Path) -> InputError:
    return InputError(f"{path} does not cover the sky exactly once. Write every pixel, with 0 where there is no power.")


def _unique_pixels(path: Path, header: dict[str, str], columns: dict[str, np.ndarray]) -> np.ndarray:
    """Each row's pixel in the NUNIQ numbering, 4·nside² + NESTED index. Its column, if any, leaves `columns`."""
    import healpy

    if header["ORDERING"] == "NUNIQ":
        if "UNIQ" not in columns or columns["UNIQ"].min() < 4:
            raise InputError(f"{path} has ORDERING = NUNIQ, but no valid column UNIQ. Write it with healpy.write_map.")
        return columns.pop("UNIQ").astype(np.int64)
    first = "PIXEL" if "PIXEL" in columns else next(iter(columns))
    explicit = header.get("INDXSCHM") == "EXPLICIT" or header.get("OBJECT") == "PARTIAL" or first == "PIXEL"
    pixels = columns.pop(first).astype(np.int64) if explicit else np.arange(columns[first].size)
    nside = round(float(header.get("NSIDE", (pixels.size / 12) ** 0.5)))
    if not pixels.size == 12 * nside**2 > pixels.max():
        raise _incomplete(path)
    if not healpy.isnsideok(nside, nest=True):
        raise InputError(f"{path}: its nside is not a power of two. Resample it.")
    return 4 * nside**2 + (healpy.ring2nest(nside, pixels) if header["ORDERING"] == "RING" else pixels)


def _resampled(path: Path, unique: np.ndarray, columns: dict[str, np.ndarray], nside: int) -> np.ndarray:
    """The mean in each NESTED pixel of this nside. The map's own pixels may differ in size."""
    values = _power(path, columns)
    order = np.searchsorted(4 << 2 * np.arange(30), unique, side="right") - 1
    # Each pixel is a run of those at the finest order.
    finest = max(int(order.max()), nside.bit_length() - 1)
    length = 1 << 2 * (finest - order)
    start = (unique - (4 << 2 * order)) * length
    ranked = np.argsort(start)
    edges = np.append(start[ranked], 12 << 2 * finest)
    if edges[0] or not np.array_equal(np.diff(edges), length[ranked]):
        raise _incomplete(path)
    density = values / length if next(iter(columns)) == "PROB" else values
    step = (1 << 2 * finest) // nside**2
    pieces = np.union1d(edges[:-1], step * np.arange(12 * nside**2))
    weights = density[ranked][np.searchsorted(edges, pieces, side="right") - 1] * np.diff(pieces, append=edges[-1])
    return np.bincount(pieces // step, weights) / step


def read_power_map(path: str | Path, nside: int) -> np.ndarray:
    """The first column of an equatorial, full-sky map, averaged or repeated onto RING pixels of this nside."""
    import healpy

    path = Path(path).expanduser()
    header, columns = _open(path)
    system, ordering = header.get("COORDSYS", "C"), header.get("ORDERING")
    if not system.startswith(("C", "Q", "EQ", "ICRS")):
        raise InputError(f"{path} has COORDSYS = {system}. Rotate it to equatorial coordinates (healpy.Rotator).")
    if ordering not in _ORDERINGS:
        stated = f"ORDERING = {ordering}" if ordering else "no ORDERING"
        raise InputError(f"{path} has {stated}, so its pixels cannot be placed. Set ORDERING to RING or NESTED.")
    return healpy.reorder(_resampled(path, _unique_pixels(path, header, columns), columns, nside), n2r=True)
