"""Lists of pulsars: built in, from a table, or from the files of a data release."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy
import xarray as xr

from ptamap.errors import InputError, listing, warn
from ptamap.files import read_json
from ptamap.io import store
from ptamap.io.feather import feather_entry
from ptamap.io.folders import HDF5, catalogue_path, find, names_of, preferred, pulsar_files
from ptamap.io.hdf5 import hdf5_entry
from ptamap.io.par import par_entry
from ptamap.io.tables import columns, rows
from ptamap.io.tables.layouts import NoHeader, TableRow, column_key, read_table
from ptamap.response.directions import angles, separation, unit_vectors
from ptamap.timing.names import PULSAR_NAME, SAME_PLACE, PulsarChoice, may_be_one, name_key, name_parts
from ptamap.timing.pulsars import CATALOGUE_UNITS, OBSERVING, catalogue_dataset, close_pairs, pulsar_vectors

_ENTRY_READERS: dict[str, Callable[[Path], rows.Entry]] = {".feather": feather_entry, ".par": par_entry}
_ENTRY_READERS |= dict.fromkeys(HDF5, hdf5_entry)
_TWINS = np.radians(1 / 3600)


def _warn_of_twins(catalogue: xr.Dataset, found: list[rows.Entry]) -> None:
    # Equal positions are searched once, since a tree cannot divide them.
    places, first, place_of = np.unique(pulsar_vectors(catalogue), axis=0, return_index=True, return_inverse=True)
    apart, nearest = scipy.spatial.KDTree(places).query(places, k=2, distance_upper_bound=_TWINS)
    twins = {(first[place], row) for row, place in enumerate(place_of) if first[place] != row}
    twins |= {tuple(sorted(first[pair])) for pair in nearest[np.isfinite(apart[:, 1])]}
    if twins:
        pairs = (f"{found[a].name} and {found[b].name} ({found[b].place})" for a, b in sorted(twins))
        warn(
            f"These lie within 1″ of each other, and may be one pulsar under two names: {listing(pairs, most=10)}. "
            "Counted twice, its noise would pass for a signal, so in that case `exclude` one."
        )


def assemble(found: list[rows.Entry]) -> xr.Dataset:
    """A catalogue in ICRS of entries in any frame, refusing duplicates."""
    seen: dict[str, rows.Entry] = {}
    for entry in found:
        if (first := seen.setdefault(name_key(entry.name), entry)) is not entry:
            raise InputError(f"{entry.place}: {entry.name} is a duplicate of {first.place}. Keep one of them.")
    position = rows.icrs_positions(found)
    catalogue = catalogue_dataset(
        [entry.name for entry in found],
        position[:, 0],
        position[:, 1],
        [entry.distance_kpc for entry in found],
        [entry.distance_err_kpc for entry in found],
    )
    if np.isfinite(position).all():
        _warn_of_twins(catalogue, found)
    observing = zip(OBSERVING, np.transpose([entry.observing for entry in found]), strict=True)
    return catalogue.assign({name: ("pulsar", values) for name, values in observing if np.isfinite(values).any()})


def _stored_entries(path: Path) -> list[rows.Entry]:
    """The pulsars of a netCDF file of residuals or compressed data, whose bulk is left unread."""
    with store.opened(path) as stored:
        if not all(key in stored and stored[key].dims == ("pulsar",) for key in ("pulsar", "ra_deg", "dec_deg")):
            raise InputError(f"{path} has no ra_deg and dec_deg on `pulsar`. Give residuals or compressed data.")
        names = stored.pulsar.values.astype(str)
        columns = [stored[key].values if key in stored else np.full(names.size, np.nan) for key in CATALOGUE_UNITS]
    return [
        rows.Entry(f"{path}, pulsar {number}", str(name), "icrs", float(ra), float(dec), float(kpc), float(error))
        for number, (name, ra, dec, kpc, error) in enumerate(zip(names, *columns, strict=True), start=1)
    ]


def file_entries(files: list[Path], choice: PulsarChoice, tims: Sequence[Path] = ()) -> dict[Path, rows.Entry]:
    """The pulsar in each chosen par, feather or HDF5 file. No other file need be sound."""
    names, read = {file: names_of(file) for file in (*files, *tims)}, _ENTRY_READERS[files[0].suffix.lower()]
    for file in files if choice and read is not par_entry else ():
        with contextlib.suppress(InputError):
            names[file].insert(0, read(file).name)
    chosen = [file for file in choice.among(names, files[0].parent) if file not in tims]
    return {file: read(file) for file in (preferred(chosen, list(tims)) if read is par_entry else chosen)}


def _are_related(a: str, b: str) -> bool:
    """Whether two names have one stem, or are a B and a J name, or a J name in its short and its long form."""
    a, b = sorted(name_parts(name)[0] for name in (a, b))
    return a == b or (all(map(PULSAR_NAME.fullmatch, (a, b))) and (a[0] != b[0] or b.startswith(a)))


def repeated_files(found: dict[Path, rows.Entry]) -> set[Path]:
    """The files that hold another's pulsar again, as NAMEao does beside NAME, or a B name beside a J name.

    Only names and positions decide, so that a folder's catalogue and its timing data have the same pulsars.
    """
    if len(found) < 2:
        return set()
    files, names = list(found), [entry.name for entry in found.values()]
    vectors = unit_vectors(*angles(*rows.icrs_positions(list(found.values())).T))
    groups = [{number} for number in range(len(files))]
    for i, j in close_pairs(vectors, SAME_PLACE):
        a, b, angle = names[i], names[j], float(separation(vectors[i], vectors[j]))
        # `assemble` refuses equal names.
        if name_key(a) != name_key(b) and _are_related(a, b) and may_be_one(a, b, angle):
            groups[i].add(j)
            groups[j].add(i)
    kept_for = {}
    for number, group in enumerate(groups):
        whole = [i for i in group if not name_parts(names[i])[2] and len(name_parts(names[i])[1]) < 2]
        if len(group) > 1 and not whole:
            raise InputError(
                f"{files[0].parent}: {listing(names[i] for i in sorted(group))} are parts of one pulsar. As several, "
                "their noise would pass for a signal. Merge their TOAs, or `exclude` all but one, or put each in a "
                "folder of its own and `combine` those."
            )
        # A J name sorts after a B name, and a long form after a short one.
        if (kept := max(whole or group, key=lambda i: name_key(names[i]))) != number:
            kept_for[files[number]] = f"{names[number]} (for {names[kept]})"
    if kept_for:
        warn(
            f"A pulsar counts once, so these are left out with their TOAs: {listing(kept_for.values(), most=30)}. "
            "To keep another of its files, name the rest under `exclude`."
        )
    return set(kept_for)


def _listed_entries(path: Path, choice: PulsarChoice) -> list[rows.Entry]:
    if path.suffix.lower() == ".nc":
        return [
            entry.checked() for entry in choice.among({entry: [entry.name] for entry in _stored_entries(path)}, path)
        ]
    records = dict(read_table(path, columns.is_header, columns.is_used, columns.HEADER))
    reader = rows.RowReader(list(records.values()), str(path))
    chosen = choice.among({place: rows.names(row) for place, row in records.items()}, path)
    found = [replace(reader.entry(x, records[x]), observing=reader.observing(x, records[x])) for x in chosen]
    reader.report()
    return found


def _entries(path: Path, choice: PulsarChoice) -> list[rows.Entry]:
    files = pulsar_files(path) if path.is_dir() else [path]
    if files[0].suffix.lower() not in _ENTRY_READERS:
        return _listed_entries(files[0], choice)
    tims = find(path, ".tim") if path.is_dir() and files[0].suffix.lower() == ".par" else []
    found, timed = file_entries(files, choice, tims), {name for tim in tims for name in names_of(tim)}
    # A par file without a tim file is never timed, so it cannot stand for another.
    repeated = repeated_files({file: x for file, x in found.items() if not tims or timed.intersection(names_of(file))})
    return [entry for file, entry in found.items() if file not in repeated]


def read_catalogue(
    path_or_name: str | Path | list[str], exclude: Iterable[str] = (), include: Iterable[str] = ()
) -> xr.Dataset:
    """Read a list of pulsars.

    Args:
        path_or_name: a built-in name such as "mpta" or "ng15", or a table (docs/reference/tables.md lists the names,
            forms and columns); a par, feather or HDF5 file, or a folder of them;
            a netCDF file of ptamap; or a list of those.
        exclude: pulsars to leave out, by name or by the stem of their file. Each must match one.
        include: if any are named so, all others are left out.

    Returns:
        A dataset on `pulsar` with `ra_deg`, `dec_deg` (ICRS), `distance_kpc` and `distance_err_kpc`.
        What is unknown is NaN. A table may add how each is observed, as `white_ns` does.

    >>> read_catalogue("mpta", exclude=["J0030+0451"]).sizes["pulsar"]
    82
    """
    choice = PulsarChoice(exclude, include)
    if not isinstance(path_or_name, list):
        return assemble(_entries(catalogue_path(path_or_name), choice))
    every = {entry: [entry.name] for one in path_or_name for entry in _entries(catalogue_path(one), PulsarChoice())}
    return assemble(choice.among(every, listing(map(str, path_or_name))))


def _json_rows(path: Path) -> list[TableRow]:
    """enterprise's {name: [kpc, error]} as a table. A value may also be a number alone, or have headings as keys."""
    found = []
    for name, value in read_json(path, '{"J0437-4715": [0.157, 0.0001]}').items():
        listed = zip(("distance_kpc", "distance_err_kpc"), value if isinstance(value, list) else [value], strict=False)
        cells = value.items() if isinstance(value, dict) else listed
        found.append((f"{path}, {name}", {"name": name} | {column_key(key): str(cell) for key, cell in cells}))
    return found


def read_distances(path_or_name: str | Path) -> xr.Dataset:
    """`read_catalogue`, or a table or JSON file of names and distances alone, whose positions are then NaN."""
    if (path := catalogue_path(path_or_name)).suffix.lower() == ".json":
        records = _json_rows(path)
    else:
        with contextlib.suppress(NoHeader):
            return read_catalogue(path)
        records = read_table(path, columns.has_distances, columns.is_used, columns.DISTANCE_HEADER)
    reader = rows.RowReader([row for _, row in records], str(path))
    found = [reader.distance_entry(place, row) for place, row in records]
    reader.report()
    return assemble(found)


def with_distances(pulsars: xr.Dataset, table: xr.Dataset, source: str) -> xr.Dataset:
    """A copy of `pulsars` with the distances and errors of `table`, which messages call `source`.

    Pulsars are matched by name, or else by position, unless the row there is another timed pulsar's.
    """
    names = [name_key(name) for name in pulsars.pulsar.values]
    row_of = {name_key(name): row for row, name in enumerate(table.pulsar.values)}
    # A table without positions lies at the centre of the sphere, far from every pulsar.
    apart, nearest = scipy.spatial.KDTree(np.nan_to_num(pulsar_vectors(table))).query(pulsar_vectors(pulsars))
    named = np.array([row_of.get(name, -1) for name in names])
    matched = np.where((named < 0) & (apart < SAME_PLACE) & ~np.isin(nearest, named), nearest, named)
    given = (matched >= 0) & np.isfinite(table.distance_kpc.values[matched])
    if not given.any():
        raise InputError(
            f"{source} gives a distance for none of the timed pulsars. Check its names, or remove `catalogue`."
        )
    if not given.all():
        absent = listing(pulsars.pulsar.values[~given])
        warn(
            f"{source} gives no distance for these, which keep what their own files say: {absent}. "
            "A pulsar without a distance adds less to a source's position and mass. Add any that you know."
        )
    return pulsars.assign(
        {
            key: pulsars[key].copy(data=np.where(given, table[key].values[matched], pulsars[key].values))
            for key in ("distance_kpc", "distance_err_kpc")
        }
    )
