"""A candidate's posterior as the numbers that `find_binaries` returns."""

from typing import Any

import numpy as np
import xarray as xr

from ptamap.response.binary_waveform import earlier_frequency, strain_at, time_to_merger
from ptamap.response.directions import equatorial, unit_vectors
from ptamap.response.sensitivity import KILOPARSEC
from ptamap.sources import regions
from ptamap.sources.binaries.candidates import Candidate
from ptamap.sources.binaries.priors import orbit_of
from ptamap.sources.localisation import describe_map, interval, place
from ptamap.timing.pulsars import pulsar_vectors

_KEPT_DRAWS = 1000


def kept_draws(available: int) -> np.ndarray:
    """Which of so many draws are stored. They repeat if there are too few, so that `draw` always has one length."""
    return np.linspace(0, available - 1, _KEPT_DRAWS).astype(int)


def _angles_deg(right: np.ndarray, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ψ from 0 to 90° and Φ₀, given Φ₀ ± 2ψ. A turn of ψ by 90° is a shift of Φ₀ by 180°."""
    polarisation = (right - left) % (2 * np.pi) / 4
    return np.degrees(polarisation), np.degrees(right - 2 * polarisation) % 360


def describe(candidate: Candidate, catalogue: xr.Dataset) -> xr.Dataset:
    """The binary's parameters, its sky map, and what it says of each pulsar."""
    posterior, common = candidate.posterior, candidate.posterior.noise.draws.common
    coordinates, orbit = posterior.draws.coordinates, orbit_of(posterior.draws.binaries)
    directions = unit_vectors(orbit.theta, orbit.phi)
    sky = regions.sampled_posterior(directions)
    distance = np.exp(posterior.draws.log_distance)
    delay = KILOPARSEC * distance * (1 - pulsar_vectors(catalogue) @ directions.T)
    merger = time_to_merger(orbit.frequency_hz, orbit.chirp_mass_msun)
    phases = np.array([coordinates.right_phase, coordinates.left_phase])
    polarisation, phase = _angles_deg(*np.angle(np.exp(1j * phases).mean(axis=1)))
    intervals = {
        ("frequency", "_hz"): orbit.frequency_hz,
        ("chirp_mass", "_msun"): orbit.chirp_mass_msun,
        ("strain", ""): orbit.strain,
        ("distance", "_mpc"): strain_at(1.0, orbit.frequency_hz, orbit.chirp_mass_msun) / orbit.strain,
        ("inclination", "_deg"): np.degrees(np.arccos(orbit.cos_inclination)),
    }
    variables: dict[str, Any] = place(sky.peak, sky)
    for (name, unit), draws in intervals.items():
        variables |= interval(name, unit, draws)
    variables |= {"polarisation_deg": polarisation, "phase_deg": phase, "snr": np.sqrt(posterior.powers.sum())}
    variables |= {f"background_{name}": float(np.median(draws)) for name, draws in common._asdict().items()}
    variables["pulsar_share"] = ("pulsar", posterior.powers / posterior.powers.sum())
    variables["pulsar_log_likelihood"] = ("pulsar", posterior.log_ratios)
    variables |= interval("pulsar_distance", "_kpc", distance, ("pulsar",))
    variables |= interval("pulsar_frequency", "_hz", earlier_frequency(orbit.frequency_hz, merger, delay), ("pulsar",))

    kept = kept_draws(merger.size)
    every = {name + unit: draws for (name, unit), draws in intervals.items()}
    every |= dict(zip(("ra_deg", "dec_deg"), equatorial(orbit.theta, orbit.phi), strict=True))
    every |= dict(zip(("polarisation_deg", "phase_deg"), _angles_deg(*phases), strict=True))
    variables |= {f"draw_{name}": ("draw", draws[kept]) for name, draws in every.items()}
    variables["draw_pulsar_distance_kpc"] = (("pulsar", "draw"), distance[:, kept].astype(np.float32))
    return xr.Dataset(variables | describe_map(sky))
