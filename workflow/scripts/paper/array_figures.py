"""Figures of the paper's arrays: an ideal one, MeerKAT, and those of long and short arms."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from workflow.scripts.common.plotting import mollweide
from workflow.scripts.common.plotting.style import COLOURS, GREY, WIDTH, mark_multipoles
from workflow.scripts.maps.figures import SYMBOLS, relative_spectrum


def _beam(psf: xr.Dataset, case: str) -> Figure:
    """The map of a unit plus-polarised source, for the "ideal" case or the MeerKAT "array"."""
    figure = Figure(figsize=(WIDTH, 3.2))
    chosen = psf.sel(case=case)
    panels = figure.subplots(1, 2)
    for axes, symbol, values in zip(panels, SYMBOLS.values(), chosen.strain.values, strict=True):
        limit = np.abs(values).max()
        image = mollweide.sky(axes, values, f"${symbol}$", vmin=-limit, vmax=limit, cmap="PuOr_r")
        figure.colorbar(image, ax=axes, location="bottom", shrink=0.7, pad=0.03, label="Strain density [sr$^{-1}$]")
        mollweide.mark_sources(axes, psf, label="Source, $h_{+}=1$")
        if case == "array":
            mollweide.mark_pulsars(axes, psf)
    mollweide.legend(figure, panels[0])
    whose = "Ideal array" if case == "ideal" else f"MeerKAT PTA, mode weights to the power {psf.attrs['exponent']:g}"
    low, high = (f"{float(width):.0f}" for width in (chosen.width_deg.min(), chosen.width_deg.max()))
    width = low if low == high else f"{low}–{high}"
    figure.suptitle(
        f"{whose}, $l\\leq{psf.attrs['lmax']}$: FWHM {width}°, {100 * float(chosen.leakage):.0f}% of the power in "
        f"$h_{{\\times}}$"
    )
    return figure


def ideal_psf_figure(psf: xr.Dataset) -> Figure:
    """The point-spread function of an ideal array."""
    return _beam(psf, "ideal")


def meerkat_psf_figure(psf: xr.Dataset) -> Figure:
    """That of MeerKAT's."""
    return _beam(psf, "array")


def mode_sensitivity_figure(psf: xr.Dataset) -> Figure:
    """A real array's sensitivity to each mode, and its ratio to an isotropic array's."""
    figure = Figure(figsize=(WIDTH, 4.2))
    index = np.arange(1, psf.sizes["mode"] + 1)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    upper.step(index, psf.ideal_sensitivity, where="mid", color=COLOURS[1], label=r"Isotropic array, $2\pi|f_l|$")
    upper.semilogy(
        index, psf.mode_sensitivity, "o", markersize=2.8, label=f"MeerKAT PTA, {psf.sizes['pulsar']} pulsars"
    )
    upper.set_ylabel(r"Mode sensitivity $\mathcal{S}$")
    upper.legend(frameon=True, framealpha=1, edgecolor="none")
    mark_multipoles(upper, psf.attrs["lmax"])
    lower.axhline(1, color=COLOURS[1])
    lower.plot(index, psf.mode_sensitivity / psf.ideal_sensitivity, "o", markersize=2.8)
    lower.vlines(
        index[psf.m == psf.l] + 0.5, 0, 1, transform=lower.get_xaxis_transform(), color="0.85", linewidth=0.5, zorder=0
    )
    lower.set(xlabel=r"Mode number ($m=-l\ldots l$ within each $l$)", ylabel=r"$\mathcal{S}\,/\,2\pi|f_l|$")
    return figure


def spectra_figure(fishers: list[xr.Dataset], arrays: list[str], cutoff: float) -> Figure:
    """The singular values of several arrays and models."""
    figure = Figure(figsize=(WIDTH, 4.0))
    axes = figure.subplots()
    for fisher, array in zip(fishers, arrays, strict=True):
        full = fisher.attrs["model"] == "full"
        look = {"linewidth": 1.1} if full else {"linewidth": 3.2, "alpha": 0.35}
        axes.semilogy(
            *relative_spectrum(fisher),
            color=COLOURS[array != "long"],
            label=f"{array.capitalize()} arms, {'full response (PT)' if full else 'Earth term (ET)'}",
            **look,
        )
    if cutoff:
        axes.axhline(cutoff, color=GREY, linestyle="--", linewidth=0.8, label=f"Cutoff, {cutoff:g}")
    mark_multipoles(axes, max(int(fisher.l.max()) for fisher in fishers))
    axes.set(xlabel="Index $k$", ylabel=r"Singular value $\sigma_k/\sigma_\mathrm{max}$")
    axes.set_ylim(max(1e-5, min(relative_spectrum(fisher)[1][-1] for fisher in fishers) / 2), 1.5)
    axes.legend(loc="lower left", frameon=True, framealpha=1, edgecolor="none")
    return figure


def estimators_figure(comparisons: list[xr.Dataset]) -> Figure:
    """The error of both estimators against l."""
    figure = Figure(figsize=(WIDTH, 3.2))
    for axes, result in zip(figure.subplots(1, len(comparisons), squeeze=False)[0], comparisons, strict=True):
        for name, label, marker in (("svd", "Truncated SVD", "o-"), ("wiener", "Wiener", "s--")):
            chosen = result.sel(estimator=name)
            axes.plot(
                chosen.multipole,
                chosen.relative_error,
                marker,
                markersize=3.5,
                label=f"{label}, {float(chosen.modes_kept):.0f} modes",
            )
        axes.axhline(0.5, color=GREY, linewidth=0.6, linestyle=":")
        axes.set(
            xlabel="Multipole $l$",
            ylabel=r"$\Vert\hat a-a\Vert\,/\,\Vert a\Vert$",
            title=f"{result.attrs['array'].capitalize()} arms, full response",
        )
        axes.set_ylim(0, 1.3 * max(1.0, float(result.relative_error.max())))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(loc="upper left")
    return figure
