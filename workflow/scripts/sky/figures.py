"""Figures of the posterior maps."""

from typing import Any

import healpy
import matplotlib.patheffects
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, SubFigure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from ptamap.maps.posterior.spots import brightest
from ptamap.response.common_errors import errors_in_words
from ptamap.response.directions import displace, equatorial, unit_vectors, vector_angles
from ptamap.response.maps import pixel_angles, principal_angle
from workflow.scripts.common.plotting import mollweide
from workflow.scripts.common.plotting.style import WIDTH, literal, nanohertz, plain_log_ticks, probability, scale_of

_COLUMNS = 5
_LABEL_DEC = -54
_STAR = "#FF7A45"
_RING: dict[str, Any] = {"marker": "o", "mfc": "none", "mec": "#00D5FF", "mew": 1.0, "ms": 6.5, "ls": "none"}
_OUTLINE = [matplotlib.patheffects.withStroke(linewidth=1.3, foreground=(0, 0, 0, 0.45))]


def _frequency(one: xr.Dataset) -> str:
    value = float(one.frequency) * 1e9
    return f"{value:.1f} nHz" if value >= 0.95 else nanohertz(float(one.frequency))


def _modes(one: xr.Dataset) -> str:
    value = float(one.modes_measured)
    return f"{value:.1f} modes" if value >= 0.95 else f"{value:.2f} modes"


def _large_panel(axes: Axes, values: np.ndarray, title: str, **colouring: Any) -> AxesImage:
    """A sky whose right ascensions are written far south, clear of the pulsars."""
    image = mollweide.sky(axes, values, title, **colouring)
    for text in (text for text in axes.texts if text.get_bbox_patch()):
        (left,), (up,) = mollweide.project(float(text.get_text().rstrip("°")), _LABEL_DEC)
        text.set(position=(left, up), bbox=None, color="white", path_effects=_OUTLINE)
    axes.set(xlabel="", ylabel="")
    return image


def _mark_pulsars(axes: Axes, one: xr.Dataset) -> None:
    """Stars whose area grows with the pulsar's weight at this frequency."""
    weight = one.weight.values.diagonal().reshape(2, -1).sum(axis=0)
    where = mollweide.project(one.ra_deg.values, one.dec_deg.values)
    size = 7 + 50 * weight / weight.max()
    axes.scatter(*where, s=size, marker="*", color=_STAR, edgecolors="black", linewidths=0.3, zorder=3)


def _mark_sources(axes: Axes, maps: xr.Dataset, frequency_hz: float) -> None:
    """The injected sources to which this is the nearest harmonic."""
    half = 0.5 * float(maps.frequency.min())
    mollweide.mark_sources(axes, maps, frequency_hz - half, frequency_hz + half)


def _mark_axes(axes: Axes, one: xr.Dataset, lengths: np.ndarray) -> None:
    """The principal axes of the wave, on an even grid: crosses for tensor waves and strokes for vector ones."""
    spin, nside = {"tensor": 2, "vector": 1}[one.attrs["polarisation"]], one.attrs["nside"]
    grid = np.array(pixel_angles(4))
    pixels = np.unique(healpy.ang2pix(nside, *grid[:, np.abs(equatorial(*grid)[1] - _LABEL_DEC) > 5]))
    theta, phi = (angle[pixels] for angle in pixel_angles(nside))
    angles, strokes = principal_angle(one.strain.values[:, pixels]) / spin, []
    for centre, angle, length in zip(unit_vectors(theta, phi), angles, lengths[pixels], strict=True):
        for turn in angle + np.arange(spin) * np.pi / 2:
            ends = displace(centre, 0.11 * length * np.outer([-1, 1], [np.cos(turn), np.sin(turn)]))
            strokes.append(np.transpose(mollweide.project(*equatorial(*vector_angles(ends)))))
    whole = [stroke for stroke in strokes if np.ptp(stroke[:, 0]) < 0.5]
    axes.add_collection(LineCollection(whole, colors="white", linewidths=0.55, path_effects=_OUTLINE))


def _strain_panels(figure: SubFigure, maps: xr.Dataset) -> None:
    best = maps.isel(frequency=np.sort(np.argsort(-maps.modes_measured.values)[:2]))
    amplitude = np.sqrt((np.abs(best.strain) ** 2).mean("component") / 2) / best.prior_error
    panels, top = figure.subplots(1, best.sizes["frequency"], squeeze=False)[0], float(amplitude.max())
    for k, axes in enumerate(panels):
        one = best.isel(frequency=k)
        title = f"{_frequency(one)}, {_modes(one)} measured"
        image = _large_panel(axes, amplitude.values[k], title, cmap="viridis", vmin=0, vmax=top)
        if maps.sizes["component"] == 2:
            _mark_axes(axes, one, amplitude.values[k] / top)
        _mark_pulsars(axes, one)
        _mark_sources(axes, maps, float(one.frequency))
    figure.colorbar(image, ax=panels, shrink=0.8, aspect=16, pad=0.015, label="$|h|$ / prior rms")
    figure.suptitle(
        "(a) Posterior mean of the strain at the best-measured frequencies, in right ascension and declination",
        x=0.01,
        ha="left",
        size=10,
    )


def _small_panel(axes: Axes, one: xr.Dataset, top: float) -> AxesImage:
    stands_out = bool(one.spot_detected)
    image = mollweide.sky(axes, np.sqrt(one.statistic.values), "", cmap="magma", vmin=0, vmax=top)
    for text in list(axes.texts):
        text.remove()
    for line in axes.lines:
        line.set(linewidth=0.2, alpha=0.5)
    axes.set(xlim=(-2.9, 2.9), ylabel="")
    axes.set_title(_frequency(one), size=9, pad=2, weight="bold" if stands_out else "normal")
    axes.set_xlabel(f"$p {probability(float(one.spot_p_value))}$, {_modes(one)}", size=7.5, labelpad=1.5)
    if stands_out:
        axes.plot(*mollweide.project(float(one.spot_ra_deg), float(one.spot_dec_deg)), clip_on=False, **_RING)
    return image


def _title(maps: xr.Dataset, name: str) -> str:
    removed = maps.attrs["marginalised"].replace(", ", " and ")
    waves = f"{maps.attrs['polarisation']} waves" + (f", {removed} errors marginalised" if removed else "")
    return f"{literal(name)}: {maps.sizes['pulsar']} pulsars, {waves}"


def sky_figure(maps: xr.Dataset, array: str) -> Figure:
    """The strain where it is best measured, and every frequency against an isotropic background on one scale."""
    count, spot = maps.sizes["frequency"], brightest(maps)
    # The last cell holds the colour bar, and needs less height if it has a row to itself.
    rows = [1.0] * (count // _COLUMNS) + [1.0 if count % _COLUMNS else 0.6]
    heights = [2.05, 0.55 + 1.03 * sum(rows)]
    figure = Figure(figsize=(WIDTH, sum(heights) + 0.3))
    upper, lower = figure.subfigures(2, height_ratios=heights, squeeze=False)[:, 0]
    _strain_panels(upper, maps)

    panels = lower.subplots(len(rows), _COLUMNS, height_ratios=rows).ravel()
    top = max(5.0, float(np.sqrt(maps.statistic.max())))
    for k in range(count):
        image = _small_panel(panels[k], maps.isel(frequency=k), top)
        _mark_sources(panels[k], maps, float(maps.frequency[k]))
    for axes in panels[count:]:
        axes.set_axis_off()
    bar = lower.colorbar(image, cax=panels[-1].inset_axes((0.06, 0.52, 0.88, 0.13)), orientation="horizontal")
    bar.ax.tick_params(labelsize=8)
    bar.ax.set_title(r"Signal-to-noise, $\sqrt{2\mathcal{F}}$", size=8.5, pad=3)
    bar.ax.set_xlabel(f"its rms is {np.sqrt(2 * maps.sizes['component']):.2g} if isotropic", size=7.5, labelpad=1)
    lower.suptitle(
        f"(b) Against an isotropic background: the brightest spot, at {_frequency(spot)}, has "
        f"$p {probability(float(spot.spot_corrected_p_value))}$ over all directions and frequencies",
        x=0.01,
        ha="left",
        size=10,
    )
    keys: dict[str, Any] = {
        "Pulsars, by weight": Line2D([], [], marker="*", mfc=_STAR, mec="black", mew=0.4, ms=7, ls="none"),
        "Principal axes of the strain": Line2D([], [], marker="+", color="black", mew=0.7, ms=7, ls="none"),
        "A spot that stands out": Line2D([], [], **_RING),
    }
    if maps.sizes["component"] == 1:
        del keys["Principal axes of the strain"]
    if not maps.spot_detected.any():
        del keys["A spot that stands out"]
    keys |= {label: mark for axes in panels for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    lower.legend(keys.values(), keys, loc="outside lower center", ncols=4, handletextpad=0.1, fontsize=8.5)
    caution = "" if maps.attrs.get("common_detected", 1) else "; no common process is detected, so this shows noise"
    if rival := spot.spot_rival.item():
        caution += f"\nThe brightest spot is no source: {errors_in_words([rival])}, fits better"
    figure.suptitle(_title(maps, array) + caution)
    return figure


def coverage_figure(maps: xr.Dataset, array: str) -> Figure:
    """Where on the sky, and at which frequencies, the array sees well."""
    figure = Figure(figsize=(WIDTH, 4.9))
    upper, lower = figure.subfigures(2, height_ratios=[1.2, 1], squeeze=False)[:, 0]
    one = maps.isel(frequency=maps.modes_measured.values.argmax())
    scale, unit = scale_of(one.sensitivity.values)
    skies = (
        (one.sensitivity.values / scale, "Sensitivity", f"Strain of a source at S/N = 1 [{unit}]"),
        (one.resolution_deg.values, "Resolution", "Radius of a source's image [deg]"),
    )
    for axes, (values, title, label) in zip(upper.subplots(1, 2), skies, strict=True):
        image = _large_panel(axes, values, f"{title} at {_frequency(one)} (bright is better)", cmap="viridis_r")
        _mark_pulsars(axes, one)
        upper.colorbar(image, ax=axes, location="bottom", shrink=0.75, aspect=28, pad=0.04, label=label)

    strain, modes = lower.subplots(1, 2)
    frequency, quantiles = maps.frequency.values * 1e9, np.quantile(maps.sensitivity / scale, [0, 0.5, 1], axis=1)
    strain.fill_between(frequency, quantiles[0], quantiles[2], alpha=0.25, linewidth=0, label="Best to worst direction")
    strain.loglog(frequency, quantiles[1], "o-", markersize=3, label="Median")
    strain.set(xlabel="Frequency [nHz]", ylabel=f"Strain at S/N = 1 [{unit}]")
    strain.set_ylim(top=2 * strain.get_ylim()[1])
    strain.legend(loc="upper center", ncols=2, columnspacing=1, fontsize=8)
    modes.semilogx(frequency, maps.modes_measured, "o-", markersize=3)
    modes.set(xlabel="Frequency [nHz]", ylabel="Modes measured", ylim=(0, None))
    modes.set_title(f"{float(maps.modes_measured.sum()):.1f} complex modes in all", size=9)
    for axis in (strain.xaxis, strain.yaxis, modes.xaxis):
        plain_log_ticks(axis)
    figure.suptitle(_title(maps, array))
    return figure
