"""The likelihood of a background with the pulsars' noise marginalised, from draws of a noise fit.

The fit gives draws η_k of the noise under an isotropic background. With L_k the likelihood at η_k, and Z_k its
isotropic form integrated over the fit's prior on the amplitude, the draws have the density p(η) Z(η). So

    ∫ L(sky, η) p(η) dη  ∝  Σ_k L_k(sky) / Z_k,

for any sky: the draws serve every model, by importance sampling. They cannot reach a detected background's
absence, where the red noise would be far larger, so the constant comes from an `Anchor`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import logsumexp, softmax

from ptamap.background.analysis import Analysis, Comparison
from ptamap.background.models import BackgroundModels, power_of
from ptamap.likelihood.eigenmodes import Eigenmodes, PowerFit
from ptamap.progress import counted

# The Fisher matrix differs little between draws, so this many give its mean.
_FISHER_DRAWS = 4


class Anchor(NamedTuple):
    """The marginal ln L of an uncorrelated background of this power, minus that of noise alone."""

    power: float
    log_ratio: float


class MarginalAnalysis(Analysis):
    """The fits of `Analysis`, with the likelihood averaged over draws of the noise.

    Args:
        signals: the signal of `BackgroundModels` at each draw.
        data: shape (draws, pulsars, parts).
        prior: the ends of the noise fit's uniform prior on log10 A.
    """

    # Each step of the free fit visits all draws, and their average is not known more finely than this.
    _SCORING_STEPS = 25
    _HALVINGS = 4
    _SETTLED = 1e-2

    def __init__(
        self, models: BackgroundModels, signals: np.ndarray, data: np.ndarray, prior: np.ndarray, anchor: Anchor
    ) -> None:
        super().__init__(models, data)
        self._signals = signals
        # The data and gains of each draw's modes, padded with zeros, which add nothing to a likelihood.
        size = signals.any(axis=3).sum(axis=(1, 2)).max()
        self._modes = {model: Eigenmodes(*np.zeros((2, len(data), size))) for model in ("uncorrelated", "isotropic")}
        for draw in counted(range(len(data)), len(data), "Draws of the noise", every_s=15):
            known = self.at_draw(draw)
            for model, every in self._modes.items():
                own = known.eigenmodes(model)
                every.data[draw, : own.data.size], every.gains[draw, : own.data.size] = own.data, own.gains
        powers = power_of(np.linspace(prior[0], prior[1], 700))
        self._log_weights = -logsumexp(self._by_draw("isotropic", powers), axis=0)
        self._log_weights += anchor.log_ratio - self.power_log_ratio("uncorrelated", np.array(anchor.power))

    def at_draw(self, draw: int) -> Analysis:
        """The analysis that takes one draw for the known noise. It is made afresh, since its matrices are large."""
        return Analysis(self.models.with_signal(self._signals[draw]), self.data[draw])

    def with_known_noise(self) -> list[Comparison]:
        """The `Comparison` at each draw, with that draw's noise taken as known.

        The marginal fit may pick the draws in which a pulsar's red noise is low, and put a bright region in its
        place. Null skies of known noise cannot, so ranking that fit among them would overstate an anisotropy.
        """
        draws = range(len(self.data))
        return [self.at_draw(draw).compare() for draw in counted(draws, len(draws), "Fits at each draw", every_s=15)]

    def term(self, draw: int) -> Callable[[np.ndarray], float]:
        """The logarithm of one draw's term in the average, as a function of the anisotropic model's parameters."""
        known = self.at_draw(draw)
        return lambda parameters: self._log_weights[draw] + known.log_ratio(self.models.sky(parameters))[0]

    def _by_draw(self, model: str, power: np.ndarray) -> np.ndarray:
        """ln L_k, with the draws on a last axis after those of `power`."""
        values = [self._modes[model].log_ratio(each) for each in np.ravel(power)]
        return np.reshape(values, (*np.shape(power), -1))

    def _terms(self, coefficients: np.ndarray, gradient: bool) -> tuple[np.ndarray, np.ndarray]:
        """ln(L_k / Z_k) of each draw, up to a constant, and its gradient."""
        values = np.full(len(self.data), -np.inf)
        slopes = np.zeros((values.size, coefficients.size * gradient))
        for draw in range(values.size):
            value, slope = self.at_draw(draw).log_ratio(coefficients, gradient)
            if value == -np.inf:
                break
            values[draw], slopes[draw] = value, slope
        return values + self._log_weights, slopes

    def log_ratio(self, coefficients: np.ndarray, gradient: bool = False) -> tuple[float, np.ndarray]:
        values, slopes = self._terms(coefficients, gradient)
        # A sky that is negative enough to be impossible at one draw lies at the edge of the others' too.
        if not np.isfinite(values).all():
            return -np.inf, 0 * coefficients
        return float(logsumexp(values)), softmax(values) @ slopes

    def power_log_ratio(self, model: str, power: np.ndarray) -> np.ndarray:
        return logsumexp(self._by_draw(model, power) + self._log_weights, axis=-1)

    def fit_amplitude(self, model: str) -> PowerFit:
        """The best power. Its variance is the mean of those at each draw, plus the scatter between the draws."""
        modes = self._modes[model]
        fits = [Eigenmodes(data, gains).fit_power() for data, gains in zip(modes.data, modes.gains, strict=True)]
        values, errors, _ = np.transpose(fits)
        grid = np.linspace(0, np.max(values + errors), 200)
        start = grid[np.argmax(self.power_log_ratio(model, grid))]
        best = scipy.optimize.minimize_scalar(
            lambda power: -self.power_log_ratio(model, power),
            bounds=(max(start - grid[1], 0), start + grid[1]),
            method="bounded",
            options={"xatol": 1e-4 * grid[1]},
        )
        value = float(best.x) if best.x > 1e-3 * grid[1] else 0.0
        return PowerFit(value, float(np.sqrt(np.mean(errors**2) + values.var())), -float(best.fun))

    def fisher(self, coefficients: np.ndarray) -> np.ndarray:
        """The mean Fisher matrix of known noise."""
        some = np.unique(np.linspace(0, len(self.data) - 1, _FISHER_DRAWS).astype(int))
        return np.mean([self.at_draw(draw).fisher(coefficients) for draw in some], axis=0)

    def covariance(self, coefficients: np.ndarray) -> np.ndarray:
        """The covariance at known noise, plus the scatter of the maximum between the draws."""
        known = super().covariance(coefficients)
        shifts = self._terms(coefficients, gradient=True)[1] @ known
        return known + np.cov(shifts.T, ddof=0)

    def effective_draws(self, coefficients: np.ndarray) -> float:
        """How many draws carry the average at this sky, by Kish's formula."""
        return float(1 / np.sum(softmax(self._terms(coefficients, gradient=False)[0]) ** 2))

    def leading_pulsar(self, coefficients: np.ndarray) -> int:
        """The pulsar without which the anisotropy is least, at the draw that suits this sky most."""
        draw = self._terms(coefficients, gradient=False)[0].argmax()
        choices = 1 - np.eye(self.data.shape[1])
        remaining = [
            Analysis(self.models.with_signal(self._signals[draw] * others[:, None, None]), self.data[draw]).compare()
            for others in counted(choices, len(choices), "Leaving out each pulsar", every_s=15)
        ]
        return int(np.argmin([fits.anisotropy for fits in remaining]))

    def shares(self, model: str, powers: np.ndarray) -> np.ndarray:
        """Each draw's share of the "uncorrelated" or "isotropic" posterior, from samples of its power."""
        return softmax(self._by_draw(model, powers) + self._log_weights, axis=1).mean(axis=0)
