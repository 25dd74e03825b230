"""The user's changes to the stated noise model: processes that are added, taken away, or given a free index."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ptamap.errors import InputError, listing
from ptamap.likelihood.least_squares import whitened_triangle
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.red_noise_grid import red_noise_grid
from ptamap.likelihood.spectra import PowerLawValues
from ptamap.noise.dictionaries import with_dictionaries
from ptamap.noise.missing import SPELLINGS
from ptamap.timing.families import FAMILIES, Family, family_of, is_process, is_storable
from ptamap.timing.noise_keys import Remarks, noise_model, term_of
from ptamap.timing.pulsars import Pulsar, pulsars_of, span_of
from ptamap.timing.terms import PowerLaw, sinusoids
from ptamap.timing.toa_noise import ToaNoise
from ptamap.timing.visits import visit_count

_FREE_HARMONICS = 6
_KEYS = ("add_to", "only_in", "components", "index")


def _best_values(pulsar: Pulsar, law: PowerLaw, family: Family) -> PowerLawValues:
    """Those that fit a new process best, with the slowest achromatic signals fitted away so that it takes up none."""
    slowest = np.arange(1, 1 + min(_FREE_HARMONICS, visit_count(pulsar) // 8)) / span_of(pulsar.time_s)
    free, model = np.hstack([pulsar.design, sinusoids(pulsar.time_s, slowest)]), noise_model(pulsar, Remarks())
    noise = ToaNoise(replace(pulsar, design=free), model)
    triangle = whitened_triangle(
        noise, lambda rows: np.column_stack([noise.columns(law, rows), pulsar.residual_s[rows]])
    )[0]
    data, prior = (
        Projection.of_whitened(triangle[:, :-1], triangle[:, -1]),
        PowerLawValues(family.log10_amplitude, family.gamma),
    )
    return red_noise_grid(data, noise.spanned(law).frequencies_hz, prior).best()


def _changed(pulsar: Pulsar, name: str, change: Mapping[str, Any]) -> Pulsar:
    prefix, family = f"{pulsar.name}_{SPELLINGS.get(name, name)}", FAMILIES[str(family_of(name))]
    term = term_of(pulsar.name, f"{prefix}_gamma")
    law = next((law for law in noise_model(pulsar, Remarks()).processes if law.name == term), None)
    keys = {key: value for key, value in pulsar.noise.items() if term_of(pulsar.name, key) != term}
    is_added = change.get("add_to") == "all" or pulsar.name in change.get("add_to", ())
    if not (is_added or (law and pulsar.name in change.get("only_in", [pulsar.name]))):
        return replace(pulsar, noise=keys)
    values = {
        "log10_A": family.log10_amplitude[0],
        "gamma": float(np.mean(family.gamma)),
        "components": PowerLaw.components,
    }
    if law:
        values = {"log10_A": law.log10_amplitude, "gamma": law.gamma, "components": law.components}
        values |= {"span_s": law.span_s} if law.span_s else {}
    stated_index = law.index if law else family.chromatic_index
    index = change.get("index", stated_index)
    if np.ndim(index):
        values |= {"idx_low": index[0], "idx_high": index[1]}
        index = float(np.clip(stated_index, *index))
    values |= {"idx": index} if "idx_low" in values or index != family.chromatic_index else {}
    values["components"] = change.get("components", values["components"])
    pulsar = replace(pulsar, noise=keys | {f"{prefix}_{key}": value for key, value in values.items()})
    if not (made := [own for own in noise_model(pulsar, Remarks()).processes if own.name == term]):
        raise InputError(
            f"processes.{name} selects no TOA of {pulsar.name}. End the name in a band, as in band_noise_700-960MHz, "
            f"or in one of its backends: {listing(np.unique(pulsar.backend), most=10)}."
        )
    if law:
        return pulsar
    # Left at no power, a strong process would get its pulsar left out as mis-timed, or pass for white noise.
    best = dict(zip((f"{prefix}_log10_A", f"{prefix}_gamma"), _best_values(pulsar, made[0], family), strict=True))
    return replace(pulsar, noise=pulsar.noise | best)


def with_changed_processes(timing: xr.Dataset, processes: Mapping[str, Mapping[str, Any]]) -> xr.Dataset:
    """TOAs whose noise has these changes, which `fit_noise` explains."""
    if "residual_s" not in timing:
        raise InputError(
            "processes: compressed data have no TOAs on which to lay a process. Remove it, or give the TOAs."
        )
    pulsars = pulsars_of(timing)
    for name, change in processes.items():
        if not is_process(name) or name in ("red", "common") or not is_storable(name):
            known = [family for family in FAMILIES if family not in ("red", "common")]
            raise InputError(f"processes.{name}: there is no such process. A name begins with {listing(known)}.")
        if not isinstance(change, Mapping) or change.keys() - _KEYS:
            raise InputError(f"processes.{name}: {change} is not understood. Its keys are {listing(_KEYS)}.")
        index, added = change.get("index", 0), change.get("add_to", [])
        if np.ndim(index) and not (np.shape(index) == (2,) and index[0] < index[1]):
            raise InputError(f"processes.{name}.index must be a number, or [lowest, highest]; got {index}.")
        if added != "all" and (isinstance(added, str) or set(added) - {pulsar.name for pulsar in pulsars}):
            raise InputError(f'processes.{name}.add_to must be "all" or a list of pulsars of these data; got {added}.')
        before, pulsars = pulsars, [_changed(pulsar, name, change) for pulsar in pulsars]
        if (
            "only_in" not in change
            and not added
            and all(a.noise == b.noise for a, b in zip(before, pulsars, strict=True))
        ):
            raise InputError(
                f"processes.{name} changes nothing in these data. Name pulsars under `add_to`, or remove it."
            )
    return with_dictionaries(timing, {pulsar.name: pulsar.noise for pulsar in pulsars})
