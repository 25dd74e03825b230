"""The posterior and the evidence of one binary in noise that is held fixed, by sequential Monte Carlo.

A population is tempered from a broad `TiltedPrior` to the posterior in steps: reweighted, resampled and moved. At each
step β it follows start^(1 − β) · (prior · L)^β.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import logsumexp

from ptamap.progress import counted
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.moves import TrialMoves, Trials, evaluated, joined
from ptamap.sources.binaries.priors import BinaryPrior, DistancePrior
from ptamap.sources.binaries.tilt import TiltedPrior

# Trials are evaluated in blocks of this many array entries, which stay in the processor's cache.
_BLOCK_ENTRIES = 300_000
# A whole step gives the weights this variance. Several small steps, with a sweep after each, measure the evidence
# better than a whole one with as many sweeps.
_VARIANCE = 2 / 3
# Where many pulsars have a high S/N, a whole step could raise β by less than the first factor. It is then made the
# second.
_SMALLEST_STEP = 1.12
_FORCED_STEP = 1.25


def blocks(likelihood: BinaryLikelihood, count: int) -> list[slice]:
    """The parts in which so many trials are evaluated."""
    size = 16 * max(2, round(_BLOCK_ENTRIES / likelihood.size / 16))
    return [slice(start, start + size) for start in range(0, count, size)]


def with_pulsars(
    likelihood: BinaryLikelihood, distances: DistancePrior, binaries: np.ndarray, rng: np.random.Generator
) -> Trials:
    """Trials of these binaries, with distances and phases from their priors."""
    log_distance = distances.draw(rng, binaries.shape[1])
    phase = rng.uniform(-np.pi, np.pi, log_distance.shape)
    parts = blocks(likelihood, binaries.shape[1])
    return joined([evaluated(likelihood, binaries[:, i], log_distance[:, i], phase[:, i]) for i in parts])


def resampled(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The numbers of so many trials, each as often as its weight asks, in order."""
    total = np.cumsum(np.exp(log_weights - log_weights.max()))
    return np.searchsorted(total, total[-1] * (rng.random() + np.arange(count)) / count)


class Reweighting(NamedTuple):
    """A rise of a population's exponent, what it adds to ln of the evidence, and the trials that live on."""

    rise: float
    log_evidence: float
    survivors: np.ndarray


def reweighting(slope: np.ndarray, most: float, fineness: int, rng: np.random.Generator) -> Reweighting:
    """The rise, up to `most`, whose weights exp(rise · slope) make 1/`fineness` of a whole step."""

    def surplus(log_rise: float) -> float:
        weights = np.exp(np.exp(log_rise) * (slope - slope.max()))
        return _VARIANCE / fineness**2 - weights.var() / weights.mean() ** 2

    rise = most
    if surplus(np.log(most)) <= 0:
        rise = float(np.exp(scipy.optimize.brentq(surplus, -60, np.log(most), xtol=1e-3)))
    return Reweighting(rise, float(logsumexp(rise * slope, b=1 / slope.size)), resampled(rise * slope, slope.size, rng))


class TemperedSMC:
    """A population on its way from `start`, at β = 0, to the posterior. `start` sets how fast, and not where, it ends.

    Args:
        favour: ln of a further factor on the prior, as a function of the binaries.

    Attributes:
        log_evidence: at β = 1, ln of the Bayes factor over the same noise alone, from the kept part of the prior.
    """

    def __init__(
        self,
        likelihood: BinaryLikelihood,
        distances: DistancePrior,
        prior: BinaryPrior,
        start: TiltedPrior,
        count: int,
        rng: np.random.Generator,
        favour: Callable[[np.ndarray], np.ndarray | float] = lambda binaries: 0.0,
    ) -> None:
        self._likelihood, self._distances, self._prior, self._rng = likelihood, distances, prior, rng
        self._start, self._favour, self._beta = start, favour, 0.0
        binaries, self.log_evidence = start.draw(prior, rng, count)
        self.trials = with_pulsars(likelihood, distances, binaries, rng)

    def _slope(self) -> np.ndarray:
        """d ln(density) / dβ of each trial."""
        binaries = self.trials.binaries
        return self.trials.log_likelihood + self._favour(binaries) - self._start.log_ratio(binaries)

    def _log_tilt(self, binaries: np.ndarray) -> np.ndarray:
        return (1 - self._beta) * self._start.log_ratio(binaries) + self._beta * self._favour(binaries)

    def sweep(self) -> Trials:
        """Move every parameter of every trial."""
        trials = self.trials
        moves = TrialMoves(
            self._likelihood, self._distances, self._prior, self._log_tilt, self._beta, trials, self._rng
        )
        parts = blocks(self._likelihood, trials.log_likelihood.size)
        self.trials = joined([moves._replace(first=i.start).sweep(trials.take(i)) for i in parts])
        return self.trials

    def _step(self, fineness: int) -> None:
        step = reweighting(self._slope(), 1 - self._beta, fineness, self._rng)
        self.trials, reweighted = self.trials.take(step.survivors), self._beta + step.rise
        forced = reweighted < _SMALLEST_STEP ** (1 / fineness) * self._beta
        self._beta = min(1.0, _FORCED_STEP ** (1 / fineness) * self._beta if forced else reweighted)
        before = self._slope().mean()
        self.sweep()
        # The moves alone have done any rest of the step, over which d ln Z / dβ is the mean slope.
        self.log_evidence += step.log_evidence + (self._beta - reweighted) * (before + self._slope().mean()) / 2

    def run(self, fineness: int) -> "TemperedSMC":
        """This population at β = 1, after so many sweeps for each whole step."""
        self._step(fineness)
        marks = np.geomspace(self._beta, 1.0, 20)
        for mark in counted(marks, marks.size, "Closing in on a binary, step", every_s=15):
            while self._beta < min(mark, 1.0):
                self._step(fineness)
        return self
