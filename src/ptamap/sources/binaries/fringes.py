"""The fringes into which tied phases cut a binary's posterior, found by adding one pulsar after another.

A pulsar whose predicted and measured phases differ by Δ, with the variance σ², multiplies the posterior by

    (1 − ε) 2π Σ_n N(Δ − 2πn; σ²) + ε,

where ε is the chance that its distance is wrong. For each whole number of cycles n, a Gaussian stays a Gaussian, as in
Kalman's filter. So the posterior is a mixture, which sequential Monte Carlo thins out at every step.
Its total weight is the Bayes factor of tied over free phases.
"""

from typing import NamedTuple

import numpy as np

from ptamap.likelihood.eigenmodes import log_mean
from ptamap.sources.binaries.priors import WRONG_DISTANCE
from ptamap.sources.binaries.tempering import resampled
from ptamap.sources.binaries.tied_phases import TiedPhases

# A phase with a larger variance in rad² changes no weight by more than a fifth, and is left free.
_LARGEST_VARIANCE = 4.6
# The draws are smoothed by Gaussians of the first width, and widened to the second, since few of them are independent.
_BANDWIDTH = 0.8
_WIDTH = 1.1
# Within a Gaussian, no phase may depart from a linear function by more than this share of its error.
_CURVATURE = 0.5
# The numbers of cycles that are tried for each Gaussian. They are spread evenly over so many standard deviations.
_CYCLES = 4
_REACH = 8
_KEPT = 10_000


class Mixture(NamedTuple):
    """Gaussians in the coordinates of `TiedPhases`. Their weights sum to 1."""

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    log_bayes_factor: float

    @property
    def within_fringes(self) -> np.ndarray:
        """The covariance that is typical of one fringe."""
        return np.linalg.inv(np.tensordot(self.weights, np.linalg.inv(self.covariances), 1))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Equally weighted coordinates."""
        chosen, counts = np.unique(resampled(np.log(self.weights), count, rng), return_counts=True)
        roots = np.linalg.cholesky(self.covariances[chosen]).repeat(counts, axis=0)
        return self.means[chosen].repeat(counts, axis=0) + np.vecdot(
            roots, rng.standard_normal((count, 1, roots.shape[1]))
        )


def pooled_mixture(runs: list[Mixture], rng: np.random.Generator) -> Mixture:
    """Independent runs as one, each weighted by its Bayes factor, and thinned to a size that is cheap to keep."""
    log_weights = np.concatenate([np.log(run.weights) + run.log_bayes_factor for run in runs])
    kept, copies = np.unique(resampled(log_weights, _KEPT, rng), return_counts=True)
    means, covariances = (
        np.concatenate([getattr(run, name) for run in runs])[kept] for name in ("means", "covariances")
    )
    return Mixture(
        copies / _KEPT, means, covariances, float(log_mean(np.array([run.log_bayes_factor for run in runs])))
    )


def tied_pulsars(phases: TiedPhases) -> list[int]:
    """The pulsars whose phase is measured, and whose distance is good enough to predict it."""
    stated = np.flatnonzero(np.isfinite(phases.distance_kpc + phases.error_kpc)).tolist()
    return [pulsar for pulsar in stated if np.median(phases.mismatch(pulsar, phases.draws)[2]) < _LARGEST_VARIANCE]


def _widths(phases: TiedPhases, pulsars: list[int]) -> np.ndarray:
    """The widest Gaussian along each coordinate within which all predicted phases are linear."""
    z, size = phases.draws[:: 1 + len(phases.draws) // 50], phases.draws.shape[1]
    curvature, widths = np.zeros((size, size)), np.full(size, _BANDWIDTH)
    for pulsar in pulsars:
        _, gradient, variance = phases.mismatch(pulsar, z)
        second = [(phases.mismatch(pulsar, z + step)[1] - gradient) / 1e-3 for step in 1e-3 * np.eye(size)]
        curvature = np.maximum(curvature, np.median(np.abs(second) / np.sqrt(variance[:, None]), axis=1))
    for _ in range(20):
        widths = np.minimum(np.sqrt(widths * _CURVATURE / (curvature @ widths + 1e-12)), _BANDWIDTH)
    return widths


def _start(phases: TiedPhases, widths: np.ndarray, count: int, rng: np.random.Generator) -> Mixture:
    """The posterior with free phases, as Gaussians of these widths."""
    means = np.sqrt(_WIDTH**2 - _BANDWIDTH**2) * rng.choice(phases.draws, count)
    means += np.sqrt(_BANDWIDTH**2 - widths**2) * rng.standard_normal(means.shape)
    return Mixture(np.full(count, 1 / count), means, np.tile(np.diag(widths**2), (count, 1, 1)), 0.0)


def _tied(mixture: Mixture, phases: TiedPhases, pulsar: int, count: int, rng: np.random.Generator) -> Mixture:
    """The mixture with one more phase tied, and thinned to at most so many Gaussians."""
    mismatch, gradient, variance = phases.mismatch(pulsar, mixture.means)
    moved = np.einsum("nij,nj->ni", mixture.covariances, gradient)
    variance = (variance + np.vecdot(moved, gradient))[:, None]
    # Where more cycles are possible than are tried, each stands for `stride` of them.
    stride = np.ceil(_REACH * np.sqrt(variance) / (2 * np.pi * _CYCLES))
    first = mismatch[:, None] % (2 * np.pi) + 2 * np.pi * np.floor(stride * rng.random(stride.shape))
    misses = first + 2 * np.pi * stride * (np.arange(_CYCLES) - _CYCLES // 2)
    factors = (1 - WRONG_DISTANCE) * stride * np.sqrt(2 * np.pi / variance) * np.exp(-(misses**2) / (2 * variance))
    weights = mixture.weights[:, None] * np.column_stack([factors, np.full(len(factors), WRONG_DISTANCE)])

    # By cycles first: in the other order, resampling at even steps could take the same cycle of every Gaussian.
    kept, copies = np.unique(resampled(np.log(weights.T.ravel() + 1e-300), count, rng), return_counts=True)
    cycle, parent = np.divmod(kept, len(weights))
    gain = moved[parent] / variance[parent] * (cycle < _CYCLES)[:, None]
    means = mixture.means[parent] - gain * misses[parent, cycle % _CYCLES, None]
    covariances = mixture.covariances[parent]
    covariances -= np.einsum("ni,nj->nij", gain, moved[parent])
    return Mixture(copies / count, means, covariances, mixture.log_bayes_factor + float(np.log(weights.sum())))


def find_fringes(phases: TiedPhases, pulsars: list[int], count: int, rng: np.random.Generator) -> Mixture:
    """One run with so many Gaussians. The next pulsar is always the one whose phase the others predict best."""
    mixture, waiting = _start(phases, _widths(phases, pulsars), count, rng), list(pulsars)
    while waiting:
        some = resampled(np.log(mixture.weights), 20, rng)
        means, covariances = mixture.means[some], mixture.covariances[some]
        each = (phases.mismatch(pulsar, means) for pulsar in waiting)
        variances = [
            np.log(own + np.einsum("ni,nij,nj->n", slope, covariances, slope)).mean() for _, slope, own in each
        ]
        mixture = _tied(mixture, phases, waiting.pop(int(np.argmin(variances))), count, rng)
    return mixture
