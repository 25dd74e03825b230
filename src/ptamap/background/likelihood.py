"""The likelihood of a background, with the field marginalised (Andrianov & Kopeikin, section 6).

The data z[a, i] are each pulsar's fitted sines and cosines, whitened. With an overlap matrix Γ,

    E[z_ai z_bj] = δ_ab δ_ij + Γ_ab Σ_k signal[a, i, k] signal[b, j, k],

where `signal` is the fit's response to each frequency k of the spectrum, times its rms. That sum holds
all leakage between bins, however steep the spectrum and uneven the sampling. Without leakage this real
Gaussian of sines and cosines is the complex one, exp(−s†C⁻¹s) / det(πC), at each frequency.

Log-likelihoods omit a constant that is the same for all models.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg


class Modes(NamedTuple):
    """A basis in which the data are independent, with variances 1 + p·gains for the overlap p·Γ."""

    gains: np.ndarray
    rotate: Callable[[np.ndarray], np.ndarray]
    rotate_back: Callable[[np.ndarray], np.ndarray]


class Likelihood(ABC):
    """ln L as a function of the overlap matrix, whose scale is the power."""

    @abstractmethod
    def evaluate(self, data: np.ndarray, overlap: np.ndarray, gradient: bool = False) -> tuple[float, np.ndarray]:
        """ln L and, if asked, ∂ ln L / ∂Γ_ab. ln L is −inf where the covariance is not positive definite."""

    @abstractmethod
    def fisher(self, overlap: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """The Fisher matrix of the coefficients of `basis`, shape (terms, N, N), at this overlap."""

    @abstractmethod
    def modes(self, overlap: np.ndarray) -> Modes:
        """Diagonalise the covariance for all multiples of this overlap."""


class GeneralLikelihood(Likelihood):
    """For any array. One evaluation factorises a matrix of side pulsars × parts."""

    def __init__(self, signal: np.ndarray) -> None:
        self._shape = signal.shape[:2]
        flat = signal.reshape(-1, signal.shape[2])
        self._products = (flat @ flat.T).reshape(*self._shape, *self._shape)

    def _expand(self, overlap: np.ndarray) -> np.ndarray:
        size = self._shape[0] * self._shape[1]
        return (self._products * overlap[:, None, :, None]).reshape(size, size)

    def _factor(self, overlap: np.ndarray) -> np.ndarray:
        covariance = self._expand(overlap)
        covariance[np.diag_indices_from(covariance)] += 1
        return scipy.linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)

    def evaluate(self, data: np.ndarray, overlap: np.ndarray, gradient: bool = False) -> tuple[float, np.ndarray]:
        try:
            lower = self._factor(overlap)
        except np.linalg.LinAlgError:
            return -np.inf, 0 * overlap
        weighted = scipy.linalg.cho_solve((lower, True), data.ravel(), check_finite=False)
        value = float(-data.ravel() @ weighted / 2 - np.log(lower.diagonal()).sum())
        if not gradient:
            return value, np.empty(0)
        # LAPACK fills one triangle of the inverse; adding the transposed sum counts both.
        half = scipy.linalg.lapack.dpotri(lower, lower=1, overwrite_c=1)[0].T
        half[np.diag_indices_from(half)] /= 2
        trace = np.einsum("aibj,aibj->ab", half.reshape(self._products.shape), self._products)
        weighted = weighted.reshape(self._shape)
        fit = np.einsum("abj,bj->ab", np.einsum("ai,aibj->abj", weighted, self._products), weighted)
        return value, (fit - trace - trace.T) / 2

    def fisher(self, overlap: np.ndarray, basis: np.ndarray) -> np.ndarray:
        factor = (self._factor(overlap), True)
        inverse = scipy.linalg.cho_solve(factor, np.eye(len(factor[0])))
        rows = []
        for term in basis:
            sandwich = (inverse @ self._expand(term) @ inverse).reshape(self._products.shape)
            rows.append(np.tensordot(basis, np.einsum("aibj,aibj->ab", sandwich, self._products), 2) / 2)
        return np.array(rows)

    def modes(self, overlap: np.ndarray) -> Modes:
        gains, vectors = np.linalg.eigh(self._expand(overlap))
        return Modes(np.maximum(gains, 0), lambda z: z.ravel() @ vectors, lambda x: (vectors @ x).reshape(self._shape))


class SharedLikelihood(Likelihood):
    """For pulsars that share one schedule and noise. The covariance is then I + Γ ⊗ S, and only Γ is factorised."""

    def __init__(self, signal: np.ndarray) -> None:
        self._power, self._parts = np.linalg.eigh(signal @ signal.T)

    def _diagonalise(self, overlap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = np.linalg.eigh(overlap)
        return 1 + np.outer(values, self._power), vectors

    def evaluate(self, data: np.ndarray, overlap: np.ndarray, gradient: bool = False) -> tuple[float, np.ndarray]:
        variance, vectors = self._diagonalise(overlap)
        if variance.min() <= 0:
            return -np.inf, 0 * overlap
        rotated = vectors.T @ data @ self._parts
        value = float(-np.sum(rotated**2 / variance + np.log(variance)) / 2)
        if not gradient:
            return value, np.empty(0)
        weighted = vectors @ (rotated / variance)
        return value, (
            (weighted * self._power) @ weighted.T - (vectors * (self._power / variance).sum(1)) @ vectors.T
        ) / 2

    def fisher(self, overlap: np.ndarray, basis: np.ndarray) -> np.ndarray:
        variance, vectors = self._diagonalise(overlap)
        rotated, weight = vectors.T @ basis @ vectors, self._power / variance
        return np.tensordot(rotated * (weight @ weight.T), rotated, ((1, 2), (1, 2))) / 2

    def modes(self, overlap: np.ndarray) -> Modes:
        values, vectors = np.linalg.eigh(overlap)
        return Modes(
            np.maximum(np.outer(values, self._power), 0).ravel(),
            lambda z: (vectors.T @ z @ self._parts).ravel(),
            lambda x: vectors @ x.reshape(len(vectors), -1) @ self._parts.T,
        )


def likelihood_for(signal: np.ndarray) -> Likelihood:
    """The faster form if all pulsars respond alike, else the general one. `signal` is (pulsars, parts, k)."""
    alike = np.all(np.linalg.norm(signal - signal[0], axis=2) <= 1e-6 * np.linalg.norm(signal[0], axis=1))
    return SharedLikelihood(signal[0]) if alike else GeneralLikelihood(signal)
