"""Metropolis proposals for many small blocks of parameters at once, under uniform priors."""

import numpy as np
from numpy.typing import ArrayLike

# The kernels of which a proposal is usually made.
KERNELS = 48
# The width of a kernel, relative to the spread of the draws that it was learnt from.
_BANDWIDTH = 0.38
# The share of independent proposals that come from the prior, and so reach what the warm-up missed.
_FROM_PRIOR = 0.1
# The shares of independent proposals and of steps in the kernel's shape, before and after learning.
_UNLEARNT_SHARES, _LEARNT_SHARES = (0.3, 0.0), (0.85, 0.1)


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
        self._free = np.flatnonzero(high > low)
        self._low, self._width = low[self._free], (high - low)[self._free]
        self.values = np.clip(start, low, high)
        self._from_prior, self._shares = 1.0, _UNLEARNT_SHARES
        self._set_kernels(self._unit(self.values)[:, None], np.tile(np.eye(self._free.size), (len(start), 1, 1)))

    def _unit(self, values: np.ndarray) -> np.ndarray:
        return (values.take(self._free, axis=-1) - self._low) / self._width

    def _set_kernels(self, centres: np.ndarray, shapes: np.ndarray) -> None:
        whitenings = np.linalg.inv(shapes)
        self._kernels = [np.ascontiguousarray(x) for x in (centres, shapes, whitenings, (centres @ whitenings).mT)]

    def admits(self, values: np.ndarray) -> np.ndarray:
        """Which blocks of these values lie within the bounds."""
        return np.all(np.abs(self._unit(values) - 0.5) <= 0.5 + 1e-12, axis=-1)

    def learn(self, history: np.ndarray, centres: int = KERNELS) -> None:
        """Shape the proposals after these draws, (draws, blocks, parameters), with kernels at so many of them."""
        unit = self._unit(history).swapaxes(0, 1)
        centred = unit - unit.mean(axis=1, keepdims=True)
        # A block that hardly moved has not shown its spread.
        moves = 1 + np.count_nonzero(np.diff(unit[..., 0]), axis=1)[:, None, None]
        covariance = centred.mT @ centred / len(history) + (0.1 / moves) ** 2 * np.eye(self._low.size)
        chosen = np.linspace(0, len(history) - 1, centres).astype(int)
        self._set_kernels(unit[:, chosen], _BANDWIDTH * np.linalg.cholesky(covariance).mT)
        self._from_prior, self._shares = _FROM_PRIOR, _LEARNT_SHARES

    def propose(
        self, rng: np.random.Generator, blocks: slice = slice(None), shares: tuple[float, float] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """New values for these blocks, and the Δ ln L above which each is to be accepted."""
        from ptamap.noise import kernels

        values, own = self.values[blocks].copy(), (x[blocks] for x in self._kernels)
        new, thresholds = kernels.propose(self._unit(values), *own, self._from_prior, shares or self._shares, rng)
        values[:, self._free] = self._low + self._width * new
        return values, thresholds

    def independent(self, rng: np.random.Generator) -> np.ndarray:
        """An independent draw of each block."""
        return self.propose(rng, shares=(1.0, 0.0))[0]

    def log_densities(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """ln of the density of `independent` over the prior's, at each of (draws, blocks, parameters)."""
        from ptamap.noise import kernels

        centres, shapes, *whitened = self._kernels
        near = np.array([list(map(kernels.kernel_density, unit, *whitened)) for unit in self._unit(draws)])
        # The kernels reach beyond the bounds. So many draws from each tell how far, to a thousandth.
        points = np.tile(centres, (1, 100_000 // centres.shape[1], 1))
        points += rng.standard_normal(points.shape) @ shapes / rng.standard_exponential((*points.shape[:2], 1)) ** 0.5
        inside, prior = np.all(np.abs(points - 0.5) <= 0.5, axis=2).mean(axis=1), self._from_prior
        return np.log((prior + (1 - prior) * near) / (prior + (1 - prior) * inside)).sum(axis=1)
