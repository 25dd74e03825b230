"""The derived settings and the costs of workflow/rules/binaries.smk."""

import functools
import warnings
from pathlib import Path

from ptamap.errors import InputError
from ptamap.pipeline.config import user_files
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning.costs import Cost

# TOAs are compressed up to 150/span, which is above this for any span under 47 years.
_ALWAYS_REACHED_HZ = 1e-7


def search_cost(scope: Scope) -> Cost:
    """A loud source takes a long way through the noise, so each injected one counts threefold."""
    if scope.count < 4:
        raise InputError(f"A search for binaries needs 4 pulsars, and {scope.name} has {scope.count}. Add some.")
    candidates = 1 + 3 * min(len(scope.array.sources()), scope.settings.binary_search.count)
    cost = Cost(4e8 + scope.count * 3e6 + 100 * scope.count**2, (15 + 1.2 * scope.count) * candidates)
    return costs.limited(scope, cost, f"The binary search of {scope.name}", "the number of pulsars")


def targets(scope: Scope) -> str | None:
    """The key `targets`, for an array that has that product."""
    if "targets" not in scope.pulsars.products:
        return None
    if scope.settings.targets is None:
        raise InputError(f"arrays.{scope.name}.products lists targets, but the key `targets` names no table. Set it.")
    return scope.settings.targets


def target_frequencies(scope: Scope) -> list[float]:
    """Those that may be the highest within the data's reach. Nothing else in the table bears on the noise fit."""
    return _frequencies_in(table) if (table := targets(scope)) else []


@functools.cache
def _frequencies_in(table: str) -> list[float]:
    from ptamap.io.tables.targets import read_targets

    # The search itself gives the table's warnings.
    with warnings.catch_warnings(action="ignore"):
        given = {frequency for frequency in read_targets(table).frequency_hz.values.tolist() if frequency > 0}
    reached = max((frequency for frequency in given if frequency < _ALWAYS_REACHED_HZ), default=0)
    return sorted(frequency for frequency in given if frequency >= reached)


def targets_cost(scope: Scope) -> Cost:
    """The cost of the search at galaxies, which is a blind search's for some tens of them."""
    blind = search_cost(scope)
    return Cost(
        blind.memory, blind.seconds + 0.04 * scope.count * user_files.row_count(Path(str(targets(scope))).expanduser())
    )
