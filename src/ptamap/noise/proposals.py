"""Metropolis proposals for many small blocks of parameters at once, under uniform priors."""

import numpy as np
from numpy.typing import ArrayLike

_CENTRES = 48
# The width of a kernel, relative to the spread of the draws that it was learnt from.
_BANDWIDTH = 0.3
# The share of independent proposals that come from the prior, and so reach what the warm-up missed.
_FROM_PRIOR = 0.1
_TRIES = 3
# The kernel is Student's t with two degrees of freedom. These are its heights in one and two dimensions.
_PEAKS = {1: 8**-0.5, 2: 0.5 / np.pi}


class BlockProposal:
    """Blocks of parameters that each move on their own, such as every pulsar's amplitude and index.

    A proposal is a random step or, once `learn` has seen some draws, mostly an independent draw from their kernel
    density. Nothing adapts in between, so the chain is then an exact Markov chain.

    Args:
        bounds: (parameters, 2). A parameter with equal bounds is held.
        start: (blocks, parameters).
    """

    def __init__(self, bounds: ArrayLike, start: np.ndarray) -> None:
        low, high = np.asarray(bounds, float).T
        self._free = high > low
        self._low, self._width = low[self._free], (high - low)[self._free]
        self.values = np.clip(start, low, high)
        self._centres: np.ndarray | None = None

    def _unit(self, values: np.ndarray) -> np.ndarray:
        return (values[..., self._free] - self._low) / self._width

    def admits(self, values: np.ndarray) -> np.ndarray:
        """Which blocks of these values lie within the bounds."""
        return np.all(np.abs(self._unit(values) - 0.5) <= 0.5 + 1e-12, axis=1)

    def learn(self, history: np.ndarray) -> None:
        """Shape the proposals after these draws, (draws, blocks, parameters)."""
        unit = self._unit(history).swapaxes(0, 1)
        centred = unit - unit.mean(axis=1, keepdims=True)
        # A block that hardly moved has not shown its spread.
        moves = 1 + np.count_nonzero(np.diff(unit[..., 0]), axis=1)[:, None, None]
        covariance = centred.swapaxes(1, 2) @ centred / len(history) + (0.1 / moves) ** 2 * np.eye(self._low.size)
        self._kernel = _BANDWIDTH * np.linalg.cholesky(covariance).swapaxes(1, 2)
        self._whiten = np.linalg.inv(self._kernel)
        self._centres = unit[:, np.linspace(0, len(history) - 1, _CENTRES).astype(int)]
        self._whitened = np.ascontiguousarray((self._centres @ self._whiten).transpose(2, 0, 1))
        self._height = np.linalg.det(self._whiten) * _PEAKS[self._low.size] / _CENTRES

    def _log_density(self, unit: np.ndarray) -> np.ndarray:
        whitened = (unit[:, None] @ self._whiten).transpose(2, 0, 1)
        squares = np.sum((whitened - self._whitened) ** 2, axis=0)
        kernels = np.sum((1 + squares / 2) ** (-1 - self._low.size / 2), axis=1)
        return np.log(_FROM_PRIOR + (1 - _FROM_PRIOR) * self._height * kernels)

    def _independent(self, rng: np.random.Generator, centres: np.ndarray) -> np.ndarray:
        """The first of a few draws that lies within the bounds, which changes the density by a constant factor."""
        blocks = np.arange(len(centres))
        shape = (blocks.size, _TRIES, self._low.size)
        tries = centres[blocks[:, None], rng.integers(_CENTRES, size=shape[:2])]
        tries += rng.standard_normal(shape) @ self._kernel / np.sqrt(rng.standard_exponential((*shape[:2], 1)))
        tries = np.where(rng.random((*shape[:2], 1)) < _FROM_PRIOR, rng.random(shape), tries)
        return tries[blocks, np.all(np.abs(tries - 0.5) <= 0.5, axis=2).argmax(axis=1)]

    def propose(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """New values for each block, and the Δ ln L above which each is to be accepted."""
        now = self._unit(self.values)
        kind, size, chance = rng.random((3, len(now)))
        normal, threshold = rng.standard_normal(now.shape), np.log1p(-chance)
        new = now + 0.3 * 0.02 ** rng.random(now.shape) * normal
        if self._centres is None:
            new = np.where(kind[:, None] < 0.3, rng.random(now.shape), new)
        else:
            shaped = now + 8 * 0.2 ** size[:, None] * (normal[:, None] @ self._kernel)[:, 0]
            independent, leaps = self._independent(rng, self._centres), kind < 0.7
            new = np.where(leaps[:, None], independent, np.where(kind[:, None] < 0.92, shaped, new))
            threshold += leaps * (self._log_density(new) - self._log_density(now))
        inside = np.all(np.abs(new - 0.5) <= 0.5, axis=1)
        values = self.values.copy()
        values[:, self._free] = self._low + self._width * np.where(inside[:, None], new, now)
        return values, np.where(inside, threshold, np.inf)
