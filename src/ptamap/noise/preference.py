"""The likelihood of one process's spectrum, with the rest of a pulsar's noise held as stated."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ptamap.likelihood.eigenmodes import Eigenmodes
from ptamap.likelihood.least_squares import batches, integrate_out, whitened_triangle
from ptamap.progress import counted
from ptamap.timing.pulsars import Pulsar
from ptamap.timing.terms import NoiseModel, PowerLaw
from ptamap.timing.toa_noise import ToaNoise
from ptamap.units import YEAR

NAMES = ("red", "dm", "chromatic")
# A process is varied on this many of its lowest harmonics. The cost goes as its cube.
_HARMONICS = 30
# Free achromatic sinusoids, which stand for any gravitational wave.
_SIGNAL = PowerLaw(-15.0, 0.0, _HARMONICS, name="signal")
_BATCH = 512
# A difference in ln L that settles a choice between two readings.
_DECISIVE = 10.0


class ProcessData(NamedTuple):
    """A Fourier series and the data that bear on it, with ‖data − root·c‖² the χ² of its coefficients c.

    Attributes:
        prior: the stated variance of each coefficient.
        data: shape (coefficients, pulsars).
    """

    process: PowerLaw
    frequency_hz: np.ndarray
    prior: np.ndarray
    root: np.ndarray
    data: np.ndarray

    def log_likelihood(self, gamma: float, log10_amplitudes: np.ndarray) -> np.ndarray:
        """ln L of these power laws minus that of none, shape (pulsars, amplitudes). One SVD serves them all."""
        left, sizes, _ = np.linalg.svd(self.root * np.sqrt(self.prior * self.tilt(gamma)))
        powers = 100.0 ** (log10_amplitudes - self.process.log10_amplitude)
        return Eigenmodes(self.data.T @ left, sizes**2).log_ratio(powers)

    def tilt(self, gamma: float) -> np.ndarray:
        """Each coefficient's variance with this γ over that with the stated one, at equal amplitude."""
        return np.repeat((self.frequency_hz * YEAR) ** (self.process.gamma - gamma), 2)

    def scaled(self, shifts: list[float]) -> np.ndarray:
        """ln L of the stated spectrum with each of these added to its log₁₀A."""
        return self.log_likelihood(self.process.gamma, self.process.log10_amplitude + np.array(shifts))


class Preference:
    """Pulsars that differ only in their residuals, reduced to their red, DM and chromatic processes.

    Attributes:
        processes: those that the model has, by name.
        leftover: each pulsar's reduced χ² when they are fitted away, and at least 1.
    """

    def __init__(self, pulsars: list[Pulsar], model: NoiseModel) -> None:
        self.processes = {law.name: law for law in model.processes if law.name in NAMES}
        held = tuple(law for law in model.processes if law.name not in NAMES)
        self._noise = noise = ToaNoise(pulsars[0], replace(model, processes=held))
        laws, residuals = [*self.processes.values(), _SIGNAL], np.column_stack([p.residual_s for p in pulsars])
        triangle, freedom = whitened_triangle(
            noise, lambda rows: np.hstack([*(noise.columns(law, rows) for law in laws), residuals[rows]])
        )
        priors = np.concatenate([noise.prior(law) for law in laws])
        owner = np.concatenate([[law.name] * 2 * law.components for law in laws])
        fast = np.concatenate([np.arange(2 * law.components) >= 2 * _HARMONICS for law in laws])
        self._owner, self._prior = owner[~fast], priors[~fast]
        order = np.r_[np.argsort(~fast, kind="stable"), fast.size : len(triangle)]
        triangle = integrate_out(triangle[:, order], np.sqrt(priors[fast])) if fast.any() else triangle
        self._triangle, size = triangle[: self._owner.size], self._owner.size
        # Red and signal columns may coincide, but a triangle spends a row on each.
        self.leftover = np.maximum(1.0, np.sum(triangle[size:, size:] ** 2, axis=0) / max(freedom - size, 1))

    def process_data(self, name: str, free_signal: bool = False) -> ProcessData:
        """One process, or "signal" for one added to the model. `free_signal` first fits any achromatic signal away."""
        process, size = self.processes.get(name, _SIGNAL), self._owner.size
        own, signal = self._owner == name, self._owner == "signal"
        others, free = ~own & ~signal, signal & free_signal
        order = np.concatenate([*map(np.flatnonzero, (others, free, own)), np.arange(size, self._triangle.shape[1])])
        matrix = self._triangle[:, order]
        matrix = integrate_out(matrix, np.sqrt(self._prior[others]))
        count, first = own.sum(), free.sum()
        rows = matrix[first : first + count, first:]
        frequencies = self._noise.spanned(process).frequencies_hz[:_HARMONICS]
        return ProcessData(process, frequencies, self._prior[own], rows[:, :count], rows[:, count:])


def preferences(pulsars: list[Pulsar], models: list[NoiseModel]) -> Iterator[tuple[list[int], Preference]]:
    """A `Preference` for each run of like pulsars, with their numbers."""
    runs = batches(pulsars, models, _BATCH)
    for batch in counted(runs, len(runs), "Comparing the noise with the data"):
        yield batch, Preference([pulsars[i] for i in batch], models[batch[0]])


def favours_shift(pulsars: list[Pulsar], models: list[NoiseModel], name: str, shift: float) -> np.ndarray:
    """Whether each pulsar's data say that `shift` belongs on the log₁₀A of a chromatic process.

    The shifted process must beat both the stated one and one that lies as far again beyond it, so that data
    with no such noise decide nothing. A pulsar that cannot tell follows the sum of all.
    """
    gains = np.zeros((len(pulsars), 2))
    for batch, preference in preferences(pulsars, models):
        if name in preference.processes:
            # An achromatic signal could pass for more of the process, but never for less.
            values = preference.process_data(name, free_signal=shift > 0).scaled([shift, 0, 2 * shift])
            gains[batch] = (values[:, :1] - values[:, 1:]) / preference.leftover[:, None]
    own, total = gains.min(axis=1), gains.sum(axis=0).min()
    return np.where(np.abs(own) > _DECISIVE, own, total) > _DECISIVE
