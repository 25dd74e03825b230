"""The public functions that take TOAs.

A program may open an old residuals.nc with xarray alone and hand it in. The library knows only the present
format, so these migrate such data on their way to it.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from ptamap.combination import combine
from ptamap.errors import InputError
from ptamap.io.tables.targets import read_targets
from ptamap.io.upgrade import upgraded
from ptamap.likelihood import amplitudes
from ptamap.likelihood.compression import highest_frequency
from ptamap.noise import correlation_check, fit
from ptamap.sources.binaries import search
from ptamap.sources.binaries.start import with_noise
from ptamap.sources.binaries.targets import search_at_targets


def _migrated(timing: xr.Dataset) -> xr.Dataset:
    if not isinstance(timing, xr.Dataset):
        raise InputError(f"timing must be the result of `read_timing`; got {type(timing).__name__}.")
    return upgraded(timing)


def _migrating(function: Callable[..., xr.Dataset]) -> Callable[..., xr.Dataset]:
    """The function, with its first argument brought up to the present format."""

    @functools.wraps(function)
    def migrated(timing: xr.Dataset, *arguments: Any, **options: Any) -> xr.Dataset:
        return function(_migrated(timing), *arguments, **options)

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


def search_targets(
    timing: xr.Dataset,
    targets: str | Path,
    noise: xr.Dataset | None = None,
    seed: int = 0,
    *,
    band_hz: tuple[float | None, float | None] = (None, None),
) -> xr.Dataset:
    """Search known galaxies for an evolving circular binary, under red noise and a correlated background.

    Args:
        timing: from `read_timing`, with TOAs or compressed.
        targets: the path of a table with a name and a position in each row. Where they are known, it also gives the
            waves' `frequency_hz`, and the luminosity `distance_mpc` or the `redshift`.
        noise: from `fit_noise` on these data. None makes a quick fit first.
        seed: of every random draw.
        band_hz: the band for targets without a frequency, as for `find_binaries`.

    Returns:
        A dataset on `target`, in the table's order, with `log_bayes_factor` of a binary over none; `strain_limit`, at
        95% for a prior uniform in h₀; and `chirp_mass_limit_msun`, which is redshifted, and NaN without a distance.
        `chance_of_largest` is the probability that noise does as well as the best target, at any of them.
        `detected` needs a small `false_alarm_probability`, and the evidence to be neither a `rival`'s nor, as
        `fits_better_elsewhere` marks, another binary's. Binaries that are found elsewhere are subtracted first.
        docs/reference/outputs.md lists the rest.
    """
    table, timing = read_targets(targets), _migrated(timing)
    array = with_noise(timing, noise, seed, highest_frequency(table.frequency_hz.values, band_hz[1], timing))
    return search_at_targets(array, table, seed, band_hz)
