"""The costs of workflow/rules/sky.smk."""

from ptamap.errors import InputError
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import costs, noise
from ptamap.pipeline.planning.costs import Cost


def _sizes(scope: Scope) -> tuple[int, int]:
    """The numbers of pulsars and of harmonics that are mapped."""
    return min(scope.count, scope.settings.sky.max_pulsars), noise.least_harmonics(scope)


def maps_cost(scope: Scope) -> Cost:
    """The cost of making the maps, and of any step that holds them."""
    if scope.count < 3:
        raise InputError(f"arrays.{scope.name}.products: sky and explanations need three pulsars or more.")
    sky, (pulsars, harmonics) = scope.settings.sky, _sizes(scope)
    side, pixels = 2 * pulsars * harmonics, 12 * sky.nside**2
    memory = 2e8 + 48 * side**2 + sky.draws * harmonics * (64 * pulsars**2 + 120 * pixels)
    memory += pixels * (2e4 + 200 * (sky.lmax + 1) ** 2 + 400 * pulsars + 400 * sky.draws)
    seconds = (
        sky.draws * (side**3 * 4e-11 + harmonics * pixels * (2e-6 + pulsars**2 * 1e-9)) + harmonics * pixels * 1e-4
    )
    cure = "sky.nside, sky.lmax, sky.draws or sky.max_pulsars"
    return costs.limited(scope, Cost(memory, seconds), f"The posterior maps of {scope.name}", cure)


def figure_cost(scope: Scope) -> Cost:
    return Cost(maps_cost(scope).memory, 2 + 0.2 * _sizes(scope)[1])


def explanations_cost(scope: Scope) -> Cost:
    pulsars, _ = _sizes(scope)
    return Cost(maps_cost(scope).memory + 3e4 * pulsars**2, 5 + 0.4 * scope.settings.sky.draws + 2e-3 * pulsars**2)
