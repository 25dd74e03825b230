"""What the coefficients of a background's power say of the sky: its map, its spectrum and its dipole."""

from typing import NamedTuple

import numpy as np

from ptamap.background.models import MONOPOLE
from ptamap.response.couplings import power_lmax
from ptamap.response.directions import reverse, vector_angles
from ptamap.response.harmonics import mode_numbers, real_harmonics
from ptamap.response.maps import pixel_angles

NSIDE = 16


class Dipole(NamedTuple):
    """The dipole of P ∝ 1 + strength · cos(angle). Angles are in radians, and point to its bright side."""

    theta: float
    phi: float
    direction_error: float
    strength: float
    strength_error: float


def source_harmonics(theta: np.ndarray, phi: np.ndarray, lmax: int) -> np.ndarray:
    """The matrix that takes coefficients to the power arriving from sources at (θ, φ) (eq. 72)."""
    return real_harmonics(*reverse(theta, phi)[:2], lmax)


def power_map(coefficients: np.ndarray) -> np.ndarray:
    """Power relative to its sky average in each pixel of source direction, for coefficients (..., terms)."""
    harmonics = source_harmonics(*pixel_angles(NSIDE), power_lmax(coefficients.T))
    return coefficients @ harmonics * MONOPOLE / np.maximum(coefficients[..., :1], 1e-300)


def angular_spectrum(coefficients: np.ndarray) -> np.ndarray:
    """C_L / C_0, with C_L the mean square of the coefficients of one L."""
    l = mode_numbers(power_lmax(coefficients), lowest=0)[0]
    return np.bincount(l, coefficients**2) / np.bincount(l) / max(coefficients[0] ** 2, 1e-300)


def dipole(coefficients: np.ndarray, covariance: np.ndarray) -> Dipole:
    """The dipole, with errors propagated to first order. That of its direction is the rms angle."""
    to_vector = source_harmonics(*vector_angles(np.eye(3)), 1)[1:].T * MONOPOLE / coefficients[0]
    vector = to_vector @ coefficients[1:4]
    strength = float(np.linalg.norm(vector))
    jacobian = np.column_stack([-vector / coefficients[0], to_vector])
    spread = jacobian @ covariance[:4, :4] @ jacobian.T
    along = float(vector @ spread @ vector) / strength**2
    theta, phi = vector_angles(vector)
    return Dipole(float(theta), float(phi), float(np.sqrt(np.trace(spread) - along)) / strength, strength, along**0.5)
