"""The part of the config that one job sees."""

import functools
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic_core import to_jsonable_python

from ptamap.errors import InputError
from ptamap.io.engines.availability import choose_engine
from workflow.scripts.common.config import user_files
from workflow.scripts.releases.definitions import Download
from workflow.scripts.timing.keys import Pulsars

# Enough to choose between rules before a release's files can be counted.
_PULSARS_OF_A_RELEASE = 100


def frequency_label(frequency_hz: float) -> str:
    """A frequency as it appears in paths.

    >>> frequency_label(6.1e-9)
    '6.1nHz'
    """
    return f"{frequency_hz * 1e9:.12g}nHz"


@dataclass(frozen=True)
class Array:
    """An entry of `arrays`: its pulsars, and the top-level settings with its own laid over them.

    Attributes:
        own_keys: the keys of its entry, and of its release.
        downloads: the repositories of its release that hold its files.
        rests_on: the stages of its data from which its products start.
    """

    name: str
    pulsars: Pulsars
    settings: Any
    own_keys: frozenset[str]
    downloads: tuple[Download, ...]
    rests_on: frozenset[str]

    @property
    def has_signals(self) -> bool:
        """Whether anything is injected into it."""
        return bool(self.settings.sources or self.settings.injected_background or self.settings.injected_errors)


@dataclass(frozen=True)
class Scope:
    """A config and a job's wildcards. A rule's settings, files and cost are all functions of this.

    Attributes:
        by_name: the arrays that are switched on, or the one of a sweep's point.
        shared: what has been looked up already, for all scopes of this config.
    """

    config: Any
    by_name: Mapping[str, Array]
    wildcards: Mapping[str, str] = field(default_factory=dict)
    shared: dict[Any, Any] = field(default_factory=dict, repr=False)

    def at(self, **wildcards: str) -> "Scope":
        """This scope with further wildcards."""
        return replace(self, wildcards={**self.wildcards, **wildcards})

    def arrays(self) -> list["Scope"]:
        """The scope of each array."""
        return [replace(self, wildcards={"array": name}) for name in self.by_name]

    @property
    def array(self) -> Array:
        """The job's array, with all the settings that apply to it."""
        return self.by_name[self.wildcards["array"]]

    @property
    def name(self) -> str:
        return self.array.name

    @property
    def pulsars(self) -> Pulsars:
        return self.array.pulsars

    @property
    def settings(self) -> Any:
        return self.array.settings

    def value(self, key: str) -> Any:
        """A dotted key of the config as plain data: the array's own value, or else the top-level one.

        A name in braces gives that wildcard, as "{model}" does, or else that attribute, as "{engine}" does.
        """
        if key.startswith("{"):
            return self.wildcards.get(key[1:-1]) or getattr(self, key[1:-1])
        first = key.partition(".")[0]
        block: Any = self.config
        if "array" in self.wildcards:
            block = next((own for own in (self.pulsars, self.settings) if first in type(own).model_fields), block)
        return to_jsonable_python(operator.attrgetter(key)(block))

    def key(self, key: str) -> str:
        """A key as the user wrote it: in the array's entry, or at the top level."""
        return f"arrays.{self.name}.{key}" if key.partition(".")[0] in self.array.own_keys else key

    def has(self, *products: str) -> bool:
        """Whether the array lists any of these products."""
        return not set(products).isdisjoint(self.pulsars.products)

    @property
    def awaits_download(self) -> bool:
        """Whether some of the array's files are still to be brought."""
        return not all(download.path.exists() for download in self.array.downloads)

    @functools.cached_property
    def count(self) -> int:
        """The number of pulsars, or for a table or a combination an upper bound."""
        pulsars = self.pulsars
        if pulsars.combine:
            return sum(member.count for member in self.members())
        if self.awaits_download:
            return _PULSARS_OF_A_RELEASE
        if pulsars.timing or pulsars.catalogue:
            return user_files.pulsar_count(pulsars.catalogue, pulsars.timing)
        return pulsars.count

    @functools.cached_property
    def engine(self) -> str:
        """The timing package that makes or reads the residuals; "none" for files that hold residuals already."""
        if self.pulsars.combine or (self.pulsars.timing and not user_files.needs_engine(self.pulsars.timing)):
            return "none"
        return choose_engine(self.settings.engine, reading=bool(self.pulsars.timing))

    @property
    def sources(self) -> list[dict[str, Any]]:
        """The sources to inject, with the first of `frequencies_hz` for each that names no frequency."""
        first = self.settings.frequencies_hz[0]
        return [one.model_dump() | {"frequency_hz": one.frequency_hz or first} for one in self.settings.sources]

    @property
    def frequency_hz(self) -> float:
        """The frequency of the wildcard `frequency`, or of `later` in a figure's name, or else the array's first."""
        known = {frequency_label(frequency): frequency for frequency in self.settings.frequencies_hz}
        label = self.wildcards.get("frequency") or self.wildcards.get("later", "").lstrip("_") or next(iter(known))
        if label not in known:
            raise InputError(
                f"{self.name} has amplitudes at {', '.join(known)}, not at {label}. Add it to frequencies_hz; all "
                "are fitted together."
            )
        return known[label]

    def members(self) -> list["Scope"]:
        """The scope of each array that this one combines."""
        return [replace(self, wildcards={"array": name}) for name in self.pulsars.combine]

    def relatives(self) -> list["Scope"]:
        """All arrays that a chain of `combine` links to this one, itself included."""
        combinations = [array for array in self.arrays() if array.pulsars.combine]
        groups, names = [[one.name, *one.pulsars.combine] for one in combinations], {self.name}
        for _ in groups:
            names = names.union(*(group for group in groups if names.intersection(group)))
        ordered = dict.fromkeys(name for group in groups for name in group if name in names)
        return [replace(self, wildcards={"array": name}) for name in ordered]

    def frequencies(self) -> list["Scope"]:
        """The scope of each of the array's frequencies. Figures name only those after the first."""
        labels = [frequency_label(frequency) for frequency in self.settings.frequencies_hz]
        return [self.at(frequency=label, later="" if label == labels[0] else f"_{label}") for label in labels]

    def models(self) -> list["Scope"]:
        """The scope of each of the array's response models."""
        return [self.at(model=model) for model in self.settings.maps.models]

    def jobs(self, count: int) -> list["Scope"]:
        """The scope of each of so many jobs that share some work."""
        return [self.at(job=str(job)) for job in range(count)]
