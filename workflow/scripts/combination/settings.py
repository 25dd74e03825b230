"""One array from several."""

from collections.abc import Iterator

from ptamap.errors import listing
from workflow.scripts.common.config import user_files
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.costs import Cost
from workflow.scripts.common.declarations import Analysis, Files
from workflow.scripts.noise import settings as noise
from workflow.scripts.timing import settings as timing


def combined_arrays(root: Scope) -> list[Scope]:
    """The arrays that combine others."""
    return [array for array in root.arrays() if array.pulsars.combine]


def has_own_noise(scope: Scope) -> bool:
    """Whether an array combines others, and gives a copy that disagrees a process of its own."""
    return bool(scope.pulsars.combine) and scope.pulsars.own_noise


def fitted_members(scope: Scope) -> list[Scope]:
    """The members that enter at their own fit: those whose products make one, unless they keep to the stated noise."""
    return [one for one in scope.members() if noise.has_fit(one) and one.settings.noise_fit.use != "stated"]


def fitted_names(scope: Scope) -> list[str]:
    """Their names."""
    return [member.name for member in fitted_members(scope)]


def _skies(scope: Scope) -> dict[str, str]:
    """What is injected into each array within this one, as text that is equal for those that see one sky."""
    settings, own = scope.settings, ""
    if scope.array.has_signals:
        # Only mock arrays draw their signals together.
        signals = scope.sources, settings.injected_background, sorted(settings.injected_errors.items())
        own = repr(signals if scope.pulsars.is_simulated else scope.name)
    within = {name: sky + own for member in scope.members() for name, sky in _skies(member).items()}
    return within or {scope.name: own}


def remarks(scope: Scope) -> Iterator[str]:
    """Warn of members that do not see the same injected signals."""
    skies = _skies(scope)
    groups = [listing(name for name in skies if skies[name] == sky) for sky in dict.fromkeys(skies.values())]
    if len(groups) > 1:
        yield (
            f"The members of {scope.name} see different skies: what is injected into {groups[0]} differs from that in "
            f"{', and in '.join(groups[1:])}. Top-level signals reach only mock arrays that do not set their own. "
            f"To give all one sky, put `sources` and the `injected_` keys in arrays.{scope.name} alone."
        )


def combining_cost(scope: Scope) -> Cost:
    """The cost of the combination, which holds every member's compressed data and fit."""
    held = sum(noise.held_cost(member).memory for member in scope.members())
    own = timing.residuals_cost(scope)
    return Cost(held + own.memory, own.seconds)


def as_given_cost(scope: Scope) -> Cost:
    """The cost of combining once more, and of a short fit."""
    combining, chain = combining_cost(scope), noise.chain_cost(scope)
    return Cost(combining.memory + chain.memory, combining.seconds + 2 * chain.seconds)


def check_files(array: Scope) -> None:
    """Refuse a table of distances that cannot be read."""
    if array.pulsars.combine and array.pulsars.catalogue:
        from ptamap.io.catalogue import read_distances

        with user_files.under_key(array.key("catalogue")):
            read_distances(str(array.pulsars.catalogue))


ANALYSIS = Analysis(
    targets={"all": [Files("agreement_table", "agreement_figure", over=combined_arrays)]},
    check_files=check_files,
    remarks=remarks,
)
