"""Refusing what would not fit into memory."""

from ptamap.config.schema import Config
from ptamap.errors import InputError
from ptamap.planning.tasks import Cost
from ptamap.response.harmonics import HIGHEST_MULTIPOLE

COMPLEX_BYTES = 16


def fits(config: Config, cost: Cost) -> bool:
    """Whether a task stays within the memory limit."""
    return cost.memory_mb <= 1e3 * config.memory_limit_gb


def check_size(config: Config, cost: Cost, what: str, cure: str) -> Cost:
    """The cost, unless it exceeds the memory limit."""
    if not fits(config, cost):
        raise InputError(
            f"{what} would need about {cost.memory_mb / 1e3:,.1f} GB of memory, and memory_limit_gb is "
            f"{config.memory_limit_gb:g}. Lower {cure}, or raise the limit if the machine has more."
        )
    return cost


def iterative_cost(config: Config, pulsars: int, lmax: int, y: float, solves: float, what: str, cure: str) -> Cost:
    """Of matrix-free solves, where y is that of the nearer pulsars."""
    rank = min(lmax, pulsars, 6 + 2 * lmax**2 / y)
    memory = 6e8 + pulsars * (500 + 2 * COMPLEX_BYTES * rank) + lmax**2 * COMPLEX_BYTES * (60 + rank + 3 * solves)
    cost = check_size(
        config, Cost(memory, 10 + solves * rank * (pulsars * 2e-5 + lmax**3 * 1e-7), threads=2), what, cure
    )
    check_lmax(lmax, what)
    return cost


def check_lmax(lmax: int, what: str) -> None:
    """Refuse a multipole that the harmonics cannot reach."""
    if lmax > HIGHEST_MULTIPOLE:
        raise InputError(f"{what} has lmax = {lmax}, but harmonics stop at {HIGHEST_MULTIPOLE}. Lower lmax.")
