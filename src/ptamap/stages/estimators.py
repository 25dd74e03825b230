"""The truncated SVD and the Wiener estimator on the same data."""

from typing import Any

import xarray as xr

from ptamap.stages import decomposition, reconstruction


def compare(
    design: xr.Dataset, amplitudes: xr.Dataset, prior_power: float | None, array: str, **truncation: Any
) -> xr.Dataset:
    """The error of each against l."""
    names = ["svd", "wiener"]
    results = [
        reconstruction.from_svd(decomposition.build(design, amplitudes, name, prior_power), **truncation)
        for name in names
    ]
    kept = [result[["relative_error", "modes_kept", "recoverable_multipole"]].drop_attrs() for result in results]
    return xr.concat(kept, xr.DataArray(names, dims="estimator", name="estimator")).assign_attrs(array=array)
