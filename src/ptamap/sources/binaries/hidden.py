"""A quick test for a binary, at a known galaxy, that the noise fit has taken up.

Such a binary raises the fitted red noise and background until it hardly shows in them. No draw of that noise then
reveals it, and ln B from those draws is near 0, with a small error, where the true one may be 10. A pilot run is free
to lower the noise, so it does find it.
"""

from dataclasses import replace

import numpy as np
import scipy

from ptamap.likelihood.series import NodeSeries
from ptamap.sources.binaries.covariance import whiten_series
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.moves import Trials, reevaluated
from ptamap.sources.binaries.pilot_run import PilotRun, RoughNoise
from ptamap.sources.binaries.priors import BinaryPrior, Host
from ptamap.sources.binaries.red_noise import RedPosterior
from ptamap.sources.binaries.scan import Band, Scan
from ptamap.sources.binaries.survey import pilot_start, sampled_prior
from ptamap.sources.binaries.tilt import TiltedPrior

# Only significant red noise can hide a binary. The test keeps the pulsars in which the fitted noise adds this much
# to ln of the covariance's determinant, and at least so many.
_SIGNIFICANT = 0.5
_FEWEST_PULSARS = 4
# A power law that takes up a binary must be as strong at every lower harmonic, so none can hide above the first of
# these harmonics. The test keeps the data up to the second.
_HIGHEST_HIDING = 8
_HARMONICS = 12
# Its pilot runs have fewer trials, and take larger steps, than those that guide an exact run.
_TRIALS = 40
_WEIGHT_VARIANCE = 1.0
# A binary is suspected if it raises ln L by more than this. Its ln B is lower, by the price of its parameters.
_SUSPICIOUS = 7.0
# A pilot run below this has not even found the background. So many such runs are made again.
_LOST = -2.0
_SPARE_RUNS = 3


def _best_without_binary(series: NodeSeries, model: RedPosterior) -> float:
    """A pilot run's ln L of the data as noise alone, under the background that fits them best."""
    noise = RoughNoise(series, model)
    squares = (noise.axes.mT @ series.data[..., None]) ** 2

    def misfit(common: np.ndarray) -> float:
        return -noise.by_choice(squares, noise.without_red(common[None]))[1].item()

    start = np.clip(np.array(model.draws.typical().common), *model.common_prior.T)
    return -float(scipy.optimize.minimize(misfit, start, method="Nelder-Mead", bounds=model.common_prior).fun)


class HiddenBinaryTest:
    """The test in some data, given the posterior of their noise without a binary."""

    def __init__(self, series: NodeSeries, model: RedPosterior) -> None:
        series = replace(series, frequencies=series.frequencies[:_HARMONICS])
        significance = np.log(RoughNoise(series, model).fitted).sum(axis=(1, 2))
        kept = np.argsort(-significance)[: max(np.sum(significance > _SIGNIFICANT), _FEWEST_PULSARS)]
        self._series, self._model = series.of_pulsars(kept), model.of_pulsars(kept)
        self._without_binary = _best_without_binary(self._series, self._model)
        fitted, highest_hz = self._model.typical(self._series), series.frequencies[-1]
        self._correlated, self._uncorrelated = (
            BinaryLikelihood(whiten_series(self._series, spectra), highest_hz)
            for spectra in (fitted, fitted.uncorrelated())
        )

    def _owed_to_background(self, trials: Trials) -> np.ndarray:
        """The Δ ln L that is due to the background's correlations, which a pilot run leaves out."""
        return (
            reevaluated(self._uncorrelated, trials).log_likelihood
            - reevaluated(self._correlated, trials).log_likelihood
        )

    def log_ratio(self, prior: BinaryPrior, start: TiltedPrior, rng: np.random.Generator) -> float:
        """How much the binary that one pilot run finds raises ln L, with the noise fitted anew beside it."""
        pilot = PilotRun(self._series, self._model, prior, start, _TRIALS, rng)
        trials = pilot.descend(_WEIGHT_VARIANCE).binaries
        log_ratios = pilot.log_likelihoods() - self._without_binary - self._owed_to_background(trials)
        # It is enough that a quarter of the trials have found it.
        return float(np.quantile(log_ratios, 0.75))

    def suspects(self, band: Band, host: Host, scan: Scan, runs: int, rng: np.random.Generator) -> bool:
        """Whether this galaxy may hold a hidden binary. It is cleared once so many pilot runs have found none."""
        cells = band.frequencies * self._series.span_s < _HIGHEST_HIDING
        if not cells.any():
            return False
        prior, cleared = sampled_prior(band, scan, host, cells), 0
        for _ in range(runs + _SPARE_RUNS):
            log_ratio = self.log_ratio(prior, pilot_start(scan), rng)
            if log_ratio > _SUSPICIOUS:
                return True
            cleared += log_ratio > _LOST
            if cleared == runs:
                return False
        return True
