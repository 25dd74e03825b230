"""From the scan to a candidate's posterior and significance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ptamap.likelihood.series import NodeSeries
from ptamap.sources.binaries.covariance import RedSpectra, whiten_series
from ptamap.sources.binaries.effort import STRONG, THOROUGH, Effort
from ptamap.sources.binaries.joint import JointProblem, continued, sample_jointly
from ptamap.sources.binaries.posterior import BinaryPosterior, Evidence
from ptamap.sources.binaries.priors import Host
from ptamap.sources.binaries.red_noise import RedPosterior
from ptamap.sources.binaries.scan import Band, Scan
from ptamap.sources.binaries.survey import Survey, problem_beside

# Above this ln B, a posterior is worth refining.
_PROMISING = 1.0
_MOST_RUNS = 8
# `revisited` makes one run, with this many times the final sweeps of those that it replaces.
_REVISITING = 6
# Noise gives a Bayes factor above B with a probability under 1/B. That test may add this fraction to the false alarms.
_BAYES_SHARE = 0.01


class Candidate(NamedTuple):
    """A binary.

    Attributes:
        statistic: the highest 2𝓕 at each frequency of the band, in the mean noise of the fit without a binary.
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


@dataclass(frozen=True)
class BinarySearch:
    """The search of one band, over the whole sky or at a `host`.

    Attributes:
        effort: that of each of the runs behind a candidate's posterior.
        most_runs: in each range of frequencies, they go on until they agree, or there are so many.
    """

    band: Band
    rng: np.random.Generator
    effort: Effort = THOROUGH
    most_runs: int = _MOST_RUNS
    host: Host | None = None

    def _scan(self, series: NodeSeries, spectra: RedSpectra) -> Scan:
        return Scan(whiten_series(series, spectra), self.band.frequencies, self.host)

    def _survey(self, series: NodeSeries, noise: RedPosterior) -> Survey:
        """Its scan only says where to look, so it takes the typical noise, in which faint peaks stand higher."""
        scan = self._scan(series, noise.typical(series))
        return Survey(series, noise, self.band, scan, self.host, self.effort, self.most_runs, self.rng)

    def log_bayes_factor(self, series: NodeSeries, noise: RedPosterior) -> float:
        """That of `strongest`, without the cost of its posterior and its false-alarm probability."""
        evidence, _, _ = self._survey(series, noise).result()
        return evidence.log_bayes_factor

    def measured(self, series: NodeSeries, noise: RedPosterior) -> tuple[Evidence, BinaryPosterior, JointProblem]:
        """The evidence and the posterior of `strongest`, and the start of any further run."""
        evidence, draws, problem = self._survey(series, noise).result()
        effort = self.effort.at(evidence.log_bayes_factor, len(series.data))
        if evidence.log_bayes_factor > _PROMISING and effort.chain_sweeps:
            draws = continued(problem, draws, effort, self.rng)
        return evidence, BinaryPosterior.of(series, noise, evidence.with_rest(draws, self.rng)), problem

    def strongest(self, series: NodeSeries, noise: RedPosterior) -> Candidate:
        """The strongest candidate in some data, given the posterior of their noise without it."""
        evidence, posterior, problem = self.measured(series, noise)
        scan = self._scan(series, noise.mean(series))
        return Candidate(
            statistic=scan.values.max(axis=1),
            log_false_alarm=_log_false_alarm(scan.log_false_alarm(self.rng), evidence.log_bayes_factor),
            log_bayes_factor=evidence.log_bayes_factor,
            log_bayes_factor_error=evidence.error,
            runs=sum(len(runs.each) for runs in evidence.ranges),
            problem=problem,
            posterior=posterior,
        )

    def revisited(self, series: NodeSeries, noise: RedPosterior, candidate: Candidate) -> Candidate:
        """The candidate's posterior once a further binary is out of the data. `noise` is that beside both."""
        prior, start, guess = candidate.problem.prior, candidate.problem.start, candidate.posterior.residuals_s
        problem = problem_beside(series, noise, prior, start, noise, guess)
        effort = self.effort.at(STRONG, len(series.data))._replace(final_sweeps=_REVISITING * self.effort.final_sweeps)
        draws = sample_jointly(problem, effort, self.rng, evidence=False)
        return candidate._replace(posterior=BinaryPosterior.of(series, noise, draws))

    def log_false_alarm_without(self, pulsar: int, candidate: Candidate, enough: float) -> float:
        """As `strongest` would find it without one pulsar. The Bayes factor is left out if the scan gives `enough`."""
        series, noise, _, prior, start, _ = candidate.problem
        others = np.delete(np.arange(len(series.data)), pulsar)
        rest, noise = series.of_pulsars(others), noise.of_pulsars(others)
        scan = self._scan(rest, noise.mean(rest))
        log_false_alarm = scan.log_false_alarm(self.rng, float(scan.values[prior.cells].max()))
        if log_false_alarm < enough or candidate.log_false_alarm > enough:
            return log_false_alarm
        guess = candidate.posterior.residuals_s[others]
        problem = problem_beside(rest, noise, prior, start, candidate.posterior.noise.of_pulsars(others), guess)
        run = sample_jointly(problem, self.effort.at(STRONG, len(rest.data))._replace(final_sweeps=1), self.rng)
        return _log_false_alarm(log_false_alarm, run.log_evidence)
