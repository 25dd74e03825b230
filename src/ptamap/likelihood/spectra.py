"""The spectra that a noise fit samples."""

import numpy as np
from numpy.typing import ArrayLike

from ptamap.timing.toa_noise import residual_spectrum

# Each pulsar's own processes: achromatic red noise, and those that depend on the radio frequency.
CHROMATIC = ("dm", "chromatic")
PROCESSES = ("red", *CHROMATIC)


def power_law(frequencies_hz: np.ndarray, log10_amplitude: ArrayLike, gamma: ArrayLike) -> np.ndarray:
    """The variance S(f)/T in s² of the sine and the cosine at each harmonic of a span T.

    The parameters broadcast, and the last axis runs sin f₁, cos f₁, sin f₂, … A NaN amplitude means no process.
    """
    amplitude, index = 10 ** np.asarray(log10_amplitude, float)[..., None], np.asarray(gamma, float)[..., None]
    variance = residual_spectrum(frequencies_hz, amplitude, index) * frequencies_hz[..., :1]  # type: ignore[arg-type]
    return np.repeat(np.where(np.isnan(variance), 0.0, variance), 2, axis=-1)


def padded(variance: np.ndarray, size: int) -> np.ndarray:
    """Variances with zeros appended along the last axis, up to `size`."""
    out = np.zeros((*variance.shape[:-1], size))
    out[..., : variance.shape[-1]] = variance
    return out
