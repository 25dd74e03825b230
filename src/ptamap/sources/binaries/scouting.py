"""A first look at where a binary is, and at what the noise is beside it.

A faint binary has several solutions, and each leaves another part of the data to the noise. In a noise that is held
fixed, all but one of them look hopeless. So here the noise is free from the start: the population follows

    start^(1 − β) · prior^β · (prior of the noise) · L^β,    as β rises from 0 to 1.

That needs many trials, and so a cheap L. It leaves out the correlations between pulsars, and those between the
`RoughNoise.axes` of each. What comes of it only guides the exact runs, and is never reported.
"""

import numpy as np
from scipy.special import softmax

from ptamap.likelihood.red_noise_grid import cell_centres
from ptamap.likelihood.series import NodeSeries
from ptamap.likelihood.spectra import power_law
from ptamap.progress import counted
from ptamap.sources.binaries.cooling import blocks, reweighting, with_pulsars
from ptamap.sources.binaries.covariance import RedSpectra, whiten_series
from ptamap.sources.binaries.effort import Effort
from ptamap.sources.binaries.joint import JointDraws
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.moves import TrialMoves, joined, leftovers, reevaluated
from ptamap.sources.binaries.priors import BinaryPrior, DistancePrior, TiltedPrior
from ptamap.sources.binaries.red_noise import RedPosterior

# The axes are the principal ones of a power law with this index.
_AXES_GAMMA = 4.0
# Each pulsar's red noise is inaudible, or one of so many indices times so many amplitudes. These range from the first
# multiple of the white noise to the second multiple of the data, along the pulsar's first few axes.
_INDICES = 4
_AMPLITUDES = 10
_QUIETEST = 0.3
_LOUDEST = 4.0
_FEW_AXES = 6
_COMMON_STEPS = 4
# β rises by this factor from this value, until its steps are even. It then stays at 1 for a share of as many.
_FIRST_BETA = 1e-3
_GROWTH = 1.6
_SETTLING = 0.15


class RoughNoise:
    """The variance of each pulsar's data along some `axes`, under a background and a choice of red noises.

    Attributes:
        axes: shape (pulsars, rows of the series, axes).
        red_values: the choices of (log₁₀A, γ), shape (choices, pulsars, 2).
        red_variances: shape (choices, pulsars, axes).
        log_priors: shape (choices, pulsars).
    """

    def __init__(self, series: NodeSeries, model: RedPosterior) -> None:
        self._frequencies, harmonics = series.frequencies, series.harmonics()
        shaped = harmonics * np.sqrt(power_law(series.frequencies, 0.0, _AXES_GAMMA))
        self.axes = np.linalg.svd(shaped, full_matrices=False)[0]
        self._gains = (self.axes.mT @ harmonics) ** 2
        (lowest, highest), (flattest, steepest) = model.red_prior
        of_gamma, of_amplitude = (cell_centres(np.array([0, 1]), 1 / count) for count in (_INDICES, _AMPLITUDES))
        gammas = flattest + (steepest - flattest) * of_gamma
        spectra = power_law(series.frequencies, 0.0, gammas)[:, None] * model.has_red(series)
        unit = (self._gains @ spectra[..., None])[..., 0]

        # Shape (indices, pulsars): the range of log₁₀A in which red noise is audible, and not ruled out.
        few, data = np.maximum(unit[..., :_FEW_AXES], 1e-30), (series.data[:, None] @ self.axes)[:, 0, :_FEW_AXES]
        powers = _QUIETEST / few.max(axis=2), _LOUDEST * np.mean((1 + data**2) / few, axis=2)
        low, high = (np.clip(np.log10(power) / 2, lowest, highest) for power in powers)
        amplitudes = low + (high - low) * of_amplitude[:, None, None]
        audible = np.stack(np.broadcast_arrays(amplitudes, gammas[:, None]), axis=-1).reshape(-1, len(data), 2)
        self.red_values = np.concatenate([np.full((1, len(data), 2), [lowest, gammas.mean()]), audible])
        variances = (100 ** amplitudes[..., None] * unit).reshape(-1, *unit.shape[1:])
        self.red_variances = np.concatenate([0 * unit[:1], variances], dtype=np.float32)
        widths = np.vstack([np.sum(low - lowest, axis=0), np.tile((high - low) / _AMPLITUDES, (_AMPLITUDES, 1))])
        self.log_priors = np.log(widths + 1e-9)

    def without_red(self, common: np.ndarray) -> np.ndarray:
        """The variances of white noise and these backgrounds, shape (pulsars, axes, trials)."""
        return (1 + self._gains @ power_law(self._frequencies, *common.T).T).astype(np.float32)


def _log_likelihoods(squares: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Of each pulsar and trial, for arrays of the shape (pulsars, axes, trials)."""
    return -np.sum(squares / variances + np.log(variances), axis=1) / 2


class _Scouts:
    """Trial binaries, each with a background and a choice of red noise for every pulsar."""

    def __init__(
        self,
        series: NodeSeries,
        model: RedPosterior,
        prior: BinaryPrior,
        start: TiltedPrior,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._prior, self._start, self._bounds, self._rng = prior, start, model.common_prior.T, rng
        self._noise, self._distances = RoughNoise(series, model), DistancePrior(series.catalogue)
        self._pulsars, silence = np.arange(len(series.data))[:, None], np.zeros(2 * series.frequencies.size)
        white = whiten_series(series, RedSpectra(silence + 0 * self._pulsars, silence))
        self._likelihood = BinaryLikelihood(white, prior.highest_hz, self._noise.axes)
        self._trials = with_pulsars(self._likelihood, self._distances, start.draw(prior, rng, count)[0], rng)
        self._common, self._beta = rng.uniform(self._bounds[0], self._bounds[1], (count, 2)), 0.0

    def _choose_red(self, beta: float) -> np.ndarray:
        """Raise β to this value, resample the trials, and draw their choices of red noise."""
        squares = leftovers(self._likelihood, self._trials).astype(np.float32) ** 2
        others = self._noise.without_red(self._common)
        each = np.array([_log_likelihoods(squares, others + red[..., None]) for red in self._noise.red_variances])
        chances = softmax(beta * each + self._noise.log_priors[..., None], axis=0)
        slope = np.sum(chances * each, axis=(0, 1)) - self._start.log_ratio(self._trials.binaries)
        kept = np.arange(slope.size)
        if beta > self._beta:
            # Where the weights cannot follow so large a step, the moves do the rest.
            kept, self._beta = reweighting(slope, beta - self._beta, 1, self._rng).survivors, beta
        self._trials, self._common, self._squares = self._trials.take(kept), self._common[kept], squares[..., kept]
        below = np.cumsum(chances[:-1, :, kept], axis=0)
        return np.sum(below < self._rng.random(below.shape[1:]), axis=0)

    def _move_common(self, red: np.ndarray) -> None:
        """Steps of differential evolution, beside these variances of the red noise."""

        def log_density(common: np.ndarray) -> np.ndarray:
            each = _log_likelihoods(self._squares, self._noise.without_red(common) + red)
            return self._beta * each.sum(axis=0, dtype=float)

        rng, count, now = self._rng, len(self._common), log_density(self._common)
        for _ in range(_COMMON_STEPS):
            step = (rng.permutation(self._common) - rng.permutation(self._common)) * 0.08 ** rng.random((count, 1))
            proposed = np.clip(self._common + step, *self._bounds)
            new = log_density(proposed)
            accepted = np.all(proposed == self._common + step, axis=1) & (new - now > -rng.standard_exponential(count))
            self._common, now = np.where(accepted[:, None], proposed, self._common), np.where(accepted, new, now)

    def _log_tilt(self, binaries: np.ndarray) -> np.ndarray:
        return (1 - self._beta) * self._start.log_ratio(binaries)

    def step(self, beta: float) -> JointDraws:
        """Raise β to this value, and move everything once."""
        choices = self._choose_red(beta)
        red = self._noise.red_variances[choices, self._pulsars].mT
        self._move_common(red)
        weights, parts = (self._noise.without_red(self._common) + red) ** -0.5, []
        for block in blocks(self._likelihood, len(self._common)):
            own = self._likelihood.weighted(weights[..., block])
            moves = TrialMoves(
                own, self._distances, self._prior, self._log_tilt, beta, self._trials, self._rng, block.start
            )
            parts.append(moves.sweep(reevaluated(own, self._trials.take(block))))
        self._trials = joined(parts)
        values = self._noise.red_values[choices, self._pulsars].swapaxes(0, 1)
        return JointDraws(self._trials, self._common, values, np.nan)


def scouted(
    series: NodeSeries,
    model: RedPosterior,
    prior: BinaryPrior,
    start: TiltedPrior,
    effort: Effort,
    rng: np.random.Generator,
) -> JointDraws:
    """Rough draws of a binary and of the noise."""
    betas = [_FIRST_BETA]
    while betas[-1] < 1:
        betas.append(min(_GROWTH * betas[-1], betas[-1] + 1 / effort.scouting_steps, 1.0))
    betas += [1.0] * round(_SETTLING * effort.scouting_steps)
    scouts = _Scouts(series, model, prior, start, effort.scouts, rng)
    for beta in counted(betas, len(betas), "Scouting for a binary, step", every_s=15):
        draws = scouts.step(beta)
    return draws
