"""From the scan to a candidate's posterior and significance, with the noise fitted again around it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from ptamap.likelihood.series import NodeSeries
from ptamap.noise.fitted_array import FittedArray
from ptamap.sources.binaries.covariance import RedSpectra, WhitenedSeries, in_noise, typical_spectra, whiten_series
from ptamap.sources.binaries.posterior import (
    LIGHT,
    ROUGH,
    THOROUGH,
    BinaryPosterior,
    Effort,
    log_evidence_by_prior,
    sample_binary,
)
from ptamap.sources.binaries.priors import BinaryPrior, TiltedPrior
from ptamap.sources.binaries.scan import Band, Scan

# A pulsar term can outshine the Earth term, so this many peaks are followed up, down to this fraction of the highest.
_PEAKS = 5
_LOWEST_PEAK = 0.4
# The noise is fitted again if the mean signal has this S/N, and over and over while that changes by this factor.
_NOTICEABLE_SNR = 3.0
_CHANGE = 1.25
# A binary is faint below this S/N, unless a refit raises it by this factor.
_CLEAR_SNR = 20.0
_UNMASKING = 1.7
_MOST_REFITS = 10
# Beyond this S/N, the next posterior goes on from the last and does not look afresh for other modes.
_UNMISTAKABLE_SNR = 100.0
_PRIOR_DRAWS = 2000
# A peak of the scan this improbable is measured as a binary, whatever its Bayes factor.
_STANDS_OUT = 0.01
# Noise gives a Bayes factor above B with a probability under 1/B. That test may add this fraction to the false alarms.
_BAYES_SHARE = 0.01


class Candidate(NamedTuple):
    """A binary, and the noise fit without it.

    Attributes:
        statistic: the highest 2𝓕 at each frequency of the band, in the noise fitted with the binary left in.
    """

    statistic: np.ndarray
    log_false_alarm: float
    log_bayes_factor: float
    prior: BinaryPrior
    posterior: BinaryPosterior
    fitted: FittedArray


class _Hint(NamedTuple):
    """A rough posterior that shows a binary, and the noise in which it does."""

    noise: WhitenedSeries
    rough: BinaryPosterior


def _start(posterior: BinaryPosterior) -> TiltedPrior:
    """The prior, tilted towards an earlier posterior."""
    return TiltedPrior(np.exp(np.median(posterior.draws.coordinates.log_strain)), posterior.draws.binaries)


def _restart(posterior: BinaryPosterior) -> TiltedPrior | BinaryPosterior:
    """Where to begin in other noise: from an unmistakable posterior itself, or else from the prior tilted to it."""
    return posterior if posterior.powers.sum() > _UNMISTAKABLE_SNR**2 else _start(posterior)


def _log_false_alarm(of_scan: float, log_bayes_factor: float) -> float:
    """ln of the smaller of two false-alarm probabilities: the scan's, and the bound that the Bayes factor sets."""
    return min(of_scan, -log_bayes_factor - np.log(_BAYES_SHARE))


def _log_bayes_factor(log_evidence: float, noise: WhitenedSeries, null: WhitenedSeries) -> float:
    """ln B of a binary with the noise fitted around it, over the better of the two noises alone."""
    return log_evidence + min(0.0, noise.log_likelihood - null.log_likelihood)


@dataclass(frozen=True)
class BinarySearch:
    """The search of one band. `effort` is that of each candidate's last posterior."""

    band: Band
    rng: np.random.Generator
    effort: Effort = THOROUGH

    def _near(self, frequencies_hz: np.ndarray, span_s: float) -> BinaryPrior:
        """The prior within 1/span of these frequencies."""
        cells = np.any(np.abs(self.band.frequencies[:, None] - frequencies_hz) * span_s < 1.01, axis=1)
        return BinaryPrior(np.log(self.band.edges), cells, span_s)

    def _around(self, posterior: BinaryPosterior, span_s: float) -> BinaryPrior:
        """The prior within 1/span of the frequencies of a posterior."""
        quantiles = np.quantile(
            posterior.draws.coordinates.log_frequency, np.linspace(0.04, 0.96, 24), method="nearest"
        )
        return self._near(np.exp(quantiles), span_s)

    def _unmasked(self, series: NodeSeries, fitted: FittedArray, hint: _Hint) -> tuple[FittedArray, _Hint]:
        """Fit the noise without the binary and the binary in that noise, in turn, until the noise settles."""
        noise, rough = hint
        for _ in range(_MOST_REFITS):
            before = noise.snr(rough.residuals_s)
            fitted = fitted.refit(series.minus(rough.residuals_s), self.rng)
            noise = in_noise(series, fitted)
            if before < _CLEAR_SNR and noise.snr(rough.residuals_s) < _UNMASKING * before:
                # The mean of a faint binary takes some of the noise with it. A draw does not, but converges slowly.
                fitted = fitted.refit(series.minus(rough.one_residuals_s), self.rng)
                noise = in_noise(series, fitted)
            if before / _CHANGE < noise.snr(rough.residuals_s) < before * _CHANGE:
                break
            rough = sample_binary(noise, self._around(rough, series.span_s), _restart(rough), ROUGH, self.rng)
        return fitted, _Hint(noise, rough)

    def _hint(
        self, series: NodeSeries, null: WhitenedSeries, fitted: FittedArray, peaks: np.ndarray, start: TiltedPrior
    ) -> _Hint | None:
        """A rough posterior that shows a binary near these peaks, if need be with the noise lowered at the first."""
        rough = sample_binary(null, self._near(peaks, series.span_s), start, ROUGH, self.rng)
        if null.snr(rough.residuals_s) > _NOTICEABLE_SNR:
            return _Hint(null, rough)
        red, common = typical_spectra(series, fitted)
        # Pulsar terms lie at the Earth term's frequency or below it.
        near = np.repeat(np.abs((series.frequencies - peaks[0]) * series.span_s + 0.5) < 2, 2)
        noise = whiten_series(series, RedSpectra(np.where(near, red / 2, red), np.where(near, common / 5, common)))
        rough = sample_binary(noise, self._near(peaks[:1], series.span_s), start, ROUGH, self.rng)
        return _Hint(noise, rough) if noise.snr(rough.residuals_s) > _NOTICEABLE_SNR else None

    def _log_evidence(self, noise: WhitenedSeries, prior: BinaryPrior, posterior: BinaryPosterior) -> float:
        """ln of the evidence over the whole band, from a posterior in the prior's cells alone."""
        if prior.cells.all():
            return posterior.log_evidence
        elsewhere = log_evidence_by_prior(noise, replace(prior, cells=~prior.cells), _PRIOR_DRAWS, self.rng)
        return float(np.logaddexp(posterior.log_evidence, elsewhere))

    def strongest(self, series: NodeSeries, fitted: FittedArray) -> Candidate:
        """The strongest candidate in data whose noise was fitted with it left in."""
        null = in_noise(series, fitted)
        scan = Scan(null, self.band.frequencies)
        statistic = scan.values.max(axis=1)
        of_scan = scan.log_false_alarm(self.rng)
        peaks = scipy.signal.find_peaks(np.r_[0, statistic, 0], height=_LOWEST_PEAK * statistic.max())[0] - 1
        peaks = peaks[np.argsort(-statistic[peaks])][:_PEAKS]
        strain = scan.strain_error[peaks[0]] * np.sqrt(statistic.max())
        if hint := self._hint(series, null, fitted, scan.frequencies[peaks], TiltedPrior(strain)):
            refit, (noise, rough) = self._unmasked(series, fitted, hint)
            prior = self._around(rough, series.span_s)
            posterior = sample_binary(noise, prior, _restart(rough), self.effort, self.rng)
            log_factor = _log_bayes_factor(self._log_evidence(noise, prior, posterior), noise, null)
            if log_factor > 0 or of_scan < np.log(_STANDS_OUT):
                return Candidate(statistic, _log_false_alarm(of_scan, log_factor), log_factor, prior, posterior, refit)
        # The data prefer no binary, and with it the noise as first fitted.
        prior = self._near(scan.frequencies[peaks[:1]], series.span_s)
        posterior = sample_binary(null, prior, TiltedPrior(strain, doubt=0.4), LIGHT, self.rng)
        log_factor = self._log_evidence(null, prior, posterior)
        return Candidate(statistic, _log_false_alarm(of_scan, log_factor), log_factor, prior, posterior, fitted)

    def revisited(self, series: NodeSeries, fitted: FittedArray, candidate: Candidate) -> Candidate:
        """The candidate's posterior in other noise, as when a second binary has been taken out of it."""
        start = _restart(candidate.posterior)
        posterior = sample_binary(in_noise(series, fitted), candidate.prior, start, self.effort, self.rng)
        return candidate._replace(posterior=posterior, fitted=fitted)

    def log_false_alarm_without(
        self, pulsar: int, series: NodeSeries, fitted: FittedArray, candidate: Candidate, enough: float
    ) -> float:
        """As `strongest` would find it without one pulsar. The Bayes factor is left out if the scan gives `enough`."""
        rest = series.without(pulsar)
        null = in_noise(rest, fitted)
        scan = Scan(null, self.band.frequencies)
        log_false_alarm = scan.log_false_alarm(self.rng, float(scan.values[candidate.prior.cells].max()))
        if log_false_alarm < enough or candidate.log_false_alarm > enough:
            return log_false_alarm
        noise = in_noise(rest, candidate.fitted)
        effort = self.effort._replace(final_sweeps=1)
        posterior = sample_binary(noise, candidate.prior, _start(candidate.posterior), effort, self.rng)
        return _log_false_alarm(log_false_alarm, _log_bayes_factor(posterior.log_evidence, noise, null))
