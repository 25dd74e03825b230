"""From a dictionary under enterprise's parameter names to a noise model."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ptamap.errors import NOTE, SERIOUS, InputError, listing, warn
from ptamap.timing.families import FAMILIES, is_solar_wind
from ptamap.timing.pulsars import Pulsar
from ptamap.timing.terms import BAND, Event, NoiseModel, PowerLaw, White, selected
from ptamap.units import DAY

# Noise parameters under enterprise's names, such as {"J0437-4715_efac": 1.1}.
NoiseDictionary = dict[str, Any]

# Marks a JSON file, or after a pulsar's name its dictionary, as needing no conversion.
MARKER = {"conventions": "enterprise"}

_WHITE = re.compile(r"(?:basis_ecorr_)?(?:(.+?)_)??(?:log10_)?(efac|t2equad|tnequad|equad|ecorr)", re.IGNORECASE)
_WIDEBAND = re.compile(r"(?:(.+?)_)??(?:log10_)?(dmefac|dmequad)", re.IGNORECASE)
# PAL2 put the backend last, and called ECORR jitter_q.
_OLD_WHITE = re.compile(r"(efac|equad|jitter_q)-(.+)", re.IGNORECASE)
# NANOGrav's 11-year dictionary gives red noise no name, and PAL2 spells it out.
_BARE_RED = {"log10_a": "log10_a", "gamma": "gamma", "rn-amplitude": "log10_a", "rn-spectral-index": "gamma"}


_SPECTRUM = "log10_a|gamma|spec_ind|components|idx|idx_low|idx_high|alpha|span_s"
# Each form of event: its spellings, and its parameters.
_EVENTS = {
    "dip": (r"expd-[\d.]+_.+?|(?:dm|magn|chrom)_?exp|(?:exp_?)?dip", "log10_amp|log10_tau|t0|idx|sign_param"),
    "cusp": (
        r"(?:dm_|dual_|chrom_)+cusp(?:_[a-z]+)??",
        r"log10_amp(?:_[12])?|log10_tau_(?:pre|post)(?:_[12])?|t0|idx[12]?|sign_param",
    ),
    "bump": (r"(?:dm|chrom)_?(?:gauss|bump)", "log10_amp|log10_sigma|sigma|epoch|t0|idx|sign_param"),
    "annual": ("dm1yr|dm_s1yr|chrom1yr|chrom_s1yr|chrom_1yr", "log10_amp|phase|idx"),
}
# enterprise_extensions' name for an EQUAD that adds to that of every backend.
_GLOBAL_EQUAD = "gequad"
# A bare "equad" dates from when enterprise had only the convention that it now calls tnequad.
_SYNONYMS = {"equad": "tnequad", "spec_ind": "gamma", "alpha": "idx", "epoch": "t0"}
_RANGES = {"efac": (1e-3, 1e3), "log10_a": (-100, -5), "gamma": (-10, 15), "components": (0, 2000), "idx": (-10, 20)}
_RANGES |= dict.fromkeys(("t2equad", "tnequad", "ecorr"), (-100, -1))
_RANGES |= {"dmefac": _RANGES["efac"], "dmequad": (-100, 2)}
_RANGES |= dict.fromkeys(("log10_tau", "log10_sigma"), (-3, 6))
_RANGES |= {"log10_amp": (-100, 0), "t0": (0, 1e11), "sigma": (1e-3, 1e11), "span_s": (DAY, 1e12)}
_RANGES |= {"phase": (-100, 100), "sign_param": (-1, 1), "n_earth": (-1e3, 1e3)}
# An event's time above this cannot be an MJD, so it and the event's `sigma` are in seconds.
_LATEST_MJD = 1e6
# The keys of processes and events hold one of these.
_SIZE_OF_NOISE = re.compile(
    r"log_?(10)?[\W_]?(a|rho|sigma|tau|ell|fb)|gam|amp|spec(tral)?[\W_]?ind|alpha|slope|[\W_]t0$", re.IGNORECASE
)


class Key(NamedTuple):
    """What a key says. `term` names a process or an event; for white noise it is "efac", "equad" or "ecorr"."""

    family: str
    term: str
    parameter: str
    selection: str | None = None
    spelling: str = ""


@dataclass
class Remarks:
    """What reading noise dictionaries left out or assumed. `unknown_noise` has the keys of processes and events."""

    unused: list[str] = field(default_factory=list)
    unknown_noise: list[str] = field(default_factory=list)
    bare_backends: list[str] = field(default_factory=list)
    default_components: list[str] = field(default_factory=list)
    old_equads: list[str] = field(default_factory=list)

    def report(self) -> None:
        """Warn of each kind, naming every case."""
        for cases, what in (
            (
                self.unknown_noise,
                f"{SERIOUS}The model lacks the noise of these keys, which are not understood. So the error bars are "
                "too small, and that noise can pass for a signal. Give it in a noise file, under known keys",
            ),
            (
                self.unused,
                "Noise keys that match no TOAs, or are not understood, and so are not used. If one is misspelled, "
                "error bars are too small",
            ),
            (
                self.bare_backends,
                "Backends without noise parameters, whose errors may be too small unless those are fitted. "
                "`white: all` fits them",
            ),
            (self.default_components, f"{NOTE}Processes without a number of components, given {PowerLaw.components}"),
            (self.old_equads, f"{NOTE}Pulsars whose `equad` is taken as tnequad, which EFAC does not multiply"),
        ):
            if cases:
                warn(f"{what}: {listing(dict.fromkeys(cases), most=len(cases))}.")


@lru_cache(maxsize=4096)
def _parse(rest: str) -> Key | None:
    def plain(parameter: str) -> str:
        return _SYNONYMS.get(parameter.lower(), parameter.lower())

    if match := _WIDEBAND.fullmatch(rest):
        return Key("wideband", match[2].lower(), match[2].lower(), match[1])
    if match := _WHITE.fullmatch(rest):
        return Key("white", match[2].lower()[-5:], plain(match[2]), match[1], match[2].lower())
    if rest.lower() in ("n_earth", "n_earth_n_earth", "sw_n_earth", "solar_n_earth", "solar_wind_n_earth"):
        return Key("wind", "n_earth", "n_earth")
    if match := _OLD_WHITE.fullmatch(rest):
        return _parse(f"{match[2]}_{match[1].lower().replace('jitter_q', 'ecorr')}")
    if rest.lower() in _BARE_RED:
        return Key("red", "red", _BARE_RED[rest.lower()])
    for form, (names, parameters) in _EVENTS.items():
        # An event may be numbered before its name or after it, and PPTA DR2 doubles the underscore.
        if match := re.fullmatch(rf"((?:\d+_)?(?:{names})(?:_?\d+)?)__?({parameters})", rest, re.IGNORECASE):
            return Key(form, match[1].lower(), plain(match[2]), None, match[1])
    for family, (names, *_) in FAMILIES.items():
        if match := re.fullmatch(f"(({names})(?:_(.+?))??)_({_SPECTRUM})", rest, re.IGNORECASE):
            return Key(family, match[1] if match[3] else family, plain(match[4]), match[3], match[2])
    return None


@lru_cache(maxsize=4096)
def _respelled(rest: str) -> str:
    """A key with underscores between its words, and its parameter last.

    >>> _respelled("RedNoise.log10A"), _respelled("gamma-dm-gp")
    ('red_noise_log10_a', 'dm_gp_gamma')
    """
    plain = "_".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", rest))).lower()
    plain = re.sub(r"log_?10_?a(mp(litude)?)?(?![a-z])", "log10_a", plain).replace("spectral_index", "gamma")
    return re.sub(r"^(log10_a|gamma)_(.*)", r"\2_\1", plain)


def parse_key(name: str, key: str) -> Key | None:
    """The meaning of a key of the pulsar `name`, if it has one."""
    if not key.upper().startswith(name.upper()) or key[len(name) : len(name) + 1].isalnum():
        return None
    return _parse(rest := key[len(name) + 1 :]) or _parse(_respelled(rest))


def term_of(name: str, key: str) -> str | None:
    """The term that a key belongs to.

    >>> term_of("J1", "J1_rn_gamma"), term_of("J1", "J1_L-wide_log10_t2equad")
    ('red', 'equad')
    """
    return parsed.term if (parsed := parse_key(name, key)) else None


def keys_of(pulsar: Pulsar, family: str, parameter: str) -> list[tuple[str, Key, Any]]:
    """The keys that give this parameter of a family's terms, with their meanings and values."""
    found = ((key, parse_key(pulsar.name, key), value) for key, value in pulsar.noise.items() if value is not None)
    return [(key, said, x) for key, said, x in found if said and (said.family, said.parameter) == (family, parameter)]


def is_marked(name: str, dictionary: dict[str, Any]) -> bool:
    """Whether a pulsar's dictionary says that it is in enterprise's conventions."""
    return dictionary.get(f"{name}_conventions") == MARKER["conventions"]


def checked_number(parsed: Key, key: str, value: Any) -> float:
    """A key's value, if that is a number in the range of its parameter."""
    kind = re.sub(r"(_pre|_post|_low|_high)?(_?[12])?$", "", parsed.parameter)
    low, high = (-100, 5) if is_solar_wind(parsed.family) and kind == "log10_a" else _RANGES[kind]
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not low <= number <= high:
        hint = " EQUAD and ECORR are log10 of seconds." if parsed.term in ("equad", "ecorr") else ""
        raise InputError(
            f"The noise parameter {key} is {value!r}, but must be a number from {low:g} to {high:g}.{hint}"
        )
    return number


def _store(parameters: dict[str, float], parsed: Key, key: str, value: Any) -> None:
    number = checked_number(parsed, key, value)
    if parameters.setdefault(parsed.parameter, number) != number:
        raise InputError(f"The noise parameter {key} is also given under another name, with another value. Keep one.")
    if index := re.match(r"(?:cn_|expd-)([\d.]+)", parsed.spelling, re.IGNORECASE):
        _store(parameters, parsed._replace(parameter="idx", spelling=""), key, index[1])


def _process(parsed: Key, given: dict[str, float]) -> PowerLaw | None:
    if not {"log10_a", "gamma"} <= given.keys():
        return None
    return PowerLaw(
        given["log10_a"],
        given["gamma"],
        int(given.get("components", PowerLaw.components)),
        given.get("idx", FAMILIES[parsed.family].chromatic_index),
        given.get("span_s"),
        parsed.term,
        parsed.selection,
        solar_wind=is_solar_wind(parsed.family),
        index_low=given.get("idx_low", np.nan),
        index_high=given.get("idx_high", np.nan),
    )


def _cusps(given: dict[str, float], mjd: float) -> list[Event]:
    """A cusp, or the two of a dual one. Without a time of its own, its fall mirrors its rise."""
    cusps = []
    for number, index in (("", Event.index), ("1", 2.0), ("2", 4.0)):
        before, after = (f"log10_tau_{side}_{number}".rstrip("_") for side in ("pre", "post"))
        if before in given:
            rise, fall = 10 ** given[before], 10 ** given.get(after, given[before])
            cusps.append(Event("dip", given.get(f"idx{number}", index), mjd, fall, rise))
    return cusps


def _events(parsed: Key, given: dict[str, float]) -> list[Event]:
    """The events of one term; none if it lacks its time or its width."""
    index = given.get("idx", Event.index)
    if parsed.family in ("wind", "annual"):
        return [Event("wind" if parsed.family == "wind" else "annual", index)]
    if "t0" not in given:
        return []
    unit = DAY if given["t0"] > _LATEST_MJD else 1.0
    if parsed.family == "cusp":
        return _cusps(given, given["t0"] / unit)
    widths = [10 ** given[name] for name in ("log10_tau", "log10_sigma") if name in given]
    widths += [given["sigma"] / unit] if "sigma" in given else []
    if len(widths) != 1:
        return []
    return [Event("dip" if parsed.family == "dip" else "bump", index, given["t0"] / unit, widths[0])]


def _white(pulsar: Pulsar, terms: list[White], backends: list[str], remarks: Remarks) -> tuple[White, ...]:
    """The terms from the most general to the most particular, so that the last holds."""
    named = {term.selection for term in terms if term.kind not in (_GLOBAL_EQUAD, "dmefac", "dmequad")}
    if None not in named and (bare := [backend for backend in backends if backend not in named]):
        covered = np.any([selected(pulsar, name) for name in named] or [np.zeros(pulsar.time_s.size)], axis=0)
        remarks.bare_backends += [f"{pulsar.name} {b}".strip() for b in bare if not covered[pulsar.backend == b].all()]
    return tuple(sorted(terms, key=lambda term: (term.selection is not None, term.selection in pulsar.groups)))


def noise_model(pulsar: Pulsar, remarks: Remarks) -> NoiseModel:
    """The model that a pulsar's dictionary describes. Whatever it cannot use goes into `remarks`."""
    backends = [str(backend) for backend in np.unique(pulsar.backend)]
    selections = {None, _GLOBAL_EQUAD, *backends, *(name for name, chosen in pulsar.groups.items() if chosen.any())}
    # EPTA repeats the number of red components under the bare name.
    silent = (pulsar.name, f"{pulsar.name}_conventions")
    terms: dict[Key, dict[str, float]] = defaultdict(dict)
    keys: dict[Key, list[str]] = defaultdict(list)
    for key, value in pulsar.noise.items():
        parsed = parse_key(pulsar.name, key)
        if parsed and parsed.family != "white" and parsed.selection and parsed.term in pulsar.groups:
            parsed = parsed._replace(selection=parsed.term)
        if parsed and BAND.fullmatch(parsed.selection or "") and selected(pulsar, parsed.selection).any():
            selections.add(parsed.selection)
        if parsed and value is not None and parsed.selection in selections:
            term = Key(parsed.family, parsed.term, "", parsed.selection)
            _store(terms[term], parsed, key, value)
            # Releases give a number of components, or null, for processes that a pulsar does not have.
            if parsed.parameter != "components":
                keys[term].append(key)
            if parsed.spelling == "equad":
                remarks.old_equads.append(pulsar.name)
        elif value is not None and key not in silent:
            # White noise or system noise of TOAs that these data lack is no loss.
            is_idle = parsed and parsed.family in ("white", "wideband", "group_noise")
            (remarks.unknown_noise if _SIZE_OF_NOISE.search(key) and not is_idle else remarks.unused).append(key)

    white, processes, events = [], [], []
    for term, given in terms.items():
        if term.selection == _GLOBAL_EQUAD and term.term == "equad":
            white += [White(_GLOBAL_EQUAD, 10**x) for x in given.values()]
        elif term.family in ("white", "wideband"):
            white += [White(kind, x if kind.endswith("efac") else 10**x, term.selection) for kind, x in given.items()]
        elif term.family in FAMILIES and (process := _process(term, given)):
            if process.components:
                processes.append(process)
            if "components" not in given:
                remarks.default_components.append(f"{pulsar.name} {term.term}")
        elif term.family not in FAMILIES and (found := _events(term, given)):
            events += found
        else:
            is_stated = any(_SIZE_OF_NOISE.search(key) for key in keys[term])
            (remarks.unknown_noise if is_stated else remarks.unused).extend(keys[term])
    return NoiseModel(_white(pulsar, white, backends, remarks), tuple(processes), tuple(events))
