"""The optimal statistic of each kind of common signal, alone and fitted together with others."""

import numpy as np
import pandas as pd

from ptamap.likelihood.optimal_statistic import optimal_statistic
from ptamap.likelihood.overlaps import SIGNALS, available_overlaps
from ptamap.noise.convergence import standard_error
from ptamap.noise.fitted_array import FittedArray

# Between pulsars, breathing waves are a sum of a clock and an ephemeris error, so no fit holds all three.
FITS = (
    *((signal,) for signal in SIGNALS),
    *(("tensor", signal) for signal in SIGNALS[1:]),
    ("tensor", "clock", "ephemeris"),
    ("tensor", "breathing", "vector", "longitudinal"),
    ("tensor", "clock", "ephemeris", "vector", "longitudinal"),
)


def joint_fits(array: FittedArray, draws: int = 200) -> pd.DataFrame:
    """A² and its signal-to-noise ratio for each signal of each of `FITS`, over draws of the uncorrelated model.

    Every signal is given the fitted spectral index, and its overlap at the first harmonic. A fit that the pairs of
    pulsars cannot determine is NaN.
    """
    overlaps = {name: own[0].real for name, own in available_overlaps(array.compressed, array.frequencies[:1]).items()}
    possible = (tuple(name for name in names if name in overlaps) for names in FITS)
    fits = [names for names in dict.fromkeys(possible) if names]
    matrices = [np.array([overlaps[name] for name in names]) for names in fits]
    squares, errors = [], []
    for noise in array.draws(draws, correlated=False):
        pairs, common_square = noise.common_process().pairs(), 100**noise.point.common.log10_amplitude
        statistics = [optimal_statistic(pairs, own) for own in matrices]
        squares.append(common_square * np.concatenate([statistic.power for statistic in statistics]))
        errors.append(common_square * np.concatenate([statistic.error for statistic in statistics]))
    snr = np.divide(squares, errors)
    return pd.DataFrame(
        {
            "fit": [" + ".join(names) for names in fits for _ in names],
            "signal": [name for names in fits for name in names],
            "amplitude_squared": np.median(squares, axis=0),
            "amplitude_squared_error": np.median(errors, axis=0),
            "snr": np.median(snr, axis=0),
            "snr_mean": snr.mean(axis=0),
            "snr_mean_error": standard_error(snr),
            "snr_low": np.quantile(snr, 0.16, axis=0),
            "snr_high": np.quantile(snr, 0.84, axis=0),
        }
    )
