"""The dense design matrix R, which turns gradient coefficients into pulsar amplitudes: s = R a."""

from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ptamap.response.directions import checked_angles
from ptamap.response.harmonics import checked_lmax, legendre_rows, mode_count, mode_slice
from ptamap.response.sensitivity import checked_arms, radial_response


def scaled_harmonics(theta: np.ndarray, phi: np.ndarray, radial: np.ndarray) -> np.ndarray:
    """radial[l − 2, point] · Y_lm(point) for l = 2…len(radial) + 1, shape (points, modes)."""
    lmax = len(radial) + 1
    m = np.arange(lmax + 1)[:, None]
    positive = np.exp(1j * m * phi)
    negative = (-1.0) ** m * positive.conj()
    # Built mode by mode, so that every step writes contiguous memory.
    out = np.empty((mode_count(lmax), theta.size), complex)
    for l, row in islice(enumerate(legendre_rows(theta, lmax)), 2, None):
        block = out[mode_slice(l)]
        np.multiply(row, radial[l - 2], out=block[l:])
        np.multiply(block[:l:-1], negative[l:0:-1], out=block[:l])
        block[l:] *= positive[: l + 1]
    return out.T


def design_matrix(theta: ArrayLike, phi: ArrayLike, lmax: int, y: ArrayLike | None = None) -> np.ndarray:
    """R_lm = 2π Y_lm(p) (−i)^l e^(−iy) f_l(y), shape (pulsars, modes), for l = 2…lmax, m = −l…l.

    The columns are gradient modes of the propagation direction. The response to curl modes is zero.

    Args:
        theta, phi: colatitude in [0, π] and longitude of each pulsar, in radians.
        lmax: highest multipole.
        y: ωL/c, one number or one a pulsar. None gives the Earth term, 2π (−1)^l N_l Y_lm(p);
            so does inf for single pulsars.

    >>> design_matrix([0.3, 1.2], [0.0, 4.0], lmax=3).shape
    (2, 12)
    """
    theta, phi = checked_angles(theta, phi)
    return scaled_harmonics(theta, phi, radial_response(checked_lmax(lmax), checked_arms(y, theta.size)))
