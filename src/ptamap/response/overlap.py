"""Overlap functions: how a background correlates pairs of pulsars.

Here Γ is normalised as in enterprise: Hellings–Downs tends to ½ for close pairs, and the diagonal is 1.
"""

import functools

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.special import legendre_p_all, spherical_jn

from ptamap.response.couplings import complex_coefficients, field_covariance, power_lmax
from ptamap.response.design import design_matrix
from ptamap.response.directions import checked_angles, quadrature, tangent_axes, unit_vectors, vector_angles
from ptamap.response.harmonics import checked_lmax, legendre_rows, mode_count, mode_numbers, real_harmonics
from ptamap.response.polarisations import (
    auto_overlap,
    last_multipole,
    multipole_weights,
    polarised_response,
    require_arms,
)
from ptamap.response.sensitivity import checked_arms, radial_response

# With this lmax, `polarised_overlap` resolves pairs a degree apart.
RESOLVING_LMAX = 768
_PAIRS_AT_ONCE = 20_000
_TABLE_ENTRIES = 4_000_000


def hellings_downs(separation: ArrayLike) -> np.ndarray:
    """The Earth-term overlap of an isotropic background, for separations in radians."""
    x = np.sin(np.asarray(separation) / 2) ** 2
    return 0.5 - x / 4 + 1.5 * x * np.log(np.where(x > 0, x, 1.0))


def _pair_frame_overlaps(separation: np.ndarray, lmax: int) -> np.ndarray:
    """Γ^LM for one pulsar on the z axis and one in the xz plane, for M ≥ 0; those with M < 0 vanish.

    With c, s the cosine and sine of θ/2, C, S those of half the separation and z = e^(iφ), the first
    pulsar has F₊ = s², F× = 0, and the second
    F₊ + iF× = (cS/z − sC)² (1 + tz)/(1 + t/z), where t = sS/(cC). The last factor is a geometric series
    in z, so the integral over φ is a closed form, smooth in θ on either side of t = 1.
    Returns shape (separations, (L, M) pairs), with M running fastest.
    """
    nodes, weights = np.polynomial.legendre.leggauss(220 + 4 * lmax)
    kink = np.pi - separation[:, None]
    big_c, big_s = np.cos(separation / 2)[:, None], np.sin(separation / 2)[:, None]
    out = np.zeros((separation.size, (lmax + 1) * (lmax + 2) // 2))
    for inner, start, length in ((True, 0.0, kink), (False, kink, np.pi - kink)):
        theta = start + length * (nodes + 1) / 2
        c, s = np.cos(theta / 2), np.sin(theta / 2)
        a, b = s * big_s, c * big_c
        ratio = np.minimum(a, b) / np.maximum(np.maximum(a, b), 1e-300)
        series = dict.fromkeys(range(-lmax, lmax + 3), 0.0 * ratio) | {1: ratio}
        term = 1 - ratio**2
        for n in range(0, -lmax - 1, -1) if inner else range(2, lmax + 3):
            series[n], term = term, -ratio * term
        fourier = {
            n: (c * big_s) ** 2 * series[n + 2] - 2 * a * b * series[n + 1] + (s * big_c) ** 2 * series[n]
            for n in range(-lmax, lmax + 1)
        }
        measure = 3 / 4 * s * s * np.sin(theta) * weights * length / 2
        cosine = np.array([(fourier[m] + fourier[-m]) / (np.sqrt(2) if m else 2) for m in range(lmax + 1)]) * measure
        for l, row in enumerate(legendre_rows(theta.ravel(), lmax)):
            integrals = np.einsum("msn,msn->sm", row.reshape(l + 1, *theta.shape), cosine[: l + 1])
            out[:, l * (l + 1) // 2 : (l + 1) * (l + 2) // 2] += integrals
    return out


@functools.lru_cache(maxsize=4)
def _pair_frame_spline(lmax: int) -> "scipy.interpolate.BSpline":
    """`_pair_frame_overlaps` against u, for a separation of π sin²u. That softens the logarithm at zero."""
    u = np.linspace(0, np.pi / 2, 500 + 30 * lmax)
    return scipy.interpolate.make_interp_spline(u, _pair_frame_overlaps(np.pi * np.sin(u) ** 2, lmax), k=5)


def overlap_basis(theta: ArrayLike, phi: ArrayLike, lmax: int) -> np.ndarray:
    """The overlap matrix of each real harmonic of the power, as enterprise's `anis_basis` but without pixels.

    Γ^LM_ab = (3/8π) ∫ Y_LM (F⁺_a F⁺_b + F^×_a F^×_b) dΩ over the propagation direction, with the diagonal
    doubled for the pulsar term. It is good to 1e-8 at every separation.

    Args:
        theta, phi: colatitude and longitude of each pulsar in radians. (enterprise takes [phi, theta].)
        lmax: highest multipole L of the power.

    Returns:
        Shape ((lmax + 1)², N, N), indexed L² + L + M. M > 0 is √2 Re Y_LM and M < 0 is √2 Im Y_L|M|.
    """
    theta, phi = checked_angles(theta, phi)
    lmax = checked_lmax(lmax, lowest=0)
    l, m = mode_numbers(lmax, lowest=0)
    source = l * (l + 1) // 2 + np.abs(m)
    pulsars = unit_vectors(theta, phi)
    frames = np.stack([*tangent_axes(theta, phi), pulsars], axis=1)
    grid_theta, grid_phi, weights = quadrature(2 * lmax)
    points, projector = unit_vectors(grid_theta, grid_phi), (real_harmonics(grid_theta, grid_phi, lmax) * weights).T
    out = np.empty((l.size, theta.size, theta.size))
    step = max(1, _PAIRS_AT_ONCE // max(theta.size, weights.size))
    for first in range(0, theta.size, step):
        own = frames[first : first + step]
        # The separation and bearing of each later pulsar, seen from each of these.
        separation, bearing = vector_angles(pulsars[first:] @ own.transpose(0, 2, 1))
        turns = np.arange(lmax + 1) * bearing[..., None]
        local = _pair_frame_spline(lmax)(np.arcsin(np.sqrt(separation / np.pi)))[..., source]
        local *= np.concatenate([np.sin(turns[..., :0:-1]), np.cos(turns)], axis=-1)[..., m + lmax]
        # The matrices that take harmonics from each pulsar's frame to the sky's, by exact quadrature.
        rotations = real_harmonics(*vector_angles((points @ own).reshape(-1, 3)), lmax).reshape(l.size, len(own), -1)
        block = (rotations.transpose(1, 0, 2) @ projector @ local.transpose(0, 2, 1)).transpose(1, 0, 2)
        square = block[:, :, : len(own)]
        square[:] = (square + square.transpose(0, 2, 1)) / 2
        out[:, first : first + step, first:] = block
        out[:, first:, first : first + step] = block.transpose(0, 2, 1)
    out[:, np.arange(theta.size), np.arange(theta.size)] *= 2
    return out


def isotropic_overlap(separation: np.ndarray, lmax: int, y: float = np.inf) -> np.ndarray:
    """Γ of two pulsars at the same y, from the modes up to lmax. Infinite y is the Earth term."""
    power = np.abs(radial_response(lmax, np.array([y]))[:, 0]) ** 2 * (2 * np.arange(2, lmax + 1) + 1)
    return 3 / (4 * np.pi) ** 2 * np.polynomial.legendre.legval(np.cos(separation), np.r_[0, 0, power])


def _auto_overlaps(theta: np.ndarray, phi: np.ndarray, y: np.ndarray, power: np.ndarray) -> np.ndarray:
    """(3/8π) ∫ P |1 − e^(−iy(1+x))|² ((1 − x)/2)² dΩ with x = Ω·p, by Rayleigh's expansion of the cosine."""
    top = power_lmax(power)
    x, weights = np.polynomial.legendre.leggauss(top + 4)
    legendre, k = np.polynomial.legendre.legvander(x, top + 2).T, np.arange(top + 3)[:, None]
    moments = (legendre[: top + 1] * weights * (1 - x) ** 2 / 4) @ legendre.T
    arm = np.where(np.isfinite(y), y, 0.0)
    cosine = np.isfinite(y) * (2 * k + 1) * spherical_jn(k, arm) * np.cos(arm + k * np.pi / 2)
    by_multipole = 3 / 2 * (moments[:, :1] - moments @ cosine)
    return power @ (real_harmonics(theta, phi, top) * by_multipole[mode_numbers(top, lowest=0)[0]])


def harmonic_overlap(
    theta: ArrayLike, phi: ArrayLike, power: np.ndarray, lmax: int, y: ArrayLike | None = None
) -> np.ndarray:
    """Γ = (3/4π) R K R† (eq. 80) at any distances, with the auto-power above lmax restored to the diagonal.

    Truncation hardly touches pairs, but it would lose the pulsar term's half of the diagonal.

    Args:
        power: coefficients of the real harmonics; an isotropic sky of unit power has [√(4π)].
        lmax: highest mode of the field. Short arms converge once it is well above y.
    """
    theta, phi = checked_angles(theta, phi)
    design, size = design_matrix(theta, phi, lmax, y), mode_count(lmax)
    covariance = field_covariance(complex_coefficients(power), lmax)[:size, :size]
    out = 3 / (4 * np.pi) * design @ (covariance @ design.conj().T)
    np.fill_diagonal(out, _auto_overlaps(theta, phi, checked_arms(y, theta.size), power))
    return out


def beam(lmax: int) -> np.ndarray:
    """A window over l = 0…lmax that is 1 up to lmax/2 and then falls smoothly to 0, so that sums over l do not ring."""
    return np.cos(np.pi * np.maximum(np.arange(lmax + 1) / (lmax + 1) - 0.5, 0.0)) ** 2


def polarised_overlap(pulsars: np.ndarray, y: np.ndarray, polarisation: str, lmax: int | None = None) -> np.ndarray:
    """Γ_ab = (3/8π) ∫ Σ_A R^A_a R^A*_b dΩ for an isotropic background of any polarisation, with both pulsar terms.

    Between long arms it tends to Hellings–Downs, to (3 + cos γ)/8 (breathing), and to
    (3/2) ln[2/(1 − cos γ)] − 2 cos γ − 3/2 (vector). The longitudinal one grows as ln y.

    Args:
        pulsars: unit vectors, shape (pulsars, 3).
        y: ωL/c of each pulsar, finite; any leading axes are kept.
        lmax: None sums every multipole, which is exact and takes a time proportional to y. A number smooths
            the pairs over about 2π/lmax radians. The diagonal is always exact.
    """
    arms = require_arms(y, "This overlap").reshape(-1, len(pulsars))
    top = last_multipole(arms.max()) if lmax is None else lmax
    weights = multipole_weights(top, polarisation)
    if lmax is not None:
        weights = weights * beam(lmax)[-weights.size :]
    radial = np.ascontiguousarray(polarised_response(top, arms.ravel(), polarisation).T) * np.sqrt(weights)
    radial = radial.reshape(*arms.shape, -1)
    out = np.zeros((len(arms), len(pulsars), len(pulsars)), complex)
    step = max(1, _TABLE_ENTRIES // (top * len(arms)))
    for a, pulsar in enumerate(pulsars):
        for first in range(a + 1, len(pulsars), step):
            later = slice(first, first + step)
            legendre = legendre_p_all(top, np.clip(pulsars[later] @ pulsar, -1, 1))[0, -weights.size :].T
            out[:, later, a] = ((radial[:, later] * legendre) @ radial[:, a, :, None].conj())[..., 0]
    out += out.conj().transpose(0, 2, 1)
    np.einsum("kaa->ka", out)[:] = auto_overlap(arms.ravel(), polarisation).reshape(arms.shape)
    return out.reshape(*y.shape, len(pulsars))
