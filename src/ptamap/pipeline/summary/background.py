"""What the summary says of the common process, its correlations, its isotropy and the releases' agreement."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from ptamap.errors import listing
from ptamap.likelihood.false_alarms import SIGNIFICANT
from ptamap.noise.evidence import DECISIVE
from ptamap.noise.rivals import marginalised_in, unbeaten_rivals
from ptamap.noise.summary import amplitude_limit
from ptamap.pipeline.summary.page import Finding
from ptamap.pipeline.words import BAYES_FACTOR, band_in_words, in_words, probability_in_words
from ptamap.response.common_errors import COMMON_ERRORS, ERRORS_IN_WORDS, errors_in_words

_COMMON = "Do the pulsars share a slow signal?"
_CORRELATED = "Is it correlated between pulsars, as gravitational waves would be?"
_UNCONVERGED = "No answer: the noise fit has not converged."
_NOTHING_SHARED = "There is no common process to test."
_POWER_LAW = (
    "A common process is red noise with one spectrum in all pulsars. A is its characteristic strain at a frequency "
    "of one per year, and γ says how steeply its power falls with frequency: circular binaries give 4.33."
)
_HELLINGS_DOWNS = "Hellings–Downs correlations depend on the angle between two pulsars in a way that marks waves."
# ln of the Bayes factor from which evidence counts as strong.
_STRONG = math.log(10)


def _interval(draws: xr.DataArray) -> str:
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95])
    return f"{median:.2f} ({low:.2f} to {high:.2f})"


def rivals_present(weighed: xr.Dataset, binaries: xr.Dataset | None = None) -> Iterator[str]:
    """A sentence for each rival that is clearly in the data, and was not just the detected `binaries`."""
    removed = marginalised_in(weighed)
    evidence = {rival: float(weighed.get(f"{rival}_log_bayes_factor", 0.0)) for rival in COMMON_ERRORS}
    for rival in (rival for rival in COMMON_ERRORS if evidence[rival] > DECISIVE):
        if binaries is None or rival in marginalised_in(binaries):
            yield f"The pulsars share {ERRORS_IN_WORDS[rival]}, with ln B = {evidence[rival]:.1f}. " + (
                "The background and the maps allow for it, whatever its spectrum. Find its cause."
                if rival in removed
                else "It is not marginalised, so it biases the background and the maps."
            )


def _against_rivals(weighed: xr.Dataset, answer: str, looks_correlated: bool) -> tuple[str, list[str]]:
    """The answer on the correlations once their rivals are weighed, and a sentence on those."""
    if "log_bayes_factor_over_clock" not in weighed:
        return answer, []
    over = [float(weighed[f"log_bayes_factor_over_{rival}"]) for rival in COMMON_ERRORS]
    sentences = ["Waves have ln B = {:.1f} over a clock error, and {:.1f} over an ephemeris error.".format(*over)]
    if looks_correlated and (unbeaten := unbeaten_rivals(weighed)):
        return f"Not as waves: {errors_in_words(unbeaten)}, fits better.", sentences
    return answer, sentences


def _power_law(
    amplitude: xr.DataArray, gamma: xr.DataArray, detected: bool, band: str, rivals: Sequence[str], *more: str
) -> Finding:
    if rivals:
        more = f"That is beside {errors_in_words(rivals)}, which is marginalised.", *more
    if not detected:
        limit = f"No common process from {band}: log₁₀ A is under {amplitude_limit(amplitude.values):.2f} at 95%."
        meaning = f"{_POWER_LAW} The limit is for a prior that is uniform in A."
        return Finding(
            _COMMON,
            f"Only {errors_in_words(rivals)}." if rivals else "None is detected.",
            [limit, *more],
            meaning,
            "common_process",
        )
    index = f"γ = {_interval(gamma)}" if np.ptp(gamma.values) else f"γ held at {float(gamma.median()):.3g}"
    found = (
        f"A common process from {band}, with log₁₀ A = {_interval(amplitude)} and {index}. "
        f"That is A = {in_words(10 ** float(amplitude.median()))}."
    )
    meaning = f"{_POWER_LAW} Each value is a median, and the brackets hold 90% of the probability."
    return Finding(_COMMON, "Yes.", [found, *more], meaning, "common_process")


def common_process(fit: xr.Dataset) -> Finding:
    """The power law of the noise fit."""
    if not fit.converged:
        return Finding(_COMMON, _UNCONVERGED, [], _POWER_LAW, "common_process")
    band = band_in_words(np.array([1, fit.harmonics]) / fit.span_s)
    return _power_law(fit.log10_amplitude, fit.gamma, bool(fit.common_detected), band, marginalised_in(fit))


def beside_binaries(binaries: xr.Dataset, has_fit: bool) -> Finding:
    """The power law of the joint fit, which takes the place of the noise fit's."""
    band, detected = band_in_words(binaries.noise_band_hz.values), bool(binaries.noise_common_detected)
    note = "This is the joint fit with the detected binaries." + has_fit * (
        " The fit without a binary, noise/fit.nc, takes them for background or red noise. "
        "Do not quote its amplitude, its index or its evidence for correlations."
    )
    return _power_law(
        binaries.noise_log10_amplitude, binaries.noise_gamma, detected, band, marginalised_in(binaries), note
    )


def _bayes_factor(fit: xr.Dataset) -> str:
    if not math.isfinite(fit.log_bayes_factor):
        return "no Bayes factor"
    return f"ln B = {float(fit.log_bayes_factor):.2f} ± {float(fit.log_bayes_factor_error):.2f}"


def correlations(fit: xr.Dataset, check: xr.Dataset | None) -> Finding:
    """The noise fit's Bayes factor, with the p-values of `check_correlations` if that has been run."""
    if not fit.converged:
        return Finding(_CORRELATED, _UNCONVERGED, [], _HELLINGS_DOWNS)
    answer, sentences, meaning = "That is not known.", ["The fit gives no Bayes factor for it."], _HELLINGS_DOWNS
    if math.isfinite(fit.log_bayes_factor):
        answer = "The data favour it." if fit.log_bayes_factor > _STRONG else "The data do not show it."
        sentences = [f"Hellings–Downs correlations in that band have {_bayes_factor(fit)} over no correlations."]
        meaning += f" {BAYES_FACTOR}"
    if check is None or not math.isfinite(check.log10_p_value):
        sentences += ["Add noise to the array's products for a p-value."] * (check is None)
    else:
        shifts, shift_p, sigma = (
            int(check.phase_shifts),
            float(check.phase_shift_p_value),
            float(check.significance_sigma),
        )
        by_shifts = f"p = {probability_in_words(shift_p)}" if shift_p * shifts > 1 else "nothing as strong"
        sentences.append(
            f"Uncorrelated pulsars would look as correlated with a probability of "
            f"{probability_in_words(float(check.p_value))}, which is {sigma:.1f}σ; {shifts:,} phase shifts give "
            f"{by_shifts}. The optimal statistic's signal-to-noise ratio, {float(fit.hd_snr):.1f}, "
            "is not a number of σ."
        )
        meaning += (
            " The field speaks of evidence from 3σ, and of a detection from 5σ. "
            "Phase shifts test the same by scrambling the data. The optimal statistic sums all pairs' correlations."
        )
        answer = (
            "Yes, beyond 5σ."
            if sigma >= 5
            else "There is evidence for it, short of 5σ."
            if sigma >= 3
            else "Not significantly."
        )
    looks_correlated = fit.log_bayes_factor > _STRONG or (check is not None and check.significance_sigma >= 3)
    answer, of_rivals = _against_rivals(fit, answer, bool(looks_correlated))
    answer = answer if fit.common_detected else _NOTHING_SHARED
    return Finding(_CORRELATED, answer, sentences + of_rivals, meaning, "correlations")


def _ranked(background: xr.Dataset, name: str) -> str:
    """A p-value from simulated skies, which cannot fall below one in their number."""
    p = float(background[name])
    return f"p {'≤' if p <= background.smallest_p_value else '='} {p:.2g}"


def correlations_by_simulation(background: xr.Dataset, subtracted: bool) -> Finding:
    """The correlations as the product `background` tests them, for where the noise fit's evidence is not to be had."""
    sentence = (
        f"Hellings–Downs correlations from {band_in_words(background.attrs['band_hz'])} raise ln L by "
        f"{float(background.correlation_log_ratio):.1f}{', once the detected binaries are taken out' * subtracted}. "
        f"That has {_ranked(background, 'correlation_p_value')} among {background.sizes['sky']} simulated skies "
        "without them."
    )
    hinted = bool(background.correlation_p_value <= SIGNIFICANT)
    short_of_it = "The data only hint at it." if hinted else "The data do not show it."
    answer = "The data favour it." if background.detected else short_of_it
    answer, of_rivals = _against_rivals(background, answer, hinted)
    meaning = (
        f"{_HELLINGS_DOWNS} L is the likelihood, and p is the share of uncorrelated skies that gain as much by chance. "
        "A smaller p than one in their number needs more of them, which background.null_skies sets."
    )
    return Finding(
        _CORRELATED, answer if background.common_detected else _NOTHING_SHARED, [sentence, *of_rivals], meaning
    )


def single_pulsars(fit: xr.Dataset, check: xr.Dataset) -> Iterator[str]:
    """A sentence for each signal whose strong evidence is halved, and no longer strong, without one pulsar."""
    for signal, whole, without in (
        ("a common process", check.common_log_bayes_factor, check.common_log_bayes_factor_without),
        ("correlations", fit.log_bayes_factor, check.log_bayes_factor_without),
    ):
        if whole > _STRONG and without.min() < min(_STRONG, whole / 2):
            yield (
                f"The evidence for {signal} rests on {without.idxmin().item()}: without it, ln B falls from "
                f"{float(whole):.1f} to {float(without.min()):.1f}."
            )


def _evidence(fit: xr.Dataset) -> str:
    if not fit.converged:
        return "a fit that has not converged"
    amplitude = f"log₁₀ A = {float(fit.log10_amplitude.median()):.2f} and γ = {float(fit.gamma.median()):.2f}"
    process = amplitude if fit.common_detected else "no common process"
    return f"{_bayes_factor(fit)} for the correlations, with {process}"


def agreement(joint: xr.Dataset, fit: xr.Dataset, as_given: xr.Dataset | None) -> Finding:
    """Whether the releases of a combination agree, and how much the evidence depends on what is done about it."""
    question = "Do the releases agree with each other?"
    meaning = (
        "Waves and a pulsar's own red noise look the same from every telescope, so they cancel between two releases. "
        "A difference beyond their stated noise is a fault of one of them. agreement.csv has each comparison."
    )
    if not (compared := int(joint.agreement_p.notnull().any("release").sum())):
        return Finding(
            question, "That cannot be tested.", ["No pulsar is timed by two releases at the same time."], meaning
        )
    names = joint.pulsar.values[joint.disagrees.any("release").values]
    verdict = f"disagree on {listing(names, most=20)}" if names.size else "agree on all"
    sentences = [f"Of the {compared} pulsars on which the releases can be compared, they {verdict}."]
    if as_given is not None and as_given.data_vars:
        own = [f"{name} in {release}" for name, release in joint.own_gamma.to_series().dropna().index]
        sentences.append(
            f"A red process of its own is given to {listing(own, most=20)}. "
            f"That gives {_evidence(fit)}. Without those processes there is {_evidence(as_given)}."
        )
    return Finding(question, "Not on every pulsar." if names.size else "Yes.", sentences, meaning, "agreement")


def anisotropy(background: xr.Dataset) -> Finding:
    """The test of the background's power for a dependence on direction."""
    sentences = [
        f"Anisotropy from {band_in_words(background.attrs['band_hz'])} has {_ranked(background, 'anisotropy_p_value')} "
        f"against an isotropic background, from {background.sizes['sky']} simulated skies."
    ]
    if "anisotropy_p_value_without_one" in background:
        rest = background.anisotropy_p_value_without_one
        sentences.append(f"Without {rest.attrs['pulsar']} it has p = {float(rest):.2g}.")
    answer = (
        "There are signs of it." if background.anisotropy_p_value <= SIGNIFICANT else "Not as far as these data show."
    )
    if background.common_detected and not background.detected:
        sentences.append("The correlations do not show that this common process is made of waves.")
    return Finding(
        "Is the background stronger in some directions?",
        answer if background.common_detected else "No background is detected, so there is nothing to map.",
        sentences,
        "An isotropic background has the same power in every direction. p is the share of such skies that look as "
        "uneven as the data by chance, so a value above 0.05 is ordinary.",
        "background",
    )
