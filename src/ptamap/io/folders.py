"""Finding the files of a data release."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from ptamap.errors import NOTE, InputError, listing, warn
from ptamap.files import read_text
from ptamap.timing.names import PULSAR_NAME, PulsarChoice

_BUILT_IN = Path(__file__).parent / "catalogues"
BUILT_IN = {path.stem: path for path in sorted(_BUILT_IN.glob("*.csv"))}
HDF5 = (".hdf5", ".h5")
_PICKLES = (".pkl", ".pickle")
# Marks the variant of a par file for Tempo2 or PINT, as in NAME.t2.gls.par beside TEMPO's NAME.gls.par.
_VARIANT = re.compile(r"[._-](t2|tempo2|pint)[._-]", re.IGNORECASE)


def catalogue_path(path_or_name: str | Path) -> Path:
    """The file or folder behind a catalogue's path or built-in name."""
    if isinstance(path_or_name, str) and path_or_name.lower() in BUILT_IN:
        return BUILT_IN[path_or_name.lower()]
    path = Path(path_or_name).expanduser()
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Give a path, or one of {', '.join(BUILT_IN)}.")
    return path


def find(folder: Path, *suffixes: str) -> list[Path]:
    """Files with one of these endings in the folder or, if it has none, in its immediate subfolders."""
    if not folder.is_dir():
        raise InputError(
            f"{folder} is not a folder. Give the folder that holds the feather, HDF5 or par and tim files."
        )
    for pattern in ("*", "*/*"):
        found = [
            path
            for path in folder.glob(pattern)
            if path.suffix.lower() in suffixes
            and not path.is_dir()
            and not any(part[0] == "." for part in path.relative_to(folder).parts)
        ]
        if found:
            return sorted(found)
    return []


def noise_files(path: Path) -> list[Path]:
    """A noise file, or those in a folder: JSON if there are any, else text."""
    return (find(path, ".json") or find(path, ".txt", ".noise", ".dat")) if path.is_dir() else [path]


def clocks_in(folder: Path) -> list[Path]:
    """A folder's clock files. The IPTA's repository has Tempo2's in T2runtime/clock, and TEMPO's in tempo/clock."""
    files = [file for place in sorted(folder.glob("*/clock")) or [folder] for file in find(place, ".clk", ".dat")]
    return [file for file in files if file.suffix.lower() == ".clk" or file.name.lower().startswith("time_")]


def _stem(path: Path) -> str:
    return re.split("[_.]", path.name)[0]


def _par_names(path: Path) -> list[str]:
    """The names that a par file gives its pulsar, however broken the rest of it is."""
    try:
        return re.findall(r"^[ \t]*PSR[JB]?[ \t]+(\S+)", read_text(path), re.IGNORECASE | re.MULTILINE)
    except InputError:
        return []


def names_of(path: Path) -> list[str]:
    """What `exclude` may call a file: its pulsar, its name, its stem, or that up to the first _ or dot."""
    inside = _par_names(path) if path.suffix.lower() == ".par" else []
    return [*inside, *PULSAR_NAME.findall(path.stem), _stem(path), path.stem, path.name]


def preferred(pars: list[Path], tims: list[Path]) -> list[Path]:
    """Of each pulsar's par files, those that go best with a tim file: by their folder, and then by their name."""
    beside, stems, names = {(tim.parent, _stem(tim)) for tim in tims}, set(map(_stem, tims)), {tim.stem for tim in tims}
    ranks: dict[str, dict[Path, tuple[bool, ...]]] = {}
    for par in pars:
        rank = (
            (par.parent, _stem(par)) in beside,
            _stem(par) in stems,
            par.stem in names,
            bool(_VARIANT.search(par.name)),
        )
        ranks.setdefault([*_par_names(par), _stem(par)][0].upper(), {})[par] = rank
    return sorted(par for own in ranks.values() for par, rank in own.items() if rank == max(own.values()))


def pulsar_files(folder: Path) -> list[Path]:
    """The files that hold a pulsar each: feather files if there are any, else HDF5 files, else par files.

    A stored dataset (.nc) is returned as it is.
    """
    if folder.is_file() and folder.suffix.lower() in (".nc", *_PICKLES):
        found = [folder]
    else:
        kinds = ((".feather",), HDF5, (".par",), (".tim",), _PICKLES)
        found = next(filter(None, (find(folder, *suffixes) for suffixes in kinds)), [])
    if not found:
        raise InputError(f"{folder} holds no .feather, .hdf5 or .par files. Give the folder that does.")
    if found[0].suffix.lower() == ".tim":
        raise InputError(f"{found[0]} has no par file. Put {found[0].stem}.par beside it.")
    if found[0].suffix.lower() in _PICKLES:
        raise InputError(
            f"{found[0]} is a pickle, which is never opened because loading one can run any code. Where it was made, "
            "export each pulsar with enterprise's `psr.to_feather(filename, noisedict)`, and give the folder of those."
        )
    return found


def included_file(tim: Path, line: str) -> Path | None:
    """The file that a line of a tim file includes, if it is an INCLUDE."""
    match = re.match(r"\s*INCLUDE\s+(.*\S)", line, re.IGNORECASE)
    if not match:
        return None
    # The name may hold spaces, or be followed by a remark.
    whole, first = tim.parent / match[1], tim.parent / match[1].split()[0]
    return first if first.is_file() and not whole.is_file() else whole


def _included(tim: Path, above: tuple[Path, ...] = ()) -> Iterator[tuple[Path, Path, bool]]:
    """(tim file, the file that it includes, whether that line counts), however deeply. SKIP and END disarm lines."""
    skipping = ended = False
    for line in re.findall(r"(?im)^[ \t]*(?:INCLUDE[ \t].*|SKIP|NOSKIP|END)(?!\S)", read_text(tim)):
        command = line.split()[0].upper()
        skipping = {"SKIP": True, "NOSKIP": False}.get(command, skipping)
        ended |= command == "END" and not skipping
        if (path := included_file(tim, line)) and path.resolve() not in (*above, tim.resolve()):
            yield tim, path, (counts := not (skipping or ended))
            for parent, part, deeper in _included(path, (*above, tim.resolve())) if path.is_file() else ():
                yield parent, part, counts and deeper


def includes(tims: list[Path]) -> list[Path]:
    """Every existing file that these tim files include. Faults are left for the reader to name."""
    found: list[Path] = []
    for tim in tims:
        with contextlib.suppress(InputError):
            found.extend(path for _, path, _ in _included(tim) if path.is_file())
    return found


def check_includes(tim: Path) -> None:
    """Refuse a tim file that includes a missing file."""
    for parent, path, counts in _included(tim):
        if counts and not path.is_file():
            raise InputError(f"{parent} includes {path}, which does not exist. Copy it there, or remove the line.")


def chosen_par_files(par_dir: Path) -> list[Path]:
    """The par files in a folder that was named for them."""
    if not (par_dir.is_dir() and (found := find(par_dir, ".par"))):
        raise InputError(f"{par_dir} is not a folder of par files. Check the path.")
    return found


def timing_pairs(folder: Path, choice: PulsarChoice, par_dir: Path | None = None) -> list[tuple[Path, Path]]:
    """(par, tim) of each pulsar, matched by file name, or else by its part before the first _ or dot."""
    every_par, every_tim = chosen_par_files(par_dir) if par_dir else find(folder, ".par"), find(folder, ".tim")
    chosen = choice.among({file: names_of(file) for file in every_par + every_tim}, folder)
    wanted, parts = [par for par in every_par if par in chosen], {path.resolve() for path in includes(every_tim)}
    pars = preferred(wanted, every_tim)
    if spare := [par.relative_to(par_dir or folder) for par in wanted if par not in pars]:
        warn(
            f"{NOTE}Other par files of their pulsars go better with the tim files than {listing(spare, most=5)}. "
            "To use these, `exclude` the others, or set `par_dir`."
        )
    pairs: dict[Path, Path] = {}
    for tim in (tim for tim in every_tim if not choice.excludes(names_of(tim))):
        named = [par for par in every_par if par.stem == tim.stem]
        if not named and tim.resolve() in parts:
            continue
        if not (related := [par for par in every_par if _stem(par) == _stem(tim)]) and tim in chosen:
            raise InputError(f"{tim} has no par file. Put {tim.stem}.par in {par_dir or tim.parent}, or remove it.")
        spares = [par for par in related if not named or all(par.stem != other.stem for other in every_tim)]
        if kept := [par for par in named if par in pars] or [par for par in spares if par in pars]:
            if len(kept) > 1 or kept[0] in pairs:
                raise InputError(f"{tim}: there are several par or tim files for {_stem(tim)}. Keep one of each.")
            pairs[kept[0]] = tim
    lonely = [par for par in pars if par not in pairs]
    if not pairs:
        if not lonely:
            raise InputError(f"`exclude` leaves no pulsar of {folder}. Remove some names from it.")
        raise InputError(f"{lonely[0]} has no tim file. Put {lonely[0].stem}.tim beside it.")
    if lonely:
        warn(f"These par files have no tim file, and are left out: {listing(par.name for par in lonely)}. Add those.")
    return sorted(pairs.items())


def timing_files(folder: Path) -> list[Path]:
    """Every file that reading this folder's timing data may open."""
    found = pulsar_files(folder)
    if found[0].suffix.lower() in HDF5:
        return found + find(folder, ".json")
    if found[0].suffix.lower() != ".par":
        return found
    tims = find(folder, ".tim")
    return list({path.resolve(): path for path in (*found, *tims, *includes(tims))}.values())
