"""The posterior of one binary together with the red noise and the background, and its Bayes factor.

The noise alone can take up much of a binary, and a binary sought in that noise may never be seen whole. So it is
first found in a `reference` noise that is held fixed, with the likelihood ratio R. Each trial then gets a draw of the
noise without a binary, and the population follows

    prior · R^(1 − w) · exp(null + w · gain),    as the weight w rises from 0 to 1.

It ends as the joint posterior. The Bayes factor is that in the reference noise, times the ratios of the steps. Neither
depends on the reference, which only has to be quiet enough to show the binary.
"""

from typing import NamedTuple

import numpy as np

from ptamap.likelihood.series import NodeSeries
from ptamap.progress import counted
from ptamap.sources.binaries.cooling import Cooling, blocks, resampled, reweighting
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.moves import TrialMoves, Trials, joined, reevaluated, signals
from ptamap.sources.binaries.priors import BinaryPrior, DistancePrior, TiltedPrior
from ptamap.sources.binaries.red_noise import NoiseMoves, RedPosterior

# Gibbs steps of the background's shared part: in each sweep, and to forget its start.
_SHARED_STEPS = 6
_FIRST_SHARED_STEPS = 12
_SETTLING_SWEEPS = 2
# Around a loud binary, weights could lower 1 − w by less than the first fraction. Moves then lower it by the second.
_SMALLEST_STEP = 0.07
_LOUD_STEP = 0.3
# A large array gets fewer trials of the noise, down to the second number.
_TRIALS_TIMES_PULSARS = 6000
_FEWEST_NOISE_TRIALS = 24
# Of `continued`: its chains, and the sweeps from one draw that is kept to the next.
_POOLED_CHAINS = 64
_THINNING = 4


class Effort(NamedTuple):
    """How much work one run gets.

    Attributes:
        trials, sweeps: in the reference noise, and at each step there.
        noise_trials, noise_sweeps: the same once each trial has its own noise.
        final_sweeps: those whose states are the draws.
        pooled_sweeps: those of `continued`, once all runs are made.
    """

    trials: int
    sweeps: int
    noise_trials: int
    noise_sweeps: int
    final_sweeps: int
    pooled_sweeps: int = 0

    def for_a_loud_binary(self) -> "Effort":
        """Fewer trials of the noise, whose way is then long, and whose ln B is needed only to a per cent or so."""
        return self._replace(
            noise_trials=max(self.noise_trials // 3, _FEWEST_NOISE_TRIALS),
            final_sweeps=2 * self.final_sweeps,
            pooled_sweeps=0,
        )


ROUGH = Effort(trials=128, sweeps=2, noise_trials=24, noise_sweeps=1, final_sweeps=2)
THOROUGH = Effort(trials=192, sweeps=2, noise_trials=128, noise_sweeps=2, final_sweeps=4, pooled_sweeps=120)


class JointDraws(NamedTuple):
    """Equally weighted draws of a binary and of the noise, and ln of the Bayes factor from the prior's part."""

    binaries: Trials
    common: np.ndarray
    red: np.ndarray
    log_evidence: float

    def take(self, index: np.ndarray) -> "JointDraws":
        """Some of the draws."""
        return JointDraws(self.binaries.take(index), self.common[index], self.red[index], self.log_evidence)

    def some(self, count: int, rng: np.random.Generator) -> "JointDraws":
        """So many of the draws, evenly spread. They repeat if there are too few."""
        return self.take(resampled(np.zeros(len(self.common)), count, rng))


class JointProblem(NamedTuple):
    """What independent runs share.

    Attributes:
        noise: the posterior of the noise without this binary.
        reference: the likelihood in the reference noise.
    """

    series: NodeSeries
    noise: RedPosterior
    reference: BinaryLikelihood
    prior: BinaryPrior
    start: TiltedPrior


class _Release:
    """Trials from the reference noise, each with a state of the noise, on their way to the joint posterior."""

    def __init__(self, problem: JointProblem, start: JointDraws, weight: float, rng: np.random.Generator) -> None:
        self._problem, self._rng, self._weight = problem, rng, weight
        self._distances = DistancePrior(problem.series.catalogue)
        self._moves = NoiseMoves(problem.series, problem.noise, problem.reference.interpolation, rng)
        self.trials, signal = start.binaries, signals(problem.reference, start.binaries)
        self.states = self._moves.started(start.common, start.red, signal)
        # Draws keep no shared part, and the background in those of a noise fit has fewer harmonics.
        for _ in range(_SETTLING_SWEEPS):
            self._move_spectra(self._moves.move_shared(self.states, signal, weight, _FIRST_SHARED_STEPS)[0])

    def _move_spectra(self, shared: np.ndarray) -> None:
        signal = signals(self._problem.reference, self.trials)
        states = self._moves.evaluated(self.states.common, self.states.red, shared, signal)
        self.states = self._moves.move_spectra(states, signal, self._weight)

    def sweep(self) -> JointDraws:
        """Move the shared part of the background, the binary, and the spectra of every trial."""
        reference, prior, shared, parts = self._problem.reference, self._problem.prior, [], []
        for block in blocks(reference, len(self.states.common)):
            trials = self.trials.take(block)
            signal = signals(reference, trials)
            own, response, data = self._moves.move_shared(self.states.take(block), signal, self._weight, _SHARED_STEPS)
            blend = reference.blended(self._weight, response, data)
            moves = TrialMoves(blend, self._distances, prior, lambda binaries: 0.0, 1.0, self.trials, self._rng)
            parts.append(moves.sweep(reevaluated(blend, trials)))
            shared.append(own)
        self.trials = joined(parts)
        self._move_spectra(np.concatenate(shared))
        return JointDraws(self.trials, self.states.common, self.states.red, np.nan)

    def _slopes(self) -> np.ndarray:
        """Each trial's gain and ln R. Their difference is d ln(density) / dw."""
        in_reference = reevaluated(self._problem.reference, self.trials).log_likelihood
        return np.array([self.states.gain.sum(axis=1), in_reference])

    def _step(self, sweeps: int) -> float:
        """Raise w. Returns what that adds to ln of the evidence."""
        slopes, left = self._slopes(), 1 - self._weight
        step = reweighting(slopes[0] - slopes[1], left, self._rng)
        self.trials, self.states = self.trials.take(step.survivors), self.states.take(step.survivors)
        reweighted = left - step.rise
        moved = reweighted if step.rise > _SMALLEST_STEP * left else (1 - _LOUD_STEP) * left
        self._weight = 1 - moved
        if moved < reweighted:
            # Noise that has taken up the binary falls as 1 − w does.
            signal = signals(self._problem.reference, self.trials)
            self.states = self._moves.lowered(self.states, moved / reweighted, signal, self._weight)
        for _ in range(sweeps):
            self.sweep()
        if moved == reweighted:
            return step.log_evidence
        # The moves alone have done the rest of the step. Over it, ln R and (1 − w) · gain vary slowly.
        before, after = slopes[:, step.survivors].mean(axis=1), self._slopes().mean(axis=1)
        of_gain = np.log(reweighted / moved) * (reweighted * before[0] + moved * after[0]) / 2
        return step.log_evidence + of_gain - (reweighted - moved) * (before[1] + after[1]) / 2

    def release(self, sweeps: int) -> float:
        """Raise w to 1. Returns what that adds to ln of the evidence."""
        total, marks = 0.0, [*np.geomspace(0.5, 1e-6, 19), 0.0]
        for mark in counted(marks, len(marks), "Freeing the noise around a binary, step", every_s=15):
            while 1 - self._weight > mark:
                total += self._step(sweeps)
        return total


def sample_jointly(
    problem: JointProblem, effort: Effort, rng: np.random.Generator, evidence: bool = True
) -> JointDraws:
    """One independent run. Without `evidence`, the problem's noise is that beside the binary, and w starts at 1."""
    catalogue = problem.series.catalogue
    cooling = Cooling(problem.reference, DistancePrior(catalogue), problem.prior, problem.start, effort.trials, rng)
    trials = cooling.cooled(effort.sweeps).trials
    count = min(effort.noise_trials, max(_TRIALS_TIMES_PULSARS // catalogue.sizes["pulsar"], _FEWEST_NOISE_TRIALS))
    trials, size = trials.take(resampled(np.zeros(effort.trials), count, rng)), problem.noise.draws.size
    start = JointDraws(trials, *problem.noise.values(rng.choice(size, count, replace=count > size)), np.nan)
    population = _Release(problem, start, 1.0 - evidence, rng)
    log_evidence = cooling.log_evidence + population.release(effort.noise_sweeps) if evidence else np.nan
    return pooled([population.sweep() for _ in range(effort.final_sweeps)], log_evidence)


def continued(problem: JointProblem, draws: JointDraws, sweeps: int, rng: np.random.Generator) -> JointDraws:
    """Better draws, from long Markov chains that start at these. The first third of each chain is dropped.

    A run's trials have few ancestors, and may all lie in one mode of a faint binary. Chains that start from several
    runs guide each other's steps, and so can pass between those modes.
    """
    population = _Release(problem, draws.some(_POOLED_CHAINS, rng), 1.0, rng)
    states = [population.sweep() for _ in counted(range(sweeps), sweeps, "Refining a binary's posterior", every_s=15)]
    return pooled(states[sweeps // 3 :: _THINNING], draws.log_evidence)


def pooled(parts: list[JointDraws], log_evidence: float) -> JointDraws:
    """Several sets of draws as one."""
    noise = (np.concatenate([getattr(part, name) for part in parts]) for name in ("common", "red"))
    return JointDraws(joined([part.binaries for part in parts]), next(noise), next(noise), float(log_evidence))
