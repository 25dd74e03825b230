"""The noise beside the detected binaries, as `find_binaries` stores it and as the other analyses take it."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from ptamap.likelihood.series import NodeSeries, series_of
from ptamap.likelihood.spectra import ChromaticValues, PowerLawValues, shaped
from ptamap.noise.chains import MODELS
from ptamap.noise.evidence import DECISIVE
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.pilot import PILOT_DRAWS, rivals_in
from ptamap.noise.points import spread
from ptamap.noise.rivals import marginalised_in
from ptamap.noise.summary import is_detected
from ptamap.sources.binaries.red_noise import RedPosterior

_KEPT_DRAWS = 1000


def with_joint_fit(
    found: xr.Dataset,
    array: FittedArray,
    series: NodeSeries,
    noise: RedPosterior,
    residuals_s: np.ndarray,
    rng: np.random.Generator,
) -> xr.Dataset:
    """The result of a search with the draws of the noise beside the detected binaries, and their mean residuals.

    A rival that the noise fit found may have been the binaries themselves. If it is still there without them, the
    noise is fitted again with it marginalised.
    """
    left, rivals = series.minus(residuals_s), marginalised_in(array.fit)
    if rivals:
        weighed = rivals_in(array.refit(left, rng), PILOT_DRAWS)
        rivals = tuple(rival for rival in rivals if weighed[f"{rival}_log_bayes_factor"] > DECISIVE)
    if rivals:
        noise = RedPosterior.of(array.refit(left, rng, rivals))
        for name, draws in noise.draws.common._asdict().items():
            found[f"background_{name}"] = xr.full_like(found[f"background_{name}"], np.median(draws))
    kept = np.array(spread(noise.draws.size, _KEPT_DRAWS))
    common, red = noise.values(kept)
    variables: dict[str, Any] = {"detected_residuals_s": (("pulsar", "node"), residuals_s)}
    variables["noise_band_hz"] = ("band_edge", series.frequencies[[0, -1]])
    for number, name in enumerate(PowerLawValues._fields):
        variables[f"noise_{name}"] = ("noise_draw", common[:, number])
        variables[f"noise_red_{name}"] = (("noise_draw", "pulsar"), red[..., number])
    if noise.shape is not None:
        variables["noise_shape"] = ("noise_harmonic", noise.shape)
    if noise.draws.rivals:
        variables["noise_rival_s"] = (("noise_draw", "rival_pattern", "rival_part"), noise.draws.rivals[1][kept])
    variables["noise_common_detected"] = int(is_detected(common[None, :, 0], noise.common_prior[0]))
    return found.assign(variables).assign_attrs(marginalised=", ".join(rivals))


def has_joint_fit(found: xr.Dataset | None) -> bool:
    """Whether this is a result of `find_binaries` that holds the noise beside a detection."""
    return found is not None and "noise_draw" in found.dims


def beside_binaries(array: FittedArray, found: xr.Dataset | None, subtract: bool = False) -> FittedArray:
    """An array with the noise of the joint fit in place of its own, if a binary was detected in it.

    The joint fit's background lies on all harmonics. Here it gets the fit's, or enough to reach past the binaries.
    It has no draws without correlations, so those with them stand in. All noise but the red stays at the typical
    point, as it did in the search.

    Args:
        subtract: also take the binaries out of the data, which then hold only the harmonics.
    """
    if found is None or not has_joint_fit(found):
        return array
    point, shape = array.typical().point, found.noise_red_gamma.shape
    fit = array.fit.drop_dims(["chain", "draw"])[["red_components", "ra_deg", "dec_deg"]].sel(pulsar=found.pulsar)
    laws: dict[str, tuple] = {"": (found.noise_log10_amplitude, found.noise_gamma)}
    laws |= {f"{name}_": tuple(np.broadcast_to(x, shape) for x in law) for name, law in point.own.items()}
    laws["red_"] = found.noise_red_log10_amplitude, found.noise_red_gamma
    for model, (prefix, law) in itertools.product(MODELS, laws.items()):
        for name, draws in zip(ChromaticValues._fields, law, strict=False):
            fit[model + prefix + name] = (("chain", "draw", "pulsar")[: 1 + draws.ndim], np.asarray(draws)[None])
    for model in MODELS if "noise_rival_s" in found else ():
        fit[f"{model}rival_s"] = found.noise_rival_s.rename(noise_draw="draw").expand_dims("chain").variable
    reach = int(np.ceil(found.frequency_hz.where(found.detected).max() / array.frequencies[0])) + 1
    harmonics = min(max(array.harmonics, reach), array.frequencies.size)
    for model in MODELS if "noise_shape" in found else ():
        variance = PowerLawValues(*laws[""]).variance(array.frequencies[:harmonics])
        rms = np.log10(shaped(variance, found.noise_shape.values)[None, :, ::2]) / 2
        fit[f"{model}log10_rms_s"] = (("chain", "draw", "frequency"), rms)
        fit.coords["frequency"] = array.frequencies[:harmonics]
    fit = fit.assign(common_detected=found.noise_common_detected).assign_attrs(array.fit.attrs)
    fit = fit.assign_attrs(harmonics=harmonics, marginalised=found.attrs.get("marginalised", ""))
    if not subtract:
        return FittedArray(array.compressed, fit)
    return FittedArray(series_of(array.compressed, point).minus(found.detected_residuals_s.values).compressed(), fit)
