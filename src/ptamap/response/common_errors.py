"""Errors that all pulsars share and that are no waves: of the clock, and of the solar-system ephemeris."""

import numpy as np

from ptamap.seeds import complex_normal
from ptamap.simulate.backgrounds import frequency_grid
from ptamap.timing.toa_noise import residual_spectrum

COMMON_ERRORS = ("clock", "ephemeris")


def error_patterns(pulsars: np.ndarray, kind: str) -> np.ndarray:
    """U, the delay in each pulsar from a unit error: one column for the clock, three for the Earth's position.

    The overlap UUᵀ is 1 (a monopole) or cos γ (a dipole), with no pulsar term on the diagonal.
    """
    return {"clock": np.ones((len(pulsars), 1)), "ephemeris": pulsars}[kind]


def error_waves(
    pulsars: np.ndarray, span_s: float, kind: str, spectrum: dict[str, float], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One realisation, as from `background_waves`. Each pulsar gets the power of a background of that spectrum."""
    frequencies, widths = frequency_grid(span_s, 0.02, spectrum["harmonics"], density=3)
    patterns = error_patterns(pulsars, kind)
    variance = 2 * residual_spectrum(frequencies, spectrum["amplitude"], spectrum["gamma"]) * widths
    errors = complex_normal(rng, (frequencies.size, patterns.shape[1]))
    return frequencies, (2 * np.pi * frequencies * np.sqrt(variance))[:, None] * errors @ patterns.T
