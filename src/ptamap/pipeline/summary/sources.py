"""What the summary says of single sources, of the sky's brightest spot, and of other explanations."""

import math

import numpy as np
import xarray as xr

from ptamap.errors import listing
from ptamap.likelihood.false_alarms import SIGNIFICANT
from ptamap.maps.posterior.explanations import CLOSE, SPOT
from ptamap.maps.posterior.spots import brightest
from ptamap.pipeline.summary.page import Finding
from ptamap.pipeline.words import BAYES_FACTOR, angle_in_words, band_in_words, in_words, probability_in_words
from ptamap.sources.binaries.rivals import rival_in_words
from ptamap.sources.binaries.targets import STANDS_OUT

_FALSE_ALARM = (
    "The false-alarm probability is the chance that noise alone gives so strong a candidate anywhere in the search."
)


def _measured(source: xr.Dataset, name: str, unit: str = "") -> str:
    median, low, high = (in_words(float(source[f"{name}{end}{unit}"])) for end in ("", "_low", "_high"))
    return f"{median} ({low} to {high})"


def _detection(source: xr.Dataset, kind: str, chance: str) -> str:
    sentence = (
        f"A {kind} at {float(source.frequency_hz) * 1e9:.3g} nHz, RA {float(source.ra_deg):.1f}°, "
        f"Dec {float(source.dec_deg):+.1f}°, within {angle_in_words(float(source.radius90_arcmin))} at 90%, "
        f"with {chance}."
    )
    if "chirp_mass_msun" not in source:
        return sentence
    return (
        f"{sentence} It has ln B = {float(source.log_bayes_factor):.1f} ± {float(source.log_bayes_factor_error):.1f}, "
        f"a strain of {_measured(source, 'strain')} and a redshifted chirp mass of "
        f"{_measured(source, 'chirp_mass', '_msun')} M☉."
        + (
            ""
            if source.survives_without_strongest
            else f" It does not survive without {source.strongest_pulsar.item()}."
        )
    )


def _candidates(found: xr.Dataset, kind: str, where: str) -> tuple[str, list[str]]:
    """The answer, and a sentence for each detection and each candidate that a rival beats, or else for the best."""

    def chance(source: xr.Dataset) -> str:
        return f"a false-alarm probability of {probability_in_words(float(source.false_alarm_probability))} {where}"

    rows = [found.sel(source=number) for number in found.source.values]
    peaks = [1e9 * float(row.get("peak_frequency_hz", row.frequency_hz)) for row in rows]
    beaten = [
        f"The candidate at {peak:.3g} nHz is better explained by {rival_in_words(row.rival.item())}."
        for peak, row in zip(peaks, rows, strict=True)
        if row.rival.item()
    ]
    if detected := [row for row in rows if row.detected]:
        answer = "Yes." if len(detected) == 1 else f"Yes, {len(detected)} of them."
        return answer, [_detection(row, kind, chance(row)) for row in detected] + beaten
    return f"No {kind} is detected.", beaten or [
        f"The strongest candidate, at {peaks[0]:.3g} nHz, has {chance(rows[0])}."
    ]


def binaries(found: xr.Dataset) -> Finding:
    """The blind search, and its lowest limit."""
    answer, sentences = _candidates(found, "binary", f"over the sky and {band_in_words(found.attrs['band_hz'])}")
    if "strain_limit" in found and not found.limit_near_binary.all():
        limits = found.strain_limit.where(~found.limit_near_binary)
        near = found.limit_frequency.values[found.limit_near_binary.values]
        sentences.append(
            f"The 95% limit on an undetected binary's strain, averaged over the sky, is lowest at "
            f"{float(limits.idxmin()) * 1e9:.2g} nHz: {in_words(float(limits.min()))}."
            + (f" That leaves out {band_in_words(near)}, beside what was detected." if near.size else "")
        )
    meaning = f"{_FALSE_ALARM} The strain h₀ is the amplitude of a binary's waves at the Earth."
    question = "Is there a single binary of black holes?"
    if not found.detected.any():
        return Finding(
            question,
            answer,
            sentences,
            f"{meaning} One above the limit is ruled out with a probability of 95%.",
            "strain_limits",
        )
    meaning += (
        " The chirp mass is the combination of the two masses that sets how fast the orbit shrinks; redshifted, it is "
        f"1 + z times the true one. Brackets hold 90% of the probability. {BAYES_FACTOR}"
    )
    return Finding(question, answer, sentences, meaning, "binaries")


def steady_sources(found: xr.Dataset) -> Finding:
    """The search at the frequencies of the config."""
    answer, sentences = _candidates(found, "steady point source", "over the sky and the frequencies of the config")
    return Finding("Is there a source at one of the chosen frequencies?", answer, sentences, _FALSE_ALARM, "sources")


def targets(found: xr.Dataset) -> Finding:
    """The best of the known galaxies."""
    question = "Is there a binary in one of the given galaxies?"
    meaning = f"{BAYES_FACTOR} targets.csv has each galaxy's limits on the strain and the chirp mass."
    if not (count := int(found.log_bayes_factor.count())):
        return Finding(question, "No target lies in the band of these data.", [], meaning)
    best = found.isel(target=int(np.nanargmax(found.log_bayes_factor.values)))
    frequency, chance = float(best.frequency_hz), float(found.chance_of_largest)
    where = (
        f"from {band_in_words(found.attrs['band_hz'])}" if math.isnan(frequency) else f"at {1e9 * frequency:.3g} nHz"
    )
    bound = probability_in_words(chance).removeprefix("under ")
    sentence = (
        f"{best.target.item()} has the largest Bayes factor for a binary of the {count} searched, {where}: ln B = "
        f"{float(best.log_bayes_factor):.1f}. Noise does as well at one of so many "
        + ("quite often." if chance > 0.5 else f"with a probability of at most {bound}.")
    )
    answer = "One stands out from the noise." if chance < STANDS_OUT else "None stands out from the noise."
    if best.fits_better_elsewhere:
        answer = "The best one's evidence is that of a binary elsewhere."
        sentence += f" But a binary anywhere in the sky has ln B = {float(best.log_bayes_factor_anywhere):.1f}."
    if best.rival.item():
        answer = f"The best one's evidence is that of {rival_in_words(best.rival.item())}."
    if not best.detected and found.detected.any():
        answer += f" But {listing(found.target.values[found.detected.values])} stands out."
    if best.binaries_subtracted:
        sentence += " A binary that lies elsewhere was subtracted first."
    return Finding(question, answer, [sentence], meaning, "targets")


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
        "sky",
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
