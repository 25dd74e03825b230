"""Complex fields as pairs of real ones.

At one positive frequency a_lm has no reality condition, but transform libraries assume one and store
m ≥ 0 only. A complex field therefore takes two transforms: one of its real part, one of its imaginary part.
"""

import numpy as np

from ptamap.response.harmonics import mode_count, mode_numbers


class Packing:
    """Converts between our mode order and two arrays in the order of healpy and ducc0."""

    def __init__(self, lmax: int) -> None:
        l, m = mode_numbers(lmax)
        (self._positive,) = np.nonzero(m >= 0)
        l, m = l[self._positive], m[self._positive]
        self._negative = self._positive - 2 * m
        self._sign = (-1.0) ** m
        self._packed = m * (2 * lmax + 1 - m) // 2 + l
        self._lmax = lmax

    def split(self, coefficients: np.ndarray) -> np.ndarray:
        """(..., modes) to (2, ..., packed): the coefficients of the real and of the imaginary part."""
        direct = coefficients[..., self._positive]
        mirrored = self._sign * coefficients[..., self._negative].conj()
        out = np.zeros((2, *coefficients.shape[:-1], (self._lmax + 1) * (self._lmax + 2) // 2), complex)
        out[..., self._packed] = (direct + mirrored) / 2, (direct - mirrored) / 2j
        return out

    def join(self, real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
        """The inverse of `split`."""
        real, imaginary = real[..., self._packed], imaginary[..., self._packed]
        out = np.empty((*real.shape[:-1], mode_count(self._lmax)), complex)
        out[..., self._negative] = self._sign * (real.conj() + 1j * imaginary.conj())
        out[..., self._positive] = real + 1j * imaginary
        return out
