"""What an array says of each harmonic once every other harmonic, and the background itself, counts as noise.

Complex amplitudes s appear here as real vectors (Re s, Im s), since a fit measures the two parts unequally.
"""

import numpy as np

from ptamap.errors import NOTE, warn
from ptamap.likelihood.projection import Projection
from ptamap.noise.fitted_array import FittedArray, NoiseDraw


def amplitude_variance(noise: NoiseDraw, frequencies_hz: np.ndarray) -> np.ndarray:
    """The variance of Re s, and of Im s, that the common process gives a pulsar at each of its harmonics."""
    rms = noise.common_rms[::2]
    return (2 * np.pi * frequencies_hz[: rms.size] * rms) ** 2


def measure(
    noise: NoiseDraw, frequencies_hz: np.ndarray, overlap: np.ndarray, nuisance: np.ndarray | None = None
) -> Projection:
    """The data on all pulsars' Re s and then Im s, with an entry for each harmonic of the common process.

    Their noise holds the red noise, and the common process with this overlap. `Projection.correlated` describes
    `overlap` and `nuisance`.
    """
    by_harmonic = noise.data.marginalise(noise.red).scaled(noise.common_rms).correlated(overlap, nuisance)
    per_amplitude = amplitude_variance(noise, frequencies_hz)[:, None] ** -0.5
    return by_harmonic.scaled(np.broadcast_to(per_amplitude, by_harmonic.projection.shape))


def best_pulsars(array: FittedArray, most: int) -> FittedArray:
    """The array, or those of its pulsars that measure the common process best. The cost goes as their number cubed."""
    names = array.compressed.pulsar.values
    if names.size <= most:
        return array
    warn(f"{NOTE}The sky is mapped from the best {most} of {names.size} pulsars; see sky.max_pulsars.")
    modes_measured = np.trace(array.typical().common_process().precision, axis1=1, axis2=2)
    return array.select(names[np.sort(np.argsort(-modes_measured)[:most])])
