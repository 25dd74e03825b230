"""Bayes factors and posteriors of the background models."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from ptamap.background import evidence, limits
from ptamap.background.datasets import analysis_of, limits_dataset
from ptamap.background.models import MODELS
from ptamap.background.power_maps import power_map
from ptamap.errors import warn
from ptamap.seeds import stream

_MAP_SAMPLES = 1000


def nested_sampling(
    amplitudes: xr.Dataset, model: str, shape: dict[str, Any], priors: dict[str, Any], live_points: int, seed: int
) -> xr.Dataset:
    """One model's evidence against noise alone, and its posterior."""
    analysis = analysis_of(amplitudes, **shape)
    bounds = limits.prior_bounds(analysis.models, **priors)
    low, high = bounds[0]
    rng = stream(seed, "nested sampling", model)
    result = evidence.model_evidence(analysis, model, bounds, live_points, rng)
    if np.quantile(result.samples[:, 0], 0.99) > high - 0.01:
        warn(f"The {model} amplitude presses on its prior's upper end. Raise background.priors.log10_amplitude.")
    out = xr.Dataset(
        {"log_z": result.log_z, "log_z_error": result.error, "samples": (("sample", "parameter"), result.samples)}
    )
    if model != "anisotropic":
        return out.assign(log_z_integrated=evidence.integrate(analysis, model, low, high))
    maps = power_map(np.array([analysis.models.sky(sample) for sample in result.samples[:_MAP_SAMPLES]]))
    posterior = limits.spectrum_limits(analysis.models, result.samples)
    out = out.assign(limits_dataset(posterior, limits.prior_limits(analysis.models, bounds, rng)))
    return out.assign(power=("pixel", maps.mean(axis=0)), power_error=("pixel", maps.std(axis=0)))


def bayes_factors(runs: list[xr.Dataset]) -> xr.Dataset:
    """The runs side by side, with natural-log Bayes factors between neighbours."""
    by_model = {run.attrs["model"]: run for run in runs}
    found = {
        model: evidence.Evidence(float(run.log_z), float(run.log_z_error), run.samples.values)
        for model, run in by_model.items()
    }
    out = xr.Dataset()
    for simpler, richer in itertools.pairwise(MODELS):
        name = f"log_bayes_{richer}_over_{simpler}"
        out[name], out[f"{name}_error"] = evidence.log_bayes_factor(found[richer], found[simpler])
    for model, run in by_model.items():
        out = out.assign(
            {f"{model}_{name}": run[name] for name in ("log_z", "log_z_error", "log_z_integrated") if name in run}
        )
        out[f"{model}_log10_amplitude"] = (f"{model}_sample", run.samples.values[:, 0])
        for level in (5, 50, 95):
            out[f"{model}_amplitude_{level}_percent"] = 10 ** np.percentile(run.samples.values[:, 0], level)
    return out.assign(by_model["anisotropic"].drop_vars(["log_z", "log_z_error", "samples"]))
