"""The cost of the search in workflow/rules/binaries.smk."""

from ptamap.errors import InputError
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning.costs import Cost


def search_cost(scope: Scope) -> Cost:
    """A loud source takes several rounds of fitting, so each injected one counts threefold."""
    if scope.count < 4:
        raise InputError(f"A search for binaries needs 4 pulsars, and {scope.name} has {scope.count}. Add some.")
    candidates = 1 + 3 * min(len(scope.array.sources()), scope.settings.binary_search.count)
    cost = Cost(4e8 + scope.count * 3e6 + 100 * scope.count**2, (15 + 0.15 * scope.count) * candidates)
    return costs.limited(scope, cost, f"The binary search of {scope.name}", "the number of pulsars")
