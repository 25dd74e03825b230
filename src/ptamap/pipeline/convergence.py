"""Which results rest on a noise fit that has not converged. Jobs pass that on, and figures show it."""

import xarray as xr


def rests_on_unconverged_fit(dataset: xr.Dataset) -> bool:
    """Whether this is a fit that has not converged, or a result that was made from one."""
    return bool(dataset.attrs.get("unconverged")) or ("converged" in dataset and not dataset.converged.all())
