"""The figure of an array's sensitivity."""

import xarray as xr
from matplotlib.figure import Figure

from workflow.scripts.common.plotting.style import COLOURS, WIDTH, literal, plain_log_ticks


def sensitivity_figure(curves: xr.Dataset, array: str) -> Figure:
    """The curves for a background and for one source, over those of the ten best pulsars."""
    figure = Figure(figsize=(WIDTH, 4.2))
    axes, frequency = figure.subplots(), 1e9 * curves.frequency
    pulsars = axes.loglog(frequency, curves.pulsar_strain[:10].T, color="0.8", linewidth=0.6)
    pulsars[0].set_label("The best pulsars alone")
    axes.loglog(frequency, curves.background_strain, label="Array, for a background")
    axes.loglog(frequency, curves.source_strain, color=COLOURS[1], label="Array, for one source")
    title = f"Array “{literal(array)}”: sensitivity"
    if curves.expected_snr:
        axes.loglog(frequency, curves.assumed_background_strain, "k--", linewidth=0.9, label="The background")
        title += f". Its background's correlations have an expected S/N of {float(curves.expected_snr):.1f}"
    lowest = float(min(curves.background_strain.min(), curves.source_strain.min()))
    axes.set(
        xlabel="Frequency [nHz]", ylabel="Characteristic strain $h_c$", ylim=(lowest / 2.5, 100 * lowest), xmargin=0
    )
    plain_log_ticks(axes.xaxis)
    figure.legend(loc="outside lower center", ncols=4)
    figure.suptitle(title)
    return figure
