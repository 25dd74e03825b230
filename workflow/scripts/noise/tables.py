"""A noise fit as the tables and the ArviZ file that the workflow writes."""

import itertools
import json
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ptamap.files import replacing, write_text
from ptamap.io.csv_files import write_csv
from ptamap.likelihood.spectra import ChromaticValues, processes_in
from ptamap.noise.convergence import effective_size, r_hat
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.rivals import rival_variables
from ptamap.noise.spectrum_evidence import free_spectrum_densities
from ptamap.noise.summary import QUANTILE_LEVELS, estimates, is_detected, parameters_in, quantile
from ptamap.noise.white import WHITE_COLUMNS
from ptamap.timing.outlier_list import OUTLIER_COLUMNS
from workflow.scripts.common.tables import Outputs

# The least ln of a density in ceffyl's files.
_CEFFYL_FLOOR = -36


def _fit_rows(fit: xr.Dataset) -> Iterator[tuple[str, float, float]]:
    yield from ((name, float(fit[name]), np.nan) for name in ("converged", "r_hat", "effective_draws"))
    yield "largest_pulsar_r_hat", float(fit.pulsar_r_hat.max()), np.nan
    if not fit.converged:
        return
    yield from ((name, float(fit[name]), np.nan) for name in ("effective_weights", "common_detected"))
    for name, estimate in estimates(fit).items():
        if fit.common_detected or not name.startswith(tuple(parameters_in(fit))):
            yield name, *estimate
    for name in map(str, rival_variables(fit)):
        if not name.endswith("_error"):
            yield name, float(fit[name]), float(fit.get(f"{name}_error", np.nan))
    if not fit.common_detected:
        yield "log10_amplitude_limit", float(fit.log10_amplitude_limit), np.nan
    if not fit.common_detected and "log10_rms_s" not in fit:
        yield "log10_amplitude_limit_log_uniform", *quantile(fit.log10_amplitude.values, 0.95)


def fit_table(fit: xr.Dataset) -> pd.DataFrame:
    """Only the diagnostics if the fit has not converged, and only limits if it finds no common process."""
    return pd.DataFrame(_fit_rows(fit), columns=["quantity", "value", "sampling_error"])


def pulsar_noise_table(fit: xr.Dataset) -> pd.DataFrame:
    """Each pulsar's medians and 90% intervals, and its worst R-hat and effective size."""
    columns = {"pulsar": fit.pulsar.values}
    for name in (f"{process}_{key}" for process in processes_in(fit) for key in ChromaticValues._fields):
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
    names = ["log10_rms_s", *parameters_in(fit)]
    groups = {}
    for group, prefix in (("posterior", ""), ("uncorrelated", "uncorrelated_")):
        draws = {name: fit[prefix + name] for name in names if prefix + name in fit}
        for process, key in itertools.product(processes_in(fit), ChromaticValues._fields):
            if prefix + (name := f"{process}_{key}") in fit:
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
    """The free spectrum's quantiles, and its draws for ArviZ, and the folder that ceffyl and PTArcade read."""
    write_csv(spectrum_table(spectrum), outputs["csv"])
    _write_posterior(spectrum, outputs["posterior"])
    grid, densities = free_spectrum_densities(spectrum)
    floored = np.log(np.maximum(densities, np.exp(_CEFFYL_FLOOR)))[None]
    for name, values in {"density": floored, "grid": grid, "frequencies": spectrum.frequency.values}.items():
        with replacing(outputs[name]) as draft, draft.open("wb") as file:
            np.save(file, values)
    write_text(outputs["pulsars"], "freespec\n")
    write_text(outputs["labels"], "".join(f"gw_hd_log10_rho_{number}\n" for number in range(len(densities))))


def spectra_table(fits: list[xr.Dataset], outputs: Outputs) -> None:
    """The parameters of each spectrum and its Bayes factor. A fit that has not converged gives no values."""
    rows = []
    for fit in fits:
        wanted = ("spectrum_log_bayes_factor", *parameters_in(fit)) if fit.converged else ()
        rows.append((fit.attrs["spectrum"], "converged", float(fit.converged), np.nan))
        rows += [(rows[-1][0], name, *x) for name, x in estimates(fit).items() if re.sub("_9?5$", "", name) in wanted]
    write_csv(pd.DataFrame(rows, columns=["spectrum", "quantity", "value", "sampling_error"]), outputs["csv"])


def _write_posterior(fit: xr.Dataset, path: Path) -> None:
    with replacing(path) as draft:
        posterior_tree(fit).to_netcdf(draft, engine="netcdf4")
