"""What else a candidate binary may be: a sinusoid in the clock, in the ephemeris, or in one pulsar."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ptamap.likelihood.eigenmodes import log_mean
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.series import NodeSeries
from ptamap.noise.evidence import Excess, line_evidence
from ptamap.response.common_errors import COMMON_ERRORS, ERRORS_IN_WORDS, error_patterns
from ptamap.sources.binaries.covariance import WhitenedSeries, whiten_series
from ptamap.sources.binaries.effort import ROUGH
from ptamap.sources.binaries.joint import subtracted
from ptamap.sources.binaries.red_noise import RedPosterior
from ptamap.sources.binaries.scan import Band
from ptamap.timing.pulsars import pulsar_vectors
from ptamap.timing.terms import sinusoids

# The grid of frequencies is made ten times finer about its best point so often, which resolves a S/N of 2000.
_REFINEMENTS = 3


class Rival(NamedTuple):
    """A sinusoid that is no gravitational wave.

    Attributes:
        name: "clock", "ephemeris", or that of the one pulsar.
        log_bayes_factor: over noise alone, with the red noise and the background marginalised as for a binary.
        residuals_s: its best fit at the times of the series.
        noise: the posterior of the noise beside it.
    """

    name: str
    log_bayes_factor: float
    residuals_s: np.ndarray
    noise: RedPosterior


def rival_in_words(name: str) -> str:
    """What the `name` of a rival stands for."""
    return ERRORS_IN_WORDS.get(name, f"a signal in {name} alone")


class _Sinusoids:
    """The evidence for each kind of sinusoid, in noise that is held fixed. Frequencies are log-uniform in the band."""

    def __init__(self, noise: WhitenedSeries, band: Band) -> None:
        self._noise, self._band = noise, band
        self._weighted, self._pulsars = (
            noise.weigh(noise.series.data[..., None]),
            pulsar_vectors(noise.series.catalogue),
        )
        self._known: dict[float, tuple[Projection, np.ndarray]] = {}

    def _at(self, frequency_hz: float) -> tuple[Projection, np.ndarray]:
        """Each pulsar's data on the sine and the cosine, and the factor of the precision that the background takes."""
        if frequency_hz not in self._known:
            wave = self._noise.steady_wave(frequency_hz)
            own = Projection(wave.weights, (wave.templates.mT @ self._weighted)[..., 0])
            self._known[frequency_hz] = own, wave.shared
        return self._known[frequency_hz]

    def along(self, patterns: np.ndarray, frequency_hz: float) -> Projection:
        """The data on the sines of these patterns over the pulsars, and then on their cosines."""
        own, shared = self._at(frequency_hz)
        taken = np.einsum("ak,aim->ikm", patterns, shared).reshape(2 * patterns.shape[1], -1)
        precision = np.einsum("ak,aij,al->ikjl", patterns, own.precision, patterns).reshape(len(taken), -1)
        return Projection(precision - taken @ taken.T, (own.projection.T @ patterns).ravel())

    def by_pulsar(self, frequency_hz: float) -> np.ndarray:
        """ln B of a sinusoid in each pulsar alone."""
        own, shared = self._at(frequency_hz)
        return line_evidence(Projection(own.precision - shared @ shared.mT, own.projection))

    def patterns(self, kind: str, frequency_hz: float) -> np.ndarray:
        """Those of an error, or else that of the likeliest pulsar."""
        if kind in COMMON_ERRORS:
            return error_patterns(self._pulsars, kind)
        return np.eye(len(self._pulsars))[:, [self.by_pulsar(frequency_hz).argmax()]]

    def _log_evidence_at(self, kind: str, frequency_hz: float) -> float:
        if kind not in COMMON_ERRORS:
            return float(log_mean(self.by_pulsar(frequency_hz)))
        patterns = self.patterns(kind, frequency_hz)
        return float(Excess(self.along(patterns, frequency_hz)).correlated(np.eye(patterns.shape[1])))

    def over_band(self, kind: str) -> tuple[float, float]:
        """ln B over the band, and the best frequency."""
        grid = self._band.edges
        logs = {frequency: self._log_evidence_at(kind, frequency) for frequency in grid}
        for _ in range(_REFINEMENTS):
            best = int(np.argmax([logs[frequency] for frequency in grid]))
            grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)], 21)
            logs |= {frequency: self._log_evidence_at(kind, frequency) for frequency in grid}
        frequencies, values = np.transpose(sorted(logs.items()))
        widths = np.convolve(np.diff(np.log(frequencies)), [0.5, 0.5])
        return float(logsumexp(values, b=widths / widths.sum())), float(frequencies[values.argmax()])


def strongest_rival(
    series: NodeSeries, noise: RedPosterior, beside_binary: RedPosterior, band: Band, rng: np.random.Generator
) -> Rival:
    """The likeliest rival in a band, given the posterior of the noise without a signal, and that beside a candidate.

    It is found in the second, which has not taken up the signal. Its ln B is what the evidence rises by when its best
    fit is taken out of the data, less the price of that fit's parameters.
    """
    sinusoid = _Sinusoids(whiten_series(series, beside_binary.typical(series)), band)
    (log_evidence, frequency), kind = max((sinusoid.over_band(kind), kind) for kind in (*COMMON_ERRORS, "pulsar"))
    patterns = sinusoid.patterns(kind, frequency)
    data = sinusoid.along(patterns, frequency)
    best = np.linalg.lstsq(data.precision, data.projection)[0]
    waves = sinusoids(series.times, np.array([frequency])) / (2 * np.pi * frequency)
    amplitudes = patterns @ best.reshape(2, -1).T
    log_ratio, states = subtracted(series, noise, waves, amplitudes, ROUGH, rng)
    name = kind if kind in COMMON_ERRORS else str(series.catalogue.pulsar.values[patterns.argmax()])
    price = best @ data.projection / 2 - log_evidence
    return Rival(name, log_ratio - price, amplitudes @ waves.T, noise.with_draws(states.common, states.red))
