"""The lines with which a run begins and ends."""

import contextlib
import logging
import os
import re
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ptamap.errors import ERROR, NOTE, WARNING, InputError, gravest_first, listing
from ptamap.progress import duration
from workflow.scripts.common.graph import Job
from workflow.scripts.common.run.terminal import say

_MOST_WARNINGS = 12
# An entry of a list: a name, and perhaps a remark in brackets.
_ITEM = r"[^\s,]+(?: [^\s,(]*[^\s,.(])?(?: \([^()]*\))?, "
_WORTH_A_FORECAST_S = 20
# These are not results, or belong to no one config.
_HOUSEKEEPING = {"logs", "benchmarks", "cache", "README.md"}


def outlook(estimates: list[tuple[str, float]], cores: int) -> None:
    """State how long these jobs, each a rule and its seconds, will take on so many cores."""
    by_rule: Counter[str] = Counter()
    for rule, seconds in estimates:
        by_rule[rule] += round(seconds)
    total = by_rule.total()
    if total < _WORTH_A_FORECAST_S:
        return
    wall = max(total / cores, *(seconds for _, seconds in estimates))
    where = "on 1 core" if cores == 1 else f"on {cores} cores"
    rule, seconds = by_rule.most_common(1)[0]
    most = f", mostly in {rule}" if seconds > total / 2 else ""
    say(f"estimates about {duration(wall)} {where} for {len(estimates)} jobs{most}.")


def _lines(logs: list[Path], start: str) -> dict[str, Path]:
    """Each distinct line of the logs that begins so, without that beginning, and the first log that has it."""
    found: dict[str, Path] = {}
    for log in sorted(filter(Path.is_file, logs)):
        for line in log.read_text(encoding="utf-8", errors="replace").splitlines():
            if line.startswith(start):
                found.setdefault(line.removeprefix(start), log)
    return found


def shortened(text: str) -> str:
    """A warning with every sentence, but with only the ends of any long list.

    >>> shortened("Left out: a, b, c, d, e, f, g, h, i, j, k, l. Check them.")
    'Left out: a, b, c, d, …, l. Check them.'
    """
    return re.sub(f"((?:{_ITEM}){{4}})(?:{_ITEM}){{5,}}", r"\1…, ", text)


def leftovers(folder: Path, made: set[Path]) -> Iterator[Path]:
    """The files and whole folders below this one that are not among `made`, which includes their parents."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path not in made:
            yield path
        elif path.is_dir() and any(path == other.parent for other in made):
            yield from leftovers(path, made)


def success(results: Path, logs: list[Path], remarks: list[str], made: set[str]) -> None:
    """Say where the results are, the warnings in short, and what lies there that the config no longer makes.

    Args:
        made: every file that the config makes.
    """
    if not results.is_dir():
        return
    figures = f", with figures in {results / 'figures'}" if (results / "figures").is_dir() else ""
    say(f"results are in {results}{figures}.")
    if pages := [path for path in sorted(results.glob("arrays/*/summary.html")) if str(path) in made]:
        say(f"sums them up in {listing(pages, 4)}, for any browser.")
    said = dict.fromkeys(remarks, results) | _lines(logs, WARNING)
    warnings = [text for text in gravest_first(said) if not text.startswith(NOTE)]
    for warning in warnings[:_MOST_WARNINGS]:
        log = said[warning]
        parts = log.relative_to(results).parts if log.is_relative_to(results) else ()
        whose = f"{parts[2]}: " if parts[1:2] == ("arrays",) else ""
        say(f"warning: {whose}{shortened(warning)}")
    if said:
        more = f" and {len(warnings) - _MOST_WARNINGS} more" if len(warnings) > _MOST_WARNINGS else ""
        kept = [f"these warnings{more}"] if warnings else []
        if len(said) > len(warnings):
            kept.append("its notes")
        notes = [path for path in sorted(results.glob("arrays/*/notes.txt")) if str(path) in made]
        say(f"keeps {' and '.join(kept)} in full in {listing([*notes, results / 'logs'], 3)}.")
    known = {place for path in made for place in (Path(path), *Path(path).parents)}
    old = [path.relative_to(results) for path in leftovers(results, known | {results / name for name in _HOUSEKEEPING})]
    if old := [path for path in old if not (path.suffix == ".pdf" and path.with_suffix(".png") in old)]:
        say(f"found results that this config no longer makes, and left them in {results}: {listing(old, 8)}.")


def causes_in(logs: list[Path]) -> dict[str, Path]:
    """Each reason that these logs give for a failure, and the first log that gives it."""
    return _lines(logs, ERROR)


def failure(logs: list[Path], results: Path) -> None:
    """Repeat why a run failed, from the logs that it wrote."""
    causes = causes_in(logs)
    for cause, log in list(causes.items())[:3]:
        say(f"error: {cause} ({log})")
    if causes:
        return
    if results.is_dir() and not os.access(results, os.W_OK):
        say(f"error: Cannot write to {results}, which is read-only. Set another results_dir.")
    elif full := [place for place in (results, Path()) if place.is_dir() and shutil.disk_usage(place).free < 1e6]:
        say(f"error: The disk of {full[0].absolute()} is full. Free some space, and run the same command again.")
    elif silent := [log for log in logs if len(log.read_text(encoding="utf-8").splitlines()) <= 1]:
        say(
            f"error: A job was stopped before it could say why ({silent[0]}). Unless you stopped it, it may have run "
            "out of memory, time or disk space. The same command resumes."
        )


def is_explained(record: logging.LogRecord) -> bool:
    """Whether a record of Snakemake's logger only repeats a failed job's command, or a cause that its log gives."""
    if getattr(record, "exception", None) == "RuleException" and "scripts/job.py" in str(record.msg):
        return True
    return record.levelno >= logging.ERROR and bool(causes_in([Path(log) for log in getattr(record, "log", ())]))


@dataclass
class RunSummary:
    """What a run has shown of itself through its hooks, its params and the events of Snakemake's logger.

    Attributes:
        of_config: lists the jobs behind all targets.
        jobs: those whose params Snakemake has asked for, by their logs.
        upgrade: the notice, if the run replaces results of an earlier release.
    """

    results: Path
    of_config: Callable[[], list[Job]]
    cores: Callable[[], int]
    jobs: dict[Path, Job] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    upgrade: str = ""
    state: Literal["planning", "planned", "started", "succeeded", "refused"] = "planning"
    since: float = field(default_factory=time.time)

    def _estimates(self, counts: dict[str, int]) -> Iterator[tuple[str, float]]:
        """The seconds of so many jobs of each rule. Those whose results are missing are taken first."""
        known = {job.log: job for job in self.of_config()} | self.jobs
        jobs = sorted(known.values(), key=lambda job: os.path.exists(job.paths[0]))
        for rule, count in counts.items():
            yield from [(rule, 1 + job.call.cost(job.scope).seconds) for job in jobs if job.rule == rule][:count]

    def listen(self, record: logging.LogRecord) -> bool:
        """A filter for Snakemake's logger, which lets a user's mistake end in a few lines."""
        if self.state in ("planning", "started") and (counts := getattr(record, "stats", None)):
            self.state = "planned" if self.state == "planning" else self.state
            # A target that was not asked for may be one that cannot work.
            with contextlib.suppress(InputError):
                outlook(list(self._estimates(counts)), self.cores())
        elif self.state == "planning" and str(record.msg).startswith("Nothing to be done"):
            self.state = "succeeded"
        elif self.state == "planning" and record.levelno >= logging.ERROR:
            self.state = "refused"
        return not is_explained(record)

    def close(self) -> None:
        """End a run with where the results are, or with why it failed."""
        if self.state in ("started", "refused"):
            failure([log for log in self.jobs if log.exists() and log.stat().st_mtime >= self.since - 1], self.results)
        elif self.state == "succeeded":
            made = {path for job in (*self.of_config(), *self.jobs.values()) for path in job.paths}
            success(self.results, list(self.jobs), list(filter(None, [self.upgrade, *self.remarks])), made)
