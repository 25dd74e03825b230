"""Point sources."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ptamap.io.csv_files import write_csv
from ptamap.io.sky_maps import write_sky_map
from ptamap.io.tables.galaxies import read_galaxies
from ptamap.maps.linear.fidelity import InjectedSources, source_positions
from ptamap.noise.fitted_array import FittedArray
from ptamap.pipeline.steps import Outputs
from ptamap.response.directions import angles, displace, tangent_axes, unit_vectors, vector_angles
from ptamap.response.maps import pixel_angles
from ptamap.sources import regions
from ptamap.sources.binaries.start import briefly_fitted
from ptamap.sources.binaries.vetting import vetted
from ptamap.sources.images import explained_fraction
from ptamap.sources.model import PointSource
from ptamap.sources.position_maps import rank_galaxies
from ptamap.sources.search import find_sources, observation_at
from ptamap.units import ARCMIN

_NSIDE = 16
_SIDE = 121


def sources(
    amplitudes: xr.Dataset,
    count: int,
    pulsar_term: bool,
    false_alarm: float,
    seed: int,
    compressed: xr.Dataset | None = None,
    fit: xr.Dataset | None = None,
    noise_model: dict[str, Any] | None = None,
) -> xr.Dataset:
    """`find_sources` with the config's settings. With `compressed`, its detections must survive a fitted background.

    Without a fit, a quick one takes `noise_model`'s index and priors.
    """
    found = find_sources(amplitudes, count, pulsar_term, false_alarm=false_alarm, seed=seed)
    if compressed is None:
        return found

    def array() -> FittedArray:
        return briefly_fitted(compressed, seed, **noise_model or {}) if fit is None else FittedArray(compressed, fit)

    return vetted(found, array, amplitudes.sizes["frequency"], false_alarm, seed)


def candidate_maps(found: xr.Dataset, outputs: Outputs) -> None:
    """A multi-order FITS map of each candidate."""
    for number in found.source.values:
        write_sky_map(found.sel(source=number), outputs["folder"] / f"source_{number}.multiorder.fits")


def host_table(found: xr.Dataset, host_galaxies: str, outputs: Outputs) -> None:
    """The galaxies in each candidate's 90% region, likeliest first."""
    galaxies = read_galaxies(host_galaxies)
    parts = []
    for number in found.source.values:
        source = found.sel(source=number, drop=True)
        ranked = rank_galaxies(source, galaxies).to_dataframe().reset_index()
        lead = {"source": number, "detected": bool(source.detected), "rank": np.arange(1, len(ranked) + 1)}
        parts.append(pd.DataFrame(lead).join(ranked))
    write_csv(pd.concat(parts), outputs["csv"])


def source_zoom(amplitudes: xr.Dataset, found: xr.Dataset, sources: InjectedSources) -> xr.Dataset:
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
    north, east = np.meshgrid(axis, axis, indexing="ij")
    views = [displace(centre, reach * np.stack([-north, east], axis=-1)) for reach in reaches]
    pixels = first.region90.values
    inside = [regions.locate(pixels[pixels > 0], view.reshape(-1, 3)).reshape(_SIDE, _SIDE) >= 0 for view in views]
    injected = source_positions([source for source in sources if source["frequency_hz"] == frequency])
    truths = unit_vectors(*angles(*(values for _, values in injected.values())))
    truths = truths[truths @ centre > 0.1]
    south_axis, east_axis = tangent_axes(*vector_angles(centre))
    square = ("view", "north", "east")
    variables = {
        "sky": ("pixel", explained_fraction(observation, [], unit_vectors(*pixel_angles(_NSIDE)), False)),
        "image": (square, [explained_fraction(observation, others, view, i > 0) for i, view in enumerate(views)]),
        "in_region": (square, inside),
        "reach_arcmin": ("view", np.array(reaches) / ARCMIN),
        "truth_east_arcmin": ("truth", truths @ east_axis / (truths @ centre) / ARCMIN),
        "truth_north_arcmin": ("truth", -truths @ south_axis / (truths @ centre) / ARCMIN),
        "ra_deg": amplitudes.ra_deg.variable,
        "dec_deg": amplitudes.dec_deg.variable,
        **{
            f"found_{name}": ("found", found[name].values)
            for name in ("ra_deg", "dec_deg", "detected", "radius90_arcmin")
        },
        **injected,
    }
    return xr.Dataset(variables, {"north": axis, "east": axis}, {"frequency_hz": frequency})
