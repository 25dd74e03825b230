"""What the summary says of the common process, its spectrum and its correlations."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from ptamap.errors import listing
from ptamap.noise.evidence import DECISIVE
from ptamap.noise.rivals import marginalised_in, unbeaten_rivals
from ptamap.noise.spectrum_evidence import REJECTED
from ptamap.noise.summary import amplitude_limit, is_detected, parameters_in
from ptamap.response.common_errors import COMMON_ERRORS, ERRORS_IN_WORDS, errors_in_words
from ptamap.sources.binaries.joint_fit import has_joint_fit
from workflow.scripts.common.page import Finding, Picture, Results
from workflow.scripts.common.words import BAYES_FACTOR, band_in_words, in_words, probability_in_words

_COMMON = "Do the pulsars share a slow signal?"
CORRELATED = "Is it correlated between pulsars, as gravitational waves would be?"
_UNCONVERGED = "No answer: the noise fit has not converged."
NOTHING_SHARED = "There is no common process to test."
_POWER_LAW = (
    "A common process is red noise with one spectrum in all pulsars. A is its characteristic strain at a frequency "
    "of one per year, and γ says how steeply its power falls with frequency: circular binaries give 4.33."
)
_INTERVALS = "Each value is a median, and the brackets hold 90% of the probability."
_REJECTION = "the free spectrum rejects every power law"
HELLINGS_DOWNS = "Hellings–Downs correlations depend on the angle between two pulsars in a way that marks waves."
_POSTERIOR = Picture("common_process_{array}", "The probable amplitudes and indices of the common process.")
_SPECTRUM = Picture("free_spectrum_{array}", "The power at each frequency on its own, over the fitted spectrum.")
_CORRELATIONS = Picture(
    "correlations_{array}",
    "The correlation of pairs of pulsars against their separation. Waves predict the dashed curve.",
)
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
        if binaries is None or not has_joint_fit(binaries) or rival in marginalised_in(binaries):
            yield f"The pulsars share {ERRORS_IN_WORDS[rival]}, with ln B = {evidence[rival]:.1f}. " + (
                "The background and the maps allow for it, whatever its spectrum. Find its cause."
                if rival in removed
                else "It is not marginalised, so it biases the background and the maps."
            )


def against_rivals(weighed: xr.Dataset, answer: str, looks_correlated: bool) -> tuple[str, list[str]]:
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
            _POSTERIOR,
        )
    index = f"γ = {_interval(gamma)}" if np.ptp(gamma.values) else f"γ held at {float(gamma.median()):.3g}"
    found = (
        f"A common process from {band}, with log₁₀ A = {_interval(amplitude)} and {index}. "
        f"That is A = {in_words(10 ** float(amplitude.median()))}."
    )
    meaning = f"{_POWER_LAW} {_INTERVALS}"
    return Finding(_COMMON, "Yes.", [found, *more], meaning, _POSTERIOR)


def _spectrum_in_words(fit: xr.Dataset) -> str:
    """A spectrum's parameters, and its Bayes factor if it is no power law."""
    said = [f"{name} = {_interval(fit[name])}" for name in parameters_in(fit)]
    if math.isfinite(value := float(fit.get("spectrum_log_bayes_factor", math.nan))):
        said.append(f"ln B = {value:.2f} ± {float(fit.spectrum_log_bayes_factor_error):.2f} over the power law")
    has = f"has {listing(said)}" if said else "is fitted"
    return f"The spectrum {fit.attrs['spectrum']} {has if fit.converged else 'has not converged'}."


def common_process(fit: xr.Dataset, free: xr.Dataset | None = None) -> Finding:
    """The spectrum of the noise fit. A power law comes with a caution if the `free` spectrum rejects it."""
    if not fit.converged:
        return Finding(_COMMON, _UNCONVERGED, [], _POWER_LAW, _POSTERIOR)
    band, rivals = band_in_words(np.array([1, fit.harmonics]) / fit.span_s), marginalised_in(fit)
    if "log10_rms_s" not in fit:
        caution = [f"But {_REJECTION}, so A and γ misdescribe it."] if free is not None and _rejects(free) else []
        return _power_law(fit.log10_amplitude, fit.gamma, bool(fit.common_detected), band, rivals, *caution)
    if not fit.common_detected:
        limit = f"A power law from {band} has log₁₀ A under {float(fit.log10_amplitude_limit):.2f} at 95%."
        return Finding(_COMMON, "None is detected.", [limit], _POWER_LAW)
    return Finding(_COMMON, "Yes.", [f"A common process from {band}.", _spectrum_in_words(fit)], _INTERVALS)


def _rejects(free: xr.Dataset) -> bool:
    return bool(free.converged and free.get("power_law_p_value", 1) < REJECTED)


def compared_spectra(fits: list[xr.Dataset]) -> Finding:
    """Which of some spectra, with the power law among them, the data prefer."""
    weighed = {fit.attrs["spectrum"]: float(fit.get("spectrum_log_bayes_factor", 0.0)) for fit in fits}
    best = max(weighed, key=weighed.__getitem__)
    errors = {fit.attrs["spectrum"]: float(fit.get("spectrum_log_bayes_factor_error", 0.0)) for fit in fits}
    alike = [name for name in weighed if weighed[name] + errors[name] > weighed[best] - errors[best] - DECISIVE]
    answer = f"{best}." if len(alike) == 1 else f"The data do not decide between {listing(alike)}."
    if not (all(fit.converged for fit in fits) and all(map(math.isfinite, weighed.values()))):
        answer = "That is not known."
    meaning = f"{_INTERVALS} {BAYES_FACTOR} It depends on the priors, and counts as decisive from 20."
    picture = Picture(f"spectrum_{{array}}_{best}", "The most probable spectrum over the free one, and its parameters.")
    return Finding("Which spectrum fits best?", answer, list(map(_spectrum_in_words, fits)), meaning, picture)


def beside_binaries(binaries: xr.Dataset, has_fit: bool) -> Finding:
    """The power law of the joint fit, which takes the place of the noise fit's."""
    band, detected = band_in_words(binaries.noise_band_hz.values), bool(binaries.noise_common_detected)
    note = "This is the joint fit with the detected binaries."
    if "noise_shape" in binaries:
        note += " It keeps the curvature of the chosen spectrum, and A and γ are those of the nearest power law."
    if has_fit:
        note += (
            " The fit without a binary, noise/fit.nc, takes them for background or red noise. "
            "Do not quote its amplitude, its index or its evidence for correlations."
        )
    return _power_law(
        binaries.noise_log10_amplitude, binaries.noise_gamma, detected, band, marginalised_in(binaries), note
    )


def bayes_factor_in_words(fit: xr.Dataset) -> str:
    """That of Hellings–Downs correlations over none."""
    if not math.isfinite(fit.log_bayes_factor):
        return "no Bayes factor"
    return f"ln B = {float(fit.log_bayes_factor):.2f} ± {float(fit.log_bayes_factor_error):.2f}"


def correlations(fit: xr.Dataset, check: xr.Dataset | None) -> Finding:
    """The noise fit's Bayes factor, with the p-values of `check_correlations` if that has been run."""
    if not fit.converged:
        return Finding(CORRELATED, _UNCONVERGED, [], HELLINGS_DOWNS)
    answer, sentences, meaning = "That is not known.", ["The fit gives no Bayes factor for it."], HELLINGS_DOWNS
    if math.isfinite(fit.log_bayes_factor):
        answer = "The data favour it." if fit.log_bayes_factor > _STRONG else "The data do not show it."
        sentences = [
            f"Hellings–Downs correlations in that band have {bayes_factor_in_words(fit)} over no correlations."
        ]
        meaning += f" {BAYES_FACTOR}"
    if check is None or not math.isfinite(check.log10_p_value):
        sentences += ["Add noise to the array's products for a p-value."] if check is None else []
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
    answer, of_rivals = against_rivals(fit, answer, bool(looks_correlated))
    answer = answer if fit.common_detected else NOTHING_SHARED
    return Finding(CORRELATED, answer, sentences + of_rivals, meaning, _CORRELATIONS)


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


def _with_evidence(finding: Finding, evidence: xr.Dataset | None) -> Finding:
    """The finding on the common process, with its Bayes factor."""
    if evidence is None or not finding.sentences or not math.isfinite(evidence.common_log_bayes_factor):
        return finding
    first, *others = finding.sentences
    weighed = f"A common process has ln B = {float(evidence.common_log_bayes_factor):.1f} over the pulsars' own noise."
    return finding._replace(sentences=[first, weighed, *others], meaning=f"{finding.meaning} {BAYES_FACTOR}")


def free_spectrum(spectrum: xr.Dataset) -> Finding:
    """The harmonics at which the free spectrum finds power."""
    question = "At which frequencies does it have power?"
    meaning = (
        "The free spectrum gives each harmonic of the span a power of its own. One counts as measured if its Bayes "
        "factor over no power exceeds 30; the others are upper limits. noise/spectrum.csv has the values."
    )
    if not spectrum.converged:
        return Finding(question, _UNCONVERGED, [], meaning, _SPECTRUM)
    measured = spectrum.frequency.values[is_detected(spectrum.log10_rms_s.values, spectrum.log10_rms_prior)]
    answer = f"At {measured.size} of {spectrum.sizes['frequency']} harmonics." if measured.size else "At no single one."
    sentence = f"Power is measured at {listing(f'{1e9 * f:.3g}' for f in measured)} nHz."
    sentences = [sentence] if measured.size else []
    if _rejects(spectrum):
        sentences.append(f"With p = {probability_in_words(float(spectrum.power_law_p_value))}, {_REJECTION}.")
    return Finding(question, answer, sentences, meaning, _SPECTRUM)


def weighs_correlations(results: Results) -> bool:
    """Whether the noise fit has a Bayes factor or a p-value for the correlations."""
    fit = results.get("noise/fit.nc")
    return fit is not None and ("noise/correlations.nc" in results or math.isfinite(fit.log_bayes_factor))


def findings(results: Results, fitted: bool) -> Iterator[Finding]:
    """Those of the noise fit. Where a binary is detected, only the joint fit's common process takes their place."""
    fit, check, binaries = (results.get(name) for name in ("noise/fit.nc", "noise/correlations.nc", "binaries.nc"))
    evidence, unfit = (
        results.get("noise/common_evidence.nc"),
        [] if fit is None else list(rivals_present(fit, binaries)),
    )
    if fit is not None and not fit.converged:
        unfit.append(
            "The noise fit has not converged, so neither it nor any result below that uses it should be quoted."
        )
    if binaries is not None and has_joint_fit(binaries):
        yield _with_evidence(beside_binaries(binaries, fit is not None), evidence)._replace(unfit=unfit)
    elif fit is not None:
        if fit.converged and check is not None:
            unfit += single_pulsars(fit, check)
        yield _with_evidence(common_process(fit, results.get("noise/spectrum.nc")), evidence)._replace(unfit=unfit)
        if "noise/spectrum.nc" in results:
            yield free_spectrum(results["noise/spectrum.nc"])
        if others := [own for path, own in results.items() if path.startswith("noise/spectra/")]:
            yield compared_spectra([fit, *others])
        if weighs_correlations(results) or "background/fit.nc" not in results:
            yield correlations(fit, check)
