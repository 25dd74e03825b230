"""The search for a binary at each of the user's galaxies."""

import functools
from pathlib import Path

from ptamap.errors import InputError
from workflow.scripts.binaries.settings import search_cost
from workflow.scripts.common.config import user_files
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.values import Block
from workflow.scripts.common.costs import Cost
from workflow.scripts.common.declarations import Analysis, Files, Product

# TOAs are compressed up to 150/span, which is above this for any span under 47 years.
_ALWAYS_REACHED_HZ = 1e-7


class TargetKeys(Block):
    targets: str | None = None


def targets(scope: Scope) -> str | None:
    """The key `targets`, for an array that has that product."""
    if not scope.has("targets"):
        return None
    if scope.settings.targets is None:
        raise InputError(f"arrays.{scope.name}.products lists targets, but the key `targets` names no table. Set it.")
    return scope.settings.targets


def target_frequencies(scope: Scope) -> list[float]:
    """Those that may be the highest within the data's reach. Nothing else in the table bears on the noise fit."""
    if not (table := targets(scope)):
        return []
    with user_files.under_key(scope.key("targets")):
        return _frequencies_in(table)


@functools.cache
def _frequencies_in(table: str) -> list[float]:
    from ptamap.io.tables.targets import read_targets

    given = {frequency for frequency in read_targets(table).frequency_hz.values.tolist() if frequency > 0}
    reached = max((frequency for frequency in given if frequency < _ALWAYS_REACHED_HZ), default=0)
    return sorted(frequency for frequency in given if frequency >= reached)


def targets_cost(scope: Scope) -> Cost:
    """The cost of the search at galaxies, which is a blind search's for some tens of them."""
    blind = search_cost(scope)
    return Cost(
        blind.memory, blind.seconds + 0.04 * scope.count * user_files.row_count(Path(str(targets(scope))).expanduser())
    )


ANALYSIS = Analysis(keys=TargetKeys, products={"targets": Product([Files("targets", "target_figure")], "compressed")})
