"""From residuals to fitted noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ptamap.likelihood.compression import harmonics_to, highest_frequency, is_compressed
from ptamap.noise.chains import CORRELATED, MODELS, sample_chain
from ptamap.noise.correlations import binned_correlations
from ptamap.noise.diagnostics import fitted_residuals, pulsar_spectra
from ptamap.noise.dropout import common_evidence
from ptamap.noise.fit import combine_chains, compress_for_fit
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.pilot import choose_model, with_model
from ptamap.noise.settings import FitSettings
from ptamap.seeds import stream
from ptamap.sources.binaries.joint_fit import beside_binaries, has_joint_fit
from workflow.scripts.noise.own_spectra import spectrum_of


def compressed(
    residuals: xr.Dataset,
    harmonics: int,
    completion: dict[str, Any],
    max_reduced_chi2: float,
    highest_hz: float | None = None,
    target_frequencies_hz: Sequence[float] = (),
) -> xr.Dataset:
    """The array as `timing` accepts it, with harmonics enough for the noise fit, the band and the targets."""
    highest_hz = highest_frequency(np.array(target_frequencies_hz), highest_hz, residuals)
    harmonics = max(harmonics, harmonics_to(highest_hz, residuals))
    return compress_for_fit(residuals, harmonics, max_reduced_chi2=max_reduced_chi2, **completion)


def _settings(model: xr.Dataset, spectrum: str | dict[str, Any] = "power_law", **keys: Any) -> FitSettings:
    """The settings, with the pilot fit's choices for the two keys that it decides on."""
    given = {key: value for key, value in keys.items() if key not in ("harmonics", "marginalise")}
    return with_model(FitSettings(spectrum=spectrum_of(spectrum), **given), model)


def noise_model(
    compressed: xr.Dataset, harmonics: int | None, marginalise: list[str] | None, **keys: Any
) -> xr.Dataset:
    """The common harmonics and the marginalised rivals of all of an array's fits."""
    return choose_model(compressed, FitSettings(**keys), harmonics, marginalise)


def noise_chain(
    compressed: xr.Dataset, model: xr.Dataset, job: int, correlated_only: bool = False, **keys: Any
) -> xr.Dataset:
    """One chain of a fit."""
    return sample_chain(compressed, _settings(model, **keys), job, [CORRELATED] if correlated_only else MODELS)


def noise_fit(
    compressed: xr.Dataset,
    model: xr.Dataset,
    sampled: list[xr.Dataset],
    power_law_fit: xr.Dataset | None = None,
    **keys: Any,
) -> xr.Dataset:
    """The result of `fit_noise`, from the model and the chains that other jobs made."""
    return combine_chains(compressed, sampled, _settings(model, **keys), model, power_law_fit)


def noise_portrait(residuals: xr.Dataset, compressed: xr.Dataset, fit: xr.Dataset, seed: int) -> xr.Dataset:
    """The binned correlations, each pulsar's spectra and, where there are TOAs, its residuals."""
    array = FittedArray(compressed, fit)
    parts = [binned_correlations(array, stream(seed, "binned correlations")), pulsar_spectra(array)]
    if not is_compressed(residuals):
        parts.append(fitted_residuals(FittedArray(residuals, fit)))
    return xr.merge(parts)


def common_bayes_factor(
    compressed: xr.Dataset,
    fit: xr.Dataset,
    seed: int,
    check: xr.Dataset | None = None,
    binaries: xr.Dataset | None = None,
) -> xr.Dataset:
    """That of a common process over none, once any detected binaries are taken out. `check` may have it already."""
    if check is not None and not has_joint_fit(binaries):
        return check[["common_log_bayes_factor"]].drop_attrs(deep=False)
    array = beside_binaries(FittedArray(compressed, fit), binaries, subtract=True)
    return xr.Dataset({"common_log_bayes_factor": common_evidence(array, stream(seed, "common evidence")).of_all})
