"""Figures of the theory: one baseline, the pulsars needed, and overlap functions."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from workflow.scripts.common.plotting.style import COLOURS, GREY, WIDTH, nanohertz, power_of_ten


def regimes_figure(regimes: xr.Dataset) -> Figure:
    """|f_l| through its four regimes, and a closer look at the cutoff."""
    figure = Figure(figsize=(WIDTH, 3.6))
    y = float(regimes.y)
    l = regimes.l.values
    main, close = figure.subplots(1, 2, width_ratios=[2.3, 1])
    exact = np.abs(regimes.sensitivity.values)
    near = np.abs(l - y) < 7 * y ** (1 / 3)
    edges = [2, *(float(regimes[name]) for name in ("earth_end", "pulsar_start", "cutoff")), 3 * y]
    main.loglog(l, exact, color=COLOURS[0], linewidth=0.9, label="Exact $|f_l(y)|$")
    main.plot(l, np.abs(regimes.earth_form), "--", color=COLOURS[1], label="Earth term, $N_l$")
    valid = (l > edges[1]) & (l < y - y ** (1 / 3))
    main.plot(l[valid], regimes.debye_envelope[valid], "-.", color=COLOURS[2], label="Debye envelope")
    main.set(xlim=(2, edges[-1]), ylim=(0.02 / y, 2), xlabel="Multipole $l$", ylabel="Sensitivity $|f_l(y)|$")
    names = ("I: Earth term", "II", "III: pulsar term", "IV")
    for shade, name, (low, high) in zip(itertools.cycle(("white", "0.93")), names, itertools.pairwise(edges)):
        main.axvspan(low, high, color=shade, zorder=0)
        main.text(np.sqrt(low * high), 0.95, name, transform=main.get_xaxis_transform(), ha="center", va="center")
    for edge, name in zip(edges[1:4], (r"1\to2", r"2\to3", r"3\to4"), strict=True):
        main.axvline(edge, color=GREY, linewidth=0.6)
        main.text(
            edge,
            0.88,
            f"$l_{{{name}}}={edge:.0f}$",
            transform=main.get_xaxis_transform(),
            rotation=90,
            ha="right",
            va="top",
            fontsize=9,
        )
    main.legend(loc="lower left")

    close.plot(l[near], exact[near], color=COLOURS[0], linewidth=2.2, label="Exact")
    close.plot(l[near], np.abs(regimes.airy_form[near]), "--", color=COLOURS[4], label="Airy")
    close.plot(l[near], np.abs(regimes.debye_form[near]), ":", color="black", label="Debye")
    close.axvline(y, color=GREY, linewidth=0.6)
    close.set(ylim=(0, 1.25 * exact[near].max()), xlabel="Multipole $l$")
    close.ticklabel_format(axis="y", scilimits=(0, 0))
    close.legend(loc="upper right", handlelength=1.4, borderaxespad=0.2)
    about = f"{nanohertz(regimes.attrs['frequency_hz'])}, $L$ = {regimes.attrs['distance_kpc']:g} kpc"
    figure.suptitle(f"{about}: $y=\\omega L={y:.0f}$, resolution limit {float(regimes.resolution_arcmin):.3g}′")
    return figure


def transition_figure(transition: xr.Dataset) -> Figure:
    """The pulsars needed to reach each multipole."""
    figure = Figure(figsize=(5.2, 3.8))
    top = int(transition.transition_multipole)
    axes = figure.subplots()
    for name, label, dashes in (
        ("paper", "Paper's estimate, $\\propto l^6$", "-"),
        ("summed", "Its exact sum", "--"),
        ("fisher", "Fisher matrix, $\\propto l^4$", "-."),
    ):
        count = float(transition[name].sel(l=top))
        (line,) = axes.loglog(transition.l, transition[name], dashes, label=f"{label}: ${power_of_ten(count, 3)}$")
        axes.plot(top, count, "o", color=line.get_color(), markersize=4)
    axes.axvline(top, color=GREY, linewidth=0.6)
    axes.text(top, 0.03, f"$l_{{1\\to2}}={top}$ ", transform=axes.get_xaxis_transform(), ha="right")
    axes.axhline(float(transition.galactic_pulsars), color=GREY, linestyle=":")
    axes.text(
        0.02,
        1.4 * float(transition.galactic_pulsars),
        "Galactic millisecond pulsars",
        transform=axes.get_yaxis_transform(),
        fontsize=9,
    )
    axes.set(xlabel="Highest multipole $l$", ylabel="Pulsars needed", xlim=(2, 2 * top))
    axes.legend(title=r"$N_\mathrm{trans}$ at $l_{1\to2}$", loc="upper left", alignment="left")
    return figure


def _frame(axes: Axes, overlaps: xr.Dataset) -> None:
    axes.plot(
        overlaps.separation_deg, overlaps.hellings_downs, color="0.8", linewidth=4.5, label="Hellings–Downs", zorder=0
    )
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(xlabel="Separation [deg]", ylabel=r"Overlap $\Gamma$", xlim=(0, 180), xticks=range(0, 181, 30))


def hellings_downs_figure(overlaps: xr.Dataset) -> Figure:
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


def short_arm_figure(overlaps: xr.Dataset) -> Figure:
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


def polarisations_figure(sensitivities: xr.Dataset) -> Figure:
    """The sensitivity of one baseline to each multipole of each polarisation, beside its Earth term."""
    figure, y = Figure(figsize=(WIDTH, 3.9)), float(sensitivities.y)
    axes, l = figure.subplots(), sensitivities.l.values
    for name, colour in zip(sensitivities.polarisation.values, COLOURS, strict=False):
        own = sensitivities.sel(polarisation=name)
        size = np.abs(own.sensitivity.values)
        axes.plot(
            l, size, color=colour, linewidth=0.9, marker="o", markersize=3, markevery=range(8), label=name.title()
        )
        axes.plot(l, np.where(own.earth_term > 0, own.earth_term, np.nan), "--", color=colour, linewidth=0.7)
    axes.plot([], [], "--", color=GREY, linewidth=0.7, label="Earth term alone")
    for edge, label in ((np.sqrt(y), r"$l=\sqrt{y}$ "), (y, "$l=y$ ")):
        axes.axvline(edge, color=GREY, linewidth=0.6)
        axes.text(edge, 0.95, label, transform=axes.get_xaxis_transform(), ha="right", va="center")
    axes.set_xscale("symlog", linthresh=1, linscale=0.3, subs=range(2, 10))
    axes.set(yscale="log", xlim=(-0.2, 2 * y), ylim=(0.02 / y, 60))
    axes.set(xlabel="Multipole $l$", ylabel=r"Sensitivity $|R_{lm}/2\pi Y_{lm}|$")
    figure.legend(loc="outside lower center", ncols=5)
    about = f"{nanohertz(sensitivities.attrs['frequency_hz'])}, $L$ = {sensitivities.attrs['distance_kpc']:g} kpc"
    figure.suptitle(f"{about}: $y=\\omega L={y:.0f}$")
    return figure
