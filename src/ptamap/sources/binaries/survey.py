"""Independent runs of the joint sampler around the scan's peaks, in one range of frequencies after another.

A population of trials settles at one frequency, even where two fit alike. So the range that it has found is measured
and set aside, and the next pilot run covers what remains. The lowest frequencies come last, with or without a peak.
The ranges' evidences then add up to the Bayes factor.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy.special import expit, logsumexp

from ptamap.likelihood.series import NodeSeries
from ptamap.sources.binaries.covariance import whiten_series
from ptamap.sources.binaries.effort import ROUGH, STRONG, Effort
from ptamap.sources.binaries.joint import JointDraws, JointProblem, sample_jointly
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.moves import mean_residuals, reevaluated
from ptamap.sources.binaries.pilot_run import pilot_draws
from ptamap.sources.binaries.posterior import Evidence, Runs, aim, rest_of_prior
from ptamap.sources.binaries.priors import BinaryPrior, Host
from ptamap.sources.binaries.red_noise import RedPosterior
from ptamap.sources.binaries.scan import Band, Scan
from ptamap.sources.binaries.tilt import TiltedPrior

# A pulsar term can outshine the Earth term, so this many peaks are followed up, down to this fraction of the highest.
_PEAKS = 5
_LOWEST_PEAK = 0.4
# In units of 1/span: how far the search reaches from a peak or a draw, and a range from its middle.
_REACH = 1.01
_RANGE = 1.26
# Below this frequency, in units of 1/span, the fitted noise can take up a binary so wholly that it leaves no peak.
_HIDING = 2.5
# The sampler leaves binaries below this signal-to-noise ratio to `rest_of_prior`.
_FAINTEST = 1.0
# These fractions of the trials start at any strain: in a pilot run, and in the runs.
_PILOT_PRIOR_FRACTION = 0.3
_RUN_PRIOR_FRACTION = 0.05
# ln of the evidence in the rest of the prior, roughly. A range adds little if its own lies below the second number,
# or by the third below that of the ranges before it.
_OF_REST = -0.6
_NEGLIGIBLE = -1.5
_OUTWEIGHED = 4.0
# One run in three can miss a heavy binary, whose pulsar terms lie far below its peak. So every range gets this many.
_FEWEST_RUNS = 3
# Above this ln R, the noise has far to go, and a rough run can underrate ln B by the second number.
_FAR = 15.0
_UNDERRATED = 6.0
# A strong run that beats the best so far by this many times the aim has found a better mode, and the runs begin again.
_BETTER = 12.0
_MOST_RESTARTS = 6
# Runs that disagree by more than this have found different solutions, so there may be others.
_MOST_DISAGREEMENT = 0.5


def problem_beside(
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


def sampled_prior(band: Band, scan: Scan, host: Host | None, cells: np.ndarray) -> BinaryPrior:
    """The prior in some cells of a band, without the binaries that are too faint to sample."""
    return BinaryPrior(np.log(band.edges), cells, scan.noise.series.span_s, _FAINTEST, host, scan.sensitivity())


def pilot_start(scan: Scan) -> TiltedPrior:
    """A pilot run starts at the S/N of the scan's highest peak."""
    return TiltedPrior(np.sqrt(max(scan.values.max(), 4)), prior_fraction=_PILOT_PRIOR_FRACTION)


def _adds_little(log_evidence: float, others: float) -> bool:
    """Whether a range hardly changes ln B, beside other parts of the prior that have this ln of the evidence."""
    return log_evidence < max(_NEGLIGIBLE, others - _OUTWEIGHED)


def enough(runs: Runs, others: float) -> bool:
    """Whether these runs fix ln B, beside other parts of the prior that have this ln of the evidence."""
    if len(runs.each) < _FEWEST_RUNS:
        return False
    share = expit(runs.log_evidence - others)
    if share <= 0.5:
        return bool(share * runs.scatter <= aim(others))
    alike = runs.log_evidence > STRONG or runs.disagreement < _MOST_DISAGREEMENT
    return alike and bool(share * runs.scatter < aim(runs.log_evidence))


@dataclass(frozen=True)
class Survey:
    """The search of a band in some data, given their scan and the posterior of their noise without a binary.

    Attributes:
        most_runs: in each range.
    """

    series: NodeSeries
    noise: RedPosterior
    band: Band
    scan: Scan
    host: Host | None
    effort: Effort
    most_runs: int
    rng: np.random.Generator

    def _cells_near(self, frequencies_hz: np.ndarray, reach: float = _REACH) -> np.ndarray:
        return np.any(np.abs(self.band.frequencies[:, None] - frequencies_hz) * self.series.span_s < reach, axis=1)

    def _near_peaks(self) -> BinaryPrior:
        """The part of the prior that the first pilot runs cover."""
        statistic = self.scan.values.max(axis=1)
        peaks = scipy.signal.find_peaks(np.r_[0, statistic, 0], height=_LOWEST_PEAK * statistic.max())[0] - 1
        cells = self._cells_near(self.band.frequencies[peaks[np.argsort(-statistic[peaks])][:_PEAKS]])
        return sampled_prior(self.band, self.scan, self.host, cells)

    def _pilot_run(self, prior: BinaryPrior) -> JointDraws:
        """Rough draws of a binary in this part of the prior, and of the noise."""
        effort = self.effort.for_pulsars(len(self.series.data))
        return pilot_draws(self.series, self.noise, prior, pilot_start(self.scan), effort, self.rng)

    def _around(self, draws: JointDraws, prior: BinaryPrior) -> JointProblem:
        """The problem that starts near these draws, with their typical noise and their mean signal."""
        snr = np.exp(np.median(draws.binaries.coordinates.log_snr))
        start = TiltedPrior(snr, None if self.host else draws.binaries.binaries, _RUN_PRIOR_FRACTION)
        beside = self.noise.with_draws(draws.common, draws.red)
        problem = problem_beside(self.series, self.noise, prior, start, beside, np.zeros(0))
        return problem._replace(guess=mean_residuals(problem.reference, draws.binaries))

    def _closer(self, draws: JointDraws, prior: BinaryPrior) -> JointProblem:
        """The problem around these draws, cut down to their frequencies."""
        cells = prior.cells & self._cells_near(np.exp(draws.binaries.coordinates.log_frequency))
        return self._around(draws, replace(prior, cells=cells))

    def _next_range(self, prior: BinaryPrior, measured: np.ndarray) -> JointProblem:
        """The problem in the range where a pilot run in the cells that are not yet measured settles."""
        draws = self._pilot_run(replace(prior, cells=prior.cells & ~measured))
        middle = np.quantile(draws.binaries.coordinates.log_frequency, [0.5], method="nearest")
        prior = replace(prior, cells=self._cells_near(np.exp(middle), _RANGE) & ~measured)
        return self._around(draws.take(np.isfinite(prior.log_density(draws.binaries.binaries))), prior)

    def _runs(self, problem: JointProblem, others: float) -> Runs:
        """Runs in one range until they are `enough`. Rough ones first say whether it is empty, and else how much work.

        Each has a pilot run of its own, unless the binary is strong.
        """
        prior = problem.prior
        for attempt in range(_FEWEST_RUNS):
            if attempt:
                problem = self._around(self._pilot_run(prior), prior)
            run = sample_jointly(problem, ROUGH, self.rng)
            far = reevaluated(problem.reference, run.binaries).log_likelihood.mean() > _FAR
            if not _adds_little(run.log_evidence + far * _UNDERRATED, others):
                break
        else:
            return Runs([run])
        best, runs, restarts = run.log_evidence, Runs([]), 0
        if best > STRONG:
            problem = self._around(run, prior)
        while True:
            run = sample_jointly(problem, self.effort.at(best, len(self.series.data)), self.rng)
            better, best = run.log_evidence > max(best + _BETTER * aim(best), STRONG), max(best, run.log_evidence)
            if better and restarts < _MOST_RESTARTS:
                problem, runs, restarts = self._around(run, prior), Runs([]), restarts + 1
                continue
            runs.each.append(run)
            if len(runs.each) == self.most_runs or enough(runs, others):
                return runs
            if best < STRONG:
                problem = self._around(self._pilot_run(prior), prior)

    def result(self) -> tuple[Evidence, JointDraws, JointProblem]:
        """The evidence from the whole prior, the draws of all runs, and a problem around those."""
        prior, effort = self._near_peaks(), self.effort.for_pulsars(len(self.series.data))
        ranges, measured, total = [], np.zeros_like(prior.cells), _OF_REST
        lowest = self.band.frequencies * self.series.span_s < _HIDING
        for cells, most_empty in ((prior.cells, effort.empty_ranges), (lowest, 1)):
            empty = 0
            while (cells & ~measured).any() and total < STRONG and empty < most_empty:
                problem = self._next_range(replace(prior, cells=cells), measured)
                runs = self._runs(problem, total)
                ranges.append(runs)
                measured |= problem.prior.cells
                empty += _adds_little(runs.log_evidence, total)
                total = logsumexp([total, runs.log_evidence])
        sampled = replace(prior, cells=measured)
        evidence = Evidence(ranges, rest_of_prior(sampled, self.series, self.noise, self.rng))
        draws = evidence.of_runs(self.rng)
        return evidence, draws, self._closer(draws, sampled)
