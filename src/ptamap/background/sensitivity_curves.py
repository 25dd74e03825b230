"""An array's sensitivity curves (Hazboun, Romano & Smith 2019, arXiv:1907.04341).

With P(f) the sum of a pulsar's precisions for a sine and a cosine, and T its span, its noise in strain is

    S(f) = 12π²f² · 2T / P(f).

P includes the fit of the timing model. Red noise and the background count as noise, with continuous spectra.
"""

import numpy as np
import xarray as xr

from ptamap.likelihood.least_squares import triangle_of
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.series import NodeSeries
from ptamap.likelihood.spectra import PowerLawValues
from ptamap.simulate.backgrounds import frequency_grid
from ptamap.timing.terms import residual_spectrum, sinusoids

# The curves start at this multiple of 1/span, and have so many points in a decade.
_LOWEST = 0.5
_POINTS_A_DECADE = 100


def noise_spectrum(frequencies_hz: np.ndarray, law: PowerLawValues) -> np.ndarray:
    """S(f) in s²/Hz of a power law, or of each pulsar's. A NaN amplitude means no process."""
    amplitude, gamma = (np.asarray(x, float)[..., None] for x in law)
    return np.nan_to_num(residual_spectrum(frequencies_hz, 10**amplitude, gamma))


def spectral_grid(series: NodeSeries) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and their widths, so close that a spectrum on them is as good as continuous within the span."""
    return frequency_grid(series.span_s, 0.02, series.frequencies.size, density=3)


def line_precisions(response: np.ndarray, times_s: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """P(f), shape (..., frequencies), of data = response · (the residuals at these times) + unit noise."""
    squares = np.sum((response @ sinusoids(times_s, frequencies_hz)) ** 2, axis=-2)
    return squares[..., ::2] + squares[..., 1::2]


def sensitivity_curves(series: NodeSeries, own: np.ndarray, background: np.ndarray, dates_s: np.ndarray) -> xr.Dataset:
    """The curves for a background and for one source, and the expected S/N of the background's correlations.

    Args:
        own, background: S(f) on the `spectral_grid`: of each pulsar's other slow noise, and of the background.
        dates_s: each pulsar's first and last, shape (2, pulsars).
    """
    grid, widths = spectral_grid(series)

    def root(spectrum: np.ndarray) -> np.ndarray:
        """R, where RRᵀ is the covariance at the nodes."""
        return triangle_of((sinusoids(series.times, grid) * np.sqrt(spectrum * widths).repeat(2)).T).T

    whitened = np.empty_like(series.response)
    for response, spectrum, out in zip(series.response, own + background, whitened, strict=True):
        noise = triangle_of(np.vstack([(response @ root(spectrum)).T, np.eye(len(response))]))
        out[:] = np.linalg.solve(noise.T, response)
    overlap = hellings_downs_matrix(series.catalogue)
    pairs = Projection.of_whitened(whitened @ root(background), series.data).pairs()

    lowest, highest = _LOWEST / series.span_s, series.frequencies[-1]
    frequencies = np.geomspace(lowest, highest, 1 + int(_POINTS_A_DECADE * np.log10(highest / lowest)))
    precisions, (first, last) = line_precisions(whitened, series.times, frequencies), dates_s
    inverse_noise = precisions / (24 * np.pi**2 * frequencies**2 * (last - first)[:, None])
    together = np.maximum(np.minimum.outer(last, last) - np.maximum.outer(first, first), 0) / series.span_s
    of_background = np.sum(inverse_noise * (np.triu(together * overlap**2, 1) @ inverse_noise), axis=0) ** -0.5
    of_source = 1 / (4 / 5 * (last - first) / series.span_s @ inverse_noise)
    curves = {
        "background_strain": np.sqrt(frequencies * of_background),
        "source_strain": np.sqrt(frequencies * of_source),
        # Over directions and orientations, a residual's mean squared amplitude is (16/15) h₀²/ω².
        "source_h0_at_unit_snr": 2 * np.pi * frequencies / np.sqrt(8 / 15 * precisions.sum(axis=0)),
        "assumed_background_strain": np.sqrt(np.interp(frequencies, grid, 12 * np.pi**2 * grid**3 * background)),
    }
    variables = {name: ("frequency", values) for name, values in curves.items()}
    return xr.Dataset(variables, {"frequency": ("frequency", frequencies, {"units": "Hz"})}).assign(
        pulsar_strain=(("pulsar", "frequency"), np.sqrt(frequencies / inverse_noise)),
        expected_snr=np.sqrt(overlap[pairs.first, pairs.second] ** 2 @ pairs.weight),
    )
