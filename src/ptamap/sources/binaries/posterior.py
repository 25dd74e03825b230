"""A binary's posterior over the whole prior and its Bayes factor, from independent runs of the joint sampler."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ptamap.likelihood.eigenmodes import log_mean
from ptamap.likelihood.series import NodeSeries
from ptamap.noise.points import spread
from ptamap.response.directions import unit_vectors
from ptamap.sources.binaries.covariance import whiten_series
from ptamap.sources.binaries.joint import JointDraws, pooled
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.moves import Trials, leftovers, mean_residuals
from ptamap.sources.binaries.priors import BinaryPrior, DistancePrior, orbit_of
from ptamap.sources.binaries.red_noise import RedPosterior
from ptamap.sources.binaries.tempering import resampled, with_pulsars

_PRIOR_DRAWS = 4000
_DRAWS = 1000
_SUMMARISED = 192
# The scatter of ln B that is aimed at: this much, or this fraction of it.
_AIM = 0.5
_AIM_FRACTION = 0.015
# The errors in ln B that are assumed where no scatter shows them: from `rest_of_prior`, and of a single run.
_ERROR_OF_REST = 0.05
_SCATTER_OF_ONE = 1.0
# Of a difference between two runs' ln B, this share is taken to be real, and the rest to be their error.
_TRUST = 0.7
# All runs take steps of the same size, which leaves ln B too low by a fraction that no scatter shows. Runs with four
# times the steps find 2 to 3% more.
_SHARED_FRACTION = 0.03


class BinaryPosterior(NamedTuple):
    """Equally weighted draws of a binary and of the noise beside it, and means over them.

    Attributes:
        residuals_s: the mean signal at the times of the series.
        log_ratios, powers: each pulsar's term of ln L and of the squared signal-to-noise ratio, in the typical noise.
    """

    draws: Trials
    noise: RedPosterior
    residuals_s: np.ndarray
    log_ratios: np.ndarray
    powers: np.ndarray

    @classmethod
    def of(cls, series: NodeSeries, model: RedPosterior, draws: JointDraws) -> "BinaryPosterior":
        """The posterior that these draws stand for."""
        noise, binaries = model.with_draws(draws.common, draws.red), draws.binaries
        highest_hz = float(orbit_of(binaries.binaries).frequency_hz.max())
        likelihood = BinaryLikelihood(whiten_series(series, noise.typical(series)), highest_hz)
        some = binaries.take(np.array(spread(len(draws.common), _SUMMARISED)))
        log_ratios, powers = (each.mean(axis=1, dtype=float) for each in likelihood.shares(leftovers(likelihood, some)))
        return cls(binaries, noise, mean_residuals(likelihood, some), log_ratios, powers)


def aim(log_bayes_factor: float) -> float:
    """The error in ln B that counts as small."""
    return max(_AIM, _AIM_FRACTION * log_bayes_factor)


def is_rough(log_bayes_factor: float, error: float) -> bool:
    """Whether an error in ln B is so far above the `aim`, and what all runs share, that the user must be told."""
    return bool(error > np.hypot(2 * aim(log_bayes_factor), _SHARED_FRACTION * log_bayes_factor))


def rest_of_prior(
    sampled: BinaryPrior, series: NodeSeries, noise: RedPosterior, rng: np.random.Generator
) -> JointDraws:
    """The evidence from the part of the prior that was not `sampled`, and draws from it.

    That part holds only faint binaries and frequencies without a peak. So the mean likelihood of draws from the prior
    serves, in the typical noise without a binary.
    """
    whole = replace(sampled, cells=np.ones_like(sampled.cells), faintest=0.0)
    null = BinaryLikelihood(whiten_series(series, noise.typical(series)), whole.highest_hz)
    binaries = whole.draw(rng, _PRIOR_DRAWS)
    binaries = binaries[:, np.isinf(sampled.log_density(binaries))]
    trials = with_pulsars(null, DistancePrior(series.catalogue), binaries, rng)
    common, red = noise.values(rng.integers(noise.draws.size, size=_DRAWS))
    log_evidence = float(logsumexp(trials.log_likelihood, b=1 / _PRIOR_DRAWS))
    return JointDraws(trials.take(resampled(trials.log_likelihood, _DRAWS, rng)), common, red, log_evidence)


def _mixed(parts: list[JointDraws], log_weights: np.ndarray, count: int, rng: np.random.Generator) -> JointDraws:
    """So many draws, from parts that have these weights."""
    sizes = np.array([len(part.common) for part in parts])
    return pooled(parts, np.nan).take(resampled(np.repeat(log_weights - np.log(sizes), sizes), count, rng))


class Runs(NamedTuple):
    """Independent runs in one range of frequencies."""

    each: list[JointDraws]

    def _log_evidences(self) -> np.ndarray:
        return np.array([run.log_evidence for run in self.each])

    def _log_weights(self) -> np.ndarray:
        """How much each run counts: by its evidence, softened since that scatters, and more so for a strong binary."""
        return self._log_evidences() * _TRUST * _AIM / aim(self._log_evidences().max())

    @property
    def log_evidence(self) -> float:
        """ln of the mean of their evidences, which a run that has missed the binary hardly lowers."""
        return float(log_mean(self._log_evidences()))

    @property
    def scatter(self) -> float:
        """The jackknife's error of that, widened as Student's t asks of so few runs."""
        values = self._log_evidences()
        if values.size < 2:
            return _SCATTER_OF_ONE
        without_one = [log_mean(np.delete(values, i)) for i in range(values.size)]
        return float(np.std(without_one) * np.sqrt(values.size - 1) * (1 + 0.7 / (values.size - 1)))

    @property
    def disagreement(self) -> float:
        """The share of the variance that lies between the runs: of the position, or of ln(strain) if that is more."""
        weights, orbits = softmax(self._log_weights()), [orbit_of(run.binaries.binaries) for run in self.each]
        shares = []
        for values in ([unit_vectors(x.theta, x.phi) for x in orbits], [np.log(x.strain)[:, None] for x in orbits]):
            means = np.array([own.mean(axis=0) for own in values])
            between = weights @ np.sum((means - weights @ means) ** 2, axis=1)
            shares.append(between / (between + weights @ [own.var(axis=0).sum() for own in values] + 1e-20))
        return float(max(shares))

    def draws(self, rng: np.random.Generator) -> JointDraws:
        """The runs as one."""
        return _mixed(self.each, self._log_weights(), sum(len(run.common) for run in self.each), rng)


class Evidence(NamedTuple):
    """The runs in ranges of frequency that do not overlap, and the `rest_of_prior`."""

    ranges: list[Runs]
    rest: JointDraws

    def _of_ranges(self) -> np.ndarray:
        return np.array([runs.log_evidence for runs in self.ranges])

    @property
    def log_bayes_factor(self) -> float:
        """ln of the sum of all those parts."""
        return float(logsumexp([*self._of_ranges(), self.rest.log_evidence]))

    @property
    def error(self) -> float:
        """That of ln B: from the scatter of the runs, and a part that more runs would not lessen."""
        scatters = np.exp(self._of_ranges() - self.log_bayes_factor) * [runs.scatter for runs in self.ranges]
        return float(np.linalg.norm([*scatters, _ERROR_OF_REST, _SHARED_FRACTION * self.log_bayes_factor]))

    def of_runs(self, rng: np.random.Generator) -> JointDraws:
        """The draws of all ranges, by their evidence."""
        parts = [runs.draws(rng) for runs in self.ranges]
        return _mixed(parts, self._of_ranges(), sum(len(part.common) for part in parts), rng)

    def with_rest(self, of_runs: JointDraws, rng: np.random.Generator) -> JointDraws:
        """Draws from the whole prior, given those from the ranges."""
        log_weights = np.array([logsumexp(self._of_ranges()), self.rest.log_evidence])
        return _mixed([of_runs, self.rest], log_weights, max(len(of_runs.common), _DRAWS), rng)
