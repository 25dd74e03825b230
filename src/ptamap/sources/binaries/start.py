"""The data and the noise with which a search for binaries begins."""

from typing import Any

import xarray as xr

from ptamap.errors import NOTE, InputError, warn
from ptamap.likelihood.compression import harmonics_to
from ptamap.likelihood.nodes import has_waveforms
from ptamap.likelihood.series import NodeSeries, series_of
from ptamap.likelihood.spectra import padded
from ptamap.noise.fit import compress_for_fit, fit_noise
from ptamap.noise.fitted_array import FittedArray
from ptamap.seeds import stream
from ptamap.sources.binaries.covariance import whiten_series
from ptamap.sources.binaries.red_noise import RedPosterior

# A background is significant above the harmonics of a fit if those above raise ln L by this much.
_SIGNIFICANT_LOG_RATIO = 25.0
_FEWEST_PULSARS = 4


def briefly_fitted(timing: xr.Dataset, seed: int, harmonics: int = 1, **model: Any) -> FittedArray:
    """Data with a quick fit of their noise, for a search that was given none.

    Args:
        harmonics: TOAs are compressed onto at least this many.
        model: `gamma` and `priors`, as for `fit_noise`.
    """
    compressed = compress_for_fit(timing, harmonics)
    return FittedArray(compressed, fit_noise(compressed, seed=seed, quick=True, **model))


def with_noise(timing: xr.Dataset, noise: xr.Dataset | None, seed: int, highest_hz: float | None) -> FittedArray:
    """Data tied to the given fit or to a quick one. TOAs are compressed far enough to reach this frequency."""
    harmonics = harmonics_to(highest_hz, timing)
    return briefly_fitted(timing, seed, harmonics) if noise is None else FittedArray(timing, noise, harmonics)


def check_searchable(compressed: xr.Dataset) -> None:
    """Refuse too few pulsars, and warn of data that hold only harmonics."""
    if compressed.sizes["pulsar"] < _FEWEST_PULSARS:
        raise InputError(f"A search for binaries needs {_FEWEST_PULSARS} pulsars; got {compressed.sizes['pulsar']}.")
    if not has_waveforms(compressed):
        warn(
            f"{NOTE}These compressed data hold only the harmonics of their span. Other frequencies are interpolated, "
            "to 1% up to half of the highest and less well above, and a binary's phase has no date."
        )


def search_start(array: FittedArray, seed: int) -> tuple[NodeSeries, RedPosterior]:
    """The data at the fit's typical DM and chromatic noise, and the noise to search them with.

    That is the given fit, unless the background is significant above the harmonics that the fit gave it. The fit then
    took that part for red noise, and one on all harmonics replaces it. Errors of the clock or the ephemeris stay in
    the data, since each candidate is weighed against them.
    """
    array = array.with_rivals_left_in()
    series, given = series_of(array.compressed, array.typical().point), RedPosterior.of(array)
    if "log10_rms_prior" in array.fit.attrs:
        warn(f"{NOTE}A free spectrum would take up any binary, so the search takes the background for a power law.")
        return series, RedPosterior.of(array.refit(series, stream(seed, "power law")))
    if array.harmonics >= series.frequencies.size or given.shape is not None:
        return series, given
    on_all_harmonics = RedPosterior.of(array.refit(series, stream(seed, "all harmonics")))
    spectra = on_all_harmonics.typical(series)
    cut_off = spectra._replace(common=padded(spectra.common[: 2 * array.harmonics], spectra.common.size))
    with_all, without = (whiten_series(series, each.uncorrelated()).log_likelihood for each in (spectra, cut_off))
    return series, on_all_harmonics if with_all - without > _SIGNIFICANT_LOG_RATIO else given
