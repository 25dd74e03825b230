"""The figure of the search at known galaxies."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ptamap.response.directions import angles, separation, unit_vectors
from ptamap.simulate.injection import strain_and_inclination
from ptamap.sources.binaries.rivals import rival_in_words
from workflow.scripts.common.plotting import truth
from workflow.scripts.common.plotting.style import COLOURS, GREY, WIDTH, literal, probability

_MOST_TARGETS = 40
_LONGEST_NAME = 24


def _label(name: str, frequency_hz: float) -> str:
    shown = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
    return f"{literal(shown)}, " + ("any frequency" if np.isnan(frequency_hz) else f"{1e9 * frequency_hz:.3g} nHz")


def target_figure(found: xr.Dataset, array: str) -> Figure:
    """Each target's Bayes factor and limits, for those with the largest Bayes factors."""
    order = np.argsort(-found.log_bayes_factor.fillna(-np.inf).values, kind="stable")[:_MOST_TARGETS]
    shown, rows = found.isel(target=order), np.arange(order.size)
    figure = Figure(figsize=(WIDTH, 1.5 + 0.17 * rows.size))
    evidence, strain, mass = figure.subplots(1, 3, sharey=True)
    evidence.axvline(0, color=GREY, linewidth=0.8)
    evidence.errorbar(shown.log_bayes_factor, rows, xerr=shown.log_bayes_factor_error, fmt="o", markersize=3.5)
    if (rivals := (shown.fits_better_elsewhere | (shown.rival != "")).values).any():
        evidence.plot(shown.log_bayes_factor[rivals], rows[rivals], "x", color=COLOURS[3], markersize=8, zorder=3)
        figure.legend(evidence.lines[-1:], ["Something else fits better"], loc="outside lower left")
    evidence.set(xlabel=r"$\ln B$ of a binary over none", ylim=(rows.size - 0.4, -0.6))
    evidence.set_yticks(rows, list(map(_label, shown.target.values, shown.frequency_hz.values)), fontsize=8)
    for row in rows[shown.log_bayes_factor.isnull().values]:
        evidence.text(
            0.5,
            row,
            "outside the band",
            transform=evidence.get_yaxis_transform(),
            ha="center",
            va="center",
            size=8,
            color=GREY,
        )
    for axes, name, label in (
        (strain, "strain_limit", r"95% limit on $\log_{10}h_0$"),
        (mass, "chirp_mass_limit_msun", "95% limit on " r"$\log_{10}\mathcal{M}/M_\odot$," "\nredshifted"),
    ):
        axes.plot(np.log10(shown[name]), rows, "<", color=COLOURS[1], markersize=4)
        axes.set_xlabel(label)
    places = unit_vectors(*angles(shown.ra_deg.values, shown.dec_deg.values))
    for source in (one for one in truth.sources(found) if one["polarisation"] == "tensor"):
        hosts = rows[separation(places, unit_vectors(*angles(source["ra_deg"], source["dec_deg"]))) < np.radians(1)]
        for axes, value in ((strain, strain_and_inclination(source)[0]), (mass, source["chirp_mass_msun"])):
            if value and hosts.size:
                axes.scatter(np.full(hosts.size, np.log10(value)), hosts, **truth.RING)
    if strain.collections:
        figure.legend(strain.collections[:1], ["Injected within 1° of the galaxy"], loc="outside lower right")
    for axes in (evidence, strain, mass):
        axes.grid(axis="y", color="0.92", linewidth=0.5)
    count, chance = int(found.log_bayes_factor.count()), float(found.chance_of_largest)
    finding = f"the best of {count} searched has $p {probability(chance)}$" if count else "no target in the band"
    part = f"; the first {rows.size} are shown" if rows.size < found.sizes["target"] else ""
    if rival := shown.rival.values[0]:
        finding = f"the evidence of the best is that of {literal(rival_in_words(rival))}"
    figure.suptitle(f"Array “{literal(array)}”: {finding}{part}")
    return figure
