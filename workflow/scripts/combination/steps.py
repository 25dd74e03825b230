"""One array from several, and how well they agree."""

import warnings
from typing import Any

import xarray as xr

from ptamap.combination.combine import combine_arrays
from ptamap.errors import PtamapWarning, listing, said_of, warn, with_subject
from ptamap.io.catalogue import read_distances, with_distances
from ptamap.io.csv_files import rows_of, write_csv
from ptamap.noise.fit import fit_noise
from ptamap.noise.fitted_array import FittedArray
from ptamap.simulate.injection import inject_at_nodes
from workflow.scripts.common.tables import Outputs
from workflow.scripts.timing.steps import with_adjusted_distances, with_power_map

# The fit without the copies' own processes only has to show how much they matter.
_SHORT_FIT: dict[str, Any] = {"chains": 2, "draws": 200, "effective_draws": 100, "bayes_factor_error": 0.3}


def combined(
    members: list[xr.Dataset],
    fits: list[xr.Dataset],
    combine: list[str],
    fitted: list[str],
    own_noise: bool,
    data: dict[str, Any],
    catalogue: str | None,
    distance_scale: float,
    distance_error_pc: float | None,
    injected_background: dict[str, Any] | None,
    signals: dict[str, Any],
    sources: list[dict[str, float]],
) -> xr.Dataset:
    """`combine_timing` of the members' compressed data, with the array's own distances and signals.

    Args:
        combine, fitted: the names of the `members`, and of those that have one of the `fits`.
        data: the arguments of `combine_arrays` that choose pulsars and harmonics.
    """
    fit_of = dict(zip(fitted, fits, strict=True))
    arrays = {name: FittedArray(member, fit_of.get(name)) for name, member in zip(combine, members, strict=True)}
    joint = combine_arrays(arrays, own_noise, **data)
    if catalogue:
        joint = with_distances(joint, read_distances(catalogue), catalogue)
    joint = with_adjusted_distances(joint, distance_scale, distance_error_pc)
    if sources or injected_background or signals["injected_errors"]:
        warn(f"Simulated signals were added to the combined data of {signals['array']}.")
        sky, seed = with_power_map(injected_background), (signals["seed"], signals["array"])
        joint = inject_at_nodes(joint, sources, sky, seed, signals["injected_errors"])
    inputs = zip([*combine, *fitted], [*members, *fits], strict=True)
    notes = [said_of(name, note) for name, dataset in inputs for note in dataset.attrs["notes"].splitlines()]
    return joint.assign_attrs(engine="none", engine_version=f"those of {listing(combine)}", notes="\n".join(notes))


def as_given_fit(
    joint: xr.Dataset,
    members: list[xr.Dataset],
    fits: list[xr.Dataset],
    settings: dict[str, Any],
    priors: dict[str, Any],
    **keys: Any,
) -> xr.Dataset:
    """A short fit of the same members in which no copy has a process of its own. It is empty if none has anyway."""
    if joint.own_gamma.isnull().all():
        return xr.Dataset()
    with warnings.catch_warnings():
        # The combination itself has given these warnings already.
        warnings.simplefilter("ignore", PtamapWarning)
        as_given = combined(members, fits, own_noise=False, **keys)
    return with_subject("without own_noise", lambda: fit_noise(as_given, priors=priors, **settings, **_SHORT_FIT))


def agreement_table(joint: xr.Dataset, outputs: Outputs) -> None:
    """A row for each copy of each pulsar that several releases time."""
    table = rows_of(joint, "pulsar", "release")
    table = table[table.timed & (table.groupby("pulsar").timed.transform("sum") > 1)].drop(columns="timed")
    write_csv(table.rename(columns=lambda name: name.removeprefix("release_")), outputs["csv"])
