"""From residuals to fitted noise, and what is written of it."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ptamap.io.csv_files import write_csv
from ptamap.io.files import replacing, write_text
from ptamap.likelihood.compression import harmonics_to, highest_frequency, is_compressed
from ptamap.noise.chains import sample_chain, sample_spectrum_chain
from ptamap.noise.correlation_check import check_correlations
from ptamap.noise.correlations import binned_correlations
from ptamap.noise.diagnostics import fitted_residuals, pulsar_spectra
from ptamap.noise.fit import combine_chains, combine_spectrum_chains, compress_for_fit, fit_noise
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.pilot import choose_model, with_model
from ptamap.noise.settings import FitSettings
from ptamap.pipeline.noise_tables import (
    dropout_table,
    fit_table,
    outlier_table,
    posterior_tree,
    pulsar_noise_table,
    significance_table,
    spectrum_table,
    white_noise_table,
)
from ptamap.pipeline.steps import Outputs
from ptamap.seeds import stream


def compressed(
    residuals: xr.Dataset,
    harmonics: int,
    white: str,
    max_reduced_chi2: float,
    add_missing: bool = True,
    highest_hz: float | None = None,
    target_frequencies_hz: Sequence[float] = (),
    outliers: str = "remove",
) -> xr.Dataset:
    """The array as `timing` accepts it, with harmonics enough for the noise fit, the band and the targets."""
    highest_hz = highest_frequency(np.array(target_frequencies_hz), highest_hz, residuals)
    harmonics = max(harmonics, harmonics_to(highest_hz, residuals))
    return compress_for_fit(residuals, harmonics, white, add_missing, outliers, max_reduced_chi2=max_reduced_chi2)


def _settings(**keys: Any) -> FitSettings:
    """The settings apart from the two keys that the pilot fit decides on."""
    return FitSettings(**{key: value for key, value in keys.items() if key not in ("harmonics", "marginalise")})


def noise_model(
    compressed: xr.Dataset, harmonics: int | None, marginalise: list[str] | None, **keys: Any
) -> xr.Dataset:
    """The common harmonics and the marginalised rivals of all of an array's fits."""
    return choose_model(compressed, FitSettings(**keys), harmonics, marginalise)


def noise_chain(compressed: xr.Dataset, model: xr.Dataset, job: int, **keys: Any) -> xr.Dataset:
    """One chain of a fit with a power law as the common process."""
    return sample_chain(compressed, with_model(_settings(**keys), model), job)


def spectrum_chain(compressed: xr.Dataset, model: xr.Dataset, job: int, **keys: Any) -> xr.Dataset:
    """One chain of the free spectrum."""
    return sample_spectrum_chain(compressed, with_model(_settings(**keys), model), job)


def noise_fit(
    compressed: xr.Dataset, model: xr.Dataset | None = None, sampled: list[xr.Dataset] | None = None, **keys: Any
) -> xr.Dataset:
    """`fit_noise`, from the model and the chains that other jobs made, or else from its own."""
    if model is not None and sampled:
        return combine_chains(compressed, sampled, with_model(_settings(**keys), model), model)
    return fit_noise(compressed, **keys)


def free_spectrum(compressed: xr.Dataset, model: xr.Dataset, sampled: list[xr.Dataset], **keys: Any) -> xr.Dataset:
    """The power at each harmonic, from chains that other jobs made."""
    return combine_spectrum_chains(compressed, sampled, with_model(_settings(**keys), model))


def noise_portrait(residuals: xr.Dataset, compressed: xr.Dataset, fit: xr.Dataset, seed: int) -> xr.Dataset:
    """The binned correlations, each pulsar's spectra and, where there are TOAs, its residuals."""
    array = FittedArray(compressed, fit)
    parts = [binned_correlations(array, stream(seed, "binned correlations")), pulsar_spectra(array)]
    if not is_compressed(residuals):
        parts.append(fitted_residuals(FittedArray(residuals, fit)))
    return xr.merge(parts)


def correlation_check(compressed: xr.Dataset, fit: xr.Dataset, seed: int) -> xr.Dataset:
    """`check_correlations`."""
    return check_correlations(compressed, fit, seed)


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
