"""The response of pulsars to plane waves. Every simulated signal goes through this module."""

import numpy as np
from numpy.typing import ArrayLike

from ptamap.response.directions import reverse, tangent_axes, unit_vectors


def antenna_patterns(
    pulsars: np.ndarray, theta: ArrayLike, phi: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """F₊, F× and the lag 1 + Ω·p, each of shape (..., pulsars), for waves travelling along Ω = (θ, φ).

    F^A = p p : e^A / (2 (1 + Ω·p)), written as (1 − Ω·p)/2 times the cosine or sine of twice the
    pulsar's position angle. A pulsar exactly at the source has no such angle, and gets 0.

    Args:
        pulsars: unit vectors, shape (pulsars, 3).
    """
    u, v = (axis @ pulsars.T for axis in tangent_axes(theta, phi))
    along = unit_vectors(theta, phi) @ pulsars.T
    transverse = u * u + v * v
    scale = np.divide(1 - along, 2 * transverse, out=np.zeros_like(along), where=transverse > 1e-28)
    return scale * (u * u - v * v), 2 * scale * u * v, np.maximum(1 + along, 0.0)


def plane_wave_response(
    pulsars: np.ndarray, theta: ArrayLike, phi: ArrayLike, y: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """R^A = [1 − e^(−iy(1 + Ω·p))] F^A for waves travelling along (θ, φ); y=None is the Earth term."""
    plus, cross, lag = antenna_patterns(pulsars, theta, phi)
    factor = 1.0 if y is None else -np.expm1(-1j * y * lag)
    return factor * plus, factor * cross


def source_patterns(pulsars: np.ndarray, theta: ArrayLike, phi: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`antenna_patterns` for sources that lie at (θ, φ), with polarisations on the axes there."""
    theta, phi, sign = reverse(theta, phi, 1.0)
    plus, cross, lag = antenna_patterns(pulsars, theta, phi)
    return plus, sign * cross, lag


def source_amplitudes(
    pulsars: np.ndarray, y: np.ndarray, theta: float, phi: float, h_plus: complex, h_cross: complex
) -> np.ndarray:
    """s = h₊ R⁺ + h× R^× of each pulsar, with its pulsar term, for one source that lies at (θ, φ)."""
    plus, cross, lag = source_patterns(pulsars, theta, phi)
    return -np.expm1(-1j * y * lag) * (h_plus * plus + h_cross * cross)
