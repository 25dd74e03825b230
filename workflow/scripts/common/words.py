"""Numbers and findings as they stand in sentences."""

import numpy as np
from numpy.typing import ArrayLike

BAYES_FACTOR = (
    "B is the Bayes factor: how many times more probable the data are with the signal than without it. "
    "ln B = 0 is undecided, 3 is odds of 20 to 1, and 7 is 1,000 to 1."
)
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def band_in_words(frequencies_hz: ArrayLike) -> str:
    """The lowest and the highest of some frequencies.

    >>> band_in_words([1.98e-9, 4e-9, 27.68e-9])
    '1.98 to 27.7 nHz'
    """
    return f"{1e9 * np.min(frequencies_hz):.3g} to {1e9 * np.max(frequencies_hz):.3g} nHz"


def in_words(value: float) -> str:
    """A number to two figures, with a power of ten if it is large or small.

    >>> in_words(0.031), in_words(2.44e-15), in_words(1e9)
    ('0.031', '2.4 × 10⁻¹⁵', '1.0 × 10⁹')
    """
    if not np.isfinite(value) or value == 0 or 1e-3 <= abs(value) < 999:
        return f"{float(f'{value:.2g}'):g}"
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa} × 10{str(int(exponent)).translate(_RAISED)}"


def probability_in_words(p: float) -> str:
    """A probability, which may have underflowed."""
    return in_words(p) if p > 1e-99 else "under 10⁻⁹⁹"


def angle_in_words(arcmin: float) -> str:
    """An angle in the unit that suits it.

    >>> angle_in_words(200), angle_in_words(12), angle_in_words(0.5)
    ('3.33°', '12′', '30″')
    """
    return f"{arcmin / 60:.3g}°" if arcmin > 90 else f"{arcmin:.2g}′" if arcmin > 1 else f"{60 * arcmin:.2g}″"
