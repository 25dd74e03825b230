"""What the summary says of the background's isotropy, and of its correlations where the noise fit cannot."""

from collections.abc import Iterator

import xarray as xr

from ptamap.likelihood.false_alarms import SIGNIFICANT
from ptamap.sources.binaries.joint_fit import has_joint_fit
from workflow.scripts.common.page import Finding, Picture, Results
from workflow.scripts.common.words import band_in_words
from workflow.scripts.noise.summary import (
    CORRELATED,
    HELLINGS_DOWNS,
    NOTHING_SHARED,
    against_rivals,
    rivals_present,
    weighs_correlations,
)

_PICTURE = Picture(
    "background_{array}", "The background's power over the sky, and the data among simulated skies of even power."
)


def _ranked(background: xr.Dataset, name: str) -> str:
    """A p-value from simulated skies, which cannot fall below one in their number."""
    p = float(background[name])
    return f"p {'≤' if p <= background.smallest_p_value else '='} {p:.2g}"


def correlations_by_simulation(background: xr.Dataset, subtracted: bool) -> Finding:
    """The correlations as the product `background` tests them, for where the noise fit's evidence is not to be had."""
    after = ", once the detected binaries are taken out" if subtracted else ""
    sentence = (
        f"Hellings–Downs correlations from {band_in_words(background.attrs['band_hz'])} raise ln L by "
        f"{float(background.correlation_log_ratio):.1f}{after}. "
        f"That has {_ranked(background, 'correlation_p_value')} among {background.sizes['sky']} simulated skies "
        "without them."
    )
    hinted = bool(background.correlation_p_value <= SIGNIFICANT)
    short_of_it = "The data only hint at it." if hinted else "The data do not show it."
    answer = "The data favour it." if background.detected else short_of_it
    answer, of_rivals = against_rivals(background, answer, hinted)
    meaning = (
        f"{HELLINGS_DOWNS} L is the likelihood, and p is the share of uncorrelated skies that reach as high by chance. "
        "A smaller p than one in their number needs more of them, which background.null_skies sets."
    )
    return Finding(
        CORRELATED, answer if background.common_detected else NOTHING_SHARED, [sentence, *of_rivals], meaning
    )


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
        _PICTURE,
    )


def findings(results: Results, fitted: bool) -> Iterator[Finding]:
    """Those of the product `background`. A detected binary spoils the noise fit's evidence for correlations."""
    if (background := results.get("background/fit.nc")) is None:
        return
    binaries, unfit = results.get("binaries.nc"), list[str]()
    if has_joint_fit(binaries) and not fitted:
        unfit.append(
            "The background's analysis holds the stated noise, and takes the detected binaries for background. "
            "Set noise_fit.use: fitted."
        )
    elif has_joint_fit(binaries) or not weighs_correlations(results):
        yield correlations_by_simulation(background, subtracted=has_joint_fit(binaries))
    if "noise/fit.nc" not in results:
        unfit += rivals_present(background, binaries)
    yield anisotropy(background)._replace(unfit=unfit)
