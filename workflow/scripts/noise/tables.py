"""A noise fit as the tables and the ArviZ file that the workflow writes."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ptamap.files import replacing, write_text
from ptamap.io.csv_files import write_csv
from ptamap.likelihood.spectra import PROCESSES
from ptamap.noise.convergence import effective_size, r_hat
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.rivals import rival_variables
from ptamap.noise.summary import QUANTILE_LEVELS, estimates, is_detected, quantile
from ptamap.noise.white import WHITE_COLUMNS
from ptamap.timing.outlier_list import OUTLIER_COLUMNS
from workflow.scripts.common.tables import Outputs


def _fit_rows(fit: xr.Dataset) -> Iterator[tuple[str, float, float]]:
    yield from ((name, float(fit[name]), np.nan) for name in ("converged", "r_hat", "effective_draws"))
    yield "largest_pulsar_r_hat", float(fit.pulsar_r_hat.max()), np.nan
    if not fit.converged:
        return
    yield from ((name, float(fit[name]), np.nan) for name in ("effective_weights", "common_detected"))
    for name, estimate in estimates(fit).items():
        if fit.common_detected or not name.startswith(("log10_amplitude", "gamma")):
            yield name, *estimate
    for name in map(str, rival_variables(fit)):
        if not name.endswith("_error"):
            yield name, float(fit[name]), float(fit.get(f"{name}_error", np.nan))
    if not fit.common_detected:
        yield "log10_amplitude_limit", float(fit.log10_amplitude_limit), np.nan
        yield "log10_amplitude_limit_log_uniform", *quantile(fit.log10_amplitude.values, 0.95)


def fit_table(fit: xr.Dataset) -> pd.DataFrame:
    """Only the diagnostics if the fit has not converged, and only limits if it finds no common process."""
    return pd.DataFrame(_fit_rows(fit), columns=["quantity", "value", "sampling_error"])


def pulsar_noise_table(fit: xr.Dataset) -> pd.DataFrame:
    """Each pulsar's medians and 90% intervals, and its worst R-hat and effective size."""
    columns = {"pulsar": fit.pulsar.values}
    for name in (f"{process}_{key}" for process in PROCESSES for key in ("log10_amplitude", "gamma")):
        if name in fit:
            columns |= {
                name + end: np.quantile(fit[name].values, level, axis=(0, 1)) for end, level in QUANTILE_LEVELS.items()
            }
    return pd.DataFrame(columns | {name: fit[f"pulsar_{name}"].values for name in ("r_hat", "effective_draws")})


def significance_table(fit: xr.Dataset, check: xr.Dataset) -> pd.DataFrame:
    """The single numbers of `check_correlations`. Those of a fit that has not converged are left empty."""
    rows = [(name, float(x) if fit.converged else np.nan) for name, x in check.items() if not x.dims]
    return pd.DataFrame(rows, columns=["quantity", "value"])


def dropout_table(fit: xr.Dataset, check: xr.Dataset) -> pd.DataFrame:
    """Each pulsar's dropout factors and the evidence without it. They are left empty if the fit has not converged."""
    names = [
        "dropout_hd",
        "dropout_hd_error",
        "log_bayes_factor_without",
        "dropout_common",
        "common_log_bayes_factor_without",
    ]
    return check[names].where(bool(fit.converged)).to_dataframe().reset_index()


def spectrum_table(spectrum: xr.Dataset) -> pd.DataFrame:
    """The free spectrum's quantiles at each harmonic. Where it is not `detected`, only the highest is a measurement."""
    draws = spectrum.log10_rms_s.values
    columns = {"frequency_hz": spectrum.frequency.values, "detected": is_detected(draws, spectrum.log10_rms_prior)}
    columns |= {f"log10_rms_s{end}": np.quantile(draws, level, axis=(0, 1)) for end, level in QUANTILE_LEVELS.items()}
    columns |= {"r_hat": r_hat(draws), "effective_draws": effective_size(draws), "converged": bool(spectrum.converged)}
    return pd.DataFrame(columns)


def posterior_tree(fit: xr.Dataset) -> xr.DataTree:
    """The draws in ArviZ's layout: the group `posterior` under Hellings–Downs, and `uncorrelated` beside it.

    A pulsar dimension lists only those that have the process, and an index that was held is left out.
    """
    names = ["log10_rms_s", "log10_amplitude"]
    if fit.gamma_is_free:
        names.append("gamma")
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


def outlier_table(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each TOA that was left out of compressed data or a fit."""
    return pd.DataFrame({name: np.asarray(dataset.get(f"outlier_{name}", [])) for name in OUTLIER_COLUMNS})


def white_noise_table(timing: xr.Dataset) -> pd.DataFrame:
    """A row for each backend that `fit_white_noise` fitted. A term that was not fitted is NaN."""
    columns = ["pulsar", "backend", *WHITE_COLUMNS, "note"]
    if "white_efac" not in timing:
        return pd.DataFrame(columns=columns)
    pulsar, backend = np.nonzero(np.isfinite(timing.white_efac.values))
    rows = {key: timing[f"white_{key}"].values[pulsar, backend] for key in columns[2:]}
    names = {"pulsar": timing.pulsar.values[pulsar], "backend": timing.backend_name.values[backend]}
    return pd.DataFrame(names | rows).astype({"toas": int})


def correlation_tables(fit: xr.Dataset, check: xr.Dataset, outputs: Outputs) -> None:
    """The p-values, and each pulsar's dropout factors."""
    write_csv(significance_table(fit, check), outputs["significance"])
    write_csv(dropout_table(fit, check), outputs["csv"])


def noise_tables(compressed: xr.Dataset, fit: xr.Dataset, outputs: Outputs) -> None:
    """The headline numbers, each pulsar's noise, the noise dictionary, and the draws as ArviZ wants them."""
    write_csv(fit_table(fit), outputs["csv"])
    write_csv(pulsar_noise_table(fit), outputs["pulsars"])
    write_csv(white_noise_table(compressed), outputs["white"])
    write_text(outputs["json"], json.dumps(FittedArray(compressed, fit).noise_dictionary(), indent=1) + "\n")
    _write_posterior(fit, outputs["posterior"])


def outliers(compressed: xr.Dataset, outputs: Outputs) -> None:
    """The TOAs that were left out."""
    write_csv(outlier_table(compressed), outputs["csv"])


def spectrum_tables(spectrum: xr.Dataset, outputs: Outputs) -> None:
    """The free spectrum's quantiles, and its draws as ArviZ wants them."""
    write_csv(spectrum_table(spectrum), outputs["csv"])
    _write_posterior(spectrum, outputs["posterior"])


def _write_posterior(fit: xr.Dataset, path: Path) -> None:
    with replacing(path) as draft:
        posterior_tree(fit).to_netcdf(draft, engine="netcdf4")
