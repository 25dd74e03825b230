"""What the summary says of the releases' agreement."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ptamap.errors import listing
from ptamap.noise.points import power_laws_in
from ptamap.sources.binaries.joint_fit import has_joint_fit
from workflow.scripts.common.page import Finding, Picture, Results
from workflow.scripts.noise.summary import bayes_factor_in_words

_PICTURE = Picture("agreement_{array}", "The same pulsars as each release sees them.")


def _evidence(fit: xr.Dataset) -> str:
    if not fit.converged:
        return "a fit that has not converged"
    amplitude = "log₁₀ A = {:.2f} and γ = {:.2f}".format(*np.median(power_laws_in(fit)[0], axis=1))
    process = amplitude if fit.common_detected else "no common process"
    return f"{bayes_factor_in_words(fit)} for the correlations, with {process}"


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
    return Finding(question, "Not on every pulsar." if names.size else "Yes.", sentences, meaning, _PICTURE)


def findings(results: Results, fitted: bool) -> Iterator[Finding]:
    """The finding of a combination."""
    if "residuals.nc" in results and "noise/fit.nc" in results:
        as_given = None if has_joint_fit(results.get("binaries.nc")) else results.get("noise/as_given.nc")
        yield agreement(results["residuals.nc"], results["noise/fit.nc"], as_given)
