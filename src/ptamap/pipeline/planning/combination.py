"""The derived settings, the conditions and the costs of workflow/rules/combination.smk."""

from ptamap.errors import listing
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import noise, releases, timing
from ptamap.pipeline.planning.costs import Cost


def is_combined(scope: Scope) -> bool:
    """Whether an array combines others."""
    return bool(scope.pulsars.combine)


def combined_arrays(root: Scope) -> list[Scope]:
    """The arrays that combine others."""
    return [array for array in root.arrays() if is_combined(array)]


def has_own_noise(scope: Scope) -> bool:
    """Whether an array combines others, and gives a copy that disagrees a process of its own."""
    return is_combined(scope) and scope.pulsars.own_noise


def fitted_members(scope: Scope) -> list[Scope]:
    """The members that enter at their own fit: those whose products make one, unless they keep to the stated noise."""
    return [one for one in scope.members() if noise.has_fit(one) and one.settings.noise_fit.use != "stated"]


def fitted_names(scope: Scope) -> list[str]:
    """Their names."""
    return [member.name for member in fitted_members(scope)]


def _has_a_sky_of_its_own(member: Scope, others: list[Scope]) -> bool:
    settings = member.settings
    # A source's phase is given at the middle of each array's span.
    other_dates = any(other.settings.observation != settings.observation for other in others)
    return bool(settings.injected_background or settings.injected_errors or (settings.sources and other_dates))


def remarks(scope: Scope) -> list[str]:
    """Warnings about the members' files, and about simulated members that do not see the same signals."""
    members = scope.members()
    out = [remark for member in members for remark in releases.remarks(member)]
    if apart := [member.name for member in members if _has_a_sky_of_its_own(member, members)]:
        out.append(
            f"The signals in {listing(apart)} are simulated for each alone, so the members of {scope.name} see "
            f"different skies. Move `sources` and the `injected_` keys to arrays.{scope.name}, and set `sources: []` "
            "in its members."
        )
    return out


def combining_cost(scope: Scope) -> Cost:
    """The cost of the combination, which holds every member's compressed data and fit."""
    held = sum(noise.held_cost(member).memory for member in scope.members())
    own = timing.residuals_cost(scope)
    return Cost(held + own.memory, own.seconds)


def as_given_cost(scope: Scope) -> Cost:
    """The cost of combining once more, and of a short fit."""
    combining, chain = combining_cost(scope), noise.chain_cost(scope)
    return Cost(combining.memory + chain.memory, combining.seconds + 2 * chain.seconds)
