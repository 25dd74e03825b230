"""What the summary says of the search for binaries."""

from collections.abc import Iterator

import xarray as xr

from ptamap.errors import listing
from ptamap.sources.binaries.rivals import rival_in_words
from workflow.scripts.common.page import Finding, Picture, Results
from workflow.scripts.common.words import BAYES_FACTOR, angle_in_words, band_in_words, in_words, probability_in_words

_SEARCH = Picture(
    "binaries_{array}",
    "Above, how well a binary fits at each frequency. Below, its position, and the pulsars that see it.",
)
_LIMITS = Picture(
    "strain_limits_{array}",
    "The strain above which a binary is ruled out. On the map, bright marks the weakest limits.",
)
_FRINGES = Picture("fringes_{array}", "The region with free phases, the fringes within it, and the likeliest of them.")
FALSE_ALARM = (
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


def candidates_in_words(found: xr.Dataset, kind: str, where: str) -> tuple[str, list[str]]:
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
    answer, sentences = candidates_in_words(
        found, "binary", f"over the sky and {band_in_words(found.attrs['band_hz'])}"
    )
    if "strain_limit" in found and not found.limit_near_binary.all():
        limits = found.strain_limit.where(~found.limit_near_binary)
        near = found.limit_frequency.values[found.limit_near_binary.values]
        sentences.append(
            f"The 95% limit on an undetected binary's strain, averaged over the sky, is lowest at "
            f"{float(limits.idxmin()) * 1e9:.2g} nHz: {in_words(float(limits.min()))}."
            + (f" That leaves out {band_in_words(near)}, beside what was detected." if near.size else "")
        )
    meaning = f"{FALSE_ALARM} The strain h₀ is the amplitude of a binary's waves at the Earth."
    question = "Is there a single binary of black holes?"
    if not found.detected.any():
        return Finding(
            question,
            answer,
            sentences,
            f"{meaning} One above the limit is ruled out with a probability of 95%.",
            _LIMITS,
        )
    meaning += (
        " The chirp mass is the combination of the two masses that sets how fast the orbit shrinks; redshifted, it is "
        f"1 + z times the true one. Brackets hold 90% of the probability. {BAYES_FACTOR}"
    )
    return Finding(question, answer, sentences, meaning, _SEARCH)


def linking(source: xr.Dataset) -> Finding:
    """Whether the pulsars' distances sharpen a detected binary's position."""
    question = f"Do the pulsars' distances pin down the binary at {float(source.frequency_hz) * 1e9:.3g} nHz?"
    meaning = (
        "A distance that is known to a fraction of a wavelength fixes the phase of that pulsar's term. Many such "
        "phases cut the region into fringes, of which one is true. Here B compares tied phases with free ones."
    )
    evidence = (
        f"The phases of {int(source.tied_pulsars)} pulsars were tied, with ln B = "
        f"{float(source.linked_log_bayes_factor):.1f}."
    )
    if not source.linked:
        why = f"The position with free phases stands, since {source.unlinked_because.item()}."
        return Finding(question, "No.", [why, *([evidence] if source.tied_pulsars else [])], meaning)
    mass = [float(source[f"linked_chirp_mass{end}_msun"]) / 1e9 for end in ("", "_low", "_high")]
    best = source.pulsar.values[source.pulsar_linked_rank.values.argsort()[:3]]
    sentences = [
        f"It lies at RA {float(source.linked_ra_deg):.4f}°, Dec {float(source.linked_dec_deg):+.4f}°, in a fringe that "
        f"holds {min(float(source.linked_fringe_probability), 0.99):.0%} of the probability. {evidence}",
        f"Its redshifted chirp mass is {mass[0]:.4g} ({mass[1]:.4g} to {mass[2]:.4g}) × 10⁹ M☉. The upper end "
        "allows for the higher orders in v/c, which the waveform lacks.",
        f"Better distances of {listing(best)} would sharpen it most. binaries_pulsars.csv has what it says of each.",
    ]
    answer = f"Yes, to {angle_in_words(float(source.linked_radius90_arcmin))} at 90%."
    return Finding(question, answer, sentences, meaning, _FRINGES if source.source == 0 else None)


def findings(results: Results, fitted: bool) -> Iterator[Finding]:
    """That of the product `binaries`."""
    if "binaries.nc" in results:
        yield binaries(found := results["binaries.nc"])
        yield from (linking(found.sel(source=number)) for number in found.source.values[found.detected.values])
