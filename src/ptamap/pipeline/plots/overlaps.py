"""Figures of overlap functions."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ptamap.pipeline.plots.style import COLOURS, GREY, WIDTH, styled


def _frame(axes: Axes, overlaps: xr.Dataset) -> None:
    axes.plot(
        overlaps.separation_deg, overlaps.hellings_downs, color="0.8", linewidth=4.5, label="Hellings–Downs", zorder=0
    )
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(xlabel="Separation [deg]", ylabel=r"Overlap $\Gamma$", xlim=(0, 180), xticks=range(0, 181, 30))


@styled
def hellings_downs(overlaps: xr.Dataset) -> Figure:
    """The Earth-term overlap as multipoles are added."""
    figure = Figure(figsize=(5.2, 4.6))
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    _frame(upper, overlaps)
    for curve in overlaps.truncated:
        upper.plot(overlaps.separation_deg, curve, linewidth=1, label=f"$l\\leq{int(curve.lmax)}$")
        lower.semilogy(overlaps.separation_deg, abs(curve - overlaps.hellings_downs), linewidth=0.7)
    upper.legend(ncols=2, loc="upper center")
    upper.set_xlabel("")
    lower.set(xlabel="Separation [deg]", ylabel="|Difference|", ylim=(1e-6, 0.3))
    return figure


@styled
def short_arm_overlap(overlaps: xr.Dataset) -> Figure:
    """Finite distances: pairs, and a pulsar with itself."""
    figure = Figure(figsize=(WIDTH, 3.5))
    pairs, auto = figure.subplots(1, 2, width_ratios=[1.4, 1])
    _frame(pairs, overlaps)
    for curve in overlaps.finite:
        pairs.plot(overlaps.separation_deg, curve, linewidth=1, label=f"Both at $y={float(curve.arm):g}$")
    pairs.plot(
        overlaps.pair_separation_deg,
        overlaps.pair_overlap.real,
        ".",
        color="black",
        markersize=1.5,
        label="Pairs with $y$ = 3.2–12.9 (real part)",
    )
    pairs.set_title("Two pulsars")
    pairs.legend(loc="upper right")
    auto.semilogx(overlaps.y, overlaps.auto_overlap, color="0.8", linewidth=4.5, label="All multipoles")
    top = overlaps.truncated_auto_overlap.attrs["lmax"]
    auto.plot(overlaps.y, overlaps.truncated_auto_overlap, color=COLOURS[0], label=f"$RKR^\\dagger$ cut at $l={top}$")
    auto.set(xlabel=r"$y=\omega L$", ylabel=r"$\Gamma_{aa}$", title="One pulsar", ylim=(0, 1.08))
    auto.legend(loc="lower right")
    return figure
