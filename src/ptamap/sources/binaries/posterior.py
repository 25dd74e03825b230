"""A binary's posterior over the whole prior and its Bayes factor, from independent runs of the joint sampler."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ptamap.likelihood.eigenmodes import log_mean
from ptamap.likelihood.series import NodeSeries
from ptamap.noise.points import spread
from ptamap.response.directions import unit_vectors
from ptamap.sources.binaries.cooling import resampled, with_pulsars
from ptamap.sources.binaries.covariance import whiten_series
from ptamap.sources.binaries.effort import Effort
from ptamap.sources.binaries.joint import JointDraws, JointProblem, continued, pooled
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.moves import Trials, leftovers, mean_residuals
from ptamap.sources.binaries.priors import BinaryPrior, DistancePrior, orbit_of
from ptamap.sources.binaries.red_noise import RedPosterior

_PRIOR_DRAWS = 1500
_DRAWS = 1000
_SUMMARISED = 192
# The scatter of ln B that is aimed at: this much, or this fraction of it.
_AIM = 0.5
_AIM_FRACTION = 0.015
_LEAST_SCATTER = 0.05
# Of a difference between two runs' ln B, this share is taken to be real, and the rest to be their error.
_TRUST = 0.7
# The runs share their start and the size of their steps. That leaves an error of this fraction, which no scatter shows.
_SHARED_FRACTION = 0.01


class BinaryPosterior(NamedTuple):
    """Equally weighted draws of a binary and of the noise beside it, and means over them.

    Attributes:
        residuals_s: the mean signal at the times of the series.
        gains, powers: each pulsar's term of ln L and of the squared signal-to-noise ratio, in the typical noise.
    """

    draws: Trials
    noise: RedPosterior
    residuals_s: np.ndarray
    gains: np.ndarray
    powers: np.ndarray

    @classmethod
    def of(cls, series: NodeSeries, model: RedPosterior, draws: JointDraws) -> "BinaryPosterior":
        """The posterior that these draws stand for."""
        noise, binaries = model.with_draws(draws.common, draws.red), draws.binaries
        highest_hz = float(orbit_of(binaries.binaries).frequency_hz.max())
        likelihood = BinaryLikelihood(whiten_series(series, noise.typical(series)), highest_hz)
        some = binaries.take(np.array(spread(len(draws.common), _SUMMARISED)))
        gains, powers = (each.mean(axis=1, dtype=float) for each in likelihood.shares(leftovers(likelihood, some)))
        return cls(binaries, noise, mean_residuals(likelihood, some), gains, powers)


def aim(log_bayes_factor: float) -> float:
    """The error in ln B that counts as small."""
    return max(_AIM, _AIM_FRACTION * log_bayes_factor)


def rest_of_prior(problem: JointProblem, null: BinaryLikelihood, rng: np.random.Generator) -> JointDraws:
    """The evidence from the part of the prior that a problem leaves out, and draws from it.

    That part holds only faint binaries and frequencies without a peak. So the mean likelihood of draws from the prior
    serves, in the typical noise without a binary, whose likelihood is `null`.
    """
    whole: BinaryPrior = replace(problem.prior, cells=np.ones_like(problem.prior.cells), faintest=0.0)
    binaries = whole.draw(rng, _PRIOR_DRAWS)
    binaries = binaries[:, np.isinf(problem.prior.log_density(binaries))]
    trials = with_pulsars(null, DistancePrior(problem.series.catalogue), binaries, rng)
    common, red = problem.noise.values(rng.integers(problem.noise.draws.size, size=_DRAWS))
    log_evidence = float(logsumexp(trials.log_likelihood, b=1 / _PRIOR_DRAWS))
    return JointDraws(trials.take(resampled(trials.log_likelihood, _DRAWS, rng)), common, red, log_evidence)


def _log_weights(runs: list[JointDraws]) -> np.ndarray:
    """How much each run counts: by its evidence, softened since that scatters, and more so for a loud binary."""
    each = np.array([run.log_evidence for run in runs])
    return each * _TRUST * _AIM / aim(each.max())


def by_evidence(runs: list[JointDraws], rng: np.random.Generator) -> JointDraws:
    """Runs as one."""
    sizes, log_evidence = (
        np.array([len(run.common) for run in runs]),
        log_mean(np.array([x.log_evidence for x in runs])),
    )
    log_weights = np.repeat(_log_weights(runs) - np.log(sizes), sizes)
    return pooled(runs, float(log_evidence)).take(resampled(log_weights, sizes.sum(), rng))


class Runs(NamedTuple):
    """Independent runs, each with its own `rest_of_prior`."""

    near: list[JointDraws]
    rest: list[JointDraws]

    def _totals(self) -> np.ndarray:
        return np.logaddexp([run.log_evidence for run in self.near], [run.log_evidence for run in self.rest])

    @property
    def log_bayes_factor(self) -> float:
        """ln of the mean of their Bayes factors, which a run that has missed the binary hardly lowers."""
        return float(log_mean(self._totals()))

    @property
    def scatter(self) -> float:
        """The jackknife's error of that, widened as Student's t asks of so few runs; infinite for one."""
        totals = self._totals()
        if totals.size < 2:
            return np.inf
        without_one = [log_mean(np.delete(totals, i)) for i in range(totals.size)]
        widened = np.std(without_one) * np.sqrt(totals.size - 1) * (1 + 0.7 / (totals.size - 1))
        return float(np.hypot(widened, _LEAST_SCATTER))

    @property
    def error(self) -> float:
        """The error that is stated: the scatter, and the part that more runs would not lessen."""
        return float(np.hypot(self.scatter, _SHARED_FRACTION * self.log_bayes_factor))

    @property
    def disagreement(self) -> float:
        """The share of the variance that lies between the runs: of the position, or of ln(strain) if that is more."""
        weights, orbits = softmax(_log_weights(self.near)), [orbit_of(run.binaries.binaries) for run in self.near]
        shares = []
        for each in ([unit_vectors(x.theta, x.phi) for x in orbits], [np.log(x.strain)[:, None] for x in orbits]):
            means = np.array([own.mean(axis=0) for own in each])
            between = weights @ np.sum((means - weights @ means) ** 2, axis=1)
            shares.append(between / (between + weights @ [own.var(axis=0).sum() for own in each] + 1e-20))
        return float(max(shares))

    def draws(self, problem: JointProblem, effort: Effort, rng: np.random.Generator) -> JointDraws:
        """The draws of the runs, `continued` if the effort says so, and of the rest of the prior, by their evidence."""
        parts = [by_evidence(runs, rng) for runs in self]
        near, rest = (part.log_evidence for part in parts)
        if effort.chain_sweeps:
            parts[0] = continued(problem, parts[0], effort, rng)
        count = max(len(parts[0].common), _DRAWS)
        of_rest = rng.binomial(count, np.exp(rest - np.logaddexp(near, rest)))
        shares = zip(parts, (count - of_rest, of_rest), strict=True)
        return pooled([part.some(share, rng) for part, share in shares], np.nan)
