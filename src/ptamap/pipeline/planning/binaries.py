"""The settings and costs of the steps in workflow/rules/binaries.smk, and of those that sources.smk shares."""

from pathlib import Path

from ptamap.errors import InputError
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import calls as settings
from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning import noise as noise_fit
from ptamap.pipeline.planning.costs import Cost
from ptamap.pipeline.planning.calls import Values


def search(scope: Scope) -> Values:
    if scope.count < 4:
        raise InputError(f"A search for binaries needs 4 pulsars, and {scope.name} has {scope.count}. Add some.")
    return scope.settings.binary_search.model_dump() | settings.seed(scope)


def search_cost(scope: Scope) -> Cost:
    """A loud source takes several rounds of fitting, so each injected one counts threefold."""
    candidates = 1 + 3 * min(len(scope.array.sources()), scope.settings.binary_search.count)
    cost = Cost(4e8 + scope.count * 3e6 + 100 * scope.count**2, (15 + 0.15 * scope.count) * candidates)
    return costs.limited(scope, cost, f"The binary search of {scope.name}", "the number of pulsars")


def may_hold_background(scope: Scope) -> bool:
    """Whether the detections of `sources` are tested against a fitted background."""
    return bool(scope.pulsars.timing or scope.settings.injected_background)


def vets_with_fit(scope: Scope) -> bool:
    return may_hold_background(scope) and noise_fit.is_fitted(scope)


def sources_cost(scope: Scope) -> Cost:
    plain = costs.source_search(scope)
    if not may_hold_background(scope):
        return plain
    vetting = search_cost(scope)
    return Cost(max(plain.memory, vetting.memory), plain.seconds + vetting.seconds / 2)


def has_hosts(scope: Scope) -> bool:
    return scope.settings.host_galaxies is not None


def host_files(scope: Scope) -> list[Path]:
    if scope.settings.host_galaxies is None:
        raise InputError(f"{scope.name} has no galaxies to rank. Name a table of them in host_galaxies.")
    if not (path := Path(scope.settings.host_galaxies).expanduser()).is_file():
        raise InputError(f"host_galaxies: there is no file {path}. Check the path.")
    return [path]


def hosts(scope: Scope) -> Values:
    return {"table": str(host_files(scope)[0])}
