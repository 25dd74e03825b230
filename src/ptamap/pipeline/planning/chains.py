"""The chain of steps behind one point of a sweep.

A job for every step of every point would spend its life starting Python, so a sweep runs these chains in memory.
They repeat the steps, keys and inputs of the rules. tests/test_sweep_graph.py holds them equal.
"""

import functools
import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ptamap.errors import InputError
from ptamap.pipeline.config.schema import Noise
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.jobs.provenance import describe_call
from ptamap.pipeline.planning import binaries, early, maps, noise, sources, timing
from ptamap.pipeline.planning.calls import Step
from ptamap.pipeline.planning.costs import Cost

_DISTANCES = ("distance_scale", "distance_error_pc")
_POPULATION = ("population", "count", "min_distance_kpc", "max_distance_kpc", "scale_length_kpc", "scale_height_kpc")
_INJECTED = ("seed", "{array}", "injected_background", "injected_errors")
_MOCK_NOISE = tuple(f"noise.{key}" for key in Noise.model_fields if key != "max_reduced_chi2")
_PRIORS = tuple(f"noise_fit.priors.{process}" for process in ("common", "red", "dm", "chromatic"))
_SAMPLER = ("harmonics", "hold_chromatic", "chains", "draws", "max_sweeps", "effective_draws", "bayes_factor_error")
_FIT = ("seed", "noise_fit.gamma", "noise_fit.red", "noise_fit.marginalise", *(f"noise_fit.{key}" for key in _SAMPLER))
_RESPONSE = ("{model}", "maps.lmax", "maps.max_phase_error_rad")
_WEIGHTING = ("maps.estimator", "maps.prior_power")
_TRUNCATION = ("maps.cutoff", "maps.modes", "maps.rescale_errors")


@dataclass(eq=False)
class Link:
    """One call of a step, with the links whose results it takes."""

    step: str
    settings: dict[str, Any]
    cost: Cost
    inputs: dict[str, "Link"]

    @functools.cached_property
    def call(self) -> str:
        """The step, its settings, and the hashes of its code and of the user's files."""
        return describe_call(self.step, self.settings)

    @functools.cached_property
    def key(self) -> str:
        """A hash of the calls of this link and of all before it."""
        parts = [self.call, *(link.key for link in self.inputs.values())]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]

    def chain(self) -> Iterator["Link"]:
        """All links before this one, earliest first, and then itself."""
        for link in self.inputs.values():
            yield from link.chain()
        yield self


def _link(scope: Scope, step: Step, cost: Callable[[Scope], Cost] | None = None, **inputs: Link) -> Link:
    return Link(step.name, step.settings(scope), cost(scope) if cost else Cost(), inputs)


def _catalogue(point: Scope) -> Link:
    if timing.has_mock_pulsars(point):
        step = Step("timing.mock_catalogue", "seed", "{array}", *_POPULATION, *_DISTANCES)
    else:
        step = Step("timing.listed_catalogue", "catalogue", "include", "exclude", *_DISTANCES, pulsar_folder="timing")
    return _link(point, step, timing.catalogue_cost)


def _residuals(point: Scope, catalogue: Link) -> Link:
    derived = {"engine": timing.engine, "sources": timing.injected_sources}
    if timing.is_simulated(point):
        mock = {"noise": _MOCK_NOISE, "shared_sky": timing.shared_sky}
        step = Step("timing.simulated_residuals", *_INJECTED, "observation", **mock, **derived)
    else:
        reading = ("timing", "noise_file", "include", "exclude", "conventions", "allow_downloads")
        choice = ("par_dir", "ephemeris", "exclude_backends", "first_mjd", "last_mjd")
        step = Step("timing.observed_residuals", *_INJECTED, *reading, *choice, clock_dir=timing.clock_dir, **derived)
    return _link(point, step, timing.residuals_cost, catalogue=catalogue)


def _with_noise(point: Scope, residuals: Link) -> dict[str, Link]:
    """The compressed data and, if the analyses take fitted noise, the fit. Its chains run within it."""
    keys = ("noise.max_reduced_chi2", "binary_search.highest_hz")
    model = {"white": noise.white, "add_missing": noise.add_missing, "outliers": noise.outliers}
    step = Step(
        "noise.compressed",
        *keys,
        **model,
        harmonics=noise.least_harmonics,
        target_frequencies_hz=binaries.target_frequencies,
    )
    compressed = _link(point, step, noise.compression_cost, residuals=residuals)
    if not noise.is_fitted(point):
        return {"compressed": compressed}
    noise.check(point)
    step = Step("noise.noise_fit", *_FIT, priors=_PRIORS)
    return {"compressed": compressed, "fit": _link(point, step, noise.whole_cost, compressed=compressed)}


def _amplitudes(point: Scope, residuals: Link) -> Link:
    step = Step("timing.amplitudes", "frequencies_hz", "noise.common_red", "noise.max_reduced_chi2")
    fit = {"fit": _with_noise(point, residuals)["fit"]} if noise.is_fitted(point) else {}
    return _link(point, step, timing.amplitudes_cost, residuals=residuals, **fit)


def _reconstruction(model: Scope, catalogue: Link, amplitudes: Link) -> Link:
    if not maps.is_dense(model):
        keys = ("seed", *_RESPONSE, *_WEIGHTING, *_TRUNCATION, "maps.epsilon", "maps.error_draws")
        step = Step("maps.iterative_reconstruction", *keys, frequency_hz=maps.frequency_hz, sources=maps.mapped_sources)
        return _link(model, step, maps.iteration_cost, amplitudes=amplitudes)
    design = _link(model, Step("maps.design_matrix", *_RESPONSE, frequency_hz=maps.frequency_hz), catalogue=catalogue)
    svd = _link(model, Step("maps.svd", *_WEIGHTING), maps.svd_cost, amplitudes=amplitudes, design=design)
    return _link(model, Step("maps.reconstruction", *_TRUNCATION, sources=maps.mapped_sources), svd=svd)


def _sources(point: Scope, residuals: Link) -> Link:
    keys = ("seed", "source_search.count", "source_search.pulsar_term", "source_search.false_alarm")
    step = Step("sources.sources", *keys, noise_model=sources.vetting_model)
    vetting = _with_noise(point, residuals) if sources.may_hold_background(point) else {}
    return _link(point, step, sources.vetted_search_cost, amplitudes=_amplitudes(point, residuals), **vetting)


def _binaries(point: Scope, residuals: Link) -> Link:
    keys = (f"binary_search.{key}" for key in ("count", "false_alarm", "lowest_hz", "highest_hz"))
    step = Step("binaries.binaries", "seed", *keys, noise_model=noise.quick_model, limits=False)
    return _link(point, step, binaries.search_cost, **_with_noise(point, residuals))


def last_links(point: Scope, measure: str) -> list[Link]:
    """The links that give a point's scores: one for each response model, or one for a search."""
    if point.pulsars.combine:
        raise InputError(f"{point.name} combines other arrays, which a sweep cannot vary. Sweep one of its members.")
    timing.check_files(point)
    early.check_harmonics(point)
    early.check_sources(point)
    if measure == "binaries":
        early.check_band(point)
    catalogue = _catalogue(point)
    residuals = _residuals(point, catalogue)
    if measure == "maps":
        amplitudes = _amplitudes(point, residuals)
        skies = [_reconstruction(model, catalogue, amplitudes) for model in point.models()]
        return [_link(point, Step("scores.map_scores"), reconstruction=sky) for sky in skies]
    if not point.array.sources():
        raise InputError(f"A sweep with `measure: {measure}` needs a source to look for. Add one under `sources`.")
    if measure == "sources":
        step, found = "scores.source_scores", _sources(point, residuals)
    else:
        step, found = "scores.binary_scores", _binaries(point, residuals)
    return [_link(point, Step(step, sources=timing.injected_sources), found=found)]
