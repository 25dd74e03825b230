"""The keys of config.yaml for the posterior sky, and for the errors that can be injected to test it."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from ptamap.pipeline.config.values import Block, Count, Multipole, Nside, Several, SpectralIndex, Strain

Polarisation = Literal["tensor", "breathing", "longitudinal", "vector"]
CommonError = Literal["clock", "ephemeris"]


class InjectedError(Block):
    amplitude: Annotated[Strain, Field(gt=0)] = 2.4e-15
    gamma: SpectralIndex = 13 / 3
    harmonics: Annotated[Count, Field(le=10_000)] = 60


InjectedErrors = Annotated[
    dict[CommonError, InjectedError],
    BeforeValidator(lambda x: {k: v for k, v in x.items() if v is not None} if isinstance(x, dict) else x or {}),
]


class Sky(Block):
    polarisations: Several[Polarisation] = Field(default=["tensor"])
    marginalise: Annotated[
        list[CommonError], BeforeValidator(lambda x: x if isinstance(x, list) else [x] if x else [])
    ] = Field(default=[])
    lmax: Annotated[Multipole, Field(le=40)] = 10
    nside: Nside = 16
    draws: Annotated[Count, Field(le=1000)] = 32
    max_pulsars: Annotated[Count, Field(ge=3)] = 150

    @model_validator(mode="after")
    def _possible(self) -> "Sky":
        if len(set(self.marginalise)) < len(self.marginalise):
            raise ValueError("marginalise should not list a value twice")
        if "breathing" in self.polarisations and len(self.marginalise) == 2:
            raise ValueError("marginalising both clock and ephemeris leaves nothing of breathing waves; drop one")
        if self.lmax > 2 * self.nside:
            raise ValueError("the pixels are too coarse for lmax; raise nside to lmax / 2 or more")
        return self
