"""The derived settings, the conditions and the costs of workflow/rules/paper.smk."""

from typing import Any

from ptamap.errors import InputError
from ptamap.pipeline.config.arrays import Array, resolve
from ptamap.pipeline.config.schema import PAPER_ARRAYS, Config
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import maps
from ptamap.pipeline.planning.costs import Cost
from ptamap.response.sensitivity import arm_length


def is_enabled(scope: Scope) -> bool:
    """The key `paper.enabled`."""
    return scope.config.paper.enabled


def full_response(scope: Scope) -> Scope:
    """An array's full response at its first frequency."""
    return scope.frequencies()[0].at(model="full")


def regimes_cost(scope: Scope) -> Cost:
    """The cost of one baseline's curves. A baseline too short or too long to draw is refused."""
    y = float(arm_length(scope.config.paper.frequency_hz, scope.config.paper.distance_kpc))
    if not 30 <= y <= 3e6:
        raise InputError(
            f"paper.frequency_hz and paper.distance_kpc give ωL/c = {y:.3g}. The four regimes can be drawn for 30 "
            "to 3e6."
        )
    return Cost(400 * y)


def beam_case(scope: Scope) -> str:
    """Which point-spread function a figure shows: the ideal one, or the array's."""
    return "ideal" if scope.wildcards["beam"] == "ideal" else "array"


def mapped_arrays(scope: Scope) -> list[Scope]:
    """Those of the paper's two arrays that are switched on and mapped, at their first frequency."""
    on = {array.name: array.frequencies()[0] for array in scope.arrays() if "maps" in array.pulsars.products}
    return [on[name] for name in ("long", "short") if name in on]


def mapped_models(scope: Scope) -> list[Scope]:
    """Each of `mapped_arrays` with each of its response models."""
    return [case for array in mapped_arrays(scope) for case in array.models()]


def cases(scope: Scope) -> list[Scope]:
    """The paper's two arrays at their first frequency, as far as they are switched on and mapped."""
    return list(filter(maps.is_dense, mapped_models(scope)))


def comparable_cases(scope: Scope) -> list[Scope]:
    """The `cases` in which the estimators can be compared with injected sources."""
    return [case for case in cases(scope) if case.wildcards["model"] == "full" and maps.mapped_sources(case)]


def _experiment(array: Array) -> tuple:
    """What makes an array's experiment the paper's, whatever its seed and engine."""
    maps = array.settings.maps.model_dump(exclude={"models", "nside", "rescale_errors"})
    blocks = array.settings.model_dump(
        include={"frequencies_hz", "injected_background", "injected_errors", "observation", "noise"}
    )
    return array.pulsars.model_dump(exclude={"products"}), array.sources(), maps, blocks


def is_as_published(scope: Scope) -> bool:
    """Whether the arrays long and short still have the paper's settings."""
    return all(
        _experiment(mapped.array) == _experiment(resolve(Config(), mapped.name, PAPER_ARRAYS[mapped.name]))
        for mapped in mapped_arrays(scope)
    )


def case_names(scope: Scope) -> list[str]:
    """The array of each of `cases`."""
    return [case.name for case in cases(scope)]


def cutoff(scope: Scope) -> float:
    """The key `maps.cutoff` of the first of the paper's arrays that is mapped."""
    if not cases(scope):
        raise InputError("The figure singular_values needs `maps` in the products of the array long or short.")
    return mapped_arrays(scope)[0].settings.maps.cutoff


def compared_sources(scope: Scope) -> list[dict[str, Any]]:
    """The sources by which the estimators are judged, of which there must be one."""
    if not (sources := maps.mapped_sources(scope)):
        raise InputError(f"Comparing estimators needs a source at the first frequency of {scope.name}. Add one.")
    return sources
