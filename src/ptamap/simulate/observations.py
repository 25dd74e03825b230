"""Mock observations."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ptamap.errors import InputError
from ptamap.seeds import stream
from ptamap.timing.earth import astrometric_columns
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import OBSERVING, Pulsar
from ptamap.timing.terms import PowerLaw
from ptamap.timing.toa_noise import ToaNoise
from ptamap.units import DAY, YEAR

_BACKEND = "mock"
# A timing model with astrometry has nine parameters.
_FEWEST_EPOCHS = 10


def observing_times(span_yr: float, cadence_days: float, start_mjd: float) -> np.ndarray:
    """Evenly spaced epochs as MJD in whole seconds."""
    count = math.floor(span_yr * YEAR / (cadence_days * DAY) + 1e-9) + 1
    return np.round((start_mjd + cadence_days * np.arange(count)) * DAY)


def _mock_keys(noise: dict[str, Any]) -> dict[str, float]:
    """The config's `noise` block under enterprise's names, without the pulsar's name in front."""
    keys = {f"{_BACKEND}_efac": noise["efac"]}
    for name, size_ns in ((noise["equad_convention"], noise["equad_ns"]), ("ecorr", noise["ecorr_ns"])):
        if size_ns:
            keys[f"{_BACKEND}_log10_{name}"] = math.log10(size_ns * 1e-9)
    for setting, name in (("red", "red_noise"), ("dm", "dm_gp"), ("chromatic", "chrom_gp")):
        if law := noise[setting]:
            keys |= {f"{name}_log10_A": law["log10_amplitude"], f"{name}_gamma": law["gamma"]}
            keys[f"{name}_components"] = law["components"]
            if "index" in law:
                keys[f"{name}_idx"] = law["index"]
    return keys


def observe(
    names: list[str], observation: dict[str, Any], noise: dict[str, Any], seed: tuple[object, ...]
) -> list[Pulsar]:
    """Pulsars on one schedule whose residuals are noise alone, before any fit.

    The timing model is an offset, F0 and F1, and with `astrometry` also position, proper motion and
    parallax. Each pulsar's noise depends on the seed and its name only.
    """
    epochs = observing_times(observation["span_yr"], observation["cadence_days"], observation["start_mjd"])
    radio = np.asarray(observation["radio_frequencies_mhz"], float)
    time = np.repeat(epochs, radio.size)
    design = np.vander((time - time.mean()) / np.ptp(time), 3)
    if observation.get("astrometry", False):
        design = np.hstack([design, astrometric_columns(time)])
    error, backend = np.full(time.size, noise["white_ns"] * 1e-9), np.full(time.size, _BACKEND)
    keys, radio_mhz = _mock_keys(noise), np.tile(radio, epochs.size)

    def pulsar(name: str, residual: np.ndarray) -> Pulsar:
        own = {f"{name}_{key}": value for key, value in keys.items()}
        return Pulsar(name, time, residual, error, radio_mhz, backend, design, own)

    template = pulsar("template", 0 * time)
    model = noise_model(template, Remarks())
    if noise["common_red"]:
        model = replace(model, processes=(*model.processes, PowerLaw(**noise["common_red"])))
    source = ToaNoise(template, model)
    return [pulsar(name, source.draw(stream(0, *seed, "noise", name))) for name in names]


def array_schedule(catalogue: xr.Dataset, observation: dict[str, Any]) -> dict[str, Any]:
    """`observation` for a whole array: from the earliest first date of its catalogue, at the shortest cadence."""
    start = float(catalogue.first_mjd.min()) if "first_mjd" in catalogue else observation["start_mjd"]
    cadence = catalogue.get("cadence_days", xr.DataArray(np.nan)).fillna(observation["cadence_days"])
    return observation | {"start_mjd": start, "cadence_days": float(cadence.min())}


def observe_catalogue(
    catalogue: xr.Dataset, observation: dict[str, Any], noise: dict[str, Any], seed: tuple[object, ...]
) -> list[Pulsar]:
    """`observe`, with any noise, cadence and first date that the catalogue gives a pulsar. All end together."""
    names = catalogue.pulsar.values.tolist()
    if not (given := [key for key in OBSERVING if key in catalogue]):
        return observe(names, observation, noise, seed)
    start, pulsars = array_schedule(catalogue, observation)["start_mjd"], []
    for name, row in zip(names, catalogue[given].to_dataframe().to_dict("records"), strict=True):
        own = observation | noise | {"first_mjd": start} | {key: x for key, x in row.items() if math.isfinite(x)}
        own |= {"start_mjd": own["first_mjd"], "span_yr": own["span_yr"] - (own["first_mjd"] - start) * DAY / YEAR}
        if own["span_yr"] * YEAR < (_FEWEST_EPOCHS - 1) * own["cadence_days"] * DAY:
            raise InputError(
                f"{name} would have under {_FEWEST_EPOCHS} epochs from MJD {own['first_mjd']:.0f} until the end, "
                f"{observation['span_yr']:g} years after MJD {start:.0f}. Raise observation.span_yr, or `exclude` it."
            )
        if "red_gamma" in own:
            law = {"log10_amplitude": own["red_log10_amplitude"], "gamma": own["red_gamma"]}
            own["red"] = (noise["red"] or {"components": PowerLaw.components}) | law
        pulsars += observe([name], own, own, seed)
    return pulsars
