"""Errors that all pulsars share and that are no waves: of the clock, and of the solar-system ephemeris."""

import numpy as np

COMMON_ERRORS = ("clock", "ephemeris")


def error_patterns(pulsars: np.ndarray, kind: str) -> np.ndarray:
    """U, the delay in each pulsar from a unit error: one column for the clock, three for the Earth's position.

    The overlap UUᵀ is 1 (a monopole) or cos γ (a dipole), with no pulsar term on the diagonal.
    """
    return {"clock": np.ones((len(pulsars), 1)), "ephemeris": pulsars}[kind]
