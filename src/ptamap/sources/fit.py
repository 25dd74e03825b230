"""The joint maximum-likelihood fit of point sources, with their pulsar terms as Gaussian noise.

The size of that noise follows the antenna pattern, so it too says where a source is, and the likelihood
keeps its determinant. A pulsar term is not really Gaussian, though: it has a fixed modulus and a random
phase. Errors therefore come from the sandwich formula H⁻¹ J H⁻¹, with J the true variance of the score.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from ptamap.sources.model import (
    PARAMETERS,
    ArrayAmplitudes,
    EllipticalNoise,
    PointSource,
    derivatives,
    residual,
    total_noise,
)

_REWEIGHTINGS = 4
_STEPS = 12
_PROFILE_STEPS = 8
_PROFILE_ENTRIES = 30_000
# An excess variance is admitted when it raises ln L by this much, which is three sigma.
_EXCESS_LOG_RATIO = 4.5
# The fit draws the pattern's nulls towards quiet pulsars and then trusts those too much. This margin on
# the spread is set by simulation: without it, the 90% regions of a strong source hold it 86% of the time.
_SPREAD_MARGIN = 1.5


@dataclass(frozen=True)
class SourceFit:
    """Sources fitted together.

    Attributes:
        excess: variance added to every pulsar because the residuals call for it, as unfound sources make them.
        noise: the total noise, with the excess.
        information: the Fisher matrix H of all parameters, source by source.
        covariance: their covariance.
    """

    sources: list[PointSource]
    excess: float
    noise: EllipticalNoise
    information: np.ndarray
    covariance: np.ndarray

    def block(self, index: int, matrix: np.ndarray | None = None) -> np.ndarray:
        """One source's part of the covariance, or of another such matrix."""
        own = slice(PARAMETERS * index, PARAMETERS * (index + 1))
        return (self.covariance if matrix is None else matrix)[own, own]

    def temperature(self, index: int) -> float:
        """The true variance of a source's position over the one that its likelihood alone implies."""
        implied = _inverse(self.block(index, self.information))[:2, :2]
        return float(np.clip(np.trace(np.linalg.solve(implied, self.block(index)[:2, :2])) / 2, 0.1, 100))


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Inverts Fisher matrices of any scaling. An unconstrained direction gets a huge variance, not none."""
    scale = np.maximum(np.diagonal(matrices, 0, -2, -1), 1e-100) ** -0.5
    outer = scale[..., :, None] * scale[..., None, :]
    return np.linalg.inv(matrices * outer + 1e-12 * np.eye(scale.shape[-1])) * outer


def excess_variance(noise: EllipticalNoise, left: np.ndarray) -> float:
    """The variance that must be added to every pulsar's noise to account for what is left; 0 if none is needed."""
    top = np.log(np.mean(np.abs(left) ** 2) + noise.variance.min())
    best = scipy.optimize.minimize_scalar(
        lambda log: -noise.widened(np.exp(log)).log_likelihood(left), bounds=(top - 20, top + 1), method="bounded"
    )
    return float(np.exp(best.x)) if -best.fun > noise.log_likelihood(left) + _EXCESS_LOG_RATIO else 0.0


class _Linearised(NamedTuple):
    """The score, the Fisher matrix H (eq. 25), and the score's true covariance J."""

    score: np.ndarray
    information: np.ndarray
    scatter: np.ndarray


def _linearise(observation: ArrayAmplitudes, sources: list[PointSource], noise: EllipticalNoise) -> _Linearised:
    """The gradient of ln L in the sources' parameters, and its Fisher information, at these sources."""
    slopes = [derivatives(observation, source) for source in sources]
    earth = [source.signal(observation) * (not source.coherent) for source in sources]
    # Each axis of a pulsar's noise gains half of |m|², whose derivative is 2 Re(m* ∂m).
    growth = np.vstack([(m.conj() * slope).real for m, slope in zip(earth, slopes, strict=True)])
    mean = noise.whiten(np.vstack(slopes))
    left = noise.whiten(residual(observation, sources))
    inverse = 1 / noise.parts.reshape(2, -1)
    score = mean @ left + growth @ np.sum((left.reshape(2, -1) ** 2 - 1) * inverse, axis=0) / 2
    information = mean @ mean.T + growth * np.sum(inverse**2, axis=0) @ growth.T / 2
    # A term of fixed modulus |m| lacks the fourth moment of a Gaussian one by these amounts.
    lacking = (
        np.sum(np.abs(earth) ** 4, axis=0) * (3 * np.sum(inverse**4, axis=0) + 2 * np.prod(inverse**2, axis=0)) / 32
    )
    return _Linearised(score, information, information - growth * lacking @ growth.T)


def _climb(observation: ArrayAmplitudes, sources: list[PointSource], excess: float) -> list[PointSource]:
    """Fisher scoring. The noise of coherent sources is held fixed meanwhile."""
    held = total_noise(observation, [source for source in sources if source.coherent]).widened(excess)

    def evaluate(trial: list[PointSource]) -> tuple[float, EllipticalNoise]:
        noise = held.widened(sum(np.abs(s.signal(observation)) ** 2 + s.spread for s in trial if not s.coherent))
        return noise.log_likelihood(residual(observation, trial)), noise

    height, noise = evaluate(sources)
    for _ in range(_STEPS):
        score, information, _ = _linearise(observation, sources, noise)
        step = _inverse(information) @ score
        if step @ score < 1e-3:
            break
        for shrink in 3.0 ** -np.arange(7):
            trial = [
                source.moved(shrink * own) for source, own in zip(sources, step.reshape(-1, PARAMETERS), strict=True)
            ]
            if (result := evaluate(trial))[0] > height:
                sources = trial
                height, noise = result
                break
        else:
            break
    return sources


def refine(observation: ArrayAmplitudes, sources: list[PointSource]) -> SourceFit:
    """Fit all sources together from these starting values."""
    for _ in range(_REWEIGHTINGS):
        excess = excess_variance(total_noise(observation, sources), residual(observation, sources))
        sources = _climb(observation, sources, excess)
        noise = total_noise(observation, sources).widened(excess)
        _, information, scatter = _linearise(observation, sources, noise)
        inverse = _inverse(information)
        # What the data do not constrain at all keeps the huge variance that the inverse gave it.
        fit = SourceFit(sources, excess, noise, information, inverse - inverse @ (information - scatter) @ inverse)
        slopes = (derivatives(observation, source) for source in sources)
        spreads = [
            np.sum(slope.conj() * (fit.block(i, inverse) @ slope), axis=0).real for i, slope in enumerate(slopes)
        ]
        sources = [
            replace(source, spread=_SPREAD_MARGIN * np.maximum(spread, 0))
            for source, spread in zip(sources, spreads, strict=True)
        ]
    return replace(fit, sources=sources)


def _profile(patterns: np.ndarray, data: np.ndarray, noise: EllipticalNoise) -> tuple[np.ndarray, np.ndarray]:
    """The highest ln L and its strain for each of `patterns`, shape (directions, 2, pulsars)."""
    count, _, pulsars = patterns.shape
    templates = noise.split((patterns[:, :, None] * np.array([[1], [1j]])).reshape(count, 4, pulsars))
    transposed = templates.transpose(0, 2, 1)
    x = noise.split(data)
    typical = np.average(np.abs(data) ** 2, weights=1 / (noise.variance + np.median(np.abs(data) ** 2)))
    weighted = templates / (noise.parts + typical / 4)
    strain = (_inverse(weighted @ transposed) @ (weighted @ x)[..., None])[..., 0]
    best = np.full(count, -np.inf)
    best_strain = strain
    for _ in range(_PROFILE_STEPS):
        signal = (strain[:, None] @ templates)[:, 0]
        axes = signal.reshape(count, 2, pulsars)
        inverse = 1 / (noise.parts.reshape(2, -1) + np.sum(axes**2, axis=1, keepdims=True) / 2)
        weighted = (x - signal) * inverse.reshape(count, -1)
        squares = ((x - signal) * weighted).reshape(inverse.shape)
        height = -np.sum(squares - np.log(inverse), axis=(1, 2)) / 2
        best_strain = np.where((height > best)[:, None], strain, best_strain)
        best = np.maximum(height, best)
        growth = templates[..., :pulsars] * axes[:, :1] + templates[..., pulsars:] * axes[:, 1:]
        score = templates @ weighted[..., None] + growth @ np.sum((squares - 1) * inverse, axis=1)[..., None] / 2
        information = (templates * inverse.reshape(count, 1, -1)) @ transposed
        information += (growth * np.sum(inverse**2, axis=1, keepdims=True)) @ growth.transpose(0, 2, 1) / 2
        strain = strain + 0.8 * (_inverse(information) @ score)[..., 0]
    return best, best_strain[:, ::2] + 1j * best_strain[:, 1::2]


def earth_profile(
    observation: ArrayAmplitudes, fit: SourceFit, index: int, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """ln of the probability density that one incoherent source lies at each direction, and its best strain there.

    It is the profile likelihood divided by `SourceFit.temperature`, which allows for the other sources' errors too.
    """
    others = fit.sources[:index] + fit.sources[index + 1 :]
    noise = total_noise(observation, others).widened(fit.excess + fit.sources[index].spread)
    data = residual(observation, others)
    patterns = np.stack(observation.patterns(directions)[:2], axis=1)
    blocks = np.array_split(patterns, min(len(patterns), 1 + len(patterns) * data.size // _PROFILE_ENTRIES))
    heights, strains = zip(*(_profile(block, data, noise) for block in blocks), strict=True)
    return np.concatenate(heights) / fit.temperature(index), np.concatenate(strains)
