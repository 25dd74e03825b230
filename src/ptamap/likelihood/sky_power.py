"""The mean power of the sky at one frequency, from the pulsars' complex amplitudes."""

import numpy as np

from ptamap.likelihood.eigenmodes import Eigenmodes, PowerFit
from ptamap.response.sensitivity import auto_power

# Σ|R_lm|² of the Earth term alone. The pulsar term of a long arm adds as much again.
EARTH_POWER = 2 * np.pi / 3


def sky_power(amplitude: np.ndarray, variance: np.ndarray, y: np.ndarray) -> PowerFit:
    """Power per mode P of a sky with E[a a†] = P·I, from E|s|² = variance + P·Σ|R_lm|² in each pulsar."""
    whitened = amplitude.astype(complex) / np.sqrt(variance)
    return Eigenmodes(whitened, auto_power(y) / variance).fit_power()
