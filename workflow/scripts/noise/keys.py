"""The config keys of the noise fit. The comments in config.yaml explain them."""

from typing import Annotated, Literal

from pydantic import Field

from ptamap.noise.settings import FitSettings
from workflow.scripts.common.config.values import Block, Bounds, Count, Jobs, Number


class CommonPrior(Block):
    log10_amplitude: Bounds = (-18.0, -11.0)
    gamma: Bounds = (0.0, 7.0)


class RedPrior(CommonPrior):
    log10_amplitude: Bounds = (-20.0, -11.0)


class ChromaticPrior(CommonPrior):
    log10_amplitude: Bounds = (-20.0, -10.0)


class SpectrumPrior(Block):
    log10_rms_s: Bounds = (-10.0, -4.0)


class NoisePriors(Block):
    common: CommonPrior = CommonPrior()
    red: RedPrior = RedPrior()
    dm: ChromaticPrior = ChromaticPrior()
    chromatic: ChromaticPrior = ChromaticPrior()
    spectrum: SpectrumPrior = SpectrumPrior()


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
    priors: NoisePriors = NoisePriors()
    chains: Jobs = FitSettings.chains
    draws: Annotated[Count, Field(le=100_000)] = FitSettings.draws
    effective_draws: Count = FitSettings.effective_draws
    bayes_factor_error: Number | None = FitSettings.bayes_factor_error
    max_sweeps: Count = FitSettings.max_sweeps
    free_spectrum: bool = True
    published: str | None = None


class NoiseKeys(Block):
    noise_fit: NoiseFit = NoiseFit()
