"""Tying a detected binary's pulsar phases to the pulsars' distances, and whether the result may be believed."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ptamap.likelihood.eigenmodes import log_mean
from ptamap.progress import counted
from ptamap.response.binary_waveform import heaviest_true_mass
from ptamap.response.directions import separation
from ptamap.sources import regions
from ptamap.sources.binaries.fringes import Mixture, find_fringes, pooled_mixture, tied_pulsars
from ptamap.sources.binaries.moves import Trials
from ptamap.sources.binaries.tied_phases import TiedPhases
from ptamap.sources.localisation import describe_map, interval, place

# Independent runs, each with so many Gaussians, are made in pairs until they fix ln B to the given error.
_GAUSSIANS = 100_000
_FEWEST_PAIRS, _MOST_PAIRS = 2, 12
_ERROR = 0.1
# Both halves of the runs must find this Bayes factor, and their maps must have this much probability in common.
LEAST_BAYES_FACTOR = 5.0
_AGREEMENT = 0.7
# The draws behind a map, which so shows any fringe of more than about 10⁻⁴.
_DRAWS = 100_000
# A fringe reaches so many standard deviations from its middle.
_FRINGE_REACH = 4


class Link(NamedTuple):
    """A binary's posterior with tied phases.

    Attributes:
        pulsars: those whose phases are tied.
        log_bayes_factor, error: of tied over free phases.
        obstacle: why the result is not to be believed; empty if it is.
    """

    phases: TiedPhases
    pulsars: list[int]
    mixture: Mixture | None
    log_bayes_factor: float
    error: float
    obstacle: str


def _relative_error(runs: list[Mixture]) -> float:
    """That of the mean of their Bayes factors."""
    logs = np.array([run.log_bayes_factor for run in runs])
    return float(np.std(np.exp(logs - log_mean(logs)), ddof=1) / np.sqrt(logs.size))


def _shared_probability(phases: TiedPhases, halves: list[Mixture], rng: np.random.Generator) -> float:
    """How much of their probability two posteriors put in the same places."""
    directions = [phases.binaries(half.draw(_DRAWS // 2, rng))[2] for half in halves]
    pixels = regions.counted_posterior(np.concatenate(directions)).pixels
    counts = [np.bincount(regions.locate(pixels, own), minlength=pixels.size) for own in directions]
    return float(np.min(counts, axis=0).sum() / (_DRAWS // 2))


def link(draws: Trials, catalogue: xr.Dataset, rng: np.random.Generator) -> Link:
    """Tie the phases of all pulsars whose distances allow it, given draws of a binary with free phases."""
    phases, runs = TiedPhases(draws, catalogue), []
    if not (pulsars := tied_pulsars(phases)):
        return Link(phases, pulsars, None, 0.0, 0.0, "no distance is known well enough to predict a measured phase")
    for pair in counted(range(1, _MOST_PAIRS + 1), _MOST_PAIRS, "Tying phases to distances, round", every_s=15):
        runs += [pooled_mixture([find_fringes(phases, pulsars, _GAUSSIANS, rng)], rng) for _ in range(2)]
        if pair >= _FEWEST_PAIRS and _relative_error(runs) < _ERROR:
            break
    whole, halves = pooled_mixture(runs, rng), [pooled_mixture(runs[first::2], rng) for first in (0, 1)]
    least, obstacle = np.log(LEAST_BAYES_FACTOR), ""
    if whole.log_bayes_factor < -least:
        obstacle = "no fringe was found that fits the stated distances, so some of them may be wrong"
    elif whole.log_bayes_factor < least:
        obstacle = "no fringe stands out: the binary is too faint, or the stated distances are too few, rough or wrong"
    elif min(x.log_bayes_factor for x in halves) < least or _shared_probability(phases, halves, rng) < _AGREEMENT:
        obstacle = "independent runs disagree on the fringes"
    return Link(phases, pulsars, whole, whole.log_bayes_factor, _relative_error(runs), obstacle)


def describe_orbit(found: Link | None, rng: np.random.Generator) -> dict[str, Any]:
    """The verdict, and the frequency and chirp mass if it is `linked`. None stands for an undetected binary.

    The phases fix the chirp far more finely than the waveform's order allows. So the mass's interval reaches up to
    what a real binary may have.
    """
    frequency = mass = np.full(1, np.nan)
    if found and found.mixture and not found.obstacle:
        frequency, mass, _ = found.phases.binaries(found.mixture.draw(_DRAWS // 10, rng))
    variables: dict[str, Any] = {
        "linked": bool(found and not found.obstacle),
        "unlinked_because": found.obstacle if found else "it is not detected",
        "tied_pulsars": len(found.pulsars) if found else 0,
        "linked_log_bayes_factor": found.log_bayes_factor if found else np.nan,
        "linked_log_bayes_factor_error": found.error if found else np.nan,
    }
    variables |= interval("linked_frequency", "_hz", frequency) | interval("linked_chirp_mass", "_msun", mass)
    return variables | {"linked_chirp_mass_high_msun": np.quantile(heaviest_true_mass(frequency, mass), 0.95)}


def describe_position(found: Link | None, rng: np.random.Generator) -> dict[str, Any]:
    """The middle of the likeliest fringe, its probability, and the map of all fringes. Without a link, NaN."""
    if not (found and found.mixture) or found.obstacle:
        return place(None, None, "linked_") | describe_map(None, "linked_") | {"linked_fringe_probability": np.nan}
    directions = rng.permutation(found.phases.binaries(found.mixture.draw(_DRAWS, rng))[2])
    reach = _FRINGE_REACH * np.sqrt(np.trace(found.phases.on_sky(found.mixture.within_fringes)))
    centre = max(directions[:100], key=lambda one: np.sum(separation(directions[:3000], one) < reach))
    for _ in range(2):
        near = separation(directions, centre) < reach
        centre = directions[near].sum(axis=0) / np.linalg.norm(directions[near].sum(axis=0))
    sky = regions.counted_posterior(directions)
    return place(centre, sky, "linked_") | describe_map(sky, "linked_") | {"linked_fringe_probability": near.mean()}
