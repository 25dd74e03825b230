"""What a step is expected to need. Work that would not fit into memory is refused here, by its key."""

from typing import NamedTuple

from ptamap.errors import InputError
from ptamap.response.harmonics import HIGHEST_MULTIPOLE
from workflow.scripts.common.config.scope import Scope

COMPLEX_BYTES = 16


class Cost(NamedTuple):
    """Estimated peak memory in bytes beyond Python's own, and seconds on one core."""

    memory: float = 0.0
    seconds: float = 0.0
    threads: int = 1

    @property
    def memory_mb(self) -> int:
        """What to ask a scheduler for."""
        return int(600 + self.memory / 1e6)

    @property
    def runtime_min(self) -> int:
        """What to ask a scheduler for, allowing for slow nodes."""
        return int(3 + self.seconds / 15)

    @property
    def small(self) -> bool:
        """Whether it is not worth a cluster job of its own."""
        return self.seconds < 60 and self.memory < 1e9


def fits_in_memory(scope: Scope, cost: Cost) -> bool:
    """Whether a cost is within `memory_limit_gb`."""
    return cost.memory_mb <= 1e3 * scope.config.memory_limit_gb


def limited(scope: Scope, cost: Cost, what: str, cure: str) -> Cost:
    """The cost, unless it exceeds the memory limit."""
    if not fits_in_memory(scope, cost):
        raise InputError(
            f"{what} would need about {cost.memory_mb / 1e3:,.1f} GB of memory, and memory_limit_gb is "
            f"{scope.config.memory_limit_gb:g}. Lower {cure}, or raise the limit if the machine has more."
        )
    return cost


def check_lmax(lmax: int, what: str) -> None:
    """Refuse a multipole that the harmonics cannot reach."""
    if lmax > HIGHEST_MULTIPOLE:
        raise InputError(f"{what} has lmax = {lmax}, but harmonics stop at {HIGHEST_MULTIPOLE}. Lower lmax.")


def light(scope: Scope) -> Cost:
    """The cost of a table, a figure or a step whose size no setting changes much."""
    return Cost(2e8, 1)


def matrix_free(scope: Scope, pulsars: int, lmax: int, y: float, solves: float, what: str, cure: str) -> Cost:
    """The cost of iterative solves, where y is that of the nearer pulsars."""
    rank = min(lmax, pulsars, 6 + 2 * lmax**2 / y)
    memory = 6e8 + pulsars * (500 + 2 * COMPLEX_BYTES * rank) + lmax**2 * COMPLEX_BYTES * (60 + rank + 3 * solves)
    cost = limited(scope, Cost(memory, 10 + solves * rank * (pulsars * 2e-5 + lmax**3 * 1e-7), threads=2), what, cure)
    check_lmax(lmax, what)
    return cost
