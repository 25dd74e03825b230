"""The mean power of the sky, and the noise that its unmodelled part adds to each pulsar."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ptamap.response.sensitivity import auto_power, remainder_power

EARTH_POWER = 2 * np.pi / 3


class Power(NamedTuple):
    """A maximum-likelihood power, its one-sigma error, and ln L there minus ln L at zero."""

    value: float
    error: float
    log_ratio: float


def fit_power(squares: np.ndarray, gains: np.ndarray, weight: float = 1.0) -> Power:
    """The most likely p ≥ 0 when independent Gaussian numbers have variances 1 + p·gains.

    Args:
        squares: their squared moduli.
        weight: 1 for complex numbers, ½ for real ones.
    """

    def cost(log_power: np.ndarray) -> np.ndarray:
        excess = np.multiply.outer(np.exp(log_power), gains)
        return weight * np.sum(np.log1p(excess) - squares * excess / (1 + excess), axis=-1)

    useful = gains > 1e-12 * gains.max()
    lowest = 1e-4 / np.linalg.norm(gains)
    # The likelihood can have several peaks when the gains differ widely, so scan before polishing.
    grid = np.arange(np.log(lowest), np.log(max(np.max(squares[useful] / gains[useful]), lowest)) + 1)
    start = grid[np.argmin(cost(grid))]
    best = minimize_scalar(cost, bounds=(start - 1, start + 1), method="bounded", options={"xatol": 1e-8})
    value, gain = (float(np.exp(best.x)), -float(best.fun)) if best.fun < 0 else (0.0, 0.0)
    return Power(value, float(1 / np.sqrt(weight) / np.linalg.norm(gains / (1 + value * gains))), gain)


def sky_power(amplitude: np.ndarray, variance: np.ndarray, y: np.ndarray) -> Power:
    """Power per mode P of a sky with E[a a†] = P·I, from E|s|² = variance + P·Σ|R_lm|² in each pulsar."""
    return fit_power(np.abs(amplitude) ** 2 / variance, auto_power(y) / variance)


def prior_power(fit: Power) -> float:
    """The fitted power, but no less than its error: a prior of zero would claim a perfectly known sky."""
    return max(fit.value, fit.error)


def unmodelled_power(lmax: int, y: np.ndarray, coherent: np.ndarray, wiener: bool) -> np.ndarray:
    """The variance, per unit of P, that an estimator adds to each pulsar's noise.

    The Wiener estimator adds all auto-power that the design matrix lacks. The truncated SVD adds the
    pulsar term, as strong as the Earth term, of pulsars whose distance is too poor to give its phase.
    """
    return remainder_power(lmax, y) if wiener else np.where(coherent, 0.0, EARTH_POWER)
