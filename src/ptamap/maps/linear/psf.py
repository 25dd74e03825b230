"""The point-spread function: the map of one source (Andrianov & Kopeikin, section 4.3)."""

import numpy as np

from ptamap.maps.linear.diagnostics import isotropic_sensitivity, mode_sensitivity
from ptamap.response.directions import displace, quadrature, reverse, unit_vectors, vector_angles
from ptamap.response.harmonics import lmax_of, to_polarisations
from ptamap.response.maps import source_coefficients


def point_spread(theta: float, phi: float, lmax: int, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Gradient coefficients of a unit plus-polarised source that lies at (θ, φ), times `weights`."""
    return weights * source_coefficients(np.array([theta]), np.array([phi]), np.ones(1), np.zeros(1), lmax)


def coverage_weights(earth_design: np.ndarray, exponent: float) -> np.ndarray:
    """(S / 2π N_l)^exponent for each mode. The paper's exponent of 10 exaggerates uneven coverage."""
    return (mode_sensitivity(earth_design) / isotropic_sensitivity(lmax_of(earth_design.shape[1]))) ** exponent


def leakage(gradient: np.ndarray) -> float:
    """The fraction of a map's power that lies in h×."""
    theta, phi, weights = quadrature(4 * lmax_of(gradient.size))
    plus, cross = (weights @ np.abs(h) ** 2 for h in to_polarisations(theta, phi, gradient))
    return float(cross / (plus + cross))


def half_widths(gradient: np.ndarray, theta: float, phi: float, bearings: int = 12) -> np.ndarray:
    """Full widths in radians at half the amplitude √(|h₊|² + |h×|²) that the map has at (θ, φ).

    There is one width for each of `bearings` great circles through that point, the first along θ̂.
    It is NaN where the amplitude does not halve within 85°.
    """
    radii = np.linspace(0, min(np.radians(85), 8 / lmax_of(gradient.size)), 81)
    widths = np.zeros(bearings)
    for turn in range(2 * bearings):
        bearing = np.pi * turn / bearings
        offsets = np.outer(np.tan(radii), [np.cos(bearing), np.sin(bearing)])
        ray = reverse(*vector_angles(displace(unit_vectors(theta, phi), offsets)))[:2]
        profile = np.linalg.norm(to_polarisations(*ray, gradient), axis=0)
        past = int(np.argmax(profile < profile[0] / 2))
        pair = [past, past - 1]
        widths[turn % bearings] += np.interp(profile[0] / 2, profile[pair], radii[pair]) if past else np.nan
    return widths
