"""How many pulsars a full-sky map needs to reach multipole l (Andrianov & Kopeikin, section 4.2).

Each law is scaled to `reference` pulsars for the quadrupole.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ptamap.response.asymptotics import regime_boundaries
from ptamap.response.design import design_matrix
from ptamap.response.harmonics import mode_numbers, normalisation
from ptamap.response.sensitivity import arm_length

# Millisecond pulsars in the Galaxy, as the paper quotes it from Lorimer (2013).
GALACTIC_PULSARS = 3e5
_PULSARS_AT_ONCE = 100


class PulsarCounts(NamedTuple):
    """Three estimates of how many pulsars it takes to reach a multipole.

    Attributes:
        paper: the paper's estimate, N₂ l² (l/2)⁴.
        summed: the sum that it approximates, Σ (2l' + 1) N₂ (l'/2)⁴. Both count a pulsar once for each mode.
        fisher: pulsars for an equal error in each mode, whose variance is σ² / (π N N_l²).
    """

    paper: np.ndarray
    summed: np.ndarray
    fisher: np.ndarray


def pulsars_needed(l: ArrayLike, reference: float = 10.0) -> PulsarCounts:
    """The counts for whole multipoles l ≥ 2. The paper's two are the sides of eq. 67."""
    l = np.asarray(l, int)
    if np.any(l < 2):
        raise ValueError("l must be 2 or more")
    every = np.arange(2.0, l.max() + 1)
    summed = np.cumsum((2 * every + 1) * (every / 2) ** 4)[l - 2]
    fisher = (normalisation(2) / normalisation(l)) ** 2
    return PulsarCounts(reference * l**2.0 * (l / 2) ** 4, reference * summed, reference * fisher)


def measured_counts(l: np.ndarray, pulsars: int, rng: np.random.Generator, reference: float = 10.0) -> np.ndarray:
    """The count `fisher` at these l > 2, measured: the Fisher matrix of a random isotropic array is inverted.

    The matrix holds the Earth-term modes of these multipoles and of the quadrupole. Variances fall as 1/N, so
    the count is `reference` times the mean variance at l over that of the quadrupole.
    """
    multipoles = mode_numbers(int(l.max()))[0]
    chosen = np.isin(multipoles, [2, *l])
    directions = np.array([np.arccos(rng.uniform(-1, 1, pulsars)), rng.uniform(0, 2 * np.pi, pulsars)])
    blocks = np.array_split(directions, 1 + pulsars // _PULSARS_AT_ONCE, axis=1)
    design = np.vstack([design_matrix(theta, phi, l.max())[:, chosen] for theta, phi in blocks])
    variance = np.linalg.inv(design.conj().T @ design).diagonal().real
    means = np.array([variance[multipoles[chosen] == each].mean() for each in (2, *l)])
    return reference * means[1:] / means[0]


def transition_multipole(frequency_hz: float, distance_kpc: float, tolerance: float = 0.5) -> int:
    """l₁→₂, rounded, and no lower than the quadrupole."""
    return max(2, round(regime_boundaries(float(arm_length(frequency_hz, distance_kpc)), tolerance).earth_end))


def transition_count(
    frequency_hz: float, distance_kpc: float, tolerance: float = 0.5, reference: float = 10.0
) -> PulsarCounts:
    """N_trans: the counts at the end of the Earth-term regime (eq. 68).

    >>> [f"{count:.3g}" for count in transition_count(1e-8, 1.0)]
    ['1.64e+11', '5.71e+10', '1.75e+07']
    """
    return pulsars_needed(transition_multipole(frequency_hz, distance_kpc, tolerance), reference)


class GrowthLaw(NamedTuple):
    """k and its error in N ∝ (l + ½)^k, and the N at which l reaches its goal."""

    exponent: float
    exponent_error: float
    transition_count: float


def growth_law(counts: np.ndarray, reach: np.ndarray, lmax: int, goal: int) -> GrowthLaw:
    """The law through the multipoles that arrays of rising size reach. Near l = 2 it is one of l + ½, not of l."""
    # An array that fails the quadrupole, or passes every l, says nothing of the slope.
    usable = (reach > 2) & (reach < lmax)
    exponent, error = scaling_exponent(counts[usable], reach[usable] + 0.5)
    if reach.max() >= goal:
        needed = np.exp(np.interp(np.log(goal), np.log(np.maximum.accumulate(reach)), np.log(counts)))
    else:
        needed = counts[-1] * ((goal + 0.5) / (reach[-1] + 0.5)) ** exponent if reach[-1] < lmax else np.nan
    return GrowthLaw(exponent, error, float(needed))


def scaling_exponent(counts: np.ndarray, multipoles: np.ndarray) -> tuple[float, float]:
    """k and its error in N ∝ l^k, from a straight line through ln l against ln N; NaN for under 3 points."""
    if counts.size < 3:
        return np.nan, np.nan
    (slope, _), covariance = np.polyfit(np.log(counts), np.log(multipoles), 1, cov=True)
    return float(1 / slope), float(np.sqrt(covariance[0, 0]) / slope**2)
