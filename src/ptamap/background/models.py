"""The three models of a common process: uncorrelated, isotropic and anisotropic.

Power is in units of REFERENCE_AMPLITUDE². Coefficients belong to enterprise's real harmonics of the
propagation direction, so an isotropic sky of power p has the single coefficient √(4π) p.
"""

import copy
import functools

import numpy as np

from ptamap.background.likelihood import Diagonalisation, likelihood_for
from ptamap.response.directions import quadrature
from ptamap.response.harmonics import real_harmonics
from ptamap.response.overlap import overlap_basis
from ptamap.timing.terms import residual_spectrum

REFERENCE_AMPLITUDE = 1e-15
MONOPOLE = np.sqrt(4 * np.pi)
MODELS = ("uncorrelated", "isotropic", "anisotropic")


def power_of(log10_amplitude: float | np.ndarray) -> np.ndarray:
    """The power of a background, for log₁₀ of its strain amplitude at 1/yr."""
    return (10 ** np.asarray(log10_amplitude) / REFERENCE_AMPLITUDE) ** 2


def amplitude_of(power: float) -> float:
    """The strain amplitude at 1/yr of a power."""
    return float(REFERENCE_AMPLITUDE * np.sqrt(power))


def reference_rms(frequencies_hz: np.ndarray, widths_hz: np.ndarray, gamma: float) -> np.ndarray:
    """The rms of the sine and of the cosine in each frequency bin, for a background of unit power."""
    return np.repeat(np.sqrt(residual_spectrum(frequencies_hz, REFERENCE_AMPLITUDE, gamma) * widths_hz), 2)


class BackgroundModels:
    """The models for one array, noise and spectrum.

    Args:
        signal: see `likelihood`, for a background of unit power.
        lmax: highest L of the free coefficients.
        root_lmax: highest L of the field whose square is the non-negative sky.
        rivals: the overlap matrix of marginalised errors of the clock or the ephemeris, which count as noise.
    """

    def __init__(
        self,
        theta: np.ndarray,
        phi: np.ndarray,
        signal: np.ndarray,
        lmax: int,
        root_lmax: int,
        rivals: np.ndarray | None = None,
    ) -> None:
        self._rivals = rivals
        self.likelihood = likelihood_for(signal)
        self.basis = overlap_basis(theta, phi, max(lmax, 2 * root_lmax))
        self.free_count = (lmax + 1) ** 2
        self.root_count = (root_lmax + 1) ** 2
        grid_theta, grid_phi, weights = quadrature(4 * root_lmax)
        harmonics = real_harmonics(grid_theta, grid_phi, 2 * root_lmax)
        roots = harmonics[: self.root_count]
        self.gaunt = np.einsum("cp,ip,jp->cij", harmonics * weights, roots, roots)

    def with_signal(self, signal: np.ndarray) -> "BackgroundModels":
        """The same pulsars under another noise or spectrum."""
        other = copy.copy(self)
        other.likelihood = likelihood_for(signal)
        vars(other).pop("modes", None)
        return other

    @functools.cached_property
    def modes(self) -> dict[str, Diagonalisation]:
        """The two models that have an amplitude alone, diagonalised."""
        overlaps = {"uncorrelated": np.eye(self.basis.shape[1]), "isotropic": MONOPOLE * self.basis[0]}
        return {name: self.likelihood.modes(overlap, self._rivals) for name, overlap in overlaps.items()}

    def overlap(self, coefficients: np.ndarray) -> np.ndarray:
        """The overlap matrix of a sky, with that of any marginalised rivals."""
        of_sky = np.tensordot(coefficients, self.basis[: coefficients.size], 1)
        return of_sky if self._rivals is None else of_sky + self._rivals

    def squared(self, root: np.ndarray) -> np.ndarray:
        """Coefficients of the power (Σ b_LM Y_LM)², which is nowhere negative."""
        return self.gaunt @ root @ root

    def sky(self, parameters: np.ndarray) -> np.ndarray:
        """The anisotropic model's sky for (log10 A, b_1,−1, b_1,0, …). b_00 is 1, and A sets the mean power."""
        root = np.r_[1.0, parameters[1:]]
        return 4 * np.pi * power_of(parameters[0]) * self.squared(root) / (root @ root)

    def log_ratio(self, data: np.ndarray, coefficients: np.ndarray, gradient: bool = False) -> tuple[float, np.ndarray]:
        """ln L minus that of noise alone and, if asked, its gradient in the coefficients."""
        value, slope = self.likelihood.evaluate(data, self.overlap(coefficients), gradient)
        if gradient:
            slope = np.tensordot(self.basis[: coefficients.size], slope, 2)
        of_noise = (
            -float(np.sum(data**2)) / 2 if self._rivals is None else self.likelihood.evaluate(data, self._rivals)[0]
        )
        return value - of_noise, slope

    def draw(self, model: str, power: float, rng: np.random.Generator) -> np.ndarray:
        """Data from one realisation of the "uncorrelated" or "isotropic" sky and of the noise."""
        gains = self.modes[model].gains
        return self.modes[model].rotate_back(np.sqrt(1 + power * gains) * rng.standard_normal(gains.size))
