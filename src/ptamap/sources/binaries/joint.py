"""The posterior of one binary together with the red noise and the background, and its Bayes factor.

The noise alone can take up much of a binary, so the way from it to the joint posterior is taken in three stages.
Each rests on a `guess` at the signal, and gives one factor of the Bayes factor.

1. The guess is taken out of the data by degrees, while draws of the noise follow.
2. The binary is found in a `reference` noise that is held fixed, with the likelihood ratio R.
3. Each trial binary gets one of those draws of the noise, and as the weight w rises from 0 to 1, they follow

       prior · [R · L(data − guess)]^(1 − w) · L(data − binary)^w.

The result depends on neither the guess nor the reference. The better they are, the less it scatters.
"""

from typing import NamedTuple

import numpy as np

from ptamap.likelihood.series import NodeSeries
from ptamap.progress import counted
from ptamap.sources.binaries.effort import Effort
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.moves import TrialMoves, Trials, joined, reevaluated, signals
from ptamap.sources.binaries.priors import BinaryPrior, DistancePrior
from ptamap.sources.binaries.red_noise import NoiseMoves, NoiseStates, RedPosterior
from ptamap.sources.binaries.tempering import TemperedSMC, blocks, resampled, reweighting
from ptamap.sources.binaries.tilt import TiltedPrior

# Gibbs steps of the background's shared part: in each sweep, and to forget its start.
_SHARED_STEPS = 6
_FIRST_SHARED_STEPS = 12
_SETTLING_SWEEPS = 2
# Around a strong binary, a whole step could lower 1 − w by less than the first fraction. It is then made the second.
_SMALLEST_STEP = 0.07
_FORCED_STEP = 0.3
# Of `continued`: the sweeps from one draw that is kept to the next.
_THINNING = 4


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
    """What a run is given.

    Attributes:
        noise: the posterior of the noise without this binary.
        reference: the likelihood in the reference noise.
        guess: residuals in seconds at the times of the series.
    """

    series: NodeSeries
    noise: RedPosterior
    reference: BinaryLikelihood
    prior: BinaryPrior
    start: TiltedPrior
    guess: np.ndarray

    def guess_at_nodes(self) -> np.ndarray:
        """The guess at the nodes of the reference, shape (pulsars, nodes)."""
        return np.linalg.lstsq(self.reference.interpolation, self.guess.T)[0].T


class NoiseTempering:
    """States of the noise that follow prior · exp(null + w · log_ratio), for a `signal` that is the same in all."""

    def __init__(
        self, moves: NoiseMoves, states: NoiseStates, signal: np.ndarray, weight: float, rng: np.random.Generator
    ) -> None:
        self._moves, self.states, self._signal, self._weight, self._rng = moves, states, signal, weight, rng

    def _move_spectra(self, shared: np.ndarray) -> None:
        states = self._moves.evaluated(self.states.common, self.states.red, shared, self._signal)
        self.states = self._moves.move_spectra(states, self._signal, self._weight)

    def settle(self) -> None:
        """Forget the start: draws keep no shared part, and the background of a noise fit may have fewer harmonics."""
        for _ in range(_SETTLING_SWEEPS):
            self._move_spectra(self._moves.move_shared(self.states, self._signal, self._weight, _FIRST_SHARED_STEPS))

    def sweep(self) -> None:
        """Move the shared part of the background, and the spectra."""
        self._move_spectra(self._moves.move_shared(self.states, self._signal, self._weight, _SHARED_STEPS))

    def _keep(self, survivors: np.ndarray) -> None:
        self.states, self._signal = self.states.take(survivors), self._signal[survivors]

    def _in_reference(self) -> np.ndarray:
        """Each trial's ln R."""
        return np.zeros(len(self._signal))

    def _slopes(self) -> np.ndarray:
        """Each trial's log_ratio and ln R. Their difference is d ln(density) / dw."""
        return np.array([self.states.log_ratio.sum(axis=1), self._in_reference()])

    def _step(self, fineness: int) -> float:
        """Raise w. Returns what that adds to ln of the evidence."""
        slopes, left = self._slopes(), 1 - self._weight
        step = reweighting(slopes[0] - slopes[1], left, fineness, self._rng)
        self._keep(step.survivors)
        reweighted = left - step.rise
        forced = step.rise * fineness < _SMALLEST_STEP * left
        moved = (1 - _FORCED_STEP) ** (1 / fineness) * left if forced else reweighted
        self._weight = 1 - moved
        if forced:
            # Noise that has taken up the binary falls as 1 − w does.
            self.states = self._moves.lowered(self.states, moved / reweighted, self._signal, self._weight)
        self.sweep()
        if not forced:
            return step.log_evidence
        # The moves alone have done the rest of the step. Over it, ln R and (1 − w) · log_ratio vary slowly.
        before, after = slopes[:, step.survivors].mean(axis=1), self._slopes().mean(axis=1)
        of_signal = np.log(reweighted / moved) * (reweighted * before[0] + moved * after[0]) / 2
        return step.log_evidence + of_signal - (reweighted - moved) * (before[1] + after[1]) / 2

    def finish(self, fineness: int) -> float:
        """Raise w to 1. Returns what that adds to ln of the evidence."""
        total, marks = 0.0, [*np.geomspace(0.5, 1e-6, 19), 0.0]
        for mark in counted(marks, len(marks), "Freeing the noise around a binary, step", every_s=15):
            while 1 - self._weight > mark:
                total += self._step(fineness)
        return total


class JointTempering(NoiseTempering):
    """The same in the data less the guess, with trial binaries that move. Their `signal` is their excess over it."""

    def __init__(
        self,
        problem: JointProblem,
        start: JointDraws,
        weight: float,
        rng: np.random.Generator,
        shared: np.ndarray | None = None,
    ) -> None:
        self._problem, self._distances, self.trials = problem, DistancePrior(problem.series.catalogue), start.binaries
        self._guess, interpolation = problem.guess_at_nodes(), problem.reference.interpolation
        moves = NoiseMoves(problem.series.minus(self._guess @ interpolation.T), problem.noise, interpolation, rng)
        signal = signals(problem.reference, self.trials) - self._guess
        super().__init__(moves, moves.started(start.common, start.red, signal, shared), signal, weight, rng)
        if shared is None:
            self.settle()

    def sweep(self) -> None:
        """Move the shared part of the background, the binary, and the spectra of every trial."""
        reference, prior, parts = self._problem.reference, self._problem.prior, []
        shared = self._moves.move_shared(self.states, self._signal, self._weight, _SHARED_STEPS)
        for block in blocks(reference, len(self._signal)):
            response, data = self._moves.whitened(self.states._replace(shared=shared).take(block))
            blend = reference.blended(self._weight, response, data + (response @ self._guess[..., None])[..., 0])
            moves = TrialMoves(blend, self._distances, prior, lambda _: 0.0, 1.0, self.trials, self._rng, block.start)
            parts.append(moves.sweep(self.trials.take(block)))
        self.trials = joined(parts)
        self._signal = signals(reference, self.trials) - self._guess
        self._move_spectra(shared)

    def _keep(self, survivors: np.ndarray) -> None:
        super()._keep(survivors)
        self.trials = self.trials.take(survivors)

    def _in_reference(self) -> np.ndarray:
        return reevaluated(self._problem.reference, self.trials).log_likelihood

    def draws(self) -> JointDraws:
        """The population after one more sweep."""
        self.sweep()
        return JointDraws(self.trials, self.states.common, self.states.red, np.nan)


def _some_spectra(noise: RedPosterior, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    return noise.values(rng.choice(noise.draws.size, count, replace=count > noise.draws.size))


def subtracted(
    series: NodeSeries,
    noise: RedPosterior,
    waveforms: np.ndarray,
    signal: np.ndarray,
    effort: Effort,
    rng: np.random.Generator,
) -> tuple[float, NoiseStates]:
    """The first stage: what ln of the evidence rises by when a signal is taken out of the data, and the noise then.

    Args:
        waveforms, signal: of the shapes (times, waveforms), and (pulsars, waveforms) for how much each pulsar has.
    """
    spectra, moves = _some_spectra(noise, effort.noise_trials, rng), NoiseMoves(series, noise, waveforms, rng)
    signal = np.repeat(signal[None], effort.noise_trials, axis=0)
    population = NoiseTempering(moves, moves.started(*spectra, signal), signal, 0.0, rng)
    population.settle()
    return population.finish(effort.noise_sweeps), population.states.take(rng.permutation(effort.noise_trials))


def sample_jointly(
    problem: JointProblem, effort: Effort, rng: np.random.Generator, evidence: bool = True
) -> JointDraws:
    """One independent run. Without `evidence`, the problem's noise is that beside the binary, and w starts at 1."""
    distances, count = DistancePrior(problem.series.catalogue), effort.noise_trials
    sampler = TemperedSMC(problem.reference, distances, problem.prior, problem.start, effort.trials, rng)
    trials = sampler.run(effort.sweeps).trials.take(resampled(np.zeros(effort.trials), count, rng))
    log_evidence = np.nan
    if evidence:
        nodes, guess = problem.reference.interpolation, problem.guess_at_nodes()
        of_guess, states = subtracted(problem.series, problem.noise, nodes, guess, effort, rng)
        population = JointTempering(
            problem, JointDraws(trials, states.common, states.red, np.nan), 0.0, rng, states.shared
        )
        log_evidence = of_guess + sampler.log_evidence + population.finish(effort.noise_sweeps)
    else:
        population = JointTempering(
            problem, JointDraws(trials, *_some_spectra(problem.noise, count, rng), np.nan), 1.0, rng
        )
    return pooled([population.draws() for _ in range(effort.final_sweeps)], log_evidence)


def continued(problem: JointProblem, draws: JointDraws, effort: Effort, rng: np.random.Generator) -> JointDraws:
    """Better draws, from long Markov chains that start at these. The first third of each chain is dropped.

    A run's trials have few ancestors, and may all lie in one mode of a faint binary. Chains that start from several
    runs guide each other's steps, and so can pass between those modes.
    """
    population, sweeps = JointTempering(problem, draws.some(effort.chains, rng), 1.0, rng), effort.chain_sweeps
    states = [population.draws() for _ in counted(range(sweeps), sweeps, "Refining a binary's posterior", every_s=15)]
    return pooled(states[sweeps // 3 :: _THINNING], draws.log_evidence)


def pooled(parts: list[JointDraws], log_evidence: float) -> JointDraws:
    """Several sets of draws as one."""
    noise = (np.concatenate([getattr(part, name) for part in parts]) for name in ("common", "red"))
    return JointDraws(joined([part.binaries for part in parts]), next(noise), next(noise), float(log_evidence))
