"""What a linked binary says of the pulsars' distances, and which of them limit its position.

Once the binary is known so well, a pulsar term's frequency gives the distance roughly, and its phase gives it again up
to a whole number of cycles. The posterior of a distance is thus a comb of narrow fringes under a broad envelope.
"""

from typing import Any

import numpy as np
import scipy

from ptamap.sources.binaries.linking import Link
from ptamap.sources.binaries.moves import Trials, wrapped
from ptamap.sources.binaries.priors import WRONG_DISTANCE
from ptamap.sources.binaries.summary import kept_draws
from ptamap.sources.binaries.tied_phases import TiedPhases
from ptamap.sources.localisation import interval

_COLUMNS = ("fringe_kpc", "fringe_spacing_pc", "fringe_width_pc", "wrong_probability", "area_if_exact")


def _distances(phases: TiedPhases, pulsar: int, log_distance: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The draws of one distance with free phases, carried over to the coordinates z and onto the fringes there."""
    # A few draws take the stated distance for wrong, and would swamp a fit.
    offsets = np.abs(log_distance - np.median(log_distance))
    usual = offsets <= 8 * np.median(offsets)
    slope = np.linalg.lstsq(phases.draws[usual], log_distance[usual] - log_distance[usual].mean(), rcond=1e-3)[0]
    envelope = np.exp(log_distance + (z - phases.draws) @ slope)
    predicted, _, per_kpc = phases.predicted(pulsar, z, envelope)
    variance = (per_kpc * scipy.stats.median_abs_deviation(envelope, scale="normal")) ** 2
    miss = wrapped(phases.measured(pulsar, z) + phases.scatter[:, pulsar] - predicted)
    # Kalman's update. It moves a rough distance onto the nearest fringe, and leaves one that is known better.
    return np.abs(envelope + variance / (variance + phases.variances[pulsar]) * miss / per_kpc)


def _comb(phases: TiedPhases, pulsar: int, distances: np.ndarray, z: np.ndarray) -> tuple[float, float, float]:
    """The fringe nearest to the median in kpc, and the fringes' spacing and standard deviation in pc."""
    middle, at_one = np.median(distances), np.tile(np.median(z, axis=0), (len(z), 1))
    resultant = np.exp(1j * phases.predicted(pulsar, at_one, distances).phase).mean()
    (phase,), _, (per_kpc,) = phases.predicted(pulsar, at_one[:1], middle)
    # Random phases of so few independent draws would reach this length.
    if abs(resultant) < 0.25:
        return np.nan, 2e3 * np.pi / abs(per_kpc), np.nan
    width = np.sqrt(-2 * np.log(min(abs(resultant), 1.0)))
    return (
        middle + wrapped(np.angle(resultant) - phase) / per_kpc,
        2e3 * np.pi / abs(per_kpc),
        1e3 * width / abs(per_kpc),
    )


def _wrong_probability(phases: TiedPhases, pulsar: int, z: np.ndarray) -> float:
    """That a tied pulsar's stated distance is wrong."""
    mismatch, _, variance = phases.mismatch(pulsar, z)
    misses = wrapped(mismatch) + 2 * np.pi * np.arange(-2, 3)[:, None]
    factor = np.sqrt(2 * np.pi / variance) * np.exp(-(misses**2) / (2 * variance)).sum(axis=0)
    return float(np.mean(WRONG_DISTANCE / (WRONG_DISTANCE + (1 - WRONG_DISTANCE) * factor)))


def _area_if_exact(found: Link, pulsar: int, distance_kpc: float, z: np.ndarray, covariance: np.ndarray) -> float:
    """The factor by which a fringe's area would fall if this distance were exact."""
    phases, information = found.phases, 1 / found.phases.variances[pulsar]
    if pulsar in found.pulsars:
        information -= 1 / phases.mismatch(pulsar, z[:1])[2].item()
    gradient = phases.predicted(pulsar, z[:1], distance_kpc).gradient[0] - phases.slopes[pulsar]
    moved = covariance @ gradient
    sharper = covariance - information * np.outer(moved, moved) / (1 + information * gradient @ moved)
    return float(np.sqrt(np.linalg.det(phases.on_sky(sharper)) / np.linalg.det(phases.on_sky(covariance))))


def describe_distances(found: Link | None, draws: Trials, rng: np.random.Generator) -> dict[str, Any]:
    """Each pulsar's distance with its fringes, and its rank by the worth of a better one. Without a link, NaN."""
    distances = np.full(draws.log_distance.shape, np.nan)
    columns = np.full((len(distances), len(_COLUMNS)), np.nan)
    if found and found.mixture and not found.obstacle:
        phases, covariance = found.phases, found.mixture.within_fringes
        z = rng.permutation(found.mixture.draw(len(phases.draws), rng))
        for pulsar, log_distance in enumerate(draws.log_distance):
            own = _distances(phases, pulsar, log_distance, z)
            wrong = _wrong_probability(phases, pulsar, z) if pulsar in found.pulsars else np.nan
            area = _area_if_exact(found, pulsar, float(np.median(own)), z, covariance)
            # The draws of a wrong distance lie about the stated one, and say nothing of the true one.
            distances[pulsar] = np.nan if wrong > 0.5 else own
            columns[pulsar] = *_comb(phases, pulsar, distances[pulsar], z), wrong, area
    variables = {f"pulsar_linked_{name}": ("pulsar", x) for name, x in zip(_COLUMNS, columns.T, strict=True)}
    kept = kept_draws(draws.log_distance.shape[1])
    return (
        variables
        | interval("pulsar_linked_distance", "_kpc", distances, ("pulsar",))
        | {
            "pulsar_linked_rank": ("pulsar", scipy.stats.rankdata(columns.T[-1], "ordinal")),
            "draw_pulsar_linked_distance_kpc": (("pulsar", "draw"), distances[:, kept]),
        }
    )
