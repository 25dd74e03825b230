"""Which noise an array's analyses take, what its fit costs, and the product `noise`."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from ptamap.errors import InputError, listing
from ptamap.noise.background_spectra import BUILT_IN
from ptamap.noise.settings import LARGEST_MATRIX, FitSettings
from ptamap.units import DAY, YEAR
from workflow.scripts.common.calls import Keys
from workflow.scripts.common.config import user_files
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.costs import Cost, limited
from workflow.scripts.common.declarations import Analysis, Files, Product
from workflow.scripts.noise.keys import NoiseKeys
from workflow.scripts.noise.own_spectra import spectrum_of
from workflow.scripts.releases.definitions import read_release
from workflow.scripts.timing import settings as timing

# A spectrum is tried here before any job starts, and at the array's own harmonics by its chains.
_USUAL_HZ = np.array([5e-9, 1e-8, 1.5e-8])


def is_fitted(scope: Scope) -> bool:
    """Whether an array's analyses take the fitted noise, rather than the stated."""
    use = scope.settings.noise_fit.use
    return bool(use == "fitted" or (use == "auto" and scope.pulsars.timing) or scope.pulsars.combine)


def chains(scope: Scope) -> list[Scope]:
    """The scope of each chain."""
    return scope.jobs(scope.settings.noise_fit.chains)


def has_fit(scope: Scope) -> bool:
    """Whether any of an array's products rests on a noise fit."""
    return bool(scope.pulsars.products and is_fitted(scope)) or "fit" in scope.array.rests_on


def is_all_sampled(scope: Scope) -> bool:
    """Whether no result rests on the stated red, DM or chromatic noise."""
    block = scope.settings.noise_fit
    return has_fit(scope) and is_fitted(scope) and not (block.hold_chromatic or {"dm", "chromatic"} & set(block.hold))


def least_harmonics(scope: Scope) -> int:
    """The key `noise_fit.harmonics`, or the number that the pilot fit begins with."""
    return scope.settings.noise_fit.harmonics or FitSettings.harmonics


def fitted_arrays(root: Scope) -> list[Scope]:
    """The arrays that have a noise fit, with a combination's members in its place."""
    fitted = [one for array in root.arrays() if has_fit(array) for one in array.members() or [array]]
    return [one for one in fitted if has_fit(one) or is_fitted(one)]


def completion(scope: Scope) -> dict[str, Any]:
    """The keys that complete the stated noise. Where the analyses take that as it is, they do nothing."""
    if is_fitted(scope):
        processes = {
            name: own.model_dump(exclude_none=True) for name, own in scope.settings.noise_fit.processes.items()
        }
        keys = Keys("noise_fit.white", "noise_fit.add_missing", "noise_fit.outliers").settings(scope)
        return keys | {"processes": processes}
    return {"white": "none", "add_missing": False, "outliers": "keep"}


def spectrum_name(scope: Scope) -> str:
    """That of the wildcard `spectrum`, or else the array's own."""
    return scope.wildcards.get("spectrum", scope.settings.noise_fit.spectrum)


def spectrum(scope: Scope) -> str | dict[str, Any]:
    """That spectrum as `spectrum_of` takes it."""
    name, own = spectrum_name(scope), scope.value("noise_fit.spectra")
    if name not in own and name not in BUILT_IN:
        raise InputError(
            f"{scope.key('noise_fit')}: there is no spectrum {name}. Choose from {listing([*BUILT_IN, *own])}, or "
            "describe it under noise_fit.spectra."
        )
    return own[name] | {"name": name} if name in own else name


def priors(scope: Scope) -> dict[str, Any]:
    """The key `noise_fit.priors`, without that of the free spectrum unless this is one."""
    every = scope.value("noise_fit.priors")
    return {name: own for name, own in every.items() if name != "spectrum" or spectrum_name(scope) == "free"}


def is_other_spectrum(scope: Scope) -> bool:
    """Whether it is no power law, and so is weighed against one."""
    return spectrum_name(scope) != "power_law"


def fit_rule(scope: Scope) -> str:
    """The rule that fits it."""
    return "noise_fit" if spectrum_name(scope) == scope.settings.noise_fit.spectrum else "spectrum_fit"


def compared(scope: Scope) -> list[Scope]:
    """The scope of the power law and of each other spectrum that an array fits; none if it fits no other."""
    block = scope.settings.noise_fit
    names = dict.fromkeys(["power_law", block.spectrum, *block.compare])
    return [scope.at(spectrum=name) for name in names if len(names) > 1]


def spectrum_draws(scope: Scope) -> int:
    """The free spectrum keeps four times `noise_fit.draws`, which its densities for ceffyl need."""
    block = scope.settings.noise_fit
    return max(block.draws, min(4 * block.draws, block.max_sweeps // 4))


def spectrum_effective_draws(scope: Scope) -> int:
    """The free spectrum gets half of `noise_fit.effective_draws`, at its worst harmonic."""
    return (scope.settings.noise_fit.effective_draws + 1) // 2


def published(scope: Scope) -> list[dict[str, Any]]:
    """The values of the release that the key `noise_fit.published` names."""
    if scope.settings.noise_fit.published is None:
        raise InputError(f"noise_fit.published names no release for {scope.name}. Set it to compare with one.")
    release = read_release(scope.settings.noise_fit.published, "noise_fit.published")
    return [value.model_dump() for value in release.published]


def _check_keys(scope: Scope, *keys: str) -> None:
    try:
        FitSettings(**scope.settings.noise_fit.model_dump(include=set(keys), exclude_none=True))
    except InputError as error:
        raise InputError(f"noise_fit.{error}") from None


def quick_model(scope: Scope) -> dict[str, Any]:
    """The keys `noise_fit.gamma` and `noise_fit.priors`, for a search that has to make a quick fit of its own."""
    if is_fitted(scope):
        return {}
    _check_keys(scope, "gamma", "priors")
    return Keys("noise_fit.gamma", "noise_fit.priors").settings(scope)


def _columns(scope: Scope) -> int:
    """The columns of the signal basis: two for each harmonic, and about π nodes."""
    return 6 * max(30, least_harmonics(scope))


def held_cost(scope: Scope) -> Cost:
    """The cost of any step that holds the compressed data and the draws."""
    block = scope.settings.noise_fit
    memory = 2e8 + scope.count * (40 * _columns(scope) ** 2 + 400 * block.chains * block.draws)
    cure = "noise_fit.harmonics, noise_fit.draws or the number of pulsars"
    return limited(scope, Cost(memory, 1 + 0.01 * scope.count), f"The noise fit of {scope.name}", cure)


def compression_cost(scope: Scope) -> Cost:
    """The cost of a step that holds the TOAs as well."""
    toas, held = timing.amplitudes_cost(scope), held_cost(scope)
    return Cost(toas.memory + held.memory, 2 * toas.seconds + held.seconds)


def chain_cost(scope: Scope) -> Cost:
    block, held = scope.settings.noise_fit, held_cost(scope)
    side = 2 * least_harmonics(scope) * scope.count
    sweeps = 1500 + 25 * block.effective_draws / block.chains
    weighing = 130 * side**3 * 5e-12 * (side <= LARGEST_MATRIX and scope.wildcards.get("kind", "fit") == "fit")
    memory = held.memory + 8 * min(side, LARGEST_MATRIX) ** 2 + 40 * scope.count**2
    return Cost(memory, sweeps * (5e-4 + 2e-5 * scope.count + 2e-8 * scope.count**2) + weighing)


def correlation_check_cost(scope: Scope) -> Cost:
    side, held = min(2 * least_harmonics(scope) * scope.count, LARGEST_MATRIX), held_cost(scope)
    return Cost(held.memory + 32 * side**2, 5 + 0.5 * scope.count + 3e-9 * side**3)


def measured_harmonics(array: Scope) -> int | None:
    """How many harmonics of the span a simulation's cadence resolves, or compressed data hold. None for others."""
    if array.pulsars.combine:
        return None
    if array.pulsars.timing:
        return user_files.stored_harmonics(array.pulsars.timing)
    observation = timing.schedule(array)
    return int(observation.span_yr * YEAR / (2 * observation.cadence_days * DAY))


def check(array: Scope) -> None:
    """Refuse settings with which an array's own fit cannot work."""
    if not has_fit(array):
        return
    block, most = array.settings.noise_fit, measured_harmonics(array)
    _check_keys(array, *(setting.name for setting in fields(FitSettings) if setting.name != "spectrum"))
    if taken := block.spectra.keys() & BUILT_IN.keys():
        raise InputError(f"noise_fit.spectra.{min(taken)} is built in. Rename yours, or set noise_fit.priors.common.")
    for entry in map(spectrum, compared(array)):
        with user_files.under_key(array.key("noise_fit.spectra")):
            user_files.files_named_in({"spectrum": entry})
            if not isinstance(own := spectrum_of(entry), str):
                own.check(_USUAL_HZ)
    if block.white == "all" and array.pulsars.timing and timing.holds_no_toas(array):
        raise InputError(f"noise_fit.white: {array.pulsars.timing} is compressed, and has no TOAs. Remove the key.")
    if block.published and block.gamma is not None:
        raise InputError("noise_fit.published compares both a free and a held index. Remove noise_fit.gamma.")
    if block.published:
        published(array)
    # The usual number of harmonics is left to pass in a short simulation.
    if most is not None and (block.harmonics or 0) > max(most, 0 if array.pulsars.timing else FitSettings.harmonics):
        why = "its compressed data hold no more" if array.pulsars.timing else "more pass its Nyquist frequency"
        raise InputError(f"{array.key('noise_fit.harmonics')}: {array.name} can have {most} at most, since {why}.")


def remarks(array: Scope) -> Iterator[str]:
    """Warn of stated noise that may hide a background, and of a comparison with other data."""
    block = array.settings.noise_fit
    if array.pulsars.timing and block.use == "stated" and array.has("background", "sources", "binaries"):
        yield (
            f"arrays.{array.name} holds each pulsar's noise at its stated values. If those were fitted without a "
            "common process, they have absorbed part of any background, whose amplitude will then be too low."
        )
    if block.published == "epta_dr2":
        yield (
            f"arrays.{array.name} is compared with EPTA's values for DR2new, but its feather files are DR2new+, which "
            "adds the GMRT. `release: epta_dr2new` gives the data and the model behind those values."
        )


def _is_as_published(scope: Scope) -> bool:
    return bool(scope.settings.noise_fit.published) and not is_other_spectrum(scope)


_NOISE = [
    Files("noise_fit", "noise_tables", "common_figure", "portrait_figures"),
    Files("correlation_check", "correlation_tables", "significance_figures"),
    Files("free_spectrum", "spectrum_tables", "spectrum_figure", when="noise_fit.free_spectrum"),
    Files("spectra_table", when=compared),
    Files(fit_rule, "compared_figure", over=compared),
    Files("fixed_index_fit", "published_table", when=_is_as_published),
]
ANALYSIS = Analysis(
    keys=NoiseKeys,
    products={"noise": Product(_NOISE, rests_on="fit")},
    targets={"all": [Files("outlier_table", over=fitted_arrays)]},
    check=check,
    remarks=remarks,
)
