"""What the summary says of the search at known galaxies."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ptamap.errors import listing
from ptamap.sources.binaries.rivals import rival_in_words
from ptamap.sources.binaries.targets import STANDS_OUT
from workflow.scripts.common.page import Finding, Picture, Results
from workflow.scripts.common.words import BAYES_FACTOR, band_in_words, probability_in_words

_PICTURE = Picture("targets_{array}", "The Bayes factor and the limits at each galaxy.")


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
    if best.detected and best.linked:
        sentence += f" The pulsars' distances fit this position, by ln B = {float(best.linked_log_bayes_factor):.1f}."
    elif best.detected:
        sentence += f" The pulsars' phases stay free, since {best.unlinked_because.item()}."
    return Finding(question, answer, [sentence], meaning, _PICTURE)


def findings(results: Results, fitted: bool) -> Iterator[Finding]:
    """That of the product `targets`."""
    if "targets.nc" in results:
        yield targets(results["targets.nc"])
