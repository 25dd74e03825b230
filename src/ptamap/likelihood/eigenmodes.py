"""The mean power of the sky, and the noise that its unmodelled part adds to each pulsar."""

from typing import NamedTuple

import numpy as np

from ptamap.response.sensitivity import auto_power, remainder_power

EARTH_POWER = 2 * np.pi / 3


class Power(NamedTuple):
    """A maximum-likelihood power, its one-sigma error, and ln L there minus ln L at zero."""

    value: float
    error: float
    log_ratio: float


def power_log_ratio(power: np.ndarray, squares: np.ndarray, gains: np.ndarray, weight: float = 1.0) -> np.ndarray:
    """ln L at each power p minus ln L at zero, when independent Gaussian numbers have variances 1 + p·gains.

    Args:
        squares: their squared moduli.
        weight: 1 for complex numbers, ½ for real ones.
    """
    excess = np.multiply.outer(power, gains)
    return weight * np.sum(squares * excess / (1 + excess) - np.log1p(excess), axis=-1)


def fit_power(squares: np.ndarray, gains: np.ndarray, weight: float = 1.0) -> Power:
    """The p ≥ 0 that maximises `power_log_ratio`."""
    from scipy.optimize import minimize_scalar

    def cost(log_power: np.ndarray) -> np.ndarray:
        return -power_log_ratio(np.exp(log_power), squares, gains, weight)

    useful = gains > 1e-12 * gains.max()
    lowest = 1e-4 / np.linalg.norm(gains)
    # The likelihood can have several peaks when the gains differ widely, so scan before polishing.
    grid = np.arange(np.log(lowest), np.log(max(np.max(squares[useful] / gains[useful]), lowest)) + 1)
    start = grid[np.argmin(cost(grid))]
    best = minimize_scalar(cost, bounds=(start - 1, start + 1), method="bounded", options={"xatol": 1e-8})
    value = float(np.exp(best.x)) if best.fun < 0 else 0.0
    error = 1 / np.sqrt(weight) / np.linalg.norm(gains / (1 + value * gains))
    return Power(value, float(error), max(0.0, -float(best.fun)))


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
