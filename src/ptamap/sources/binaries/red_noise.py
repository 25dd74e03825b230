"""The red noise and the background as the search for binaries samples them: one state beside each trial binary.

The background lies on all harmonics, and its `SharedPart` is sampled, so the pulsars are independent.
Each pulsar's ln L is then that of the noise alone, `null`, plus the binary's Δ ln L, `log_ratio`.
"""

from typing import NamedTuple

import numpy as np

from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.red_noise_grid import red_noise_grid
from ptamap.likelihood.series import NodeSeries
from ptamap.likelihood.spectra import PowerLawValues, first_harmonics, power_law, shaped
from ptamap.noise.bordered import Bordered, bordered, solved
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.points import FitDraws, spread
from ptamap.noise.proposals import BlockProposal
from ptamap.noise.shared_part import SharedPart
from ptamap.sources.binaries.covariance import RedSpectra

_COMMON_STEPS = 4
# Noise is left out of the highest columns while its squared ratios to the white noise sum to less than this, which
# changes a pulsar's ln L by about 0.01.
_NEGLIGIBLE = 3e-4
# Added to a precision whose eigenvalues lie from 0 to 1, so that rounding cannot make it indefinite.
_JITTER = 1e-11


class RedPosterior(NamedTuple):
    """Draws of the red noise and the background, and the lowest and highest values that their priors allow."""

    draws: FitDraws
    common_prior: np.ndarray
    red_prior: np.ndarray

    @classmethod
    def of(cls, array: FittedArray) -> "RedPosterior":
        """That of a noise fit. Any other spectrum keeps its typical shape, and is free in amplitude and tilt."""
        draws = array.all_draws()
        if draws.shape is not None:
            draws = draws._replace(shape=np.broadcast_to(np.median(draws.shape, axis=0), draws.shape.shape))
        priors = (np.array(array.prior(name)) for name in ("common", "red"))
        return cls(draws._replace(own={"red": draws.own["red"]}), *priors)

    def with_draws(self, common: np.ndarray, red: np.ndarray) -> "RedPosterior":
        """The same model with other draws of (log₁₀A, γ), of the shapes (draws, 2) and (draws, pulsars, 2)."""
        own = {"red": PowerLawValues(*np.moveaxis(red, -1, 0))}
        shape = None if self.shape is None else np.tile(self.shape, (len(common), 1))
        return self._replace(draws=self.draws._replace(common=PowerLawValues(*common.T), own=own, shape=shape))

    @property
    def shape(self) -> np.ndarray | None:
        """The background's `NoisePoint.shape`, which all draws have."""
        return None if self.draws.shape is None else self.draws.shape[0]

    def common_variances(self, frequencies_hz: np.ndarray, common: np.ndarray) -> np.ndarray:
        """The background's at these values of (log₁₀A, γ), shape (trials, columns)."""
        return shaped(power_law(frequencies_hz, *common.T), self.shape)

    def values(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some draws, in the form that `with_draws` takes. Red noise that is absent gets its lowest values."""
        common, red = (np.stack(law, axis=-1)[numbers] for law in (self.draws.common, self.draws.own["red"]))
        return common, np.where(np.isnan(red), self.red_prior[:, 0], red)

    def of_pulsars(self, numbers: np.ndarray) -> "RedPosterior":
        """The draws of some of the pulsars."""
        return self._replace(draws=self.draws.of_pulsars(numbers))

    def has_red(self, series: NodeSeries) -> np.ndarray:
        """Which sines and cosines each pulsar's red noise reaches."""
        counts, size = self.draws.red_harmonics, series.frequencies.size
        return first_harmonics(np.full(len(series.data), size) if counts is None else counts, size)

    def typical(self, series: NodeSeries) -> RedSpectra:
        """The spectra at the typical point."""
        return RedSpectra.at(self.draws.typical(), series.frequencies)

    def mean(self, series: NodeSeries) -> RedSpectra:
        """The spectra averaged over the posterior. A false-alarm probability needs these, and not the typical ones.

        Red noise that the data only hint at is absent at the typical point, and would pass for a signal there.
        It is averaged on a grid, beside the mean background, since a short chain visits it too seldom.
        """
        frequencies, prior = series.frequencies, PowerLawValues(*self.red_prior)
        common = self.draws.common_variances(frequencies).mean(axis=0)
        data = Projection.of_whitened(series.harmonics(), series.data).marginalise(common)
        red = np.zeros_like(data.projection)
        for pulsar, reached in enumerate(self.has_red(series)):
            if reached.any():
                red[pulsar, reached] = red_noise_grid(data[pulsar], frequencies[reached[::2]], prior).mean_variance()
        return RedSpectra(red, common)

    def spectra(self, series: NodeSeries, count: int) -> list[RedSpectra]:
        """The spectra at up to `count` evenly spread draws."""
        return [RedSpectra.at(self.draws.at(i), series.frequencies) for i in spread(self.draws.size, count)]


class NoiseStates(NamedTuple):
    """One state of the noise for each trial. The first axis of every array runs through the trials.

    Attributes:
        common, red: (log₁₀A, γ) of the background, and of each pulsar.
        shared: the coefficients of the background's `SharedPart`.
        null, log_ratio: each pulsar's ln L without the trial's binary, and what that binary adds to it.
    """

    common: np.ndarray
    red: np.ndarray
    shared: np.ndarray
    null: np.ndarray
    log_ratio: np.ndarray

    def take(self, index: np.ndarray | slice) -> "NoiseStates":
        """Some of the states."""
        return NoiseStates(*(array[index] for array in self))

    def where(self, keep: np.ndarray, other: "NoiseStates") -> "NoiseStates":
        """These states for the trials in `keep`, and the other's for the rest."""
        return NoiseStates(*(np.where(keep, new.T, old.T).T for new, old in zip(self, other, strict=True)))

    def log_density(self, weight: float) -> np.ndarray:
        """Each pulsar's ln L, with the binary's log_ratio counted by this weight."""
        return self.null + weight * self.log_ratio


class NoiseMoves:
    """Moves of `NoiseStates` that keep the distribution prior · exp(null + weight · log_ratio).

    A binary is given as its `signal`: its residuals at a few nodes, shape (trials, pulsars, nodes).

    Args:
        interpolation: the matrix from those nodes to the times of the series.
    """

    def __init__(
        self, series: NodeSeries, model: RedPosterior, interpolation: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._frequencies, self._model, self._rng = series.frequencies, model, rng
        self._split = SharedPart(hellings_downs_matrix(series.catalogue), rng)
        harmonics, self._has_red = series.harmonics(), model.has_red(series)
        self._projection = (series.data[:, None] @ harmonics)[:, 0]
        matrix = bordered(harmonics.mT @ harmonics, self._projection, np.arange(harmonics.shape[2]))
        self._bordered, self._precision = Bordered(matrix, np.zeros(0)), matrix[:, :-1, :-1].copy()
        # A signal is measured along orthonormal axes, whose products with the data and the harmonics are kept.
        axes, self._response = np.linalg.qr(series.response @ interpolation)
        self._data, self._cross = (series.data[:, None] @ axes)[:, 0], harmonics.mT @ axes

    def _spectra(self, common: np.ndarray, red: np.ndarray) -> RedSpectra:
        own = power_law(self._frequencies, red[..., 0], red[..., 1]) * self._has_red
        return RedSpectra(own, self._model.common_variances(self._frequencies, common)[:, None])

    def evaluated(self, common: np.ndarray, red: np.ndarray, shared: np.ndarray, signal: np.ndarray) -> NoiseStates:
        """States with these parameters."""
        from ptamap.noise import kernels

        spectra, along = self._spectra(common, red), _times(self._response, signal)
        variance, mean = spectra.red + self._split.own_share * spectra.common, np.sqrt(spectra.common) * shared
        weighted, of_signal = _times(self._precision, mean), _times(self._cross, along)
        null = np.sum(mean * (self._projection - weighted / 2), axis=-1)
        log_ratio = np.sum(along * (self._data - along / 2), axis=-1) - np.sum(mean * of_signal, axis=-1)
        by_pulsar = (np.ascontiguousarray(x.swapaxes(0, 1)) for x in (self._projection - weighted, of_signal, variance))
        of_noise, of_noise_on_signal = kernels.with_signals(self._precision, *by_pulsar, _NEGLIGIBLE)
        return NoiseStates(common, red, shared, null + of_noise.T, log_ratio + of_noise_on_signal.T)

    def started(
        self, common: np.ndarray, red: np.ndarray, signal: np.ndarray, shared: np.ndarray | None = None
    ) -> NoiseStates:
        """States with these spectra. Shared parts that are not given come from their prior, and have yet to settle."""
        if shared is None:
            shared = self._split.draw((len(signal), *self._projection.shape))
        return self.evaluated(common, red, shared, signal)

    def _proposed(self, values: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """New values, and the Δ ln L at which they are accepted. Each half of the trials learns from the other."""
        halves, new, thresholds = np.array_split(values, 2), [], []
        for own, other in zip(halves, halves[::-1], strict=True):
            proposal = BlockProposal(bounds, own.reshape(-1, 2))
            proposal.learn(np.tile(other.reshape(len(other), -1, 2), (1, len(own), 1)))
            proposed, threshold = proposal.propose(self._rng)
            new.append(proposed.reshape(own.shape))
            thresholds.append(threshold.reshape(own.shape[:-1]))
        return np.concatenate(new), np.concatenate(thresholds)

    def _try_common(
        self, states: NoiseStates, common: np.ndarray, thresholds: np.ndarray | float, signal: np.ndarray, weight: float
    ) -> NoiseStates:
        new = self.evaluated(common, states.red, states.shared, signal)
        return new.where(np.sum(new.log_density(weight) - states.log_density(weight), axis=1) > thresholds, states)

    def _try_red(
        self, states: NoiseStates, red: np.ndarray, thresholds: np.ndarray | float, signal: np.ndarray, weight: float
    ) -> NoiseStates:
        new = self.evaluated(states.common, red, states.shared, signal)
        accepted = new.log_density(weight) - states.log_density(weight) > thresholds
        return states._replace(
            red=np.where(accepted[..., None], red, states.red),
            null=np.where(accepted, new.null, states.null),
            log_ratio=np.where(accepted, new.log_ratio, states.log_ratio),
        )

    def move_spectra(self, states: NoiseStates, signal: np.ndarray, weight: float) -> NoiseStates:
        """Metropolis steps of the background's power law, and of every pulsar's."""
        for _ in range(_COMMON_STEPS):
            states = self._try_common(states, *self._proposed(states.common, self._model.common_prior), signal, weight)
        return self._try_red(states, *self._proposed(states.red, self._model.red_prior), signal, weight)

    def lowered(self, states: NoiseStates, factor: float, signal: np.ndarray, weight: float) -> NoiseStates:
        """The states with each power lowered by this factor where that suits the data: a guess, and no exact move."""
        shift = np.array([np.log10(factor) / 2, 0])
        common = np.maximum(states.common + shift, self._model.common_prior[:, 0])
        states = self._try_common(states, common, 0.0, signal, weight)
        return self._try_red(states, np.maximum(states.red + shift, self._model.red_prior[:, 0]), 0.0, signal, weight)

    def move_shared(self, states: NoiseStates, signal: np.ndarray, weight: float, steps: int) -> np.ndarray:
        """New shared parts."""
        left = self._projection - weight * _times(self._cross, _times(self._response, signal))
        each = zip(states.shared, left, *self._spectra(states.common, states.red), strict=True)
        return np.array(
            [self._split.redrawn(x, self._bordered, own, red, common[0], steps) for x, own, red, common in each]
        )

    def whitened(self, states: NoiseStates) -> tuple[np.ndarray, np.ndarray]:
        """What the data say of a binary in each of these states: data = response · signal + unit noise.

        Returns:
            The response, shape (trials, pulsars, nodes, nodes), and the data.
        """
        red, common = self._spectra(states.common, states.red)
        mean, parts = np.sqrt(common) * states.shared, []
        left = self._projection - _times(self._precision, mean)
        for variance, own in zip(red + self._split.own_share * common, left, strict=True):
            absorbed = solved(self._bordered, variance, np.concatenate([self._cross.mT, own[:, None]], axis=1))
            parts.append(absorbed[:, :-1] @ absorbed.mT)
        products = np.array(parts)
        filtered = self._data - _times(self._cross.mT, mean) - products[..., -1]
        root = np.linalg.cholesky((1 + _JITTER) * np.eye(filtered.shape[-1]) - products[..., :-1])
        return root.mT @ self._response, np.linalg.solve(root, filtered[..., None])[..., 0]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each pulsar's matrix times its vector of each trial, for vectors of the shape (trials, pulsars, columns)."""
    return (vectors.swapaxes(0, 1) @ matrices.mT).swapaxes(0, 1)
