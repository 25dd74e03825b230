"""Limiting forms of f_l(y) and the regimes they mark (Andrianov & Kopeikin, appendix C).

Two printed formulas are corrected here; docs/methods/paper.md shows why.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import airy

from ptamap.response.harmonics import normalisation


class Boundaries(NamedTuple):
    """The multipoles l₁→₂, l₂→₃ and l₃→₄ between the four regimes."""

    earth_end: float
    pulsar_start: float
    cutoff: float


def earth_form(l: ArrayLike, y: float, corrected: bool = False) -> np.ndarray:
    """f_l ≈ N_l e^(iy) (−i)^l for l ≪ √y (eq. C63).

    `corrected` adds the term (l−1) l (l+1) (l+2) / (8y²), which is eq. C65 mended.
    """
    l = np.asarray(l, float)
    leading = normalisation(l) * np.exp(1j * y) * np.exp(-0.5j * np.pi * (l % 4))
    return leading * (1 + (l - 1) * l * (l + 1) * (l + 2) / (8 * y * y)) if corrected else leading


def debye_envelope(l: ArrayLike, y: float) -> np.ndarray:
    """1 / (√2 y (1 − ξ²)^¼) with ξ = (l + ½)/y (eq. C84, mended); NaN past the turning point."""
    xi = (np.asarray(l, float) + 0.5) / y
    return 1 / (np.sqrt(2) * y * np.where(xi < 1, 1 - xi * xi, np.nan) ** 0.25)


def debye_form(l: ArrayLike, y: float, corrected: bool = False) -> np.ndarray:
    """The oscillating form for √y ≪ l < y (eq. C82, mended); NaN past the turning point.

    `corrected` adds its term in 1/l (eq. C83).
    """
    l = np.asarray(l, float)
    xi = np.where(l + 0.5 < y, (l + 0.5) / y, np.nan)
    root = np.sqrt(1 - xi * xi)
    phase = y * root - (l + 0.5) * np.arccos(xi) - np.pi / 4
    cos, sin = np.cos(phase), np.sin(phase)
    bracket = cos + 1j * root * sin
    if corrected:
        debye = xi * (3 + 2 * xi * xi) / (24 * root**3)
        with_cos = 1 + 1j * ((2 - xi * xi) / xi - debye * root)
        bracket = bracket + (with_cos * cos + (debye - 2 * root / xi + 1j * root) * sin) * (1 / l)
    return debye_envelope(l, y) * bracket


def airy_form(l: ArrayLike, y: float) -> np.ndarray:
    """f_l ≈ √π 2^(−2/3) y^(−5/6) Ai(−2^(1/3) (y − l) / l^(1/3)) near l = y (eq. C105)."""
    l = np.asarray(l, float)
    return np.sqrt(np.pi) * 2 ** (-2 / 3) * y ** (-5 / 6) * airy(-np.cbrt(2 / l) * (y - l))[0]


def regime_boundaries(y: float, tolerance: float = 0.5) -> Boundaries:
    """(2ε)^¼ √y, √(2y/ε) and y (eqs. C69, C96 and C109), for a fractional tolerance ε of the limiting forms.

    >>> [round(l) for l in regime_boundaries(6467.1)]
    [80, 161, 6467]
    """
    if not (y > 0 and tolerance > 0):
        raise ValueError("y and the tolerance must be positive")
    return Boundaries((2 * tolerance) ** 0.25 * y**0.5, (2 * y / tolerance) ** 0.5, y)


def resolution_deg(l: ArrayLike) -> np.ndarray:
    """The angular scale 180°/l (eq. 44). With l = y it is the diffraction limit of the baseline."""
    return 180.0 / np.asarray(l, float)
