"""From pulsars to amplitudes. Simulated and real data meet at the residuals.

Readers are imported where they are used, since every job pays for what this module imports.
"""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ptamap.errors import NOTE, PtamapWarning, listing, warn
from ptamap.files import write_text
from ptamap.io.csv_files import write_csv
from ptamap.io.engines.mock_files import safe_name, write_mock
from ptamap.io.engines.running import fit_mock
from ptamap.likelihood.amplitudes import fit_amplitudes
from ptamap.seeds import stream
from ptamap.simulate import populations
from ptamap.simulate.injection import Member, inject
from ptamap.simulate.observations import array_schedule, observe_catalogue
from ptamap.timing.noise_keys import MARKER
from ptamap.timing.pulsars import OBSERVING, catalogue_of, middle_mjd, pulsars_of, time_range, timing_dataset
from ptamap.units import DAY
from workflow.scripts.common.tables import Outputs

_ERROR_OF_DM_DISTANCES = 0.2


def with_power_map(background: dict[str, Any] | None) -> dict[str, Any] | None:
    """The config's `injected_background`, with the pixels of any `map_file` as `power_map`."""
    if not (background and background.get("map_file")):
        return background
    from ptamap.io.healpix import read_power_map

    return background | {"power_map": read_power_map(background["map_file"], background["nside"])}


def with_adjusted_distances(
    catalogue: xr.Dataset, distance_scale: float, distance_error_pc: float | None, known_distances: int | None = None
) -> xr.Dataset:
    """The catalogue with the keys `distance_scale`, `distance_error_pc` and `known_distances` applied, in place."""
    catalogue.distance_kpc.values *= distance_scale
    catalogue.distance_err_kpc.values *= distance_scale
    if distance_error_pc is not None:
        known = np.flatnonzero(np.isfinite(catalogue.distance_kpc.values))[:known_distances]
        catalogue.distance_err_kpc.values[known] = distance_error_pc / 1e3
    return catalogue


def mock_catalogue(
    population: str,
    seed: int,
    array: str,
    distance_scale: float,
    distance_error_pc: float | None,
    count: int,
    known_distances: int | None = None,
    **shapes: float,
) -> xr.Dataset:
    """A seeded shell or disc. `shapes` has a shell's distances, or a disc's scale length and height."""
    rng = stream(seed, array, "catalogue")
    if population == "shell":
        catalogue = populations.shell(count, shapes["min_distance_kpc"], shapes["max_distance_kpc"], rng)
    else:
        catalogue = populations.disc(count, shapes["scale_length_kpc"], shapes["scale_height_kpc"], rng)
    if known_distances is not None:
        catalogue.distance_err_kpc.values = _ERROR_OF_DM_DISTANCES * catalogue.distance_kpc.values
    return with_adjusted_distances(catalogue, distance_scale, distance_error_pc, known_distances)


def listed_catalogue(
    catalogue: Any,
    pulsar_folder: str | None = None,
    distance_scale: float = 1.0,
    distance_error_pc: float | None = None,
    exclude: Sequence[str] = (),
    include: Sequence[str] = (),
    known_distances: int | None = None,
) -> xr.Dataset:
    """The pulsars of a catalogue, or those of a timing folder with the catalogue's distances."""
    from ptamap.io.catalogue import read_catalogue, read_distances, with_distances

    pulsars = read_catalogue(Path(pulsar_folder) if pulsar_folder else catalogue, exclude, include)
    if pulsar_folder and catalogue:
        pulsars = with_distances(pulsars, read_distances(catalogue), catalogue)
    return with_adjusted_distances(pulsars, distance_scale, distance_error_pc, known_distances)


def _pulsars_of_all(catalogues: dict[str, xr.Dataset], array: str) -> tuple[xr.Dataset, list[int]]:
    """The pulsars of several arrays as their combination will list them, and the rows of one array's among them."""
    from ptamap.combination.matching import joint_catalogue, matched

    with warnings.catch_warnings():
        # The combination will give these warnings itself.
        warnings.simplefilter("ignore", PtamapWarning)
        pulsars = matched(catalogues)
        joint = joint_catalogue(pulsars)
    rows = {one.number: row for row, listings in enumerate(pulsars) for one in listings if one.release == array}
    return joint, [rows[number] for number in sorted(rows)]


def simulated_residuals(
    catalogue: xr.Dataset,
    seed: int,
    array: str,
    engine: str,
    sources: list[dict[str, float]],
    injected_background: dict[str, Any] | None,
    observation: dict[str, Any],
    noise: dict[str, Any],
    threads: int = 1,
    injected_errors: dict[str, dict[str, float]] | None = None,
    shared_sky: dict[str, Any] | None = None,
    catalogues: Sequence[xr.Dataset] = (),
) -> xr.Dataset:
    """Noise and signals in the arrival times, after the engine's fit of the timing model.

    Args:
        shared_sky, catalogues: the seed, the dates and the pulsars of all mock arrays that are combined with this one.
    """
    pulsars = observe_catalogue(catalogue, observation, noise, (seed, array))
    epoch, nyquist = middle_mjd(pulsars), 1 / (2 * array_schedule(catalogue, observation)["cadence_days"] * DAY)
    seen, sky_epoch, sky_seed, member = catalogue, epoch, (seed, array), None
    if shared_sky:
        seen, rows = _pulsars_of_all(dict(zip(shared_sky["arrays"], catalogues, strict=True)), array)
        sky_epoch, sky_seed, nyquist = shared_sky["epoch_mjd"], tuple(shared_sky["seed"]), shared_sky["nyquist_hz"]
        member = Member(rows, shared_sky["span_s"], shared_sky["shortest_span_s"])
    sky = with_power_map(injected_background)
    pulsars, distance = inject(seen, pulsars, sky_epoch, sources, sky, sky_seed, nyquist, injected_errors, member)
    pulsars, about = fit_mock(engine, catalogue, pulsars, epoch, threads)
    timing = timing_dataset(catalogue, pulsars, epoch).assign_attrs(about)
    if own := [key for key in OBSERVING if key in catalogue]:
        first, last = np.divide(time_range(pulsars), DAY)
        warn(f"{NOTE}{array} takes {listing(own)} from its catalogue, and runs from MJD {first:.0f} to {last:.0f}.")
    return timing.assign(true_distance_kpc=("pulsar", distance, {"units": "kpc"}))


def observed_residuals(
    catalogue: xr.Dataset,
    seed: int,
    array: str,
    engine: str,
    sources: list[dict[str, float]],
    injected_background: dict[str, Any] | None,
    timing: str,
    noise_file: str | None,
    allow_downloads: bool,
    threads: int = 1,
    cache: Path | None = None,
    injected_errors: dict[str, dict[str, float]] | None = None,
    **reading: Any,
) -> xr.Dataset:
    """The folder's data with the catalogue's distances, and with any signals that the array itself lists."""
    from ptamap.io.timing import read_timing

    reading["cache_dir"] = cache and cache / "timing"
    data = read_timing(
        timing, noise_file, engine=engine, processes=threads, downloads=allow_downloads, check=False, **reading
    )
    catalogue = catalogue_of(catalogue.sel(pulsar=data.pulsar.values))
    if not (sources or injected_background or injected_errors):
        return data.assign(catalogue).assign_attrs({"engine": "none", "engine_version": "compressed data"} | data.attrs)
    warn(f"Simulated signals were added to the real data of {array}.")
    pulsars, distance = inject(
        catalogue,
        pulsars_of(data),
        data.attrs["epoch_mjd"],
        sources,
        with_power_map(injected_background),
        (seed, array),
        errors=injected_errors,
    )
    injected = timing_dataset(catalogue, pulsars).assign_attrs(data.attrs)
    return injected.assign(true_distance_kpc=("pulsar", distance, {"units": "kpc"}))


def amplitudes(
    residuals: xr.Dataset,
    frequencies_hz: list[float],
    common_red: dict[str, float] | None,
    max_reduced_chi2: float,
    fit: xr.Dataset | None = None,
) -> xr.Dataset:
    """`fit_amplitudes` with the stated noise or a fit's, and a warning of frequencies that the span cannot resolve."""
    if fit is not None:
        from ptamap.noise.fitted_array import FittedArray

        residuals = FittedArray(residuals, fit).typical_timing()
    amplitudes = fit_amplitudes(residuals, frequencies_hz, common_red=common_red, max_reduced_chi2=max_reduced_chi2)
    ordered, resolution = np.sort(frequencies_hz), 1 / amplitudes.attrs["span_s"]
    if (close := ordered[np.diff(ordered, prepend=0) < resolution / 2]).size:
        warn(
            f"frequencies_hz: {listing(f'{f:g}' for f in close)} lie within half of 1/span = {resolution:.3g} Hz "
            "of zero or of the frequency below, which makes their errors large."
        )
    return amplitudes


def partim(residuals: xr.Dataset, outputs: Outputs) -> None:
    """A par and a tim file for each pulsar, with noise.json and catalogue.csv."""
    folder, pulsars = outputs["folder"], pulsars_of(residuals)
    noise: dict[str, float] = {}
    for pulsar, ra, dec in zip(pulsars, residuals.ra_deg.values, residuals.dec_deg.values, strict=True):
        write_mock(folder, pulsar, ra, dec, residuals.attrs["epoch_mjd"])
        noise |= {safe_name(pulsar.name) + key.removeprefix(pulsar.name): value for key, value in pulsar.noise.items()}
    write_text(folder / "noise.json", json.dumps(MARKER | noise, indent=1) + "\n")
    names = [safe_name(pulsar.name) for pulsar in pulsars]
    write_csv(
        catalogue_of(residuals).assign_coords(pulsar=names).to_dataframe().reset_index(), folder / "catalogue.csv"
    )
