"""The figure of the Galaxy study."""

import xarray as xr
from matplotlib.figure import Figure

from workflow.scripts.common.plotting.style import COLOURS, GREY, WIDTH, plain_log_ticks

_SKIES = {"smooth": "Sky limited to $l\\leq{lmax}$", "points": "Point sources"}
_POPULATIONS = {"shell": "isotropic shell", "disc": "Galactic disc"}


def galaxy_figure(summary: xr.Dataset) -> Figure:
    """The recoverable multipole against pulsar count, for each sky and population."""
    skies = [name for name in _SKIES if name in summary.sky]
    populations = [name for name in _POPULATIONS if name in summary.population]
    counts = summary["count"].values
    lmax = int(summary.multipole.max())
    figure = Figure(figsize=(WIDTH, 0.7 + 2.8 * len(populations)))
    panels = figure.subplots(len(populations), len(skies), squeeze=False, sharex=True, sharey=True)
    for row, population in zip(panels, populations, strict=True):
        for axes, sky in zip(row, skies, strict=True):
            case = summary.sel(sky=sky, population=population)
            curves = []
            for number, noise in enumerate(summary.white_ns.values):
                full, earth = (case.sel(white_ns=noise, model=model) for model in ("full", "earth"))
                colour = COLOURS[number % len(COLOURS)]
                law = f"$N\\propto l^{{{float(full.exponent):.1f}}}$" if full.exponent.notnull() else "no fit"
                curves += axes.loglog(
                    counts, full.recoverable_multipole, "o-", color=colour, markersize=3, label=f"{noise:g} ns: {law}"
                )
                rings = axes.plot(
                    counts,
                    earth.recoverable_multipole,
                    "o",
                    color=colour,
                    markersize=6.5,
                    markerfacecolor="none",
                    markeredgewidth=0.7,
                )
            laws = axes.plot(summary.paper_law, summary.multipole, "--", color="black", linewidth=0.9)
            laws += axes.plot(summary.fisher_law, summary.multipole, "-.", color="black", linewidth=0.9)
            laws.append(axes.axhline(int(summary.transition_multipole), color=GREY, linewidth=0.8, linestyle=":"))
            axes.set(
                xlim=(counts.min() / 1.5, counts.max() * 1.5),
                ylim=(1, 1.25 * lmax),
                xlabel="Pulsars $N$",
                ylabel="Highest recoverable $l$",
            )
            axes.set_title(f"{_SKIES[sky].format(lmax=lmax)}, {_POPULATIONS[population]}")
            plain_log_ticks(axes.yaxis)
            axes.label_outer()
            axes.legend(handles=curves, loc="upper left", bbox_to_anchor=(0, 0.92), handlelength=1.4)
    labels = ["Full response", "Earth term", "Paper, $l^6$", "Fisher matrix, $l^4$", r"Transition, $l_{1\to2}$"]
    figure.legend([curves[-1], *rings, *laws], labels, loc="outside lower center", ncols=5, columnspacing=1.2)
    return figure
