"""Red noise and a Hellings–Downs background as the covariance of a `NodeSeries`.

Half of the background, its pulsar terms, is independent between pulsars and is whitened away with their red noise.
The Earth terms remain as a few hundred modes M of unit variance. The covariance is then I + M Mᵀ, and its inverse
is I − U Uᵀ with U = M (I + MᵀM)^(−½). Vectors have the shape (pulsars, rows, any number).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.series import NodeSeries
from ptamap.likelihood.spectra import NoisePoint
from ptamap.timing.terms import sinusoids

# Modes are kept down to this variance, in units of the other noise, and up to this number.
_FAINTEST_MODE = 3e-3
_MOST_MODES = 1000
# Within a narrower band, those count that change the weight of some signal by this fraction.
_FAINTEST_EFFECT = 0.015


class RedSpectra(NamedTuple):
    """Variances of the harmonics: each pulsar's red noise (pulsars, parts), and the background's (parts,)."""

    red: np.ndarray
    common: np.ndarray

    @classmethod
    def at(cls, point: NoisePoint, frequencies_hz: np.ndarray) -> "RedSpectra":
        """The spectra at one point of a noise fit.

        The background's power law is continued to the highest harmonic, since it mimics a source wherever it is
        left out.
        """
        return cls(point.red_variance(frequencies_hz), point.common_variance(frequencies_hz))

    def uncorrelated(self) -> "RedSpectra":
        """These spectra with the background counted as part of each pulsar's own noise."""
        return RedSpectra(self.red + self.common, 0 * self.common)


class SteadyWave(NamedTuple):
    """What the data say of Re s and Im s at one frequency, in the terms of `SkyFilter`."""

    templates: np.ndarray
    weights: np.ndarray
    shared: np.ndarray


@dataclass(frozen=True)
class EarthModes:
    """The background's Earth terms.

    Attributes:
        harmonics: the response to each sine and cosine of the background, (pulsars, rows, parts).
        patterns: the modes of each over the pulsars, (parts, most modes, pulsars), padded with zeros.
        kept: which of those are modes.
        root: the inverse of the Cholesky factor of I + MᵀM.
    """

    harmonics: np.ndarray
    patterns: np.ndarray
    kept: np.ndarray
    root: np.ndarray

    def synthesise(self, amplitudes: np.ndarray) -> np.ndarray:
        """M times amplitudes of shape (modes, any number)."""
        padded = np.zeros((*self.kept.shape, amplitudes.shape[1]), self.root.dtype)
        padded[self.kept] = amplitudes
        return self.harmonics @ (self.patterns.mT @ padded).transpose(1, 0, 2)

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """Uᵀ times vectors."""
        return self.root @ (self.patterns @ (self.harmonics.mT @ vectors).transpose(1, 0, 2))[self.kept]

    def expand(self, projections: np.ndarray) -> np.ndarray:
        """U times what `project` returns."""
        return self.synthesise(self.root.T @ projections)

    def by_pulsar(self, vectors: np.ndarray) -> np.ndarray:
        """Each pulsar's term of Mᵀ times vectors, shape (modes, pulsars, any number)."""
        products = (self.harmonics.mT @ vectors).transpose(1, 0, 2)
        return self.patterns[self.kept][..., None] * products[np.nonzero(self.kept)[0]]

    def along(self, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of Uᵀ that matter to vectors in the span of `axes` (pulsars, rows, fewer), and the rotation to them.

        Those rows are given along the axes, with the shape (modes, pulsars, axes).
        """
        harmonics = axes.mT @ self.harmonics
        sizes, rotation = np.linalg.eigh(self.root @ _gram(harmonics, self.patterns, self.kept) @ self.root.T)
        rotation = rotation[:, sizes > _FAINTEST_EFFECT].T
        return replace(self, harmonics=harmonics).expand(rotation.T).transpose(2, 0, 1), rotation


def _gram(harmonics: np.ndarray, patterns: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """MᵀM of the modes that these attributes of `EarthModes` describe."""
    part = np.nonzero(kept)[0]
    rows = patterns[kept]
    products = harmonics.mT @ harmonics
    gram = np.empty((part.size, part.size))
    for i in range(len(kept)):
        gram[part == i] = rows[part == i] @ (rows * products[:, i, part].T).T
    return gram


def _modes(harmonics: np.ndarray, overlap: np.ndarray) -> EarthModes:
    """The eigenvectors of the overlap, weighted by how well each pulsar measures each harmonic."""
    pulsars, _, parts = harmonics.shape
    weight = np.sqrt(np.sum(harmonics**2, axis=1).reshape(pulsars, parts // 2, 2).mean(axis=2)).T
    sizes, axes = np.linalg.eigh(weight[:, :, None] * overlap * weight[:, None, :])
    floor = np.sort(np.r_[sizes.ravel(), np.full(_MOST_MODES, _FAINTEST_MODE)])[-_MOST_MODES // 2]
    most = np.sum(sizes > floor, axis=1).max(initial=0)
    sizes, axes = sizes[:, pulsars - most :], axes[..., pulsars - most :]
    patterns = (
        (axes.mT * weight[:, None, :]) @ overlap * ((sizes > floor) / np.sqrt(np.maximum(sizes, floor)))[..., None]
    )
    kept = np.repeat(sizes > floor, 2, axis=0)
    patterns = np.repeat(patterns, 2, axis=0)
    identity = np.eye(kept.sum())
    lower = np.linalg.cholesky(identity + _gram(harmonics, patterns, kept))
    root = scipy.linalg.solve_triangular(lower, identity, lower=True)
    return EarthModes(harmonics, patterns, kept, root)


@dataclass(frozen=True)
class WhitenedSeries:
    """A series whose only correlated noise is `modes`.

    Attributes:
        log_likelihood: of the data as this noise, up to a constant that does not depend on the spectra.
    """

    series: NodeSeries
    modes: EarthModes
    log_likelihood: float

    def weigh(self, vectors: np.ndarray) -> np.ndarray:
        """The inverse covariance times vectors."""
        return vectors - self.modes.expand(self.modes.project(vectors))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Realisations of the noise."""
        shared = self.modes.synthesise(rng.standard_normal((len(self.modes.root), count)))
        return shared + rng.standard_normal(shared.shape)

    def snr(self, residuals_s: np.ndarray) -> float:
        """The signal-to-noise ratio of a signal of shape (pulsars, times)."""
        signal = self.series.response @ residuals_s[..., None]
        return float(np.sqrt(np.sum(signal * self.weigh(signal))))

    def steady_wave(self, frequency_hz: float) -> SteadyWave:
        """What the data say of the residual Re[s e^(iωt) / (iω)]."""
        wave = sinusoids(self.series.times, np.array([frequency_hz])) / (2 * np.pi * frequency_hz)
        templates = self.series.response @ wave
        by_pulsar = self.modes.by_pulsar(templates).reshape(-1, 2 * len(templates))
        shared = scipy.linalg.blas.dtrmm(1.0, self.modes.root, by_pulsar, lower=True)
        if shared.shape[0] > 2 * shared.shape[1]:
            shared = np.linalg.qr(shared, mode="r")
        return SteadyWave(templates, templates.mT @ templates, shared.T.reshape(len(templates), 2, -1))


def whiten_series(series: NodeSeries, spectra: RedSpectra) -> WhitenedSeries:
    """The series with its independent red noise whitened away, and the modes of the Earth terms that remain."""
    harmonics = series.harmonics()
    axes, sizes, _ = np.linalg.svd(harmonics * np.sqrt(spectra.red + spectra.common / 2)[:, None], full_matrices=False)
    shrink = (1 - (1 + sizes**2) ** -0.5)[..., None]

    def whitened(vectors: np.ndarray) -> np.ndarray:
        return vectors - axes @ (shrink * (axes.mT @ vectors))

    used = spectra.common > 0
    earth_overlap = hellings_downs_matrix(series.catalogue) - np.eye(len(harmonics)) / 2
    modes = _modes(whitened(harmonics[..., used] * np.sqrt(spectra.common[used])), earth_overlap)
    data = whitened(series.data[..., None])
    chi2 = np.sum(data**2) - np.sum(modes.project(data) ** 2)
    log_determinant = np.sum(np.log1p(sizes**2)) - 2 * np.sum(np.log(modes.root.diagonal()))
    white = replace(series, response=whitened(series.response), data=data[..., 0])
    return WhitenedSeries(white, modes, float(-(chi2 + log_determinant) / 2))
