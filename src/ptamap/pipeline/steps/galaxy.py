"""The Galaxy study."""

from typing import Any

import numpy as np
import xarray as xr

from ptamap.maps.linear import galaxy
from ptamap.maps.linear.diagnostics import recoverable_multipole
from ptamap.maps.linear.transition import GrowthLaw, growth_law, pulsars_needed, transition_multipole
from ptamap.progress import counted
from ptamap.seeds import stream
from ptamap.simulate import populations
from ptamap.timing.pulsars import arms, pulsar_angles, timing_dataset

_WHITE_ALONE = {"efac": 1.0, "equad_convention": "t2equad", "equad_ns": 0, "ecorr_ns": 0}


def _amplitude_variance(observation: dict[str, Any], white_ns: float, frequency_hz: float) -> float:
    """E|δs|² of a mock pulsar with white noise alone."""
    from ptamap.likelihood.amplitudes import fit_amplitudes
    from ptamap.simulate.observations import observe

    noise = {"white_ns": white_ns, **_WHITE_ALONE, **dict.fromkeys(("red", "dm", "chromatic", "common_red"))}
    timing = timing_dataset(populations.shell(1, 1, 1, stream(0)), observe(["P0001"], observation, noise, ()))
    return fit_amplitudes(timing, [frequency_hz]).variance.item()


def galaxy_run(
    population: str,
    sky: str,
    count: int,
    shape: dict[str, float],
    lmax: int,
    white_ns: list[float],
    realisations: int,
    epsilon: float,
    seed: int,
    frequency_hz: float,
    point_sources: int,
    strain: float,
    observation: dict[str, Any],
    threads: int = 1,
) -> xr.Dataset:
    """Wiener reconstructions of a "smooth" sky or one of "points", with both response models at each noise level."""
    variances = [_amplitude_variance(observation, level, frequency_hz) for level in white_ns]
    trials = []
    for realisation in counted(range(realisations), realisations, f"Arrays of {count} pulsars"):
        catalogue = getattr(populations, population)(count, rng=stream(seed, "galaxy", realisation), **shape)
        array = galaxy.Baselines(*pulsar_angles(catalogue), arms(catalogue, frequency_hz)[0])
        rng = stream(seed, "galaxy sky", realisation)
        if sky == "smooth":
            truth = galaxy.smooth_sky(array, strain, lmax, rng, threads)
        else:
            truth = galaxy.point_sky(array, strain, lmax, rng, point_sources)
        trials.append(galaxy.wiener_trial(array, truth, variances, epsilon, rng, threads))
    cases = ("white_ns", "model")
    variables = {
        "relative_error": ((*cases, "multipole"), galaxy.pooled_error(trials)),
        "iterations": (cases, np.max([trial.iterations for trial in trials], axis=0)),
    }
    coords = {"white_ns": white_ns, "model": list(galaxy.MODELS), "multipole": np.arange(2, lmax + 1)}
    return xr.Dataset(variables, coords).expand_dims(population=[population], sky=[sky], count=[count])


def galaxy_summary(
    runs: list[xr.Dataset], frequency_hz: float, distance_kpc: float, reference_pulsars: float
) -> xr.Dataset:
    """The highest recoverable l, the power law N ∝ l^k through it, and the count that reaches l₁→₂."""
    out = xr.merge(runs, join="outer", compat="no_conflicts", combine_attrs="drop")
    goal = transition_multipole(frequency_hz, distance_kpc)
    reach = xr.apply_ufunc(recoverable_multipole, out.relative_error, input_core_dims=[["multipole"]], vectorize=True)
    fitted = xr.apply_ufunc(
        growth_law,
        out["count"],
        reach,
        kwargs={"lmax": int(out.multipole.max()), "goal": goal},
        input_core_dims=[["count"]] * 2,
        output_core_dims=[[]] * len(GrowthLaw._fields),
        vectorize=True,
    )
    laws = pulsars_needed(out.multipole.values, reference_pulsars)
    return out.assign(
        recoverable_multipole=reach,
        **dict(zip(GrowthLaw._fields, fitted, strict=True)),
        extrapolated=reach.max("count") < goal,
        transition_multipole=goal,
        paper_law=("multipole", laws.paper),
        fisher_law=("multipole", laws.fisher),
    )
