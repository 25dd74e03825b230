"""The best fits of the background models to one set of data, and the statistics of simulated skies."""

from typing import NamedTuple

import numpy as np
import scipy

from ptamap.background.models import MONOPOLE, BackgroundModels
from ptamap.likelihood.eigenmodes import Eigenmodes, PowerFit

# A log-likelihood ratio of three sigma.
_DETECTED = 4.5
# The threshold for correlations, which is that of the searches for sources.
_FALSE_ALARM = 0.01
_DEGENERATE = "these pulsars cannot tell {} coefficients apart. Lower background.lmax"
_UNBOUNDED = "their likelihood keeps rising as the sky turns negative. Lower background.lmax, or add pulsars"
_UNSETTLED = (
    "their fit does not settle. Either the data are unlike a background of this gamma, as when a point source "
    "dominates, or the pulsars are too few for background.lmax"
)


class SkyFit(NamedTuple):
    """Maximum-likelihood coefficients of the power, and ln L there minus ln L without a background."""

    coefficients: np.ndarray
    log_ratio: float


class FreeFit(NamedTuple):
    """Unconstrained coefficients of the power, and their covariance."""

    coefficients: np.ndarray
    covariance: np.ndarray


class NoMaximum(Exception):
    """The free coefficients have no best value. The message is the cause."""


class Comparison(NamedTuple):
    """The best fit of each model to one set of data."""

    uncorrelated: PowerFit
    isotropic: PowerFit
    anisotropic: SkyFit

    @property
    def common_detected(self) -> bool:
        """Whether a process in all pulsars, taken for an isotropic background, beats noise alone at three sigma."""
        return self.isotropic.log_ratio >= _DETECTED

    def correlations_are_significant(self, p_value: float) -> bool:
        """Whether this p-value is small, or the likelihood ratio, which chance exceeds with under its inverse."""
        return bool(p_value <= _FALSE_ALARM or self.correlation >= -np.log(_FALSE_ALARM))

    @property
    def correlation(self) -> float:
        """The log-likelihood ratio of the isotropic to the uncorrelated fit."""
        return self.isotropic.log_ratio - self.uncorrelated.log_ratio

    @property
    def anisotropy(self) -> float:
        """Twice the log-likelihood ratio of the anisotropic to the isotropic fit."""
        return max(0.0, 2 * (self.anisotropic.log_ratio - self.isotropic.log_ratio))


class Analysis:
    """The likelihood of whitened data, shape (pulsars, parts), whose noise is known. It is relative to noise alone."""

    _SCORING_STEPS = 100
    _HALVINGS = 30
    _SETTLED = 1e-5

    def __init__(self, models: BackgroundModels, data: np.ndarray) -> None:
        self.models = models
        self.data = data

    def log_ratio(self, coefficients: np.ndarray, gradient: bool = False) -> tuple[float, np.ndarray]:
        """ln L of a sky and, if asked, its gradient in the coefficients."""
        return self.models.log_ratio(self.data, coefficients, gradient)

    def eigenmodes(self, model: str) -> Eigenmodes:
        """The data in the modes of the "uncorrelated" or "isotropic" model."""
        modes = self.models.modes[model]
        return Eigenmodes(modes.rotate(self.data), modes.gains)

    def power_log_ratio(self, model: str, power: np.ndarray) -> np.ndarray:
        """ln L of the model of this name at each power, minus ln L of noise alone."""
        return self.eigenmodes(model).log_ratio(power)

    def fit_amplitude(self, model: str) -> PowerFit:
        """The maximum-likelihood power of the model of this name."""
        return self.eigenmodes(model).fit_power()

    def fisher(self, coefficients: np.ndarray) -> np.ndarray:
        """The Fisher matrix of these coefficients."""
        return self.models.likelihood.fisher(self.models.overlap(coefficients), self.models.basis[: coefficients.size])

    def covariance(self, coefficients: np.ndarray) -> np.ndarray:
        """The covariance of these coefficients, if they are the maximum."""
        return np.linalg.inv(self.fisher(coefficients))

    def compare(self) -> Comparison:
        """Fit all three models. The anisotropic one is non-negative, and climbs from the isotropic fit."""
        models = self.models
        isotropic = self.fit_amplitude("isotropic")
        scale = 4 * np.pi * isotropic.for_prior

        def cost(root: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = self.log_ratio(scale * models.squared(root), gradient=True)
            return -value, -2 * scale * slope @ (models.gaunt @ root)

        # A first guess at the covariance of the root's coefficients halves the optimiser's work.
        relative = (isotropic.error / isotropic.for_prior) ** 2
        guess = np.diag(np.minimum(relative * np.r_[0.25, np.full(models.root_count - 1, 2.0)], 0.1))
        start = np.eye(models.root_count)[0]
        best = scipy.optimize.minimize(cost, start, jac=True, method="BFGS", options={"gtol": 1e-2, "hess_inv0": guess})
        sky = SkyFit(scale * models.squared(best.x), -float(best.fun))
        return Comparison(self.fit_amplitude("uncorrelated"), isotropic, sky)

    def with_known_noise(self) -> list[Comparison]:
        """What the null skies, whose noise is known, may be ranked against."""
        return [self.compare()]

    def _climb(self, point: np.ndarray) -> np.ndarray:
        """Fisher scoring from this point to the maximum."""
        for taken in range(self._SCORING_STEPS):
            value, slope = self.log_ratio(point, gradient=True)
            fisher = self.fisher(point)
            if np.linalg.cond(fisher) > 1e12:
                raise NoMaximum(_UNBOUNDED if taken else _DEGENERATE.format(point.size))
            step = np.linalg.solve(fisher, slope)
            if slope @ step < self._SETTLED:
                if point[0] <= 0:
                    raise NoMaximum(_UNBOUNDED)
                return point
            for halvings in range(self._HALVINGS):
                if self.log_ratio(trial := point + step / 2**halvings)[0] > value:
                    point = trial
                    break
            else:
                raise NoMaximum(_UNBOUNDED)
        raise NoMaximum(_UNSETTLED)

    def fit_free(self) -> FreeFit:
        """Unconstrained coefficients up to lmax. Raises `NoMaximum` if their likelihood has none."""
        isotropic = self.fit_amplitude("isotropic")
        try:
            best = self._climb(MONOPOLE * isotropic.value * np.eye(self.models.free_count)[0])
        except NoMaximum:
            if isotropic.log_ratio < _DETECTED:
                raise NoMaximum("the background is too weak") from None
            raise
        return FreeFit(best, self.covariance(best))

    def simulated(self, model: str, rng: np.random.Generator) -> "Analysis":
        """The analysis of a null sky, drawn from the "uncorrelated" or "isotropic" model at the power that fits."""
        return Analysis(self.models, self.models.draw(model, self.fit_amplitude(model).value, rng))

    def correlation(self) -> float:
        """`Comparison.correlation` without the cost of the anisotropic fit."""
        return self.fit_amplitude("isotropic").log_ratio - self.fit_amplitude("uncorrelated").log_ratio
