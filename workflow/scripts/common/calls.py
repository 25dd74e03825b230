"""How a rule says which function it runs, and which config keys that function obeys.

A step gets those settings and no others, so a change to any other key does not run it again.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ptamap.errors import InputError
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.costs import Cost, light


class Keys:
    """The arguments of a step.

    Args:
        keys: config keys such as "maps.lmax", or what `Scope.value` finds in braces. The last part names the argument.
        named: arguments under names of their own, in any form that `value_of` takes.
    """

    def __init__(self, *keys: str, **named: Any) -> None:
        self._sources = {key.strip("{}").rpartition(".")[2]: key for key in keys} | named

    def settings(self, scope: Scope) -> dict[str, Any]:
        """The value of each argument for one job."""
        return {name: value_of(source, scope) for name, source in self._sources.items()}


def value_of(source: Any, scope: Scope) -> Any:
    """That of a key; of a tuple of keys, as a dictionary; of a look-up; or of a constant."""
    if isinstance(source, str):
        return scope.value(source)
    if isinstance(source, tuple):
        return Keys(*source).settings(scope)
    return source(scope) if callable(source) else source


class Step(Keys):
    """A function with its arguments. Its name starts from workflow/scripts, or else with "ptamap." for the library.

    Args:
        then: a function that writes the job's other outputs from its dataset.
        uses: any code that the function imports by its name.
    """

    def __init__(self, name: str, /, *keys: str, then: str = "", uses: Sequence[str] = (), **named: Any) -> None:
        super().__init__(*keys, **named)
        self.name, self.then, self.uses = name, then, uses


@dataclass(eq=False)
class Call:
    """A rule's steps, of which the key or look-up `choose` names one, and the look-up of its cost."""

    choose: Any
    steps: Mapping[Any, Step]
    cost: Callable[[Scope], Cost] = light

    def step(self, scope: Scope) -> Step:
        """The step of one job."""
        return self.steps[value_of(self.choose, scope)]


def share(jobs: Callable[[Scope], list[Scope]]) -> dict[str, Callable[[Scope], int]]:
    """The arguments `job` and `jobs` of a step that does one share of some work."""

    def job(scope: Scope) -> int:
        if (number := int(scope.wildcards["job"])) >= len(jobs(scope)):
            raise InputError(f"There is no share {number} of {len(jobs(scope))} jobs. They count from 0.")
        return number

    return {"job": job, "jobs": lambda scope: len(jobs(scope))}
