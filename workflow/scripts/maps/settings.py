"""The paper's linear maps, and where one more pulsar would help them."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field

from ptamap.errors import InputError
from ptamap.response.sensitivity import arm_length
from workflow.scripts.common.calls import Step
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.values import Block, Count, Fraction, Multipole, Nside, Number, Positive, Several
from workflow.scripts.common.costs import COMPLEX_BYTES, Cost, check_lmax, fits_in_memory, limited, matrix_free
from workflow.scripts.common.declarations import Analysis, Files, Measure, Product
from workflow.scripts.timing.settings import sources_at_own_epoch, toas_cost


class Maps(Block):
    lmax: Multipole = 21
    models: Several[Literal["earth", "full"]] = Field(default=["earth", "full"])
    estimator: Literal["svd", "wiener"] = "svd"
    cutoff: Fraction = 0.1
    modes: Count | None = None
    rescale_errors: bool = True
    prior_power: Positive | None = None
    max_phase_error_rad: Positive = 0.3
    nside: Nside | None = None
    solver: Literal["auto", "dense", "iterative"] = "auto"
    epsilon: Annotated[Number, Field(ge=1e-12, le=1e-3)] = 1e-6
    error_draws: Annotated[Count, Field(ge=2)] = 16


class Placement(Block):
    candidates: str | None = None


class MapKeys(Block):
    maps: Maps = Maps()
    placement: Placement = Placement()


def each_map(scope: Scope) -> list[Scope]:
    """The scope of each of an array's maps: every response model at every frequency."""
    return [model for frequency in scope.frequencies() for model in frequency.models()]


def first_maps(scope: Scope) -> list[Scope]:
    """Those at its first frequency."""
    return scope.frequencies()[0].models()


def mapped_sources(scope: Scope) -> list[dict[str, Any]]:
    """The injected sources that a map should show: the tensor ones at its frequency."""
    sources = zip(scope.sources, sources_at_own_epoch(scope), strict=True)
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


def solver_cost(scope: Scope) -> Cost:
    """That of the SVD, or of the iterative solver."""
    if is_dense(scope):
        return svd_cost(scope)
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


def check(array: Scope) -> None:
    """Refuse an array whose figures could be taken for another's, since their names end with a frequency."""
    for frequency in array.frequencies()[1:]:
        if (other := array.name + frequency.wildcards["later"]) in array.by_name:
            raise InputError(f"Figures of {array.name} and {other} would have the same names. Rename one array.")


def remarks(array: Scope) -> Iterator[str]:
    """Warn where the solver is not the usual one."""
    if array.has("maps", "placement") and array.settings.maps.solver == "auto" and not is_dense(array):
        yield (
            f"The dense solver for {array.name} would exceed memory_limit_gb, so the iterative one is used. "
            "It gives no singular values, Fisher diagnostics or placement map."
        )


_MAPS = [
    Files("reconstruction", "maps.fits", "map_figures", over=each_map),
    Files("fisher_figure", over=Scope.frequencies, when=is_dense),
]
_PLACEMENT = [
    Files("placement", "placement_figure", over=Scope.frequencies, when=is_dense),
    Files("candidate_table", over=Scope.frequencies, when=ranks_candidates),
]
_FIDELITY = Measure(
    Step("ptamap.maps.linear.fidelity.fidelity"), "reconstruction", Files("reconstruction", over=first_maps)
)
ANALYSIS = Analysis(
    keys=MapKeys,
    products={"maps": Product(_MAPS, "amplitudes", _FIDELITY), "placement": Product(_PLACEMENT, "amplitudes")},
    check=check,
    remarks=remarks,
)
