"""A pilot run, which finds roughly where a binary is, and what the noise is beside it.

A faint binary has several solutions, and each leaves another part of the data to the noise. In a noise that is held
fixed, all but one of them look hopeless. So here the noise is free from the start, and a floor lies under it: a
multiple of the noise that was fitted without a binary. As that floor sinks, the data show the binary in ever finer
detail, and the trials that fit it are favoured at every step. A power of the likelihood would not lead them so: until
it is nearly 1, red noise that takes up the binary costs almost nothing.

That needs many trials, and so a cheap likelihood. It leaves out the correlations between pulsars, and those between the
`RoughNoise.axes` of each. What comes of it only guides the exact runs, and is never reported.
"""

import numpy as np
from scipy.special import softmax

from ptamap.likelihood.red_noise_grid import cell_centres
from ptamap.likelihood.series import NodeSeries
from ptamap.likelihood.spectra import power_law
from ptamap.progress import counted
from ptamap.sources.binaries.covariance import RedSpectra, whiten_series
from ptamap.sources.binaries.effort import Effort
from ptamap.sources.binaries.joint import JointDraws
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.moves import TrialMoves, joined, leftovers
from ptamap.sources.binaries.priors import BinaryPrior, DistancePrior
from ptamap.sources.binaries.red_noise import RedPosterior
from ptamap.sources.binaries.tempering import blocks, resampled, with_pulsars
from ptamap.sources.binaries.tilt import TiltedPrior

# The axes are the principal ones of a power law with this index.
_AXES_GAMMA = 4.0
# Each pulsar's red noise is negligible, or one of so many indices times so many amplitudes. These range from the first
# multiple of the white noise to the second multiple of the data, along the pulsar's first few axes.
_INDICES = 4
_AMPLITUDES = 10
_WEAKEST = 0.3
_STRONGEST = 4.0
_FEW_AXES = 6
_COMMON_STEPS = 4
# The floor starts where the binary has this squared signal-to-noise ratio, or at the second multiple of the fitted
# noise if that is higher. It is dropped once it is the third share of a typical trial's variances.
_FIRST_POWER = 5.0
_LOW_FLOOR = 4.0
_NEGLIGIBLE_FLOOR = 0.08
# The fall in ln(floor) above `_LOW_FLOOR`. Below, it is adapted to the weights, within these bounds.
_HIGH_FALL = 0.4
_FIRST_FALL, _LEAST_FALL, _LARGEST_FALL = 0.2, 0.13, 0.7
_SETTLING_STEPS = 4


class RoughNoise:
    """The variance of each pulsar's data along some `axes`, under a background and a choice of red noises.

    Attributes:
        axes: shape (pulsars, rows of the series, axes).
        red_values: the choices of (log₁₀A, γ), shape (choices, pulsars, 2).
        red_variances: shape (choices, pulsars, axes).
        log_priors: shape (choices, pulsars).
        fitted: the variances in the model's typical noise, shape (pulsars, axes, 1).
    """

    def __init__(self, series: NodeSeries, model: RedPosterior) -> None:
        self._frequencies, self._model, harmonics = series.frequencies, model, series.harmonics()
        shaped = harmonics * np.sqrt(power_law(series.frequencies, 0.0, _AXES_GAMMA))
        self.axes = np.linalg.svd(shaped, full_matrices=False)[0]
        self._responses = (self.axes.mT @ harmonics).astype(np.float32) ** 2
        self.fitted = (1 + self._responses @ model.typical(series).uncorrelated().red[..., None]).astype(np.float32)
        (lowest, highest), (flattest, steepest) = model.red_prior
        of_gamma, of_amplitude = (cell_centres(np.array([0, 1]), 1 / count) for count in (_INDICES, _AMPLITUDES))
        gammas = flattest + (steepest - flattest) * of_gamma
        spectra = power_law(series.frequencies, 0.0, gammas)[:, None] * model.has_red(series)
        unit = (self._responses @ spectra[..., None])[..., 0]

        # Shape (indices, pulsars): the range of log₁₀A in which red noise is significant, and not ruled out.
        few, data = np.maximum(unit[..., :_FEW_AXES], 1e-30), (series.data[:, None] @ self.axes)[:, 0, :_FEW_AXES]
        powers = _WEAKEST / few.max(axis=2), _STRONGEST * np.mean((1 + data**2) / few, axis=2)
        low, high = (np.clip(np.log10(power) / 2, lowest, highest) for power in powers)
        amplitudes = low + (high - low) * of_amplitude[:, None, None]
        significant = np.stack(np.broadcast_arrays(amplitudes, gammas[:, None]), axis=-1).reshape(-1, len(data), 2)
        self.red_values = np.concatenate([np.full((1, len(data), 2), [lowest, gammas.mean()]), significant])
        variances = (100 ** amplitudes[..., None] * unit).reshape(-1, *unit.shape[1:])
        self.red_variances = np.concatenate([0 * unit[:1], variances], dtype=np.float32)
        widths = np.vstack([np.sum(low - lowest, axis=0), np.tile((high - low) / _AMPLITUDES, (_AMPLITUDES, 1))])
        self.log_priors = np.log(widths + 1e-9)

    def without_red(self, common: np.ndarray) -> np.ndarray:
        """The variances of white noise and these backgrounds, shape (pulsars, axes, trials)."""
        variances = self._model.common_variances(self._frequencies, common).T.astype(np.float32)
        return 1 + np.tensordot(self._responses, variances, 1)

    def by_choice(self, squares: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chances of each pulsar's choices of red noise, and each trial's ln L, marginalised over them.

        Args:
            squares, others: of the data along the axes, and the variances there of all but the red noise.
        """
        from ptamap.noise.kernels import diagonal_fits

        chi2, root = diagonal_fits(squares.astype(np.float32, "C"), others, self.red_variances)
        each = self.log_priors[..., None] - chi2 / 2 - 8 * np.log(root)
        best = each.max(axis=0)
        chances = np.exp(each - best)
        totals = chances.sum(axis=0)
        return chances / totals, np.sum(best + np.log(totals), axis=0, dtype=float)


def _log_likelihoods(squares: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Of each pulsar and trial, for arrays of the shape (pulsars, axes, trials)."""
    # In a large array, einsum adds along the middle axis faster than sum does.
    return -(np.einsum("pat->pt", squares / variances) + np.einsum("pat->pt", np.log(variances))) / 2


class PilotRun:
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
        self._likelihood = BinaryLikelihood(white, prior.highest_hz, self._noise.axes, rough=True)
        self._trials = with_pulsars(self._likelihood, self._distances, start.draw(prior, rng, count)[0], rng)
        self._common, self._floor = rng.uniform(self._bounds[0], self._bounds[1], (count, 2)), np.inf
        # The relative variance of the last step's weights; and the floor's largest part in a typical trial's variances.
        self._weight_variance, self._floor_share = 0.0, 1.0

    def _without_red(self, common: np.ndarray) -> np.ndarray:
        return self._noise.without_red(common) + np.float32(self._floor) * self._noise.fitted

    def _by_choice(self) -> tuple[np.ndarray, np.ndarray]:
        return self._noise.by_choice(self._squares, self._without_red(self._common))

    def _lower(self, floor: float) -> np.ndarray:
        """Set the floor, resample the trials, and draw their choices of red noise."""
        self._squares = leftovers(self._likelihood, self._trials) ** 2
        # Under the infinite floor of the start, all trials fit alike.
        before = self._by_choice()[1] if np.isfinite(self._floor) else 0.0
        self._floor = floor
        chances, after = self._by_choice()
        weights = softmax(after - before)
        self._weight_variance = float(weights.var() / weights.mean() ** 2)
        kept = resampled(after - before, after.size, self._rng)
        self._trials, self._common, self._squares = (
            self._trials.take(kept),
            self._common[kept],
            self._squares[..., kept],
        )
        below = np.cumsum(chances[:-1, :, kept], axis=0)
        return np.sum(below < self._rng.random(below.shape[1:]), axis=0)

    def _move_common(self, red: np.ndarray) -> None:
        """Steps of differential evolution, beside these variances of the red noise."""

        def log_density(common: np.ndarray) -> np.ndarray:
            return _log_likelihoods(self._squares, self._without_red(common) + red).sum(axis=0, dtype=float)

        rng, count, now = self._rng, len(self._common), log_density(self._common)
        for _ in range(_COMMON_STEPS):
            step = (rng.permutation(self._common) - rng.permutation(self._common)) * 0.08 ** rng.random((count, 1))
            proposed = np.clip(self._common + step, *self._bounds)
            new = log_density(proposed)
            accepted = np.all(proposed == self._common + step, axis=1) & (new - now > -rng.standard_exponential(count))
            self._common, now = np.where(accepted[:, None], proposed, self._common), np.where(accepted, new, now)

    def _step(self, floor: float) -> JointDraws:
        """Lower the floor to this multiple of the fitted noise, and move everything once."""
        choices = self._lower(floor)
        red = self._noise.red_variances[choices, self._pulsars].mT
        self._move_common(red)
        variances, parts = self._without_red(self._common) + red, []
        self._floor_share = float(np.median(floor * self._noise.fitted / variances[..., ::4], axis=2).max())
        for block in blocks(self._likelihood, len(self._common)):
            own = self._likelihood.weighted(variances[..., block] ** -0.5)
            moves = TrialMoves(
                own, self._distances, self._prior, self._start.log_ratio, 1.0, self._trials, self._rng, block.start
            )
            parts.append(moves.sweep(self._trials.take(block)))
        self._trials = joined(parts)
        values = self._noise.red_values[choices, self._pulsars].swapaxes(0, 1)
        return JointDraws(self._trials, self._common, values, np.nan)

    def descend(self, weight_variance: float) -> JointDraws:
        """Lower the floor to zero, in steps whose weights have about this relative variance."""
        floor, fall = max(self._start.snr**2 / _FIRST_POWER, _LOW_FLOOR), _FIRST_FALL
        self._step(floor)
        marks = np.geomspace(floor, _NEGLIGIBLE_FLOOR, 12)
        for mark in counted([*marks[1:], 0.0], marks.size, "Pilot run for a binary, step", every_s=15):
            while floor > mark and self._floor_share > _NEGLIGIBLE_FLOOR:
                high = floor > _LOW_FLOOR
                floor *= np.exp(-_HIGH_FALL if high else -fall)
                self._step(floor)
                if not high:
                    fall = np.clip(
                        fall * min((weight_variance / (self._weight_variance + 1e-9)) ** 0.35, 1.2),
                        _LEAST_FALL,
                        _LARGEST_FALL,
                    )
        return [self._step(0.0) for _ in range(_SETTLING_STEPS)][-1]

    def log_likelihoods(self) -> np.ndarray:
        """Each trial's ln L, as `RoughNoise.by_choice` gives it."""
        self._squares = leftovers(self._likelihood, self._trials) ** 2
        return self._by_choice()[1]


def pilot_draws(
    series: NodeSeries,
    model: RedPosterior,
    prior: BinaryPrior,
    start: TiltedPrior,
    effort: Effort,
    rng: np.random.Generator,
) -> JointDraws:
    """Rough draws of a binary and of the noise. They keep the tilt of their `start`."""
    return PilotRun(series, model, prior, start, effort.pilot_trials, rng).descend(effort.weight_variance)
