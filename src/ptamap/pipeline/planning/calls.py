"""How a rule says which step it runs, and which config keys that step obeys.

A step gets those settings and no others, so a change to any other key does not run it again.
"""

from collections.abc import Callable
from typing import Any

from ptamap.errors import InputError
from ptamap.pipeline.config.scope import Scope


class Keys:
    """The arguments of a step.

    Args:
        keys: config keys such as "maps.lmax", or wildcards such as "{model}". The last part names the argument.
        named: arguments under names of their own. Each is a key; a tuple of keys, which gives a dictionary;
            a function of the `Scope`, for what is derived from the config; or a constant.
    """

    def __init__(self, *keys: str, **named: Any) -> None:
        self._sources = {key.strip("{}").rpartition(".")[2]: key for key in keys} | named

    def settings(self, scope: Scope) -> dict[str, Any]:
        """The value of each argument for one job."""
        return {name: _value(source, scope) for name, source in self._sources.items()}


def _value(source: Any, scope: Scope) -> Any:
    if isinstance(source, str):
        return scope.value(source)
    if isinstance(source, tuple):
        return Keys(*source).settings(scope)
    return source(scope) if callable(source) else source


class Step(Keys):
    """A function of pipeline/steps such as "maps.svd", or a figure such as "plots.skies.psf", with its arguments."""

    def __init__(self, name: str, /, *keys: str, **named: Any) -> None:
        super().__init__(*keys, **named)
        self.name = name


def share(jobs: Callable[[Scope], range]) -> dict[str, Callable[[Scope], int]]:
    """The arguments `job` and `jobs` of a step that does one share of some work."""

    def job(scope: Scope) -> int:
        if (number := int(scope.wildcards["job"])) not in jobs(scope):
            raise InputError(f"There is no share {number} of {len(jobs(scope))} jobs. They count from 0.")
        return number

    return {"job": job, "jobs": lambda scope: len(jobs(scope))}
