"""The config keys of the noise fit. The comments in config.yaml explain them."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ptamap.noise.settings import PRIORS, FitSettings
from workflow.scripts.common.config.values import (
    AnyNumber,
    Block,
    Bounds,
    Count,
    Jobs,
    Name,
    Number,
    Words,
    switched_on,
)


class Process(Block):
    """`with_changed_processes` judges these keys."""

    add_to: Literal["all"] | list[str] | None = None
    only_in: list[str] | None = None
    components: Annotated[Count, Field(le=2000)] | None = None
    index: Number | Bounds | None = None


class OwnSpectrum(Block):
    """A prior is a pair of bounds, a number, or one distribution of scipy.stats with its arguments."""

    file: str
    priors: dict[str, Bounds | Number | dict[str, dict[str, Number]]]


class NoiseFit(Block):
    """`FitSettings` judges these keys, for the arrays that are fitted. The limits here only bound the cost."""

    use: Literal["auto", "fitted", "stated"] = "auto"
    white: Literal["missing", "all", "none"] = "missing"
    add_missing: bool = True
    outliers: Literal["remove", "keep"] = "remove"
    gamma: Number | None = None
    harmonics: Annotated[Count, Field(le=300)] | None = None
    marginalise: list[Literal["clock", "ephemeris"]] | None = None
    red: Literal["all", "stated"] = "all"
    hold_chromatic: bool = False
    hold: Words = Field(default_factory=list)
    processes: Annotated[dict[str, Process], BeforeValidator(switched_on)] = Field(default_factory=dict)
    spectrum: Name = "power_law"
    compare: AnyNumber[Name] = Field(default_factory=list)
    spectra: Annotated[dict[Name, OwnSpectrum], BeforeValidator(switched_on)] = Field(default_factory=dict)
    priors: dict[str, dict[str, Bounds]] = Field(default_factory=lambda: dict[str, Any](PRIORS))
    chains: Jobs = FitSettings.chains
    draws: Annotated[Count, Field(le=100_000)] = FitSettings.draws
    effective_draws: Count = FitSettings.effective_draws
    bayes_factor_error: Number | None = FitSettings.bayes_factor_error
    max_sweeps: Count = FitSettings.max_sweeps
    free_spectrum: bool = True
    published: str | None = None


class NoiseKeys(Block):
    noise_fit: NoiseFit = NoiseFit()
