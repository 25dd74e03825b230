"""A timing model in the spelling, units and defaults of the engine that is to evaluate it."""

import math
import re
from decimal import Decimal

import numpy as np

from ptamap.errors import InputError
from ptamap.io.partim.lines import Line, Par
from ptamap.io.partim.orbits import translate_orbit
from ptamap.io.partim.parameters import Parameters
from ptamap.io.partim.toas import Toas
from ptamap.io.partim.vocabulary import PAR, Use, is_one_of, look_up

# What each package assumes where a par file is silent.
_DEFAULTS = {
    "tempo2": {
        "UNITS": "TCB",
        "TIMEEPH": "IF99",
        "DILATEFREQ": "Y",
        "PLANET_SHAPIRO": "Y",
        "CORRECT_TROPOSPHERE": "Y",
        "NE_SW": "4",
        "EPHEM": "DE405",
        "CLK": "TT(TAI)",
        "ECL": "IERS2003",
    },
    "pint": {
        "UNITS": "TDB",
        "PLANET_SHAPIRO": "N",
        "CORRECT_TROPOSPHERE": "N",
        "NE_SW": "0",
        "EPHEM": "DE421",
        "CLK": "TT(BIPM)",
        "ECL": "IERS2010",
    },
}
# What Tempo2 sets to imitate TEMPO.
_TEMPO1 = {"UNITS": "TDB", "TIMEEPH": "FB90", "T2CMETHOD": "TEMPO"}
_TEMPO1 |= dict.fromkeys(("DILATEFREQ", "PLANET_SHAPIRO", "CORRECT_TROPOSPHERE"), "N")
_OBLIQUITY_ARCSEC = {"IAU1976": 84381.448, "IERS1992": 84381.412, "DE403": 84381.412, "IERS2003": 84381.4059}
_OBLIQUITY_ARCSEC |= dict.fromkeys(("IERS2010", "IAU2005", "DEFAULT"), 84381.406)
_TEXT = "BINARY K96 DM_SERIES ECL UNITS EPHVER EPHEM CLK TIMEEPH T2CMETHOD DILATEFREQ PLANET_SHAPIRO CORRECT_*"
_NEVER_FITTED = f"{_TEXT} PEPOCH POSEPOCH DMEPOCH DMXR1_n DMXR2_n TRACK IPM NHARM"
# The numbers of each series that Tempo2 reads. It passes over higher ones, mostly without a word.
_SERIES = {"F": range(13), "DM": range(1, 9), "FB": range(20), "DMX_": range(513), "GLEP_": range(40)}
_TCB_RATE = Decimal("1.550519768e-8")
_CHROMATIC = "DM DMn DMX_n NE_SW"


def _add(model: Parameters, line: Line) -> None:
    """Take a line into the model, with its value in a form that both engines read alike."""
    key = re.sub(r"^(DMX\w*_)(\d+)$", lambda match: f"{match[1]}{int(match[2]):04d}", line.key)
    if key == "TEMPO1":
        model.set_all(_TEMPO1)
    elif key == "NOTRACK":
        model.pop("TRACK", None)
    elif key == "P0":
        model.set("F0", 1 / line.exact(), line.fitted())
    elif key == "P1":
        if "F0" not in model:
            raise InputError(f"{line.place}: `{line}` needs P0 before it. Move that line up.")
        model.set("F1", -line.exact() * model["F0"].exact() ** 2 * Decimal("1e-15"), line.fitted())
    elif key in ("RAJ", "DECJ"):
        if not re.fullmatch(r"[+-]?\d+:\d+(:\d+\.?\d*)?", line.word()):
            raise InputError(f"{line.place}: write `{line}` with colons, like 12:34:56.7.")
        model.set(key, line.word(), line.fitted())
    elif key != "PSRJ":
        text = is_one_of(key, _TEXT) or (key, line.word().upper()) in (("SINI", "KIN"), ("KIN", "STIG"))
        fitted = line.fitted() and not text and not is_one_of(key, _NEVER_FITTED)
        model.set(key, line.word().upper() if text else line.exact(), fitted)


def _settle_defaults(model: Parameters) -> None:
    """State everything that the writer assumed or overruled, since the engine may assume otherwise."""
    tempo2 = model.dialect == "tempo2"
    if model.text("EPHVER") in ("2", "TEMPO1"):
        model.set_all(_TEMPO1 | {"ECL": "IERS1992"})
        model.set("NE_SW", "9.961", "NE_SW" in model.fitted())
    model.pop("EPHVER", None)
    epoch = model["PEPOCH"].word()
    defaults = _DEFAULTS[model.dialect] | {"POSEPOCH": epoch, "DMEPOCH": epoch, "DM": "0", "PSRJ": "pulsar"}
    model.set_all({key: value for key, value in defaults.items() if key not in model})
    if model.text("UNITS") not in ("TDB", "TCB", "SI"):
        raise model["UNITS"].refusal("is no known time scale", "Use TDB or TCB")
    tdb = model.text("UNITS") == "TDB"
    model.set("UNITS", "TDB" if tdb else "TCB")
    if not tempo2:
        model.set_all({"TIMEEPH": "FB90" if tdb else "IF99", "DILATEFREQ": "N" if tdb else "Y"})
        model.set("T2CMETHOD", "IAU2000B")
    # To Tempo2 the -1 in Parkes's files is a no.
    for key in ("PLANET_SHAPIRO", "CORRECT_TROPOSPHERE", "DILATEFREQ"):
        yes = model.text(key)[0] in "1Y" if tempo2 else model.text(key) not in ("N", "NO", "F", "FALSE", "0", "0.0")
        model.set(key, "Y" if yes else "N")
    if model.pop("IPM", Line("IPM", ["1"])).number() == 0:
        model.set("NE_SW", 0)
    if model.text("CLK") == "UTC(BIPM)" or (not tempo2 and model.text("CLK") == "UNCORR"):
        model.set("CLK", "TT(TAI)")
    if model.text("DM_SERIES").startswith("P"):
        for key in model.among("DMn"):
            model.scale(key, math.factorial(int(key[2:])))
    model.pop("DM_SERIES", None)


def _settle_ecliptic(model: Parameters) -> None:
    """Give PINT the writer's obliquity; turn the position to Tempo2's, which is fixed."""
    obliquity = model.pop("ECL")
    if not ("ELONG" in model and "ELAT" in model):
        return
    if obliquity.word() not in _OBLIQUITY_ARCSEC:
        raise obliquity.refusal("is no known obliquity", f"Use one of {', '.join(_OBLIQUITY_ARCSEC)}")
    if model.dialect == "tempo2" and (model["ELONG"].fitted() or model["ELAT"].fitted()):
        for key in ("ELONG", "ELAT"):
            model.set(key, model[key].word(), True)
    if model.engine == "pint":
        model["ECL"] = obliquity
        return
    turn = (_OBLIQUITY_ARCSEC["IERS2003"] - _OBLIQUITY_ARCSEC[obliquity.word()]) / 3600
    longitude, latitude = np.radians([model["ELONG"].number(), model["ELAT"].number()])
    for key, step in (("ELONG", np.tan(latitude) * np.cos(longitude)), ("ELAT", -np.sin(longitude))):
        model.set(key, model[key].exact() + Decimal(turn * step), model[key].fitted())


def _settle_barycentre(model: Parameters, toas: Toas) -> None:
    """Tempo2 takes TOAs at the barycentre as free of dispersion, and PINT does not."""
    there = (toas.site == "@") & np.isfinite(toas.mhz)
    delays = [key for key in model.among(_CHROMATIC) if model[key].number()]
    if not there.any() or not delays or model.dialect == model.engine:
        return
    if model.dialect == "pint" or not there.all():
        raise model[delays[0]].refusal(
            "applies to barycentric TOAs in PINT but not in Tempo2", f"Set engine: {model.dialect}"
        )
    for key in delays:
        model.scale(key, 0)


def _settle_tracking(model: Parameters, toas: Toas, notes: list[str]) -> None:
    """Leave TRACK -2 only where pulse numbers are to be used, and every TOA has one."""
    track = model.pop("TRACK", None)
    mode, numbered = track.number() if track else None, len(dict(toas.numbers("-pn")))
    if mode == -2 or (model.dialect == "pint" and mode != 0):
        if numbered == len(toas):
            model.set("TRACK", -2)
        elif numbered:
            notes.append("Only some TOAs have a pulse number, so each TOA was taken with its nearest pulse")
    elif track and mode:
        if model.engine == "pint":
            raise track.refusal("follows phase wraps, which PINT does not", "Set engine: tempo2, or remove it")
        model["TRACK"] = track


def _settle_series(model: Parameters) -> None:
    """Refuse terms that Tempo2 has no room for, and fill the gaps that PINT does not allow in a polynomial."""
    for stem, numbers in _SERIES.items():
        for key in model.among(f"{stem}n"):
            number = int(key.removeprefix(stem))
            if model.engine == "tempo2" and number >= numbers.stop:
                raise model[key].refusal("is beyond the last such term that Tempo2 reads", "Set engine: pint")
            if model.engine == "pint" and "_" not in stem:
                model.set_all({f"{stem}{n}": "0" for n in range(1, number) if f"{stem}{n}" not in model})


def _settle_glitches(model: Parameters, toas: Toas) -> None:
    """Tempo2 fits no glitch outside the span of the TOAs, and must be told that span."""
    first, last = toas.mjd.min(), toas.mjd.max()
    for key in model.among("GL*"):
        if not (epoch := model.get(f"GLEP_{key.partition('_')[2]}")):
            raise model[key].refusal("has no GLEP", "Add the glitch's epoch")
        if not first < epoch.number() < last and "tempo2" in (model.engine, model.dialect):
            model.set(key, model[key].word())
    if model.engine == "tempo2":
        model.set_all({"START": f"{first:.6f}", "FINISH": f"{last:.6f}"})


def engine_model(par: Par, lines: list[Line], toas: Toas, engine: str, notes: list[str]) -> Parameters:
    """The `lines` of a par file that are left to an engine, as it must be given them to do as their writer did."""
    model = Parameters(par, engine)
    for line in lines:
        row = look_up(PAR, line.key)
        if row and row.use is Use.ENGINE:
            _add(model, line)
        elif line.key.endswith("_FILE") and (beside := par.path.parent / line.word()).is_file():
            model.verbatim.append(line._replace(words=[str(beside.resolve())]))
        else:
            model.verbatim.append(line)
    _settle_defaults(model)
    _settle_ecliptic(model)
    _settle_barycentre(model, toas)
    _settle_tracking(model, toas, notes)
    _settle_glitches(model, toas)
    translate_orbit(model)
    _settle_series(model)
    if (nodes := par.last("DMMODEL")) and nodes.fitted() and par.last("DMOFF _DM"):
        # Its nodes span a constant DM, which PINT's column would repeat only nearly.
        model.set("DM", model["DM"].word())
    if engine == "tempo2":
        model.set("DM_SERIES", "TAYLOR")
    else:
        if model.text("T2CMETHOD") == "TEMPO":
            notes.append("PINT has no T2CMETHOD TEMPO; IAU2000B was used in its place")
        if (model.text("UNITS"), model.text("DILATEFREQ")) == ("TCB", "N"):
            # PINT converts a DM to TDB as if its frequencies had been dilated to TCB.
            model.scale("DM", 1 - 2 * _TCB_RATE)
        for key in ("TIMEEPH", "DILATEFREQ", "T2CMETHOD"):
            model.pop(key, None)
    return model
