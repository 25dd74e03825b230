"""The derived settings, the conditions and the cost of workflow/rules/notes.smk."""

from ptamap.pipeline.config import arrays
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import combination, maps, noise, releases, timing
from ptamap.pipeline.planning.costs import Cost


def analysed_arrays(root: Scope) -> list[Scope]:
    """The arrays that are analysed, and not only written as par and tim files."""
    return [array for array in root.arrays() if set(array.pulsars.products) - {"partim"}]


def summarised_arrays(root: Scope) -> list[Scope]:
    """Real data, and simulations that are analysed as if they were."""
    return [
        array
        for array in analysed_arrays(root)
        if array.pulsars.timing or noise.has_fit(array) or {"binaries", "targets"} & set(array.pulsars.products)
    ]


def first_fit(scope: Scope) -> str:
    """Which fit to an array's TOAs gives the χ² in its table of pulsars."""
    products = set(scope.pulsars.products)
    if products & arrays.AT_FREQUENCIES:
        return "amplitudes"
    return "background" if "background" in products and not noise.is_fitted(scope) else "compressed"


def first_polarisation(scope: Scope) -> Scope:
    """The scope of the posterior maps that an array's summary shows."""
    return scope.polarisations()[0]


def remarks(scope: Scope) -> list[str]:
    """The warnings about an array's settings."""
    return arrays.remarks(scope.array) + releases.remarks(scope) + combination.remarks(scope)


def reading_cost(scope: Scope) -> Cost:
    """The cost of opening each of an array's last results."""
    mapped = len(scope.settings.maps.models) if "maps" in scope.pulsars.products else 0
    return Cost(timing.amplitudes_cost(scope).memory + (mapped and mapped * maps.pixels_cost(scope).memory), 1)
