"""One array with all the settings that apply to it, checked as a whole."""

from typing import Any

from ptamap.errors import InputError, listing
from workflow.scripts.common.analyses import PRODUCTS
from workflow.scripts.common.config.loading import merge, validate
from workflow.scripts.common.config.schema import ArrayKeys, Settings
from workflow.scripts.common.config.scope import Array, Scope
from workflow.scripts.paper.settings import PAPER_ARRAYS
from workflow.scripts.releases.definitions import with_release
from workflow.scripts.timing.keys import SHAPE_KEYS

_NOISE_OF_REAL_DATA = {"common_red", "max_reduced_chi2"}
_OF_REAL_DATA = ("par_dir", "ephemeris", "exclude_backends", "first_mjd", "last_mjd")


def inherited(config: Any, entry: dict[str, Any]) -> dict[str, Any]:
    """What an array takes from the top level. Real data never takes the signals meant for simulations."""
    values = config.model_dump(include=set(Settings.model_fields))
    signals: dict[str, Any] = {"sources": [], "injected_background": None, "injected_errors": {}}
    return values | signals if any(entry.get(key) for key in ("timing", "release", "combine")) else values


def members_named(entry: dict[str, Any]) -> list[str]:
    """The key `combine` of an entry that has not been checked yet."""
    members = entry.get("combine") or []
    return [str(name) for name in (members if isinstance(members, list) else [members])]


def resolve(config: Any, name: str, entry: dict[str, Any]) -> Array:
    """Combine an array's entry with the top-level settings, and refuse what cannot work."""
    where = f"arrays.{name}"
    entry, downloads = with_release(entry, config.releases_dir, where)
    own = {key: value for key, value in entry.items() if key in Settings.model_fields}
    of_pulsars = {key: value for key, value in entry.items() if key not in own}
    is_member = any(name in members_named(other) for other in config.arrays.values())
    usual: dict[str, Any] = {"products": ["noise", "sky"]} if entry.get("combine") else {}
    usual |= {"products": []} if is_member else {}
    pulsars = validate(ArrayKeys, usual | of_pulsars, where, others=Settings.model_fields)
    if not (pulsars.products or is_member):
        raise InputError(f"{where}.products is empty, and no array has it under `combine`. List some products.")
    settings = validate(Settings, merge(inherited(config, entry), own), where)
    rests_on = frozenset(PRODUCTS[product].rests_on for product in pulsars.products)
    array = Array(name, pulsars, settings, frozenset(entry), tuple(downloads), rests_on)
    if "combine" in entry:
        _check_combination(config, array, own)
    _check_pulsars(array, own)
    return array


def _switched_on(config: Any) -> list[str]:
    return [name for name in config.arrays if config.paper.enabled or name not in PAPER_ARRAYS]


def scope_of(config: Any) -> Scope:
    """The scope of a whole config, with each array that is switched on."""
    return Scope(config, {name: resolve(config, name, config.arrays[name]) for name in _switched_on(config)})


def _check_combination(config: Any, array: Array, own: dict[str, Any]) -> None:
    members, where = array.pulsars.combine, f"arrays.{array.name}"
    if len(set(members)) < max(2, len(members)):
        raise InputError(f"{where}.combine must list two arrays or more, each once; got {members}.")
    if given := sorted(array.own_keys & {"release", "timing", "noise_file", "conventions", *_OF_REAL_DATA}):
        raise InputError(f"{where}.{given[0]} does not go with `combine`. Move it to the member that it concerns.")
    known = _switched_on(config)
    if unknown := [name for name in members if name not in known]:
        raise InputError(f"{where}.combine: there is no array {unknown[0]}. Choose from {listing(known)}.")
    within = set(members)
    for _ in config.arrays:
        within |= {inner for name in within for inner in members_named(config.arrays.get(name, {}))}
    if array.name in within:
        raise InputError(f"{where}.combine leads back to {array.name} itself. Remove it from the members.")
    if (own.get("noise_fit") or {}).get("use") == "stated":
        raise InputError(
            f"{where}.noise_fit.use: each member states its own red noise, so it is fitted. Remove the key."
        )


def _check_pulsars(array: Array, own: dict[str, Any]) -> None:
    pulsars, where = array.pulsars, f"arrays.{array.name}"
    shapes = {"population", "count"}.union(*SHAPE_KEYS.values())
    mock = pulsars.is_simulated and not pulsars.catalogue
    if mock and "count" not in pulsars.model_fields_set:
        raise InputError(
            f"{where} has no pulsars. Give it a `release`, a `catalogue`, a `timing` folder, or a `count` to simulate, "
            "or `combine` other arrays."
        )
    idle = shapes - {"population", "count"} - SHAPE_KEYS[pulsars.population] if mock else shapes
    if given := sorted(idle & pulsars.model_fields_set):
        kind = f"a {pulsars.population}" if mock else "an array read from files"
        raise InputError(f"{where}.{given[0]} has no meaning for {kind}. Remove it, or give your array a new name.")
    if pulsars.min_distance_kpc > pulsars.max_distance_kpc:
        raise InputError(f"{where}.min_distance_kpc exceeds max_distance_kpc. Swap them.")
    if pulsars.noise_file and not pulsars.timing:
        raise InputError(f"{where}.noise_file needs `timing`. Set the noise of a simulation under `noise`.")
    if "conventions" in pulsars.model_fields_set and not pulsars.timing:
        raise InputError(f"{where}.conventions describes the files of `timing`. Remove it.")
    for key in _OF_REAL_DATA:
        if getattr(pulsars, key) and not pulsars.timing:
            raise InputError(f"{where}.{key} concerns the files of `timing`. Remove it.")
    for key in ("include", "exclude"):
        if getattr(pulsars, key) and mock:
            raise InputError(f"{where}.{key} needs a `catalogue` or `timing`. Lower `count` instead.")
    if pulsars.known_distances is not None and (pulsars.distance_error_pc is None or not pulsars.is_simulated):
        raise InputError(
            f"{where}.known_distances is for a simulation that sets distance_error_pc. Set that, or remove it."
        )
    if isinstance(pulsars.catalogue, list) and not pulsars.is_simulated:
        raise InputError(f"{where}.catalogue supplies the distances here, and must be one table. Join the tables.")
    if "own_noise" in pulsars.model_fields_set and not pulsars.combine:
        raise InputError(f"{where}.own_noise concerns the members of `combine`. Remove it.")
    if not pulsars.is_simulated:
        ignored = [f"noise.{key}" for key in own.get("noise", {}) if key not in _NOISE_OF_REAL_DATA]
        if "observation" in own:
            ignored.append("observation")
        if ignored:
            raise InputError(
                f"{where}.{ignored[0]} is for simulations. Remove it; real data takes its noise from noise_file."
            )
        if "partim" in pulsars.products:
            raise InputError(f"{where}.products: only simulations can be written as par and tim files. Remove partim.")
