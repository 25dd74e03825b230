"""Evidences and posteriors by nested sampling with dynesty. Evidences are relative to noise alone."""

from collections.abc import Callable
from typing import NamedTuple

import dynesty
import numpy as np
from scipy.special import logsumexp

from ptamap.background.models import REFERENCE_AMPLITUDE, BackgroundModels

MODELS = ("uncorrelated", "isotropic", "anisotropic")


class Evidence(NamedTuple):
    """ln Z, its error, and equally weighted posterior samples of shape (samples, parameters)."""

    log_z: float
    error: float
    samples: np.ndarray


def _power(log10_amplitude: float) -> float:
    return (10**log10_amplitude / REFERENCE_AMPLITUDE) ** 2


def sky_coefficients(models: BackgroundModels, parameters: np.ndarray) -> np.ndarray:
    """The anisotropic model's sky for (log10 A, b_1,−1, b_1,0, …). b_00 is 1, and A sets the mean power."""
    root = np.r_[1.0, parameters[1:]]
    return 4 * np.pi * _power(parameters[0]) * models.squared(root) / (root @ root)


def log_likelihood(models: BackgroundModels, model: str, data: np.ndarray) -> Callable[[np.ndarray], float]:
    """ln L of a model as a function of its parameters, of which log10 A is the first."""
    if model == "anisotropic":
        return lambda parameters: models.log_ratio(data, sky_coefficients(models, parameters))[0]
    gains, squares = models.modes[model].gains, models.modes[model].rotate(data) ** 2

    def one_parameter(parameters: np.ndarray) -> float:
        excess = _power(parameters[0]) * gains
        return float(np.sum(squares * excess / (1 + excess) - np.log1p(excess)) / 2)

    return one_parameter


def sample(
    function: Callable[[np.ndarray], float], bounds: np.ndarray, live_points: int, rng: np.random.Generator
) -> Evidence:
    """Nested sampling under uniform priors between `bounds`, shape (parameters, 2)."""
    low, width = bounds[:, 0], bounds[:, 1] - bounds[:, 0]
    # A square root has several modes, which bounding ellipsoids enclose well only in a few dimensions.
    method = "unif" if len(bounds) <= 4 else "rwalk"
    sampler = dynesty.NestedSampler(
        function,
        lambda unit: low + width * unit,
        len(bounds),
        nlive=live_points,
        sample=method,
        bootstrap=0,
        enlarge=1.5,
        first_update={"min_eff": 50.0},
        rstate=rng,
    )
    sampler.run_nested(dlogz=0.05, print_progress=False)
    results = sampler.results
    return Evidence(float(results.logz[-1]), float(results.logzerr[-1]), results.samples_equal(rstate=rng))


def integrate(function: Callable[[np.ndarray], float], low: float, high: float, points: int = 8000) -> float:
    """ln Z of a one-parameter model by the midpoint rule, as a check on the sampler."""
    grid = low + (high - low) * (np.arange(points) + 0.5) / points
    return float(logsumexp([function(value) for value in grid[:, None]]) - np.log(points))
