"""The part of the config that one job sees."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ptamap.errors import InputError
from ptamap.io.engines.availability import choose_engine
from ptamap.pipeline.config.arrays import Array, resolve
from ptamap.pipeline.config.schema import PAPER_ARRAYS, Config, Pulsars, Settings
from ptamap.pipeline.config import user_files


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

    @functools.cached_property
    def count(self) -> int:
        """The number of pulsars, or for a table an upper bound."""
        return user_files.pulsar_count(self)

    @functools.cached_property
    def engine(self) -> str:
        """The timing package that makes or reads the residuals; "none" for files that hold residuals already."""
        if self.pulsars.timing and user_files.timing(self)[0].suffix.lower() != ".par":
            return "none"
        return choose_engine(self.settings.engine, reading=bool(self.pulsars.timing))

    @property
    def frequency_hz(self) -> float:
        """That of the wildcard `frequency`, or of `later` in a figure's name, or else the array's first."""
        known = {frequency_label(frequency): frequency for frequency in self.settings.frequencies_hz}
        label = self.wildcards.get("frequency") or self.wildcards.get("later", "").lstrip("_") or next(iter(known))
        if label not in known:
            raise InputError(
                f"{self.name} has amplitudes at {', '.join(known)}, not at {label}. Add it to frequencies_hz; all "
                "are fitted together."
            )
        return known[label]

    def frequencies(self) -> list["Scope"]:
        """The scope of each of the array's frequencies. Figures name only those after the first."""
        labels = [frequency_label(frequency) for frequency in self.settings.frequencies_hz]
        return [self.at(frequency=label, later=f"_{label}" * (label != labels[0])) for label in labels]

    def models(self) -> list["Scope"]:
        """The scope of each of the array's response models."""
        return [self.at(model=model) for model in self.settings.maps.models]

    def sweeps(self) -> list["Scope"]:
        """The scope of each sweep."""
        return [self.at(sweep=name) for name in self.config.sweeps]

    def share(self, jobs: int) -> dict[str, int]:
        """Which of so many jobs the wildcard `job` is."""
        if (job := int(self.wildcards["job"])) >= jobs:
            raise InputError(f"There is no share {job} of {jobs} jobs. They count from 0.")
        return {"job": job, "jobs": jobs}
