"""The figure of how well the releases of a combination agree."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from workflow.scripts.common.plotting.style import COLOURS, GREY, WIDTH, literal, probability, year_of

_MOST_PULSARS = 12


def _curves(whole: Axes, apart: Axes, own: xr.Dataset) -> None:
    years, mean = year_of(own.date_mjd.values), 1e6 * own.mean_residual_s.values
    each = zip(1e6 * own.departure_s.values, 1e6 * own.departure_error_s.values, strict=True)
    for number, (departure, error) in enumerate(each):
        colour = COLOURS[number % len(COLOURS)]
        for axes, values in ((whole, mean + departure), (apart, departure)):
            axes.fill_between(years, values - error, values + error, color=colour, alpha=0.2, linewidth=0)
            axes.plot(years, values, color=colour, linewidth=0.9)
    apart.axhline(0, color=GREY, linewidth=0.6)
    for axes in (whole, apart):
        axes.set_xlim(years[0], years[-1])
        axes.tick_params(labelsize=8)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(4))


def agreement_figure(joint: xr.Dataset, array: str) -> Figure:
    """Each release's smoothed residuals over one another, for the pulsars on which they agree least."""
    least = joint.agreement_p.to_pandas().min(axis=1).dropna().sort_values()
    shown, title = least.iloc[:_MOST_PULSARS], f"Array “{literal(array)}”: "
    figure = Figure(figsize=(WIDTH, 1.0 + 0.95 * max(shown.size, 1)))
    if shown.empty:
        figure.suptitle(title + "no pulsar is timed by two releases at the same time")
        return figure
    panels = figure.subplots(shown.size, 2, sharex=True, squeeze=False)
    for (name, p), (whole, apart) in zip(shown.items(), panels, strict=True):
        own = joint.sel(pulsar=name)
        _curves(whole, apart, own)
        blamed = " and ".join(own.release.values[own.disagrees.values])
        whole.set_title(literal(name), loc="left", size=9, pad=2, weight="bold" if blamed else "normal")
        verdict = f"$p {probability(p)}$" + (f"; {literal(blamed)} disagrees" if blamed else "")
        apart.set_title(verdict, loc="left", size=9, pad=2)
    panels[-1, 0].set_xlabel("Year")
    panels[-1, 1].set_xlabel("Year")
    figure.supylabel("Smoothed residuals ± 1σ in µs (left), and the same less the joint fit (right)", size=10)
    handles = [Line2D([], [], color=COLOURS[i % len(COLOURS)]) for i in range(joint.sizes["release"])]
    figure.legend(handles, map(literal, joint.release.values), loc="outside lower center", ncols=6)
    count = int(joint.disagrees.any("release").sum())
    which = "" if shown.size == least.size else f"; the {shown.size} lowest $p$ are shown"
    figure.suptitle(f"{title}the releases disagree on {count} of {least.size} shared pulsars{which}")
    return figure
