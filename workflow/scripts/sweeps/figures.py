"""Figures of sweeps: each result against the first swept key, with the scatter over seeds."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from workflow.scripts.common.plotting.style import COLOURS, MODELS, WIDTH, literal, plain_log_ticks

_MOST_CURVES = 14


def _layout(sweep: xr.Dataset) -> tuple[str, list[dict[str, int]]]:
    """The key on the x axis, and an index into the other keys for each curve."""
    keys = sweep.attrs["axes"].split("\n")
    across = min(keys, key=lambda key: (sweep.sizes[key] == 1, key == "model", key.endswith("seed"), key == "variant"))
    others = [key for key in keys if key != across and not key.endswith("seed")]
    return across, [
        dict(zip(others, index, strict=True))
        for index in itertools.product(*(range(sweep.sizes[key]) for key in others))
    ]


def _label(sweep: xr.Dataset, curve: dict[str, int]) -> str:
    values = {key: sweep[key].values[i] for key, i in curve.items() if sweep.sizes[key] > 1 or len(curve) == 1}
    words = (
        MODELS[x] if key == "model" else str(x) if key == "variant" else f"{key} = {x}" for key, x in values.items()
    )
    # Matplotlib hides labels that begin with an underscore.
    return " " + literal(", ".join(words))


def _panel(axes: Axes, sweep: xr.Dataset, name: str, label: str, average: bool = False) -> None:
    across, curves = _layout(sweep)
    values, numeric = sweep[across].values, sweep[across].dtype.kind in "iuf"
    order = np.argsort(values) if numeric else np.arange(values.size)
    for number, curve in enumerate(curves[:_MOST_CURVES]):
        points = sweep[name].isel(curve).transpose(across, ...).values.reshape(values.size, -1)[order]
        low, middle, high = np.percentile(points, [16, 50, 84], axis=1)
        look: dict[str, Any] = {
            "color": COLOURS[number % len(COLOURS)],
            "marker": "os^vD"[number % 5],
            "markersize": 3.5,
            "label": _label(sweep, curve),
        }
        if average:
            low = middle = high = points.mean(axis=1)
        if numeric:
            axes.plot(values[order], middle, linestyle=("-", "--", "-.")[number % 3], **look)
            axes.fill_between(values[order], low, high, color=look["color"], alpha=0.2, linewidth=0)
        else:
            axes.errorbar(
                order + 0.05 * (number - (len(curves) - 1) / 2),
                middle,
                [middle - low, high - middle],
                linestyle="",
                **look,
            )
    if not numeric:
        axes.set_xticks(order, [literal(value)[:24] for value in values], rotation=20, ha="right")
        axes.set_xlim(-0.5, values.size - 0.5)
    elif values.min() > 0 and values.max() > 9 * values.min():
        axes.set_xscale("log")
    axes.set(xlabel=literal(across), ylabel=label)


def _finish(figure: Figure, sweep: xr.Dataset) -> Figure:
    curves = _layout(sweep)[1]
    if curves != [{}]:
        title = f"The first {_MOST_CURVES} of {len(curves)} curves" if len(curves) > _MOST_CURVES else None
        handles, labels = figure.axes[0].get_legend_handles_labels()
        figure.legend(
            handles, labels, loc="outside lower center", ncols=3 if max(map(len, labels)) < 30 else 2, title=title
        )
    if sweep.sizes.get("seed", 0) > 1 and _layout(sweep)[0] != "seed":
        figure.suptitle(f"Median and 16th to 84th percentile of {sweep.sizes['seed']} seeds")
    return figure


def _maps(sweep: xr.Dataset) -> Figure:
    """Modes kept, reconstruction error, recoverable multipole and resolution."""
    panels = {"modes_kept": "Modes kept", "resolution_deg": "Resolution, $180°/l$ [deg]"}
    if "quadrupole_error" in sweep:
        panels = {
            "modes_kept": "",
            "quadrupole_error": "Relative error at $l=2$",
            "recoverable_multipole": "Recoverable $l$ (error under 50%)",
        } | panels
    figure = Figure(figsize=(WIDTH, 0.8 + 1.1 * len(panels)))
    for axes, (name, label) in zip(figure.subplots(len(panels) // 2, 2).ravel(), panels.items(), strict=True):
        _panel(axes, sweep, name, label)
        if (least := float(sweep[name].min())) > 0 and (span := float(sweep[name].max()) / least) > 10:
            axes.set_yscale("log")
            if span < 300:
                plain_log_ticks(axes.yaxis)
    return _finish(figure, sweep)


def _sources(sweep: xr.Dataset) -> Figure:
    """The size of the 90% region, the true offset, and how often the coherent fit succeeds."""
    figure = Figure(figsize=(WIDTH, 3.3))
    region, offset, coherent = figure.subplots(1, 3)
    _panel(region, sweep, "radius90_arcmin", "Radius of the 90% region [arcmin]")
    _panel(offset, sweep, "offset_arcmin", "Offset from the true position [arcmin]")
    _panel(coherent, sweep, "coherent", "Fraction with a coherent fit", average=True)
    offset.sharey(region)
    region.set_yscale("log")
    region.autoscale(axis="y")
    coherent.set_ylim(-0.05, 1.05)
    return _finish(figure, sweep)


def _binaries(sweep: xr.Dataset) -> Figure:
    """How often a binary is detected and linked, its signal-to-noise ratio, and how well it is located."""
    figure = Figure(figsize=(WIDTH, 5.6))
    detected, snr, linked, region, area = figure.subplot_mosaic("aabbcc;dddeee").values()
    _panel(detected, sweep, "detected", "Fraction detected", average=True)
    _panel(snr, sweep, "snr", "Signal-to-noise ratio")
    snr.set_ylim(0, 1.1 * snr.get_ylim()[1])
    _panel(region, sweep, "radius90_arcmin", "Radius of the 90% region [arcmin]")
    _panel(linked, sweep, "linked", "Fraction linked", average=True)
    _panel(area, sweep, "area90_deg2", "Area of the 90% region [deg²]")
    for fraction, size in ((detected, region), (linked, area)):
        fraction.set_ylim(-0.05, 1.05)
        size.set_yscale("log")
    return _finish(figure, sweep)


def _sensitivity(sweep: xr.Dataset) -> Figure:
    """The expected signal-to-noise ratio of the correlations, and the lowest points of the curves."""
    figure = Figure(figsize=(WIDTH, 3.3))
    snr, background, source = figure.subplots(1, 3)
    _panel(snr, sweep, "expected_snr", "Expected S/N of the correlations")
    _panel(background, sweep, "lowest_background_strain", "Lowest $h_c$ for a background")
    _panel(source, sweep, "lowest_source_h0_at_unit_snr", "Lowest $h_0$ of a binary with S/N 1")
    return _finish(figure, sweep)


def sweep_figure(sweep: xr.Dataset) -> Figure:
    """What a sweep measures, against its first key."""
    figures = {"modes_kept": _maps, "coherent": _sources, "linked": _binaries, "expected_snr": _sensitivity}
    return next(draw for score, draw in figures.items() if score in sweep)(sweep)
