"""The conditions and the costs of workflow/rules/sources.smk."""

from typing import Any

from ptamap.errors import InputError
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import binaries, noise
from ptamap.pipeline.planning.costs import Cost, limited


def may_hold_background(scope: Scope) -> bool:
    """Whether the detections of `sources` are tested against a fitted background."""
    return bool(scope.pulsars.timing or scope.settings.injected_background or scope.settings.injected_errors)


def vets_with_fit(scope: Scope) -> bool:
    """Whether that test takes the array's own noise fit, rather than a quick one."""
    return may_hold_background(scope) and noise.is_fitted(scope)


def vetting_model(scope: Scope) -> dict[str, Any]:
    """`noise.quick_model`, if detections are tested at all."""
    return noise.quick_model(scope) if may_hold_background(scope) else {}


def has_hosts(scope: Scope) -> bool:
    """Whether there is a table of galaxies to rank."""
    return scope.settings.host_galaxies is not None


def host_galaxies(scope: Scope) -> str:
    """The key `host_galaxies`, which must be set."""
    if scope.settings.host_galaxies is None:
        raise InputError(f"{scope.name} has no galaxies to rank. Name a table of them in host_galaxies.")
    return scope.settings.host_galaxies


def search_cost(scope: Scope) -> Cost:
    """The cost of the search itself. One for more sources than the pulsars can tell apart is refused."""
    count = scope.settings.source_search.count
    if 3 * count >= scope.count:
        raise InputError(
            f"source_search.count: {scope.name} has too few pulsars for {count} sources. It needs over three for each."
        )
    cost = Cost(2e8 + scope.count * 3e5, count**2 * (2 + scope.count * 2e-3))
    return limited(scope, cost, f"The source search of {scope.name}", f"arrays.{scope.name}.count")


def vetted_search_cost(scope: Scope) -> Cost:
    """The cost of the search, and of any test of its detections against a background."""
    plain = search_cost(scope)
    if not may_hold_background(scope):
        return plain
    vetting = binaries.search_cost(scope)
    return Cost(max(plain.memory, vetting.memory), plain.seconds + vetting.seconds / 2)
