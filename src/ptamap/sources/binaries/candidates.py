"""From the scan to a candidate's posterior and significance."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from ptamap.likelihood.series import NodeSeries
from ptamap.sources.binaries.covariance import whiten_series
from ptamap.sources.binaries.effort import ROUGH, THOROUGH, Effort
from ptamap.sources.binaries.joint import JointDraws, JointProblem, sample_jointly
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.moves import mean_residuals, reevaluated
from ptamap.sources.binaries.posterior import BinaryPosterior, Runs, aim, by_evidence, rest_of_prior
from ptamap.sources.binaries.priors import BinaryPrior, Host
from ptamap.sources.binaries.red_noise import RedPosterior
from ptamap.sources.binaries.scan import Band, Scan
from ptamap.sources.binaries.scouting import scouted
from ptamap.sources.binaries.tilt import TiltedPrior

# A pulsar term can outshine the Earth term, so this many peaks are followed up, down to this fraction of the highest.
_PEAKS = 5
_LOWEST_PEAK = 0.4
# The sampler leaves binaries below this signal-to-noise ratio to `rest_of_prior`.
_FAINTEST = 1.0
# These fractions of the trials start at any strain: in a look, and in the runs.
_FIRST_DOUBT = 0.3
_LATER_DOUBT = 0.05
# Above this ln B, a posterior is worth refining.
_PROMISING = 1.0
# Below the first ln B, the peaks add little to the rest of the prior. Above the second, the binary is loud.
_NEGLIGIBLE = -1.5
_LOUD = 50.0
# Above this ln R, the noise has far to go, and a rough run can underrate ln B by several units.
_FAR = 15.0
# A loud run that beats the best so far by this many times the aim has found a better mode, and the runs begin again.
_BETTER = 12.0
_MOST_RESTARTS = 6
_FEWEST_RUNS = 3
_MOST_RUNS = 8
# Runs that disagree by more than this have found different solutions, so there may be others.
_MOST_DISAGREEMENT = 0.5
# Noise gives a Bayes factor above B with a probability under 1/B. That test may add this fraction to the false alarms.
_BAYES_SHARE = 0.01


class Candidate(NamedTuple):
    """A binary.

    Attributes:
        statistic: the highest 2𝓕 at each frequency of the band, in the noise fitted without a binary.
        problem: the start of any further run, near its posterior.
    """

    statistic: np.ndarray
    log_false_alarm: float
    log_bayes_factor: float
    log_bayes_factor_error: float
    runs: int
    problem: JointProblem
    posterior: BinaryPosterior


def _log_false_alarm(of_scan: float, log_bayes_factor: float) -> float:
    """ln of the smaller of two false-alarm probabilities: the scan's, and the bound that the Bayes factor sets."""
    return min(of_scan, -log_bayes_factor - np.log(_BAYES_SHARE))


def _agree(runs: Runs) -> bool:
    """Whether the runs fix ln B, and for a faint binary have found the same solutions."""
    faint = _PROMISING < runs.log_bayes_factor < _LOUD
    return runs.scatter < aim(runs.log_bayes_factor) and not (faint and runs.disagreement > _MOST_DISAGREEMENT)


def _problem(
    series: NodeSeries,
    noise: RedPosterior,
    prior: BinaryPrior,
    start: TiltedPrior,
    noise_beside: RedPosterior,
    guess: np.ndarray,
) -> JointProblem:
    """The problem whose reference is the typical noise beside a guess at the binary's residuals."""
    reference = BinaryLikelihood(whiten_series(series, noise_beside.typical(series)), prior.highest_hz)
    return JointProblem(series, noise, reference, prior, start, guess)


@dataclass(frozen=True)
class BinarySearch:
    """The search of one band, over the whole sky or at a `host`.

    Attributes:
        effort: that of each of the runs behind a candidate's posterior.
        most_runs: they go on until the error of ln B is small, or there are so many.
    """

    band: Band
    rng: np.random.Generator
    effort: Effort = THOROUGH
    most_runs: int = _MOST_RUNS
    host: Host | None = None

    def _cells_near(self, frequencies_hz: np.ndarray, span_s: float) -> np.ndarray:
        """Which cells of the band lie within 1/span of these frequencies."""
        return np.any(np.abs(self.band.frequencies[:, None] - frequencies_hz) * span_s < 1.01, axis=1)

    def _narrowed(self, prior: BinaryPrior, draws: JointDraws) -> BinaryPrior:
        """The prior, cut down to the frequencies of these draws."""
        found = np.quantile(draws.binaries.coordinates.log_frequency, np.linspace(0.02, 0.98, 48), method="nearest")
        return replace(prior, cells=self._cells_near(np.exp(found), prior.span_s))

    def _around(self, draws: JointDraws, series: NodeSeries, noise: RedPosterior, prior: BinaryPrior) -> JointProblem:
        """The problem that starts near these draws, with their typical noise and their mean signal."""
        loudness = np.exp(np.median(draws.binaries.coordinates.log_loudness))
        start = TiltedPrior(loudness, None if self.host else draws.binaries.binaries, _LATER_DOUBT)
        problem = _problem(series, noise, prior, start, noise.with_draws(draws.common, draws.red), np.zeros(0))
        return problem._replace(guess=mean_residuals(problem.reference, draws.binaries))

    def _closer(self, problem: JointProblem, run: JointDraws) -> JointProblem:
        return self._around(run, problem.series, problem.noise, self._narrowed(problem.prior, run))

    def _near_peaks(self, scan: Scan) -> BinaryPrior:
        """The part of the prior that is sampled closely."""
        statistic, span_s = scan.values.max(axis=1), scan.noise.series.span_s
        peaks = scipy.signal.find_peaks(np.r_[0, statistic, 0], height=_LOWEST_PEAK * statistic.max())[0] - 1
        cells = self._cells_near(scan.frequencies[peaks[np.argsort(-statistic[peaks])][:_PEAKS]], span_s)
        return BinaryPrior(np.log(self.band.edges), cells, span_s, _FAINTEST, self.host, scan.sensitivity())

    def _after_a_look(self, series: NodeSeries, noise: RedPosterior, scan: Scan, empty: np.ndarray) -> JointProblem:
        """The problem around what scouts find. They leave out `empty` cells, as long as there are others."""
        prior, start = self._near_peaks(scan), TiltedPrior(np.sqrt(max(scan.values.max(), 4)), doubt=_FIRST_DOUBT)
        prior = replace(prior, cells=others) if (others := prior.cells & ~empty).any() else prior
        draws = scouted(series, noise, prior, start, self.effort.for_pulsars(len(series.data)), self.rng)
        return self._around(draws, series, noise, self._narrowed(prior, draws))

    def _effort_at(self, log_bayes_factor: float, series: NodeSeries) -> Effort:
        effort = self.effort if log_bayes_factor < _LOUD else self.effort.for_a_loud_binary()
        return ROUGH if log_bayes_factor < _NEGLIGIBLE else effort.for_pulsars(len(series.data))

    def _runs(
        self, series: NodeSeries, noise: RedPosterior, scan: Scan, null: BinaryLikelihood
    ) -> tuple[JointProblem, Runs]:
        """Independent runs until they agree, and a problem that holds them all.

        Each has a look of its own, unless the binary is loud. They are rough until one is not negligible.
        """
        runs, cells, best, restarts = Runs([], []), np.zeros(self.band.frequencies.size, bool), -np.inf, 0
        while len(runs.near) < self.most_runs:
            if best < _LOUD:
                problem = self._after_a_look(series, noise, scan, cells & (best < _NEGLIGIBLE))
            if best < _NEGLIGIBLE:
                run = sample_jointly(problem, ROUGH, self.rng)
                far = reevaluated(problem.reference, run.binaries).log_likelihood.mean() > _FAR
                best = max(run.log_evidence, _NEGLIGIBLE) if far else run.log_evidence
                problem = self._closer(problem, run) if best > _LOUD else problem
            if best >= _NEGLIGIBLE:
                run = sample_jointly(problem, self._effort_at(best, series), self.rng)
            better, best = run.log_evidence > max(best + _BETTER * aim(best), _LOUD), max(best, run.log_evidence)
            if better and restarts < _MOST_RESTARTS:
                problem, runs, restarts = self._closer(problem, run), Runs([], []), restarts + 1
                continue
            runs.near.append(run)
            runs.rest.append(rest_of_prior(problem, null, self.rng))
            cells = cells | problem.prior.cells
            fewest = _FEWEST_RUNS if best >= _NEGLIGIBLE else self.effort.for_pulsars(len(series.data)).empty_runs
            if len(runs.near) >= fewest and _agree(runs):
                break
        if best < _LOUD:
            problem = self._around(by_evidence(runs.near, self.rng), series, noise, replace(problem.prior, cells=cells))
        return problem, runs

    def strongest(self, series: NodeSeries, noise: RedPosterior) -> Candidate:
        """The strongest candidate in some data, given the posterior of their noise without it."""
        whitened = whiten_series(series, noise.typical(series))
        scan = Scan(whitened, self.band.frequencies, self.host)
        null = BinaryLikelihood(whitened, self.band.edges[-1])
        problem, runs = self._runs(series, noise, scan, null)
        effort = self._effort_at(runs.log_bayes_factor, series) if runs.log_bayes_factor > _PROMISING else ROUGH
        return Candidate(
            statistic=scan.values.max(axis=1),
            log_false_alarm=_log_false_alarm(scan.log_false_alarm(self.rng), runs.log_bayes_factor),
            log_bayes_factor=runs.log_bayes_factor,
            log_bayes_factor_error=runs.error,
            runs=len(runs.near),
            problem=problem,
            posterior=BinaryPosterior.of(series, noise, runs.draws(problem, effort, self.rng)),
        )

    def revisited(self, series: NodeSeries, noise: RedPosterior, candidate: Candidate) -> Candidate:
        """The candidate's posterior once a further binary is out of the data. `noise` is that beside both."""
        prior, start, guess = candidate.problem.prior, candidate.problem.start, candidate.posterior.residuals_s
        problem = _problem(series, noise, prior, start, noise, guess)
        effort = self._effort_at(_LOUD, series)._replace(final_sweeps=2 * _FEWEST_RUNS * self.effort.final_sweeps)
        draws = sample_jointly(problem, effort, self.rng, evidence=False)
        return candidate._replace(posterior=BinaryPosterior.of(series, noise, draws))

    def log_false_alarm_without(self, pulsar: int, candidate: Candidate, enough: float) -> float:
        """As `strongest` would find it without one pulsar. The Bayes factor is left out if the scan gives `enough`."""
        series, noise, _, prior, start, _ = candidate.problem
        rest, noise = series.without(pulsar), noise.without(pulsar)
        scan = Scan(whiten_series(rest, noise.typical(rest)), self.band.frequencies, self.host)
        log_false_alarm = scan.log_false_alarm(self.rng, float(scan.values[prior.cells].max()))
        if log_false_alarm < enough or candidate.log_false_alarm > enough:
            return log_false_alarm
        guess = np.delete(candidate.posterior.residuals_s, pulsar, axis=0)
        problem = _problem(rest, noise, prior, start, candidate.posterior.noise.without(pulsar), guess)
        run = sample_jointly(problem, self._effort_at(_LOUD, rest)._replace(final_sweeps=1), self.rng)
        return _log_false_alarm(log_false_alarm, run.log_evidence)
