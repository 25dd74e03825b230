"""The derived settings, the conditions and the costs of workflow/rules/maps.smk."""

import math
from typing import Any

from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning.costs import COMPLEX_BYTES, Cost, check_lmax, fits_in_memory, limited, matrix_free
from ptamap.pipeline.planning.timing import sources_at_own_epoch, toas_cost
from ptamap.response.sensitivity import arm_length


def frequency_hz(scope: Scope) -> float:
    """The one of `frequencies_hz` that the job's path names."""
    return scope.frequency_hz


def mapped_sources(scope: Scope) -> list[dict[str, Any]]:
    """The injected sources that a map should show: the tensor ones at its frequency."""
    sources = zip(scope.array.sources(), sources_at_own_epoch(scope), strict=True)
    at_frequency = (source for stated, source in sources if stated["frequency_hz"] == scope.frequency_hz)
    return [source for source in at_frequency if source["polarisation"] == "tensor"]


def placement_model(scope: Scope) -> Scope:
    """The response model in which new pulsars are rated: the full one, if the array is mapped with it."""
    return scope.at(model="full" if "full" in scope.settings.maps.models else "earth")


def ranks_candidates(scope: Scope) -> bool:
    """Whether an array has candidate pulsars to rank, and the SVD that this needs."""
    return is_dense(scope) and scope.settings.placement.candidates is not None


def _modes(scope: Scope) -> int:
    return (scope.settings.maps.lmax + 1) ** 2


def _dense(scope: Scope) -> Cost:
    count, modes = scope.count, _modes(scope)
    rank, wiener = min(count, modes), scope.settings.maps.estimator == "wiener"
    return Cost(COMPLEX_BYTES * (6 * count * modes + 5 * rank**2 + 4 * wiener * modes**2), count * modes * rank * 4e-9)


def is_dense(scope: Scope) -> bool:
    """Whether an array's maps come from the SVD rather than the iterative solver."""
    solver = scope.settings.maps.solver
    return solver == "dense" or (solver == "auto" and fits_in_memory(scope, _dense(scope)))


def is_small(scope: Scope) -> bool:
    """Whether the steps from an array's catalogue to its maps may share cluster jobs."""
    toas = toas_cost(scope)
    return toas.small and is_dense(scope) and _dense(scope).small


def svd_cost(scope: Scope) -> Cost:
    """The cost of the SVD, and of any step that holds it."""
    cure = "maps.lmax or the number of pulsars, set maps.solver to auto"
    cost = limited(scope, _dense(scope), f"The dense solver for {scope.name}", cure)
    check_lmax(scope.settings.maps.lmax, f"The map of {scope.name}")
    return cost


def iteration_cost(scope: Scope) -> Cost:
    maps, nearest = scope.settings.maps, max(scope.pulsars.min_distance_kpc, 1e-4) * scope.pulsars.distance_scale
    y = math.inf if scope.wildcards.get("model") == "earth" else float(arm_length(scope.frequency_hz, nearest))
    what, cure = f"The map of {scope.name}", "maps.lmax or the number of pulsars"
    return matrix_free(scope, scope.count, maps.lmax, y, 1 + maps.error_draws / 2, what, cure)


def nside(scope: Scope) -> int:
    """The key `maps.nside`, or else enough pixels for `maps.lmax`."""
    return scope.settings.maps.nside or max(32, 2 ** math.ceil(math.log2(scope.settings.maps.lmax)))


def pixels_cost(scope: Scope) -> Cost:
    """The cost of making the maps, and of any step that holds them."""
    maps, modes = scope.settings.maps, _modes(scope)
    factors = modes if maps.estimator == "wiener" else min(modes, scope.count)
    factors = factors if is_dense(scope) else maps.error_draws
    memory = 2e8 + nside(scope) ** 2 * 12 * 300 + 4 * COMPLEX_BYTES * factors * modes
    cost = Cost(memory, 1 + factors * nside(scope) ** 2 * 3e-6)
    return limited(scope, cost, f"The pixel maps of {scope.name}", "maps.lmax or maps.nside")
