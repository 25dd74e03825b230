"""Spectral lines in single pulsars.

A noise fit that knows no lines hides one in that pulsar's red noise. So here each pulsar's red noise is
integrated out afresh, over the fit's prior, with a line and without.
"""

from typing import NamedTuple

import numpy as np

from ptamap.likelihood.eigenmodes import log_mean
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.red_noise_grid import RedNoiseGrid, red_noise_grid
from ptamap.noise.evidence import line_evidence
from ptamap.noise.fitted_array import FittedArray


class SpectralLines(NamedTuple):
    """The evidence for a line at each harmonic and in each pulsar, which are the first two axes.

    Attributes:
        log_bayes_factor: of a line over none.
        data: on the line's sine and cosine, at the red noise that is best beside that line.
        refitting: what to add to a Bayes factor at that red noise, for a signal that accounts for the line, to
            have it with the red noise integrated out. It is the ratio of that noise's two posterior densities.
    """

    log_bayes_factor: np.ndarray
    data: Projection
    refitting: np.ndarray


def _each_harmonic(grid: RedNoiseGrid, harmonics: int) -> Projection:
    """One pulsar's data on each harmonic's sine and cosine, with the leading axes (red noises, harmonics)."""
    indices = len(grid.rms)
    gains, data = grid.modes.gains[:, None], grid.modes.data[:, None]
    # The share of each mode that red noise leaves, shape (indices, amplitudes, modes).
    left = 1 / (1 + grid.powers[:, None] * gains)
    rows = (grid.modes.vectors / grid.rms[..., None])[:, : 2 * harmonics]
    pairs = rows.reshape(indices, harmonics, 2, -1)
    products = (pairs[:, :, :, None] * pairs[:, :, None]).reshape(indices, 4 * harmonics, -1)
    precision = (gains * left @ products.mT).reshape(-1, harmonics, 2, 2)
    return Projection(precision, (np.sqrt(gains) * data * left @ rows.mT).reshape(-1, harmonics, 2))


def _lines_of_pulsar(grid: RedNoiseGrid, harmonics: int) -> SpectralLines:
    data = _each_harmonic(grid, harmonics)
    gained = line_evidence(data)
    with_line = grid.log_ratio.reshape(-1, 1) + gained
    evidence = log_mean(with_line, axis=0) - log_mean(grid.log_ratio)
    best = np.argmax(with_line, axis=0), np.arange(harmonics)
    return SpectralLines(evidence, data[best], evidence - gained[best])


def pulsar_lines(array: FittedArray) -> SpectralLines:
    """Lines at the harmonics of the common process, which counts as uncorrelated noise at its typical values."""
    typical = array.typical(correlated=False)
    data = typical.data.marginalise(typical.common)
    found = [
        _lines_of_pulsar(red_noise_grid(data[pulsar], array.frequencies, array.prior("red")), array.harmonics)
        for pulsar in range(len(data.projection))
    ]
    return SpectralLines(
        np.column_stack([own.log_bayes_factor for own in found]),
        Projection.stack([own.data for own in found], axis=1),
        np.column_stack([own.refitting for own in found]),
    )
