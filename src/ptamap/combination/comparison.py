"""What each release says of a pulsar: what it adds to the sensitivity, and its residuals beside the others'."""

import numpy as np

from ptamap.combination.releases import Copy
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.spectra import PowerLawValues, power_law
from ptamap.timing.terms import sinusoids
from ptamap.units import YEAR

# The background by which sensitivity is counted: NANOGrav's at γ = 13/3.
_BACKGROUND = PowerLawValues(np.log10(2.4e-15), 13 / 3)
# A copy's departure from the rest is smoothed with a prior of this index, on frequencies this much denser than the
# harmonics. Its scale lets this many modes of the copy through.
_SMOOTHING_GAMMA = 3.0
_DENSITY = 2
_SMOOTH_MODES = 12
# A copy covers the dates at which it sees a bump of this width with this share of its best signal-to-noise ratio.
_BUMP_S = 0.25 * YEAR
_COVERED = 0.12
_FEWEST_DATES = 3


def _summed(copies: list[Copy], harmonics_hz: np.ndarray) -> Projection:
    response = np.vstack([copy.waves(harmonics_hz) for copy in copies])
    return Projection.of_whitened(response, np.concatenate([copy.data for copy in copies]))


def background_modes(copies: list[Copy], shared: PowerLawValues, harmonics_hz: np.ndarray) -> float:
    """How many of a typical background's sines and cosines these copies of a pulsar measure, beside its red noise."""
    if not copies:
        return 0.0
    background = _BACKGROUND.variance(harmonics_hz)
    data = _summed(copies, harmonics_hz).marginalise(np.maximum(shared.variance(harmonics_hz), background))
    return float(data.precision.diagonal() @ background)


def _covered(copy: Copy, times: np.ndarray) -> np.ndarray:
    """Which of these times a copy has TOAs near."""
    seen = np.linalg.norm(copy.response @ np.exp(-(((copy.times[:, None] - times) / _BUMP_S) ** 2) / 2), axis=0)
    strong = np.flatnonzero(seen >= _COVERED * seen.max())
    return (times >= max(times[strong[0]], copy.times[0])) & (times <= min(times[strong[-1]], copy.times[-1]))


def _less_parabola(values: np.ndarray, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each column less its best parabola, which no timing model leaves to be measured."""
    parabolas = np.vander((times - times.mean()) / YEAR, 3)
    return values - parabolas @ np.linalg.lstsq(parabolas * weights[:, None], values * weights[:, None])[0]


def _smoother(copy: Copy, harmonics_hz: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The matrix from a copy's data to a smooth curve at these times."""
    frequencies = np.arange(1, _DENSITY * harmonics_hz.size + 1) * harmonics_hz[0] / _DENSITY
    rms = np.sqrt(power_law(frequencies, 0.0, _SMOOTHING_GAMMA))
    left, gains, axes = np.linalg.svd(copy.waves(frequencies) * rms, full_matrices=False)
    # A pulsar of few years has fewer modes to give.
    count = min(_SMOOTH_MODES, int(np.ptp(times) / YEAR), gains.size - 1)
    wiener = (sinusoids(times, frequencies) * rms) @ axes.T * gains / (gains**2 + gains[count] ** 2) @ left.T
    return _less_parabola(wiener, times, 1 / np.linalg.norm(wiener, axis=1))


def residual_curves(
    copies: list[Copy], shared: PowerLawValues, harmonics_hz: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A pulsar's slow residuals at these times, in seconds. Each curve is less a parabola.

    Returns:
        The posterior mean from all copies. Each copy's smoothed departure from that, shape (copies, times), which is
        NaN outside its dates. The error of that departure from the copy's own noise.
    """
    variance = shared.variance(harmonics_hz)
    coefficients = variance * _summed(copies, harmonics_hz).marginalise(variance).projection
    departures, errors = np.full((2, len(copies), times.size), np.nan)
    for copy, departure, error in zip(copies, departures, errors, strict=True):
        if (dates := _covered(copy, times)).sum() > _FEWEST_DATES and copy.response.any():
            smoother = _smoother(copy, harmonics_hz, times[dates])
            departure[dates] = smoother @ (copy.data - copy.waves(harmonics_hz) @ coefficients)
            error[dates] = np.linalg.norm(smoother, axis=1)
    dates = np.isfinite(departures).any(axis=0)
    mean = _less_parabola(sinusoids(times, harmonics_hz) @ coefficients[:, None], times, 1.0 * dates)[:, 0]
    return np.where(dates, mean, np.nan), departures, errors
