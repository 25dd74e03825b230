"""What the summary says of the sky's brightest spot, and of other explanations."""

from collections.abc import Iterator

import xarray as xr

from ptamap.errors import listing
from ptamap.likelihood.false_alarms import SIGNIFICANT
from ptamap.maps.posterior.explanations import CLOSE, SPOT
from ptamap.maps.posterior.spots import brightest
from ptamap.sources.binaries.joint_fit import has_joint_fit
from ptamap.sources.binaries.rivals import rival_in_words
from workflow.scripts.common.page import Finding, Picture, Results
from workflow.scripts.common.words import band_in_words, probability_in_words

_CAPTION = "Above, the expected strain, which has bright patches in any sky. Below, how far each direction stands out."


def sky(maps: xr.Dataset, explanations: xr.Dataset | None, has_binary: bool) -> Finding:
    """The brightest spot of the posterior maps, and what it may be."""
    band = band_in_words(maps.frequency.values)
    lines = [] if explanations is None else explanations.attrs["verdicts"].splitlines()
    spot = [line for line in lines if line.startswith(f"The {SPOT}")] or [
        f"The {SPOT}, from {band}: {spot_in_words(maps)}"
    ]
    if others := [
        f"{1e9 * f:.3g} nHz"
        for f in maps.frequency.values[maps.spot_detected.values & ~brightest(maps).spot_detected.values]
    ]:
        spot.append(f"A spot stands out at {listing(others)}.")
    if has_binary:
        spot.append(
            "Detected binaries stay in these maps, where their pulsar terms can also light up lower frequencies."
        )
    return Finding(
        "Does any spot stand out on the sky?",
        "Yes." if maps.spot_detected.any() else "No.",
        [
            *spot,
            f"The maps, of {maps.attrs['polarisation']} waves, measure "
            f"{float(maps.modes_measured.sum()):.1f} modes in all.",
        ],
        "Even an isotropic sky has a brightest spot, and p is the chance that it is as bright as this one. A mode is "
        "one independent pattern on the sky at one frequency. With few modes, a map shows only broad features.",
        Picture("sky_{array}_" + maps.attrs["polarisation"], _CAPTION),
    )


def other_explanations(explanations: xr.Dataset) -> Finding:
    """What else could correlate the pulsars."""
    first = explanations.isel(row=explanations.question.values == explanations.question.values[0])
    alone = (first.standing.values[1:] != CLOSE).all()
    return Finding(
        "What explains the correlations best?",
        f"Of those tried: {first.explanation.values[0]}." if alone else "The data cannot choose.",
        [line for line in explanations.attrs["verdicts"].splitlines() if not line.startswith(f"The {SPOT}")],
        "A tensor background is what general relativity predicts. Errors of the clock or of the Solar System "
        "ephemeris, other kinds of wave, one source and one faulty pulsar are tried too. Explanations whose ln B are "
        "within 3 of the best cannot be told from it.",
    )


def spot_in_words(maps: xr.Dataset) -> str:
    """Where the brightest spot of some posterior maps lies, and whether it stands out."""
    spot = brightest(maps)
    chance = float(spot.spot_corrected_p_value)
    judged = "stands out from" if chance < SIGNIFICANT else "is consistent with"
    null = "an isotropic background" if maps.attrs.get("common_detected", 1) else "noise"
    return (
        f"It lies at {float(spot.frequency) * 1e9:.3g} nHz, RA {float(spot.spot_ra_deg):.0f}°, "
        f"Dec {round(float(spot.spot_dec_deg)):+d}°, and {judged} {null}, with a p of {probability_in_words(chance)} "
        "over all directions and these frequencies."
        + (
            f" But it is no source: {rival_in_words(spot.spot_rival.item())}, fits better."
            if spot.spot_rival.item()
            else ""
        )
    )


def findings(results: Results, fitted: bool) -> Iterator[Finding]:
    """Those of the maps of the first polarisation, and of the product `explanations`."""
    explanations = results.get("sky/explanations.nc")
    if maps := [dataset for dataset in results.values() if "spot_detected" in dataset]:
        yield sky(maps[0], explanations, has_joint_fit(results.get("binaries.nc")))
    if explanations is not None:
        yield other_explanations(explanations)
