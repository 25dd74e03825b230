"""From the scan to a candidate's posterior and significance."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from ptamap.likelihood.series import NodeSeries
from ptamap.progress import counted
from ptamap.sources.binaries.covariance import RedSpectra, whiten_series
from ptamap.sources.binaries.joint import ROUGH, THOROUGH, Effort, JointDraws, JointProblem, sample_jointly
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.posterior import BinaryPosterior, Runs, aim, rest_of_prior
from ptamap.sources.binaries.priors import BinaryPrior, Host, TiltedPrior
from ptamap.sources.binaries.red_noise import RedPosterior
from ptamap.sources.binaries.scan import Band, Scan

# A pulsar term can outshine the Earth term, so this many peaks are followed up, down to this fraction of the highest.
_PEAKS = 5
_LOWEST_PEAK = 0.4
# The background may have taken up a binary. So this many peaks are also tried under this fraction of its power, if
# that makes the array this much more sensitive there.
_QUIET_PEAKS = 2
_QUIET = 0.05
_QUIET_GAIN = 1.3
# The sampler leaves binaries below this many errors of the strain to `rest_of_prior`.
_FAINTEST = 0.7
# A first run with this ln B has found a binary, on whose frequency and noise the next runs then close in.
_PROMISING = 1.0
# A rough run that starts under a weaker background has far to go, and can underrate ln B by several units.
_WORTH_A_SECOND_LOOK = -5.0
# Below the first ln B, the peaks add little to the rest of the prior. Above the second, the binary is loud.
_NEGLIGIBLE = -1.5
_LOUD = 30.0
# A run that beats the best so far by this many times the aim has found a better mode, and the runs begin again.
_BETTER = 12.0
_MOST_RESTARTS = 6
_FEWEST_RUNS = 3
_MOST_RUNS = 8
# Noise gives a Bayes factor above B with a probability under 1/B. That test may add this fraction to the false alarms.
_BAYES_SHARE = 0.01


class Candidate(NamedTuple):
    """A binary.

    Attributes:
        statistic: the highest 2𝓕 at each frequency of the band, in the noise fitted without a binary.
        problem: what its last runs were given.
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


def _problem(
    series: NodeSeries, noise: RedPosterior, reference: RedSpectra, prior: BinaryPrior, start: TiltedPrior
) -> JointProblem:
    return JointProblem(
        series, noise, BinaryLikelihood(whiten_series(series, reference), prior.highest_hz), prior, start
    )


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

    def _closer(self, problem: JointProblem, run: JointDraws) -> JointProblem:
        """The problem with the frequencies that a run has found, and with its typical noise as the reference."""
        series, found = problem.series, run.binaries.coordinates
        frequencies = np.exp(np.quantile(found.log_frequency, np.linspace(0.04, 0.96, 24), method="nearest"))
        prior = replace(problem.prior, cells=self._cells_near(frequencies, series.span_s))
        start = TiltedPrior(np.exp(np.median(found.log_strain)), None if self.host else run.binaries.binaries)
        return _problem(
            series, problem.noise, problem.noise.with_draws(run.common, run.red).typical(series), prior, start
        )

    def _first_problems(self, noise: RedPosterior, series: NodeSeries, scan: Scan) -> list[JointProblem]:
        """All peaks of the scan in the fitted noise, and then the highest ones under a far weaker background."""
        statistic, typical = scan.values.max(axis=1), noise.typical(series)
        peaks = scipy.signal.find_peaks(np.r_[0, statistic, 0], height=_LOWEST_PEAK * statistic.max())[0] - 1
        peaks = peaks[np.argsort(-statistic[peaks])][:_PEAKS]

        def problem(reference: RedSpectra, peaks: np.ndarray) -> JointProblem:
            cells = self._cells_near(scan.frequencies[peaks], series.span_s)
            faintest = _FAINTEST * scan.strain_error[peaks].min()
            prior = BinaryPrior(np.log(self.band.edges), cells, series.span_s, faintest, self.host)
            strain = scan.strain_error[peaks[0]] * np.sqrt(max(statistic[peaks[0]], 4))
            return _problem(series, noise, reference, prior, TiltedPrior(strain, doubt=0.3 * (peaks.size > 1)))

        quiet = typical._replace(common=_QUIET * typical.common)
        errors = Scan(whiten_series(series, quiet), scan.frequencies[peaks], self.host).strain_error
        masked = peaks[scan.strain_error[peaks] > _QUIET_GAIN * errors][:_QUIET_PEAKS]
        return [problem(typical, peaks), *(problem(quiet, peak[None]) for peak in masked)]

    def _best_of(self, problems: list[JointProblem]) -> tuple[JointProblem, float]:
        """The problem that deserves the runs, and ln of its evidence at a short look."""
        looks = [sample_jointly(one, ROUGH, self.rng) for one in counted(problems, len(problems), "First looks", 15)]
        if max(look.log_evidence for look in looks) <= _PROMISING:
            effort = self.effort.for_a_loud_binary()._replace(final_sweeps=ROUGH.final_sweeps)
            for number in (i for i in range(1, len(looks)) if looks[i].log_evidence > _WORTH_A_SECOND_LOOK):
                looks[number] = sample_jointly(problems[number], effort, self.rng)
        best = int(np.argmax([look.log_evidence for look in looks]))
        log_evidence = looks[best].log_evidence
        if log_evidence > _PROMISING:
            return self._closer(problems[best], looks[best]), log_evidence
        return problems[best if log_evidence > _NEGLIGIBLE else 0], log_evidence

    def _effort_at(self, log_bayes_factor: float) -> Effort:
        if log_bayes_factor < _NEGLIGIBLE:
            return ROUGH
        return self.effort if log_bayes_factor < _LOUD else self.effort.for_a_loud_binary()

    def _runs(self, problem: JointProblem, null: BinaryLikelihood, best: float) -> tuple[JointProblem, Runs]:
        """Independent runs, until the error of ln B is small. `best` is the highest ln B of any earlier run."""
        runs, restarts = Runs([], []), 0
        while len(runs.near) < self.most_runs:
            run = sample_jointly(problem, self._effort_at(best), self.rng)
            if run.log_evidence > max(best + _BETTER * aim(best), _PROMISING) and restarts < _MOST_RESTARTS:
                problem, runs, best, restarts = self._closer(problem, run), Runs([], []), run.log_evidence, restarts + 1
                continue
            runs.near.append(run)
            runs.rest.append(rest_of_prior(problem, null, self.rng))
            if len(runs.near) >= _FEWEST_RUNS and runs.error < aim(runs.log_bayes_factor):
                break
        return problem, runs

    def strongest(self, series: NodeSeries, noise: RedPosterior) -> Candidate:
        """The strongest candidate in some data, given the posterior of their noise without it."""
        whitened = whiten_series(series, noise.typical(series))
        scan = Scan(whitened, self.band.frequencies, self.host)
        problem, expected = self._best_of(self._first_problems(noise, series, scan))
        problem, runs = self._runs(problem, BinaryLikelihood(whitened, self.band.edges[-1]), expected)
        sweeps = self._effort_at(runs.log_bayes_factor).pooled_sweeps if runs.log_bayes_factor > _PROMISING else 0
        return Candidate(
            statistic=scan.values.max(axis=1),
            log_false_alarm=_log_false_alarm(scan.log_false_alarm(self.rng), runs.log_bayes_factor),
            log_bayes_factor=runs.log_bayes_factor,
            log_bayes_factor_error=runs.error,
            runs=len(runs.near),
            problem=problem,
            posterior=BinaryPosterior.of(series, noise, runs.draws(problem, sweeps, self.rng)),
        )

    def revisited(self, series: NodeSeries, noise: RedPosterior, candidate: Candidate) -> Candidate:
        """The candidate's posterior once a further binary is out of the data. `noise` is that beside both."""
        problem = _problem(series, noise, noise.typical(series), candidate.problem.prior, candidate.problem.start)
        effort = self.effort.for_a_loud_binary()._replace(final_sweeps=2 * _FEWEST_RUNS * self.effort.final_sweeps)
        draws = sample_jointly(problem, effort, self.rng, evidence=False)
        return candidate._replace(posterior=BinaryPosterior.of(series, noise, draws))

    def log_false_alarm_without(self, pulsar: int, candidate: Candidate, enough: float) -> float:
        """As `strongest` would find it without one pulsar. The Bayes factor is left out if the scan gives `enough`."""
        series, noise, _, prior, start = candidate.problem
        rest, noise = series.without(pulsar), noise.without(pulsar)
        scan = Scan(whiten_series(rest, noise.typical(rest)), self.band.frequencies, self.host)
        log_false_alarm = scan.log_false_alarm(self.rng, float(scan.values[prior.cells].max()))
        if log_false_alarm < enough or candidate.log_false_alarm > enough:
            return log_false_alarm
        problem = _problem(rest, noise, candidate.posterior.noise.without(pulsar).typical(rest), prior, start)
        run = sample_jointly(problem, self.effort.for_a_loud_binary()._replace(final_sweeps=1), self.rng)
        return _log_false_alarm(log_false_alarm, run.log_evidence)
