"""The selections and numbers of harmonics that Parkes, MeerKAT and enterprise_warp give only in their code.

From ppta_dr3_models.py and singlePsrNoise.py of danielreardon/PPTA-DR3, MattTMiles/MPTAGW, and
bvgoncharov/enterprise_warp.
"""

import re
from dataclasses import replace

import numpy as np

from ptamap.timing.noise_keys import keys_of, parse_key
from ptamap.timing.pulsars import Pulsar, span_of
from ptamap.timing.terms import selected
from ptamap.units import DAY

_PARKES_KEY = re.compile(
    r"_(basis_ecorr_([124]0CM|all_uwl|all_dr2)|hf_noise|(?<!low_)(?<!high_)band_noise_(low|mid|high)|group_noise|gp_sw)_"
)
_MEERKAT_KEY = re.compile(r"_(KAT_MKBF|chrom_bump|chrom1yr|n_earth_n_earth|(low|high)_band_noise)(_|$)")
# Bands in MHz, from above the first frequency up to the second.
_ECORR_BANDS = {"40CM": (0, 960), "20CM": (960, 2048), "10CM": (2048, 4032)}
_PROCESS_BANDS = {"band_noise_low": (0, 960), "band_noise_mid_mid": (960, 2048), "band_noise_high_high": (2048, np.inf)}
_PROCESS_BANDS |= {"low_band_noise_low": (0, 1284), "high_band_noise_high": (1284, np.inf)}
# The shortest period of each of Parkes's processes, in days.
_PARKES_DAYS = {
    "red": 240,
    "chromatic": 240,
    "dm": 60,
    "band_noise": 60,
    "gp_sw": 60,
    "hf_noise": 30,
    "group_noise": 30,
}
_MEERKAT_HARMONICS = 120


def whose_model(pulsar: Pulsar) -> tuple[str, str]:
    """Whose harmonics the keys imply ("ppta", "meerkat" or "enterprise"), and why."""
    for release, pattern in (("meerkat", _MEERKAT_KEY), ("ppta", _PARKES_KEY)):
        if any(pattern.search(key) for key in pulsar.noise):
            return release, "the dictionary has that array's keys"
    return "enterprise", ""


def _in_band(pulsar: Pulsar, band: tuple[float, float]) -> np.ndarray:
    return (pulsar.radio_mhz > band[0]) & (pulsar.radio_mhz <= band[1])


def _named(pulsar: Pulsar, part: str) -> np.ndarray:
    """Parkes selects by a part of the backend's name, so CASPSR_40CM covers UWL_CASPSR_40CM too."""
    return np.strings.find(pulsar.backend, part) >= 0


def _ecorr_selection(pulsar: Pulsar, name: str) -> np.ndarray | None:
    uwl, band = _named(pulsar, "UWL"), name.removesuffix("_uwl")
    if band in _ECORR_BANDS:
        return _in_band(pulsar, _ECORR_BANDS[band]) & (uwl if band != name else ~uwl)
    if name.startswith("group_"):
        return _named(pulsar, name.removeprefix("group_"))
    return {"all": uwl | ~uwl, "all_uwl": uwl, "all_dr2": ~uwl}.get(name)


def _numbered_selection(pulsar: Pulsar, name: str) -> np.ndarray | None:
    """The TOAs of enterprise_warp's `0_BACKEND` or `1_20CM`, or of enterprise_extensions' `band_20CM`."""
    if not (match := re.fullmatch(r"(?:\d+|band)_(.+)", name)):
        return None
    if match[1] in pulsar.backend:
        return pulsar.backend == match[1]
    # Parkes's flag -B gives 50CM to the early backends of that name, and 40CM to the rest of that band.
    if match[1] == "50CM":
        return _named(pulsar, "50CM")
    return _in_band(pulsar, _ECORR_BANDS[match[1]]) & ~_named(pulsar, "50CM") if match[1] in _ECORR_BANDS else None


def with_selections(pulsar: Pulsar) -> Pulsar:
    """The pulsar with a group for each band or family of backends that its keys name."""
    parkes = whose_model(pulsar)[0] == "ppta"
    noise, groups = {}, {}
    for key, value in pulsar.noise.items():
        parsed = parse_key(pulsar.name, key)
        if parsed and (name := parsed.selection) and name not in pulsar.groups:
            if parsed.term == "ecorr":
                # Some of Parkes's files leave "group" out of the key.
                if parkes and "_basis_ecorr_" in key and _ecorr_selection(pulsar, name) is None:
                    key, name = key.replace("_basis_ecorr_", "_basis_ecorr_group_"), f"group_{name}"
                if name not in pulsar.backend:
                    groups[name] = _ecorr_selection(pulsar, name)
            elif parsed.term in _PROCESS_BANDS:
                groups[parsed.term] = _in_band(pulsar, _PROCESS_BANDS[parsed.term])
            elif parsed.spelling == "group_noise":
                groups[parsed.term] = _named(pulsar, name)
            elif parsed.family != "white" and name not in pulsar.backend:
                groups[parsed.term] = _numbered_selection(pulsar, name)
        noise[key] = value
    found = {name: chosen for name, chosen in groups.items() if chosen is not None and chosen.any()}
    return replace(pulsar, noise=noise, groups=found | pulsar.groups)


def with_harmonics(pulsar: Pulsar, release: str) -> tuple[Pulsar, str]:
    """The pulsar with the release's number of components for each process that gives none, and that rule in words."""
    if release not in ("ppta", "meerkat"):
        return pulsar, "enterprise"
    counts = {}
    for family in _PARKES_DAYS:
        counted = {parsed.term for _, parsed, _ in keys_of(pulsar, family, "components")}
        for key, parsed, _ in keys_of(pulsar, family, "log10_a"):
            # Only group noise takes its number from the span of its own TOAs.
            own = parsed.term if family == "group_noise" and parsed.term in pulsar.groups else None
            periods = span_of(pulsar.time_s[selected(pulsar, own)]) / (_PARKES_DAYS[family] * DAY)
            if parsed.term not in counted:
                count = _MEERKAT_HARMONICS if release == "meerkat" else max(1, int(periods))
                counts[key[: -len("log10_A")] + "components"] = count
    parkes = "Parkes (periods down to 240 days for red and chromatic noise, and 60 or 30 for the rest)"
    whose = f"MeerKAT ({_MEERKAT_HARMONICS} for each process)" if release == "meerkat" else parkes
    return replace(pulsar, noise=pulsar.noise | dict(sorted(counts.items()))), whose
