"""The likelihood of a change at one harmonic, which is the step that a free spectrum takes most often.

Let P and b be the `Projection` of the data less their mean, with all variances already in the noise. A change of
the mean by m and of the variance by d, on one sine and its cosine, then needs only their 2 × 2 block of P:

    Δ ln L = mᵀb − ½ mᵀPm + ½ d b′ᵀ(I + dP)⁻¹b′ − ½ ln det(I + dP),    with b′ = b − Pm.

That takes less than half of the time of factorising each pulsar's whole matrix again.
"""

from typing import NamedTuple

import numpy as np

from ptamap.likelihood.projection import Projection


class HarmonicChange(NamedTuple):
    """A change at one harmonic, and what it does to the likelihood.

    Attributes:
        columns: the harmonic's sine and cosine.
        mean: m, shape (pulsars, 2).
        shrinkage: d (I + dP)⁻¹, shape (pulsars, 2, 2).
        log_ratio: Δ ln L of the whole array.
    """

    columns: slice
    mean: np.ndarray
    shrinkage: np.ndarray
    log_ratio: float


def harmonic_change(data: Projection, harmonic: int, mean: np.ndarray, variance: float) -> HarmonicChange:
    """Add this mean, and this variance, to one harmonic. The variance may be negative."""
    columns = slice(2 * harmonic, 2 * harmonic + 2)
    block, projection = data.precision[:, columns, columns], data.projection[:, columns]
    left = projection - np.einsum("aij,aj->ai", block, mean)
    grown = variance * block + np.eye(2)
    determinant = grown[:, 0, 0] * grown[:, 1, 1] - grown[:, 0, 1] ** 2
    # Taking away nearly all of a strong variance can leave only rounding. The data forbid such a step anyway.
    if not determinant.min() > 0:
        return HarmonicChange(columns, mean, 0 * block, -np.inf)
    adjugate = grown[:, ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
    shrinkage = adjugate * (variance / determinant)[:, None, None]
    twice = np.vdot(mean, projection + left) + np.einsum("ai,aij,aj", left, shrinkage, left) - np.log(determinant).sum()
    return HarmonicChange(columns, mean, shrinkage, float(twice / 2))


def after_change(data: Projection, change: HarmonicChange) -> Projection:
    """P and b with that change made."""
    rows = data.precision[:, change.columns]
    left = data.projection - (change.mean[:, None] @ rows)[:, 0]
    shrunk = change.shrinkage @ rows
    return Projection(data.precision - rows.mT @ shrunk, left - (left[:, None, change.columns] @ shrunk)[:, 0])
