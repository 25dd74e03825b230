"""The likelihood of a background, with the field marginalised (Andrianov & Kopeikin, eqs. 79 and 80).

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

from ptamap.likelihood.array_modes import ArrayModes


class Diagonalisation(NamedTuple):
    """A basis in which the data are independent, with variances 1 + p·gains for the overlap p·Γ."""

    gains: np.ndarray
    rotate: Callable[[np.ndarray], np.ndarray]
    rotate_back: Callable[[np.ndarray], np.ndarray]


def _diagonalised(signal: np.ndarray, held: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gains of a signal's covariance over the noise I + held, the vectors V that give the modes, and V⁻ᵀ."""
    if held is None:
        gains, vectors = np.linalg.eigh(signal)
        return gains, vectors, vectors
    noise = np.eye(len(held)) + held
    gains, vectors = scipy.linalg.eigh(signal, noise)
    return gains, vectors, noise @ vectors


class OverlapLikelihood(ABC):
    """ln L as a function of the overlap matrix, whose scale is the power."""

    @abstractmethod
    def evaluate(self, data: np.ndarray, overlap: np.ndarray, gradient: bool = False) -> tuple[float, np.ndarray]:
        """ln L and, if asked, ∂ ln L / ∂Γ_ab. ln L is −inf where the covariance is not positive definite."""

    @abstractmethod
    def fisher(self, overlap: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """The Fisher matrix of the coefficients of `basis`, shape (terms, N, N), at this overlap."""

    @abstractmethod
    def modes(self, overlap: np.ndarray, held: np.ndarray | None = None) -> Diagonalisation:
        """Diagonalise the covariance for all multiples of this overlap. A signal with the overlap `held` is noise."""


class GeneralLikelihood(OverlapLikelihood):
    """Eq. 79 for any array. One evaluation factorises a matrix with a row for each part that has any signal."""

    def __init__(self, signal: np.ndarray) -> None:
        self._used = signal.any(axis=2)
        self._modes = ArrayModes(signal[self._used], self._used.sum(axis=1))
        self._owners = np.repeat(np.eye(len(signal)), self._modes.counts, axis=1)

    def _contract(self, matrix: np.ndarray) -> np.ndarray:
        """The adjoint of `ArrayModes.covariance`."""
        return self._owners @ (matrix * self._modes.products) @ self._owners.T

    def _factor(self, overlap: np.ndarray) -> np.ndarray:
        covariance = self._modes.covariance(overlap)
        covariance[np.diag_indices_from(covariance)] += 1
        return scipy.linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)

    def evaluate(self, data: np.ndarray, overlap: np.ndarray, gradient: bool = False) -> tuple[float, np.ndarray]:
        try:
            lower = self._factor(overlap)
        except np.linalg.LinAlgError:
            return -np.inf, 0 * overlap
        weighted = scipy.linalg.cho_solve((lower, True), data[self._used], check_finite=False)
        chi2 = data[self._used] @ weighted + np.sum(data[~self._used] ** 2)
        value = float(-chi2 / 2 - np.log(lower.diagonal()).sum())
        if not gradient:
            return value, np.empty(0)
        # LAPACK fills one triangle of the inverse; adding the transposed sum counts both.
        half = scipy.linalg.lapack.dpotri(lower, lower=1, overwrite_c=1)[0].T
        half[np.diag_indices_from(half)] /= 2
        slope = self._contract(np.outer(weighted, weighted / 2) - half)
        return value, (slope + slope.T) / 2

    def fisher(self, overlap: np.ndarray, basis: np.ndarray) -> np.ndarray:
        inverse = scipy.linalg.cho_solve((self._factor(overlap), True), np.eye(len(self._modes.products)))
        sandwiches = [self._contract(inverse @ self._modes.covariance(term) @ inverse) for term in basis]
        return np.tensordot(sandwiches, basis, ((1, 2), (1, 2))) / 2

    def modes(self, overlap: np.ndarray, held: np.ndarray | None = None) -> Diagonalisation:
        gains, vectors, inverse = _diagonalised(
            self._modes.covariance(overlap), None if held is None else self._modes.covariance(held)
        )

        def rotate_back(values: np.ndarray) -> np.ndarray:
            data = np.zeros(self._used.shape)
            data[self._used] = inverse @ values
            return data

        return Diagonalisation(np.maximum(gains, 0), lambda data: data[self._used] @ vectors, rotate_back)


class SharedLikelihood(OverlapLikelihood):
    """Eq. 79 for pulsars with one schedule and noise. The covariance is I + Γ ⊗ S, and only Γ is factorised."""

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
        trace = (vectors * (self._power / variance).sum(1)) @ vectors.T
        return value, ((weighted * self._power) @ weighted.T - trace) / 2

    def fisher(self, overlap: np.ndarray, basis: np.ndarray) -> np.ndarray:
        variance, vectors = self._diagonalise(overlap)
        rotated = vectors.T @ basis @ vectors
        weight = self._power / variance
        return np.tensordot(rotated * (weight @ weight.T), rotated, ((1, 2), (1, 2))) / 2

    def modes(self, overlap: np.ndarray, held: np.ndarray | None = None) -> Diagonalisation:
        if held is None:
            values, vectors = np.linalg.eigh(overlap)
            gains, inverse = np.outer(self._power, values), vectors
        else:
            each = (_diagonalised(power * overlap, power * held) for power in np.maximum(self._power, 0))
            gains, vectors, inverse = map(np.array, zip(*each, strict=True))
        return Diagonalisation(
            np.maximum(gains, 0).T.ravel(),
            lambda z: ((z @ self._parts).T[:, None] @ vectors)[:, 0].T.ravel(),
            lambda x: (inverse @ x.reshape(len(overlap), -1).T[..., None])[..., 0].T @ self._parts.T,
        )


def likelihood_for(signal: np.ndarray) -> OverlapLikelihood:
    """The faster form if all pulsars respond alike, else the general one. `signal` is (pulsars, parts, k)."""
    alike = np.all(np.linalg.norm(signal - signal[0], axis=2) <= 1e-6 * np.linalg.norm(signal[0], axis=1))
    return SharedLikelihood(signal[0]) if alike and signal[0].any(axis=1).all() else GeneralLikelihood(signal)
