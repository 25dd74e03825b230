"""Spherical Bessel functions of all orders at once.

SciPy's `spherical_jn` runs a recurrence for each value and keeps only its end, so a whole range of
orders costs O(l²). Here one recurrence serves them all.
"""

from typing import Any

import numpy as np

# With fewer arguments than this, Python floats beat NumPy's overhead on each step of a recurrence.
_FEW = 12


def vanishing_order(y: float) -> int:
    """An order beyond which j_l(y) is below the smallest double."""
    return int(y + 90 * y ** (1 / 3) + 200)


def _upward(y: Any, j0: Any, j1: Any, top: int) -> np.ndarray:
    """j_0…j_top by the three-term recurrence, which is stable while l ≤ y."""
    rows = [j0, j1]
    for l in range(1, top):
        j0, j1 = j1, (2 * l + 1) / y * j1 - j0
        rows.append(j1)
    return np.array(rows[: top + 1]).reshape(top + 1, -1)


def _ratios(y: Any, first: int, top: int) -> np.ndarray:
    """j_l / j_(l−1) for l = first…top by the continued fraction, which is stable while l > y."""
    start = top + 25 + int(9 * top ** (1 / 3))
    ratio = 0.0 * y
    rows = []
    for l in range(start, first - 1, -1):
        ratio = y / (2 * l + 1 - y * ratio)
        rows.append(ratio)
    return np.array(rows[::-1][: top - first + 1]).reshape(top - first + 1, -1)


def _table(y: np.ndarray, top: int) -> np.ndarray:
    """`bessel_table`, by the upward recurrence up to l = y and by the ratios beyond."""

    def native(values: np.ndarray) -> Any:
        return float(values[0]) if values.size == 1 else values

    turning = np.minimum(y, top).astype(int)
    reach = int(turning.max())
    out = np.zeros((top + 1, y.size))
    # Each recurrence also runs through the other's territory, where it may overflow; those values go unused.
    with np.errstate(all="ignore"):
        j0 = np.sin(y) / y
        out[: reach + 1] = _upward(native(y), native(j0), native((j0 - np.cos(y)) / y), reach)
        (short,) = np.nonzero(turning < top)
        if short.size:
            first = int(turning[short].min()) + 1
            beyond = np.arange(first, top + 1)[:, None] > turning[short]
            decay = np.cumprod(np.where(beyond, _ratios(native(y[short]), first, top), 1.0), axis=0)
            out[first:, short] = np.where(beyond, out[turning[short], short] * decay, out[first:, short])
    return out


def bessel_table(y: np.ndarray, top: int) -> np.ndarray:
    """j_l(y) for l = 0…top and a 1-D array of positive y, shape (top + 1, y.size)."""
    if y.size < _FEW:
        return np.hstack([_table(y[i : i + 1], top) for i in range(y.size)])
    return _table(y, top)
