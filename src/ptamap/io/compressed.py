"""Files of compressed timing data, which docs/reference/timing-data.md describes."""

from pathlib import Path

import numpy as np
import xarray as xr

from ptamap.errors import InputError, listing
from ptamap.io.store import FORMAT_VERSION, opened
from ptamap.likelihood.roots import STORED, laws_in_root
from ptamap.likelihood.spectra import processes_in

_REQUIRED = {
    "pulsar": ("pulsar",),
    "frequency": ("frequency",),
    "ra_deg": ("pulsar",),
    "dec_deg": ("pulsar",),
    "precision": ("pulsar", "part", "other_part"),
    "projection": ("pulsar", "part"),
}
# Relative to a pulsar's largest eigenvalue. Rounding in double precision stays far below it, and in single does not.
_ROUNDING = 1e-10


def _layout_fault(data: xr.Dataset) -> str | None:
    required = list(_REQUIRED)
    if "root" in data:
        required += [f"{name}_{field}" for name in ("red", *processes_in(data)) for field in STORED]
        required += ["chromatic_root", "first_chromatic_entry"]
    if missing := [name for name in dict.fromkeys(required) if name not in data.variables]:
        return f"it lacks {listing(missing)}"
    for name, dimensions in _REQUIRED.items():
        if set(data[name].dims) != set(dimensions):
            return f"`{name}` must have the dimensions {listing(dimensions)}"
        if name != "pulsar" and data[name].dtype.kind not in "fiu":
            return f"`{name}` must hold real numbers"
    size = 2 * data.sizes["frequency"]
    if not size or not data.sizes["pulsar"]:
        return "it holds no pulsar or no frequency"
    if (data.sizes["part"], data.sizes["other_part"]) != (size, size):
        return f"`part` and `other_part` must have {size} entries, a sine and a cosine for each frequency"
    for name, unit in (("frequency", "Hz"), ("precision", "s-2"), ("projection", "s-1")):
        if str(data[name].attrs.get("units", unit)).replace("^", "").replace("**", "") != unit:
            return f"`{name}` must be in {unit}"
    if "root" in data:
        width = size + data.sizes.get("node", 0) + 1
        rows = np.array([sum(law.width for law in laws) for laws in laws_in_root(data)])
        ends = data.first_chromatic_entry.values + rows * (rows + width)
        if data.root.shape[1:] != (width, width) or ends.max() > data.chromatic_root.size:
            return "its roots do not match its frequencies and nodes"
    return None


def _value_fault(data: xr.Dataset) -> str | None:
    names, frequencies = data.pulsar.values, data.frequency.values
    harmonics = np.arange(1, frequencies.size + 1)
    if not (data.span_s > 0 and np.allclose(frequencies * data.span_s, harmonics, rtol=1e-6, atol=0)):
        return "`frequency` must be 1, 2, 3, … over the attribute `span_s`"
    unique, counts = np.unique(names, return_counts=True)
    if counts.max() > 1:
        return f"it holds {listing(unique[counts > 1])} more than once"
    for name in ("ra_deg", "dec_deg", "precision", "projection", "root", "chromatic_root"):
        if name in data and not np.isfinite(data[name].values).all():
            return f"`{name}` holds NaN or infinite values"
    if (bad := np.abs(data.dec_deg.values) > 90).any():
        return f"`dec_deg` is beyond 90 for {listing(names[bad], most=10)}"
    precision = data.precision.values
    values = np.linalg.eigvalsh(precision)
    scale = _ROUNDING * np.abs(values).max(axis=1)
    bad = (values[:, 0] < -scale) | (np.abs(precision - precision.swapaxes(1, 2)).max(axis=(1, 2)) > scale)
    if bad.any():
        return (
            f"`precision` is not symmetric and positive semi-definite for {listing(names[bad], most=10)} "
            "(it needs double precision)"
        )
    return None


def _completed(data: xr.Dataset) -> xr.Dataset:
    """The dataset in one layout, with what may be left out of a file filled in."""
    names = [name.decode() if isinstance(name, bytes) else str(name) for name in data.pulsar.values]
    data = data.assign_coords(pulsar=np.array(names, str))
    for name in ("precision", "projection"):
        data[name] = data[name].transpose(*_REQUIRED[name]).astype(float, order="C")
    for name in ("distance_kpc", "distance_err_kpc"):
        if name not in data:
            data[name] = ("pulsar", np.full(len(names), np.nan))
    lowest = float(data.frequency[0])
    data.attrs = {"span_s": 1 / lowest if lowest else np.nan, "epoch_mjd": 0.0} | data.attrs
    return data


def read_compressed(path: str | Path) -> xr.Dataset:
    """Read and check a file of compressed timing data, whether ptamap or anything else wrote it."""
    path = Path(path).expanduser()
    with opened(path) as stored:
        data = stored.load()
    for name in ("format_version", "span_s", "epoch_mjd"):
        if not isinstance(data.attrs.get(name, 0), int | float | np.number):
            raise InputError(f"{path}: the attribute `{name}` must be a number. Write the file again.")
    if data.attrs.get("format_version", 1) > FORMAT_VERSION:
        raise InputError(f"{path} was written by a later ptamap (format {data.format_version}). Upgrade ptamap.")
    if fault := _layout_fault(data) or _value_fault(data := _completed(data)):
        raise InputError(
            f"{path} is not valid compressed timing data: {fault}. docs/reference/timing-data.md describes the format."
        )
    return data
