"""Evidences and posteriors by nested sampling with dynesty. Evidences are relative to noise alone."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from ptamap.background import limits
from ptamap.background.analysis import Analysis
from ptamap.background.datasets import analysis_of, limits_dataset
from ptamap.background.marginal import MarginalAnalysis
from ptamap.background.models import MODELS, power_of
from ptamap.background.power_maps import power_map
from ptamap.errors import warn
from ptamap.progress import counted
from ptamap.seeds import stream

# The sampler stops once the live points can add no more than this to ln Z.
_REMAINING = 0.05
_MAP_SAMPLES = 1000


class Evidence(NamedTuple):
    """ln Z, its error, and equally weighted posterior samples of shape (samples, parameters)."""

    log_z: float
    error: float
    samples: np.ndarray


def _log_likelihood(analysis: Analysis, model: str) -> Callable[[np.ndarray], float]:
    """ln L of a model as a function of its parameters, of which log10 A is the first."""
    if model == "anisotropic":
        return lambda parameters: analysis.log_ratio(analysis.models.sky(parameters))[0]
    return lambda parameters: float(analysis.power_log_ratio(model, power_of(parameters[0])))


def sample(
    function: Callable[[np.ndarray], float], bounds: np.ndarray, live_points: int, rng: np.random.Generator
) -> Evidence:
    """Nested sampling under uniform priors between `bounds`, shape (parameters, 2)."""
    import dynesty

    low, high = bounds.T
    # A square root has several modes, which bounding ellipsoids enclose well only in a few dimensions.
    method = "unif" if len(bounds) <= 5 else "rwalk"
    sampler = dynesty.NestedSampler(
        function,
        lambda unit: low + (high - low) * unit,
        len(bounds),
        nlive=live_points,
        sample=method,
        bootstrap=0,
        enlarge=1.5,
        first_update={"min_eff": 50.0},
        rstate=rng,
    )
    # Each step shrinks ln(volume) by 1/live_points, and the posterior takes up to 6 for A and 2 for each other.
    expected = round(live_points * (4 + 2 * len(bounds) - np.log(_REMAINING)))
    ticks = counted(range(expected), expected, "Nested sampling, at most about", every_s=15)
    sampler.run_nested(dlogz=_REMAINING, print_func=lambda *_, **__: next(ticks, None))
    results = sampler.results
    return Evidence(float(results.logz[-1]), float(results.logzerr[-1]), results.samples_equal(rstate=rng))


def _with_draw_error(result: Evidence, shares: np.ndarray) -> Evidence:
    """Add the error of averaging over a few draws of the noise, which have these shares of the posterior."""
    return result._replace(error=float(np.sqrt(result.error**2 + shares.size * shares.var())))


def model_evidence(
    analysis: Analysis, model: str, bounds: np.ndarray, live_points: int, rng: np.random.Generator
) -> Evidence:
    """The evidence of one model, given the bounds on the anisotropic model's parameters."""
    bounds = bounds if model == "anisotropic" else bounds[:1]
    if not isinstance(analysis, MarginalAnalysis):
        return sample(_log_likelihood(analysis, model), bounds, live_points, rng)
    if model != "anisotropic":
        result = sample(_log_likelihood(analysis, model), bounds, live_points, rng)
        return _with_draw_error(result, analysis.shares(model, power_of(result.samples[:, 0])))
    # One more parameter picks the draw of the noise, so that a step costs one likelihood and not their sum.
    draws = len(analysis.data)

    def at_one_draw(parameters: np.ndarray) -> float:
        return analysis.term(min(int(parameters[-1]), draws - 1))(parameters[:-1]) + np.log(draws)

    result = sample(at_one_draw, np.vstack([bounds, [0, draws]]), live_points, rng)
    shares = np.histogram(result.samples[:, -1], draws, (0, draws))[0] / len(result.samples)
    return _with_draw_error(result._replace(samples=result.samples[:, :-1]), shares)


def integrate(analysis: Analysis, model: str, low: float, high: float, points: int = 8000) -> float:
    """ln Z of a one-parameter model by the midpoint rule, as a check on the sampler."""
    grid = low + (high - low) * (np.arange(points) + 0.5) / points
    values = [analysis.power_log_ratio(model, block) for block in np.array_split(power_of(grid), 40)]
    return float(logsumexp(np.concatenate(values)) - np.log(points))


def log_bayes_factor(richer: Evidence, simpler: Evidence) -> tuple[float, float]:
    """ln B of one model over another, and its error."""
    return richer.log_z - simpler.log_z, float(np.hypot(richer.error, simpler.error))


def nested_sampling(
    amplitudes: xr.Dataset, model: str, shape: dict[str, Any], priors: dict[str, Any], live_points: int, seed: int
) -> xr.Dataset:
    """One model's evidence against noise alone, and its posterior."""
    analysis = analysis_of(amplitudes, **shape)
    bounds = limits.prior_bounds(analysis.models, **priors)
    low, high = bounds[0]
    rng = stream(seed, "nested sampling", model)
    result = model_evidence(analysis, model, bounds, live_points, rng)
    if np.quantile(result.samples[:, 0], 0.99) > high - 0.01:
        warn(f"The {model} amplitude presses on its prior's upper end. Raise background.priors.log10_amplitude.")
    out = xr.Dataset(
        {"log_z": result.log_z, "log_z_error": result.error, "samples": (("sample", "parameter"), result.samples)}
    )
    if model != "anisotropic":
        return out.assign(log_z_integrated=integrate(analysis, model, low, high))
    maps = power_map(np.array([analysis.models.sky(sample) for sample in result.samples[:_MAP_SAMPLES]]))
    posterior = limits.spectrum_limits(analysis.models, result.samples)
    out = out.assign(limits_dataset(posterior, limits.prior_limits(analysis.models, bounds, rng)))
    return out.assign(power=("pixel", maps.mean(axis=0)), power_error=("pixel", maps.std(axis=0)))


def bayes_factors(runs: list[xr.Dataset]) -> xr.Dataset:
    """The runs side by side, with natural-log Bayes factors between neighbours."""
    by_model = {run.attrs["model"]: run for run in runs}
    found = {
        model: Evidence(float(run.log_z), float(run.log_z_error), run.samples.values) for model, run in by_model.items()
    }
    out = xr.Dataset()
    for simpler, richer in itertools.pairwise(MODELS):
        name = f"log_bayes_{richer}_over_{simpler}"
        out[name], out[f"{name}_error"] = log_bayes_factor(found[richer], found[simpler])
    for model, run in by_model.items():
        out = out.assign(
            {f"{model}_{name}": run[name] for name in ("log_z", "log_z_error", "log_z_integrated") if name in run}
        )
        out[f"{model}_log10_amplitude"] = (f"{model}_sample", run.samples.values[:, 0])
        for level in (5, 50, 95):
            out[f"{model}_amplitude_{level}_percent"] = 10 ** np.percentile(run.samples.values[:, 0], level)
    return out.assign(by_model["anisotropic"].drop_vars(["log_z", "log_z_error", "samples"]))
