"""Binary models, from the package that wrote them to the other."""

from decimal import Decimal
from functools import partial

import numpy as np

from ptamap.errors import InputError
from ptamap.io.partim.lines import Line
from ptamap.io.partim.parameters import Parameters
from ptamap.io.partim.terms import Term
from ptamap.io.partim.vocabulary import PACKAGES, is_one_of
from ptamap.units import DAY

# The models that the packages share, and the terms beyond Kepler's that Tempo2 applies in each.
_SHARED = {
    "BT": "PBDOT XDOT OMDOT GAMMA",
    "DD": "PBDOT XDOT OMDOT GAMMA EDOT M2 SINI",
    "DDH": "PBDOT XDOT OMDOT GAMMA EDOT H3 STIG",
    "DDS": "PBDOT XDOT OMDOT GAMMA EDOT M2 SHAPMAX",
    "DDK": "PBDOT XDOT OMDOT GAMMA EDOT M2 KIN KOM K96",
    "ELL1": "PBDOT FBn XDOT EPS1DOT EPS2DOT M2 SINI",
    "ELL1H": "PBDOT XDOT EPS1DOT EPS2DOT H3 H4 STIG NHARM",
}
_FURTHER = " ".join(_SHARED.values())
_OWN = {
    "tempo2": ("T2", "DDGR", "ELL1k", "BTJ", "BTX", "MSS", "T2-PTA", "BT1P", "BT2P"),
    "pint": ("DDGR", "ELL1k", "BT_piecewise"),
}
_SPELLING = {name.upper(): name for name in (*_SHARED, *_OWN["tempo2"], *_OWN["pint"])}


def _turn_angles(model: Parameters) -> None:
    """Between the IAU's angles, as in T2 and TEMPO's DDK, and those of Damour & Taylor (1992), as in any other DDK."""
    for key, start in (("KIN", 180), ("KOM", 90)):
        model.set(key, start - model[key].exact(), model[key].fitted())


def _plain_model(model: Parameters) -> str:
    """The shared model that Tempo2's T2 amounts to with these parameters."""
    if model.among("KIN KOM"):
        if (
            "ECC" not in model
            or len(model.among("KIN KOM")) < 2
            or not model.among("PM*")
            or model.text("KIN") == "STIG"
        ):
            raise model["BINARY"].refusal(
                "has KIN or KOM, which PINT takes only together, with ECC and a proper motion", "Set engine: tempo2"
            )
        _turn_angles(model)
        return "DDK"
    if "ECC" in model:
        return "DDS" if "SHAPMAX" in model else "DD"
    return "ELL1H" if "H3" in model and model.among("H4 STIG") else "ELL1"


def _drop_idle_terms(model: Parameters, name: str) -> None:
    """A term that Tempo2 ignores is dropped from its own files, and refused where it would count."""
    for key in model.among(_FURTHER):
        if not is_one_of(key, _SHARED[name]):
            line = model.pop(key)
            if line.fitted() or (model.dialect == "pint" and line.word() != "KIN" and line.number()):
                raise line.refusal(f"has no place in Tempo2's {name} model", f"Set engine: {model.dialect}")


def _for_pint(model: Parameters, name: str) -> str:
    if name == "T2":
        for key in model.among("FBn"):
            if model.pop(key).fitted():
                raise model["BINARY"].refusal(f"has no place for {key}", "Set engine: tempo2")
        name = _plain_model(model)
    if model.dialect == "tempo2" and name in _SHARED:
        _drop_idle_terms(model, name)
        # Tempo2 guesses from their size whether these are in units of 10⁻¹²; PINT assumes it.
        for key in model.among("EPS1DOT EPS2DOT"):
            model.scale(key, 1 if abs(model[key].number()) > 1e-7 else 10**12)
        if "H4" in model:
            model.pop("STIG", None)
    if "STIG" in model and model["STIG"].number() < 0:
        raise model["STIG"].refusal("is negative, which PINT does not allow", "Set engine: tempo2")
    if model.among("FBn"):
        _to_frequencies(model)
    if "NHARM" in model:
        model["NHARM"] = model["NHARM"]._replace(key="NHARMS")
    if name == "DDK" and not any(model[key].number() for key in model.among("PM*")):
        # PINT's DDK fails on a pulsar that does not move at all.
        motion = "PMRA" if "RAJ" in model else "PMELONG"
        model.set(motion, "1e-12", motion in model.fitted())
    return name


def _to_frequencies(model: Parameters) -> None:
    """Tempo2 mixes a period with the derivatives of a frequency, which take precedence; PINT does not."""
    period, change = model.pop("PB", None), model.pop("PBDOT", None)
    if period and "FB0" not in model:
        model.set("FB0", 1 / (86400 * period.exact()), period.fitted())
    if change and "FB1" not in model:
        rate = change.exact() * (Decimal("1e-12") if abs(change.number()) > 1e-7 else 1)
        model.set("FB1", -rate * model["FB0"].exact() ** 2, change.fitted())


def _for_tempo2(model: Parameters, name: str) -> str:
    if model.pop("K96", Line("K96", ["Y"])).word() in ("N", "NO", "F", "FALSE", "0"):
        raise model["BINARY"].refusal("with K96 off has no counterpart in Tempo2", "Set engine: pint")
    if model.dialect == "tempo2" or name not in _SHARED:
        return name
    _drop_idle_terms(model, name)
    if name == "ELL1H" and "STIG" in model:
        raise model["STIG"].refusal("in ELL1H gives another Shapiro delay in Tempo2 than in PINT", "Set engine: pint")
    if "H4" in model:
        model.set("NHARM", max(7, int(model["NHARM"].number()) if "NHARM" in model else 0))
    for key in model.among("EPS1DOT EPS2DOT"):
        model.scale(key, Decimal("1e-12"))
    if name == "DDK" and len(model.among("KIN KOM")) == 2:
        _turn_angles(model)
        model.set("SINI", "KIN")
        return "T2"
    return name


def translate_orbit(model: Parameters) -> None:
    """Make the orbit mean to the engine what it meant to its writer, or refuse it."""
    if not (given := model.text("BINARY")):
        if orbital := model.among("PB FB0 A1"):
            raise InputError(f"{model.place} has {orbital[0]} but no BINARY, so it may be cut short. Add that line.")
        return
    if not (name := _SPELLING.get(given)):
        raise InputError(f"{model.place}: BINARY {given} is no known model. Use one of {', '.join(_SPELLING)}.")
    for needed in ("PB FB0", "A1", "T0 TASC"):
        if not model.among(needed):
            raise InputError(f"{model.place} has BINARY but no {needed.split()[0]}, so it may be cut short. Add it.")
    if name == "DDK" and model.for_tempo and len(model.among("KIN KOM")) == 2:
        _turn_angles(model)
    homes = [package for package, names in _OWN.items() if name in names]
    home = homes[0] if len(homes) == 1 else model.dialect
    if name not in (*_SHARED, "T2") and home != model.engine:
        raise model["BINARY"].refusal(f"is missing or different in {PACKAGES[model.engine]}", f"Set engine: {home}")
    model.set("BINARY", _for_pint(model, name) if model.engine == "pint" else _for_tempo2(model, name))


def _ell1_difference(size_s: float, eps: complex, per_day: float, node_mjd: float, mjd: np.ndarray) -> np.ndarray:
    """The delay of PINT's ELL1 less that of Tempo2's, for eps = EPS2 + i EPS1.

    Both take R(1 − nR′) for a Roemer delay R(Φ) without its constant. Tempo2 keeps R to first order in the
    eccentricity and R′ to zeroth. PINT keeps both to third, for which Kepler's orbit stands here.
    """
    phase, e, periastron = per_day * (mjd - node_mjd), abs(eps), np.angle(eps)
    anomaly = phase - periastron
    for _ in range(5):
        anomaly = phase - periastron + e * np.sin(anomaly)
    along, across = size_s * np.sin(periastron), size_s * np.cos(periastron) * np.sqrt(1 - e**2)
    roemer = along * (np.cos(anomaly) + e / 2) + across * np.sin(anomaly)
    slope = (across * np.cos(anomaly) - along * np.sin(anomaly)) / (1 - e * np.cos(anomaly))
    first_order = size_s * (np.sin(phase) + (eps.real * np.sin(2 * phase) - eps.imag * np.cos(2 * phase)) / 2)
    return roemer * (1 - per_day / DAY * slope) - first_order * (1 - per_day / DAY * size_s * np.cos(phase))


def ell1_terms(model: Parameters) -> list[Term]:
    """What turns the engine's ELL1 orbit into the writer's. It reaches a microsecond in wide orbits."""
    if model.dialect == model.engine or "TASC" not in model or "ECC" in model:
        return []
    size, node, sine, cosine = (model[key].number() if key in model else 0 for key in ("A1", "TASC", "EPS1", "EPS2"))
    per_day = 2 * np.pi * (model["FB0"].number() * DAY if "FB0" in model else 1 / model["PB"].number())
    difference = partial(_ell1_difference, size, complex(cosine, sine), per_day, node)
    return [Term(1 if model.dialect == "pint" else -1, False, difference)]
