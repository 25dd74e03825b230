"""The settings of the steps in workflow/rules/notes.smk."""

from ptamap.pipeline.config import arrays
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import noise as noise_fit
from ptamap.pipeline.planning.calls import Values

# The products that rest on a noise fit even where the other analyses take the stated noise.
_OF_A_FIT = {"noise", "sky", "explanations"}


def analysed_arrays(root: Scope) -> list[Scope]:
    return [array for array in root.arrays() if set(array.pulsars.products) - {"partim"}]


def summarised_arrays(root: Scope) -> list[Scope]:
    """Real data, and simulations that are analysed as if they were."""
    return [
        array
        for array in analysed_arrays(root)
        if array.pulsars.timing or has_fit(array) or "binaries" in array.pulsars.products
    ]


def has_fit(scope: Scope) -> bool:
    return noise_fit.is_fitted(scope) or bool(_OF_A_FIT & set(scope.pulsars.products))


def first_fit(scope: Scope) -> str:
    """Which fit to an array's TOAs gives the χ² in its table of pulsars."""
    products = set(scope.pulsars.products)
    if products & arrays.AT_FREQUENCIES:
        return "amplitudes"
    return "background" if "background" in products and not noise_fit.is_fitted(scope) else "compressed"


def remarks(scope: Scope) -> Values:
    return {"remarks": arrays.remarks(scope.array)}


def summary(scope: Scope) -> Values:
    return remarks(scope) | {"array": scope.name, "fitted": noise_fit.is_fitted(scope)}
