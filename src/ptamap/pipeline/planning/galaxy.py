"""The settings and costs of the steps in workflow/rules/galaxy.smk."""

import itertools

from ptamap.errors import InputError
from ptamap.pipeline.config.arrays import check_schedule
from ptamap.pipeline.config.schema import SHAPE_KEYS
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning.costs import Cost
from ptamap.pipeline.planning.calls import Values
from ptamap.response.sensitivity import arm_length

# Larger arrays reach so many modes that one realisation averages well enough.
_REPEATED_UP_TO = 3000


def runs(scope: Scope) -> list[Scope]:
    """Each population, sky and pulsar count."""
    study = scope.config.galaxy
    grid = itertools.product(study.populations, study.skies, study.counts)
    return [scope.at(population=population, sky=sky, pulsars=str(count)) for population, sky, count in grid]


def one_run(scope: Scope) -> Values:
    config, study = scope.config, scope.config.galaxy
    check_schedule(config, [], ["maps"], "the Galaxy study")
    if study.min_distance_kpc > study.max_distance_kpc:
        raise InputError("galaxy.min_distance_kpc exceeds max_distance_kpc. Swap them.")
    population, count = scope.wildcards["population"], int(scope.wildcards["pulsars"])
    return study.model_dump(include={"lmax", "white_ns", "epsilon", "point_sources", "strain"}) | {
        "seed": config.seed,
        "frequency_hz": config.frequencies_hz[0],
        "observation": config.observation.model_dump(),
        "population": population,
        "shape": study.model_dump(include=SHAPE_KEYS[population]),
        "sky": scope.wildcards["sky"],
        "count": count,
        "realisations": study.realisations if count <= _REPEATED_UP_TO else 1,
    }


def run_cost(scope: Scope) -> Cost:
    study, run = scope.config.galaxy, one_run(scope)
    solves = run["realisations"] * len(study.white_ns) * (6 if run["population"] == "disc" else 2)
    y = float(arm_length(run["frequency_hz"], study.min_distance_kpc))
    return costs.matrix_free(
        scope, run["count"], study.lmax, y, solves, "The Galaxy study", "galaxy.lmax or galaxy.counts"
    )


def summary(scope: Scope) -> Values:
    baseline = scope.config.paper.model_dump(include={"distance_kpc", "reference_pulsars"})
    return baseline | {"frequency_hz": scope.config.frequencies_hz[0]}
