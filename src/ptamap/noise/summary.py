"""The numbers that are quoted from a noise fit, each with its sampling error."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ptamap.likelihood.spectra import PROCESSES
from ptamap.noise.convergence import effective_size, r_hat

_LEVELS = {"": 0.5, "_5": 0.05, "_95": 0.95}


class Estimate(NamedTuple):
    """A number, and its error from having finitely many draws."""

    value: float
    error: float = 0.0


def quantile(draws: np.ndarray, level: float) -> Estimate:
    """A quantile of draws on (chain, draw). Its error is the binomial one of the fraction of draws below it."""
    value = np.quantile(draws, level)
    spread = np.sqrt(level * (1 - level) / min(float(effective_size(draws <= value)), draws.size))
    low, high = np.quantile(draws, np.clip([level - spread, level + spread], 0, 1))
    return Estimate(float(value), float(high - low) / 2)


def _mean(draws: np.ndarray) -> Estimate:
    draws = draws[:, ~np.isnan(draws[0])]
    if draws.shape[1] < 4:
        return Estimate(np.nan, np.nan)
    return Estimate(float(draws.mean()), float(draws.std() / np.sqrt(effective_size(draws))))


def estimates(fit: xr.Dataset) -> dict[str, Estimate]:
    """The common process's medians and 90% intervals, and the evidence for Hellings–Downs correlations."""
    names = ["log10_amplitude"] + ["gamma"] * int(fit.gamma_is_free)
    found = {name + suffix: quantile(fit[name].values, level) for name in names for suffix, level in _LEVELS.items()}
    found["log_bayes_factor"] = Estimate(float(fit.log_bayes_factor), float(fit.log_bayes_factor_error))
    found["hd_snr"] = _mean(fit.uncorrelated_hd_snr.values)
    found["hd_amplitude_squared"] = _mean(fit.uncorrelated_hd_amplitude_squared.values)
    return found


def _fit_rows(fit: xr.Dataset) -> Iterator[tuple[str, float, float]]:
    yield from ((name, float(fit[name]), np.nan) for name in ("converged", "r_hat", "effective_draws"))
    yield "largest_pulsar_r_hat", float(fit.pulsar_r_hat.max()), np.nan
    if not fit.converged:
        return
    yield from ((name, float(fit[name]), np.nan) for name in ("effective_weights", "common_detected"))
    for name, estimate in estimates(fit).items():
        if fit.common_detected or not name.startswith(("log10_amplitude", "gamma")):
            yield name, *estimate
    if not fit.common_detected:
        yield "log10_amplitude_limit", float(fit.log10_amplitude_limit), np.nan
        yield "log10_amplitude_limit_log_uniform", *quantile(fit.log10_amplitude.values, 0.95)


def fit_table(fit: xr.Dataset) -> pd.DataFrame:
    """Only the diagnostics if the fit has not converged, and only limits if it finds no common process."""
    return pd.DataFrame(_fit_rows(fit), columns=["quantity", "value", "sampling_error"])


def pulsar_table(fit: xr.Dataset) -> pd.DataFrame:
    """Each pulsar's medians and 90% intervals, and its worst R-hat and effective size."""
    columns = {"pulsar": fit.pulsar.values}
    for name in (f"{process}_{key}" for process in PROCESSES for key in ("log10_amplitude", "gamma")):
        if name in fit:
            columns |= {name + end: np.quantile(fit[name].values, level, axis=(0, 1)) for end, level in _LEVELS.items()}
    return pd.DataFrame(columns | {name: fit[f"pulsar_{name}"].values for name in ("r_hat", "effective_draws")})


def is_detected(draws: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Whether the logarithm of an amplitude, on (chain, draw, …), keeps away from zero power.

    That is, if the Savage–Dickey ratio for it exceeds 30, with the lowest seventh of its prior taken for none.
    """
    return 7 * np.mean(draws < bounds[0] + np.ptp(bounds) / 7, axis=(0, 1)) < 1 / 30


def spectrum_table(spectrum: xr.Dataset) -> pd.DataFrame:
    """The free spectrum's quantiles at each harmonic. Where it is not `detected`, only the highest is a measurement."""
    draws = spectrum.log10_rms_s.values
    columns = {"frequency_hz": spectrum.frequency.values, "detected": is_detected(draws, spectrum.log10_rms_prior)}
    columns |= {f"log10_rms_s{end}": np.quantile(draws, level, axis=(0, 1)) for end, level in _LEVELS.items()}
    columns |= {"r_hat": r_hat(draws), "effective_draws": effective_size(draws), "converged": bool(spectrum.converged)}
    return pd.DataFrame(columns)


def posterior_tree(fit: xr.Dataset) -> xr.DataTree:
    """The draws in ArviZ's layout: the group `posterior` under Hellings–Downs, and `uncorrelated` beside it.

    A pulsar dimension lists only those that have the process, and an index that was held is left out.
    """
    names = ["log10_rms_s", "log10_amplitude"] + ["gamma"] * int(fit.gamma_is_free)
    groups = {}
    for group, prefix in (("posterior", ""), ("uncorrelated", "uncorrelated_")):
        draws = {name: fit[prefix + name] for name in names if prefix + name in fit}
        for process in (process for process in PROCESSES if f"{prefix}{process}_gamma" in fit):
            for name in (f"{process}_log10_amplitude", f"{process}_gamma"):
                own = fit[prefix + name].dropna("pulsar")
                draws[name] = own if process == "red" else own.rename(pulsar=f"{process}_pulsar")
        if draws:
            groups[group] = xr.Dataset(draws, attrs=fit.attrs | {"converged": int(fit.converged)}).drop_encoding()
    return xr.DataTree.from_dict(groups | {"/": xr.Dataset(attrs=fit.attrs)})
