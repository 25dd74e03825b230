"""The part of the config that one job sees."""

import functools
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic_core import to_jsonable_python

from ptamap.errors import InputError
from ptamap.io.engines.availability import choose_engine
from ptamap.pipeline.config import user_files
from ptamap.pipeline.config.arrays import Array, resolve
from ptamap.pipeline.config.schema import PAPER_ARRAYS, Config, Pulsars, Settings

# Enough to choose between rules before a release's files can be counted.
_PULSARS_OF_A_RELEASE = 100


def frequency_label(frequency_hz: float) -> str:
    """A frequency as it appears in paths.

    >>> frequency_label(6.1e-9)
    '6.1nHz'
    """
    return f"{frequency_hz * 1e9:.12g}nHz"


@dataclass(frozen=True)
class Scope:
    """A config and a job's wildcards. A rule's settings, files and cost are all functions of this.

    Attributes:
        point: the array of one point of a sweep, in place of the one that the wildcard `array` names.
        shared: what has been looked up already, for all scopes of this config.
    """

    config: Config
    wildcards: Mapping[str, str] = field(default_factory=dict)
    point: Array | None = None
    shared: dict[Any, Any] = field(default_factory=dict, repr=False)

    def at(self, **wildcards: str) -> "Scope":
        """This scope with further wildcards."""
        return replace(self, wildcards={**self.wildcards, **wildcards})

    def arrays(self) -> list["Scope"]:
        """The scope of each array that is switched on."""
        return [
            self.at(array=name) for name in self.config.arrays if self.config.paper.enabled or name not in PAPER_ARRAYS
        ]

    @property
    def array(self) -> Array:
        """The job's array, with all the settings that apply to it."""
        if self.point:
            return self.point
        name = self.wildcards["array"]
        if ("array", name) not in self.shared:
            self.shared["array", name] = resolve(self.config, name, self.config.arrays[name])
        return self.shared["array", name]

    @property
    def name(self) -> str:
        return self.array.name

    @property
    def pulsars(self) -> Pulsars:
        return self.array.pulsars

    @property
    def settings(self) -> Settings:
        return self.array.settings

    def value(self, key: str) -> Any:
        """A dotted key of the config as plain data: the array's own value, or else the top-level one.

        A name in braces, such as "{model}", gives that wildcard.
        """
        if key.startswith("{"):
            return self.name if key == "{array}" else self.wildcards[key.strip("{}")]
        first = key.partition(".")[0]
        block: Any = self.config
        if self.point or "array" in self.wildcards:
            block = next((own for own in (self.pulsars, self.settings) if first in type(own).model_fields), block)
        return to_jsonable_python(operator.attrgetter(key)(block))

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
        return [Scope(self.config, {"array": name}, shared=self.shared) for name in self.pulsars.combine]

    def relatives(self) -> list["Scope"]:
        """All arrays that a chain of `combine` links to this one, itself included. A sweep's point has none."""
        combinations = [] if self.point else [array for array in self.arrays() if array.pulsars.combine]
        groups, names = [[one.name, *one.pulsars.combine] for one in combinations], {self.name}
        for _ in groups:
            names = names.union(*(group for group in groups if names.intersection(group)))
        ordered = dict.fromkeys(name for group in groups for name in group if name in names)
        return [Scope(self.config, {"array": name}, shared=self.shared) for name in ordered]

    def frequencies(self) -> list["Scope"]:
        """The scope of each of the array's frequencies. Figures name only those after the first."""
        labels = [frequency_label(frequency) for frequency in self.settings.frequencies_hz]
        return [self.at(frequency=label, later="" if label == labels[0] else f"_{label}") for label in labels]

    def models(self) -> list["Scope"]:
        """The scope of each of the array's response models."""
        return [self.at(model=model) for model in self.settings.maps.models]

    def maps(self) -> list["Scope"]:
        """The scope of each of the array's linear maps: every response model at every frequency."""
        return [model for frequency in self.frequencies() for model in frequency.models()]

    def polarisations(self) -> list["Scope"]:
        """The scope of each of the array's posterior maps."""
        return [self.at(polarisation=name) for name in self.settings.sky.polarisations]

    def sweeps(self) -> list["Scope"]:
        """The scope of each sweep."""
        return [self.at(sweep=name) for name in self.config.sweeps]
