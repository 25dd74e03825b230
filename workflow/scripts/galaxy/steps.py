"""The Galaxy study."""

from typing import Any

import numpy as np
import xarray as xr

from ptamap.io.csv_files import rows_of, write_csv
from ptamap.maps.linear import galaxy
from ptamap.progress import counted
from ptamap.seeds import stream
from ptamap.simulate import populations
from ptamap.timing.pulsars import arms, pulsar_angles, timing_dataset
from workflow.scripts.common.tables import Outputs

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


def galaxy_table(summary: xr.Dataset, outputs: Outputs) -> None:
    """The recoverable multipoles, and the power laws fitted to them."""
    write_csv(rows_of(summary, *map(str, summary.recoverable_multipole.dims)), outputs["csv"])
    write_csv(rows_of(summary, *map(str, summary.exponent.dims)), outputs["exponents"])
