"""Each pulsar's likelihood on a grid over the prior of its red noise, for integrating that noise out."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ptamap.likelihood.eigenmodes import Eigenmodes, log_mean
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.spectra import PowerLawValues, power_law

# The widest cells, in log₁₀A and in γ.
_AMPLITUDE_STEP = 0.1
_GAMMA_STEP = 0.5
# A steep spectrum spreads the gains over many decades, and the small ones belong to the high harmonics.
_SMALLEST_GAIN = 1e-15
# How often each of several processes is fitted beside the others.
_ROUNDS = 4


class RedNoiseGrid(NamedTuple):
    """One pulsar's data under each red noise of the grid.

    Attributes:
        powers: A² at each amplitude of the grid.
        rms: of each sine and cosine for A = 1, shape (indices, columns).
        modes: the data's eigenmodes in those units, for each index. One decomposition serves all amplitudes.
        log_ratio: ln L with that red noise minus ln L without any, shape (indices, amplitudes).
        gammas: the indices of the grid.
    """

    powers: np.ndarray
    rms: np.ndarray
    modes: Eigenmodes
    log_ratio: np.ndarray
    gammas: np.ndarray

    def best(self) -> PowerLawValues:
        """The power law of the highest likelihood."""
        index, amplitude = np.unravel_index(self.log_ratio.argmax(), self.log_ratio.shape)
        return PowerLawValues(float(np.log10(self.powers[amplitude]) / 2), float(self.gammas[index]))

    def mean_variance(self) -> np.ndarray:
        """The variance of each sine and cosine, averaged over the posterior."""
        return softmax(self.log_ratio) @ self.powers @ self.rms**2


def cell_centres(bounds: np.ndarray, step: float) -> np.ndarray:
    """The middles of the fewest equal cells between two bounds that are no wider than `step`."""
    low, high = bounds
    cells = int(np.ceil((high - low) / step))
    return low + (high - low) * (np.arange(cells) + 0.5) / cells


def red_noise_grid(pulsar: Projection, frequencies_hz: np.ndarray, prior: PowerLawValues) -> RedNoiseGrid:
    """The grid of one pulsar. `prior` holds the lowest and highest value of each parameter."""
    powers = 100 ** cell_centres(prior.log10_amplitude, _AMPLITUDE_STEP)
    gammas = cell_centres(prior.gamma, _GAMMA_STEP)
    rms = np.sqrt(power_law(frequencies_hz, 0.0, gammas))
    modes = pulsar.scaled(rms).eigenmodes(_SMALLEST_GAIN)
    return RedNoiseGrid(powers, rms, modes, modes.log_ratio(powers), gammas)


def red_noise_evidence(array: Projection, frequencies_hz: np.ndarray, prior: PowerLawValues) -> float:
    """The array's `log_likelihood`, with every pulsar's red noise integrated over its prior."""
    grids = (red_noise_grid(array[pulsar], frequencies_hz, prior) for pulsar in range(len(array.projection)))
    return array.log_likelihood + sum(float(log_mean(grid.log_ratio)) for grid in grids)


class GridProcess(NamedTuple):
    """A power law to fit: which columns of the data hold its sines and cosines, their frequencies, and its prior."""

    columns: np.ndarray
    frequencies_hz: np.ndarray
    prior: PowerLawValues


def best_power_laws(
    data: Projection, processes: Mapping[str, GridProcess], held: np.ndarray | None = None
) -> tuple[dict[str, PowerLawValues], float]:
    """The power laws that fit one pulsar's data best together, and their ln L over none. They take turns.

    Args:
        held: variances of the other columns; None means zero.
    """
    variance = np.zeros(data.projection.size) if held is None else held.copy()
    found, log_likelihood = {}, 0.0
    for name in [*processes] * (_ROUNDS if len(processes) > 1 else 1):
        columns, frequencies, prior = processes[name]
        variance[columns] = 0
        others = data.marginalise(variance)
        own = Projection(others.precision[np.ix_(columns, columns)], others.projection[columns])
        grid = red_noise_grid(own, frequencies, prior)
        found[name], log_likelihood = grid.best(), others.log_likelihood + float(grid.log_ratio.max())
        variance[columns] = found[name].variance(frequencies)
    return found, log_likelihood
