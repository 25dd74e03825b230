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


def residual_curves(
    copies: list[Copy], shared: PowerLawValues, harmonics_hz: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A pulsar's slow residuals at these times, in seconds.

    Returns:
        The posterior mean from all copies, less a parabola. Each copy's smoothed departure from that, shape (copies,
        times), which is NaN outside its dates. The error of that departure from the copy's own noise.
    """
    variance = shared.variance(harmonics_hz)
    coefficients = variance * _summed(copies, harmonics_hz).marginalise(variance).projection
    frequencies = np.arange(1, _DENSITY * harmonics_hz.size + 1) * harmonics_hz[0] / _DENSITY
    rms = np.sqrt(power_law(frequencies, 0.0, _SMOOTHING_GAMMA))
    departures, errors = np.full((2, len(copies), times.size), np.nan)
    for copy, departure, error in zip(copies, departures, errors, strict=True):
        left, gains, axes = np.linalg.svd(copy.waves(frequencies) * rms, full_matrices=False)
        dates = _covered(copy, times)
        # A pulsar of few years has fewer modes to give.
        count = min(_SMOOTH_MODES, int(np.ptp(times[dates]) / YEAR), gains.size - 1) if dates.any() else 0
        smoother = (sinusoids(times, frequencies) * rms) @ axes.T * gains / (gains**2 + gains[count] ** 2 + 1e-300)
        departure[dates] = (smoother @ (left.T @ (copy.data - copy.waves(harmonics_hz) @ coefficients)))[dates]
        error[dates] = np.linalg.norm(smoother, axis=1)[dates]
    mean, dates = sinusoids(times, harmonics_hz) @ coefficients, np.isfinite(departures).any(axis=0)
    parabolas = np.vander(times * harmonics_hz[0], 3)
    mean -= parabolas @ np.linalg.lstsq(parabolas[dates], mean[dates])[0]
    return np.where(dates, mean, np.nan), departures, errors
