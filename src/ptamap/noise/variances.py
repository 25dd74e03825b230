"""The likelihood of a pulsar's white noise and power laws, with the timing model marginalised, and its maximum.

With P the inverse covariance under a flat prior on the timing model, α = P r and Cᵢ = ∂C/∂θᵢ, the gradient of
ln L is (αᵀCᵢα − tr PCᵢ)/2. The mean of its observed and expected curvatures is (Cᵢα)ᵀ P (Cⱼα)/2, which needs no
trace. Newton steps with that "average information" converge in a few tens of evaluations, each linear in the TOAs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse

# A power law's size is the variance of this harmonic, where it is little correlated with the slope.
PIVOT = 3.0
_SLOPES = (1.0, 7.0)
_STEPS = 200
# The search ends when a step promises less than this in ln L.
_TOLERANCE = 2e-3
# In one step a variance falls by at most this fraction, and a slope moves by at most this much.
_STRIDE = 0.95
# A variance that explains fewer degrees of freedom falls no further, lest rounding keep it from rising again.
_NEGLIGIBLE = 1e-4
_RIDGE = 1e-8


@dataclass(frozen=True)
class Components:
    """The covariance diag(known + toas·θ) + U diag(epochs·θ) Uᵀ + F Φ Fᵀ of a pulsar's residuals.

    The parameters are the white variances θ, then the size and the slope γ of each power law.

    Attributes:
        shared: U, which marks the TOAs of each epoch. No TOA is in two.
        free: a well-conditioned basis of the timing model.
        held: columns whose coefficients have unit variance.
        laws: for each power law, the sine and cosine of its harmonics 1, 2, …
    """

    residual: np.ndarray
    known: np.ndarray
    toas: np.ndarray
    shared: sparse.csr_array
    epochs: np.ndarray
    free: np.ndarray
    held: np.ndarray
    laws: tuple[np.ndarray, ...]

    @cached_property
    def columns(self) -> np.ndarray:
        """The timing model, the held columns and the power laws, side by side."""
        return np.hstack([self.free, self.held, *self.laws])

    @cached_property
    def law_columns(self) -> list[slice]:
        """Where each power law lies in `columns`."""
        edges = np.cumsum([self.free.shape[1] + self.held.shape[1], *(law.shape[1] for law in self.laws)])
        return list(map(slice, edges[:-1], edges[1:]))

    @cached_property
    def is_slope(self) -> np.ndarray:
        """Which parameters are slopes. The others are variances."""
        return np.array([False] * self.toas.shape[1] + [False, True] * len(self.laws), bool)


class Derivatives(NamedTuple):
    """The gradient of ln L, the average information, and tr PCᵢ, the degrees of freedom that a variance explains."""

    gradient: np.ndarray
    information: np.ndarray
    traces: np.ndarray


def _log_harmonics(columns: slice) -> np.ndarray:
    return np.log((np.arange(columns.stop - columns.start) // 2 + 1) / PIVOT)


class VarianceLikelihood:
    """The likelihood at one set of parameters. Derivatives are by each slope and the logarithm of each variance.

    Attributes:
        log_likelihood: up to a constant that depends only on the timing model.
        weighted: α = P r.
    """

    def __init__(self, parts: Components, parameters: np.ndarray) -> None:
        self.parts, self.parameters = parts, parameters
        self._white = white = parameters[: parts.toas.shape[1]]
        self._weight = weight = 1 / (parts.known + parts.toas @ white)
        self._epoch_weight, ecorr = parts.shared.T @ weight, parts.epochs @ white
        self._shrink = ecorr / (1 + ecorr * self._epoch_weight)
        self._rms = rms = np.ones(parts.columns.shape[1])
        for columns, (size, slope) in zip(parts.law_columns, parameters[white.size :].reshape(-1, 2), strict=True):
            rms[columns] = np.sqrt(size * np.exp(-slope * _log_harmonics(columns)))

        scaled = parts.columns * np.sqrt(weight)[:, None]
        sums = np.sqrt(self._shrink)[:, None] * ((parts.shared.T * np.sqrt(weight)) @ scaled)
        has_prior = np.arange(rms.size) >= parts.free.shape[1]
        normal = (scaled.T @ scaled - sums.T @ sums) * np.outer(rms, rms) + np.diag(has_prior)
        self._root = np.linalg.cholesky(normal)
        projection = rms * (self.white_solve(parts.residual[:, None])[:, 0] @ parts.columns)
        self._coefficients = scipy.linalg.cho_solve((self._root, True), projection)
        left = parts.residual - parts.columns @ (rms * self._coefficients)
        self.weighted = self.white_solve(left[:, None])[:, 0]
        chi2 = left @ self.weighted + np.sum(self._coefficients[has_prior] ** 2)
        white_determinant = np.log1p(ecorr * self._epoch_weight).sum() - np.log(weight).sum()
        self.log_likelihood = float(-(chi2 + white_determinant) / 2 - np.log(self._root.diagonal()).sum())

    def white_solve(self, columns: np.ndarray) -> np.ndarray:
        """N⁻¹ times the columns, where N is the covariance of white noise and ECORR."""
        out, shared = columns * self._weight[:, None], self.parts.shared
        if shared.nnz:
            out -= (shared * self._weight[:, None]).tocsr() @ (self._shrink[:, None] * (shared.T @ out))
        return out

    @cached_property
    def _absorbed(self) -> np.ndarray:
        """Z in P = N⁻¹ − Z Zᵀ."""
        solved = self.white_solve(self.parts.columns)
        root = self._root / self._rms[:, None]
        return scipy.linalg.solve_triangular(root, solved.T, lower=True, overwrite_b=True, check_finite=False).T

    @cached_property
    def toa_precision(self) -> np.ndarray:
        """The diagonal of P."""
        own = self._weight - self._weight**2 * (self.parts.shared @ self._shrink)
        return own - np.einsum("ij,ij->i", self._absorbed, self._absorbed)

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """P times the columns."""
        return self.white_solve(columns) - self._absorbed @ (self._absorbed.T @ columns)

    def offset_precision(self) -> np.ndarray:
        """cᵀPc for the column c that marks each TOA, and then each epoch."""
        return np.r_[self.toa_precision, self._epoch_precision]

    @cached_property
    def _epoch_precision(self) -> np.ndarray:
        own, absorbed = self.grouped(self.parts.shared)
        return own.diagonal() - np.sum(absorbed**2, axis=1)

    def grouped(self, groups: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
        """GᵀN⁻¹G and GᵀZ, which give GᵀPG for a matrix G that marks groups of TOAs."""
        weighted = groups.T * self._weight
        overlap = weighted @ self.parts.shared
        return (weighted @ groups - (overlap * self._shrink) @ overlap.T).tocsr(), groups.T @ self._absorbed

    @cached_property
    def derivatives(self) -> Derivatives:
        """What a Newton step needs."""
        parts, alpha = self.parts, self.weighted
        traces = [self._white * (self.toa_precision @ parts.toas + self._epoch_precision @ parts.epochs)]
        by_epoch = parts.shared @ (parts.epochs * (parts.shared.T @ alpha)[:, None])
        vectors = [self._white * (parts.toas * alpha[:, None] + by_epoch)]
        inverse = scipy.linalg.solve_triangular(self._root, np.eye(self._rms.size), lower=True)
        for columns in parts.law_columns:
            change = np.column_stack([np.ones(columns.stop - columns.start), -_log_harmonics(columns)])
            traces.append((1 - np.sum(inverse[:, columns] ** 2, axis=0)) @ change)
            vectors.append(parts.columns[:, columns] @ ((self._rms * self._coefficients)[columns, None] * change))
        stacked = np.hstack(vectors)
        through = self._absorbed.T @ stacked
        information = (stacked.T @ self.white_solve(stacked) - through.T @ through) / 2
        explained = np.concatenate(traces)
        return Derivatives((alpha @ stacked - explained) / 2, information, explained)

    def _scaled_information(self) -> tuple[np.ndarray, np.ndarray]:
        """A scale for each parameter, and the information of the scaled ones, made positive definite."""
        information = self.derivatives.information
        scale = np.sqrt(np.maximum(information.diagonal(), 1e-60))
        values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
        return scale, vectors * np.sqrt(np.maximum(values, _RIDGE)) @ vectors.T

    def covariance(self) -> np.ndarray:
        """The covariance of the white variances θ, with the power laws left free."""
        scale, root = self._scaled_information()
        rows = np.linalg.inv(root)[: self._white.size] * (self._white / scale[: self._white.size])[:, None]
        return rows @ rows.T

    def newton_step(self, floor: np.ndarray) -> tuple[np.ndarray, float]:
        """The best change of the parameters within their bounds, and the Δ ln L that it promises."""
        gradient, information, traces = self.derivatives
        scale, root = self._scaled_information()
        is_slope, at = self.parts.is_slope, self.parameters
        lowest = np.where(is_slope, _SLOPES[0] - at, np.r_[floor, np.zeros(at.size - floor.size)] / at - 1)
        lowest[~is_slope & (traces < _NEGLIGIBLE)] = 0
        highest = np.where(is_slope, np.clip(_SLOPES[1] - at, 0, _STRIDE), np.inf)
        bounds = np.clip(lowest, -_STRIDE, 0) * scale, highest * scale
        step = scipy.optimize.lsq_linear(root, np.linalg.solve(root, gradient / scale), bounds, method="bvls").x / scale
        return step * np.where(is_slope, 1, at), float(gradient @ step - step @ information @ step / 2)


def maximise(
    parts: Components, start: np.ndarray, floor: np.ndarray, tolerance: float = _TOLERANCE
) -> tuple[VarianceLikelihood, bool]:
    """The maximum with the white variances above `floor`, and whether it was reached to `tolerance` in ln L.

    Variances fall faster than they rise, so `start` should be too large rather than too small.
    """
    point = VarianceLikelihood(parts, start)
    for _ in range(_STEPS if start.size else 0):
        step, rise = point.newton_step(floor)
        if rise < tolerance or not (better := _uphill(point, step)):
            return point, rise < 100 * tolerance
        point = better
    return point, not start.size


def _uphill(point: VarianceLikelihood, step: np.ndarray) -> VarianceLikelihood | None:
    for fraction in 0.3 ** np.arange(8):
        try:
            trial = VarianceLikelihood(point.parts, point.parameters + fraction * step)
        except np.linalg.LinAlgError:
            continue
        if trial.log_likelihood > point.log_likelihood:
            return trial
    return None
