"""Figures of the common process's spectrum."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter1d

from ptamap.noise.points import FitDraws
from ptamap.noise.summary import is_detected, parameters_in
from workflow.scripts.common.plotting.style import COLOURS, GREY, WIDTH, literal, plain_log_ticks
from workflow.scripts.noise.figures import fit_heading, mark_spectra

_UNMEASURED = "0.65"
_ACROSS = 4


def _violins(axes: Axes, spectrum: xr.Dataset) -> dict[str, Any]:
    """One for each harmonic's rms. Returns the legend's entries."""
    draws = spectrum.log10_rms_s.values
    detected = is_detected(draws, spectrum.log10_rms_prior)
    for number, frequency in enumerate(spectrum.frequency.values * 1e9):
        counts, edges = np.histogram(own := draws[..., number], 100)
        smoothing = 0.2 * min(own.std(), np.ptp(np.quantile(own, [0.25, 0.75]))) / (edges[1] - edges[0])
        shape = gaussian_filter1d(counts.astype(float), np.clip(smoothing, 1, 3))
        width = (1 + 1 / max(number + 1, 4)) ** (0.45 * shape / shape.max())
        colour = COLOURS[0] if detected[number] else _UNMEASURED
        axes.fill_betweenx(
            (edges[1:] + edges[:-1]) / 2, frequency / width, frequency * width, color=colour, linewidth=0
        )
    lowest = max(spectrum.log10_rms_prior[0], min(np.quantile(draws, 0.95, axis=(0, 1))) - 1.8)
    axes.set_ylim(lowest, max(draws.max(), axes.dataLim.ymax) + 0.5)
    return {"Bayes factor for power over 30": Patch(color=COLOURS[0]), "Under 30": Patch(color=_UNMEASURED)}


def _over_free_spectrum(figure: Figure, axes: Axes, fit: xr.Dataset, spectrum: xr.Dataset | None) -> None:
    """A fit's median and 90% band, over any free spectrum, with a legend below the figure."""
    frequencies = np.arange(1, fit.harmonics + 1) / fit.span_s
    rms = np.log10(FitDraws.of(fit).common_variances(frequencies)[:, ::2]) / 2
    low, median, high = np.quantile(rms, [0.05, 0.5, 0.95], axis=0)
    label = f"{literal(fit.attrs.get('spectrum', 'power_law'))}, 90%"
    axes.fill_between(frequencies * 1e9, low, high, color=COLOURS[1], alpha=0.25, linewidth=0, label=label, zorder=2)
    axes.plot(frequencies * 1e9, median, color=COLOURS[1])
    entries = {} if spectrum is None else _violins(axes, spectrum)
    axes.set(xscale="log", xlabel="Frequency (nHz)", ylabel=r"$\log_{10}$ of the rms delay in seconds")
    plain_log_ticks(axes.xaxis)
    mark_spectra(axes, fit, frequencies)
    entries |= {name: mark for mark, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=3)


def spectrum_figure(fit: xr.Dataset, spectrum: xr.Dataset, array: str, binaries: xr.Dataset | None = None) -> Figure:
    """The free spectrum, under the array's own fit."""
    figure = Figure(figsize=(WIDTH, 3.8))
    _over_free_spectrum(figure, figure.subplots(), fit, spectrum)
    figure.suptitle(fit_heading(array, spectrum, "free spectrum with Hellings–Downs correlations", binaries))
    return figure


def compared_figure(
    fit: xr.Dataset, array: str, spectrum: xr.Dataset | None = None, binaries: xr.Dataset | None = None
) -> Figure:
    """One spectrum over the free one, and below it the posterior of each of its parameters."""
    names = parameters_in(fit)
    rows = -(-len(names) // _ACROSS)
    figure = Figure(figsize=(WIDTH, 3.8 + 1.4 * rows))
    grid = figure.add_gridspec(1 + rows, min(max(len(names), 1), _ACROSS), height_ratios=[3.2] + [1] * rows)
    _over_free_spectrum(figure, figure.add_subplot(grid[0, :]), fit, spectrum)
    for number, name in enumerate(names):
        axes, draws = figure.add_subplot(grid[grid.ncols + number]), fit[name].values.ravel()
        axes.hist(draws, 25, color=COLOURS[1], alpha=0.6)
        for end in np.quantile(draws, [0.05, 0.95]):
            axes.axvline(end, color=GREY, linestyle=":", linewidth=1)
        axes.set(xlabel=literal(name), yticks=[], ylabel=None if number % _ACROSS else "Posterior, 90%")
        axes.xaxis.set_major_locator(MaxNLocator(4))
    finding = literal(fit.attrs["spectrum"])
    if np.isfinite(value := float(fit.get("spectrum_log_bayes_factor", np.nan))):
        finding += f", $\\ln B={value:.2f}\\pm{float(fit.spectrum_log_bayes_factor_error):.2f}$ over the power law"
    figure.suptitle(fit_heading(array, fit, finding, binaries))
    return figure
