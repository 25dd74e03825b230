"""The derived settings, the conditions and the costs of workflow/rules/background.smk."""

from ptamap.errors import InputError
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import costs, noise, timing
from ptamap.pipeline.planning.costs import Cost

HYPOTHESES = ("uncorrelated", "isotropic", "anisotropic")


def starts_compressed(scope: Scope) -> bool:
    """Whether the analysis starts from compressed data rather than from TOAs."""
    return noise.is_fitted(scope) or timing.holds_no_toas(scope)


def holds_index(scope: Scope) -> bool:
    """Whether the noise fit at 13/3 is nearer to the background's model than the array's own fit."""
    return scope.settings.noise_fit.gamma is None and abs(scope.settings.background.gamma - 13 / 3) < 0.01


def waits_for_binaries(scope: Scope) -> bool:
    """Whether the analysis leaves out any binary that the array's search detects. That needs fitted noise."""
    return noise.is_fitted(scope) and "binaries" in scope.pulsars.products


def null_jobs(scope: Scope) -> range:
    """The jobs that share the null skies."""
    return range(min(scope.settings.background.jobs, scope.settings.background.null_skies))


def can_calibrate(scope: Scope) -> bool:
    """Whether an array is a simulation with a background, which can be made again with other skies."""
    return scope.pulsars.is_simulated and scope.settings.injected_background is not None


def dipole_strengths(scope: Scope) -> list[float]:
    """The dipole of each sky of the calibration."""
    block = scope.settings.background.calibration
    return [0.0] * block.isotropic_skies + [d for d in block.dipole_strengths for _ in range(block.dipole_skies)]


def calibration_jobs(scope: Scope) -> range:
    """The jobs that share the skies of the calibration."""
    return range(min(scope.settings.background.calibration.jobs, len(dipole_strengths(scope))))


def _fits(scope: Scope, number: float) -> Cost:
    """The cost of so many fits of all models."""
    block = scope.settings.background
    pulsars = scope.count
    parts = 2 * block.frequency_count
    # Mock pulsars of known noise are alike, so only a pulsars-by-pulsars matrix is factorised.
    side = pulsars * parts if scope.pulsars.timing or starts_compressed(scope) else pulsars
    terms = (max(block.lmax, 2 * block.root_lmax) + 1) ** 2
    memory = 1e8 + 8 * (10 * side**2 + 4 * terms * pulsars**2 + 4000 * parts * pulsars)
    # Of compressed data only the modes that can see the background count, and they are often a third or fewer.
    used = side / 3 if starts_compressed(scope) else side
    cost = Cost(memory + 3000 * starts_compressed(scope) * pulsars * parts**2, number * (0.02 + used**3 * 2e-9))
    cure = "background.frequency_count or the number of pulsars"
    return costs.limited(scope, cost, f"The background analysis of {scope.name}", cure)


def amplitudes_cost(scope: Scope) -> Cost:
    toas = timing.amplitudes_cost(scope)
    return Cost(toas.memory + _fits(scope, 0).memory, 3 * toas.seconds)


def modes_cost(scope: Scope) -> Cost:
    held = noise.held_cost(scope)
    return Cost(held.memory + _fits(scope, 0).memory, 10 * held.seconds)


def limits_cost(scope: Scope) -> Cost:
    return _fits(scope, 400)


def nulls_cost(scope: Scope) -> Cost:
    return _fits(scope, scope.settings.background.null_skies / len(null_jobs(scope)))


def fit_cost(scope: Scope) -> Cost:
    return _fits(scope, 150 if noise.is_fitted(scope) else 30)


def sampling_cost(scope: Scope) -> Cost:
    block = scope.settings.background
    per_point = 12 * block.root_lmax**2 if scope.wildcards["hypothesis"] == "anisotropic" else 0.5
    return _fits(scope, block.live_points * per_point)


def calibration_cost(scope: Scope) -> Cost:
    if not can_calibrate(scope):
        raise InputError(f"Calibration needs a simulated array with an injected_background. Give {scope.name} one.")
    skies = len(dipole_strengths(scope)) / len(calibration_jobs(scope))
    fits = _fits(scope, skies * scope.settings.background.calibration.null_skies)
    return Cost(fits.memory, fits.seconds + skies * scope.count * 5e-3)
