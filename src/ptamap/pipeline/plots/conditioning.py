"""Figures of how well arrays constrain the modes."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ptamap.pipeline.plots.style import (
    COLOURS,
    GREY,
    MODELS,
    WIDTH,
    literal,
    mark_multipoles,
    nanohertz,
    power_of_ten,
    styled,
)


def _relative(fisher: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    values = fisher.singular_value.values
    return np.arange(1, values.size + 1), values / values[0]


@styled
def spectra(fishers: list[xr.Dataset], arrays: list[str], cutoff: float) -> Figure:
    """The singular values of several arrays and models."""
    figure = Figure(figsize=(WIDTH, 4.0))
    axes = figure.subplots()
    for fisher, array in zip(fishers, arrays, strict=True):
        full = fisher.attrs["model"] == "full"
        look = {"linewidth": 1.1} if full else {"linewidth": 3.2, "alpha": 0.35}
        axes.semilogy(
            *_relative(fisher),
            color=COLOURS[array != "long"],
            label=f"{array.capitalize()} arms, {'full response (PT)' if full else 'Earth term (ET)'}",
            **look,
        )
    if cutoff:
        axes.axhline(cutoff, color=GREY, linestyle="--", linewidth=0.8, label=f"Cutoff, {cutoff:g}")
    mark_multipoles(axes, max(int(fisher.l.max()) for fisher in fishers))
    axes.set(xlabel="Index $k$", ylabel=r"Singular value $\sigma_k/\sigma_\mathrm{max}$")
    axes.set_ylim(max(1e-5, min(_relative(fisher)[1][-1] for fisher in fishers) / 2), 1.5)
    axes.legend(loc="lower left", frameon=True, framealpha=1, edgecolor="none")
    return figure


@styled
def mode_sensitivity(psf: xr.Dataset) -> Figure:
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


@styled
def fisher(fishers: list[xr.Dataset], array: str) -> Figure:
    """For each model: the spectrum, the cosines between modes, and those between pulsars."""
    figure = Figure(figsize=(WIDTH, 0.4 + 2.3 * len(fishers)))
    for (spectrum, columns, rows), result in zip(figure.subplots(len(fishers), 3, squeeze=False), fishers, strict=True):
        spectrum.semilogy(*_relative(result), ".-", markersize=2, linewidth=0.7)
        spectrum.set(
            xlabel="Index $k$",
            ylabel=r"$\sigma_k/\sigma_\mathrm{max}$",
            title=f"Spectrum, {MODELS[result.attrs['model']]}",
        )
        condition = power_of_ten(float(result.condition_number))
        summary = f"rank {int(result['rank'])} of {result.sizes['mode']}\ncond $F={condition}$"
        spectrum.text(0.05, 0.05, summary, transform=spectrum.transAxes, fontsize=8)
        edge = result.sizes["column"] + 0.5
        image = columns.imshow(
            result.column_cosine, extent=(0.5, edge, edge, 0.5), cmap="magma_r", norm="log", vmin=0.01, vmax=1
        )
        figure.colorbar(image, ax=columns, label="$|c|$", shrink=0.8)
        columns.set(xlabel="Mode number", ylabel="Mode number", title="Column cosines")
        pairs = tuple(index[:: 1 + index.size // 15000] for index in np.triu_indices(result.sizes["row"], 1))
        rows.plot(
            result.separation_deg.values[pairs],
            result.row_cosine.values[pairs],
            ".",
            markersize=2 if pairs[0].size < 2000 else 0.5,
            rasterized=True,
        )
        rows.set(
            xlabel="Separation [deg]",
            ylabel="$|r|$",
            title="Row cosines",
            xlim=(0, 180),
            ylim=(0, 1.02),
            xticks=range(0, 181, 45),
        )
    figure.suptitle(f"Array “{literal(array)}” at {nanohertz(fishers[0].attrs['frequency_hz'])}")
    return figure


@styled
def estimators(comparisons: list[xr.Dataset]) -> Figure:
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
