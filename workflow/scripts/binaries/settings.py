"""The blind search for evolving binaries."""

from typing import Annotated

from pydantic import Field, model_validator

from ptamap.errors import InputError
from workflow.scripts.common.calls import Step
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.values import Block, Count, Positive, Probability
from workflow.scripts.common.costs import Cost, limited
from workflow.scripts.common.declarations import Analysis, Files, Measure, Product
from workflow.scripts.noise import settings as noise
from workflow.scripts.timing import settings as timing


class SearchKeys(Block):
    count: Annotated[Count, Field(le=20)] = 3
    false_alarm: Probability = 0.01
    lowest_hz: Positive | None = None
    highest_hz: Positive | None = None

    @model_validator(mode="after")
    def _ordered(self) -> "SearchKeys":
        if self.lowest_hz and self.highest_hz and self.lowest_hz >= self.highest_hz:
            raise ValueError("lowest_hz should lie below highest_hz")
        return self


class BinaryKeys(Block):
    binary_search: SearchKeys = SearchKeys()


def search_cost(scope: Scope) -> Cost:
    """A strong source needs many steps of tempering, so each injected one counts threefold."""
    if scope.count < 4:
        raise InputError(f"A search for binaries needs 4 pulsars, and {scope.name} has {scope.count}. Add some.")
    candidates = 1 + 3 * min(len(scope.sources), scope.settings.binary_search.count)
    cost = Cost(4e8 + scope.count * 3e6 + 100 * scope.count**2, (15 + 1.2 * scope.count) * candidates)
    return limited(scope, cost, f"The binary search of {scope.name}", "the number of pulsars")


def check(array: Scope) -> None:
    """Refuse a band for the search for binaries that the data cannot cover."""
    search = array.settings.binary_search
    if "compressed" not in array.array.rests_on or not (search.lowest_hz or search.highest_hz):
        return
    if not (span := timing.span_s(array)):
        return
    from ptamap.likelihood.compression import HARMONICS, MOST_HARMONICS
    from ptamap.sources.binaries.scan import DEFAULT_START, LOWEST_START

    measured = noise.measured_harmonics(array) or MOST_HARMONICS
    most = measured if array.pulsars.timing else MOST_HARMONICS
    usual = max(min(HARMONICS, measured + 1), noise.least_harmonics(array))
    usual = measured if timing.holds_no_toas(array) else usual
    low, high = search.lowest_hz or DEFAULT_START / span, search.highest_hz or usual / span
    # The span is rough, so what lies within a few per cent of a limit is left for the search to judge.
    if not 0.97 * LOWEST_START / span <= low < high <= 1.03 * max(most, usual) / span:
        wrong = "lowest_hz" if search.lowest_hz and not LOWEST_START / span <= low < most / span else "highest_hz"
        raise InputError(
            f"{array.key(f'binary_search.{wrong}')}: the band from {low:.3g} to {high:.3g} Hz must rise, and for "
            f"{array.name} lie between {LOWEST_START / span:.3g} and {most / span:.3g} Hz. Give it in Hz, like 4e-9."
        )


_BINARIES = [
    Files("binaries", "binary_tables", "binary_figures"),
    Files("candidate_maps", search="binaries"),
    Files("host_table", search="binaries", when="host_galaxies"),
]
_RECOVERY = Measure(
    Step("ptamap.sources.binaries.accuracy.recovery", "{sources}"), "found", Files("binaries"), {"limits": False}
)
ANALYSIS = Analysis(keys=BinaryKeys, products={"binaries": Product(_BINARIES, "compressed", _RECOVERY)}, check=check)
