"""All-sky panels: Mollweide's projection in ICRS, with RA 180° in the middle and east to the left."""

import functools
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Ellipse
from matplotlib.projections.geo import MollweideAxes
from numpy.typing import ArrayLike

from ptamap.response.maps import interpolation
from workflow.scripts.common.plotting import truth

_HALF_HEIGHT = np.sqrt(2)
_ROWS = 260
_MOST_PULSARS_SHOWN = 600
FOUND: dict[str, Any] = {"marker": "+", "color": "black", "s": 40, "linewidths": 0.9, "zorder": 5}
_TAG = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "boxstyle": "round,pad=0.12"}


def project(ra_deg: ArrayLike, dec_deg: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Panel coordinates of sky positions."""
    angles = np.radians(np.column_stack(np.broadcast_arrays(180 - np.asarray(ra_deg), dec_deg)))
    x, y = np.transpose(MollweideAxes.MollweideTransform(1).transform_non_affine(angles))
    return x, y


@functools.cache
def _interpolation(nside: int) -> tuple[np.ndarray, np.ndarray]:
    """The four pixels about each point of a panel, and their weights."""
    x, y = np.meshgrid(np.linspace(-2, 2, 2 * _ROWS), np.linspace(-0.9999, 0.9999, _ROWS))
    points = _HALF_HEIGHT * np.column_stack([x.ravel(), y.ravel()])
    longitude, latitude = np.transpose(MollweideAxes.InvertedMollweideTransform(1).transform_non_affine(points))
    return interpolation(nside, np.pi / 2 - latitude, np.pi - np.clip(longitude, -np.pi, np.pi))


def sky(axes: Axes, values: np.ndarray, title: str, **colouring: Any) -> AxesImage:
    """Draw a RING-ordered HEALPix map with a labelled graticule."""
    pixels, weights = _interpolation(math.isqrt(values.size // 12))
    picture = np.sum(values[pixels] * weights, axis=0).reshape(_ROWS, -1)
    extent = (-2 * _HALF_HEIGHT, 2 * _HALF_HEIGHT, -_HALF_HEIGHT, _HALF_HEIGHT)
    image = axes.imshow(picture, origin="lower", extent=extent, interpolation="bilinear", **colouring)
    outline = Ellipse((0, 0), 4 * _HALF_HEIGHT, 2 * _HALF_HEIGHT, fill=False, linewidth=0.6, clip_on=False)
    image.set_clip_path(axes.add_patch(outline))
    line: dict[str, Any] = {"color": "0.6", "linewidth": 0.3}
    for ra in range(30, 360, 60):
        axes.plot(*project(ra, np.linspace(-90, 90, 61)), **line)
        (left,), (up,) = project(ra, 0)
        axes.text(left, up, f"{ra}°", fontsize=6.5, ha="center", va="center", bbox=_TAG, zorder=2.5)
    for dec in range(-60, 90, 30):
        ends, (height, _) = project([360, 0], dec)
        axes.plot(ends, [height] * 2, **line)
        label = f"{dec:+d}°".replace("-", "−") if dec else "0°"
        axes.text(ends[0] - 0.06 - abs(dec) / 500, 1.04 * height, label, fontsize=7, ha="right", va="center")
    axes.set(
        xlim=(extent[0] - 0.45, extent[1] + 0.02),
        ylim=(extent[2] - 0.02, extent[3] + 0.02),
        xticks=[],
        yticks=[],
        title=title,
    )
    axes.set_xlabel("Right ascension", fontsize=8, labelpad=1)
    axes.set_ylabel("Declination", fontsize=8, labelpad=0)
    axes.set_frame_on(False)
    return image


def mark_pulsars(axes: Axes, dataset: xr.Dataset) -> None:
    """White stars, or dots if there are many."""
    count = dataset.ra_deg.size
    where = project(dataset.ra_deg.values[:_MOST_PULSARS_SHOWN], dataset.dec_deg.values[:_MOST_PULSARS_SHOWN])
    label = "Pulsars" if count <= _MOST_PULSARS_SHOWN else f"{_MOST_PULSARS_SHOWN} of the {count} pulsars"
    marker, size, edge = ("*", 30, 0.35) if count <= 150 else ("o", 2.2, 0.15)
    axes.scatter(
        *where, s=size, marker=marker, color="white", edgecolors="black", linewidths=edge, label=label, zorder=3
    )


def mark_sources(axes: Axes, dataset: xr.Dataset, *band_hz: float, label: str = "Injected sources") -> None:
    """Red rings, which leave the peak visible, about the sources that a dataset lists, or else those behind it.

    The band is by default the map's own frequency, or all if it has none.
    """
    if "frequency_hz" in dataset.attrs and not band_hz:
        band_hz = 0.99 * dataset.attrs["frequency_hz"], 1.01 * dataset.attrs["frequency_hz"]
    places = [(source["ra_deg"], source["dec_deg"]) for source in truth.sources(dataset, *band_hz)]
    if np.size(dataset.get("source_ra_deg", [])):
        places = list(zip(dataset.source_ra_deg.values, dataset.source_dec_deg.values, strict=True))
    if places:
        axes.scatter(*project(*np.transpose(places)), label=label, clip_on=False, **truth.RING)


def legend(figure: Figure, *panels: Axes) -> None:
    """One legend below the figure for everything labelled in these panels."""
    entries = {
        label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    drawn = figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=len(entries), handletextpad=0.3
    )
    for handle in drawn.legend_handles:
        if handle is not None and hasattr(handle, "set_sizes"):
            handle.set_sizes([36])
