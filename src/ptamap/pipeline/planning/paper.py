"""The settings and costs of the steps in workflow/rules/paper.smk."""

from ptamap.errors import InputError
from ptamap.pipeline.config.arrays import Array, resolve
from ptamap.pipeline.config.schema import PAPER_ARRAYS, Config
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import calls as settings
from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning.costs import Cost
from ptamap.pipeline.planning.calls import Values
from ptamap.response.sensitivity import arm_length


def if_enabled(scope: Scope) -> list[Scope]:
    return [scope] * scope.config.paper.enabled


def meerkat(scope: Scope) -> Values:
    return {"catalogue": "mpta"}


def full_response(scope: Scope) -> Scope:
    return scope.frequencies()[0].at(model="full")


def _arm(scope: Scope) -> float:
    y = float(arm_length(scope.config.paper.frequency_hz, scope.config.paper.distance_kpc))
    if not 30 <= y <= 3e6:
        raise InputError(
            f"paper.frequency_hz and paper.distance_kpc give ωL/c = {y:.3g}. The four regimes can be drawn for 30 "
            "to 3e6."
        )
    return y


def regimes_cost(scope: Scope) -> Cost:
    return Cost(400 * _arm(scope))


def baseline(scope: Scope) -> Values:
    _arm(scope)
    return scope.config.paper.model_dump(include={"frequency_hz", "distance_kpc", "tolerance"})


def transition(scope: Scope) -> Values:
    return baseline(scope) | {"reference_pulsars": scope.config.paper.reference_pulsars}


def beam(scope: Scope) -> Values:
    keys = scope.config.paper.model_dump()
    return {key.removeprefix("psf_"): value for key, value in keys.items() if key.startswith("psf_")}


def beam_case(scope: Scope) -> Values:
    return {"case": "ideal" if scope.wildcards["beam"] == "ideal" else "array"}


def mapped_arrays(scope: Scope) -> list[Scope]:
    """Those of the paper's two arrays that are switched on and mapped, at their first frequency."""
    on = {array.name: array.frequencies()[0] for array in scope.arrays() if "maps" in array.pulsars.products}
    return [on[name] for name in ("long", "short") if name in on]


def mapped_models(scope: Scope) -> list[Scope]:
    """Each of those arrays with each of its response models."""
    return [case for array in mapped_arrays(scope) for case in array.models()]


def cases(scope: Scope) -> list[Scope]:
    """Those that have an SVD."""
    return list(filter(costs.is_dense, mapped_models(scope)))


def comparable_cases(scope: Scope) -> list[Scope]:
    """Those in which the estimators can be compared with injected sources."""
    return [case for case in cases(scope) if case.wildcards["model"] == "full" and settings.truncation(case)["sources"]]


def spectra(scope: Scope) -> Values:
    if not cases(scope):
        raise InputError("The figure singular_values needs `maps` in the products of the array long or short.")
    return {"arrays": [case.name for case in cases(scope)], "cutoff": mapped_arrays(scope)[0].settings.maps.cutoff}


def _experiment(array: Array) -> tuple:
    """What makes an array's experiment the paper's, whatever its seed and engine."""
    maps = array.settings.maps.model_dump(exclude={"models", "nside", "rescale_errors"})
    blocks = array.settings.model_dump(
        include={"frequencies_hz", "injected_background", "injected_errors", "observation", "noise"}
    )
    return array.pulsars.model_dump(exclude={"products"}), array.sources(), maps, blocks


def claims(scope: Scope) -> Values:
    unchanged = all(
        _experiment(mapped.array) == _experiment(resolve(Config(), mapped.name, PAPER_ARRAYS[mapped.name]))
        for mapped in mapped_arrays(scope)
    )
    return {"arrays": [case.name for case in cases(scope)], "as_published": unchanged}


def estimators(scope: Scope) -> Values:
    values = settings.truncation(scope) | {"prior_power": scope.settings.maps.prior_power, "array": scope.name}
    if not values["sources"]:
        raise InputError(f"Comparing estimators needs a source at the first frequency of {scope.name}. Add one.")
    return values
