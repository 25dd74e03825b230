"""Point sources."""

import functools
from typing import Any

import xarray as xr

from ptamap.sources.binaries.vetting import vetted
from ptamap.sources.search import find_sources
from workflow.scripts.binaries.steps import with_fit


def sources(
    amplitudes: xr.Dataset,
    count: int,
    pulsar_term: bool,
    false_alarm: float,
    seed: int,
    compressed: xr.Dataset | None = None,
    fit: xr.Dataset | None = None,
    noise_model: dict[str, Any] | None = None,
) -> xr.Dataset:
    """`find_sources`. With `compressed`, its detections must survive a fitted background."""
    found = find_sources(amplitudes, count, pulsar_term, false_alarm=false_alarm, seed=seed)
    if compressed is None:
        return found
    array = functools.partial(with_fit, compressed, fit, seed, noise_model)
    return vetted(found, array, amplitudes.sizes["frequency"], false_alarm, seed)
