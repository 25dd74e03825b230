"""Figures of the linear maps, and of how well an array constrains them."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from workflow.scripts.common.plotting import mollweide
from workflow.scripts.common.plotting.style import (
    COLOURS,
    MODELS,
    WIDTH,
    literal,
    mark_multipoles,
    nanohertz,
    power_of_ten,
    scale_of,
)

SYMBOLS = {"plus": r"h_{+}", "cross": r"h_{\times}"}
_ESTIMATORS = {"svd": "truncated SVD", "wiener": "Wiener estimate"}
_MOST_MULTIPOLES_SHOWN = 21
_CANDIDATES_NAMED = 5


def _heading(maps: xr.Dataset, array: str) -> str:
    method = f"{MODELS[maps.attrs['model']]}, {_ESTIMATORS[maps.attrs['estimator']]}"
    return f"Array “{literal(array)}” at {nanohertz(maps.attrs['frequency_hz'])}: {method}"


def _coefficients(axes: Axes, result: xr.Dataset) -> None:
    # Far beyond the modes kept there is nothing to see, and the low multipoles need the room.
    top = int(min(result.attrs["lmax"], 1.3 * float(result.filled_multipole) + 3, _MOST_MULTIPOLES_SHOWN))
    shown = result.isel(mode=result.l.values <= max(top, 2))
    size = np.abs(shown.coefficient.values)
    index = np.arange(1, shown.sizes["mode"] + 1)
    scale, unit = scale_of(size + shown.error.values)
    if "ideal_coefficient" in shown:
        axes.step(
            index,
            np.abs(shown.ideal_coefficient) / scale,
            where="mid",
            color=COLOURS[1],
            linewidth=0.7,
            label="Injected",
        )
    axes.errorbar(
        index,
        size / scale,
        shown.error / scale,
        fmt="o",
        markersize=1.8,
        elinewidth=0.5,
        color=COLOURS[0],
        label=r"Recovered $\pm1\sigma$",
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    mark_multipoles(
        axes,
        max(top, 2),
        f"Multipole $l$ (fitted up to {result.attrs['lmax']}; modes kept: {float(result.modes_kept):.0f})",
    )
    axes.set(xlabel=r"Mode number ($m=-l\ldots l$ within each $l$)", ylabel=f"$|a^G_{{lm}}|$ [{unit}]", ylim=(0, None))


def map_figure(maps: xr.Dataset, reconstruction: xr.Dataset, array: str) -> Figure:
    """Recovered maps, beside the ideal ones if sources were injected, above the coefficients."""
    columns = {"Recovered": maps.strain}
    if "ideal_strain" in maps:
        columns[f"Ideal ($l\\leq{maps.ideal_strain.attrs['lmax']}$)"] = maps.ideal_strain
    figure = Figure(figsize=(WIDTH, 3.1 + 1.95 * len(columns)))
    upper, lower = figure.subfigures(2, height_ratios=[1.95 * len(columns), 2.4], squeeze=False).ravel()
    panels = upper.subplots(len(columns), 2, squeeze=False)
    sizes = np.abs([strain.values for strain in columns.values()])
    scale, unit = scale_of(sizes)
    places = iter((panels.T if len(columns) > 1 else panels).ravel())
    for kind, size in zip(columns, sizes / scale, strict=True):
        for symbol, values in zip(SYMBOLS.values(), size, strict=True):
            axes = next(places)
            image = mollweide.sky(axes, values, f"{kind} $|{symbol}|$", vmin=0, vmax=sizes.max() / scale)
            if kind == "Recovered":
                mollweide.mark_pulsars(axes, maps)
            mollweide.mark_sources(axes, maps)
    upper.colorbar(
        image, ax=panels, shrink=0.8, aspect=14 * len(columns), pad=0.02, label=f"Strain density [{unit} sr$^{{-1}}$]"
    )
    _coefficients(bottom := lower.subplots(), reconstruction)
    mollweide.legend(figure, panels[0, 0], bottom)
    figure.suptitle(_heading(maps, array))
    return figure


def snr_figure(maps: xr.Dataset, array: str) -> Figure:
    """Uncertainty and signal-to-noise in both polarisations."""
    figure = Figure(figsize=(WIDTH, 4.5))
    scale, unit = scale_of(maps.uncertainty.values)
    rows = (
        (maps.uncertainty.values / scale, "Uncertainty of", f"$\\sigma$ [{unit} sr$^{{-1}}$]", "cividis"),
        (maps.snr.values, "Signal-to-noise of", r"$|h|\,/\,\sigma_\mathrm{noise}$", "magma"),
    )
    for panels, (both, title, label, colours) in zip(figure.subplots(2, 2), rows, strict=True):
        for axes, symbol, values in zip(panels, SYMBOLS.values(), both, strict=True):
            image = mollweide.sky(axes, values, f"{title} ${symbol}$", vmin=0, vmax=np.nanmax(both), cmap=colours)
            mollweide.mark_pulsars(axes, maps)
            mollweide.mark_sources(axes, maps)
        figure.colorbar(image, ax=panels, shrink=0.85, aspect=14, pad=0.02, label=label)
    mollweide.legend(figure, axes)
    figure.suptitle(_heading(maps, array))
    return figure


def placement_figure(placement: xr.Dataset, array: str) -> Figure:
    """Where one more pulsar would add most, with the best candidates numbered."""
    figure = Figure(figsize=(WIDTH, 3.3))
    panels = figure.subplots(1, 2)
    contents = (
        (placement.gain_bits, "Information from one more pulsar", "Gain [bit]", "viridis"),
        (placement.largest_cosine, "Overlap with the most similar pulsar", "Row cosine $|r|$", "cividis_r"),
    )
    for axes, (values, title, label, colours) in zip(panels, contents, strict=True):
        image = mollweide.sky(axes, values.values, title, cmap=colours)
        figure.colorbar(image, ax=axes, location="bottom", shrink=0.7, pad=0.03, label=label)
        mollweide.mark_pulsars(axes, placement)
    if "candidate" in placement.dims:
        best = placement.isel(candidate=slice(_CANDIDATES_NAMED))
        x, y = mollweide.project(best.candidate_ra_deg, best.candidate_dec_deg)
        panels[0].scatter(
            x, y, s=62, color=COLOURS[1], edgecolors="black", linewidths=0.4, zorder=7, label="Best candidates, by rank"
        )
        for rank, place in enumerate(zip(x, y, strict=True), 1):
            panels[0].annotate(str(rank), place, fontsize=7, color="white", ha="center", va="center_baseline", zorder=8)
    mollweide.legend(figure, panels[0])
    figure.suptitle(f"Array “{literal(array)}” at {nanohertz(placement.attrs['frequency_hz'])}")
    return figure


def relative_spectrum(fisher: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The singular values over the largest, by their number."""
    values = fisher.singular_value.values
    return np.arange(1, values.size + 1), values / values[0]


def fisher_figure(fishers: list[xr.Dataset], array: str) -> Figure:
    """For each model: the spectrum, the cosines between modes, and those between pulsars."""
    figure = Figure(figsize=(WIDTH, 0.4 + 2.3 * len(fishers)))
    for (spectrum, columns, rows), result in zip(figure.subplots(len(fishers), 3, squeeze=False), fishers, strict=True):
        spectrum.semilogy(*relative_spectrum(result), ".-", markersize=2, linewidth=0.7)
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
