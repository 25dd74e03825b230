"""An array's results in a page of sentences: what was found, how sure it is, and what was assumed."""

import html
import math
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from ptamap.errors import SERIOUS, listing
from ptamap.io.files import write_text
from ptamap.noise.summary import amplitude_limit
from ptamap.pipeline.run_summary import shortened
from ptamap.pipeline.steps import Outputs
from ptamap.pipeline.words import band_in_words
from ptamap.sources.binaries.joint_fit import has_joint_fit
from ptamap.units import YEAR

# ln of the Bayes factor from which evidence counts as strong.
_STRONG = math.log(10)


def _probability(p: float) -> str:
    return f"{p:.2g}" if p > 1e-99 else "under 1e-99"


def _angle(arcmin: float) -> str:
    return f"{arcmin:.2g}′" if arcmin < 60 else f"{arcmin / 60:.1f}°"


def _place(source: xr.Dataset) -> str:
    return (
        f"{float(source.frequency_hz) * 1e9:.3g} nHz, RA {float(source.ra_deg):.1f}°, Dec {float(source.dec_deg):+.1f}°"
    )


def _significance(fit: xr.Dataset, check: xr.Dataset | None) -> str:
    ratio = f"The optimal statistic's signal-to-noise ratio, {float(fit.hd_snr):.1f}, is not a number of σ"
    if check is None or not math.isfinite(check.log10_p_value):
        return f"{ratio}; the product `noise` gives its p-value."
    shifts, shift_p = int(check.phase_shifts), float(check.phase_shift_p_value)
    by_shifts = f"p = {shift_p:.2g}" if shift_p * shifts > 1 else "nothing as strong"
    return (
        f"Uncorrelated pulsars would look as correlated with a probability of {_probability(float(check.p_value))}, "
        f"which is {float(check.significance_sigma):.1f}σ; {shifts:,} phase shifts give {by_shifts}. {ratio}."
    )


def _single_pulsars(fit: xr.Dataset, check: xr.Dataset) -> Iterator[str]:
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


def _interval(draws: xr.DataArray) -> str:
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95])
    return f"{median:.2f} ({low:.2f} to {high:.2f})"


def _power_law(amplitude: xr.DataArray, gamma: xr.DataArray, detected: bool, band: str) -> str:
    if not detected:
        limit = amplitude_limit(amplitude.values)
        return f"No common process from {band}: log₁₀ A is under {limit:.2f} at 95%, uniform in A."
    index = f"γ = {_interval(gamma)}" if np.ptp(gamma.values) else f"γ held at {float(gamma.median()):.3g}"
    return (
        f"A common process from {band}, with log₁₀ A = {_interval(amplitude)} and {index}; medians and 90% intervals."
    )


def _beside_binaries(binaries: xr.Dataset, fit: xr.Dataset | None) -> Iterator[str]:
    """The background of the joint fit, which takes the place of the noise fit's."""
    band = band_in_words(binaries.noise_band_hz.values)
    law = _power_law(binaries.noise_log10_amplitude, binaries.noise_gamma, bool(binaries.noise_common_detected), band)
    yield f"{law} This is the joint fit with the detected binaries."
    if fit is not None:
        yield (
            "The fit without a binary (noise/fit.nc, with its tables and figures) takes them for background or red "
            "noise. Do not quote its amplitude, its index or its evidence for correlations."
        )


def _common_process(fit: xr.Dataset, check: xr.Dataset | None) -> Iterator[str]:
    if not fit.converged:
        yield "The noise fit has not converged, so neither it nor any result below that uses it should be quoted."
        return
    band = band_in_words(np.array([1, fit.harmonics]) / fit.span_s)
    yield _power_law(fit.log10_amplitude, fit.gamma, bool(fit.common_detected), band)
    factor = f"ln B = {float(fit.log_bayes_factor):.2f} ± {float(fit.log_bayes_factor_error):.2f} over no correlations"
    factor = factor if math.isfinite(fit.log_bayes_factor) else "no Bayes factor"
    yield f"Hellings–Downs correlations in that band: {factor}. {_significance(fit, check)}"
    if check is not None:
        yield from _single_pulsars(fit, check)
    yield f"The fit has {float(fit.effective_draws):.0f} effective draws, with R-hat {float(fit.r_hat):.3f}."


def _evidence(fit: xr.Dataset) -> str:
    if not fit.converged:
        return "a fit that has not converged"
    factor = f"ln B = {float(fit.log_bayes_factor):.1f} ± {float(fit.log_bayes_factor_error):.1f}"
    amplitude = f"log₁₀ A = {float(fit.log10_amplitude.median()):.2f} and γ = {float(fit.gamma.median()):.2f}"
    factor = factor if math.isfinite(fit.log_bayes_factor) else "no Bayes factor"
    return f"{factor} for the correlations, with {amplitude if fit.common_detected else 'no common process'}"


def _agreement(joint: xr.Dataset, fit: xr.Dataset, as_given: xr.Dataset | None) -> Iterator[str]:
    """Whether the releases of a combination agree, and how much the evidence depends on what is done about it."""
    compared = int(joint.agreement_p.notnull().any("release").sum())
    if not compared:
        yield "No pulsar is timed by two releases at the same time, so their agreement cannot be tested."
        return
    names = joint.pulsar.values[joint.disagrees.any("release").values]
    verdict = f"disagree on {listing(names, most=20)}" if names.size else "agree on all"
    yield f"Of the {compared} pulsars on which the releases can be compared, they {verdict}."
    if as_given is not None and as_given.data_vars:
        own = [f"{name} in {release}" for name, release in joint.own_gamma.to_series().dropna().index]
        yield (
            f"A red process of its own is given to {listing(own, most=20)}. "
            f"That gives {_evidence(fit)}. Without those processes there is {_evidence(as_given)}."
        )


def _anisotropy(background: xr.Dataset) -> Iterator[str]:
    without = ""
    if "anisotropy_p_value_without_one" in background:
        rest = background.anisotropy_p_value_without_one
        without = f" Without {rest.attrs['pulsar']} it has p = {float(rest):.2g}."
    yield (
        f"Anisotropy from {band_in_words(background.attrs['band_hz'])} has "
        f"p = {float(background.anisotropy_p_value):.2g} against an isotropic background, "
        f"from {background.sizes['sky']} simulated skies.{without}"
    )


def _orbit(source: xr.Dataset) -> str:
    """What the search for binaries adds to a detection."""
    if "chirp_mass_msun" not in source:
        return ""
    strain, mass = (
        "{:.2g} ({:.2g} to {:.2g})".format(*(float(source[f"{name}{end}{unit}"]) for end in ("", "_low", "_high")))
        for name, unit in (("strain", ""), ("chirp_mass", "_msun"))
    )
    factor = f"ln B = {float(source.log_bayes_factor):.1f} ± {float(source.log_bayes_factor_error):.1f}"
    return f" It has {factor}, a strain of {strain} and a redshifted chirp mass of {mass} M☉."


def _candidates(found: xr.Dataset, kind: str, where: str) -> Iterator[str]:
    rows = [found.sel(source=number) for number in found.source.values]
    for source in [row for row in rows if row.detected] or rows[:1]:
        chance = f"a false-alarm probability of {_probability(float(source.false_alarm_probability))} {where}"
        if not source.detected:
            peak = 1e9 * float(source.get("peak_frequency_hz", source.frequency_hz))
            yield f"No {kind} is detected. The strongest candidate, at {peak:.3g} nHz, has {chance}."
            continue
        alone = "survives_without_strongest" in source and not source.survives_without_strongest
        yield (
            f"A {kind} at {_place(source)}, within {_angle(float(source.radius90_arcmin))} at 90%, with {chance}."
            + _orbit(source)
            + (f" It does not survive without {source.strongest_pulsar.item()}." if alone else "")
        )


def _binaries(found: xr.Dataset) -> Iterator[str]:
    yield from _candidates(found, "binary", f"over the sky and {band_in_words(found.attrs['band_hz'])}")
    if "strain_limit" in found and not found.limit_near_binary.all():
        limits = found.strain_limit.where(~found.limit_near_binary)
        near = found.limit_frequency.values[found.limit_near_binary.values]
        yield (
            f"The 95% limit on an undetected binary's strain, averaged over the sky, is lowest at "
            f"{float(limits.idxmin()) * 1e9:.2g} nHz: {float(limits.min()):.2g}."
            + (f" That leaves out {band_in_words(near)}, beside what was detected." if near.size else "")
        )


def _targets(found: xr.Dataset) -> Iterator[str]:
    if not (count := int(found.log_bayes_factor.count())):
        yield "No target lies in the band of these data."
        return
    best = found.isel(target=int(np.nanargmax(found.log_bayes_factor.values)))
    frequency = float(best.frequency_hz)
    where = (
        f"from {band_in_words(found.attrs['band_hz'])}" if math.isnan(frequency) else f"at {1e9 * frequency:.3g} nHz"
    )
    yield (
        f"Of {count} known galaxies, {best.target.item()} has the largest Bayes factor for a binary, {where}: ln B = "
        f"{float(best.log_bayes_factor):.1f}. Noise does as well at one of so many with a probability of at most "
        f"{_probability(float(found.chance_of_largest))}."
    )


def _assumptions(check: xr.Dataset, fit: xr.Dataset | None, fitted: bool) -> Iterator[str]:
    yield f"The timing model is marginalised linearly. Residuals: {check.attrs['engine_version']}."
    if fit is not None:
        sampled = [name for key, name in (("dm", "DM"), ("chromatic", "chromatic")) if f"{key}_gamma" in fit]
        yield (
            f"Each pulsar's {listing(['red', *sampled])} noise is a sampled power law, and its other noise is held. "
            f"The common process is a power law on {fit.harmonics} harmonics of the span, {fit.span_s / YEAR:.1f} yr."
        )
        if fit.attrs.get("red") == "stated":
            yield f"Only {int((fit.red_components > 0).sum())} pulsars have red noise, as their noise model states."
        if left := [name for name in check.pulsar.values if name not in fit.pulsar.values]:
            yield f"Left out of the fit: {listing(left)}."
    if not fitted:
        yield "Truncated-SVD maps, point sources and the anisotropy test hold the noise at its stated values."
    yield from check.attrs.get("conventions", "").splitlines()


def _section(title: str, sentences: Sequence[str]) -> str:
    items = "".join(f"<li>{html.escape(sentence)}</li>\n" for sentence in sentences)
    return f"<h3>{title}</h3>\n<ul>\n{items}</ul>\n" if sentences else ""


def array_summary(
    check: xr.Dataset,
    others: list[xr.Dataset],
    array: str,
    fitted: bool,
    remarks: list[str],
    outputs: Outputs,
    fit: xr.Dataset | None = None,
    background: xr.Dataset | None = None,
    sources: xr.Dataset | None = None,
    binaries: xr.Dataset | None = None,
    explanations: xr.Dataset | None = None,
    correlations: xr.Dataset | None = None,
    citation: str = "",
    targets: xr.Dataset | None = None,
    joint: xr.Dataset | None = None,
    as_given: xr.Dataset | None = None,
) -> None:
    """The page on which the report opens.

    Args:
        others: any further datasets whose warnings belong on it.
        fitted: whether the analyses took the fitted noise.
        joint, as_given: a combination's data, and its fit without the copies' own processes.
    """
    has_binary = has_joint_fit(binaries)
    findings = [
        *(() if binaries is None or not has_binary else _beside_binaries(binaries, fit)),
        *(() if fit is None or has_binary else _common_process(fit, correlations)),
        *(() if joint is None or fit is None else _agreement(joint, fit, None if has_binary else as_given)),
        *(() if background is None else _anisotropy(background)),
        *(() if binaries is None else _binaries(binaries)),
        *(() if targets is None else _targets(targets)),
        *(() if sources is None else _candidates(sources, "steady point source", "over the sky and frequencies_hz")),
        *(() if explanations is None else explanations.attrs["verdicts"].splitlines()),
    ]
    datasets = [check, *others] if fit is None else [check, fit, *others]
    notes = [note for dataset in datasets for note in dataset.attrs["notes"].splitlines()]
    assumed = list(_assumptions(check, fit, fitted))
    serious = [note for note in dict.fromkeys(notes) if note.startswith(SERIOUS)]
    if has_binary and background is not None and not fitted:
        serious.append(
            f"{SERIOUS}The background's analysis holds the stated noise, and takes the detected binaries for "
            "background. Set noise_fit.use: fitted."
        )
    if has_binary and fit is not None and not fit.converged:
        serious.append(f"{SERIOUS}The noise fit without a binary has not converged, and the search began from it.")
    warned = [shortened(note) for note in dict.fromkeys([*remarks, *notes]) if note not in (*assumed, *serious)]
    page = (
        f'<meta charset="utf-8">\n<h2>{html.escape(array)}: {check.sizes["pulsar"]} pulsars</h2>\n'
        + _section("Read this first", serious)
        + _section("What was found, and how surely", findings)
        + _section("What was assumed", assumed)
        + _section("Warnings", warned or ["No others." if serious else "None."])
        + _section("Whom to cite for the data", [f"{citation}."] if citation else [])
    )
    write_text(outputs["html"], page)
