"""The Earth-term statistic of one more source anywhere on the sky, and its false-alarm probability."""

import numpy as np

from ptamap.likelihood.false_alarms import log_false_alarm, white_noise_with_scores
from ptamap.sources.model import ArrayAmplitudes, EllipticalNoise, PointSource, derivatives, residual

# Draws of noise behind a false-alarm probability.
_DRAWS = 400


class SkyFilter:
    """The matched filters of Re h₊, Im h₊, Re h× and Im h× at each of some directions, made orthonormal.

    The sum of their squares is the fall in χ² from a source there: 2𝓕 of continuous-wave searches, which in
    noise is χ² with four degrees of freedom.

    Args:
        patterns: F₊ and F×, shape (directions, 2, pulsars).
        weights: the precision of each pulsar's real and imaginary part, shape (pulsars, 2, 2).
        shared: S of shape (pulsars, 2, m). The array's precision is that of `weights` less S Sᵀ.

    Attributes:
        root: takes `correlate` to `scores`, and its transpose takes those to strains. Shape (directions, 4, 4).
    """

    def __init__(self, patterns: np.ndarray, weights: np.ndarray, shared: np.ndarray) -> None:
        self.patterns = patterns
        plus, cross = patterns.transpose(1, 0, 2)
        products = (plus * plus, plus * cross, cross * cross)
        pp, pc, cc = ((product @ weights.reshape(-1, 4)).reshape(-1, 2, 2) for product in products)
        normal = np.block([[pp, pc], [pc, cc]])
        overlap = self.correlate(shared)
        floor = 1e-9 * np.trace(normal, axis1=1, axis2=2)[:, None] + 1e-300
        sizes, axes = np.linalg.eigh(normal - overlap @ overlap.transpose(0, 2, 1))
        self.root = axes.transpose(0, 2, 1) * np.where(sizes > floor, np.maximum(sizes, floor) ** -0.5, 0.0)[..., None]

    def correlate(self, weighted: np.ndarray) -> np.ndarray:
        """Products of precision-weighted data (pulsars, 2, m) with the four templates, shape (directions, 4, m)."""
        directions, _, pulsars = self.patterns.shape
        patterns = self.patterns.reshape(-1, pulsars).astype(weighted.dtype, copy=False)
        return (patterns @ weighted.reshape(pulsars, -1)).reshape(directions, 4, -1)

    def scores(self, weighted: np.ndarray) -> np.ndarray:
        """Four independent unit Gaussians at each direction, if `weighted` is noise."""
        return self.root.astype(weighted.dtype, copy=False) @ self.correlate(weighted)


def _span(rows: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span these, whatever their scales."""
    unit = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    _, sizes, directions = np.linalg.svd(unit, full_matrices=False)
    return directions[sizes > 1e-9]


class SkyStatistic:
    """2𝓕 at one frequency, in noise that is independent between pulsars.

    Known sources are subtracted, and their parameters may readjust.

    Attributes:
        values: the statistic at each direction.
        strains: the best complex (h₊, h×) at each direction.
    """

    def __init__(
        self, observation: ArrayAmplitudes, known: list[PointSource], noise: EllipticalNoise, directions: np.ndarray
    ) -> None:
        self._noise = noise
        slopes = [derivatives(observation, source) for source in known]
        self._taken = _span(noise.whiten(np.vstack(slopes))) if known else np.empty((0, 2 * observation.amplitude.size))
        patterns = np.stack(observation.patterns(directions)[:2], axis=1)
        weights = np.einsum("kip,kjp->pij", noise.matrix, noise.matrix)
        self._filter = SkyFilter(patterns, weights, self._weighted(self._taken))
        scores = self._scores(noise.whiten(residual(observation, known))[None])
        self.values = np.sum(scores[..., 0] ** 2, axis=1)
        self.strains = np.ascontiguousarray((self._filter.root.transpose(0, 2, 1) @ scores)[..., 0]).view(complex)

    def _weighted(self, whitened: np.ndarray) -> np.ndarray:
        """Whitened vectors (m, 2N) as the precision-weighted data (pulsars, 2, m) that `SkyFilter` takes."""
        return np.einsum("kip,mkp->pim", self._noise.matrix, whitened.reshape(-1, 2, self._noise.variance.size))

    def _project(self, whitened: np.ndarray) -> np.ndarray:
        """Whitened vectors without the part that the known sources could absorb."""
        return whitened - whitened @ self._taken.T @ self._taken

    def _scores(self, whitened: np.ndarray) -> np.ndarray:
        return self._filter.scores(self._weighted(self._project(whitened)))

    def log_false_alarm(self, rng: np.random.Generator) -> float:
        """ln of the probability that noise alone exceeds the highest value at any of the directions."""
        threshold = float(self.values.max())

        def count_exceeding(chosen: np.ndarray, scores: np.ndarray) -> np.ndarray:
            plus, cross = self._filter.patterns[chosen].transpose(1, 0, 2)
            signals = self._noise.whiten(np.stack([plus, 1j * plus, cross, 1j * cross], axis=1))
            noise = white_noise_with_scores(self._filter.root[chosen] @ self._project(signals), scores, rng)
            return np.sum(np.sum(self._scores(noise) ** 2, axis=1) > threshold, axis=0)

        return log_false_alarm(threshold, self.values.size, 4, _DRAWS, count_exceeding, rng)
