"""Bayes factors of Gaussian signals, each over the noise model in which the data were whitened."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit, logsumexp, softmax

from ptamap.likelihood.array_modes import ArrayModes
from ptamap.likelihood.eigenmodes import informative_modes, log_mean
from ptamap.likelihood.matrices import real_form
from ptamap.likelihood.projection import Projection
from ptamap.noise.convergence import standard_error
from ptamap.response.maps import pixel_angles, sub_pixels
from ptamap.response.plane_wave import earth_patterns

# Explanations within a Bayes factor of 20 of the best cannot be told from it.
DECISIVE = np.log(20)
# Fractions of the common process, crowded towards 0 and 1, and the share of a uniform prior that each stands for.
_FRACTIONS = expit(np.linspace(-9, 12, 400))
_FRACTION_PRIOR = _FRACTIONS * (1 - _FRACTIONS) / np.sum(_FRACTIONS * (1 - _FRACTIONS))
# The log-uniform prior on the χ² that an excess is expected to add.
_EXCESSES = np.geomspace(10, 1e6, 100)
# Modes are kept up to this number, or until the rest hold this share of the information.
_MOST_MODES = 600
_NEGLECTED = 1e-9
# Sources are sought on a coarse grid, whose few best pixels are then divided.
_COARSE_NSIDE = 4
_FINE_NSIDE = 16
_REFINED = 6
# The 1 + Ω·p of a pulsar that lies a fine pixel or two from the source.
_SMALLEST_LAG = 0.005


def log_ratios(change: np.ndarray, data: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """ln L of whitened data under the covariance I + scale·change, minus that under I. Shape (..., scales).

    Householder's reduction makes each change tridiagonal, with the data along its first axis. One recurrence then
    serves all scales, for a third of the work of an eigendecomposition.
    """
    bordered, bands = np.zeros((data.size + 1, data.size + 1), order="F"), []
    for matrix in change.reshape(-1, data.size, data.size):
        bordered[1:, 0], bordered[1:, 1:] = data, matrix.T
        _, diagonal, beside, *_ = lapack.dsytrd(bordered, lower=1, lwork=32 * len(bordered), overwrite_a=1)
        bands.append([diagonal[1:], np.r_[beside[1:], 0] ** 2])
    pivot, log_determinant = np.ones((len(bands), scales.size)), np.zeros((len(bands), scales.size))
    for diagonal, square in np.transpose(bands)[::-1, ..., None]:
        # A change of correlations has negative eigenvalues, and rounding must not let those cancel all variance.
        pivot = np.maximum(1 + scales * (diagonal - scales * square / pivot), 1e-12)
        log_determinant += np.log(pivot)
    return ((data @ data * (1 - 1 / pivot) - log_determinant) / 2).reshape(*change.shape[:-2], scales.size)


def fraction_ratios(
    common: Projection, correlations: Sequence[np.ndarray], held: np.ndarray | None = None
) -> np.ndarray:
    """ln L when a fraction ε of the common process has a correlation ρ, Γ = (1 − ε) I + ε ρ, over ε = 0.

    It is the exact likelihood of the 600 combinations of the data that say most about correlations.

    Args:
        common: a `NoiseDraw.common_process`.
        correlations: real, with a unit diagonal, and each of the shape (N, N) or (harmonics, N, N).
        held: the overlap matrix of a further process with the same spectrum, which is noise in both models.

    Returns:
        Shape (correlations, fractions).
    """
    modes = common.eigenmodes()
    kept = informative_modes(modes.gains, modes.vectors, _NEGLECTED, _MOST_MODES)
    array, data = ArrayModes.of(modes, kept), modes.data[kept]
    changes = np.array([array.coupling(correlation) for correlation in correlations])
    if held is not None:
        whitening = np.linalg.inv(np.linalg.cholesky(np.eye(data.size) + array.covariance(held)))
        changes, data = whitening @ changes @ whitening.T, whitening @ data
    return log_ratios(changes, data, _FRACTIONS)


class CorrelatedShare(NamedTuple):
    """The evidence that a fraction ε of the common process has a correlation. Each has one entry a correlation.

    Attributes:
        log_bayes_factor: over no correlation, with a uniform prior on ε.
        error: of that, from the finite number of draws.
        fraction: the posterior mean of ε.
        log_bayes_factor_if_all: for ε = 1.
    """

    log_bayes_factor: np.ndarray
    error: np.ndarray
    fraction: np.ndarray
    log_bayes_factor_if_all: np.ndarray


def share_evidence(ratios: np.ndarray) -> CorrelatedShare:
    """Average `fraction_ratios` over ε and over draws without correlations. Shape (draws, correlations, fractions)."""
    weighted = ratios + np.log(_FRACTION_PRIOR)
    by_draw = logsumexp(weighted, axis=-1)
    error = len(ratios) * standard_error(softmax(by_draw, axis=0))
    fraction = softmax(logsumexp(weighted, axis=0), axis=-1) @ _FRACTIONS
    return CorrelatedShare(log_mean(by_draw, axis=0), error, fraction, log_mean(ratios[..., -1], axis=0))


class LocatedEvidence(NamedTuple):
    """A Bayes factor marginalised over directions, and the most probable (θ, φ)."""

    log_bayes_factor: float
    theta: float
    phi: float


def line_evidence(line: Projection) -> np.ndarray:
    """ln B of an excess in one pulsar's sine and cosine, for data with those two columns and any leading axes.

    It is `eigenmodes().log_ratio` in the closed form of two dimensions, which millions of lines need.
    """
    precision = line.precision
    trace = np.maximum(precision[..., 0, 0] + precision[..., 1, 1], 1e-300)
    sine, mixed, cosine = (precision[..., i, j] / trace for i, j in ((0, 0), (0, 1), (1, 1)))
    first, second = np.moveaxis(line.projection, -1, 0) / np.sqrt(trace)
    determinant = np.maximum(sine * cosine - mixed**2, 0.0)[..., None]
    adjoint = (cosine * first**2 - 2 * mixed * first * second + sine * second**2)[..., None]
    # With two degrees of freedom the likelihood is broad, and a coarser grid serves.
    scales = _EXCESSES[4::10]
    growth = 1 + scales + scales**2 * determinant
    return log_mean((scales * ((first**2 + second**2)[..., None] + scales * adjoint) / growth - np.log(growth)) / 2, -1)


class Excess:
    """ln B of more signal at one harmonic than the noise model has, from the data that `measure` gives there."""

    def __init__(self, data: Projection) -> None:
        modes = data.eigenmodes()
        measured = modes.gains > 0
        self._root = modes.vectors[:, measured] * np.sqrt(modes.gains[measured])
        self._data = modes.data[measured]

    def correlated(self, overlap: np.ndarray) -> np.ndarray:
        """ln B for amplitudes whose covariance is proportional to this overlap matrix, or to each of a stack."""
        change = self._root.T @ real_form(overlap) @ self._root
        trace = np.trace(change, axis1=-2, axis2=-1)[..., None, None]
        return log_mean(log_ratios(change / trace, self._data, _EXCESSES), axis=-1)

    def _sources(self, pulsars: np.ndarray, polarisation: str, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
        earth = earth_patterns(pulsars, theta, phi, polarisation, _SMALLEST_LAG).transpose(1, 2, 0)
        return self.correlated(earth @ earth.transpose(0, 2, 1) * (1 + np.eye(len(pulsars))))

    def point_source(self, pulsars: np.ndarray, polarisation: str) -> LocatedEvidence:
        """ln B for one source anywhere, with Gaussian amplitudes and with pulsar terms of unknown phase."""
        coarse = self._sources(pulsars, polarisation, *pixel_angles(_COARSE_NSIDE))
        order = np.argsort(-coarse)
        theta, phi = sub_pixels(order[:_REFINED], _COARSE_NSIDE, _FINE_NSIDE)
        fine = self._sources(pulsars, polarisation, theta, phi)
        coarse[order[:_REFINED]] = log_mean(fine.reshape(_REFINED, -1), axis=1)
        return LocatedEvidence(float(log_mean(coarse)), float(theta[fine.argmax()]), float(phi[fine.argmax()]))
