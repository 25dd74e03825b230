"""The paper's experiment, and the target `paper`."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ptamap.errors import InputError
from ptamap.response.sensitivity import arm_length
from workflow.scripts.common.calls import Keys
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.values import Block, Declination, Multipole, Number, Positive, RightAscension
from workflow.scripts.common.costs import Cost
from workflow.scripts.common.declarations import Analysis, Files
from workflow.scripts.maps import settings as maps

PAPER_ARRAYS: dict[str, Any] = {
    "long": {
        "count": 500,
        "min_distance_kpc": 1.0,
        "max_distance_kpc": 5.0,
        "products": ["maps", "placement", "sources"],
    },
    "short": {"count": 500, "min_distance_kpc": 0.0005, "max_distance_kpc": 0.002, "products": ["maps"]},
    "stochastic": {
        "count": 80,
        "products": ["background"],
        "sources": [],
        "injected_background": {"kind": "hot_spot"},
        "observation": {"span_yr": 15.0, "cadence_days": 30.0},
        "noise": {"white_ns": 30.0},
    },
}


class Paper(Block):
    enabled: bool = True
    frequency_hz: Positive = 1e-8
    distance_kpc: Positive = 1.0
    tolerance: Annotated[Number, Field(gt=0, le=1)] = 0.5
    reference_pulsars: Positive = 10.0
    psf_lmax: Annotated[Multipole, Field(le=60)] = 10
    psf_ra_deg: RightAscension = 180.0
    psf_dec_deg: Declination = 0.0
    psf_exponent: Annotated[Number, Field(ge=0, le=100)] = 10.0


class PaperKeys(Block):
    paper: Annotated[
        Paper, BeforeValidator(lambda x: {"enabled": x or False} if isinstance(x, bool | str | None) else x)
    ] = Paper()


def full_response(scope: Scope) -> Scope:
    """An array's full response at its first frequency."""
    return scope.frequencies()[0].at(model="full")


def regimes_cost(scope: Scope) -> Cost:
    """The cost of one baseline's curves. A baseline too short or too long to draw is refused."""
    y = float(arm_length(scope.config.paper.frequency_hz, scope.config.paper.distance_kpc))
    if not 30 <= y <= 3e6:
        raise InputError(
            f"paper.frequency_hz and paper.distance_kpc give ωL/c = {y:.3g}. The four regimes can be drawn for 30 "
            "to 3e6."
        )
    return Cost(400 * y)


def mapped_arrays(scope: Scope) -> list[Scope]:
    """Those of the paper's two arrays that are switched on and mapped, at their first frequency."""
    on = {array.name: array.frequencies()[0] for array in scope.arrays() if "maps" in array.pulsars.products}
    return [on[name] for name in ("long", "short") if name in on]


def mapped_models(scope: Scope) -> list[Scope]:
    """Each of `mapped_arrays` with each of its response models."""
    return [case for array in mapped_arrays(scope) for case in array.models()]


def cases(scope: Scope) -> list[Scope]:
    """The paper's two arrays at their first frequency, as far as they are switched on and mapped."""
    return list(filter(maps.is_dense, mapped_models(scope)))


def comparable_cases(scope: Scope) -> list[Scope]:
    """The `cases` in which the estimators can be compared with injected sources."""
    return [case for case in cases(scope) if case.wildcards["model"] == "full" and maps.mapped_sources(case)]


def _experiment(array: Scope) -> tuple:
    """What makes an array's experiment the paper's, whatever its seed and engine."""
    mapping = array.settings.maps.model_dump(exclude={"models", "nside", "rescale_errors"})
    keys = Keys("frequencies_hz", "injected_background", "injected_errors", "observation", "noise", "{sources}")
    return array.pulsars.model_dump(exclude={"products"}), mapping, keys.settings(array)


def is_as_published(scope: Scope) -> bool:
    """Whether the arrays long and short still have the paper's settings."""
    # The whole schema is put together from this module, among others.
    from workflow.scripts.common.config.arrays import scope_of

    published = scope_of(type(scope.config)())
    return all(_experiment(one) == _experiment(published.at(array=one.name)) for one in mapped_arrays(scope))


def case_names(scope: Scope) -> list[str]:
    """The array of each of `cases`."""
    return [case.name for case in cases(scope)]


def cutoff(scope: Scope) -> float:
    """The key `maps.cutoff` of the first of the paper's arrays that is mapped."""
    if not cases(scope):
        raise InputError("The figure singular_values needs `maps` in the products of the array long or short.")
    return mapped_arrays(scope)[0].settings.maps.cutoff


def compared_sources(scope: Scope) -> list[dict[str, Any]]:
    """The sources by which the estimators are judged, of which there must be one."""
    if not (sources := maps.mapped_sources(scope)):
        raise InputError(f"Comparing estimators needs a source at the first frequency of {scope.name}. Add one.")
    return sources


_PAPER = [
    Files("theory_figures", "psf_figures", "claims", when="paper.enabled"),
    Files("map_figures", over=mapped_models),
    Files("fisher_figure", "spectra_figure", over=cases),
]
ANALYSIS = Analysis(
    top_level_keys=PaperKeys, targets={"paper": _PAPER, "all": [Files("estimators_figure", over=comparable_cases)]}
)
