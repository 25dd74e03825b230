"""Mock observations, and signals added to any observations."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ptamap.response.directions import angles
from ptamap.response.plane_wave import source_amplitudes
from ptamap.response.sensitivity import arm_length
from ptamap.seeds import stream
from ptamap.timing.noise import Noise, PowerLaw, sinusoids
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import Pulsar, pulsar_vectors
from ptamap.units import DAY, YEAR

# A signal always has its pulsar term, so a pulsar of unknown distance is given one in this range.
_UNKNOWN_DISTANCE_KPC = (0.5, 2.0)
_BACKEND = "mock"


def observing_times(span_yr: float, cadence_days: float, start_mjd: float) -> np.ndarray:
    """Evenly spaced epochs as MJD in whole seconds."""
    count = math.floor(span_yr * YEAR / (cadence_days * DAY) + 1e-9) + 1
    return np.round((start_mjd + cadence_days * np.arange(count)) * DAY)


def noise_dictionary(noise: dict[str, Any]) -> dict[str, float]:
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

    The timing model is an offset, F0 and F1. Each pulsar's noise depends on the seed and its name only.
    """
    epochs = observing_times(observation["span_yr"], observation["cadence_days"], observation["start_mjd"])
    radio = np.asarray(observation["radio_frequencies_mhz"], float)
    time = np.repeat(epochs, radio.size)
    design = np.vander((time - time.mean()) / np.ptp(time), 3)
    error, backend = np.full(time.size, noise["white_ns"] * 1e-9), np.full(time.size, _BACKEND)
    keys, radio_mhz = noise_dictionary(noise), np.tile(radio, epochs.size)

    def pulsar(name: str, residual: np.ndarray) -> Pulsar:
        own = {f"{name}_{key}": value for key, value in keys.items()}
        return Pulsar(name, time, residual, error, radio_mhz, backend, design, own)

    template = pulsar("template", 0 * time)
    model = noise_model(template, Remarks())
    if noise["common_red"]:
        model = replace(model, processes=(*model.processes, PowerLaw(**noise["common_red"])))
    source = Noise(template, model)
    return [pulsar(name, source.draw(stream(0, *seed, "noise", name))) for name in names]


def true_distances(catalogue: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
    """Where simulated pulsars really are: the catalogue's distance, off by a draw of its error."""
    distance = catalogue.distance_kpc.values
    offsets, guesses = rng.spawn(2)
    scattered = np.abs(
        distance + np.nan_to_num(catalogue.distance_err_kpc.values) * offsets.standard_normal(distance.size)
    )
    return np.where(np.isnan(distance), guesses.uniform(*_UNKNOWN_DISTANCE_KPC, distance.size), scattered)


def polarisations(source: dict[str, float]) -> tuple[complex, complex]:
    """The complex h₊ and h× of a source in the config."""
    plus, cross = (
        source[f"h_{name}"] * np.exp(1j * np.radians(source[f"phase_{name}_deg"])) for name in ("plus", "cross")
    )
    return plus, cross


def source_waves(
    catalogue: xr.Dataset, distance_kpc: np.ndarray, sources: list[dict[str, float]]
) -> tuple[np.ndarray, np.ndarray]:
    """The frequency of each source, and its amplitude s in each pulsar, shape (sources, pulsars)."""
    frequencies, pulsars = np.array([source["frequency_hz"] for source in sources]), pulsar_vectors(catalogue)
    amplitudes = np.empty((len(sources), len(pulsars)), complex)
    for row, source in zip(amplitudes, sources, strict=True):
        theta, phi = (float(angle) for angle in angles(source["ra_deg"], source["dec_deg"]))
        y = arm_length(source["frequency_hz"], distance_kpc)
        row[:] = source_amplitudes(pulsars, y, theta, phi, *polarisations(source))
    return frequencies, amplitudes


def add_waves(
    pulsars: list[Pulsar], frequencies_hz: np.ndarray, amplitudes: np.ndarray, epoch_mjd: float
) -> list[Pulsar]:
    """The pulsars with Re[s e^(iω(t−t₀)) / (iω)] added, for `amplitudes` of shape (frequencies, pulsars)."""
    if frequencies_hz.size == 0:
        return pulsars
    weights = np.ascontiguousarray((amplitudes / (2 * np.pi * frequencies_hz[:, None])).T).view(float)
    out, time, basis = [], None, np.empty(0)
    for pulsar, weight in zip(pulsars, weights, strict=True):
        if pulsar.time_s is not time:
            time, basis = pulsar.time_s, sinusoids(pulsar.time_s - epoch_mjd * DAY, frequencies_hz)
        out.append(replace(pulsar, residual_s=pulsar.residual_s + basis @ weight))
    return out
