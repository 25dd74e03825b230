"""Everything that a config asks for. Building the plan checks all of it before any job starts."""

from collections.abc import Mapping

from ptamap.config.arrays import resolve
from ptamap.config.schema import PAPER_ARRAYS, Config
from ptamap.errors import InputError, listing, warn
from ptamap.planning.galaxy import galaxy_tasks
from ptamap.planning.maps import MapTasks
from ptamap.planning.paper import paper_tasks
from ptamap.planning.products import products
from ptamap.planning.sweeps import sweep_tasks
from ptamap.planning.tasks import Task, closure


class Plan:
    """The tasks of a config.

    Attributes:
        targets: the final tasks under the name of each Snakemake target.
        refusals: for a target outside the default run, why this config cannot make it.
        engines: the timing engine of each array and sweep.
    """

    def __init__(self, config: Config) -> None:
        self.config, self.targets, self.refusals = config, dict[str, list[Task]](), dict[str, str]()
        self._by_rule: dict[str, dict[tuple, Task]] = {}
        names = [name for name in config.arrays if config.paper.enabled or name not in PAPER_ARRAYS]
        if edited := [
            name for name, entry in config.arrays.items() if name not in names and entry != PAPER_ARRAYS[name]
        ]:
            warn(
                f"paper.enabled is false, which leaves out {listing(edited)} despite your changes. Rename an "
                "array to keep it."
            )
        arrays = {name: MapTasks(config, resolve(config, name, config.arrays[name])) for name in names}
        for tasks in arrays.values():
            self._add(products(tasks))
        self.engines = {name: tasks.engine for name, tasks in arrays.items() if tasks.engine != "none"}
        if config.paper.enabled:
            self._add(paper_tasks(config, arrays))
        else:
            self.refusals["paper"] = "paper.enabled is false. Set it to true to make the paper's figures."
        for name, sweep in config.sweeps.items():
            self._add({"sweeps": sweep_tasks(config, name, sweep)})
            recipes = self.task("sweep_summary", {"sweep": name}).settings["recipes"].values()
            if used := {recipe["settings"].get("engine", "none") for recipe in recipes} - {"none"}:
                self.engines[f"the sweep {name}"] = " and ".join(sorted(used))
        if not self.targets.get("evidence"):
            self.refusals["evidence"] = "No array lists `background` in its products. Add it to one."
        if not self.targets.get("calibration"):
            self.refusals["calibration"] = (
                "It needs a simulated array with an injected_background, and `background` in its products."
            )
        try:
            self._add({"galaxy": galaxy_tasks(config)})
        except InputError as error:
            self.refusals["galaxy"] = str(error)

    def _add(self, targets: dict[str, list[Task]]) -> None:
        for target, tasks in targets.items():
            self.targets.setdefault(target, []).extend(tasks)
            for task in closure(tasks):
                known = self._by_rule.setdefault(task.rule, {}).setdefault(tuple(sorted(task.wildcards.items())), task)
                if known.key != task.key:
                    raise InputError(
                        f"Two results would both be called {' '.join(task.wildcards.values())}. Rename one of the "
                        "arrays."
                    )

    def tasks(self, rule: str) -> list[Task]:
        """All tasks of a rule."""
        return list(self._by_rule.get(rule, {}).values())

    def task(self, rule: str, wildcards: Mapping[str, str]) -> Task:
        """The task of one Snakemake job."""
        try:
            return self._by_rule[rule][tuple(sorted(wildcards.items()))]
        except KeyError:
            raise InputError(
                f"The config asks for no {rule} of {dict(wildcards.items())}. Add it there first."
            ) from None
