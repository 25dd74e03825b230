"""Errors that all pulsars share and that are no waves: of the clock, and of the solar-system ephemeris."""

from collections.abc import Iterable

import numpy as np

COMMON_ERRORS = ("clock", "ephemeris")
# The data show only the pattern, whose usual cause is that error.
ERRORS_IN_WORDS = {"clock": "a monopole, as from a clock error", "ephemeris": "a dipole, as from an ephemeris error"}


def errors_in_words(kinds: Iterable[str]) -> str:
    """Some of those errors, to stand in a sentence."""
    return ", and ".join(ERRORS_IN_WORDS[kind] for kind in kinds)


def error_patterns(pulsars: np.ndarray, *kinds: str) -> np.ndarray:
    """U, the delay in each pulsar from unit errors: one column for the clock, three for the Earth's position.

    The overlap UUᵀ is 1 (a monopole) or cos γ (a dipole), with no pulsar term on the diagonal.
    """
    patterns = {"clock": np.ones((len(pulsars), 1)), "ephemeris": pulsars}
    return np.hstack([pulsars[:, :0], *(patterns[kind] for kind in COMMON_ERRORS if kind in kinds)])
