"""Whitening, and estimators built on the SVD (Andrianov & Kopeikin, section 2.4).

Amplitudes are complex, so a covariance here is E[n n†] and the likelihood is exp(−n†C⁻¹n) / det(πC).
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import xarray as xr


@dataclass(frozen=True)
class Decomposition:
    """The thin SVD of a whitened design matrix: left · diag(values) · right, largest value first."""

    left: np.ndarray
    values: np.ndarray
    right: np.ndarray

    @property
    def rank(self) -> int:
        """Number of singular values that stand above rounding error: the rank of F too (eq. 48)."""
        floor = self.values[0] * max(len(self.left), self.right.shape[1]) * np.finfo(float).eps
        return int(np.count_nonzero(self.values > floor))


@dataclass(frozen=True)
class Estimate:
    """Gradient coefficients and their errors.

    Attributes:
        factor: F of shape (modes, any) such that the covariance is F F†.
        noise_factor: the same for the scatter that noise alone causes. A Wiener covariance also holds
            the sky that the data do not reach, which has no place in a signal-to-noise ratio.
        pseudo_variance: E[δa²] of each mode, which is zero when sine and cosine errors are alike.
        sigma_hat_squared: whitened residual power per degree of freedom; NaN if none is left.
        modes_kept: the number of singular modes, or for a smooth filter its sum over them.
    """

    coefficients: np.ndarray
    factor: np.ndarray
    noise_factor: np.ndarray
    pseudo_variance: np.ndarray
    sigma_hat_squared: float
    modes_kept: float

    @property
    def covariance(self) -> np.ndarray:
        """E[δa δa†]."""
        return self.factor @ self.factor.conj().T

    @property
    def variance(self) -> np.ndarray:
        """E|δa|² of each mode."""
        return np.sum(np.abs(self.factor) ** 2, axis=1)

    def part_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """One-sigma errors of the real and of the imaginary parts."""
        total = self.variance
        excess = self.pseudo_variance.real
        return np.sqrt(np.maximum(total + excess, 0) / 2), np.sqrt(np.maximum(total - excess, 0) / 2)


def whiten(covariance: np.ndarray, values: np.ndarray) -> np.ndarray:
    """L⁻¹ values, where covariance = L L† (eqs. 26 and 27). A 1-D covariance holds the diagonal."""
    if not np.all(np.isfinite(covariance)):
        raise ValueError("the noise covariance must be finite")
    if covariance.ndim == 1:
        if not np.all(covariance > 0):
            raise ValueError("every noise variance must be positive")
        return (values.T / np.sqrt(covariance)).T
    if np.abs(covariance - covariance.conj().T).max() > 1e-10 * np.abs(covariance).max():
        raise ValueError("the noise covariance must be Hermitian")
    try:
        lower = scipy.linalg.cholesky(covariance, lower=True)
    except np.linalg.LinAlgError:
        raise ValueError("the noise covariance must be positive definite") from None
    return scipy.linalg.solve_triangular(lower, values, lower=True)


def decompose(design: np.ndarray, covariance: np.ndarray) -> Decomposition:
    """The SVD of the whitened design matrix (eq. 30)."""
    whitened = whiten(covariance, design)
    try:
        return Decomposition(*scipy.linalg.svd(whitened, full_matrices=False))
    except np.linalg.LinAlgError:
        # The default driver is faster, but now and then fails on spectra that span many decades.
        return Decomposition(*scipy.linalg.svd(whitened, full_matrices=False, lapack_driver="gesvd"))


def residual_variance(residual: np.ndarray, modes_kept: float) -> float:
    """σ̂² = ‖residual‖² / (data − modes kept) (eq. 34), or NaN with less than one degree of freedom."""
    freedom = residual.size - modes_kept
    return float(np.vdot(residual, residual).real / freedom) if freedom >= 1 else np.nan


def _filtered(svd: Decomposition, data: np.ndarray, gains: np.ndarray, ellipticity: np.ndarray | None) -> Estimate:
    """â = V diag(gains) U† data, with the errors that unit noise gives it."""
    left = svd.left[:, : gains.size]
    passed = gains * svd.values[: gains.size]
    spread = svd.right[: gains.size].conj().T * gains
    projected = left.conj().T @ data
    pseudo = np.zeros(len(spread), complex)
    if ellipticity is not None:
        pseudo = (spread @ left.conj().T) ** 2 @ ellipticity
    kept = round(float(passed.sum()), 9)
    sigma2 = residual_variance(data - left @ (passed * projected), kept)
    return Estimate(spread @ projected, spread, spread, pseudo, sigma2, kept)


def truncated_estimate(
    svd: Decomposition,
    data: np.ndarray,
    cutoff: float = 0.1,
    modes: int | None = None,
    rescale: bool = True,
    ellipticity: np.ndarray | None = None,
) -> Estimate:
    """â = V Σ⁺ U† s̃ with covariance σ̂² V (Σ⁺)² V† (eqs. 32 and 33). Untruncated, it is eq. 24.

    The covariance describes scatter within the modes kept, not the sky that truncation leaves out.

    Args:
        data: whitened amplitudes.
        cutoff: keep singular values of at least this fraction of the largest.
        modes: keep this many instead. Neither choice goes beyond the numerical rank.
        rescale: multiply the covariance by σ̂². With no degree of freedom left σ̂² is NaN, and the
            covariance rests on the noise model alone.
        ellipticity: E[n²] / E|n|² of each pulsar's noise.
    """
    if not 0 <= cutoff <= 1 or (modes is not None and modes < 1):
        raise ValueError("cutoff must lie in [0, 1] and modes must be 1 or more")
    wanted = np.count_nonzero(svd.values >= cutoff * svd.values[0]) if modes is None else modes
    gains = 1 / svd.values[: min(wanted, svd.rank)]
    estimate = _filtered(svd, data, gains, ellipticity)
    scale = estimate.sigma_hat_squared if rescale and np.isfinite(estimate.sigma_hat_squared) else 1.0
    factor = estimate.factor * np.sqrt(scale)
    return replace(estimate, factor=factor, noise_factor=factor, pseudo_variance=scale * estimate.pseudo_variance)


def wiener_estimate(
    svd: Decomposition, data: np.ndarray, power: float, ellipticity: np.ndarray | None = None
) -> Estimate:
    """The posterior mean â = R†(R R† + N/P)⁻¹ s and its covariance, for the prior E[a a†] = P·I.

    To count the sky above lmax as noise, whiten with N = C + P·D, where D is `remainder_power`.
    """
    if not power > 0:
        raise ValueError("the prior power must be positive")
    precision = svd.values**2 + 1 / power
    factor = (svd.right.conj().T * (precision**-0.5 - np.sqrt(power))) @ svd.right
    factor[np.diag_indices_from(factor)] += np.sqrt(power)
    return replace(_filtered(svd, data, svd.values / precision, ellipticity), factor=factor)


def decomposition_in(svd: xr.Dataset) -> Decomposition:
    """The one that a dataset stores."""
    return Decomposition(svd.left.values, svd.singular_value.values, svd.right.values)
