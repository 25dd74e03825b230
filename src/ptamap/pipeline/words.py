"""Numbers as they stand in sentences."""

import numpy as np
from numpy.typing import ArrayLike


def band_in_words(frequencies_hz: ArrayLike) -> str:
    """The lowest and the highest of some frequencies.

    >>> band_in_words([1.98e-9, 4e-9, 27.68e-9])
    '1.98 to 27.7 nHz'
    """
    return f"{1e9 * np.min(frequencies_hz):.3g} to {1e9 * np.max(frequencies_hz):.3g} nHz"
