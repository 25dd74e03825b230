"""The data and the noise with which a search for binaries begins."""

from typing import Any

import xarray as xr

from ptamap.likelihood.series import NodeSeries, series_of
from ptamap.likelihood.spectra import padded
from ptamap.noise.fit import compress_for_fit, fit_noise
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.settings import FitSettings
from ptamap.seeds import stream
from ptamap.sources.binaries.covariance import typical_spectra, whiten_series

# A background is loud above the harmonics of a fit if those above raise ln L by this much.
_LOUD_GAIN = 25.0


def briefly_fitted(timing: xr.Dataset, seed: int, harmonics: int = 1, **model: Any) -> FittedArray:
    """Data with a quick fit of their noise, for a search that was given none.

    Args:
        harmonics: TOAs are compressed onto at least this many.
        model: `gamma` and `priors`, as for `fit_noise`.
    """
    compressed = compress_for_fit(timing, harmonics)
    common_harmonics = min(FitSettings.harmonics, compressed.sizes["frequency"])
    return FittedArray(compressed, fit_noise(compressed, harmonics=common_harmonics, seed=seed, quick=True, **model))


def search_start(array: FittedArray, seed: int) -> tuple[NodeSeries, FittedArray]:
    """The data at the fit's typical DM and chromatic noise, and the noise to search them with.

    That is the given fit, unless the background is loud above the harmonics that the fit gave it. The fit then
    took that part for red noise, and one on all harmonics replaces it.
    """
    series = series_of(array.compressed, array.typical().point)
    if array.harmonics >= series.frequencies.size:
        return series, array
    on_all_harmonics = array.refit(series, stream(seed, "all harmonics"))
    spectra = typical_spectra(series, on_all_harmonics)
    cut_off = spectra._replace(common=padded(spectra.common[: 2 * array.harmonics], spectra.common.size))
    with_all, without = (whiten_series(series, each.uncorrelated()).log_likelihood for each in (spectra, cut_off))
    return series, on_all_harmonics if with_all - without > _LOUD_GAIN else array
