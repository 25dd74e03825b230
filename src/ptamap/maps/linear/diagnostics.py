"""How well an array constrains the sky (Andrianov & Kopeikin, section 4)."""

import numpy as np

from ptamap.maps.linear.svd import Decomposition
from ptamap.response.harmonics import lmax_of, mode_numbers, normalisation

# A multipole counts as recovered while its relative error is below this.
RECOVERY_THRESHOLD = 0.5


def fisher_matrix(svd: Decomposition) -> np.ndarray:
    """F = R† C⁻¹ R (eq. 25)."""
    return (svd.right.conj().T * svd.values**2) @ svd.right


def condition_number(svd: Decomposition) -> float:
    """Largest over smallest eigenvalue of F; infinite if F is singular."""
    return float((svd.values[0] / svd.values[-1]) ** 2) if svd.rank == svd.right.shape[1] else np.inf


def row_cosines(rows: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
    """r_A · r_B* / (‖r_A‖ ‖r_B‖) for all pairs of rows (eq. 51). A row of zeros is orthogonal to everything."""

    def unit(matrix: np.ndarray) -> np.ndarray:
        # Two steps, because the squares of a row far past the cutoff underflow.
        matrix = matrix / np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)
        return matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300)

    return unit(rows) @ unit(rows if others is None else others).conj().T


def column_cosines(design: np.ndarray) -> np.ndarray:
    """The cosine between the columns of the design matrix, for all pairs of modes (eq. 55)."""
    return row_cosines(design.T)


def mode_sensitivity(design: np.ndarray) -> np.ndarray:
    """S = √(4π / N) ‖c_lm‖ (eq. 69), which tends to 2π |f_l| for many isotropic pulsars."""
    return np.sqrt(4 * np.pi / len(design)) * np.linalg.norm(design, axis=0)


def isotropic_sensitivity(lmax: int) -> np.ndarray:
    """What `mode_sensitivity` tends to for the Earth term and many isotropic pulsars: 2π N_l in each mode."""
    return 2 * np.pi * normalisation(mode_numbers(lmax)[0])


def filled_multipole(modes: float) -> float:
    """The l up to which this many modes would fill every multipole (eq. 54, inverted)."""
    return float(np.sqrt(modes + 4) - 1)


def sum_by_multipole(values: np.ndarray) -> np.ndarray:
    """Sums over m, for l = 2…lmax."""
    return np.bincount(mode_numbers(lmax_of(values.size))[0] - 2, values)


def relative_errors(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """‖â − a‖ / ‖a‖ within each l; NaN where the true sky has nothing."""
    error = sum_by_multipole(np.abs(estimate - truth) ** 2)
    power = sum_by_multipole(np.abs(truth) ** 2)
    return np.sqrt(error / np.where(power > 1e-20 * power.max(), power, np.nan))


def recoverable_multipole(errors: np.ndarray, threshold: float = RECOVERY_THRESHOLD) -> float:
    """The l at which the errors of l = 2, 3, … first reach the threshold, interpolated between multipoles.

    It is lmax if they never do, and lies between 1 and 2 if even the quadrupole fails.

    >>> recoverable_multipole(np.array([0.1, 0.25, 0.75, 0.2]))
    3.5
    """
    known = np.isfinite(errors)
    if not known.any():
        return np.nan
    l = np.r_[1, 2 + np.nonzero(known)[0]]
    errors = np.r_[0.0, errors[known]]
    if errors.max() < threshold:
        return float(l[-1])
    first = int(np.argmax(errors >= threshold))
    return float(np.interp(threshold, errors[first - 1 : first + 1], l[first - 1 : first + 1]))
