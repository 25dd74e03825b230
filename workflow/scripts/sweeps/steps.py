"""Working through the points of a sweep, and gathering their scores."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ptamap.errors import warn
from ptamap.io import store
from ptamap.io.csv_files import rows_of, write_csv
from ptamap.progress import counted
from workflow.scripts.common.jobs.execution import execute
from workflow.scripts.common.jobs.provenance import check_unedited
from workflow.scripts.common.tables import Outputs

_LISTED = ("seed", "engine", "engine_version")


class _Chains:
    """Results of a plan's links: the latest of each rule from memory, and some from files named by their hash."""

    def __init__(self, links: dict[str, Any], kept: list[str], cache: Path, threads: int) -> None:
        self._links, self._kept, self._cache, self._threads = links, kept, cache, threads
        self._latest: dict[str, tuple[str, xr.Dataset]] = {}

    def result(self, key: str) -> xr.Dataset:
        rule = self._links[key]["rule"]
        if rule not in self._latest or self._latest[rule][0] != key:
            path = self._cache / rule / f"{key}.nc"
            self._latest[rule] = key, store.read(path) if path.exists() else self._computed(self._links[key])
            if rule in self._kept and not path.exists():
                store.write(self._latest[rule][1], path)
        return self._latest[rule][1]

    def _computed(self, link: dict[str, Any]) -> xr.Dataset:
        inputs = {
            name: self.result(keys) if isinstance(keys, str) else list(map(self.result, keys))
            for name, keys in link["inputs"].items()
        }
        order = json.loads(link["call"])
        result = execute(order["step"], order["settings"], inputs, threads=self._threads, cache=self._cache)[0]["nc"]
        check_unedited(link["call"])
        # Laid out as if read from a file, so that later steps round as they do in an array's own rules.
        for variable in result.data_vars.values():
            variable.values = np.asarray(variable.values, order="C")
        return result


def sweep_points(plan: Path, job: int, kept: list[str], cache: Path, threads: int = 1) -> xr.Dataset:
    """The scores of one job's share of the points. The results of the rules `kept` stay in the cache."""
    order = json.loads(plan.read_text(encoding="utf-8"))
    chains, places = _Chains(order["links"], kept, cache, threads), order["shares"][job]
    # One BLAS thread, so that rounding does not depend on which points share a job.
    with threadpool_limits(1):
        scores = [chains.result(order["scores"][place]) for place in counted(places, len(places), "Points", 15)]
    notes = (note for score in scores for note in score.attrs["notes"].splitlines())
    for note in dict.fromkeys([*order["remarks"], *notes]):
        warn(note)
    share = xr.concat(scores, "point", data_vars="all", join="outer", combine_attrs="drop").assign_coords(point=places)
    for name in ("settings", *_LISTED):
        share[f"point_{name}"] = ("point", np.array([str(score.attrs.get(name)) for score in scores], object))
    return share


def _coordinate(values: list[Any]) -> np.ndarray:
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    return np.array(values if numeric else [value if isinstance(value, str) else json.dumps(value) for value in values])


def sweep_summary(shares: list[xr.Dataset], axes: list[tuple[str, list[Any]]]) -> xr.Dataset:
    """All points, with the swept keys as dimensions."""
    names, shape = [name for name, _ in axes], [len(values) for _, values in axes]
    stacked = xr.concat(shares, "point", data_vars="all", join="outer", combine_attrs="drop").sortby("point")
    listed = {name: ", ".join(dict.fromkeys(stacked[f"point_{name}"].values)) for name in _LISTED}
    stacked = stacked.drop_vars(["point", *(f"point_{name}" for name in _LISTED)])
    variables = {
        name: ((*names, *v.dims[1:]), v.values.reshape(*shape, *v.shape[1:])) for name, v in stacked.data_vars.items()
    }
    swept = {name: _coordinate(values) for name, values in axes}
    return xr.Dataset(variables, swept).assign_coords(stacked.coords).assign_attrs(listed, axes="\n".join(names))


def sweep_table(sweep: xr.Dataset, outputs: Outputs) -> None:
    """One row for each point."""
    write_csv(rows_of(sweep.drop_vars("point_settings"), *sweep.attrs["axes"].split("\n")), outputs["csv"])
