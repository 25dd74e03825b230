"""The search for steady sources at the config's frequencies."""

from pathlib import Path
from typing import Any

from ptamap.errors import InputError
from workflow.scripts.binaries import settings as binaries
from workflow.scripts.common.calls import Step
from workflow.scripts.common.config import user_files
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.values import Block, Count, Probability
from workflow.scripts.common.costs import Cost, limited
from workflow.scripts.common.declarations import Analysis, Files, Measure, Product
from workflow.scripts.noise import settings as noise


class SourceSearch(Block):
    count: Count = 2
    pulsar_term: bool = True
    false_alarm: Probability = 0.01


class SourceKeys(Block):
    source_search: SourceSearch = SourceSearch()
    host_galaxies: str | None = None


def may_hold_background(scope: Scope) -> bool:
    """Whether the detections of `sources` are tested against a fitted background."""
    return bool(scope.pulsars.timing or scope.settings.injected_background or scope.settings.injected_errors)


def vets_with_fit(scope: Scope) -> bool:
    """Whether that test takes the array's own noise fit, rather than a quick one."""
    return may_hold_background(scope) and noise.is_fitted(scope)


def vetting_model(scope: Scope) -> dict[str, Any]:
    """`noise.quick_model`, if detections are tested at all."""
    return noise.quick_model(scope) if may_hold_background(scope) else {}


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


def check_files(array: Scope) -> None:
    """Refuse a table of galaxies that cannot be read."""
    if array.settings.host_galaxies and array.has("sources", "binaries"):
        from ptamap.io.tables.galaxies import read_galaxies

        with user_files.under_key(array.key("host_galaxies")):
            read_galaxies(Path(array.settings.host_galaxies).expanduser())


_SOURCES = [
    Files("sources", "source_figure"),
    Files("candidate_maps", search="sources"),
    Files("host_table", search="sources", when="host_galaxies"),
]
_LOCALISATION = Measure(Step("ptamap.sources.accuracy.localisation", "{sources}"), "found", Files("sources.nc"))
ANALYSIS = Analysis(
    keys=SourceKeys, products={"sources": Product(_SOURCES, "amplitudes", _LOCALISATION)}, check_files=check_files
)
