"""The steps behind each point of a sweep, as the rules declare them.

A job for every step of every point would spend its life starting Python, so a few jobs run them in memory.
"""

import functools
import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ptamap.errors import InputError
from ptamap.files import write_text
from workflow.scripts.common.analyses import PRODUCTS, remarks
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.user_files import files_named_in
from workflow.scripts.common.costs import Cost
from workflow.scripts.common.declarations import Measure, Output, listed
from workflow.scripts.common.graph import Graph
from workflow.scripts.common.jobs.provenance import describe_call, vouch
from workflow.scripts.sweeps.grid import Grid, expand


@dataclass(eq=False)
class Link:
    """One call of a step, with the links whose results it takes."""

    rule: str
    call: str
    cost: Cost
    inputs: dict[str, "Link | list[Link]"]

    @functools.cached_property
    def key(self) -> str:
        """A hash of the calls of this link and of all before it."""
        parts = [self.call, *(link.key for links in self.inputs.values() for link in listed(links))]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]

    def chain(self) -> Iterator["Link"]:
        """All links before this one, earliest first, and then itself."""
        for links in self.inputs.values():
            for link in listed(links):
                yield from link.chain()
        yield self


def _scores(graph: Graph, point: Scope, measure: Measure) -> list[Link]:
    """The last links of a point: one for each response model, or one for a search."""
    made: dict[str, Link] = {}

    def link(output: Output, changes: Mapping[str, Any] = {}) -> Link:
        if (job := graph.job(output)).paths[0] not in made:
            step, wanted = (
                job.call.step(job.scope),
                {x: files(job.scope) for x, files in graph.inputs[job.rule].items()},
            )
            inputs = {name: list(map(link, x)) if isinstance(x, list) else link(x) for name, x in wanted.items()}
            call = describe_call(step.name, {**step.settings(job.scope), **changes})
            made[job.paths[0]] = Link(job.rule, call, job.call.cost(job.scope), inputs)
        return made[job.paths[0]]

    settings = measure.scores.settings(point)
    if settings.get("sources") == []:
        raise InputError("A sweep of a search needs a source to look for. Add one under `sources`.")
    call = describe_call(measure.scores.name, settings)
    return [
        Link("scores", call, Cost(), {measure.argument: link(x, measure.changes)}) for x in listed(measure.of(point))
    ]


def _check_effect(name: str, grid: Grid, scores: list[list[Link]]) -> None:
    """Refuse a swept key that changes no call of any point."""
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

    def settings(self) -> list[dict[str, Any]]:
        """The settings of each of those."""
        return [json.loads(link.call)["settings"] for link in self.links()]

    def engines(self) -> str:
        """The timing engines that the points use."""
        return " and ".join(sorted({own.get("engine", "none") for own in self.settings()} - {"none"})) or "none"


def points(scope: Scope) -> Points:
    """The points of the sweep that the wildcard `sweep` names, all checked."""
    name = scope.wildcards["sweep"]
    if ("sweep", name) not in scope.shared:
        sweep = scope.config.sweeps[name]
        grid = expand(scope.config, name, sweep)
        measure = PRODUCTS[sweep.measure].measure
        assert measure
        try:
            scores = [_scores(scope.shared["graph"], point, measure) for point in grid.points]
        except InputError as error:
            raise InputError(f"sweeps.{name}: {error}") from None
        _check_effect(name, grid, scores)
        models = [("model", grid.points[0].settings.maps.models)] if sweep.measure == "maps" else []
        last = [link for row in scores for link in row]
        said = dict.fromkeys(f"sweeps.{name}: {remark}" for point in grid.points for remark in remarks(point))
        scope.shared["sweep", name] = Points([*grid.axes.items(), *models], last, list(said))
    return scope.shared["sweep", name]


def jobs(scope: Scope) -> list[Scope]:
    """The jobs that share a sweep's points."""
    return scope.jobs(min(scope.config.sweeps[scope.wildcards["sweep"]].jobs, len(points(scope).scores)))


def plan(scope: Scope) -> str:
    """All that the jobs need to know of a sweep, as JSON. Links refer to one another by their keys."""
    found = points(scope)
    links = {link.key: {"rule": link.rule, "call": link.call, "inputs": link.inputs} for link in found.links()}
    order = {"scores": found.scores, "shares": found.shares(len(jobs(scope))), "remarks": found.remarks}
    return json.dumps(order | {"links": links}, default=lambda link: link.key)


def write_plan(scope: Scope, path: str, log: str, call: str) -> None:
    """The job of the plan. It runs within Snakemake, which alone has the rules."""
    write_text(path, plan(scope))
    vouch(Path(log), call)


def digest(scope: Scope) -> str:
    """A hash of the plan, so that a sweep runs again when any step of a point would."""
    return hashlib.sha256(plan(scope).encode()).hexdigest()[:16]


def files(scope: Scope) -> list[Path]:
    """The files that any of a sweep's points reads."""
    named = (files_named_in(settings).values() for settings in points(scope).settings())
    return list(dict.fromkeys(path for by_key in named for paths in by_key for path in paths))


def share_cost(scope: Scope) -> Cost:
    """The cost of one job's share of the points."""
    each = [link.cost for link in points(scope).links()]
    seconds = math.fsum(0.02 + cost.seconds for cost in each) / len(jobs(scope))
    return Cost(2 * max(cost.memory for cost in each), seconds, max(cost.threads for cost in each))
