"""An array's sensitivity curves, and its table for forecasts."""

from typing import Any

from ptamap.errors import InputError
from workflow.scripts.common.calls import Step
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.declarations import Analysis, Files, Measure, Product
from workflow.scripts.noise.settings import is_fitted


def assumed_background(scope: Scope) -> dict[str, Any] | None:
    """Where the noise is not fitted, the background is the injected one."""
    sky = None if is_fitted(scope) else scope.value("injected_background")
    if sky and (sky["kind"], sky["polarisation"]) != ("isotropic", "tensor"):
        raise InputError(
            f"{scope.key('injected_background')}: the product `sensitivity` is for an isotropic background of tensor "
            "waves. Remove `kind` and `polarisation`, or set noise_fit.use: fitted."
        )
    return sky and {key: sky[key] for key in ("amplitude", "gamma")}


_SCORES = Measure(Step("ptamap.background.forecasts.sensitivity_scores"), "curves", Files("sensitivity.nc"))
ANALYSIS = Analysis(
    products={"sensitivity": Product([Files("sensitivity", "sensitivity_figure")], "compressed", _SCORES)}
)
