"""Noise dictionaries in files, and how they combine with those that the pulsars bring."""

import re
from pathlib import Path
from typing import Any

from ptamap.errors import NOTE, InputError, listing, warn
from ptamap.files import read_json, read_text, unique_entries
from ptamap.io.folders import noise_files
from ptamap.timing.families import FAMILIES
from ptamap.timing.noise_keys import MARKER, NoiseDictionary, checked_number, is_marked, parse_key

# A sampler's bookkeeping, which is no noise.
_IGNORED = {"nmodel", "lnlike", "lnprior", "lnpost", "log_likelihood", "log_prior"}
# EPTA's files that map each pulsar to its number of harmonics, or to null if it lacks the process.
_HARMONIC_FILES = {"red_dict.json": "red_noise", "dm_dict.json": "dm_gp", "chrom_dict.json": "chrom_gp"}
_COMMON = re.compile(r"gw_(log10_A|gamma|components|span_s)")
_NAME = re.compile(r"[JB]\d{4}[+-][^\W_]+")


def _text_entries(path: Path) -> list[tuple[str, Any]]:
    """Lines of a key and a number, as PAL2 wrote them for NANOGrav's 9 and 11 years."""
    pairs = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if words := re.findall(r"[^\s=:]+", line.partition("#")[0]):
            try:
                key, value = words
                pairs.append((key, float(value)))
            except ValueError:
                raise InputError(
                    f"{path}, line {number}: write a key and a number, like `efac-430 1.1`, or JSON."
                ) from None
    return pairs


def _load(path: Path) -> NoiseDictionary:
    """A file's entries, made flat. If no key names a pulsar, they are of the one in the file's name."""
    if path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(f"{path} is a pickle, which is never opened. Save its dictionary with `json.dump`.")
    is_json = path.suffix.lower() == ".json" or read_text(path).lstrip().startswith("{")
    content = list(read_json(path, '{"J0437-4715_efac": 1.1}').items()) if is_json else _text_entries(path)
    if (process := _HARMONIC_FILES.get(path.name.lower())) and all(_NAME.fullmatch(name) for name, _ in content):
        content = [(f"{name}_{process}_components", count) for name, count in content]
    if (own := _NAME.search(path.name)) and not any(_NAME.search(key) for key, _ in content):
        content = [(f"{own[0]}_{key}", value) for key, value in content if key not in _IGNORED]
    pairs = []
    for key, value in content:
        for inner, x in value.items() if isinstance(value, dict) else [(key, value)]:
            pairs.append((inner if inner.startswith(key) else f"{key}_{inner}", x))
    flat = unique_entries(path, pairs)
    if any(flat.get(key, value) != value for key, value in MARKER.items()):
        raise InputError(
            f'{path}: "conventions" can only be "enterprise". State others with the setting `conventions`.'
        )
    return flat


def load_noise(path: Path) -> dict[Path, NoiseDictionary]:
    """The entries of a file, or of each in a folder."""
    if not (files := noise_files(path)):
        raise InputError(f"{path} holds no .json or .txt files. Give a noise file, or the folder that holds them.")
    return {file: _load(file) for file in files}


def _owner(key: str, names: dict[str, str]) -> str | None:
    """The longest of these names, given by their capitals, that begins a key."""
    ends = [match.start() for match in re.finditer(r"[\W_]|$", key)]
    return next((names[key[:end].upper()] for end in reversed(ends) if key[:end].upper() in names), None)


def _split(entries: NoiseDictionary, names: dict[str, str]) -> tuple[dict[str, NoiseDictionary], list[str]]:
    """One file's dictionary for each pulsar that it names, and the keys that are left over."""
    marked = MARKER.keys() <= entries.keys()
    own: dict[str, NoiseDictionary] = {}
    shared, strangers = {}, []
    for key, value in entries.items():
        if name := _owner(key, names):
            own.setdefault(name, {})[f"{name}_{key[len(name) + 1 :]}".removesuffix("_")] = value
        elif key == "n_earth" or (marked and (key in MARKER or _COMMON.fullmatch(key))):
            shared[key] = value
        elif key not in _IGNORED and not (marked and key.startswith("gw_")):
            strangers.append(key)
    for name, dictionary in own.items():
        own[name] = {f"{name}_{key}": value for key, value in shared.items()} | dictionary
    return own, strangers


def by_pulsar(
    files: dict[Path, NoiseDictionary], names: list[str], whole_release: bool = False
) -> dict[str, NoiseDictionary]:
    """The dictionary of each pulsar that the files name. Keys of none are reported.

    With `whole_release`, those of other pulsars are expected, unless one of `names` is left without.
    """
    capitals = {name.upper(): name for name in names}
    found: dict[str, NoiseDictionary] = {}
    origin: dict[str, Path] = {}
    strangers = []
    for path, entries in files.items():
        own, left = _split(entries, capitals)
        strangers += left
        for name, dictionary in own.items():
            for key, value in dictionary.items():
                first = origin.setdefault(key, path)
                if found.setdefault(name, {}).setdefault(key, value) not in (value,):
                    raise InputError(f"{first} and {path.name} give different values of {key}. Use only one of them.")
    expected = whole_release and len(found) == len(names)
    unused = [
        f"{m[0]}_*" if (m := _NAME.match(key)) else key for key in strangers if not (expected and _NAME.match(key))
    ]
    if found and unused:
        where = next(iter(files)).name if len(files) == 1 else next(iter(files)).parent
        said = (
            f"Noise keys in {where} that belong to none of the pulsars, and are not used (a common process is set "
            f"by noise.common_red): {listing(dict.fromkeys(unused), most=len(unused))}."
        )
        is_harmless = len(found) == len(names) and all(key.endswith("_*") for key in unused)
        warn(f"{NOTE}{said}" if is_harmless else f"{said} If one is misspelled, that noise is missing, so correct it.")
    return found


def _terms(name: str, dictionary: NoiseDictionary) -> set[str]:
    """The terms to which a dictionary gives a size."""
    keys = (parse_key(name, key) for key, value in dictionary.items() if value is not None)
    return {key.term for key in keys if key and key.parameter != "components"}


def _patched(name: str, own: NoiseDictionary, given: NoiseDictionary) -> NoiseDictionary:
    """`own` with `given` laid over it: each kind of white noise as a whole, and anything else by parameter."""

    def slot(key: str) -> object:
        parsed = parse_key(name, key)
        return key if not parsed else parsed.term if parsed.family == "white" else (parsed.term, parsed.parameter)

    taken = {slot(key) for key in given}
    return {key: value for key, value in own.items() if slot(key) not in taken} | given


def combined(
    own: dict[str, NoiseDictionary], given: dict[str, NoiseDictionary], source: str
) -> dict[str, NoiseDictionary]:
    """Each pulsar's dictionary under a noise file, with a warning of own terms that stay or are lost.

    An entry with both white noise and a process is a whole model, and replaces the pulsar's own.
    Any other changes only what it speaks of.
    """
    out, kept, lost = dict(own), [], []
    for name, dictionary in given.items():
        families = {parsed.family for key in dictionary if (parsed := parse_key(name, key))}
        whole = "white" in families and bool(families & FAMILIES.keys() - {"common"})
        out[name] = dictionary if whole else _patched(name, own[name], dictionary)
        if unstated := sorted(_terms(name, own[name]) - _terms(name, dictionary)):
            case = f"{name} ({', '.join(unstated)})"
            if whole:
                lost.append(case)
            elif not is_marked(name, dictionary):
                kept.append(case)
    if kept:
        warn(f"{NOTE}{source} gives only part of the noise, so the pulsars' own terms are kept for {listing(kept)}.")
    if lost:
        warn(
            f"{source} replaces the pulsars' own noise, and so removes terms from {listing(lost)}. "
            "If those are real, their noise can pass for a signal, so add them to it."
        )
    return out


def given_noise(files: dict[Path, NoiseDictionary], noise: Path, names: list[str]) -> dict[str, NoiseDictionary]:
    """`by_pulsar` for the user's noise file or folder, which must name some of the pulsars and have sound values."""
    if not (given := by_pulsar(files, names, whole_release=noise.is_dir())):
        raise InputError(
            f"{noise} has no parameter of these pulsars. Its keys must begin with their names, like {names[0]}_efac."
        )
    for name, dictionary in given.items():
        for key, value in dictionary.items():
            try:
                if value is not None and (parsed := parse_key(name, key)):
                    checked_number(parsed, key, value)
            except InputError as error:
                raise InputError(f"{noise}: {error}") from None
    return given
