"""Working through the points of a sweep, and gathering their scores."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ptamap.errors import InputError, warn
from ptamap.io import store
from ptamap.pipeline.config.schema import Config
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.jobs.execution import execute
from ptamap.pipeline.jobs.provenance import check_unedited
from ptamap.pipeline.planning.chains import Link
from ptamap.pipeline.planning.sweeps import points
from ptamap.progress import counted

# The results that are small, and dear to make again.
_CACHED = {"noise.noise_fit", "timing.amplitudes", "scores.map_scores", "scores.source_scores", "scores.binary_scores"}
_LISTED = ("seed", "engine", "engine_version")


class _Chains:
    """Results of links: the latest of each step from memory, and some from files named by their hash."""

    def __init__(self, cache: Path, threads: int) -> None:
        self._cache, self._threads = cache, threads
        self._latest: dict[str, tuple[str, xr.Dataset]] = {}

    def result(self, link: Link) -> xr.Dataset:
        if link.step not in self._latest or self._latest[link.step][0] != link.key:
            self._latest[link.step] = link.key, self._stored(link) if link.step in _CACHED else self._computed(link)
        return self._latest[link.step][1]

    def _stored(self, link: Link) -> xr.Dataset:
        path = self._cache / link.step.partition(".")[2] / f"{link.key}.nc"
        if path.exists():
            return store.read(path)
        result = self._computed(link)
        store.write(result, path)
        return result

    def _computed(self, link: Link) -> xr.Dataset:
        inputs = {name: self.result(earlier) for name, earlier in link.inputs.items()}
        result, _ = execute(link.step, link.settings, inputs, {}, self._threads, self._cache)
        assert result is not None
        check_unedited(link.call)
        # Laid out as if read from a file, so that later steps round as they do in an array's own rules.
        for variable in result.data_vars.values():
            variable.values = np.asarray(variable.values, order="C")
        return result


def sweep_points(
    sweep: str,
    definition: str,
    defaults: dict[str, Any],
    digest: str,
    job: int,
    jobs: int,
    cache: Path,
    threads: int = 1,
) -> xr.Dataset:
    """The scores of one job's share of the points. `digest` is that of all points when the run was planned."""
    found = points(Scope(Config(**defaults, **json.loads(definition)), {"sweep": sweep}))
    if found.digest() != digest:
        raise InputError(
            f"The files or the code of the sweep {sweep} changed during the run. Run the same command again."
        )
    chains, places = _Chains(cache, threads), found.shares(jobs)[job]
    # One BLAS thread, so that rounding does not depend on which points share a job.
    with threadpool_limits(1):
        scores = [
            chains.result(found.scores[place]) for place in counted(places, len(places), f"Points of {sweep}", 15)
        ]
    for note in dict.fromkeys(
        [*found.remarks, *(note for score in scores for note in score.attrs["notes"].splitlines())]
    ):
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
