"""Spectral lines in single pulsars.

A noise fit that knows no lines hides one in that pulsar's red noise. So here each pulsar's red noise is
integrated out afresh, on a grid, with a line and without.
"""

from typing import NamedTuple

import numpy as np

from ptamap.likelihood.spectra import power_law
from ptamap.maps.posterior.evidence import line_evidence, log_mean
from ptamap.noise.fitted_array import NoiseState, marginalised

# The cells of the red noise's default prior.
_LOG_AMPLITUDES = np.arange(-19.925, -11, 0.15)
_GAMMAS = np.arange(0.25, 7, 0.5)


class Lines(NamedTuple):
    """For each harmonic and pulsar.

    Attributes:
        log_bayes_factor: of a line over none.
        weight, score: (…, 2, 2) and (…, 2), of the sine and cosine, at the red noise that is best beside that line.
        refitting: what to add to a Bayes factor at that red noise, for a signal that accounts for the line, to
            have it with the red noise integrated out. It is the ratio of that noise's two posterior densities.
    """

    log_bayes_factor: np.ndarray
    weight: np.ndarray
    score: np.ndarray
    refitting: np.ndarray


def _one_pulsar(precision: np.ndarray, projection: np.ndarray, shapes: np.ndarray, harmonics: int) -> Lines:
    """One eigendecomposition for each spectral shape serves all amplitudes."""
    sizes, axes = np.linalg.eigh(precision * shapes[:, :, None] * shapes[:, None])
    sizes, data = np.maximum(sizes, 0.0)[:, None], (projection * shapes)[:, None] @ axes
    power = 100 ** _LOG_AMPLITUDES[:, None]
    kept = 1 / (1 + power * sizes)
    likelihood = np.sum(power * data**2 * kept + np.log(kept), axis=-1).ravel() / 2
    rows = (axes / shapes[..., None])[:, : 2 * harmonics].reshape(len(shapes), harmonics, 2, -1)
    products = (rows[:, :, :, None] * rows[:, :, None]).reshape(len(shapes), 4 * harmonics, -1)
    weight = (sizes * kept @ products.swapaxes(1, 2)).reshape(-1, harmonics, 2, 2)
    score = (data * kept @ rows.reshape(len(shapes), 2 * harmonics, -1).swapaxes(1, 2)).reshape(-1, harmonics, 2)
    gained = line_evidence(weight, score)
    evidence = log_mean(likelihood[:, None] + gained, axis=0) - log_mean(likelihood)
    best = np.argmax(likelihood[:, None] + gained, axis=0), np.arange(harmonics)
    return Lines(evidence, weight[best], score[best], evidence - gained[best])


def pulsar_lines(state: NoiseState, frequencies_hz: np.ndarray) -> Lines:
    """Lines at the harmonics of the common process, which counts as uncorrelated noise."""
    rest = marginalised(state.precision, state.projection, state.common)
    harmonics = int(np.count_nonzero(state.common)) // 2
    shapes = np.sqrt(power_law(frequencies_hz, 0.0, _GAMMAS))
    found = [_one_pulsar(*own, shapes, harmonics) for own in zip(rest.precision, rest.projection, strict=True)]
    return Lines(*(np.stack(field, axis=1) for field in zip(*found, strict=True)))
