"""Figures of the background analysis."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure, SubFigure

from ptamap.likelihood.false_alarms import SIGNIFICANT
from ptamap.noise.rivals import marginalised_in
from ptamap.response.common_errors import errors_in_words
from ptamap.simulate.backgrounds import relative_power
from workflow.scripts.common.plotting import mollweide, truth
from workflow.scripts.common.plotting.style import COLOURS, GREY, WIDTH, literal, scale_of

_RELATIVE = "Power / sky average"


def _supported_maps(result: xr.Dataset) -> dict[str, np.ndarray]:
    """The maps by their titles. The best fit to any sky has a hot spot, so it is shown only if it is significant."""
    injected = {"Injected": result.injected_power.values} if "injected_power" in result else {}
    if not injected and len(skies := truth.skies(result)) == 1 and skies[0]["kind"] != "map":
        # It was injected into a combination's members, or into a file.
        injected = {"Injected": relative_power(skies[0])}
    if not result.common_detected or result.anisotropy_p_value > SIGNIFICANT:
        title = "No anisotropy is measured" if result.common_detected else "No background is detected"
        return {title: np.full(result.power.size, np.nan)} | injected
    free = {"Best free $A_{LM}$": result.free_power.values} if "free_power" in result else {}
    return {"Best non-negative sky": result.power.values} | (injected or free)


def _power_panels(figure: Figure, part: SubFigure, result: xr.Dataset) -> None:
    maps = _supported_maps(result)
    inner = part.subfigures(1, 3, width_ratios=[1, 4, 1], squeeze=False)[0, 1] if len(maps) == 1 else part
    panels, every = inner.subplots(1, len(maps), squeeze=False)[0], np.concatenate(list(maps.values()))
    for axes, (title, values) in zip(panels, maps.items(), strict=True):
        image = mollweide.sky(axes, values, title, vmin=np.nanmin([0, *every]), vmax=np.nanmax([2, *every]))
        if np.isnan(values).all():
            axes.text(0, 0.45, "so no map is drawn", ha="center", color=GREY, bbox={"color": "white"}, zorder=4)
    mollweide.mark_pulsars(panels[0], result)
    mollweide.mark_sources(panels[0], result)
    if np.isfinite(every).any():
        inner.colorbar(image, ax=panels, shrink=0.75, aspect=14, pad=0.02, label=_RELATIVE)
    mollweide.legend(figure, panels[0])


def _amplitude(result: xr.Dataset) -> str:
    index = f"$\\gamma={result.attrs['gamma']:.3g}$"
    rivals = marginalised_in(result)
    beside = f"\n{errors_in_words(rivals).capitalize()}, is in the data, and is marginalised" if rivals else ""
    if not result.common_detected:
        return f"no background of {index} is detected at $3\\sigma${beside}"
    doubt = "" if result.detected else "\nThe correlations do not show that this common process is made of waves"
    scale, unit = scale_of((result.isotropic_amplitude + result.isotropic_amplitude_error).values)
    amplitude, error = (float(result[f"isotropic_amplitude{suffix}"]) / scale for suffix in ("", "_error"))
    return (
        f"$A=({amplitude:.2f}\\pm{error:.2f})\\times${unit} at {index}; "
        f"Hellings–Downs over uncorrelated, $\\Delta\\ln\\mathcal{{L}}={float(result.correlation_log_ratio):.1f}$"
        f"{doubt}{beside}"
    )


def background_figure(result: xr.Dataset, array: str) -> Figure:
    """Power maps, C_L, and the likelihood ratio among those of isotropic skies."""
    figure = Figure(figsize=(WIDTH, 5.3))
    upper, lower = figure.subfigures(2, height_ratios=[1, 1.15], squeeze=False).ravel()
    _power_panels(figure, upper, result)

    spectrum, ratios = lower.subplots(1, 2)
    multipoles = np.arange(1, result.sizes["L"])
    spectrum.bar(multipoles, result.null_spectrum_95[1:], 0.6, color="0.85", label="95% of isotropic skies")
    spectrum.plot(multipoles, result.spectrum[1:], "o", label="Non-negative sky")
    if "free_spectrum" in result:
        spectrum.plot(np.arange(1, result.sizes["free_L"]), result.free_spectrum[1:], "x", label="Free $A_{LM}$")
    if "spectrum_limit" in result:
        spectrum.plot(multipoles, result.spectrum_limit[1:], "v", color=COLOURS[2], label="95% upper limit")
        prior = result.prior_spectrum_limit[1:]
        spectrum.hlines(prior, multipoles - 0.3, multipoles + 0.3, COLOURS[2], ":", label="That of the prior")
    spectrum.set(xlabel="Multipole $L$", ylabel="$C_L/C_0$", xticks=multipoles, ylim=(0, 1.6 * spectrum.get_ylim()[1]))
    spectrum.legend(loc="upper right", ncols=1 + ("spectrum_limit" in result), columnspacing=0.8, handletextpad=0.4)
    bins = np.histogram_bin_edges(np.r_[result.null_anisotropy, result.get("draw_anisotropy", [])], 20)
    ratios.hist(result.null_anisotropy, bins, color="0.75", label=f"{result.sizes['sky']} isotropic skies")
    p = float(result.anisotropy_p_value)
    relation = r"\leq" if p <= float(result.smallest_p_value) else "="
    if "draw_anisotropy" in result:
        weights = np.full(result.sizes["draw"], result.sizes["sky"] / result.sizes["draw"])
        label = f"Data over the noise draws, $p{relation}{p:.2g}$"
        ratios.hist(result.draw_anisotropy, bins, weights=weights, histtype="step", color=COLOURS[1], label=label)
    else:
        ratios.axvline(float(result.anisotropy_statistic), color=COLOURS[1], label=f"Data, $p{relation}{p:.2g}$")
    ratios.set(
        xlabel=r"$2\ln(\mathcal{L}_\mathrm{anisotropic}/\mathcal{L}_\mathrm{isotropic})$",
        ylabel="Skies",
        xlim=(0, None),
    )
    ratios.set_ylim(0, 1.35 * ratios.get_ylim()[1])
    ratios.legend(loc="upper center", frameon=True, framealpha=1, edgecolor="none")
    figure.suptitle(f"Array “{literal(array)}”: {_amplitude(result)}")
    return figure


def evidence_figure(result: xr.Dataset, array: str) -> Figure:
    """The amplitude's posteriors, and the posterior sky."""
    figure = Figure(figsize=(WIDTH, 5.4))
    upper, lower = figure.subfigures(2, squeeze=False).ravel()
    axes = upper.subplots()
    models = ("uncorrelated", "isotropic", "anisotropic")
    samples = [result[f"{model}_log10_amplitude"].values for model in models]
    bins = np.histogram_bin_edges(np.concatenate(samples), 45).tolist()
    for model, simpler, values in zip(models, (None, *models), samples, strict=False):
        label = model.capitalize()
        if simpler:
            name = f"log_bayes_{model}_over_{simpler}"
            label += f": $\\ln B={float(result[name]):.1f}\\pm{float(result[f'{name}_error']):.1f}$ over {simpler}"
        axes.hist(values, bins, density=True, histtype="step", linewidth=1.3, label=label)
    for amplitude, gamma in truth.backgrounds(result):
        axes.axvline(amplitude, ymax=0.62, label=f"Injected, with $\\gamma={gamma:.3g}$", **truth.LINE)
    axes.set(xlabel=r"$\log_{10}A$", ylabel="Posterior density", ylim=(0, 1.7 * axes.get_ylim()[1]))
    axes.legend(loc="upper left")
    for axes, name, title in zip(
        lower.subplots(1, 2), ("power", "power_error"), ("Posterior mean", "Posterior scatter"), strict=True
    ):
        image = mollweide.sky(axes, result[name].values, title, vmin=0)
        lower.colorbar(image, ax=axes, location="bottom", shrink=0.7, pad=0.03, label=_RELATIVE)
        mollweide.mark_sources(axes, result)
    mollweide.legend(figure, axes)
    figure.suptitle(f"Array “{literal(array)}”")
    return figure


def calibration_figure(result: xr.Dataset, array: str) -> Figure:
    """P-values of isotropic skies, and the detection rate."""
    figure = Figure(figsize=(WIDTH, 3.3))
    uniform, power = figure.subplots(1, 2)
    values = result.smoothed_p_value.values[result.strength.values == 0]
    uniform.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=0.8, label="Uniform")
    uniform.ecdf(values, label=f"{values.size} isotropic skies; KS $p={float(result.uniformity_p_value):.2f}$")
    uniform.set(xlabel="Anisotropy $p$-value", ylabel="Fraction of skies below", xlim=(0, 1), ylim=(0, 1.15))
    uniform.legend(loc="upper left")
    level = result.detection_rate.attrs["level"]
    rate = result.detection_rate.values
    power.errorbar(result.dipole, rate, np.abs(result.detection_interval.values.T - rate), fmt="o-", capsize=2)
    power.axhline(level, color=GREY, linestyle="--", linewidth=0.8)
    power.set(
        xlabel=r"Dipole strength $d$ in $P\propto1+d\cos\vartheta$",
        ylabel=f"Fraction with $p\\leq{level:g}$",
        ylim=(0, 1.05),
    )
    figure.suptitle(f"Array “{literal(array)}”")
    return figure
