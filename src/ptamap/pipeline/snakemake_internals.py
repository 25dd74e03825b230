"""Everything that the workflow takes from Snakemake beyond its documented interface.

Each method says what the workflow does without it, should a new Snakemake have moved what it relies on. The run
then goes on as a plain Snakemake run, with a warning. tests/test_snakemake_internals.py tries both ways.
"""

import functools
import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Literal, NamedTuple, ParamSpec, TypeVar

from ptamap.errors import WARNING
from ptamap.pipeline.run_summary import causes_in
from ptamap.pipeline.terminal import say_once

Answer = TypeVar("Answer")
Arguments = ParamSpec("Arguments")
# "run" executes jobs, "dry" lists them and "touch" accepts their outputs. "other" is a report, a lint and the like.
Mode = Literal["run", "dry", "touch", "other"]


class PlannedJob(NamedTuple):
    """A job of the graph that has a log, which the rules of targets have not."""

    rule: str
    log: Path
    outputs: list[str]


def _or_else(plain: Any, loss: str) -> Callable[[Callable[Arguments, Answer]], Callable[Arguments, Answer]]:
    """Return `plain`, and warn of this loss, if Snakemake lacks what a method uses."""

    def decorate(method: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
        @functools.wraps(method)
        def guarded(*arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
            try:
                return method(*arguments, **options)
            except (AttributeError, KeyError, TypeError):
                say_once(f"{WARNING}This version of Snakemake is untested with ptamap, and {loss}.")
                return plain

        return guarded

    return decorate


_STALE = "results that were copied without .snakemake are judged by their dates alone"
_SUMMARY = "a run gives no estimate and no summary; read notes.txt for its warnings"
_PLACE = "the workflow takes itself for the main one, with jobs in this Python"


class SnakemakeInternals:
    """Questions to, and orders for, Snakemake's `workflow` object."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow

    # ---- Where the workflow runs

    @_or_else(False, _PLACE)
    def is_module(self) -> bool:
        """Whether another workflow includes this one."""
        return not self._workflow.modifier.is_main_snakefile()

    @_or_else(False, _PLACE)
    def has_path_prefix(self) -> bool:
        """Whether that workflow puts a prefix before this one's relative paths."""
        return bool(self._workflow.modifier.path_modifier.prefix)

    @_or_else(True, _PLACE)
    def is_main_process(self) -> bool:
        """Whether this is the process that the user started, and not one on a cluster's node."""
        return bool(self._workflow.is_main_process)

    @_or_else(False, _PLACE)
    def uses_conda(self) -> bool:
        """Whether jobs run in their conda environments."""
        return "CONDA" in {method.name for method in self._workflow.deployment_settings.deployment_method}

    @_or_else((), "a key that a --configfile repeats is not noticed")
    def config_files(self) -> list[Path]:
        """The files of --configfile."""
        return [Path(path) for path in self._workflow.overwrite_configfiles]

    @_or_else(None, "the lock and the summary assume that results lie in results_dir")
    def results_folder(self) -> Path | None:
        """The path variable <results>, which Snakemake's own key `pathvars` may override."""
        return Path(self._workflow.pathvars.apply("<results>"))

    @_or_else("other", _SUMMARY)
    def mode(self) -> Mode:
        """What this call of Snakemake does."""
        if self._workflow.execution_settings is None:
            return "other"
        return "dry" if self._workflow.dryrun else "touch" if self._workflow.touch else "run"

    # ---- What most rules share

    @_or_else(None, "small jobs get Snakemake's default resources, and no job gets a conda environment")
    def set_defaults(self, command: str, conda: str, resources: dict[str, Any], group: Any) -> None:
        """Complete each rule that has this shell command. One that states no resources is small, and gets the group."""
        for rule in (rule for rule in self._workflow.rules if rule.shellcmd == command):
            rule.conda_env = rule.conda_env or conda
            if rule.ruleinfo.resources:
                continue
            from_user = self._workflow.resource_settings.overwrite_resources.get(rule.name, {})
            # Snakemake keeps a memory under two names, and the user may have given either.
            if {"mem", "mem_mib"} & set(from_user):
                from_user = {*from_user, "mem_mb"}
            for name in resources.keys() - from_user:
                rule.resources[name] = resources[name]
            rule.group = rule.ruleinfo.group or group

    # ---- Results that Snakemake has no record of

    @_or_else(False, _STALE)
    def compares_params(self) -> bool:
        """Whether a changed param is to run a job again, as it is unless --rerun-triggers says otherwise."""
        return "PARAMS" in {trigger.name for trigger in self._workflow.dag_settings.rerun_triggers}

    @_or_else((), _STALE)
    def jobs_with(self, param: Callable[..., str], wildcards: dict[str, str]) -> list[PlannedJob]:
        """The job of each rule whose param `call` is this function, at these wildcards."""
        rules = [rule for rule in self._workflow.rules if rule.params.get("call") is param]
        return [
            PlannedJob(rule.name, Path(rule.expand_log(wildcards)[0]), list(rule.expand_output(wildcards)[0]))
            for rule in rules
        ]

    @_or_else(None, _STALE)
    def recorded_with(self, output: str, call: str) -> bool | None:
        """Whether Snakemake's record of an output has this call; None if there is no record."""
        recorded = self._workflow.persistence.params(output)
        return None if recorded is None else repr(call) in recorded

    @_or_else(False, _STALE)
    def force(self, outputs: list[str]) -> bool:
        """Have these files made again. It works while params are evaluated, which is before jobs are chosen."""
        self._workflow.dag.forcefiles.update(outputs)
        return True

    # ---- The lines with which a run begins and ends

    @_or_else(False, _SUMMARY)
    def has_graph(self) -> bool:
        """Whether the graph of jobs could be built."""
        return self._workflow.scheduler is not None

    @_or_else((), _SUMMARY)
    def jobs(self) -> list[PlannedJob]:
        """All jobs of the graph, whether they run or not."""
        logged = (job for job in self._workflow.dag.jobs if job.log)
        return [PlannedJob(job.rule.name, Path(job.log[0]), list(map(str, job.output))) for job in logged]

    @_or_else((), _SUMMARY)
    def estimates(self) -> list[tuple[str, int]]:
        """The rule and the seconds of each job to run. Asking for them refuses any job that is too large."""
        jobs = self._workflow.dag.needrun_jobs(exclude_finished=False)
        return [(job.rule.name, job.resources.get("cpu_seconds", 0)) for job in jobs if job.log]

    @_or_else(None, _SUMMARY)
    def local_cores(self) -> int | None:
        """The cores of a run on this machine; None on a cluster."""
        here = self._workflow.local_exec or self._workflow.dryrun
        return self._workflow.resource_settings.cores if here else None

    @_or_else(None, "results that the config no longer makes are not pointed out")
    def files_behind(self, paths: Iterable[str]) -> set[str] | None:
        """These files, and all that the rules make on the way to them."""
        found: set[str] = set()
        waiting = list(paths)
        while waiting:
            path = self._workflow.pathvars.apply(str(waiting.pop()))
            for rule in (rule for rule in self._workflow.rules if path not in found and rule.is_producer(path)):
                wildcards = rule.get_wildcards(path)
                found.update(map(str, rule.expand_output(wildcards)[0]))
                waiting += rule.expand_input(wildcards)[0]
        return found


def is_worth_printing(record: logging.LogRecord) -> bool:
    """A filter for Snakemake's logger, so that a user's mistake ends in a few lines.

    It drops the traceback that repeats a failed job's command, and the report on a job whose log gives its own
    cause, with which the run then ends. A record that it does not recognise is printed.
    """
    if getattr(record, "exception", None) == "RuleException" and "ptamap.pipeline.jobs" in str(record.msg):
        return False
    if "ptamap.pipeline.jobs" not in str(getattr(record, "shellcmd", "")) or record.levelno < logging.ERROR:
        return True
    return not causes_in([Path(log) for log in getattr(record, "log", ())])
