"""Each step's settings. A step gets only those that it uses, since they decide when it runs again."""

from typing import Any

from ptamap.errors import InputError
from ptamap.pipeline.config.schema import SHAPE_KEYS
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import costs

Values = dict[str, Any]


def array_name(scope: Scope) -> Values:
    return {"array": scope.name}


def seed(scope: Scope) -> Values:
    return {"seed": scope.settings.seed if "array" in scope.wildcards or scope.point else scope.config.seed}


def catalogue(scope: Scope) -> Values:
    pulsars, keys = scope.pulsars, {"distance_scale", "distance_error_pc"}
    if pulsars.timing or pulsars.catalogue:
        return pulsars.model_dump(include={"catalogue", "timing", "exclude", *keys})
    keys |= {"population", "count", *SHAPE_KEYS[pulsars.population]}
    return pulsars.model_dump(include=keys) | seed(scope) | array_name(scope)


def injected_sources(scope: Scope) -> Values:
    return {"sources": scope.array.sources()}


def injected_background(scope: Scope) -> Values:
    return scope.settings.model_dump(include={"injected_background"})


def residuals(scope: Scope) -> Values:
    values = seed(scope) | array_name(scope) | injected_sources(scope) | injected_background(scope)
    values |= scope.settings.model_dump(include={"injected_errors"}) | {"engine": scope.engine}
    if not scope.pulsars.timing:
        noise = scope.settings.noise.model_dump(exclude={"max_reduced_chi2"})
        return values | {"observation": scope.settings.observation.model_dump(), "noise": noise}
    values |= scope.pulsars.model_dump(include={"noise_file", "exclude", "conventions"})
    clock_dir = None if scope.engine == "none" else scope.settings.clock_dir
    return values | {"folder": scope.pulsars.timing, "downloads": scope.config.allow_downloads, "clock_dir": clock_dir}


def amplitudes(scope: Scope) -> Values:
    noise = scope.settings.noise.model_dump(include={"common_red", "max_reduced_chi2"})
    return noise | {"frequencies_hz": scope.settings.frequencies_hz}


def response(scope: Scope) -> Values:
    costs.check_lmax(scope.settings.maps.lmax, f"The map of {scope.name}")
    place = {"frequency_hz": scope.frequency_hz, "model": scope.wildcards["model"]}
    return place | scope.settings.maps.model_dump(include={"lmax", "max_phase_error_rad"})


def weighting(scope: Scope) -> Values:
    return scope.settings.maps.model_dump(include={"estimator", "prior_power"})


def truncation(scope: Scope) -> Values:
    """The settings of an estimate, with the sources to compare it to."""
    sources = [source for source in scope.array.sources() if source["frequency_hz"] == scope.frequency_hz]
    sources = [source for source in sources if source["polarisation"] == "tensor"]
    return {"sources": sources} | scope.settings.maps.model_dump(include={"cutoff", "modes", "rescale_errors"})


def iteration(scope: Scope) -> Values:
    solver = scope.settings.maps.model_dump(include={"epsilon", "error_draws"})
    return response(scope) | weighting(scope) | truncation(scope) | solver | seed(scope)


def pixels(scope: Scope) -> Values:
    return {"nside": costs.nside(scope)}


def placement(scope: Scope) -> Values:
    limits = scope.settings.maps.model_dump(include={"cutoff", "max_phase_error_rad"})
    return limits | {"candidates": scope.settings.placement.candidates}


def placement_model(scope: Scope) -> Scope:
    return scope.at(model="full" if "full" in scope.settings.maps.models else "earth")


def ranks_candidates(scope: Scope) -> bool:
    return costs.is_dense(scope) and scope.settings.placement.candidates is not None


def source_search(scope: Scope) -> Values:
    search = scope.settings.source_search
    if 3 * search.count >= scope.count:
        raise InputError(
            f"source_search.count: {scope.name} has too few pulsars for {search.count} sources. It needs over "
            "three for each."
        )
    return search.model_dump() | seed(scope)
