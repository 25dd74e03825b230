"""The optimal statistic of each kind of common signal, alone and fitted together with others."""

import numpy as np
import pandas as pd
import xarray as xr

from ptamap.likelihood.optimal_statistic import optimal_statistic
from ptamap.likelihood.overlaps import SIGNALS, available_overlaps
from ptamap.maps.posterior.measurement import draw_numbers, noise_draws
from ptamap.noise.bordered import common_modes
from ptamap.noise.fitted_array import fit_point

# Between pulsars, breathing waves are a sum of a clock and an ephemeris error, so no fit holds all three.
FITS = (
    *((signal,) for signal in SIGNALS),
    *(("tensor", signal) for signal in SIGNALS[1:]),
    ("tensor", "clock", "ephemeris"),
    ("tensor", "breathing", "vector", "longitudinal"),
    ("tensor", "clock", "ephemeris", "vector", "longitudinal"),
)


def joint_fits(compressed: xr.Dataset, fit: xr.Dataset, draws: int = 200) -> pd.DataFrame:
    """A² and its signal-to-noise ratio for each signal of each of `FITS`, over draws of the uncorrelated model.

    Every signal is given the fitted spectral index, and its overlap at the first harmonic. A fit that the pairs of
    pulsars cannot determine is NaN.
    """
    overlaps = {
        name: own[0].real for name, own in available_overlaps(compressed, compressed.frequency.values[:1]).items()
    }
    fits = [[name for name in names if name in overlaps] for names in FITS]
    fits = [names for number, names in enumerate(fits) if names and names not in fits[:number]]
    matrices = [np.array([overlaps[name] for name in names]) for names in fits]
    found = []
    for number, state in zip(draw_numbers(fit, draws), noise_draws(compressed, fit, draws, False), strict=True):
        modes, power = common_modes(state), 100 ** float(fit_point(fit, number, False).log10_amplitude)
        statistics = [optimal_statistic(modes, own) for own in matrices]
        found.append(np.hstack([[power * s.power, power * s.error, s.snr] for s in statistics]))
    squared, error, snr = np.median(found, axis=0)
    low, high = np.quantile(np.array(found)[:, 2], [0.16, 0.84], axis=0)
    return pd.DataFrame(
        {
            "fit": [" + ".join(names) for names in fits for _ in names],
            "signal": [name for names in fits for name in names],
            "amplitude_squared": squared,
            "amplitude_squared_error": error,
            "snr": snr,
            "snr_mean": np.mean(found, axis=0)[2],
            "snr_mean_error": np.std(found, axis=0)[2] / np.sqrt(draws),
            "snr_low": low,
            "snr_high": high,
        }
    )
