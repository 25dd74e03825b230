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


def _skies(scope: Scope) -> dict[str, str]:
    """What is injected into each array within this one, as text that is equal for those that see one sky."""
    settings, own = scope.settings, ""
    if scope.array.has_signals:
        # Only mock arrays draw their signals together.
        signals = scope.array.sources(), settings.injected_background, sorted(settings.injected_errors.items())
        own = repr(signals if scope.pulsars.is_simulated else scope.name)
    within = {name: sky + own for member in scope.members() for name, sky in _skies(member).items()}
    return within or {scope.name: own}


def remarks(scope: Scope) -> list[str]:
    """Warnings about the members' files, and about members that do not see the same injected signals."""
    out = [remark for member in scope.members() for remark in releases.remarks(member)]
    skies = _skies(scope)
    groups = [listing(name for name in skies if skies[name] == sky) for sky in dict.fromkeys(skies.values())]
    if len(groups) > 1:
        out.append(
            f"The members of {scope.name} see different skies: what is injected into {groups[0]} differs from that in "
            f"{', and in '.join(groups[1:])}. Top-level signals reach only mock arrays that do not set their own. "
            f"To give all one sky, put `sources` and the `injected_` keys in arrays.{scope.name} alone."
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
