"""The numbers that are quoted from a noise fit, each with its sampling error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr
from scipy.special import ndtr

from ptamap.noise.convergence import effective_size

# The quantiles that are quoted, by the suffix of their names.
QUANTILE_LEVELS = {"": 0.5, "_5": 0.05, "_95": 0.95}


class SampledValue(NamedTuple):
    """A number, and its error from having finitely many draws."""

    value: float
    error: float = 0.0


def quantile(draws: np.ndarray, level: float) -> SampledValue:
    """A quantile of draws on (chain, draw). Its error is the binomial one of the fraction of draws below it."""
    value = np.quantile(draws, level)
    spread = np.sqrt(level * (1 - level) / min(float(effective_size(draws <= value)), draws.size))
    low, high = np.quantile(draws, np.clip([level - spread, level + spread], 0, 1))
    return SampledValue(float(value), float(high - low) / 2)


def _mean(draws: np.ndarray) -> SampledValue:
    draws = draws[:, ~np.isnan(draws[0])]
    if draws.shape[1] < 4:
        return SampledValue(np.nan, np.nan)
    return SampledValue(float(draws.mean()), float(draws.std() / np.sqrt(effective_size(draws))))


def parameters_in(fit: xr.Dataset) -> list[str]:
    """The names of the common process's sampled parameters, apart from a free spectrum's."""
    of_power_law = "log10_amplitude, gamma" if fit.gamma_is_free else "log10_amplitude"
    return [
        name for name in fit.attrs.get("parameters", of_power_law).split(", ") if name in fit and name != "log10_rms_s"
    ]


def estimates(fit: xr.Dataset) -> dict[str, SampledValue]:
    """The common process's medians and 90% intervals, and the evidence for Hellings–Downs correlations."""
    names = parameters_in(fit)
    found = {
        name + suffix: quantile(fit[name].values, level) for name in names for suffix, level in QUANTILE_LEVELS.items()
    }
    if "spectrum_log_bayes_factor" in fit:
        weighed = float(fit.spectrum_log_bayes_factor), float(fit.spectrum_log_bayes_factor_error)
        found["spectrum_log_bayes_factor"] = SampledValue(*weighed)
    if "log_bayes_factor" not in fit:
        return found
    found["log_bayes_factor"] = SampledValue(float(fit.log_bayes_factor), float(fit.log_bayes_factor_error))
    found["hd_snr"] = _mean(fit.uncorrelated_hd_snr.values)
    found["hd_amplitude_squared"] = _mean(fit.uncorrelated_hd_amplitude_squared.values)
    return found


def is_detected(draws: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Whether the logarithm of an amplitude, on (chain, draw, …), keeps away from zero power.

    That is, if the Savage–Dickey ratio for it exceeds 30, with the lowest seventh of its prior taken for none.
    """
    return 7 * np.mean(draws < bounds[0] + np.ptp(bounds) / 7, axis=(0, 1)) < 1 / 30


def amplitude_limit(log10_amplitudes: np.ndarray) -> float:
    """The 95% limit on log₁₀A for a prior that is uniform in A, from draws under one that is uniform in log A."""
    draws = log10_amplitudes.ravel()
    return float(np.quantile(draws, 0.95, weights=10 ** (draws - draws.max()), method="inverted_cdf"))


def bounded_density(draws: np.ndarray, bounds: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A kernel estimate from draws on (parameter, draw), corrected for what the kernels lose across these bounds."""
    kernels = scipy.stats.gaussian_kde(draws)
    width = np.sqrt(kernels.covariance.diagonal())[:, None]

    def density(points: np.ndarray) -> np.ndarray:
        inside = ndtr((bounds[:, 1:] - points) / width) - ndtr((bounds[:, :1] - points) / width)
        return kernels(points) / inside.prod(axis=0)

    return density
