"""Posterior maps of the sky, and what could explain them."""

from typing import Annotated

from pydantic import BeforeValidator, Field, model_validator

from ptamap.errors import InputError
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.values import Block, CommonError, Count, Multipole, Nside, Polarisation, Several
from workflow.scripts.common.costs import Cost, limited
from workflow.scripts.common.declarations import Analysis, Files, Product
from workflow.scripts.noise import settings as noise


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


class SkyKeys(Block):
    sky: Sky = Sky()


def polarisations(scope: Scope) -> list[Scope]:
    """The scope of each of an array's posterior maps."""
    return [scope.at(polarisation=name) for name in scope.settings.sky.polarisations]


def _sizes(scope: Scope) -> tuple[int, int]:
    """The numbers of pulsars and of harmonics that are mapped."""
    return min(scope.count, scope.settings.sky.max_pulsars), noise.least_harmonics(scope)


def maps_cost(scope: Scope) -> Cost:
    """The cost of making the maps, and of any step that holds them."""
    if scope.count < 3:
        raise InputError(f"arrays.{scope.name}.products: sky and explanations need three pulsars or more.")
    sky, (pulsars, harmonics) = scope.settings.sky, _sizes(scope)
    side, pixels = 2 * pulsars * harmonics, 12 * sky.nside**2
    memory = 2e8 + 48 * side**2 + sky.draws * harmonics * (64 * pulsars**2 + 120 * pixels)
    memory += pixels * (2e4 + 200 * (sky.lmax + 1) ** 2 + 400 * pulsars + 400 * sky.draws)
    seconds = (
        sky.draws * (side**3 * 4e-11 + harmonics * pixels * (2e-6 + pulsars**2 * 1e-9)) + harmonics * pixels * 1e-4
    )
    cure = "sky.nside, sky.lmax, sky.draws or sky.max_pulsars"
    return limited(scope, Cost(memory, seconds), f"The posterior maps of {scope.name}", cure)


def figure_cost(scope: Scope) -> Cost:
    return Cost(maps_cost(scope).memory, 2 + 0.2 * _sizes(scope)[1])


def explanations_cost(scope: Scope) -> Cost:
    pulsars, _ = _sizes(scope)
    return Cost(maps_cost(scope).memory + 3e4 * pulsars**2, 5 + 0.4 * scope.settings.sky.draws + 2e-3 * pulsars**2)


ANALYSIS = Analysis(
    keys=SkyKeys,
    products={
        "sky": Product([Files("sky_maps", "sky_figures", over=polarisations)], rests_on="fit"),
        "explanations": Product([Files("explanations")], rests_on="fit"),
    },
)
