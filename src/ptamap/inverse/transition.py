"""How many pulsars a full-sky map needs to reach multipole l (Andrianov & Kopeikin, section 4.2).

Each law is scaled to `reference` pulsars for the quadrupole.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ptamap.response.asymptotics import regime_boundaries
from ptamap.response.harmonics import normalisation
from ptamap.response.sensitivity import arm_length


class PulsarCounts(NamedTuple):
    """Three answers to the same question.

    Attributes:
        paper: the paper's estimate, N₂ l² (l/2)⁴.
        summed: the sum that it approximates, Σ (2l' + 1) N₂ (l'/2)⁴. Both count a pulsar once for each mode.
        fisher: pulsars for an equal error in each mode, whose variance is σ² / (π N N_l²).
    """

    paper: np.ndarray
    summed: np.ndarray
    fisher: np.ndarray


def pulsars_needed(l: ArrayLike, reference: float = 10.0) -> PulsarCounts:
    """The counts for whole multipoles l ≥ 2."""
    l = np.asarray(l, int)
    if np.any(l < 2):
        raise ValueError("l must be 2 or more")
    every = np.arange(2.0, l.max() + 1)
    summed = np.cumsum((2 * every + 1) * (every / 2) ** 4)[l - 2]
    fisher = (normalisation(2) / normalisation(l)) ** 2
    return PulsarCounts(reference * l**2.0 * (l / 2) ** 4, reference * summed, reference * fisher)


def transition_multipole(frequency_hz: float, distance_kpc: float, tolerance: float = 0.5) -> int:
    """l₁→₂, rounded, and no lower than the quadrupole."""
    return max(2, round(regime_boundaries(float(arm_length(frequency_hz, distance_kpc)), tolerance).earth_end))


def transition_count(
    frequency_hz: float, distance_kpc: float, tolerance: float = 0.5, reference: float = 10.0
) -> PulsarCounts:
    """N_trans: the counts at the end of the Earth-term regime.

    >>> [f"{count:.3g}" for count in transition_count(1e-8, 1.0)]
    ['1.64e+11', '5.71e+10', '1.75e+07']
    """
    return pulsars_needed(transition_multipole(frequency_hz, distance_kpc, tolerance), reference)


def scaling_exponent(counts: np.ndarray, multipoles: np.ndarray) -> tuple[float, float]:
    """k and its error in N ∝ l^k, from a straight line through ln l against ln N; NaN for under 3 points."""
    if counts.size < 3:
        return np.nan, np.nan
    (slope, _), covariance = np.polyfit(np.log(counts), np.log(multipoles), 1, cov=True)
    return float(1 / slope), float(np.sqrt(covariance[0, 0]) / slope**2)
