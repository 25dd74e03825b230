"""The settings and costs of the steps in workflow/rules/noise.smk."""

from ptamap.errors import InputError
from ptamap.noise.settings import LARGEST_MATRIX, FitSettings
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import calls as settings
from ptamap.pipeline.config import user_files
from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning.costs import Cost
from ptamap.pipeline.planning.calls import Values

# The chains of the fit itself, of the fit at γ = 13/3 that published values need, and of the free spectrum.
KINDS = ("fit", "fixed_index", "spectrum")
_NOT_OF_A_CHAIN = {"use", "white", "free_spectrum", "published"}


def is_fitted(scope: Scope) -> bool:
    """Whether an array's analyses take the fitted noise, rather than the stated."""
    use = scope.settings.noise_fit.use
    return use == "fitted" or (use == "auto" and bool(scope.pulsars.timing))


def has_spectrum(scope: Scope) -> bool:
    return scope.settings.noise_fit.free_spectrum


def has_published(scope: Scope) -> bool:
    return scope.settings.noise_fit.published is not None


def compression(scope: Scope) -> Values:
    block, limit = scope.settings.noise_fit, scope.settings.noise.max_reduced_chi2
    return {
        "harmonics": block.harmonics,
        "white": block.white if is_fitted(scope) else "none",
        "max_reduced_chi2": limit,
    }


def fit(scope: Scope) -> Values:
    values = scope.settings.noise_fit.model_dump(mode="json", exclude=_NOT_OF_A_CHAIN)
    del values["priors"]["spectrum"]
    return values | settings.seed(scope)


def fixed_index(scope: Scope) -> Values:
    return fit(scope) | {"gamma": 13 / 3, "bayes_factor_error": None}


def spectrum(scope: Scope) -> Values:
    block = scope.settings.noise_fit
    lighter = {"gamma": None, "bayes_factor_error": None, "effective_draws": (block.effective_draws + 1) // 2}
    return fit(scope) | lighter | {"priors": block.priors.model_dump(mode="json")}


def chains(scope: Scope) -> range:
    return range(scope.settings.noise_fit.chains)


def chain(scope: Scope) -> Values:
    kind = scope.wildcards["kind"]
    values = dict(zip(KINDS, (fit, fixed_index, spectrum), strict=True))[kind](scope)
    return values | {"number": scope.share(len(chains(scope)))["job"], "free_spectrum": kind == "spectrum"}


def release(scope: Scope) -> Values:
    block = scope.settings.noise_fit
    if block.published is None:
        raise InputError(f"noise_fit.published names no release for {scope.name}. Set it to compare with one.")
    return {"release": block.published}


def check(scope: Scope) -> None:
    """Refuse settings that cannot work, before any job starts."""
    block = scope.settings.noise_fit
    values: Values = fit(scope) | {"priors": block.priors.model_dump()}
    try:
        FitSettings(**values)
    except InputError as error:
        raise InputError(f"noise_fit.{error}") from None
    if block.white == "all" and user_files.is_compressed(scope):
        raise InputError(f"noise_fit.white: {scope.pulsars.timing} is compressed, and has no TOAs. Remove the key.")
    if block.published and block.gamma is not None:
        raise InputError("noise_fit.published compares both a free and a held index. Remove noise_fit.gamma.")
    held_cost(scope)


def _columns(scope: Scope) -> int:
    """Of the signal basis: two for each harmonic, and about π nodes."""
    return 6 * max(30, scope.settings.noise_fit.harmonics)


def held_cost(scope: Scope) -> Cost:
    """Of any step that holds the compressed data and the draws."""
    block = scope.settings.noise_fit
    memory = 2e8 + scope.count * (40 * _columns(scope) ** 2 + 400 * block.chains * block.draws)
    cure = "noise_fit.harmonics, noise_fit.draws or the number of pulsars"
    return costs.limited(scope, Cost(memory, 1 + 0.01 * scope.count), f"The noise fit of {scope.name}", cure)


def compression_cost(scope: Scope) -> Cost:
    toas, held = costs.amplitudes(scope), held_cost(scope)
    return Cost(toas.memory + held.memory, 2 * toas.seconds + held.seconds)


def chain_cost(scope: Scope) -> Cost:
    block, held = scope.settings.noise_fit, held_cost(scope)
    side = 2 * block.harmonics * scope.count
    sweeps = 1000 + 40 * block.effective_draws / block.chains
    weighing = 130 * side**3 * 5e-12 * (side <= LARGEST_MATRIX and scope.wildcards.get("kind", "fit") == "fit")
    memory = held.memory + 8 * min(side, LARGEST_MATRIX) ** 2 + 40 * scope.count**2
    return Cost(memory, sweeps * (8e-4 + 6e-5 * scope.count + 2e-8 * scope.count**2) + weighing)


def whole_cost(scope: Scope) -> Cost:
    """Of all chains in one process."""
    one = chain_cost(scope)
    return Cost(one.memory, one.seconds * len(chains(scope)))


def figure_cost(scope: Scope) -> Cost:
    return Cost(6e8, 2 + 0.08 * min(scope.count, 100))
