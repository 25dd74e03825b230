"""The settings and costs of the steps in workflow/rules/sky.smk."""

from ptamap.errors import InputError
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import calls as settings
from ptamap.pipeline.planning import costs, paper
from ptamap.pipeline.planning.costs import Cost
from ptamap.pipeline.planning.calls import Values


def maps(scope: Scope) -> Values:
    if scope.count < 3:
        raise InputError(f"arrays.{scope.name}.products: sky and explanations need three pulsars or more.")
    keys = scope.settings.sky.model_dump(exclude={"polarisations"})
    return keys | settings.seed(scope) | {"polarisation": scope.wildcards["polarisation"]}


def explanations(scope: Scope) -> Values:
    return {"draws": scope.settings.sky.draws}


def baseline(scope: Scope) -> Values:
    return {key: value for key, value in paper.baseline(scope).items() if key != "tolerance"}


def mapped(root: Scope) -> list[Scope]:
    """Each polarisation of each array that asks for `sky`."""
    arrays = [array for array in root.arrays() if "sky" in array.pulsars.products]
    return [array.at(polarisation=name) for array in arrays for name in array.settings.sky.polarisations]


def _sizes(scope: Scope) -> tuple[int, int]:
    return min(scope.count, scope.settings.sky.max_pulsars), scope.settings.noise_fit.harmonics


def maps_cost(scope: Scope) -> Cost:
    """Of making the maps, and of any step that holds them."""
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
