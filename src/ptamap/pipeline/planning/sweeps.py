"""The points of a sweep, and the derived settings and the costs of workflow/rules/sweeps.smk."""

import hashlib
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ptamap.errors import InputError
from ptamap.pipeline.config.arrays import remarks
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.config.sweeps import Grid, expand
from ptamap.pipeline.config.user_files import files_named_in
from ptamap.pipeline.planning.chains import Link, last_links
from ptamap.pipeline.planning.costs import Cost

# The keys of the config that cannot change a point.
_IDLE = {"results_dir", "arrays", "sweeps", "paper", "galaxy", "placement", "background", "sky"}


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

    def digest(self) -> str:
        """A hash of the settings, the code and the user's files behind all points."""
        return hashlib.sha256("".join(score.key for score in self.scores).encode()).hexdigest()[:16]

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
            scores = [last_links(Scope(scope.config, point=point), sweep.measure) for point in grid.points]
        except InputError as error:
            raise InputError(f"sweeps.{name}: {error}") from None
        _check_effect(name, grid, scores)
        models = [("model", grid.points[0].settings.maps.models)] if sweep.measure == "maps" else []
        last = [link for row in scores for link in row]
        said = dict.fromkeys(f"sweeps.{name}: {remark}" for point in grid.points for remark in remarks(point))
        scope.shared["sweep", name] = Points([*grid.axes.items(), *models], last, list(said))
    return scope.shared["sweep", name]


def jobs(scope: Scope) -> range:
    """The jobs that share a sweep's points."""
    return range(min(scope.config.sweeps[scope.wildcards["sweep"]].jobs, len(points(scope).scores)))


def files(scope: Scope) -> list[Path]:
    """The files that any of a sweep's points reads."""
    named = (files_named_in(link.settings).values() for link in points(scope).links())
    return list(dict.fromkeys(path for by_key in named for paths in by_key for path in paths))


def engines(scope: Scope) -> list[str]:
    """The timing engines that a sweep uses."""
    return sorted({link.settings.get("engine", "none") for link in points(scope).links()} - {"none"})


def definition(scope: Scope) -> str:
    """A sweep's entry and that of its array. It is text, to keep the order of the grid's keys."""
    name = scope.wildcards["sweep"]
    sweep = scope.config.sweeps[name]
    return json.dumps({"arrays": {sweep.array: scope.config.arrays[sweep.array]}, "sweeps": {name: sweep.model_dump()}})


def defaults(scope: Scope) -> dict[str, Any]:
    """The top-level keys that the points inherit. With `definition`, they let a job find its points again."""
    return scope.config.model_dump(exclude=_IDLE)


def digest(scope: Scope) -> str:
    """`Points.digest`, so that a sweep runs again when any step of a point would."""
    return points(scope).digest()


def share_cost(scope: Scope) -> Cost:
    """The cost of one job's share of the points."""
    each = [link.cost for link in points(scope).links()]
    seconds = math.fsum(0.02 + cost.seconds for cost in each) / len(jobs(scope))
    return Cost(2 * max(cost.memory for cost in each), seconds, max(cost.threads for cost in each))


def axes(scope: Scope) -> list[tuple[str, list]]:
    """The swept keys with their values."""
    return points(scope).axes


def measure(scope: Scope) -> str:
    """The sweep's key `measure`."""
    return scope.config.sweeps[scope.wildcards["sweep"]].measure
