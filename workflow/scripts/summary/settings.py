"""What to read before an array's results are used."""

from pathlib import Path

from workflow.scripts import ANALYSES
from workflow.scripts.combination.settings import has_own_noise
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.costs import Cost
from workflow.scripts.common.declarations import Analysis, Files
from workflow.scripts.maps import settings as maps
from workflow.scripts.noise import settings as noise
from workflow.scripts.timing import settings as timing

# The analyses that have a part of the summary.
PARTS = [f"{name}.summary.findings" for name in ANALYSES if (Path(__file__).parents[1] / name / "summary.py").exists()]


def analysed_arrays(root: Scope) -> list[Scope]:
    """The arrays whose TOAs are analysed."""
    return [array for array in root.arrays() if array.array.rests_on - {"catalogue", "residuals"}]


def summarised_arrays(root: Scope) -> list[Scope]:
    """Real data, and simulations that are analysed as if they were."""
    every = analysed_arrays(root)
    return [one for one in every if one.pulsars.timing or noise.has_fit(one) or "compressed" in one.array.rests_on]


def first_fit(scope: Scope) -> str:
    """The rule whose fit to an array's TOAs gives the χ² in its table of pulsars."""
    if "amplitudes" in scope.array.rests_on:
        return "amplitudes"
    return "background_amplitudes" if scope.has("background") and not noise.is_fitted(scope) else "compressed"


def reading_cost(scope: Scope) -> Cost:
    """The cost of opening each of an array's last results."""
    mapped = len(scope.settings.maps.models) if scope.has("maps") else 0
    return Cost(timing.amplitudes_cost(scope).memory + (mapped and mapped * maps.pixels_cost(scope).memory), 1)


# What an array's summary shows, whatever its products.
ALWAYS_SHOWN = [
    Files("noise_check"),
    Files("noise_fit", "common_evidence", "common_figure", when=noise.has_fit),
    Files("combined", "agreement_figure", when="combine"),
    Files("as_given_fit", when=has_own_noise),
]
ANALYSIS = Analysis(
    targets={"all": [Files("array_summary", over=summarised_arrays), Files("pulsar_table", over=analysed_arrays)]}
)
