"""The figure that closes in on a point source."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from workflow.scripts.common.plotting import mollweide, truth
from workflow.scripts.common.plotting.style import WIDTH, literal, nanohertz
from workflow.scripts.common.words import angle_in_words


def _subject(zoom: xr.Dataset, array: str) -> str:
    return f"Array “{literal(array)}” at {nanohertz(zoom.attrs['frequency_hz'])}"


def _whole_sky(part: Figure | SubFigure, zoom: xr.Dataset, colour_bar: str) -> Axes:
    axes = part.subplots()
    # A scale that ended at the brightest pixel would make a peak of any noise.
    top = None if zoom.found_detected[0] else 1
    image = mollweide.sky(axes, zoom.sky.values, "Whole sky, Earth term", vmin=0, vmax=top)
    part.colorbar(image, ax=axes, location=colour_bar, shrink=0.7, pad=0.02, label="Fraction of power explained")
    mollweide.mark_pulsars(axes, zoom)
    mollweide.mark_sources(axes, zoom)
    return axes


def source_figure(zoom: xr.Dataset, array: str) -> Figure:
    """The whole sky, then squares about the strongest detected source, each outlined in the one before."""
    if not zoom.found_detected[0]:
        figure = Figure(figsize=(0.8 * WIDTH, 3.6))
        mollweide.legend(figure, _whole_sky(figure, zoom, "right"))
        figure.suptitle(f"{_subject(zoom, array)}: no source is detected")
        return figure
    views = zoom.sizes["view"]
    figure = Figure(figsize=(WIDTH, 5.9 if views > 1 else 4.0))
    parts = (
        figure.subfigures(2, height_ratios=[1.05, 1], squeeze=False).ravel()
        if views > 1
        else figure.subfigures(1, 2, width_ratios=[1.5, 1], squeeze=False).ravel()
    )
    whole = _whole_sky(parts[0], zoom, "right" if views > 1 else "bottom")
    found = zoom.isel(found=zoom.found_detected.values)
    whole.scatter(*mollweide.project(found.found_ra_deg, found.found_dec_deg), label="Found", **mollweide.FOUND)
    squares = parts[1].subplots(1, views, squeeze=False)[0]
    for view, axes in enumerate(squares):
        reach = float(zoom.reach_arcmin[view])
        unit, name = (60.0, "deg") if reach > 90 else (1.0, "arcmin")
        edge = reach / unit
        image = axes.imshow(
            zoom.image[view], origin="lower", extent=(-edge, edge, -edge, edge), interpolation="bilinear"
        )
        parts[1].colorbar(image, ax=axes, location="bottom", shrink=0.9, pad=0.03, label="Fraction explained")
        inside = zoom.in_region[view].values
        if 9 < inside.sum() < inside.size:
            axes.contour(edge * zoom.east, edge * zoom.north, inside, [0.5], colors="white", linewidths=0.9)
        if view + 1 < views:
            inner = max(float(zoom.reach_arcmin[view + 1]) / unit, edge / 25)
            axes.plot(
                [-inner, inner, inner, -inner, -inner],
                [-inner, -inner, inner, inner, -inner],
                color="white",
                linewidth=0.8,
            )
        else:
            axes.scatter(zoom.truth_east_arcmin / unit, zoom.truth_north_arcmin / unit, **truth.RING)
            axes.scatter([0], [0], **mollweide.FOUND)
        title = "With the pulsar term" if view else "Earth term"
        axes.set(xlim=(edge, -edge), ylim=(-edge, edge), xlabel=f"East [{name}]", ylabel=f"North [{name}]", title=title)
    mollweide.legend(figure, whole)
    place = f"RA {float(zoom.found_ra_deg[0]):.2f}°, Dec {float(zoom.found_dec_deg[0]):+.2f}°".replace("-", "−")
    figure.suptitle(
        f"{_subject(zoom, array)}: {place}, 90% within {angle_in_words(float(zoom.found_radius90_arcmin[0]))}"
    )
    return figure
