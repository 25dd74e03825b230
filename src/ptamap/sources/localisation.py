"""A source's position and sky map as they are returned, written, and matched with galaxies."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ptamap.errors import InputError
from ptamap.files import replacing
from ptamap.response.directions import angles, equatorial, separation, unit_vectors, vector_angles
from ptamap.sources import regions
from ptamap.units import ARCMIN

_NUNIQ = {"ordering": "HEALPix NUNIQ, ICRS, padded with 0"}
_PADDED = ("region_pixel", "map_pixel", "linked_region_pixel", "linked_map_pixel")


def interval(name: str, unit: str, draws: np.ndarray, dims: tuple[str, ...] = ()) -> dict[str, Any]:
    """The median, and the ends of the central 90%."""
    values = np.quantile(draws, [0.5, 0.05, 0.95], axis=-1)
    return {f"{name}{end}{unit}": (dims, value) for end, value in zip(("", "_low", "_high"), values, strict=True)}


def place(direction: np.ndarray | None, posterior: regions.PositionMap | None, prefix: str = "") -> dict[str, float]:
    """A position, and the circle about it that holds 90%; or NaN."""
    ra = dec = radius = np.array(np.nan)
    if direction is not None and posterior:
        (ra, dec), radius = equatorial(*vector_angles(direction)), np.array(posterior.radius(direction) / ARCMIN)
    return {f"{prefix}ra_deg": float(ra), f"{prefix}dec_deg": float(dec), f"{prefix}radius90_arcmin": float(radius)}


def describe_map(posterior: regions.PositionMap | None, prefix: str = "") -> dict[str, Any]:
    """The 90% region, and the probability density on pixels that cover the sky once; or else only padding."""
    area, region, pixels, density = np.nan, np.zeros(1, int), np.zeros(1, int), np.zeros(1)
    if posterior:
        whole, region = posterior.completed(), posterior.region()
        area, pixels = regions.areas(region).sum() * np.degrees(1) ** 2, whole.pixels
        density = whole.probability / regions.areas(pixels)
    return {
        f"{prefix}area90_deg2": area,
        f"{prefix}region90": (f"{prefix}region_pixel", region, _NUNIQ),
        f"{prefix}sky_pixel": (f"{prefix}map_pixel", pixels, _NUNIQ),
        f"{prefix}sky_density": (f"{prefix}map_pixel", density, {"units": "sr-1"}),
    }


def as_located(source: xr.Dataset) -> xr.Dataset:
    """One source with its best position, map and orbit under the plain names: those of tied phases, if `linked`."""
    if not np.all(source.get("linked", False)):
        return source
    sharper = (name for name in source.data_vars if f"linked_{name}" in source and "bayes" not in str(name))
    return source.assign({name: source[f"linked_{name}"] for name in sharper})


def stacked(rows: list[xr.Dataset]) -> xr.Dataset:
    """Sources with their `describe_map`, as one dataset on `source`."""
    sizes = {dim: max(row.sizes[dim] for row in rows) for dim in _PADDED if dim in rows[0].dims}
    padded = [row.pad({dim: (0, sizes[dim] - row.sizes[dim]) for dim in sizes}, constant_values=0) for row in rows]
    return xr.concat(padded, "source", data_vars="all").assign_coords(source=np.arange(len(rows)))


def sky_map(source: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The NUNIQ pixels and the density in sr⁻¹ of one row of `find_sources` or `find_binaries`."""
    if "sky_pixel" not in source or source.sky_pixel.ndim != 1:
        raise InputError("Give one source of this release's find_sources or find_binaries, as found.isel(source=0).")
    used = source.sky_pixel.values > 0
    return source.sky_pixel.values[used], source.sky_density.values[used]


def rank_galaxies(source: xr.Dataset, galaxies: xr.Dataset, level: float = 0.9) -> xr.Dataset:
    """The galaxies in one source's region of this probability, likeliest first. A `linked` one's are its fringes.

    Returns:
        Those of `galaxies`, with `probability`, their share of the density summed over the whole table;
        `credible_level`, that of the smallest region that holds each; and `offset_arcmin`.
    """
    pixels, density = sky_map(source := as_located(source))
    directions = unit_vectors(*angles(galaxies.ra_deg.values, galaxies.dec_deg.values))
    own = density[regions.locate(pixels, directions)]
    ranking = np.argsort(-density)
    enclosed = np.r_[0.0, np.cumsum((density * regions.areas(pixels))[ranking])]
    credible = enclosed[np.searchsorted(-density[ranking], -own)]
    offset = separation(directions, unit_vectors(*angles(source.ra_deg.values, source.dec_deg.values))) / ARCMIN
    columns = {"probability": own / max(own.sum(), 1e-300), "credible_level": credible, "offset_arcmin": offset}
    ranked = galaxies.assign({name: ("galaxy", values) for name, values in columns.items()})
    order = np.lexsort((offset, -own))
    return ranked.isel(galaxy=order[(credible[order] < level) & (own[order] > 0)])


def write_sky_map(source: xr.Dataset, path: Path | str) -> None:
    """Write one source's map as multi-order FITS, which ligo.skymap, mocpy and Aladin read."""
    from astropy.io import fits

    pixels, density = sky_map(as_located(source))
    table = fits.BinTableHDU.from_columns(
        [fits.Column("UNIQ", "K", array=pixels), fits.Column("PROBDENSITY", "D", unit="sr-1", array=density)]
    )
    table.header.update(PIXTYPE="HEALPIX", ORDERING="NUNIQ", COORDSYS="C", INDXSCHM="EXPLICIT", CREATOR="ptamap")
    table.header["MOCORDER"] = int(regions.pixel_orders(pixels).max())
    table.header["GWFREQ"] = (float(source.frequency_hz), "[Hz] gravitational-wave frequency")
    table.header["FAP"] = (float(source.false_alarm_probability), "false-alarm probability")
    table.header["DETECTED"] = (bool(source.detected), "whether that passed the threshold")
    table.header["LINKED"] = (bool(source.get("linked", False)), "whether pulsar phases are tied to distances")
    with replacing(path) as draft:
        table.writeto(draft)
