"""The study of the recoverable multipole against the number of pulsars, up to the whole Galaxy."""

import itertools
from typing import Annotated, Literal

from pydantic import Field

from ptamap.errors import InputError
from ptamap.response.sensitivity import arm_length
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.values import Block, Count, Multipole, Number, Positive, Several, Strain
from workflow.scripts.common.costs import Cost, matrix_free
from workflow.scripts.common.declarations import Analysis, Files
from workflow.scripts.timing.keys import SHAPE_KEYS
from workflow.scripts.timing.settings import check_schedule

# Larger arrays reach so many modes that one realisation averages well enough.
_REPEATED_UP_TO = 3000


class Galaxy(Block):
    counts: Several[Annotated[Count, Field(ge=10)]] = Field(
        default=[100, 300, 1000, 3000, 10000, 30000, 100000, 300000]
    )
    lmax: Multipole = 100
    populations: Several[Literal["shell", "disc"]] = Field(default=["shell", "disc"])
    skies: Several[Literal["smooth", "points"]] = Field(default=["smooth", "points"])
    white_ns: Several[Positive] = Field(default=[100.0, 1000.0])
    point_sources: Count = 20
    strain: Annotated[Strain, Field(gt=0)] = 7e-14
    realisations: Count = 3
    epsilon: Annotated[Number, Field(ge=1e-12, le=1e-3)] = 1e-4
    min_distance_kpc: Positive = 1.0
    max_distance_kpc: Positive = 5.0
    scale_length_kpc: Positive = 3.0
    scale_height_kpc: Positive = 0.5


class GalaxyKeys(Block):
    galaxy: Galaxy = Galaxy()


def runs(scope: Scope) -> list[Scope]:
    """Each population, sky and pulsar count."""
    study = scope.config.galaxy
    grid = itertools.product(study.populations, study.skies, study.counts)
    return [scope.at(population=population, sky=sky, pulsars=str(count)) for population, sky, count in grid]


def frequency_hz(scope: Scope) -> float:
    """The first of `frequencies_hz`."""
    return scope.config.frequencies_hz[0]


def count(scope: Scope) -> int:
    """The one of `galaxy.counts` that the job's path names."""
    return int(scope.wildcards["pulsars"])


def shape(scope: Scope) -> dict[str, float]:
    """The keys of `galaxy` that shape the job's population: its distances, or its scale length and height."""
    return scope.config.galaxy.model_dump(include=SHAPE_KEYS[scope.wildcards["population"]])


def realisations(scope: Scope) -> int:
    """The key `galaxy.realisations`, or one for a large array."""
    return scope.config.galaxy.realisations if count(scope) <= _REPEATED_UP_TO else 1


def run_cost(scope: Scope) -> Cost:
    """The cost of one array's reconstructions. A study that cannot work is refused."""
    study = scope.config.galaxy
    check_schedule(
        scope.config.observation, "the Galaxy study", {"frequencies_hz": frequency_hz(scope)}, "frequencies_hz", 1
    )
    if study.min_distance_kpc > study.max_distance_kpc:
        raise InputError("galaxy.min_distance_kpc exceeds max_distance_kpc. Swap them.")
    solves = realisations(scope) * len(study.white_ns) * (6 if scope.wildcards["population"] == "disc" else 2)
    y = float(arm_length(frequency_hz(scope), study.min_distance_kpc))
    cure = "galaxy.lmax or galaxy.counts"
    return matrix_free(scope, count(scope), study.lmax, y, solves, "The Galaxy study", cure)


ANALYSIS = Analysis(top_level_keys=GalaxyKeys, targets={"galaxy": [Files("galaxy_summary", "galaxy_figure")]})
