"""What timing data say about the coefficients of a slow signal. Every analysis of real noise is built on this.

With C the covariance of the noise, r the residuals and F the columns of a basis, a signal F·c changes ln L by

    cᵀb − ½ cᵀPc,    with the precision P = FᵀC⁻¹F and the projection b = FᵀC⁻¹r.

P is singular for a pulsar that is too short to measure every harmonic, so nothing here inverts it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import xarray as xr
from scipy.linalg import blas, lapack

from ptamap.likelihood.array_modes import ArrayModes
from ptamap.likelihood.eigenmodes import Eigenmodes
from ptamap.likelihood.matrices import positive_inverse, real_form
from ptamap.likelihood.roots import Basis, signal_root
from ptamap.likelihood.spectra import AS_STATED, NoisePoint


class Pairs(NamedTuple):
    """Each pair of different pulsars. `product` / `weight` estimates its correlation, with the variance 1 / `weight`.

    Attributes:
        first, second: the numbers of its two pulsars.
        product: bᵀb of their projections.
        weight: the trace of the product of their precisions.
    """

    first: np.ndarray
    second: np.ndarray
    product: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class Projection:
    """P and b, usually for each pulsar of an array.

    Attributes:
        precision: P, shape (..., columns, columns). In noise alone it is also the covariance of `projection`.
        projection: b, shape (..., columns).
        log_likelihood: ln L of the processes that were moved into the noise so far, minus ln L without them.
    """

    precision: np.ndarray
    projection: np.ndarray
    log_likelihood: float = 0.0

    @classmethod
    def of(cls, compressed: xr.Dataset, point: NoisePoint = AS_STATED, basis: Basis = "harmonics") -> "Projection":
        """Compressed data, with all of a point's noise in C but the red and the common."""
        as_stored = "root" not in compressed or not point.own.keys() - {"red"}
        if as_stored and basis == "harmonics":
            return cls(compressed.precision.values, compressed.projection.values)
        return cls.of_whitened(*signal_root(compressed, point, basis))

    @classmethod
    def of_whitened(cls, response: np.ndarray, data: np.ndarray) -> "Projection":
        """P and b of a measurement data = response · coefficients + unit noise."""
        return cls(response.mT @ response, (data[..., None, :] @ response)[..., 0, :])

    @classmethod
    def stack(cls, parts: Sequence["Projection"], axis: int = 0) -> "Projection":
        """Several along a new leading axis, without their `log_likelihood`."""
        precisions, projections = [part.precision for part in parts], [part.projection for part in parts]
        return cls(np.stack(precisions, axis), np.stack(projections, axis))

    def __getitem__(self, index: Any) -> "Projection":
        """Some entries along the leading axes, without `log_likelihood`."""
        return Projection(self.precision[index], self.projection[index])

    def mean(self) -> "Projection":
        """The average over the first axis, as over draws of the noise."""
        return Projection(self.precision.mean(axis=0), self.projection.mean(axis=0))

    def minus(self, coefficients: np.ndarray) -> "Projection":
        """The data with a signal on the first columns taken out."""
        taken = (self.precision[..., : coefficients.shape[-1]] @ coefficients[..., None])[..., 0]
        return Projection(self.precision, self.projection - taken, self.log_likelihood)

    def marginalise(self, variance: np.ndarray) -> "Projection":
        """Move independent Gaussian coefficients of the variances Φ into the noise: P → (I + PΦ)⁻¹P, b → (I + PΦ)⁻¹b.

        That adds ½ bᵀ(P + Φ⁻¹)⁻¹b − ½ ln det(I + PΦ) to `log_likelihood`. Variances may be zero.
        """
        variance = np.broadcast_to(variance, self.projection.shape)
        used = variance.any(axis=tuple(range(variance.ndim - 1)))
        rms = np.sqrt(variance[..., used])
        # b rides along as a last column of P.
        both = np.concatenate([self.precision, self.projection[..., None]], axis=-1)
        rows = both[..., used, :] * rms[..., None]
        inner = rows[..., :-1][..., used] * rms[..., None, :] + np.eye(rms.shape[-1])
        solved = np.linalg.solve(inner, rows)
        out = both - rows[..., :-1].mT @ solved
        # Where the process is strong, that difference cancels; this form of the same rows does not.
        strong = (variance * np.diagonal(self.precision, axis1=-2, axis2=-1) > 1)[..., None]
        exact = solved / np.where(rms > 0, rms, 1)[..., None]
        out[..., used, :] = np.where(strong[..., used, :], exact, out[..., used, :])
        precision = np.where(strong, out[..., :-1], out[..., :-1].mT)
        gained = (np.sum(rows[..., -1] * solved[..., -1]) - np.sum(np.linalg.slogdet(inner).logabsdet)) / 2
        return Projection((precision + precision.mT) / 2, out[..., -1], self.log_likelihood + float(gained))

    def scaled(self, rms: np.ndarray) -> "Projection":
        """The first columns, one for each entry of `rms`, with their coefficients measured in units of it."""
        size = rms.shape[-1]
        precision = self.precision[..., :size, :size] * (rms[..., :, None] * rms[..., None, :])
        return Projection(precision, self.projection[..., :size] * rms, self.log_likelihood)

    def eigenmodes(self, floor: float = 1e-12) -> Eigenmodes:
        """The data in the eigenvectors of P, where coefficients of variance p give them the variances 1 + p·gains.

        An eigenvalue below `floor` times the largest is rounding error. Its gain and its datum are set to zero.
        """
        gains, vectors = np.linalg.eigh(self.precision)
        gains = np.where(gains > floor * np.abs(gains).max(axis=-1, keepdims=True), gains, 0.0)
        rotated = (self.projection[..., None, :] @ vectors)[..., 0, :]
        return Eigenmodes(rotated / np.sqrt(np.where(gains > 0, gains, np.inf)), gains, vectors)

    def pairs(self) -> Pairs:
        """The products behind the optimal statistic, for a `NoiseDraw.common_process`."""
        first, second = np.triu_indices(len(self.projection), 1)
        flat = self.precision.reshape(len(self.precision), -1)
        return Pairs(
            first, second, (self.projection @ self.projection.T)[first, second], (flat @ flat.T)[first, second]
        )

    def log_ratio(self, overlap: np.ndarray, least_share: float = 1e-8) -> float:
        """ln L of a process with this overlap matrix Γ, minus ln L of the same process without correlations.

        The process must be in the noise already, as an uncorrelated one, and in units of its rms: that is a
        `NoiseDraw.common_process`. With G = (Γ − I) ⊗ I and WᵀW = P, Woodbury's identity gives

            2 ln ratio = bᵀGb − (WGb)ᵀ(I + WGWᵀ)⁻¹(WGb) − ln det(I + WGWᵀ).

        Modes in which the process is less than `least_share` of the variance are left out of that large matrix.
        """
        weighted = (overlap - np.eye(len(overlap))) @ self.projection
        quadratic = np.sum(self.projection * weighted)
        roots = [_thin_root(precision, least_share) for precision in self.precision]
        # Single precision is twice as fast, and rounds far less than a large `least_share` leaves out.
        ranks, root = (
            np.array([len(own) for own in roots]),
            np.vstack(roots, dtype="f4" if least_share > 1e-3 else "f8"),
        )
        if not root.size:
            return float(quadratic / 2)
        matrix = ArrayModes(root, ranks).covariance(overlap - np.eye(len(overlap)))
        matrix.ravel()[:: len(matrix) + 1] += 1
        lower, failed = lapack.get_lapack_funcs("potrf", [matrix])(matrix.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            return -np.inf
        right = np.sum(root * weighted.repeat(ranks, axis=0), axis=1).astype(root.dtype)
        solved = blas.get_blas_funcs("trsv", [matrix])(lower, right, lower=1).astype(float)
        return float((quadratic - solved @ solved) / 2 - np.log(lower.diagonal(), dtype=float).sum())

    def correlated(self, overlap: np.ndarray, nuisance: np.ndarray | None = None) -> "Projection":
        """Move a process of unit rms with the overlap Γ into the noise, and give the whole array at each harmonic.

        The result is Γ⁻¹(Γ⁻¹ + P)⁻¹P and Γ⁻¹(Γ⁻¹ + P)⁻¹b. It has an entry for each harmonic, whose columns are
        all pulsars' sines and then all their cosines. It has no `log_likelihood`.

        Args:
            overlap: shape (pulsars, pulsars), or one such for each harmonic. It may be complex.
            nuisance: patterns over the pulsars, shape (pulsars, count), that are fitted freely at every harmonic.
        """
        count, parts = self.projection.shape
        harmonics = parts // 2
        every_pulsar, every_harmonic = np.arange(count), np.arange(harmonics)
        inverse = real_form(np.linalg.inv(np.broadcast_to(overlap, (harmonics, count, count))))
        # Rows and columns run over harmonic, then sine and cosine, then pulsar.
        total = scipy.linalg.block_diag(*inverse)
        total.reshape(parts, count, parts, count)[:, every_pulsar, :, every_pulsar] += self.precision
        covariance = positive_inverse(total)
        gain = (inverse @ covariance.reshape(harmonics, 2 * count, -1)).reshape(-1, parts, count)
        projection = gain.reshape(len(gain), -1) @ self.projection.T.ravel()
        by_pulsar = np.ascontiguousarray(gain.transpose(2, 0, 1)) @ self.precision
        whole = Projection(by_pulsar.transpose(1, 2, 0).reshape(len(gain), -1), projection)
        if nuisance is not None and nuisance.size:
            whole = _fitted_away(whole, nuisance)
        blocks = whole.precision.reshape(harmonics, 2 * count, harmonics, 2 * count)[every_harmonic, :, every_harmonic]
        return Projection((blocks + blocks.mT) / 2, whole.projection.reshape(harmonics, -1))


def _thin_root(precision: np.ndarray, least_share: float) -> np.ndarray:
    """W with WᵀW = precision, and a row only for each mode that is measured, by pivoted Cholesky."""
    upper, pivots, rank, _ = lapack.dpstrf(precision, tol=least_share)
    root = np.empty((rank, pivots.size))
    root[:, pivots - 1] = upper[:rank] * (np.arange(rank)[:, None] <= np.arange(pivots.size))
    return root


def _fitted_away(whole: Projection, patterns: np.ndarray) -> Projection:
    """A whole array's data, with a flat prior on these patterns (pulsars, count) at every sine and cosine."""
    size, pulsars = whole.projection.size, len(patterns)
    parts = size // pulsars
    left = (patterns.T @ whole.precision.reshape(parts, pulsars, -1)).reshape(-1, size)
    normal = (left.reshape(len(left), parts, -1) @ patterns).reshape(len(left), -1)
    scale = np.diagonal(normal)[:, None] ** -0.5
    gain = (scale * scipy.linalg.pinvh(scale * normal * scale.T, rtol=1e-12) * scale.T @ left).T
    along = (whole.projection.reshape(parts, -1) @ patterns).ravel()
    return Projection(whole.precision - gain @ left, whole.projection - gain @ along)
