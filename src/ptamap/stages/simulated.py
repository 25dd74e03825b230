"""Residuals of a simulation."""

from typing import Any

import xarray as xr

from ptamap.stages.injection import inject
from ptamap.timing.engines import fit_mock
from ptamap.timing.pulsars import middle_mjd, timing_dataset
from ptamap.timing.simulate import observe
from ptamap.units import DAY


def simulate(
    catalogue: xr.Dataset,
    seed: int,
    array: str,
    engine: str,
    sources: list[dict[str, float]],
    injected_background: dict[str, Any] | None,
    observation: dict[str, Any],
    noise: dict[str, Any],
    threads: int = 1,
) -> xr.Dataset:
    """Noise and signals in the arrival times, after the engine's fit of the timing model."""
    pulsars = observe(catalogue.pulsar.values.tolist(), observation, noise, (seed, array))
    epoch, nyquist = middle_mjd(pulsars[:1]), 1 / (2 * observation["cadence_days"] * DAY)
    pulsars, distance = inject(catalogue, pulsars, epoch, sources, injected_background, (seed, array), nyquist)
    pulsars, about = fit_mock(engine, catalogue, pulsars, epoch, threads)
    timing = timing_dataset(catalogue, pulsars, epoch).assign_attrs(about)
    return timing.assign(true_distance_kpc=("pulsar", distance, {"units": "kpc"}))
