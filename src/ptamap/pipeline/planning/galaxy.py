"""The derived settings and the costs of workflow/rules/galaxy.smk."""

import itertools

from ptamap.errors import InputError
from ptamap.pipeline.config.arrays import check_schedule
from ptamap.pipeline.config.schema import SHAPE_KEYS
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning.costs import Cost
from ptamap.response.sensitivity import arm_length

# Larger arrays reach so many modes that one realisation averages well enough.
_REPEATED_UP_TO = 3000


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
    check_schedule(scope.config, [], ["maps"], "the Galaxy study")
    if study.min_distance_kpc > study.max_distance_kpc:
        raise InputError("galaxy.min_distance_kpc exceeds max_distance_kpc. Swap them.")
    solves = realisations(scope) * len(study.white_ns) * (6 if scope.wildcards["population"] == "disc" else 2)
    y = float(arm_length(frequency_hz(scope), study.min_distance_kpc))
    cure = "galaxy.lmax or galaxy.counts"
    return costs.matrix_free(scope, count(scope), study.lmax, y, solves, "The Galaxy study", cure)
