"""The rules as a graph that can be walked for any config: to check it, and to run a sweep's points in memory."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from snakemake.io import expand

from workflow.scripts.common.calls import Call
from workflow.scripts.common.config.scope import Scope, frequency_label
from workflow.scripts.common.declarations import Files, Output, listed


class Question(list):
    """Stands in for the wildcards. An input function answers it by appending the `Files` that it was made from."""


class Job(NamedTuple):
    """A rule's `Call` in one scope, and the files that it makes."""

    rule: str
    call: Call
    scope: Scope
    paths: list[str]
    log: Path


def filled(pattern: str, scope: Scope) -> str:
    """A path with the scope's wildcards. A figure's `later` stands for a frequency."""
    frequency = {"frequency": frequency_label(scope.frequency_hz)} if "later" in scope.wildcards else {}
    return expand(pattern, **{**scope.wildcards, **frequency})[0]


class Graph:
    """Snakemake's `rules.NAME` by name, with what each reads from the others."""

    def __init__(self, rules: Mapping[str, Any]) -> None:
        self.rules = rules
        self._by_pattern = {
            str(pattern): Files(f"{rule}.{name}") for rule in rules for name, pattern in rules[rule].output.items()
        }
        # The input `files` holds the user's own.
        self.inputs = {
            rule: {name: self._declared(item) for name, item in rules[rule].input.items() if name != "files"}
            for rule in rules
        }

    def _declared(self, item: Any) -> Callable[[Scope], Output | list[Output]]:
        if isinstance(item, str):
            return self._by_pattern[str(item)]
        item(question := Question())
        return question[0]

    def each(self, outputs: Iterable[Output]) -> list[Output]:
        """These outputs one by one, where they stand for all of a job's."""
        every = (
            (output, [output.name] if output.name else self.rules[output.rule].output.keys()) for output in outputs
        )
        return [output._replace(name=name) for output, names in every for name in names]

    def path(self, output: Output) -> str:
        """The path of one named output."""
        return filled(self.rules[output.rule].output[output.name], output.scope)

    def job(self, output: Output) -> Job:
        """The job that makes an output."""
        rule = self.rules[output.rule]
        *paths, log = (filled(pattern, output.scope) for pattern in (*rule.output, *rule.log))
        return Job(output.rule, rule.params.call.declared, output.scope, paths, Path(log))

    def behind(self, outputs: Iterable[Output]) -> Iterator[Job]:
        """Once each, the jobs that make these outputs, and all jobs on the way to them."""
        waiting, seen = list(outputs), set[str]()
        while waiting:
            if (job := self.job(waiting.pop())).paths[0] not in seen:
                seen.add(job.paths[0])
                waiting += [output for files in self.inputs[job.rule].values() for output in listed(files(job.scope))]
                yield job
