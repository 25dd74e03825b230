"""What noise dictionaries mean but do not say: the sign of γ, the units of DM noise, harmonics and bands.

Everything is brought to enterprise's conventions here, once. docs/reference/timing-data.md lists the rules.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, get_args

import numpy as np

from ptamap.errors import InputError, listing, warn
from ptamap.io.release_models import whose_model, with_harmonics, with_selections
from ptamap.noise.preference import favours_shift
from ptamap.timing.noise_keys import MARKER, Remarks, checked_number, is_marked, keys_of, noise_model
from ptamap.timing.pulsars import Pulsar

# TempoNest's amplitude is of the DM itself; enterprise's is of the delay at 1400 MHz, over 12π² in power.
TEMPONEST_TO_ENTERPRISE = math.log10(math.sqrt(12) * math.pi / (2.41e-4 * 1400**2))
_EPTA_KEY = re.compile(r"_(rn_log10_A|cn_[\d.]+_gp_gamma|expd-[\d.]+_.*)$")
_EPTA_BACKENDS = ("EFF.", "JBO.", "LEAP.", "NRT.", "WSRT.")


@dataclass(frozen=True)
class StatedConventions:
    """What the user states of a release. "auto" leaves it to be told from the files."""

    red_gamma: Literal["auto", "gamma", "rnidx"] = "auto"
    dm_amplitude: Literal["auto", "enterprise", "temponest"] = "auto"
    equad: Literal["auto", "t2equad", "tnequad"] = "auto"
    par_dialect: Literal["auto", "tempo2", "pint"] = "auto"
    harmonics: Literal["auto", "enterprise", "ppta", "meerkat"] = "auto"

    @classmethod
    def checked(cls, stated: Mapping[str, str] | None) -> "StatedConventions":
        """The conventions in a mapping, whose keys and values must all be known."""
        choices = {entry.name: get_args(entry.type) for entry in fields(cls)}
        if not isinstance(stated, Mapping | None):
            raise InputError(f'conventions must be a mapping, such as {{"red_gamma": "rnidx"}}; got {stated!r}.')
        for key, value in (stated or {}).items():
            if key not in choices:
                raise InputError(f"conventions.{key} is unknown. Use {listing(choices)}.")
            if value not in choices[key]:
                raise InputError(f"conventions.{key} is {value!r}, but must be one of {listing(choices[key])}.")
        return cls(**stated or {})  # type: ignore[arg-type]


@dataclass
class Readings:
    """Which convention was taken for which pulsars, and why."""

    stated: StatedConventions = field(default_factory=StatedConventions)
    _names: dict[tuple[str, str, str, bool], list[str]] = field(default_factory=dict)

    def add(self, name: str, key: str, reading: str, reason: str, guessed: bool = False) -> None:
        """Note a reading of the setting `key`. One that is `guessed`, and alters the result, is warned of."""
        self._names.setdefault((key, reading, reason, guessed), []).append(name)

    def report(self) -> list[str]:
        """A sentence for each reading."""
        sentences = []
        for (key, reading, reason, guessed), names in self._names.items():
            cure = f" Set conventions.{key} to state otherwise." if guessed and key else ""
            sentences.append(f"{reading} for {listing(dict.fromkeys(names), most=6)}, because {reason}.{cure}")
            if guessed:
                warn(sentences[-1])
        return sentences


@dataclass(frozen=True)
class KeyOrigins:
    """Where a pulsar's keys come from: its own file and a noise file. Par files are `converted` by their reader."""

    own: dict[str, Any]
    given: dict[str, Any] = field(default_factory=dict)
    converted: bool = False

    def unconverted(self, name: str, key: str) -> dict[str, Any] | None:
        """The dictionary that a key comes from, unless that is known to be in enterprise's conventions."""
        source = self.given if key in self.given else None if self.converted else self.own
        return None if source is None or is_marked(name, source) else source


def _values(pulsar: Pulsar, family: str, parameter: str) -> dict[str, float]:
    return {key: checked_number(parsed, key, x) for key, parsed, x in keys_of(pulsar, family, parameter)}


def with_dm_shifted(pulsar: Pulsar, shift: float) -> Pulsar:
    """The pulsar with `shift` added to log₁₀A of its DM noise."""
    shifted = {key: value + shift for key, value in _values(pulsar, "dm", "log10_a").items()}
    return replace(pulsar, noise=pulsar.noise | shifted)


def _with_red_gamma(pulsar: Pulsar, sources: KeyOrigins, readings: Readings) -> Pulsar:
    stated = readings.stated.red_gamma
    for key, gamma in _values(pulsar, "red", "gamma").items():
        if sources.unconverted(pulsar.name, key) is None:
            continue
        rnidx = gamma < 0 if stated == "auto" else stated == "rnidx"
        sign = "negative, as in NANOGrav's files, and spin noise is red" if rnidx else "not negative"
        readings.add(
            pulsar.name,
            "red_gamma",
            f"The red noise's gamma is read as {'RNIDX, which is -gamma,' if rnidx else 'it stands'}",
            f"it is {sign}" if stated == "auto" else "conventions.red_gamma says so",
            guessed=rnidx and stated == "auto",
        )
        if rnidx:
            pulsar = replace(pulsar, noise=pulsar.noise | {key: -gamma})
    return pulsar


def _has_epta_s_keys(pulsar: Pulsar, source: dict[str, Any]) -> bool:
    return any(
        key == pulsar.name or _EPTA_KEY.search(key) or (x is None and key.endswith("_components"))
        for key, x in source.items()
    )


def _has_epta_s_backends(pulsar: Pulsar) -> bool:
    return any(backend.startswith(_EPTA_BACKENDS) for backend in np.unique(pulsar.backend))


def _with_tnequad(pulsar: Pulsar, sources: KeyOrigins, readings: Readings) -> Pulsar:
    """The pulsar with its keys of t2equad renamed, for a release whose EQUADs are TempoNest's whatever their name."""
    stated, keys = readings.stated.equad, set()
    for key in _values(pulsar, "white", "t2equad"):
        source = sources.unconverted(pulsar.name, key)
        from_epta = source and _has_epta_s_keys(pulsar, source) and _has_epta_s_backends(pulsar)
        if source and (stated == "tnequad" or (stated == "auto" and from_epta)):
            keys.add(key)
    if keys:
        reason = "the dictionary is EPTA's, which renames it" if stated == "auto" else "conventions.equad says so"
        readings.add(pulsar.name, "equad", "t2equad is read as tnequad", reason, guessed=stated == "auto")
    noise = {key[: -len("t2equad")] + "tnequad" if key in keys else key: x for key, x in pulsar.noise.items()}
    return replace(pulsar, noise=noise)


def _dm_units(pulsar: Pulsar, source: dict[str, Any], stated: StatedConventions) -> tuple[str | None, str]:
    """Whose units the DM noise is in, or None if the keys leave it open, and why."""
    if stated.dm_amplitude != "auto":
        return stated.dm_amplitude, "conventions.dm_amplitude says so"
    signs = [
        f"{pulsar.name}_dm_gp_components" in source,
        _has_epta_s_keys(pulsar, source),
        _has_epta_s_backends(pulsar),
    ]
    if sum(signs) >= 2:
        return "temponest", "the dictionary is laid out as EPTA's"
    return (None, "") if any(signs) else ("enterprise", "the dictionary has no sign of EPTA's")


def _with_dm_units(pulsars: list[Pulsar], sources: list[KeyOrigins], readings: Readings) -> list[Pulsar]:
    units = {
        i: _dm_units(pulsar, source, readings.stated)
        for i, (pulsar, origin) in enumerate(zip(pulsars, sources, strict=True))
        for key in _values(pulsar, "dm", "log10_a")
        if (source := origin.unconverted(pulsar.name, key))
    }
    unsure = [i for i, (unit, _) in units.items() if unit is None]
    models = [noise_model(pulsars[i], Remarks()) for i in unsure]
    favoured = favours_shift([pulsars[i] for i in unsure], models, "dm", TEMPONEST_TO_ENTERPRISE)
    for i, shifted in zip(unsure, favoured, strict=True):
        units[i] = ("temponest", "the data clearly favour that") if shifted else (None, "nothing points to TempoNest's")
    out = list(pulsars)
    for i, (unit, reason) in units.items():
        name, shifted = out[i].name, unit == "temponest"
        whose = f"TempoNest's units ({TEMPONEST_TO_ENTERPRISE:.4f} is added)" if shifted else "enterprise's units"
        guessed = shifted and readings.stated.dm_amplitude == "auto"
        readings.add(name, "dm_amplitude", f"The DM noise's log10_A is read in {whose}", reason, guessed)
        if shifted:
            # The mark keeps a copy of this dictionary, given as a noise file, from being converted again.
            marked = out[i].noise | {f"{name}_{key}": value for key, value in MARKER.items()}
            out[i] = with_dm_shifted(replace(out[i], noise=marked), TEMPONEST_TO_ENTERPRISE)
    return out


def _with_release_model(pulsar: Pulsar, readings: Readings) -> Pulsar:
    release, reason = whose_model(pulsar)
    guessed = readings.stated.harmonics == "auto"
    pulsar = with_selections(pulsar)
    if not guessed:
        release, reason = readings.stated.harmonics, "conventions.harmonics says so"
    counted, whose = with_harmonics(pulsar, release)
    if counted.noise.keys() != pulsar.noise.keys():
        readings.add(pulsar.name, "harmonics", f"Harmonics are counted as by {whose}", reason, guessed)
    return counted


def as_enterprise(pulsars: list[Pulsar], sources: list[KeyOrigins], readings: Readings) -> list[Pulsar]:
    """The pulsars with dictionaries in enterprise's units and signs, and with the groups that their keys need."""
    for pulsar, origin in zip(pulsars, sources, strict=True):
        if is_marked(pulsar.name, origin.given or origin.own):
            readings.add(
                pulsar.name, "", "The noise is read as it stands", "it is marked as in enterprise's conventions"
            )
    pulsars = [_with_tnequad(p, origin, readings) for p, origin in zip(pulsars, sources, strict=True)]
    pulsars = [_with_red_gamma(p, origin, readings) for p, origin in zip(pulsars, sources, strict=True)]
    return _with_dm_units([_with_release_model(p, readings) for p in pulsars], sources, readings)
