"""The settings and costs of the steps in workflow/rules/background.smk."""

from ptamap.errors import InputError
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import calls as settings
from ptamap.pipeline.config import user_files
from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning import noise as noise_fit
from ptamap.pipeline.planning.costs import Cost
from ptamap.pipeline.planning.calls import Values

HYPOTHESES = ("uncorrelated", "isotropic", "anisotropic")


def harmonics(scope: Scope) -> Values:
    count = scope.settings.background.frequency_count
    return {"frequency_count": count, "max_reduced_chi2": scope.settings.noise.max_reduced_chi2}


def is_compressed(scope: Scope) -> bool:
    """Whether the analysis starts from compressed data rather than from TOAs."""
    return noise_fit.is_fitted(scope) or user_files.is_compressed(scope)


def holds_index(scope: Scope) -> bool:
    """Whether the noise fit at 13/3 is nearer to the background's model than the array's own fit."""
    return scope.settings.noise_fit.gamma is None and abs(scope.settings.background.gamma - 13 / 3) < 0.01


def modes(scope: Scope) -> Values:
    return scope.settings.background.model_dump(include={"frequency_count", "gamma"})


def shape(scope: Scope) -> Values:
    return {"shape": scope.settings.background.model_dump(include={"gamma", "lmax", "root_lmax"})}


def null_jobs(scope: Scope) -> range:
    return range(min(scope.settings.background.jobs, scope.settings.background.null_skies))


def nulls(scope: Scope) -> Values:
    share = scope.share(len(null_jobs(scope)))
    return shape(scope) | settings.seed(scope) | share | {"skies": scope.settings.background.null_skies}


def limits(scope: Scope) -> Values:
    return shape(scope) | settings.seed(scope) | scope.settings.background.model_dump(include={"priors"})


def fit(scope: Scope) -> Values:
    return shape(scope) | settings.injected_background(scope)


def sampling(scope: Scope) -> Values:
    sampler = scope.settings.background.model_dump(include={"priors", "live_points"})
    return shape(scope) | settings.seed(scope) | sampler | {"model": scope.wildcards["hypothesis"]}


def can_calibrate(scope: Scope) -> bool:
    return not scope.pulsars.timing and scope.settings.injected_background is not None


def _strengths(scope: Scope) -> list[float]:
    """The dipole of each sky of the calibration."""
    block = scope.settings.background.calibration
    return [0.0] * block.isotropic_skies + [d for d in block.dipole_strengths for _ in range(block.dipole_skies)]


def calibration_jobs(scope: Scope) -> range:
    return range(min(scope.settings.background.calibration.jobs, len(_strengths(scope))))


def calibration(scope: Scope) -> Values:
    if not can_calibrate(scope):
        raise InputError(f"Calibration needs a simulated array with an injected_background. Give {scope.name} one.")
    simulation = settings.residuals(scope)
    values = {key: simulation[key] for key in ("seed", "array", "injected_background", "observation", "noise")}
    values |= {"strengths": _strengths(scope), "null_skies": scope.settings.background.calibration.null_skies}
    return values | harmonics(scope) | shape(scope) | scope.share(len(calibration_jobs(scope)))


def _fits(scope: Scope, number: float) -> Cost:
    """The cost of so many fits of all models."""
    block = scope.settings.background
    pulsars = scope.count
    parts = 2 * block.frequency_count
    # Mock pulsars of known noise are alike, so only a pulsars-by-pulsars matrix is factorised.
    side = pulsars * parts if scope.pulsars.timing or is_compressed(scope) else pulsars
    terms = (max(block.lmax, 2 * block.root_lmax) + 1) ** 2
    memory = 1e8 + 8 * (10 * side**2 + 4 * terms * pulsars**2 + 4000 * parts * pulsars)
    # Of compressed data only the modes that can see the background count, and they are often a third or fewer.
    used = side / 3 if is_compressed(scope) else side
    cost = Cost(memory + 3000 * is_compressed(scope) * pulsars * parts**2, number * (0.02 + used**3 * 2e-9))
    cure = "background.frequency_count or the number of pulsars"
    return costs.limited(scope, cost, f"The background analysis of {scope.name}", cure)


def amplitudes_cost(scope: Scope) -> Cost:
    toas = costs.amplitudes(scope)
    return Cost(toas.memory + _fits(scope, 0).memory, 3 * toas.seconds)


def modes_cost(scope: Scope) -> Cost:
    held = noise_fit.held_cost(scope)
    return Cost(held.memory + _fits(scope, 0).memory, 10 * held.seconds)


def limits_cost(scope: Scope) -> Cost:
    return _fits(scope, 400)


def nulls_cost(scope: Scope) -> Cost:
    return _fits(scope, scope.settings.background.null_skies / len(null_jobs(scope)))


def fit_cost(scope: Scope) -> Cost:
    return _fits(scope, 150 if noise_fit.is_fitted(scope) else 30)


def sampling_cost(scope: Scope) -> Cost:
    block = scope.settings.background
    per_point = 12 * block.root_lmax**2 if scope.wildcards["hypothesis"] == "anisotropic" else 0.5
    return _fits(scope, block.live_points * per_point)


def calibration_cost(scope: Scope) -> Cost:
    skies = len(_strengths(scope)) / len(calibration_jobs(scope))
    fits = _fits(scope, skies * scope.settings.background.calibration.null_skies)
    return Cost(fits.memory, fits.seconds + skies * scope.count * 5e-3)
