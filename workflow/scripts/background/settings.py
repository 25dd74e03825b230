"""The analysis of a stochastic background, its evidence, and the calibration of its p-values."""

from typing import Annotated

from pydantic import Field, model_validator

from ptamap.errors import InputError
from ptamap.units import YEAR
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.values import (
    Block,
    Count,
    Fraction,
    Jobs,
    LogAmplitude,
    Positive,
    Several,
    SpectralIndex,
    Whole,
)
from workflow.scripts.common.costs import Cost, limited
from workflow.scripts.common.declarations import Analysis, Files, Product
from workflow.scripts.noise import settings as noise
from workflow.scripts.timing import settings as timing

HYPOTHESES = ("uncorrelated", "isotropic", "anisotropic")


class BackgroundPriors(Block):
    log10_amplitude: tuple[LogAmplitude, LogAmplitude] = (-18.0, -11.0)
    root_coefficient: Positive = 1.0

    @model_validator(mode="after")
    def _ordered(self) -> "BackgroundPriors":
        if self.log10_amplitude[0] >= self.log10_amplitude[1]:
            raise ValueError("log10_amplitude should be [lowest, highest]")
        return self


class Calibration(Block):
    isotropic_skies: Annotated[Count, Field(le=100_000)] = 200
    dipole_strengths: Several[Annotated[Fraction, Field(gt=0)]] = Field(default=[0.25, 0.5, 0.75, 1.0])
    dipole_skies: Annotated[Count, Field(le=10_000)] = 40
    null_skies: Annotated[Count, Field(ge=19)] = 39
    jobs: Jobs = 8


class Background(Block):
    frequency_count: Count = 10
    gamma: SpectralIndex = 13 / 3
    lmax: Annotated[Whole, Field(ge=1, le=12)] = 2
    root_lmax: Annotated[Whole, Field(ge=1, le=6)] = 2
    null_skies: Count = 200
    jobs: Jobs = 2
    priors: BackgroundPriors = BackgroundPriors()
    live_points: Annotated[Count, Field(ge=50)] = 500
    calibration: Calibration = Calibration()


class BackgroundKeys(Block):
    background: Background = Background()


def starts_compressed(scope: Scope) -> bool:
    """Whether the analysis starts from compressed data rather than from TOAs."""
    return noise.is_fitted(scope) or timing.holds_no_toas(scope)


def noise_fit_rule(scope: Scope) -> str:
    """The fit at 13/3, if that is nearer to the background's model than the array's own fit."""
    is_nearer = scope.settings.noise_fit.gamma is None and abs(scope.settings.background.gamma - 13 / 3) < 0.01
    return "fixed_index_fit" if is_nearer else "noise_fit"


def waits_for_binaries(scope: Scope) -> bool:
    """Whether the analysis leaves out any binary that the array's search detects. That needs fitted noise."""
    return noise.is_fitted(scope) and scope.has("binaries")


def null_jobs(scope: Scope) -> list[Scope]:
    """The jobs that share the null skies."""
    return scope.jobs(min(scope.settings.background.jobs, scope.settings.background.null_skies))


def can_calibrate(scope: Scope) -> bool:
    """Whether an array is a simulation with a background, which can be made again with other skies."""
    return scope.pulsars.is_simulated and scope.settings.injected_background is not None


def analysed_arrays(root: Scope) -> list[Scope]:
    """The arrays that list this product."""
    return [array for array in root.arrays() if array.has("background")]


def hypotheses(scope: Scope) -> list[Scope]:
    """The scope of each model whose evidence is computed."""
    return [scope.at(hypothesis=name) for name in HYPOTHESES]


def dipole_strengths(scope: Scope) -> list[float]:
    """The dipole of each sky of the calibration."""
    block = scope.settings.background.calibration
    return [0.0] * block.isotropic_skies + [d for d in block.dipole_strengths for _ in range(block.dipole_skies)]


def calibration_jobs(scope: Scope) -> list[Scope]:
    """The jobs that share the skies of the calibration."""
    return scope.jobs(min(scope.settings.background.calibration.jobs, len(dipole_strengths(scope))))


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
    return limited(scope, cost, f"The background analysis of {scope.name}", cure)


def amplitudes_cost(scope: Scope) -> Cost:
    data = noise.held_cost(scope) if starts_compressed(scope) else timing.amplitudes_cost(scope)
    return Cost(data.memory + _fits(scope, 0).memory, 5 * data.seconds)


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


def check(array: Scope) -> None:
    """Refuse more harmonics than a simulation measures."""
    if array.has("background") and array.pulsars.is_simulated:
        key, count = "background.frequency_count", array.settings.background.frequency_count
        highest_hz = count / (array.settings.observation.span_yr * YEAR)
        timing.check_schedule(timing.schedule(array), f"array {array.name}", {key: highest_hz}, key, count)


ANALYSIS = Analysis(
    keys=BackgroundKeys,
    products={"background": Product([Files("background", "background_figure")], rests_on="harmonics")},
    targets={
        "evidence": [Files("bayes_factors", "evidence_figure", over=analysed_arrays)],
        "calibration": [
            Files("calibration_figure", over=lambda root: list(filter(can_calibrate, analysed_arrays(root))))
        ],
    },
    check=check,
)
