"""Figures of the search for binaries: the scan, the strongest candidate's posterior, and the limits."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from ptamap.response.directions import angles, separation, unit_vectors
from ptamap.response.maps import pixel_angles
from ptamap.simulate.injection import strain_and_inclination
from ptamap.sources import regions
from ptamap.sources.binaries.rivals import rival_in_words
from ptamap.sources.images import square_view, tangent_offsets
from ptamap.sources.localisation import as_located, sky_map
from ptamap.units import ARCMIN
from workflow.scripts.common.plotting import mollweide, truth
from workflow.scripts.common.plotting.style import COLOURS, GREY, WIDTH, literal, nanohertz, plain_log_ticks, scale_of
from workflow.scripts.common.words import angle_in_words

_NSIDE = 64
_PULSARS_SHOWN = 10


def _title(array: str, source: xr.Dataset) -> str:
    verdict = "Binary" if source.detected else "No detection. Highest peak"
    if rival := source.rival.item():
        peak = nanohertz(float(source.peak_frequency_hz))
        return f"Array “{literal(array)}”. No binary: the peak at {peak} is {literal(rival_in_words(rival))}"
    probability = float(source.false_alarm_probability)
    odds = (
        f"false-alarm probability {probability:.2g}"
        if probability > 1e-4
        else f"{float(source.significance_sigma):.1f}σ"
    )
    frequency = source.frequency_hz if source.detected else source.peak_frequency_hz
    return f"Array “{literal(array)}”. {verdict} at {nanohertz(float(frequency))}: {odds}"


def _without_panels(array: str, source: xr.Dataset, why: str) -> Figure:
    figure = Figure(figsize=(WIDTH, 0.9))
    figure.suptitle(_title(array, source))
    figure.text(0.5, 0.35, why, ha="center", va="center", wrap=True)
    return figure


def _mark_pulsars(axes: Axes, found: xr.Dataset) -> None:
    mollweide.mark_pulsars(axes, xr.Dataset({"ra_deg": found.pulsar_ra_deg, "dec_deg": found.pulsar_dec_deg}))


def _scan(axes: Axes, found: xr.Dataset) -> None:
    frequency = 1e9 * found.scan_frequency
    axes.plot(frequency, found.uncorrelated_statistic, color=GREY, linestyle=":", label="Background uncorrelated")
    for turn, row in enumerate(np.argsort(found.turn.values)):
        label = f"With {turn} taken out" if turn else "Hellings–Downs"
        axes.plot(frequency, found.scan_statistic[row], color=COLOURS[turn % len(COLOURS)], label=label)
    axes.set(xscale="log", xlabel="Frequency [nHz]", ylabel=r"Highest $2\mathcal{F}$ on the sky", ylim=(0, None))
    plain_log_ticks(axes.xaxis)
    truth.mark_frequencies(axes, found)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)


def _strongest_pulsars(source: xr.Dataset) -> xr.Dataset:
    return source.isel(pulsar=np.argsort(-source.pulsar_log_likelihood.values)[:_PULSARS_SHOWN][::-1])


def _relative_density(source: xr.Dataset, directions: np.ndarray) -> np.ndarray:
    pixels, density = sky_map(source)
    return density[regions.locate(pixels, directions.reshape(-1, 3))].reshape(directions.shape[:-1]) / density.max()


def _close_up(axes: Axes, found: xr.Dataset, source: xr.Dataset, **colours: Any) -> tuple[AxesImage, np.ndarray, float]:
    """A binary's 90% region, in the plane that touches the sky at its peak. Also gives that, and the axes' unit."""
    centre, radius = unit_vectors(*angles(float(source.ra_deg), float(source.dec_deg))), float(source.radius90_arcmin)
    unit, name = (60 * ARCMIN, "deg") if radius > 90 else (ARCMIN, "arcmin") if radius > 1 else (ARCMIN / 60, "arcsec")
    offsets = np.linspace(-1, 1, 201) * min(1.7 * radius * ARCMIN, 1.0)
    view, edge, region = square_view(centre, offsets), offsets[-1] / unit, source.region90.values
    image = axes.imshow(
        _relative_density(source, view), origin="lower", extent=(-edge, edge, -edge, edge), vmin=0, vmax=1, **colours
    )
    inside = regions.locate(region[region > 0], view.reshape(-1, 3)).reshape(view.shape[:-1]) >= 0
    axes.contour(offsets / unit, offsets / unit, inside, [0.5], colors=COLOURS[4], linewidths=0.9)
    axes.plot([], [], color=COLOURS[4], linewidth=0.9, label="90% region")
    for one in truth.sources(found):
        axes.scatter(
            *tangent_offsets(centre, unit_vectors(*angles([one["ra_deg"]], [one["dec_deg"]]))) / unit, **truth.RING
        )
    axes.set(xlim=(edge, -edge), ylim=(-edge, edge), xlabel=f"East [{name}]", ylabel=f"North [{name}]")
    axes.set_title(f"90% within {angle_in_words(radius)}")
    return image, centre, unit


def binary_figure(found: xr.Dataset, array: str) -> Figure:
    """The scan; and of a detected binary, the position and the pulsars."""
    source = found.isel(source=0)
    figure = Figure(figsize=(WIDTH, 5.8 if source.detected else 3.2))
    figure.suptitle(_title(array, source))
    if not source.detected:
        _scan(figure.subplots(), found)
        return figure
    upper, lower = figure.subfigures(2, height_ratios=[1, 1.25], squeeze=False).ravel()
    _scan(upper.subplots(), found)
    sky, close, bars = lower.subplots(1, 3, width_ratios=[2.2, 1.25, 0.85])
    mollweide.sky(sky, _relative_density(source, unit_vectors(*pixel_angles(_NSIDE))), "Position", vmin=0, vmax=1)
    _mark_pulsars(sky, found)
    where = mollweide.project(source.ra_deg.values, source.dec_deg.values)
    sky.scatter(*where, s=170, marker="s", facecolors="none", edgecolors=COLOURS[4], zorder=4, label="Found")
    mollweide.mark_sources(sky, found, label="Injected source")
    image, _, _ = _close_up(close, found, source)
    lower.colorbar(image, ax=sky, location="bottom", shrink=0.8, label="Probability density, relative to its peak")
    mollweide.legend(figure, sky, close)
    best = _strongest_pulsars(source)
    bars.barh([literal(name) for name in best.pulsar.values], best.pulsar_log_likelihood)
    bars.set(xlabel=r"Contribution to $\ln L$")
    bars.tick_params(axis="y", labelsize=8)
    return figure


def fringe_figure(found: xr.Dataset, array: str) -> Figure:
    """The strongest binary's region with free phases, the fringes within it, and the likeliest of them."""
    source = found.isel(source=0)
    if not source.linked:
        return _without_panels(array, source, f"It is not linked, since {source.unlinked_because.item()}.")
    figure, located = Figure(figsize=(WIDTH, 3.7)), as_located(source)
    free, fringes, close = figure.subplots(1, 3)
    image, _, _ = _close_up(free, found, source)
    _, centre, unit = _close_up(fringes, found, source, alpha=0)
    # A fringe is far smaller than a dot, so each dot gathers the probability of what it covers.
    pixels, density = sky_map(located)
    near = (density > 1e-200) & (regions.centres(pixels) @ centre > 0.1)
    places, edge = tangent_offsets(centre, regions.centres(pixels[near])) / unit, fringes.get_ylim()[1]
    _, first, dot = np.unique(np.round(40 * places / edge), axis=1, return_index=True, return_inverse=True)
    probability = np.bincount(dot.ravel(), (density * regions.areas(pixels))[near])
    order = np.argsort(probability)
    look: dict[str, Any] = {"s": 9, "cmap": "magma_r", "norm": "log", "vmin": 1e-5, "vmax": 1, "zorder": 3}
    dots = fringes.scatter(*places[:, first[order]], c=probability[order], **look)
    share = float(source.linked_fringe_probability)
    reach = np.quantile(separation(regions.centres(pixels), regions.centres(pixels[[density.argmax()]])), 0.3) / ARCMIN
    _close_up(close, found, located if share > 0.9 else located.assign(radius90_arcmin=min(reach, 1.0)))
    free.set_title(f"Free phases: {free.get_title()}")
    fringes.set_title(f"Tied phases: $\\ln B = {float(source.linked_log_bayes_factor):.1f}$")
    close.set_title(f"The best fringe holds {min(share, 0.999):.1%}")
    for axes, shown, label in (
        (free, image, "Relative density"),
        (fringes, dots, "Probability"),
        (close, image, "Relative density"),
    ):
        figure.colorbar(shown, ax=axes, location="bottom", label=label)
    if truth.sources(found):
        free.scatter([], [], label="Injected source", **truth.RING)
    mollweide.legend(figure, free)
    figure.suptitle(f"{_title(array, source)}. Linked: 90% within {angle_in_words(float(located.radius90_arcmin))}")
    return figure


def _distances(axes: Axes, source: xr.Dataset) -> None:
    best = _strongest_pulsars(source)
    middle = best.pulsar_distance_kpc.values
    rows = np.arange(best.sizes["pulsar"])
    reach = [middle - best.pulsar_distance_low_kpc.values, best.pulsar_distance_high_kpc.values - middle]
    axes.errorbar(middle, rows + 0.15, xerr=reach, fmt="o", markersize=2.5, label="Posterior")
    stated, error = best.pulsar_stated_distance_kpc, 1.645 * best.pulsar_stated_distance_err_kpc.fillna(0)
    axes.errorbar(stated, rows - 0.15, xerr=error, fmt="s", markersize=2, color=GREY, linewidth=0.8, label="Stated")
    axes.set_yticks(rows, [literal(name) for name in best.pulsar.values])
    axes.set(xlabel="Distance, with 90% interval [kpc]", xlim=(0, None))
    axes.tick_params(labelsize=7)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize=8)


def _with_truth(found: xr.Dataset) -> xr.Dataset:
    """The strongest binary's draws, and last the values of the injected source nearest to it, or NaN."""
    source = found.isel(source=0)
    true = dict.fromkeys(("ra_deg", "dec_deg", "frequency_hz", "chirp_mass_msun", "strain", "inclination_deg"), np.nan)
    place = unit_vectors(*angles(float(source.ra_deg), float(source.dec_deg)))

    def offset(one: dict[str, Any]) -> tuple[float, float]:
        """In frequency, by steps of 20%, and then on the sky."""
        apart = abs(np.log(one["frequency_hz"] / float(source.frequency_hz))) // 0.2
        return apart, float(separation(unit_vectors(*angles(one["ra_deg"], one["dec_deg"])), place))

    if injected := [one for one in truth.sources(found) if one["polarisation"] == "tensor"]:
        nearest = min(injected, key=offset)
        strain, cosine = strain_and_inclination(nearest)
        true |= {name: nearest[name] for name in true if nearest[name] is not None}
        true |= {"strain": strain, "inclination_deg": np.degrees(np.arccos(cosine))}
    return xr.Dataset({name: ("draw", np.append(source[f"draw_{name}"], value)) for name, value in true.items()})


def binary_posterior_figure(found: xr.Dataset, array: str) -> Figure:
    """The strongest binary's parameters in pairs, and the distances of its pulsars."""
    source = found.isel(source=0)
    if not source.detected:
        return _without_panels(array, source, "No posterior is drawn, since it would mostly repeat the prior.")
    unit, name = (1, "deg") if source.radius90_arcmin > 90 else (60, "arcmin")
    centre = float(source.frequency_hz)
    narrow = float(source.frequency_high_hz - source.frequency_low_hz) < 0.002 * centre
    frequency = f"$f$ − {1e9 * centre:.6g} nHz\n[pHz]" if narrow else "$f$ [nHz]"
    draws = _with_truth(found)
    columns = {
        f"ΔRA [{name}]": unit * ((draws.ra_deg - float(source.ra_deg) + 180) % 360 - 180),
        f"ΔDec [{name}]": unit * (draws.dec_deg - float(source.dec_deg)),
        frequency: 1e12 * (draws.frequency_hz - float(f"{centre:.6g}")) if narrow else 1e9 * draws.frequency_hz,
        r"$\log_{10}\mathcal{M}/M_\odot$": np.log10(draws.chirp_mass_msun),
        r"$\log_{10}h_0$": np.log10(draws.strain),
        r"$\cos\iota$": np.cos(np.radians(draws.inclination_deg)),
    }
    figure = Figure(figsize=(WIDTH, WIDTH))
    size = len(columns)
    grid = figure.add_gridspec(size, size)
    for row, (y_label, y) in enumerate(columns.items()):
        for column, (x_label, x) in enumerate(list(columns.items())[: row + 1]):
            axes = figure.add_subplot(grid[row, column])
            if row == column:
                axes.hist(x[:-1], 25, histtype="step")
                axes.set_yticks([])
            else:
                axes.plot(x[:-1], y[:-1], ".", markersize=1, alpha=0.5, rasterized=True)
                if np.isfinite(y[-1]):
                    axes.axhline(float(y[-1]), **truth.LINE)
                axes.yaxis.set_major_locator(MaxNLocator(3))
            if np.isfinite(x[-1]):
                axes.axvline(float(x[-1]), **truth.LINE)
            axes.xaxis.set_major_locator(MaxNLocator(3))
            axes.ticklabel_format(useOffset=False)
            axes.tick_params(labelsize=7, labelleft=column == 0, labelbottom=row == size - 1)
            axes.tick_params(axis="x", labelrotation=45)
            axes.set(xlabel=x_label if row == size - 1 else "", ylabel=y_label if column == 0 < row else "")
    if lines := figure.axes[0].lines:
        figure.legend(lines, ["Injected source"], loc="center", bbox_to_anchor=(0.4, 0.89))
    distances = figure.add_axes((0.72, 0.63, 0.26, 0.28))
    _distances(distances, source)
    figure.suptitle(_title(array, source) + (". The posterior with free phases" if source.linked else ""))
    return figure


def strain_limit_figure(found: xr.Dataset, array: str) -> Figure:
    """The limit by frequency, and over the sky where its mean is lowest."""
    figure = Figure(figsize=(WIDTH, 3.6))
    curve, sky = figure.subplots(1, 2, width_ratios=[1, 1.3])
    frequency = 1e9 * found.limit_frequency
    every = found.strain_limit_map
    curve.plot(frequency, found.strain_limit, label="Mean over the sky")
    low, high = every.min("limit_pixel"), every.max("limit_pixel")
    curve.fill_between(frequency, low, high, alpha=0.25, linewidth=0, label="Best to worst direction")
    if (near := found.limit_near_binary.values).any():
        curve.plot(frequency[near], found.strain_limit[near], "x", color=COLOURS[1], label="Beside a binary: too low")
    curve.set(xscale="log", yscale="log", xlabel="Frequency [nHz]", ylabel="95% limit on $h_0$")
    plain_log_ticks(curve.xaxis)
    truth.mark_frequencies(curve, found)
    band = 1e-9 * np.array(curve.get_xlim())
    if injected := [one for one in truth.sources(found, *band) if one["polarisation"] == "tensor"]:
        points = [(1e9 * one["frequency_hz"], strain_and_inclination(one)[0]) for one in injected]
        curve.scatter(*np.transpose(points), label="Injected sources", **truth.RING)
    best = every.isel(limit_frequency=int(np.lexsort([found.strain_limit.values, near])[0]))
    scale, unit = scale_of(best.values)
    image = mollweide.sky(sky, best.values / scale, f"At {nanohertz(float(best.limit_frequency))}")
    figure.colorbar(image, ax=sky, location="bottom", shrink=0.8, pad=0.02, label=f"95% limit on $h_0$ [{unit}]")
    _mark_pulsars(sky, found)
    mollweide.mark_sources(sky, found)
    figure.legend(*curve.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    further = "a further" if found.detected.any() else "a"
    figure.suptitle(f"Array “{literal(array)}”: limits on the strain of {further} circular binary")
    return figure
