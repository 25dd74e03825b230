"""Real timing data: a folder of feather, HDF5 or par and tim files, or one netCDF file."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from ptamap.errors import NOTE, InputError, listing, warn
from ptamap.io import store
from ptamap.io.catalogue import assemble, file_entries, repeated_files
from ptamap.io.clocks import ClockFolders
from ptamap.io.compressed import read_compressed
from ptamap.io.conventions import KeyOrigins, Readings, StatedConventions, as_enterprise
from ptamap.io.feather import read_feather, references_in_names
from ptamap.io.folders import HDF5, find, pulsar_files
from ptamap.io.hdf5 import read_hdf5
from ptamap.io.noise_files import by_pulsar, combined, given_noise, load_noise
from ptamap.io.partim import read_pairs
from ptamap.io.release_models import with_selections
from ptamap.io.upgrade import upgraded
from ptamap.noise.check import check_noise
from ptamap.progress import counted
from ptamap.timing.choice import ToaChoice
from ptamap.timing.ecorr import epoch_matrix
from ptamap.timing.names import PulsarChoice
from ptamap.timing.noise_keys import NoiseDictionary, Remarks, keys_of, noise_model
from ptamap.timing.pulsars import (
    Pulsar,
    close_pairs,
    noise_variables,
    pulsar_vectors,
    pulsars_of,
    time_range,
    timing_dataset,
    with_spin_down,
)
from ptamap.timing.terms import NoiseModel, selected
from ptamap.timing.visits import NEARBY, independence_p, too_alike, visits_of


class _Release(NamedTuple):
    """Timing data with the noise that it brings, and the files that an error in that should name."""

    timing: xr.Dataset
    places: list[str]
    converted: bool
    stored: bool = False


def _from_files(folder: Path, files: list[Path], choice: PulsarChoice, noise: Path | None) -> _Release:
    entries, hdf5 = file_entries(files, choice), files[0].suffix.lower() in HDF5
    for file in repeated_files(entries):
        del entries[file]
    kind, reader = ("HDF5 files", read_hdf5) if hdf5 else ("feather files", read_feather)
    pulsars = [reader(path) for path in counted(entries, len(entries), f"Reading {kind}")]
    places, beside = [str(path) for path in entries], find(folder, ".json") if hdf5 else []
    if beside and not (noise and {noise.resolve()} & {p.resolve() for file in beside for p in (file, file.parent)}):
        found = by_pulsar(load_noise(folder), [p.name for p in pulsars], whole_release=True)
        pulsars, places = [replace(p, noise=found.get(p.name, {})) for p in pulsars], [listing(beside)] * len(pulsars)
    timing = timing_dataset(assemble(list(entries.values())), pulsars)
    return _Release(
        timing.assign_attrs(references_in_names(files), engine="none", engine_version=kind), places, converted=False
    )


def _with_spin_down(timing: xr.Dataset) -> xr.Dataset:
    """Timing data whose every design matrix holds the offset, F0 and F1, since no pulsar's are known in advance."""
    if "true_distance_kpc" in timing:
        # Simulations have them.
        return timing
    pulsars = pulsars_of(timing)
    completed = [with_spin_down(pulsar) for pulsar in pulsars]
    if not (names := [new.name for new, old in zip(completed, pulsars, strict=True) if new is not old]):
        return timing
    warn(f"{NOTE}The offset, F0 or F1 is not marked as fitted, but is marginalised all the same, for {listing(names)}.")
    return _of_pulsars(timing, completed, timing.attrs["epoch_mjd"])


def _refuse_duplicates(timing: xr.Dataset, path: Path) -> None:
    """Refuse neighbours that have the same noise, whatever they are called."""
    pulsars, pairs = pulsars_of(timing), close_pairs(pulsar_vectors(timing), NEARBY)
    visits = {number: visits_of(pulsars[number]) for number in set().union(*pairs)}
    p_values = {f"{pulsars[i].name} and {pulsars[j].name}": independence_p(visits[i], visits[j]) for i, j in pairs}
    if cases := too_alike(p_values):
        raise InputError(
            f"{path} holds the same observations under two names: {listing(cases, most=30)}. Counted twice, their "
            "noise would pass for a signal. Name one of each pair under `exclude`."
        )


def _warn_of_idle_ecorr(pulsars: list[Pulsar], models: list[NoiseModel]) -> None:
    idle = [
        f"{pulsar.name} {term.selection or ''}".strip()
        for pulsar, model in zip(pulsars, models, strict=True)
        for term in model.white
        if term.kind == "ecorr" and not epoch_matrix(pulsar.time_s, [(selected(pulsar, term.selection), 1.0)]).nnz
    ]
    if idle:
        warn(
            f"As in enterprise, an ECORR has no effect unless TOAs lie within a second: {listing(idle, most=10)}. "
            "If it was meant for TOAs that lie further apart, or for single ones, their error bars are too small."
        )


def _with_common_span(pulsars: list[Pulsar], readings: Readings) -> list[Pulsar]:
    """A common process has the harmonics of the array's span, unless it gives its own."""
    first, last = time_range(pulsars)
    out = []
    for pulsar in pulsars:
        if common := keys_of(pulsar, "common", "log10_a"):
            readings.add(pulsar.name, "", "The common process counts as noise", "the dictionary has gw_log10_A")
        span = {f"{pulsar.name}_gw_span_s": last - first} if common else {}
        out.append(replace(pulsar, noise=span | pulsar.noise))
    return out


def _of_pulsars(timing: xr.Dataset, pulsars: list[Pulsar], epoch_mjd: float | None) -> xr.Dataset:
    """A dataset of these pulsars alone, with whatever else `timing` says of them."""
    timing = timing.sel(pulsar=[pulsar.name for pulsar in pulsars])
    rebuilt = timing_dataset(timing, pulsars, epoch_mjd)
    others = {name: values for name, values in timing.items() if name not in rebuilt and values.dims == ("pulsar",)}
    others.pop("group_names", None)
    return rebuilt.assign(others).assign_attrs(timing.attrs | rebuilt.attrs)


def _with_noise(
    release: _Release, files: dict[Path, NoiseDictionary], noise: Path | None, readings: Readings, choice: ToaChoice
) -> xr.Dataset:
    """The release's chosen TOAs, with its own and the given dictionaries combined, converted and checked."""
    pulsars, remarks = pulsars_of(release.timing), Remarks()
    own = {pulsar.name: pulsar.noise for pulsar in pulsars}
    given = given_noise(files, noise, list(own)) if noise else {}
    dictionaries = combined(own, given, noise.name) if noise else own
    pulsars = [replace(pulsar, noise=dictionaries[pulsar.name]) for pulsar in pulsars]
    for pulsar, place in zip(pulsars, release.places, strict=True):
        try:
            noise_model(with_selections(pulsar), found := Remarks())
            # What an earlier release of ptamap has stored must still open.
            if unknown := [key for key in found.unknown_noise if not release.stored or key not in own[pulsar.name]]:
                raise InputError(
                    f"{listing(unknown, most=10)} state noise that ptamap does not know, or only part of it. Left out, "
                    f"it could pass for a signal. Rename the keys, like {pulsar.name}_red_noise_log10_A and _gamma "
                    "(docs/reference/timing-data.md lists all), or ignore one by setting it to null in a noise file."
                )
        except InputError as error:
            raise InputError(f"{noise if pulsar.name in given else place}: {error}") from None
    timing, said = release.timing, release.timing.attrs.get("conventions", "").splitlines()
    if not choice.keeps_all:
        pulsars = choice.applied_to([with_selections(pulsar) for pulsar in pulsars])
        timing = _of_pulsars(timing, pulsars, None)
        kept, before = timing.sizes["toa"], release.timing.sizes["toa"]
        said.append(f"The chosen backends and dates keep {kept:,} of {before:,} TOAs.")
    sources = [KeyOrigins(own[p.name], given.get(p.name, {}), release.converted) for p in pulsars]
    pulsars = _with_common_span(as_enterprise(pulsars, sources, readings), readings)
    _warn_of_idle_ecorr(pulsars, [noise_model(pulsar, remarks) for pulsar in pulsars])
    sentences = [*said, *readings.report()]
    remarks.report()
    timing = timing.drop_vars(["group_names", "group_bits"], errors="ignore")
    return timing.assign(noise_variables(pulsars)).assign_attrs(conventions="\n".join(sentences))


def _chosen(data: xr.Dataset, path: Path, choice: PulsarChoice) -> xr.Dataset:
    return data.sel(pulsar=choice.among({name: [name] for name in data.pulsar.values}, path)) if choice else data


def _holds_toas(path: Path) -> bool:
    with store.opened(path) as stored:
        return "residual_s" in stored


def read_timing(
    path: str | Path,
    noise: str | Path | None = None,
    *,
    engine: str = "auto",
    processes: int = 1,
    downloads: bool = False,
    exclude: Iterable[str] = (),
    include: Iterable[str] = (),
    exclude_backends: Iterable[str] = (),
    first_mjd: float | None = None,
    last_mjd: float | None = None,
    par_dir: str | Path | None = None,
    ephemeris: str | None = None,
    clock_dir: ClockFolders = None,
    conventions: Mapping[str, str] | None = None,
    check: bool = True,
    cache_dir: str | Path | None = None,
) -> xr.Dataset:
    """Read the residuals, timing models and noise parameters of every pulsar in a release.

    Whatever is replaced, assumed or not understood is reported as a warning. See docs/reference/timing-data.md.

    Args:
        path: a folder of feather, HDF5, or par and tim files; a residuals.nc; or a file of compressed data.
        noise: a JSON or text file of noise parameters, or a folder of them. An entry with white noise and a process
            replaces that pulsar's own parameters; any other changes only what it gives.
        engine: what reads par and tim files: "tempo2", "pint", or "auto" for Tempo2 where it works.
        processes: how many copies of that package run at once.
        downloads: let PINT fetch ephemerides and clock files that it does not have.
        exclude: pulsars to leave out. Each name must match one.
        include: if any are named so, all others are left out.
        exclude_backends: backends to leave out, by name or by a pattern such as "GM_*". Each must match one.
        first_mjd, last_mjd: TOAs before the first date or after the last are left out.
        par_dir: a folder of par files to use in place of those in `path`.
        ephemeris: the Solar System ephemeris, such as "DE440", in place of the one that the par files name.
        clock_dir: a folder of clock files, or a list of folders in which the earlier take precedence.
        conventions: states what is otherwise told from the files: `red_gamma` (gamma, rnidx), `dm_amplitude`
            (enterprise, temponest), `equad` (t2equad, tnequad), `par_dialect` (tempo2, pint) and `harmonics`
            (enterprise, ppta, meerkat).
        check: compare the stated noise with the data, and warn where they clash.
        cache_dir: a folder that keeps each pulsar's timing, so that the same par and tim files are timed only once.

    Returns:
        The catalogue of `read_catalogue` with all TOAs end to end on the dimension `toa`, ready for
        `fit_amplitudes`, and with the noise in enterprise's units and signs. The attribute `conventions` says how
        that was read, and `substitutions` lists ephemerides and clocks that were replaced.
    """
    path, noise = Path(path).expanduser(), None if noise is None else Path(noise).expanduser()
    stated, wanted = StatedConventions.checked(conventions), PulsarChoice(exclude, include)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Give the folder that holds the timing data.")
    files, noise_files = pulsar_files(path), load_noise(noise) if noise else {}
    backends = (exclude_backends,) if isinstance(exclude_backends, str) else tuple(exclude_backends)
    choice = ToaChoice(backends, first_mjd, last_mjd)
    if (par_dir or ephemeris) and files[0].suffix.lower() != ".par":
        raise InputError(f"par_dir and ephemeris need par and tim files, but {path} is timed already. Leave them out.")
    if files[0].suffix.lower() == ".par":
        entries, pulsars, about = read_pairs(
            path,
            engine=engine,
            processes=processes,
            downloads=downloads,
            clock_dir=clock_dir,
            choice=wanted,
            par_dir=Path(par_dir).expanduser() if par_dir else None,
            ephemeris=ephemeris,
            par_dialect=stated.par_dialect,
            cache_dir=Path(cache_dir).expanduser() if cache_dir else None,
        )
        timing = timing_dataset(assemble(entries), pulsars).assign_attrs(about)
        release = _Release(timing, [entry.place for entry in entries], converted=True)
    elif path.is_dir():
        release = _from_files(path, files, wanted, noise)
    elif _holds_toas(path):
        stored = _chosen(upgraded(store.load(path), Readings(stated)), path, wanted)
        timing = _of_pulsars(stored, pulsars_of(stored), stored.attrs["epoch_mjd"])
        release = _Release(timing, [str(path)] * timing.sizes["pulsar"], converted=True, stored=True)
    else:
        compressed = _chosen(read_compressed(path), path, wanted)
        if noise:
            raise InputError(
                f"{path} is compressed: its white noise is already applied, and `fit_noise` fits its red noise. "
                f"Leave out the noise file, {noise.name}."
            )
        if not choice.keeps_all:
            raise InputError(f"{path} is compressed, so no backends or dates can be left out. Give the TOAs.")
        return compressed
    timing = _with_spin_down(_with_noise(release, noise_files, noise, Readings(stated), choice))
    _refuse_duplicates(timing, path)
    if check:
        check_noise(timing)
    return timing
