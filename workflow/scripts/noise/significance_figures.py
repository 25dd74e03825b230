"""Figures of how sure the correlations are."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import ndtr

from workflow.scripts.common.plotting.style import COLOURS, GREY, WIDTH, literal, plain_log_ticks, probability
from workflow.scripts.noise.figures import fit_heading, unless_rivalled

_MOST_PULSARS = 100
# Dropout factors beyond this, or its inverse, are drawn at the edge.
_WIDEST = 1e3


def significance_figure(fit: xr.Dataset, check: xr.Dataset, array: str, binaries: xr.Dataset | None = None) -> Figure:
    """How often uncorrelated pulsars reach each signal-to-noise ratio, beside the ratio that was found."""
    figure = Figure(figsize=(WIDTH, 3.8))
    axes, snr = figure.subplots(), check.null_snr.values
    shifted = check.phase_shift_tail.where(check.phase_shift_tail > 0)
    axes.plot(snr, check.analytic_tail, color=COLOURS[0], label="Analytic")
    axes.plot(snr, shifted, color=COLOURS[1], label=f"{int(check.phase_shifts):,} phase shifts")
    axes.plot(snr, ndtr(-snr), ":", color=GREY, label="If it were Gaussian")
    axes.axvline(float(check.hd_snr), color=COLOURS[0], linestyle="--", label="Data, mean over the noise")
    axes.axvline(float(check.typical_hd_snr), color=COLOURS[1], linestyle="--", label="Data, at the typical noise")
    lowest = np.nanmin([1e-3, float(check.p_value) / 30, float(check.phase_shift_p_value) / 10])
    axes.set(ylim=(max(lowest, 1e-300), 1.5), yscale="log", xlim=(snr[0], snr[-1]))
    axes.set(xlabel="S/N of the optimal statistic", ylabel="Chance of reaching it without correlations")
    axes.legend(loc="lower left")
    finding = "no analytic p-value"
    if np.isfinite(check.log10_p_value):
        finding = f"$p {probability(float(check.p_value))}$ (${float(check.significance_sigma):.1f}\\sigma$)"
    if check.phase_shifts:
        by_shifts = probability(float(check.phase_shift_p_value))
        reached = check.phase_shift_p_value * check.phase_shifts > 1
        finding += f"; by phase shifts, $p {by_shifts if reached else by_shifts.replace('=', '<')}$"
    figure.suptitle(fit_heading(array, fit, unless_rivalled(fit, finding), binaries))
    return figure


def dropout_figure(fit: xr.Dataset, check: xr.Dataset, array: str, binaries: xr.Dataset | None = None) -> Figure:
    """Each pulsar's two dropout factors, in the order of those for the correlations."""
    total = check.sizes["pulsar"]
    shown = check.isel(
        pulsar=np.argsort(-np.abs(np.log(check.dropout_hd.values + 1e-300)), kind="stable")[:_MOST_PULSARS]
    )
    shown = shown.sortby("dropout_hd")
    rows = np.arange(shown.sizes["pulsar"])
    figure = Figure(figsize=(WIDTH, 1.7 + 0.115 * rows.size))
    panels = figure.subplots(1, 2, sharey=True)
    labels = {"dropout_hd": "being correlated with the rest", "dropout_common": "having the common process"}
    for axes, (name, label), colour in zip(panels, labels.items(), COLOURS, strict=False):
        values = np.clip(shown[name].values, 1 / _WIDEST, _WIDEST)
        inside = values == shown[name].values
        axes.axvline(1, color=GREY, linewidth=0.8)
        axes.hlines(rows, 1, values, color=colour, linewidth=0.8)
        for chosen, marker in ((inside, "o"), (~inside & (values > 1), ">"), (~inside & (values < 1), "<")):
            axes.plot(values[chosen], rows[chosen], marker, color=colour, markersize=3.5)
        reach = np.nanmin([0.2, *values / 1.5]), np.nanmax([5, *values * 1.5])
        axes.set(xlim=reach, xscale="log", xlabel=f"Bayes factor for {label}")
        if reach[1] < 1000 * reach[0]:
            plain_log_ticks(axes.xaxis)
    panels[0].set_yticks(rows, [literal(name) for name in shown.pulsar.values], fontsize=7)
    panels[0].set_ylim(-1, rows.size)
    finding = "dropout factors" + ("" if rows.size == total else f" of the {rows.size} most telling of {total} pulsars")
    figure.suptitle(fit_heading(array, fit, f"{finding}; above 1 a pulsar supports the signal", binaries))
    return figure
