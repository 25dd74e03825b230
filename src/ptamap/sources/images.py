"""Pictures of a source's likelihood, from the whole sky down to its fringe."""

from typing import Any

import numpy as np
import xarray as xr

from ptamap.response.directions import angles, displace, tangent_axes, unit_vectors, vector_angles
from ptamap.response.maps import pixel_angles
from ptamap.sources import regions
from ptamap.sources.model import ArrayAmplitudes, PointSource, residual
from ptamap.sources.search import observation_at
from ptamap.units import ARCMIN

_ENTRIES = 1_000_000
_NSIDE = 16
_SIDE = 121


def explained_fraction(
    observation: ArrayAmplitudes, others: list[PointSource], directions: np.ndarray, coherent: bool
) -> np.ndarray:
    """The fraction of the power, after `others` are subtracted, that one source at each direction explains.

    Each pulsar is weighted by its timing noise plus the mean pulsar term. `directions` is (..., 3).
    """
    data = residual(observation, others)
    typical = np.average(np.abs(data) ** 2, weights=1 / observation.variance)
    weight = (observation.variance + typical / 2) ** -0.5
    flat = directions.reshape(-1, 3)
    out = []
    for block in np.array_split(flat, 1 + len(flat) * data.size // _ENTRIES):
        templates = (observation.response(block, coherent) * weight).transpose(1, 0, 2)
        right = templates.conj() @ (data * weight)
        strain = np.linalg.pinv(templates.conj() @ templates.transpose(0, 2, 1), hermitian=True) @ right[..., None]
        out.append(np.sum(right.conj() * strain[..., 0], axis=1).real)
    return np.concatenate(out).reshape(directions.shape[:-1]) / np.sum(np.abs(data * weight) ** 2)


def square_view(centre: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The directions at these offsets in radians to the north and the east of a centre, shape (north, east, 3)."""
    north, east = np.meshgrid(offsets, offsets, indexing="ij")
    return displace(centre, np.stack([-north, east], axis=-1))


def tangent_offsets(centre: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """How far east and north of a centre these directions lie, shape (2, directions). The far side is left out."""
    near, (south, east) = directions[directions @ centre > 0.1], tangent_axes(*vector_angles(centre))
    return np.array([near @ east, -near @ south]) / (near @ centre)


def source_zoom(amplitudes: xr.Dataset, found: xr.Dataset, sources: list[dict[str, Any]]) -> xr.Dataset:
    """The whole sky and the neighbourhood by the Earth term, then two closer views if the fit is coherent.

    Offsets are in the tangent plane at the fitted position, towards the east and the north.
    """
    first = found.isel(source=0)
    directions = unit_vectors(*angles(found.ra_deg.values, found.dec_deg.values))
    frequency = float(first.frequency_hz)
    centre = directions[0]
    observation = observation_at(amplitudes, frequency)
    strains = np.column_stack([found.h_plus, found.h_cross])
    together = np.nonzero(found.detected.values & (found.frequency_hz.values == frequency))[0]
    others = [PointSource(directions[i], strains[i], bool(found.coherent[i])) for i in together if i > 0]
    reaches = [float(np.clip(3 * float(first.earth_radius90_arcmin) * ARCMIN, np.radians(20), 1.0))]
    if first.coherent:
        usable = observation.coherence(observation.patterns(centre)[2]) > 0.5
        fringe = np.pi / np.median(observation.y[usable]) if usable.any() else float(first.radius90_arcmin) * ARCMIN
        reaches += [min(30 * fringe, reaches[0]), min(4 * fringe, reaches[0] / 2)]
    axis = np.linspace(-1, 1, _SIDE)
    views = [square_view(centre, reach * axis) for reach in reaches]
    pixels = first.region90.values
    inside = [regions.locate(pixels[pixels > 0], view.reshape(-1, 3)).reshape(_SIDE, _SIDE) >= 0 for view in views]
    here = [source for source in sources if source["frequency_hz"] == frequency]
    injected = {f"source_{key}": ("source", np.array([x[key] for x in here], float)) for key in ("ra_deg", "dec_deg")}
    east, north = tangent_offsets(centre, unit_vectors(*angles(*(values for _, values in injected.values()))))
    square = ("view", "north", "east")
    variables = {
        "sky": ("pixel", explained_fraction(observation, [], unit_vectors(*pixel_angles(_NSIDE)), False)),
        "image": (square, [explained_fraction(observation, others, view, i > 0) for i, view in enumerate(views)]),
        "in_region": (square, inside),
        "reach_arcmin": ("view", np.array(reaches) / ARCMIN),
        "truth_east_arcmin": ("truth", east / ARCMIN),
        "truth_north_arcmin": ("truth", north / ARCMIN),
        "ra_deg": amplitudes.ra_deg.variable,
        "dec_deg": amplitudes.dec_deg.variable,
        **{
            f"found_{name}": ("found", found[name].values)
            for name in ("ra_deg", "dec_deg", "detected", "radius90_arcmin")
        },
        **injected,
    }
    return xr.Dataset(variables, {"north": axis, "east": axis}, {"frequency_hz": frequency})
