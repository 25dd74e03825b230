"""The noise beside the detected binaries, as `find_binaries` stores it and as the other analyses take it."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from ptamap.likelihood.series import NodeSeries, series_of
from ptamap.likelihood.spectra import PowerLawValues
from ptamap.noise.chains import MODELS
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.points import spread
from ptamap.noise.summary import is_detected
from ptamap.sources.binaries.red_noise import RedPosterior

_KEPT_DRAWS = 1000


def joint_fit_variables(series: NodeSeries, noise: RedPosterior, residuals_s: np.ndarray) -> dict[str, Any]:
    """The draws of the noise, and the detected binaries' mean residuals at the times of the series."""
    common, red = noise.values(np.array(spread(noise.draws.size, _KEPT_DRAWS)))
    variables: dict[str, Any] = {"detected_residuals_s": (("pulsar", "node"), residuals_s)}
    variables["noise_band_hz"] = ("band_edge", series.frequencies[[0, -1]])
    for number, name in enumerate(PowerLawValues._fields):
        variables[f"noise_{name}"] = ("noise_draw", common[:, number])
        variables[f"noise_red_{name}"] = (("noise_draw", "pulsar"), red[..., number])
    return variables | {"noise_common_detected": int(is_detected(common[None, :, 0], noise.common_prior[0]))}


def has_joint_fit(found: xr.Dataset | None) -> bool:
    """Whether this is a result of `find_binaries` that holds the noise beside a detection."""
    return found is not None and "noise_draw" in found.dims


def beside_binaries(array: FittedArray, found: xr.Dataset | None, subtract: bool = False) -> FittedArray:
    """An array with the noise of the joint fit in place of its own, if a binary was detected in it.

    The joint fit's background lies on all harmonics. Here it gets the fit's, or enough to reach past the binaries.
    It has no draws without correlations, so those with them stand in. DM and chromatic noise stay at the typical
    point, as they did in the search.

    Args:
        subtract: also take the binaries out of the data, which then hold only the harmonics.
    """
    if found is None or not has_joint_fit(found):
        return array
    point, shape = array.typical().point, found.noise_red_gamma.shape
    fit = array.fit.drop_dims(["chain", "draw"])[["red_components"]].sel(pulsar=found.pulsar)
    laws: dict[str, tuple] = {"": (found.noise_log10_amplitude, found.noise_gamma)}
    laws |= {f"{name}_": tuple(np.broadcast_to(x, shape) for x in law) for name, law in point.own.items()}
    laws["red_"] = found.noise_red_log10_amplitude, found.noise_red_gamma
    for model, (prefix, law) in itertools.product(MODELS, laws.items()):
        for name, draws in zip(PowerLawValues._fields, law, strict=True):
            fit[model + prefix + name] = (("chain", "draw", "pulsar")[: 1 + draws.ndim], np.asarray(draws)[None])
    reach = int(np.ceil(found.frequency_hz.where(found.detected).max() / array.frequencies[0])) + 1
    harmonics = min(max(array.harmonics, reach), array.frequencies.size)
    fit = fit.assign(common_detected=found.noise_common_detected).assign_attrs(array.fit.attrs, harmonics=harmonics)
    if not subtract:
        return FittedArray(array.compressed, fit)
    return FittedArray(series_of(array.compressed, point).minus(found.detected_residuals_s.values).compressed(), fit)
