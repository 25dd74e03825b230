"""The chain of steps behind each point of a sweep, and the settings and costs of the sweep's rules.

A job for every step of every point would spend its life starting Python. Instead a few jobs share the
points, and run each one's chain in memory, with the same steps and settings as the rules of an array.
"""

import functools
import hashlib
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ptamap.errors import InputError
from ptamap.pipeline.config.arrays import remarks
from ptamap.pipeline.config.schema import Config
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.config.sweeps import Grid, expand
from ptamap.pipeline.jobs.provenance import describe_call
from ptamap.pipeline.planning import calls as settings
from ptamap.pipeline.config import user_files
from ptamap.pipeline.planning import binaries, costs
from ptamap.pipeline.planning import noise as noise_fit
from ptamap.pipeline.planning.costs import Cost
from ptamap.pipeline.planning.calls import Values

# The keys of the config that cannot change a point.
_IDLE = {"results_dir", "arrays", "sweeps", "paper", "galaxy", "placement", "background", "sky"}


@dataclass(eq=False)
class Link:
    """One call of a step, with the links whose results it takes."""

    step: str
    settings: Values
    cost: Cost = field(default_factory=Cost)
    inputs: dict[str, "Link"] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)

    @functools.cached_property
    def key(self) -> str:
        """A hash of the settings, code and files of this link and of all before it."""
        parts = [describe_call(self.step, self.settings, self.files), *(link.key for link in self.inputs.values())]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]

    def chain(self) -> Iterator["Link"]:
        """All links before this one, earliest first, and then itself."""
        for link in self.inputs.values():
            yield from link.chain()
        yield self


def _scores(point: Scope, measure: str) -> list[Link]:
    """The last links of one point: one for each response model, or one for a search."""

    def link(
        step: str, values: Callable[[Scope], Values], cost: Callable[[Scope], Cost], at: Scope = point, **inputs: Link
    ) -> Link:
        return Link(step, values(at), cost(at), inputs)

    catalogue = link("timing.catalogue", settings.catalogue, costs.catalogue)
    catalogue.files = user_files.catalogue(point)
    residuals = link("timing.residuals", settings.residuals, costs.residuals, catalogue=catalogue)
    residuals.files = user_files.residuals(point)
    amplitudes = link("timing.amplitudes", settings.amplitudes, costs.amplitudes, residuals=residuals)
    modelled = {}
    if (
        measure == "binaries"
        or noise_fit.is_fitted(point)
        or (measure == "sources" and binaries.may_hold_background(point))
    ):
        modelled["compressed"] = link(
            "noise.compressed", noise_fit.compression, noise_fit.compression_cost, residuals=residuals
        )
    if noise_fit.is_fitted(point):
        noise_fit.check(point)
        fit = link("noise.noise_fit", noise_fit.fit, noise_fit.whole_cost, compressed=modelled["compressed"])
        amplitudes.inputs["fit"] = modelled["fit"] = fit
    if measure != "maps" and not point.array.sources():
        raise InputError(f"A sweep with `measure: {measure}` needs a source to look for. Add one under `sources`.")
    if measure == "sources":
        vetting = modelled if binaries.may_hold_background(point) else {}
        found = Link(
            "sources.sources",
            settings.source_search(point),
            binaries.sources_cost(point),
            {"amplitudes": amplitudes} | vetting,
        )
        return [Link("sweeps.source_scores", settings.injected_sources(point), inputs={"found": found})]
    if measure == "binaries":
        found = Link(
            "binaries.binaries", binaries.search(point) | {"limits": False}, binaries.search_cost(point), modelled
        )
        return [Link("sweeps.binary_scores", settings.injected_sources(point), inputs={"found": found})]
    scores = []
    for at in point.models():
        if costs.is_dense(at):
            design = Link("maps.design_matrix", settings.response(at), inputs={"catalogue": catalogue})
            svd = link("maps.svd", settings.weighting, costs.svd, at, amplitudes=amplitudes, design=design)
            sky = Link("maps.reconstruction", settings.truncation(at), inputs={"svd": svd})
        else:
            sky = link("maps.iterative_reconstruction", settings.iteration, costs.iteration, at, amplitudes=amplitudes)
        scores.append(Link("sweeps.map_scores", {}, inputs={"reconstruction": sky}))
    return scores


def _check_effect(name: str, grid: Grid, scores: list[list[Link]]) -> None:
    stride = len(scores)
    for key, values in grid.axes.items():
        stride //= len(values)
        # Each point against the one that has this key's first value and is otherwise the same.
        first = (i - i // stride % len(values) * stride for i in range(len(scores)))
        if len(values) > 1 and all(point[0].key == scores[i][0].key for point, i in zip(scores, first, strict=True)):
            raise InputError(
                f"sweeps.{name}: {key} changes nothing that this sweep measures. Remove it, or check `measure`."
            )


@dataclass(frozen=True)
class Points:
    """A sweep's dimensions with their values, the last link at each place in C order over them, and warnings."""

    axes: list[tuple[str, list]]
    scores: list[Link]
    remarks: list[str]

    def shares(self, jobs: int) -> list[list[int]]:
        """The places of each job. Those whose chains begin alike follow one another in one job, if jobs allow."""
        chains = [(*(link.key for link in score.chain()), str(place)) for place, score in enumerate(self.scores)]
        depths = range(1, 1 + max(map(len, chains)))
        # Few and unequal groups would leave some jobs idle.
        depth = next((d for d in depths if len({chain[:d] for chain in chains}) >= 4 * jobs), depths[-1])
        groups = {start: number for number, start in enumerate(dict.fromkeys(chain[:depth] for chain in chains))}
        shares: list[list[int]] = [[] for _ in range(jobs)]
        for place in sorted(range(len(chains)), key=chains.__getitem__):
            shares[groups[chains[place][:depth]] % jobs].append(place)
        return shares

    def links(self) -> list[Link]:
        """Each distinct link once."""
        return list({link.key: link for score in self.scores for link in score.chain()}.values())


def points(scope: Scope) -> Points:
    """The points of the sweep that the wildcard `sweep` names, all checked."""
    name = scope.wildcards["sweep"]
    if ("sweep", name) not in scope.shared:
        sweep = scope.config.sweeps[name]
        grid = expand(scope.config, name, sweep)
        try:
            scores = [_scores(Scope(scope.config, point=point), sweep.measure) for point in grid.points]
        except InputError as error:
            raise InputError(f"sweeps.{name}: {error}") from None
        _check_effect(name, grid, scores)
        models = [("model", grid.points[0].settings.maps.models)] * (sweep.measure == "maps")
        last = [link for row in scores for link in row]
        said = dict.fromkeys(f"sweeps.{name}: {remark}" for point in grid.points for remark in remarks(point))
        scope.shared["sweep", name] = Points([*grid.axes.items(), *models], last, list(said))
    return scope.shared["sweep", name]


def jobs(scope: Scope) -> range:
    return range(min(scope.config.sweeps[scope.wildcards["sweep"]].jobs, len(points(scope).scores)))


def files(scope: Scope) -> list[Path]:
    return list(dict.fromkeys(path for link in points(scope).links() for path in link.files))


def engines(scope: Scope) -> list[str]:
    return sorted({link.settings.get("engine", "none") for link in points(scope).links()} - {"none"})


def share(scope: Scope) -> Values:
    """Enough of the config for a job to find its points again. A list of them would be too long to read."""
    config: Config = scope.config
    name = scope.wildcards["sweep"]
    sweep = config.sweeps[name]
    # As text, since the order of a grid's keys is that of the dimensions, and settings are sorted.
    definition = json.dumps({"arrays": {sweep.array: config.arrays[sweep.array]}, "sweeps": {name: sweep.model_dump()}})
    values = {"sweep": name, "definition": definition, "defaults": config.model_dump(exclude=_IDLE)}
    return values | {"engines": engines(scope)} | scope.share(len(jobs(scope)))


def share_cost(scope: Scope) -> Cost:
    each = [link.cost for link in points(scope).links()]
    seconds = math.fsum(0.02 + cost.seconds for cost in each) / len(jobs(scope))
    return Cost(2 * max(cost.memory for cost in each), seconds, max(cost.threads for cost in each))


def axes(scope: Scope) -> Values:
    return {"axes": points(scope).axes}


def measure(scope: Scope) -> Values:
    return {"measure": scope.config.sweeps[scope.wildcards["sweep"]].measure}
