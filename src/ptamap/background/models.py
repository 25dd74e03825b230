"""The three models of a common process, uncorrelated, isotropic and anisotropic, and their best fits.

Power is in units of REFERENCE_AMPLITUDE². Coefficients belong to enterprise's real harmonics of the
propagation direction, so an isotropic sky of power p has the single coefficient √(4π) p.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ptamap.background.couplings import power_lmax
from ptamap.background.likelihood import Modes, likelihood_for
from ptamap.background.overlap import overlap_basis
from ptamap.inverse.power import Power, fit_power, prior_power
from ptamap.response.directions import quadrature, reverse, vector_angles
from ptamap.response.harmonics import mode_numbers, real_harmonics

REFERENCE_AMPLITUDE = 1e-15
MONOPOLE = np.sqrt(4 * np.pi)
_SCORING_STEPS = 100


class SkyFit(NamedTuple):
    """Maximum-likelihood coefficients of the power, and ln L there minus ln L without a background."""

    coefficients: np.ndarray
    log_ratio: float


class Comparison(NamedTuple):
    """The best fit of each model to one set of data."""

    uncorrelated: Power
    isotropic: Power
    anisotropic: SkyFit

    @property
    def anisotropy(self) -> float:
        """Twice the log-likelihood ratio of the anisotropic to the isotropic fit."""
        return max(0.0, 2 * (self.anisotropic.log_ratio - self.isotropic.log_ratio))


class BackgroundModels:
    """The models for one array and spectrum.

    Args:
        signal: see `likelihood`, for a background of the reference amplitude.
        lmax: highest L of the free coefficients.
        root_lmax: highest L of the field whose square is the non-negative sky.
    """

    def __init__(self, theta: np.ndarray, phi: np.ndarray, signal: np.ndarray, lmax: int, root_lmax: int) -> None:
        self.likelihood, self._free = likelihood_for(signal), (lmax + 1) ** 2
        self.basis = overlap_basis(theta, phi, max(lmax, 2 * root_lmax))
        grid_theta, grid_phi, weights = quadrature(4 * root_lmax)
        harmonics = real_harmonics(grid_theta, grid_phi, 2 * root_lmax)
        roots = harmonics[: (root_lmax + 1) ** 2]
        self._gaunt = np.einsum("cp,ip,jp->cij", harmonics * weights, roots, roots)
        self.root_count = len(roots)

    @functools.cached_property
    def modes(self) -> dict[str, Modes]:
        """The two models that have an amplitude alone, diagonalised."""
        overlaps = {"uncorrelated": np.eye(self.basis.shape[1]), "isotropic": MONOPOLE * self.basis[0]}
        return {name: self.likelihood.modes(overlap) for name, overlap in overlaps.items()}

    def squared(self, root: np.ndarray) -> np.ndarray:
        """Coefficients of the power (Σ b_LM Y_LM)², which is nowhere negative."""
        return self._gaunt @ root @ root

    def log_ratio(self, data: np.ndarray, coefficients: np.ndarray, gradient: bool = False) -> tuple[float, np.ndarray]:
        """ln L minus that of noise alone and, if asked, its gradient in the coefficients."""
        basis = self.basis[: coefficients.size]
        value, slope = self.likelihood.evaluate(data, np.tensordot(coefficients, basis, 1), gradient)
        return value + float(np.sum(data**2)) / 2, np.tensordot(basis, slope, 2) if gradient else slope

    def fit_amplitude(self, model: str, data: np.ndarray) -> Power:
        """The best power of the "uncorrelated" or "isotropic" model."""
        return fit_power(self.modes[model].rotate(data) ** 2, self.modes[model].gains, weight=0.5)

    def draw(self, model: str, power: float, rng: np.random.Generator) -> np.ndarray:
        """Data from one realisation of that model's sky and of the noise."""
        gains = self.modes[model].gains
        return self.modes[model].rotate_back(np.sqrt(1 + power * gains) * rng.standard_normal(gains.size))

    def compare(self, data: np.ndarray) -> Comparison:
        """Fit all three models. The anisotropic one is non-negative, and climbs from the isotropic fit."""
        isotropic = self.fit_amplitude("isotropic", data)
        scale = 4 * np.pi * prior_power(isotropic)

        def cost(root: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = self.log_ratio(data, scale * self.squared(root), gradient=True)
            return -value, -2 * scale * slope @ (self._gaunt @ root)

        start = np.eye(self.root_count)[0]
        best = minimize(
            cost, start, jac=True, method="BFGS", options={"gtol": 1e-2, "hess_inv0": self._steps(isotropic)}
        )
        sky = SkyFit(scale * self.squared(best.x), -float(best.fun))
        return Comparison(self.fit_amplitude("uncorrelated", data), isotropic, sky)

    def _steps(self, isotropic: Power) -> np.ndarray:
        """A first guess at the covariance of the root's coefficients, which halves the optimiser's work."""
        relative = (isotropic.error / prior_power(isotropic)) ** 2
        return np.diag(np.minimum(relative * np.r_[0.25, np.full(self.root_count - 1, 2.0)], 0.1))

    def fit_free(self, data: np.ndarray) -> tuple[SkyFit, np.ndarray] | None:
        """Unconstrained coefficients up to lmax by Fisher scoring, with their covariance.

        The sky may go negative, and with weak data the likelihood then has no maximum: the result is None.
        """
        basis, point = self.basis[: self._free], np.zeros(self._free)
        point[0] = MONOPOLE * self.fit_amplitude("isotropic", data).value
        for _ in range(_SCORING_STEPS):
            value, slope = self.log_ratio(data, point, gradient=True)
            fisher = self.likelihood.fisher(np.tensordot(point, basis, 1), basis)
            if np.linalg.cond(fisher) > 1e12:
                return None
            step = np.linalg.solve(fisher, slope)
            if slope @ step < 1e-5:
                return SkyFit(point, value), np.linalg.inv(fisher)
            trials = (point + step / 2**halvings for halvings in range(30))
            point = next((trial for trial in trials if self.log_ratio(data, trial)[0] > value), point)
        return None


def p_value(statistic: float, simulated: np.ndarray) -> float:
    """The rank of a statistic among simulated ones. It is never below 1 / (simulations + 1)."""
    return (1 + np.count_nonzero(simulated >= statistic)) / (1 + simulated.size)


def angular_spectrum(coefficients: np.ndarray) -> np.ndarray:
    """C_L / C_0, with C_L the mean square of the coefficients of one L."""
    l = mode_numbers(power_lmax(coefficients), lowest=0)[0]
    return np.bincount(l, coefficients**2) / np.bincount(l) / max(coefficients[0] ** 2, 1e-300)


def source_harmonics(theta: np.ndarray, phi: np.ndarray, lmax: int) -> np.ndarray:
    """The matrix that takes coefficients to the power arriving from sources at (θ, φ)."""
    return real_harmonics(*reverse(theta, phi)[:2], lmax)


def dipole(coefficients: np.ndarray, covariance: np.ndarray) -> tuple[float, float, float, float, float]:
    """The dipole of P ∝ 1 + d cos(angle): the (θ, φ) of its bright side, its rms angular error, d and d's error."""
    to_vector = source_harmonics(*vector_angles(np.eye(3)), 1)[1:].T * MONOPOLE / coefficients[0]
    vector = to_vector @ coefficients[1:4]
    jacobian = np.column_stack([-vector / coefficients[0], to_vector])
    spread, strength = jacobian @ covariance[:4, :4] @ jacobian.T, float(np.linalg.norm(vector))
    along = float(vector @ spread @ vector) / strength**2
    theta, phi = vector_angles(vector)
    return float(theta), float(phi), float(np.sqrt(np.trace(spread) - along)) / strength, strength, along**0.5
