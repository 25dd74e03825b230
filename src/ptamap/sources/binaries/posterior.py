"""The posterior and evidence of one binary, by sequential Monte Carlo.

A population is cooled from a broad `TiltedPrior` to the posterior in steps: reweighted, resampled and moved. At each
step β it follows start^(1 − β) · (prior · L)^β.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import logsumexp

from ptamap.progress import counted
from ptamap.sources.binaries.covariance import WhitenedSeries
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.moves import TrialMoves, Trials, evaluated, joined
from ptamap.sources.binaries.priors import BinaryPrior, DistancePrior, TiltedPrior

# Trials are evaluated in blocks of this many array entries, which stay in the processor's cache.
_BLOCK_ENTRIES = 150_000
_BINARY_STEPS = 5
# Each step keeps this fraction of the trials effective, unless it would lower the temperature by less than this.
_EFFECTIVE = 0.6
_SLOWEST_COOLING = 1.25
_SETTLING_SWEEPS = 8
_SUMMARISED = 192


class Effort(NamedTuple):
    """The number of trials, their sweeps at each temperature, and the sweeps whose states are the draws."""

    trials: int
    sweeps: int
    final_sweeps: int


ROUGH = Effort(trials=160, sweeps=3, final_sweeps=2)
THOROUGH = Effort(trials=256, sweeps=4, final_sweeps=18)
# Without a signal the posterior is near the prior, and easy to sample.
LIGHT = Effort(trials=256, sweeps=3, final_sweeps=8)


class BinaryPosterior(NamedTuple):
    """Equally weighted draws, and means over them.

    Attributes:
        log_evidence: ln of the Bayes factor over the same noise alone, from the prior's cells.
        residuals_s, one_residuals_s: the mean signal at the times of the series, and that of one draw.
        gains, powers: each pulsar's term of ln L, and of the squared signal-to-noise ratio.
    """

    draws: Trials
    log_evidence: float
    residuals_s: np.ndarray
    one_residuals_s: np.ndarray
    gains: np.ndarray
    powers: np.ndarray


def _blocks(likelihood: BinaryLikelihood, count: int) -> list[slice]:
    size = 16 * max(2, round(_BLOCK_ENTRIES / likelihood.size / 16))
    return [slice(start, start + size) for start in range(0, count, size)]


def _with_pulsars(
    likelihood: BinaryLikelihood, distances: DistancePrior, binaries: np.ndarray, rng: np.random.Generator
) -> Trials:
    """Trials of these binaries, with distances and phases from their priors."""
    log_distance = distances.draw(rng, binaries.shape[1])
    phase = rng.uniform(-np.pi, np.pi, log_distance.shape)
    blocks = _blocks(likelihood, binaries.shape[1])
    return joined([evaluated(likelihood, binaries[:, i], log_distance[:, i], phase[:, i]) for i in blocks])


def _safe_step(slope: np.ndarray, most: float) -> float:
    """The largest rise in β, up to `most`, whose weights exp(rise · slope) leave enough trials effective."""

    def surplus(log_rise: float) -> float:
        weights = np.exp(np.exp(log_rise) * (slope - slope.max()))
        return weights.sum() ** 2 / np.sum(weights**2) - _EFFECTIVE * slope.size

    return (
        most
        if surplus(np.log(most)) > 0
        else float(np.exp(scipy.optimize.brentq(surplus, -60, np.log(most), xtol=1e-3)))
    )


def _resampled(trials: Trials, log_weights: np.ndarray, rng: np.random.Generator) -> Trials:
    total = np.cumsum(np.exp(log_weights - log_weights.max()))
    return trials.take(np.searchsorted(total, total[-1] * (rng.random() + np.arange(total.size)) / total.size))


def _summary(likelihood: BinaryLikelihood, draws: Trials, log_evidence: float) -> BinaryPosterior:
    """The posterior of these draws, with the signal and each pulsar's share averaged over some of them."""
    some = draws.take(np.linspace(0, draws.log_likelihood.size - 1, _SUMMARISED).astype(int))
    geometry = likelihood.geometry(some.binaries)
    left = likelihood.less_earth_term(geometry)
    terms = likelihood.pulsar_terms(geometry, some.log_distance, left)
    gains, powers = likelihood.shares(left - terms.signal(some.phase))
    residuals = likelihood.residuals_s(geometry, some.log_distance, terms.best + some.phase)
    means = (each.mean(axis=1, dtype=float) for each in (gains, powers))
    return BinaryPosterior(draws, log_evidence, residuals.mean(axis=-1), residuals[..., -1], *means)


class _Cooling:
    """A population on its way from `start`, at β = 0, to the posterior."""

    def __init__(
        self,
        noise: WhitenedSeries,
        prior: BinaryPrior,
        start: TiltedPrior | BinaryPosterior,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self.likelihood = BinaryLikelihood(noise, prior.highest_hz)
        self._distances = DistancePrior(noise.series.catalogue)
        self._prior, self._rng = prior, rng
        self._tilt = start.log_ratio if isinstance(start, TiltedPrior) else lambda binaries: 0.0
        if isinstance(start, TiltedPrior):
            self.beta = 0.0
            binaries, self.log_evidence = start.draw(prior, rng, count)
            self.trials = _with_pulsars(self.likelihood, self._distances, binaries, rng)
        else:
            self._resume(start, noise.snr(start.residuals_s), count)

    def _resume(self, earlier: BinaryPosterior, snr: float, count: int) -> None:
        """Take a posterior from other noise for this one at the β of equal S/N, and of equal information."""
        self.beta = min(1.0, earlier.powers.sum() / snr**2)
        allowed = np.nonzero(np.isfinite(self._prior.log_density(earlier.draws.binaries)))[0]
        some = earlier.draws.take(self._rng.choice(allowed, count))
        blocks = (some.take(block) for block in _blocks(self.likelihood, count))
        self.trials = joined([evaluated(self.likelihood, x.binaries, x.log_distance, x.phase) for x in blocks])
        for _ in range(_SETTLING_SWEEPS):
            self.sweep()
        information = earlier.draws.log_likelihood.mean() - earlier.log_evidence
        self.log_evidence = self.beta * self.slope().mean() - information

    def slope(self) -> np.ndarray:
        """d ln(density) / dβ of each trial."""
        return self.trials.log_likelihood - self._tilt(self.trials.binaries)

    def _log_prior(self, binaries: np.ndarray) -> np.ndarray:
        return self._prior.log_density(binaries) + (1 - self.beta) * self._tilt(binaries)

    def sweep(self) -> Trials:
        """Move every parameter of every trial."""
        mover = TrialMoves(self.likelihood, self._distances, self._log_prior, self.beta, self.trials, self._rng)
        parts = []
        for block in _blocks(self.likelihood, self.trials.log_likelihood.size):
            part = mover.move_pulsars(mover.leap(self.trials.take(block)))
            for _ in range(_BINARY_STEPS):
                part = mover.move_binaries(part)
            parts.append(part)
        self.trials = joined(parts)
        return self.trials

    def cool(self, sweeps: int) -> None:
        """One step of β."""
        slope = self.slope()
        rise = _safe_step(slope, 1 - self.beta)
        self.log_evidence += logsumexp(rise * slope) - np.log(slope.size)
        self.trials = _resampled(self.trials, rise * slope, self._rng)
        reweighted = self.beta + rise
        self.beta = min(1.0, max(reweighted, _SLOWEST_COOLING * self.beta))
        before = self.slope().mean()
        for _ in range(sweeps):
            self.sweep()
        # Where many pulsars are loud the moves alone do the rest of the step, and d ln Z / dβ is the mean slope.
        self.log_evidence += (self.beta - reweighted) * (before + self.slope().mean()) / 2


def sample_binary(
    noise: WhitenedSeries,
    prior: BinaryPrior,
    start: TiltedPrior | BinaryPosterior,
    effort: Effort,
    rng: np.random.Generator,
) -> BinaryPosterior:
    """The posterior of one binary in this noise. `start` sets how fast it is reached, and not what it is.

    Starting from a posterior in other noise saves most of the cooling, but leaves the evidence rough.
    """
    cooling = _Cooling(noise, prior, start, effort.trials, rng)
    marks = np.geomspace(cooling.beta or _safe_step(cooling.slope(), 1.0), 1.0, 20)
    for mark in counted(marks, marks.size, "Closing in on a binary, step"):
        while cooling.beta < mark:
            cooling.cool(effort.sweeps)
    sweeps = effort.final_sweeps
    states = [cooling.sweep() for _ in counted(range(sweeps), sweeps, "Sampling a binary, sweep")]
    return _summary(cooling.likelihood, joined(states[sweeps // 6 :]), float(cooling.log_evidence))


def log_evidence_by_prior(noise: WhitenedSeries, prior: BinaryPrior, draws: int, rng: np.random.Generator) -> float:
    """The evidence as the mean likelihood of draws from the prior, which serves where there is no signal."""
    likelihood = BinaryLikelihood(noise, prior.highest_hz)
    distances = DistancePrior(noise.series.catalogue)
    trials = _with_pulsars(likelihood, distances, prior.draw(rng, draws), rng)
    return float(logsumexp(trials.log_likelihood) + np.log(prior.share / draws))
