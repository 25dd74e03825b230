"""The public functions that take TOAs.

A program may open an old residuals.nc with xarray alone and hand it in. The library knows only the present
format, so these migrate such data on their way to it.
"""

import functools
from collections.abc import Callable
from typing import Any

import xarray as xr

from ptamap.combination import combine
from ptamap.errors import InputError
from ptamap.io.upgrade import upgraded
from ptamap.likelihood import amplitudes
from ptamap.noise import correlation_check, fit
from ptamap.sources.binaries import search


def _migrating(function: Callable[..., xr.Dataset]) -> Callable[..., xr.Dataset]:
    """The function, with its first argument brought up to the present format."""

    @functools.wraps(function)
    def migrated(timing: xr.Dataset, *arguments: Any, **options: Any) -> xr.Dataset:
        if not isinstance(timing, xr.Dataset):
            raise InputError(f"timing must be the result of `read_timing`; got {type(timing).__name__}.")
        return function(upgraded(timing), *arguments, **options)

    # pickle, and so multiprocessing, finds a function by its module.
    migrated.__module__ = __name__
    return migrated


fit_amplitudes = _migrating(amplitudes.fit_amplitudes)
fit_noise = _migrating(fit.fit_noise)
check_correlations = _migrating(correlation_check.check_correlations)
find_binaries = _migrating(search.find_binaries)


@functools.wraps(combine.combine_timing)
def combine_timing(members: Any, *arguments: Any, **options: Any) -> xr.Dataset:
    if isinstance(members, dict):
        members = {name: upgraded(x) if isinstance(x, xr.Dataset) else x for name, x in members.items()}
    return combine.combine_timing(members, *arguments, **options)


combine_timing.__module__ = __name__
