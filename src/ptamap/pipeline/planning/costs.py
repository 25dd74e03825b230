"""What each step is expected to need. Work that would not fit into memory is refused here, by its key."""

import math
from typing import NamedTuple

from ptamap.errors import InputError
from ptamap.pipeline.config.arrays import epoch_count
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.config import user_files
from ptamap.response.harmonics import HIGHEST_MULTIPOLE
from ptamap.response.sensitivity import arm_length

_COMPLEX_BYTES = 16
_SECONDS_A_PULSAR = {"builtin": 1e-4, "tempo2": 0.2, "pint": 0.8}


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


def _fits(scope: Scope, cost: Cost) -> bool:
    return cost.memory_mb <= 1e3 * scope.config.memory_limit_gb


def limited(scope: Scope, cost: Cost, what: str, cure: str) -> Cost:
    """The cost, unless it exceeds the memory limit."""
    if not _fits(scope, cost):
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
    """Of a table, a figure or a step whose size no setting changes much."""
    return Cost(2e8, 1)


def catalogue(scope: Scope) -> Cost:
    return limited(scope, Cost(scope.count * 500), f"The catalogue of {scope.name}", f"arrays.{scope.name}.count")


def _toas(scope: Scope) -> Cost:
    """Of holding and making an array's TOAs."""
    if scope.pulsars.timing:
        size = sum(path.stat().st_size for path in user_files.timing(scope))
        return Cost(12 * size, 1e-8 * size) if scope.engine == "none" else Cost(60 * size, 2e-5 * size)
    observation = scope.settings.observation
    toas = epoch_count(observation) * len(observation.radio_frequencies_mhz)
    memory = scope.count * (3000 + 120 * toas) + toas * (20_000 if scope.settings.injected_background else 2000)
    return Cost(memory, scope.count * _SECONDS_A_PULSAR[scope.engine] * (1 + toas / 300))


def residuals(scope: Scope) -> Cost:
    toas, sky = _toas(scope), scope.settings.injected_background
    waves = (sky.harmonics * 3 + 40) * 12 * sky.nside**2 if sky else 0
    sky_memory = 80 * waves + 3e5 * sky.nside**2 if sky else 0
    external = scope.engine in ("tempo2", "pint")
    cost = Cost(toas.memory + sky_memory + 1e9 * external, toas.seconds + waves * scope.count * 2e-8, 1 + external)
    if sky and sky_memory > toas.memory:
        cure = f"injected_background.{'harmonics' if sky.harmonics > 100 * sky.nside**2 else 'nside'}"
    elif scope.pulsars.timing:
        cure = f"the number of TOAs in arrays.{scope.name}.timing"
    else:
        cure = f"arrays.{scope.name}.count, or the number of TOAs that `observation` gives"
    return limited(scope, cost, f"The residuals of {scope.name}", cure)


def amplitudes(scope: Scope) -> Cost:
    """Of any pass through an array's TOAs."""
    memory = _toas(scope).memory
    return Cost(2e8 + memory, scope.count * 2e-4 + memory * 2e-8)


def _modes(scope: Scope) -> int:
    return (scope.settings.maps.lmax + 1) ** 2


def _dense(scope: Scope) -> Cost:
    count, modes = scope.count, _modes(scope)
    rank, wiener = min(count, modes), scope.settings.maps.estimator == "wiener"
    return Cost(_COMPLEX_BYTES * (6 * count * modes + 5 * rank**2 + 4 * wiener * modes**2), count * modes * rank * 4e-9)


def is_dense(scope: Scope) -> bool:
    """Whether an array's maps come from the SVD rather than the iterative solver."""
    solver = scope.settings.maps.solver
    return solver == "dense" or (solver == "auto" and _fits(scope, _dense(scope)))


def is_small(scope: Scope) -> bool:
    """Whether the steps from an array's catalogue to its maps may share cluster jobs."""
    toas = _toas(scope)
    return toas.small and is_dense(scope) and _dense(scope).small


def svd(scope: Scope) -> Cost:
    """Of the SVD, and of any step that holds it."""
    cure = "maps.lmax or the number of pulsars, set maps.solver to auto"
    return limited(scope, _dense(scope), f"The dense solver for {scope.name}", cure)


def matrix_free(scope: Scope, pulsars: int, lmax: int, y: float, solves: float, what: str, cure: str) -> Cost:
    """Of iterative solves, where y is that of the nearer pulsars."""
    rank = min(lmax, pulsars, 6 + 2 * lmax**2 / y)
    memory = 6e8 + pulsars * (500 + 2 * _COMPLEX_BYTES * rank) + lmax**2 * _COMPLEX_BYTES * (60 + rank + 3 * solves)
    cost = limited(scope, Cost(memory, 10 + solves * rank * (pulsars * 2e-5 + lmax**3 * 1e-7), threads=2), what, cure)
    check_lmax(lmax, what)
    return cost


def iteration(scope: Scope) -> Cost:
    maps, nearest = scope.settings.maps, max(scope.pulsars.min_distance_kpc, 1e-4) * scope.pulsars.distance_scale
    y = math.inf if scope.wildcards.get("model") == "earth" else float(arm_length(scope.frequency_hz, nearest))
    what, cure = f"The map of {scope.name}", "maps.lmax or the number of pulsars"
    return matrix_free(scope, scope.count, maps.lmax, y, 1 + maps.error_draws / 2, what, cure)


def nside(scope: Scope) -> int:
    """That of an array's maps."""
    return scope.settings.maps.nside or max(32, 2 ** math.ceil(math.log2(scope.settings.maps.lmax)))


def pixels(scope: Scope) -> Cost:
    """Of making the maps, and of any step that holds them."""
    maps, modes = scope.settings.maps, _modes(scope)
    factors = modes if maps.estimator == "wiener" else min(modes, scope.count)
    factors = factors if is_dense(scope) else maps.error_draws
    memory = 2e8 + nside(scope) ** 2 * 12 * 300 + 4 * _COMPLEX_BYTES * factors * modes
    cost = Cost(memory, 1 + factors * nside(scope) ** 2 * 3e-6)
    return limited(scope, cost, f"The pixel maps of {scope.name}", "maps.lmax or maps.nside")


def source_search(scope: Scope) -> Cost:
    cost = Cost(2e8 + scope.count * 3e5, scope.settings.source_search.count**2 * (2 + scope.count * 2e-3))
    return limited(scope, cost, f"The source search of {scope.name}", f"arrays.{scope.name}.count")


def notes(scope: Scope) -> Cost:
    """Of opening each of an array's last results."""
    mapped = "maps" in scope.pulsars.products
    return Cost(amplitudes(scope).memory + (pixels(scope).memory * len(scope.settings.maps.models) if mapped else 0), 1)
