"""Figures of the noise fit."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from ptamap.likelihood.spectra import PowerLawValues, power_law, processes_in
from ptamap.noise.points import power_laws_in
from ptamap.noise.rivals import marginalised_in, unbeaten_rivals
from ptamap.noise.summary import amplitude_limit, bounded_density
from ptamap.response.common_errors import errors_in_words
from ptamap.response.overlap import hellings_downs
from ptamap.sources.binaries.joint_fit import has_joint_fit
from workflow.scripts.common.plotting import truth
from workflow.scripts.common.plotting.style import COLOURS, GREY, WIDTH, literal, plain_log_ticks, year_of

_PROCESSES = {"red": ("Red noise", COLOURS[1]), "dm": ("DM", COLOURS[2]), "chromatic": ("Chromatic", COLOURS[3])}
_OTHER_NOISE = "Band, system or other", COLOURS[4]
_AMPLITUDE = r"$\log_{10}A$ at 1/yr"
_MOST_PULSARS = 100
# Below this signal-to-noise ratio there are no correlations for a rival to explain.
_HINTED_SNR = 2


def fit_heading(array: str, result: xr.Dataset, finding: str, binaries: xr.Dataset | None = None) -> str:
    """A figure's title. It withholds the finding of a fit that has not converged, or that has taken up a binary."""
    if rivals := marginalised_in(result):
        finding += f"\n{errors_in_words(rivals).capitalize()}, is in the data, and is marginalised"
    if has_joint_fit(binaries):
        finding = "this fit takes a detected binary for background; do not quote"
    return f"Array “{literal(array)}”: {finding if result.converged else 'NOT CONVERGED, do not quote'}"


def unless_rivalled(fit: xr.Dataset, finding: str) -> str:
    """A finding on the correlations, with any rival that explains them better."""
    rivals = unbeaten_rivals(fit) if fit.common_detected and fit.hd_snr > _HINTED_SNR else []
    return f"{finding}\nNo claim of waves: {errors_in_words(rivals)}, fits better" if rivals else finding


def _interval(draws: np.ndarray) -> str:
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95])
    return f"{median:.2f}^{{+{high - median:.2f}}}_{{-{median - low:.2f}}}"


def _common_finding(law: PowerLawValues, detected: bool) -> str:
    held = "" if np.ptp(law.gamma) else f" at $\\gamma={law.gamma[0]:.3g}$"
    if not detected:
        return f"no detection; $\\log_{{10}}A<{amplitude_limit(law.log10_amplitude):.2f}${held} (95%, uniform in $A$)"
    index = held or f", $\\gamma={_interval(law.gamma)}$"
    return f"$\\log_{{10}}A={_interval(law.log10_amplitude)}${index} (90%)"


def _compared_laws(fit: xr.Dataset, binaries: xr.Dataset | None) -> tuple[dict[str, PowerLawValues], bool]:
    """The draws to quote and those to compare them with, by their labels; and whether the first are a detection."""
    own = power_laws_in(fit)[0]
    if binaries is not None and has_joint_fit(binaries):
        laws = {"With the detected binaries": power_laws_in(binaries, "noise_")[0], "Without: do not quote": own}
        return laws, bool(binaries.noise_common_detected)
    return {"Hellings–Downs": own, "Uncorrelated": power_laws_in(fit, "uncorrelated_")[0]}, bool(fit.common_detected)


def _extent(draws: list[np.ndarray], prior: np.ndarray, injected: list[float]) -> tuple[float, float]:
    """Limits that hold the draws within the prior, and the injected values wherever they lie."""
    low, high = np.quantile(np.concatenate(draws), [0.005, 0.995])
    margin = max(0.15 * np.ptp([low, high, *injected]), 1e-3)
    ends = [max(low - margin, prior[0]), min(high + margin, prior[1])]
    ends += [value + side * margin for value in injected for side in (-1, 1)]
    return min(ends), max(ends)


def mark_spectra(axes: Axes, fit: xr.Dataset, frequencies_hz: np.ndarray) -> None:
    """The injected backgrounds and sources on a plot of log₁₀ rms by nHz."""
    for number, law in enumerate(truth.backgrounds(fit)):
        rms, label = np.log10(power_law(frequencies_hz, *law)[::2]) / 2, None if number else "Injected background"
        axes.plot(frequencies_hz * 1e9, rms, "--", color="black", linewidth=0.9, label=label)
    truth.mark_frequencies(axes, fit)


def _contours(axes: Axes, draws: np.ndarray, priors: np.ndarray, colour: str, style: str) -> None:
    """The 95% and 68% regions of a smoothed density."""
    density = bounded_density(draws, priors)
    grid = np.array(np.meshgrid(np.linspace(*axes.get_xlim(), 120), np.linspace(*axes.get_ylim(), 120)))
    levels, values = np.quantile(density(draws), [0.05, 0.32]), density(grid.reshape(2, -1)).reshape(grid[0].shape)
    axes.contour(*grid, values, np.unique(levels), colors=colour, linestyles=style, linewidths=1.2)
    for level in levels if style == "-" else ():
        axes.contourf(*grid, values, [level, np.inf], colors=colour, alpha=0.18)


def common_figure(fit: xr.Dataset, array: str, binaries: xr.Dataset | None = None) -> Figure:
    """The posterior of the common amplitude and index, or of the amplitude alone if the index was held."""
    figure = Figure(figsize=(0.8 * WIDTH, 4.6 if fit.gamma_is_free else 3.2))
    laws, detected = _compared_laws(fit, binaries)
    injected = truth.backgrounds(fit)
    amplitudes = _extent(
        [law.log10_amplitude for law in laws.values()], fit.log10_amplitude_prior, [a for a, _ in injected]
    )
    indices = _extent([law.gamma for law in laws.values()], fit.gamma_prior, [g for _, g in injected])
    if fit.gamma_is_free:
        panels = figure.subplot_mosaic("t.\nmr", width_ratios=[5, 1], height_ratios=[1, 5])
        axes = panels["m"]
        axes.set(xlim=indices, ylim=amplitudes, xlabel=r"Spectral index $\gamma$", ylabel=_AMPLITUDE)
        panels["t"].set(xlim=indices, xticklabels=[], yticks=[])
        panels["r"].set(ylim=amplitudes, yticklabels=[], xticks=[])
    else:
        axes = figure.subplots()
        axes.set(xlim=amplitudes, xlabel=_AMPLITUDE, ylabel="Posterior density")
    for (label, (amplitude, gamma)), colour, style in zip(laws.items(), COLOURS, ("-", "--"), strict=False):
        look: dict[str, Any] = {
            "density": True,
            "histtype": "step",
            "color": colour,
            "linestyle": style,
            "linewidth": 1.2,
        }
        if fit.gamma_is_free:
            draws, priors = np.array([gamma, amplitude]), np.array([fit.gamma_prior, fit.log10_amplitude_prior])
            # Without a detection the posterior is a plateau, on which contours would trace only sampling noise.
            if detected and np.linalg.matrix_rank(np.cov(draws)) == 2:
                _contours(axes, draws, priors, colour, style)
            else:
                axes.plot(*draws, ".", color=colour, markersize=2, alpha=0.6)
            panels["t"].hist(gamma, 25, range=indices, **look)
            panels["r"].hist(amplitude, 25, range=amplitudes, orientation="horizontal", **look)
        else:
            axes.hist(amplitude, 25, range=amplitudes, **look)
        axes.plot([], [], style, color=colour, label=label)
    if fit.gamma_is_free and indices[0] < 13 / 3 < indices[1]:
        axes.axvline(13 / 3, color=GREY, linestyle=":", linewidth=1, label=r"$\gamma=13/3$")
    for amplitude, gamma in injected:
        label = f"Injected: $\\log_{{10}}A={amplitude:.2f}$, $\\gamma={gamma:.3g}$"
        if fit.gamma_is_free:
            axes.scatter(gamma, amplitude, label=label, **truth.RING)
            panels["t"].axvline(gamma, **truth.LINE)
            panels["r"].axhline(amplitude, **truth.LINE)
        else:
            axes.axvline(amplitude, label=label, **truth.LINE)
    nearest = (
        f"The power laws nearest to the spectrum {literal(fit.attrs['spectrum'])}" if "log10_rms_s" in fit else None
    )
    figure.legend(loc="outside lower center", ncols=2 if injected else 3, title=nearest)
    quoted = fit.assign_attrs(binaries.attrs) if binaries is not None and has_joint_fit(binaries) else fit
    # A limit needs the prior of a power law, which those nearest to another spectrum do not have.
    finding = "no detection" if nearest and not detected else _common_finding(next(iter(laws.values())), detected)
    figure.suptitle(fit_heading(array, quoted, finding))
    return figure


def correlation_figure(fit: xr.Dataset, portrait: xr.Dataset, array: str, binaries: xr.Dataset | None = None) -> Figure:
    """The binned correlations over the Hellings–Downs curve."""
    figure = Figure(figsize=(WIDTH, 3.8))
    axes, angles = figure.subplots(), np.linspace(0, 180, 361)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.plot(angles, hellings_downs(np.radians(angles)), "--", color="black", linewidth=1, label="Hellings–Downs")
    points = portrait.separation_deg.values, portrait.correlation.values
    axes.errorbar(
        *points, portrait.scatter.values, fmt="none", elinewidth=0.8, capsize=2, label="Scatter under that curve"
    )
    axes.errorbar(
        *points,
        portrait.error.values,
        fmt="o",
        color=COLOURS[0],
        elinewidth=2.2,
        label="Data, with errors if uncorrelated",
    )
    axes.set(
        xlim=(0, 180), xticks=range(0, 181, 30), xlabel="Separation (degrees)", ylabel="Correlation / common power"
    )
    figure.legend(loc="outside lower center", ncols=3)
    finding = f"S/N $={float(fit.hd_snr):.1f}$ (not $\\sigma$)" if np.isfinite(fit.hd_snr) else "no pair of pulsars"
    if np.isfinite(fit.log_bayes_factor):
        finding += f", $\\ln B={float(fit.log_bayes_factor):.2f}\\pm{float(fit.log_bayes_factor_error):.2f}$"
    finding += "" if fit.common_detected else "; no common process to scale by"
    figure.suptitle(fit_heading(array, fit, unless_rivalled(fit, finding), binaries))
    return figure


def _spectra(axes: Axes, own: xr.Dataset, processes: dict[str, tuple[str, str]]) -> None:
    frequencies, floor = own.frequency.values * 1e9, np.log10(own.floor_rms_s.values)
    axes.plot(frequencies, floor, color=GREY, linewidth=0.9)
    top = np.nanmin(floor, initial=0) + 1
    for name, (_, colour) in (processes | {"common": ("", COLOURS[0])}).items():
        if f"{name}_rms_s" in own and (used := own[f"{name}_rms_s"].values[1] > 0).any():
            low, median, high = np.log10(own[f"{name}_rms_s"].values[:, used])
            axes.fill_between(frequencies[used], low, high, color=colour, alpha=0.22, linewidth=0)
            axes.plot(frequencies[used], median, color=colour, linewidth=0.9)
            top = max(top, high[0])
    axes.set(xscale="log", xlim=(frequencies[0], max(frequencies[-1], 2 * frequencies[0])))
    axes.set_ylim(np.nanmin(floor, initial=0) - 1.2, top + 0.4)
    plain_log_ticks(axes.xaxis)
    axes.xaxis.set_major_locator(FixedLocator([0.1, 0.3, 1, 3, 10, 30, 100, 300]))
    axes.xaxis.set_minor_locator(NullLocator())


def _residuals(axes: Axes, days: xr.Dataset, limits: np.ndarray) -> None:
    years, residual, error = year_of(days.mjd.values), days.residual_s.values * 1e6, days.error_s.values * 1e6
    axes.vlines(years, residual - error, residual + error, color="0.8", linewidth=0.4, rasterized=True)
    axes.plot(years, residual, ".", color="0.3", markersize=1.2, rasterized=True)
    axes.plot(years, days.slow_s.values * 1e6, color=COLOURS[0], linewidth=0.9)
    reach = max(2 * np.quantile(np.abs(residual), 0.9), 1.2e6 * float(np.abs(days.slow_s).max()), np.median(error))
    axes.set(xlim=limits, ylim=(-reach, 1.5 * reach))
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))


def pulsar_noise_figure(
    fit: xr.Dataset, portrait: xr.Dataset, array: str, binaries: xr.Dataset | None = None
) -> Figure:
    """Each pulsar's daily residuals beside its noise spectra; only the spectra for data without TOAs."""
    timed, total = "day" in portrait.dims, portrait.sizes["pulsar"]
    shown = np.sort(np.argsort(portrait.floor_rms_s.values[:, 0], kind="stable")[:_MOST_PULSARS])
    processes = {name: _PROCESSES.get(name, _OTHER_NOISE) for name in processes_in(fit)}
    across = 2 if timed else 4
    rows = -(-shown.size // across)
    # So many panels are laid out by hand, in inches, far faster than by the layout engine.
    height = 0.95 * rows + 1.05
    figure = Figure(figsize=(WIDTH, height))
    figure.set_layout_engine("none")
    margins = {"left": 0.045, "right": 0.99, "bottom": 0.25 / height, "top": 1 - 1.0 / height}
    grid = figure.add_gridspec(rows, 4, width_ratios=[1.7 if timed else 1, 1] * 2, wspace=0.2, hspace=0.25, **margins)
    for place, pulsar in enumerate(shown):
        cells = [figure.add_subplot(grid[(1 + timed) * place + i]) for i in range(1 + timed)]
        _spectra(cells[-1], portrait.isel(pulsar=pulsar), processes)
        mark_spectra(cells[-1], fit, portrait.frequency.values)
        if timed:
            limits = year_of(np.array([portrait.mjd.min() - 60, portrait.mjd.max() + 60]))
            _residuals(cells[0], portrait.isel(day=portrait.day_pulsar.values == pulsar), limits)
        name, backing = literal(portrait.pulsar.values[pulsar]), {"color": "white", "alpha": 0.85, "pad": 1}
        cells[0].text(0.97, 0.93, name, transform=cells[0].transAxes, ha="right", va="top", size=8, bbox=backing)
        for axes in cells:
            axes.tick_params(labelsize=7, length=2, pad=2)
            axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    handles: dict[str, Any] = {
        label: Patch(color=colour, alpha=0.5)
        for name, (label, colour) in processes.items()
        if f"{name}_rms_s" in portrait
    }
    handles |= {"Common process": Patch(color=COLOURS[0], alpha=0.5), "Error of the data": Line2D([], [], color=GREY)}
    handles |= {label: mark for mark, label in zip(*cells[-1].get_legend_handles_labels(), strict=True)}
    where: dict[str, Any] = {"loc": "center", "bbox_to_anchor": (0.5, 1 - 0.76 / height)}
    figure.legend(handles.values(), handles, ncols=5 if len(handles) < 6 else 4, columnspacing=1, **where)
    what = (
        "Residuals in µs by year, with red noise plus the common process; beside them, "
        if timed
        else "Compressed data have no residuals to show. These are 90% bands of "
    )
    figure.text(0.5, 1 - 0.47 / height, what + r"$\log_{10}$ rms in s by nHz", ha="center", va="center", size=9)
    finding = "each pulsar's noise" if shown.size == total else f"the {shown.size} most sensitive of {total} pulsars"
    figure.suptitle(fit_heading(array, fit, finding, binaries), y=1 - 0.1 / height)
    return figure
