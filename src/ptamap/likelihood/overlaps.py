"""How each kind of common signal correlates the pulsars of one array."""

import numpy as np
import xarray as xr

from ptamap.errors import NOTE, InputError, listing, warn
from ptamap.response.common_errors import COMMON_ERRORS, error_patterns
from ptamap.response.directions import separation
from ptamap.response.overlap import RESOLVING_LMAX, hellings_downs, polarised_overlap
from ptamap.response.sensitivity import arm_length
from ptamap.timing.pulsars import pulsar_vectors

SIGNALS = ("tensor", *COMMON_ERRORS, "breathing", "vector", "longitudinal")
_ASSUMED_DISTANCE_KPC = 1.0


def hellings_downs_matrix(catalogue: xr.Dataset) -> np.ndarray:
    """The overlap Γ of an isotropic background, with the pulsar term's half on its unit diagonal."""
    vectors = pulsar_vectors(catalogue)
    return hellings_downs(separation(vectors[:, None], vectors)) + np.eye(len(vectors)) / 2


def without_distance(catalogue: xr.Dataset) -> np.ndarray:
    """Which pulsars have no distance."""
    return ~(catalogue.distance_kpc.values > 0)


def overlap_arms(catalogue: xr.Dataset, frequencies_hz: np.ndarray, polarisation: str) -> np.ndarray:
    """y, shape (frequencies, pulsars). It is infinite for the waves whose pulsar terms are uncorrelated noise."""
    if polarisation in ("tensor", "breathing"):
        return np.full((frequencies_hz.size, catalogue.sizes["pulsar"]), np.inf)
    unknown = without_distance(catalogue)
    names = listing(catalogue.pulsar.values[unknown], most=5)
    if unknown.any() and polarisation == "longitudinal":
        raise InputError(
            "Longitudinal waves have no Earth-term limit, so they need every pulsar's distance. "
            f"There is none for {names}. Give `distances`, or `exclude` those pulsars."
        )
    if unknown.any():
        warn(f"{NOTE}Vector waves depend weakly on distances: {_ASSUMED_DISTANCE_KPC:g} kpc assumed for {names}.")
    return arm_length(frequencies_hz[:, None], np.where(unknown, _ASSUMED_DISTANCE_KPC, catalogue.distance_kpc.values))


def signal_overlap(catalogue: xr.Dataset, frequencies_hz: np.ndarray, signal: str) -> np.ndarray:
    """Γ of one of `SIGNALS`, shape (frequencies, N, N)."""
    pulsars = pulsar_vectors(catalogue)
    if signal in ("vector", "longitudinal"):
        return polarised_overlap(pulsars, overlap_arms(catalogue, frequencies_hz, signal), signal, RESOLVING_LMAX)
    if signal == "tensor":
        overlap = hellings_downs_matrix(catalogue)
    elif signal == "breathing":
        overlap = (3 + pulsars @ pulsars.T) / 8 + np.eye(len(pulsars)) / 2
    else:
        overlap = error_patterns(pulsars, signal) @ error_patterns(pulsars, signal).T
    return np.broadcast_to(overlap, (frequencies_hz.size, *overlap.shape))


def available_overlaps(catalogue: xr.Dataset, frequencies_hz: np.ndarray) -> dict[str, np.ndarray]:
    """Γ of all `SIGNALS`. Longitudinal waves correlate only pulsars with a distance, and are absent without three."""
    overlaps = {signal: signal_overlap(catalogue, frequencies_hz, signal) for signal in SIGNALS[:-1]}
    (known,) = np.nonzero(~without_distance(catalogue))
    if known.size >= 3:
        overlap = np.tile(np.eye(catalogue.sizes["pulsar"], dtype=complex), (frequencies_hz.size, 1, 1))
        overlap[:, known[:, None], known] = signal_overlap(catalogue.isel(pulsar=known), frequencies_hz, "longitudinal")
        overlaps["longitudinal"] = overlap
    return overlaps
