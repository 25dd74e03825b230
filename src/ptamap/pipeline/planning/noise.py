"""The derived settings, the conditions and the costs of workflow/rules/noise.smk."""

from dataclasses import fields
from typing import Any

from ptamap.errors import InputError
from ptamap.noise.settings import LARGEST_MATRIX, FitSettings
from ptamap.pipeline.config.releases import read_release
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import costs, timing
from ptamap.pipeline.planning.calls import Keys
from ptamap.pipeline.planning.costs import Cost

# The products that rest on a noise fit even where the other analyses take the stated noise.
_OF_A_FIT = {"noise", "sky", "explanations"}


def is_fitted(scope: Scope) -> bool:
    """Whether an array's analyses take the fitted noise, rather than the stated."""
    use = scope.settings.noise_fit.use
    return bool(use == "fitted" or (use == "auto" and scope.pulsars.timing) or scope.pulsars.combine)


def has_spectrum(scope: Scope) -> bool:
    return scope.settings.noise_fit.free_spectrum


def has_published(scope: Scope) -> bool:
    return scope.settings.noise_fit.published is not None


def chains(scope: Scope) -> range:
    """The number of each chain."""
    return range(scope.settings.noise_fit.chains)


def has_fit(scope: Scope) -> bool:
    """Whether any of an array's products rests on a noise fit."""
    products = set(scope.pulsars.products)
    return bool((products and is_fitted(scope)) or products & _OF_A_FIT)


def is_all_sampled(scope: Scope) -> bool:
    """Whether no result rests on the stated red, DM or chromatic noise."""
    return has_fit(scope) and is_fitted(scope) and not scope.settings.noise_fit.hold_chromatic


def least_harmonics(scope: Scope) -> int:
    """The key `noise_fit.harmonics`, or the number that the pilot fit begins with."""
    return scope.settings.noise_fit.harmonics or FitSettings.harmonics


def fitted_arrays(root: Scope) -> list[Scope]:
    """The arrays that have a noise fit, with a combination's members in its place."""
    fitted = [one for array in root.arrays() if has_fit(array) for one in array.members() or [array]]
    return [one for one in fitted if has_fit(one) or is_fitted(one)]


def white(scope: Scope) -> str:
    """The key `noise_fit.white`. Where the analyses take the stated noise, none is fitted."""
    return scope.settings.noise_fit.white if is_fitted(scope) else "none"


def add_missing(scope: Scope) -> bool:
    """The key `noise_fit.add_missing`. Where the analyses take the stated noise, none is added."""
    return scope.settings.noise_fit.add_missing and is_fitted(scope)


def outliers(scope: Scope) -> str:
    """The key `noise_fit.outliers`. Where the analyses take the stated noise, they take every TOA."""
    return scope.settings.noise_fit.outliers if is_fitted(scope) else "keep"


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


def check(scope: Scope) -> None:
    """Refuse settings with which an array's own fit cannot work, before any job starts."""
    block = scope.settings.noise_fit
    _check_keys(scope, *(setting.name for setting in fields(FitSettings)))
    if block.white == "all" and scope.pulsars.timing and timing.holds_no_toas(scope):
        raise InputError(f"noise_fit.white: {scope.pulsars.timing} is compressed, and has no TOAs. Remove the key.")
    if block.published and block.gamma is not None:
        raise InputError("noise_fit.published compares both a free and a held index. Remove noise_fit.gamma.")
    if block.published:
        published(scope)
    held_cost(scope)


def _columns(scope: Scope) -> int:
    """The columns of the signal basis: two for each harmonic, and about π nodes."""
    return 6 * max(30, least_harmonics(scope))


def held_cost(scope: Scope) -> Cost:
    """The cost of any step that holds the compressed data and the draws."""
    block = scope.settings.noise_fit
    memory = 2e8 + scope.count * (40 * _columns(scope) ** 2 + 400 * block.chains * block.draws)
    cure = "noise_fit.harmonics, noise_fit.draws or the number of pulsars"
    return costs.limited(scope, Cost(memory, 1 + 0.01 * scope.count), f"The noise fit of {scope.name}", cure)


def compression_cost(scope: Scope) -> Cost:
    toas, held = timing.amplitudes_cost(scope), held_cost(scope)
    return Cost(toas.memory + held.memory, 2 * toas.seconds + held.seconds)


def chain_cost(scope: Scope) -> Cost:
    block, held = scope.settings.noise_fit, held_cost(scope)
    side = 2 * least_harmonics(scope) * scope.count
    sweeps = 1000 + 40 * block.effective_draws / block.chains
    weighing = 130 * side**3 * 5e-12 * (side <= LARGEST_MATRIX and scope.wildcards.get("kind", "fit") == "fit")
    memory = held.memory + 8 * min(side, LARGEST_MATRIX) ** 2 + 40 * scope.count**2
    return Cost(memory, sweeps * (8e-4 + 6e-5 * scope.count + 2e-8 * scope.count**2) + weighing)


def pilot_cost(scope: Scope) -> Cost:
    return Cost(held_cost(scope).memory, 3 + 0.05 * scope.count)


def whole_cost(scope: Scope) -> Cost:
    """The cost of all chains in one process."""
    one = chain_cost(scope)
    return Cost(one.memory, one.seconds * len(chains(scope)))


def correlation_check_cost(scope: Scope) -> Cost:
    side, held = min(2 * least_harmonics(scope) * scope.count, LARGEST_MATRIX), held_cost(scope)
    return Cost(held.memory + 32 * side**2, 5 + 0.5 * scope.count + 3e-9 * side**3)


def figure_cost(scope: Scope) -> Cost:
    return Cost(6e8, 2 + 0.08 * min(scope.count, 100))
