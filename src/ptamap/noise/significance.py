"""How often pulsars without correlations would give an optimal statistic as high as the one that was found.

That statistic is a quadratic form in Gaussian data, so its tail is much longer than a Gaussian's: in NANOGrav's
data a signal-to-noise ratio of 5 is about 3.6σ. Everything here takes a `NoiseDraw.common_process`.
"""

from typing import NamedTuple

import numpy as np

from ptamap.likelihood.array_modes import ArrayModes
from ptamap.likelihood.projection import Projection

# A mode in which the common process is less than this share of the variance says nothing of correlations.
_LEAST_SHARE = 1e-4
# Phases are shifted until so many shifts reach the statistic, which gives p to 5%, or until there are _MOST_SHIFTS.
_ENOUGH_EXCEEDING = 400
_LEAST_SHIFTS = 2000
_MOST_SHIFTS = 100_000
# The multiplications that all shifts may take, and the numbers that one batch of them may hold.
_MOST_WORK = 1e12
_BATCH_NUMBERS = 300_000


class CoupledModes(NamedTuple):
    """An array's measured modes, whitened so that they are independent unit Gaussians without correlations.

    Attributes:
        owner: the number of each mode's pulsar.
        coupling: with correlations, the covariance of `data` is the identity plus this.
    """

    data: np.ndarray
    owner: np.ndarray
    coupling: np.ndarray

    @classmethod
    def of(cls, process: Projection, overlap: np.ndarray) -> "CoupledModes":
        """The modes under an overlap matrix with a unit diagonal."""
        modes = process.eigenmodes()
        kept = modes.gains > _LEAST_SHARE * modes.gains.max()
        return cls(modes.data[kept], np.nonzero(kept)[0], ArrayModes.of(modes, kept).coupling(overlap))

    def null_eigenvalues(self) -> np.ndarray:
        """The λ with which the signal-to-noise ratio is distributed as Σ λz² (arXiv:2305.01116)."""
        eigenvalues = np.linalg.eigvalsh(self.coupling)
        return eigenvalues / np.sqrt(2 * np.sum(eigenvalues**2))


class PhaseShifter:
    """The optimal statistic with each pulsar's basis turned by a phase at each harmonic, which undoes correlations.

    The sine and the cosine of a harmonic make one complex number, which a shift multiplies by a unit number u.
    The precision turns with it: its Hermitian part by u_k·conj(u_l), and its symmetric part by u_k·u_l.
    """

    def __init__(self, process: Projection, overlap: np.ndarray) -> None:
        count, columns = process.projection.shape
        to_complex = np.kron(np.eye(columns // 2), [1, 1j])
        self._rows, self._columns = np.triu_indices(columns // 2)
        # The entries above the diagonal stand for their mirror images too.
        weight = np.where(self._rows == self._columns, np.sqrt(0.5), 1)
        # The statistic does not depend on this scale, which keeps single precision from underflowing.
        scale = process.precision.max()
        self._projection = process.projection @ to_complex.T / np.sqrt(scale)
        self._hermitian, self._symmetric = (
            ((to_complex @ process.precision @ right)[:, self._rows, self._columns] * weight / scale).astype(
                np.complex64
            )
            for right in (to_complex.conj().T, to_complex.T)
        )
        self._across = overlap - np.eye(count)

    def snr(self, phases: np.ndarray) -> np.ndarray:
        """The signal-to-noise ratio for each set of phases, given with the shape (sets, pulsars, harmonics)."""
        turns = np.exp(1j * phases)
        projection = (turns * self._projection).view(float)
        products = np.sum(projection * (self._across @ projection), axis=(1, 2))
        first, second = (np.take(turns.astype(np.complex64), index, axis=2) for index in (self._rows, self._columns))
        weights = np.zeros(len(phases))
        for part in (first * self._hermitian * second.conj(), first * self._symmetric * second):
            entries = part.view(np.float32)
            weights += np.sum(entries @ entries.mT * self._across**2, axis=(1, 2))
        # Each pair has been counted twice.
        return products / np.sqrt(2 * weights)

    def null_draws(self, threshold: float, rng: np.random.Generator) -> np.ndarray:
        """The ratio under random phases, until it is known how often that reaches the threshold."""
        count, harmonics = self._projection.shape
        batch = max(1, min(_LEAST_SHIFTS, _BATCH_NUMBERS // self._hermitian.size))
        most = np.clip(_MOST_WORK / (4 * count * self._hermitian.size), _LEAST_SHIFTS, _MOST_SHIFTS)
        draws, made, exceeding = [], 0, 0
        while made < _LEAST_SHIFTS or (made < most and exceeding < _ENOUGH_EXCEEDING):
            draws.append(self.snr(rng.uniform(0, 2 * np.pi, (batch, count, harmonics))))
            made, exceeding = made + batch, exceeding + int(np.sum(draws[-1] >= threshold))
        return np.concatenate(draws)
