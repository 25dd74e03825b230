"""The linear terms of a timing model, which ptamap evaluates itself so that they mean the same in either engine.

The equations are those of Tempo2's formResiduals.C and dm_delays.C, and of PINT's components.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ptamap.io.partim.lines import Line, Par
from ptamap.io.partim.toas import Toas
from ptamap.io.sites import site_code
from ptamap.units import DISPERSION

_YEAR_DAYS = 365.25

Profile = Callable[[np.ndarray], np.ndarray]


class Term(NamedTuple):
    """A delay of value × in_time × in_frequency(MHz) seconds.

    `in_time` has a value for each TOA, or is a function of its barycentric MJD. The delay arises in the
    observatory's "clock", on the "path" from the pulsar's orbit, or in its "phase".
    """

    value: float
    fitted: bool
    in_time: np.ndarray | Profile
    in_frequency: Profile = np.ones_like
    stage: str = "phase"

    def shape(self, mjd: np.ndarray, mhz: np.ndarray) -> np.ndarray:
        """The delay for a value of 1."""
        return (self.in_time(mjd) if callable(self.in_time) else self.in_time) * self.in_frequency(mhz)


def _power(index: float, at_1400: float = 1) -> Profile:
    return lambda mhz: at_1400 * (1400 / mhz) ** index


def _measure(index: float) -> Profile:
    """The delay of a unit DM for an index of 2, and of PINT's unit of CM for any other."""
    return _power(index, 1 / (DISPERSION * 1400**index))


DISPERSIVE = _measure(2)


def _evolution(order: int, logarithmic: bool) -> Profile:
    return lambda mhz: np.nan_to_num(np.log(mhz / 1000) if logarithmic else mhz / 1000, posinf=0) ** order


def _harmonic(wave: Profile, per_day: float, epoch: float) -> Profile:
    return lambda mjd: wave(per_day * (mjd - epoch))


def _offsets(par: Par, toas: Toas) -> Iterator[Term]:
    """JUMP and its kin. Of lines that repeat a selection Tempo2 adds all, and PINT keeps the last."""
    scale = par.last("FDJUMP_SCALE FDJUMPLOG")
    logarithmic = not scale or scale.word().upper() not in ("LINEAR", "N", "NO", "F", "FALSE", "0")
    terms: dict[object, Term] = {}
    for number, line in enumerate(par.every("JUMP SATJUMP FDJUMPn FDJUMPDM")):
        if line.word().upper() == "SCALED":
            weights, rest = np.zeros(len(toas)), 2
            for row, scale_factor in toas.numbers(line.word(1)):
                weights[row] = scale_factor
        else:
            selection = toas.select(line, par.dialect)
            weights, rest = toas.mask(selection.rows).astype(float), selection.rest
        # Tempo2 fits a line that has no value.
        value, fitted = (line.number(rest), line.fitted(rest)) if line.words[rest:] else (0, True)
        if line.key == "FDJUMPDM":
            term = Term(value, fitted, weights, DISPERSIVE)
        elif line.key.startswith("FD"):
            term = Term(value, fitted, weights, _evolution(int(line.key[6:]), logarithmic))
        else:
            term = Term(value, fitted, -weights, stage="clock" if line.key == "SATJUMP" else "phase")
        terms[(line.key, *line.words[:rest]) if par.dialect == "pint" else number] = term
    yield from terms.values()
    if by_flag := par.last("FJUMP"):
        values = toas.values(by_flag.word())
        for name in list(dict.fromkeys(values[values != ""]))[1:]:
            yield Term(0, True, 1.0 * (values == name))
    # TEMPO keeps the value for a pair of JUMPs in the tim file as JUMP_n, and PINT as JUMP -tim_jump n.
    pairs = toas.values("-tim_jump")
    stated = {line.word(1) for line in par.every("JUMP") if line.word() in ("-tim_jump", "-jump")}
    for name in sorted(set(pairs) - stated - {""}):
        given = next((line for line in par.every("JUMP_n") if line.key[5:].lstrip("0") == name), None)
        yield Term(given.number() if given else 0, not given or given.fitted(), -1.0 * (pairs == name))


def _profile_evolution(par: Par, toas: Toas) -> Iterator[Term]:
    """FD. It does not apply at an infinite frequency, and Tempo2 takes TOAs at the barycentre to be free of it."""
    applies = np.where(toas.site == "@", float(par.dialect == "pint"), 1.0)
    # Tempo2 applies it before the orbit, and PINT after.
    stage = "path" if par.dialect == "tempo2" else "phase"
    for line in {line.key: line for line in par.every("FDn")}.values():
        yield Term(line.number(), line.fitted(), applies, _evolution(int(line.key[2:]), logarithmic=True), stage)


def _clock_offsets(par: Par, toas: Toas) -> Iterator[Term]:
    """Seconds that flags and TOFFSET add to a TOA, and turns that flags add to its phase."""
    yield Term(-1, False, toas.total("-to") + toas.total("-addsat"), stage="clock")
    turns = toas.total("-padd") + (toas.total("-phase") if par.dialect == "pint" else 0)
    yield Term(-1, False, toas.total("-radd") + turns / par.spin_hz)
    for line in par.every("TOFFSET"):
        low, high, first, last = (line.number(index) for index in range(4))
        chosen = (toas.mhz > low) & (toas.mhz < (high or np.inf)) & (toas.mjd > first) & (toas.mjd < (last or np.inf))
        if line.word(4) != "0":
            chosen &= toas.site == site_code(line.word(4)).lower()
        # Tempo2 takes the first dash for the start of flags, so that a negative offset needs one to apply.
        if any(word[0] == "-" or "e-" in word.lower() for word in line.words):
            pairs = [line._replace(words=line.words[at : at + 2]) for at in range(6, len(line.words), 2)]
            chosen &= np.any([toas.mask(toas.select(pair, "tempo2").rows) for pair in pairs], axis=0)
        yield Term(-line.number(5), False, 1.0 * chosen, stage="clock")


def _interpolated(nodes: list[Line], fitted: bool, toas: Toas) -> Iterator[Term]:
    """Straight lines between nodes of (MJD, value), and constant beyond them."""
    mjd, values = np.array(sorted((node.number(0), node.number(1)) for node in nodes)).reshape(-1, 2).T
    for value, unit in zip(values, np.eye(values.size), strict=True):
        yield Term(value, fitted, np.interp(toas.mjd, mjd, unit))


def _dispersion(par: Par, toas: Toas) -> Iterator[Term]:
    """Tempo2's ways of varying the DM, other than its polynomial and DMX."""
    for line in par.every("CONSTRAIN"):
        if not line.word().upper().startswith(("DMMODEL", "IFUNC", "AUTO")):
            raise line.refusal("is a prior, but fitted parameters are marginalised without one", "Remove it")
    ranges, stated = par.last("DMX_n"), par.number("DM", 0)
    if model := par.last("DMMODEL"):
        if ranges:
            raise ranges.refusal("is ignored by Tempo2 beside DMMODEL", "Remove one of the two")
        yield from _interpolated(par.every("DMOFF _DM"), model.fitted(), toas)
        if model.word().upper() != "DM":
            yield Term(model.number() - stated, False, np.ones(len(toas)))
    elif par.dialect == "tempo2":
        offsets = toas.total("-dmo")
        for row, value in dict(toas.numbers("-dm")).items():
            if ranges:
                raise ranges.refusal("is overruled by the flag -dm", "Remove one of the two")
            offsets[row] += float(value) - stated
        yield Term(1, False, offsets)
    years = (toas.mjd - par.number("DMEPOCH", par.number("PEPOCH"))) / _YEAR_DAYS
    for key, wave in (("DM_S1YR", np.sin), ("DM_C1YR", np.cos)):
        if annual := par.last(key):
            yield Term(annual.number(), annual.fitted(), wave(2 * np.pi * years))


def _scattering(par: Par, toas: Toas) -> Iterator[Term]:
    """CM, its derivatives and its steps: seconds at 1400 MHz in Tempo2, and in the manner of a DM in PINT."""
    pint, series = par.dialect == "pint", par.last("DM_SERIES")
    index = par.number("TNCHROMIDX", 4 if pint else 0)
    years = (toas.mjd - par.number("CMEPOCH" if pint else "DMEPOCH", par.number("PEPOCH"))) / _YEAR_DAYS
    for line in {line.key: line for line in par.every("CM CMn CHROMX_n CMX_n")}.values():
        if not index:
            raise line.refusal("has no chromatic index", "Add TNChromIdx")
        stem, _, number = line.key.partition("_")
        if number:
            in_time = (
                1.0 * (par.number(f"{stem}R1_{number}") < toas.mjd) * (toas.mjd < par.number(f"{stem}R2_{number}"))
            )
        else:
            order = int(stem[2:] or 0)
            in_time = years**order / (1 if series and series.word()[0] in "Pp" else math.factorial(order))
        in_frequency = _measure(index) if stem == "CMX" or (pint and not number) else _power(index)
        yield Term(line.number(), line.fitted(), in_time, in_frequency, "phase" if pint else "path")
    if (stated := par.last("TNCHROMIDX")) and stated.fitted() and par.last("CM CMn CMX_n CMWXSIN_n"):
        raise stated.refusal("is marked as fitted, but is held fixed here", "Remove its fit flag")


def _waves(par: Par, toas: Toas) -> Iterator[Term]:
    """Harmonics and interpolated functions that whiten the residuals."""
    epoch, harmonics = par.number("PEPOCH"), par.every("WAVEn")
    if harmonics and (base := par.last("WAVE_OM WAVE_FREQ")):
        per_day = base.number() * (2 * np.pi / _YEAR_DAYS if base.key == "WAVE_FREQ" else 1)
        per_day = per_day or 2 * np.pi / np.ptp(toas.mjd) / (1 + 4 / len(harmonics))
        for line in harmonics:
            for index, wave in enumerate((np.sin, np.cos)):
                in_time = _harmonic(wave, per_day * int(line.key[4:]), par.number("WAVEEPOCH", epoch))
                yield Term(-line.number(index), base.fitted(), in_time)
    if kind := par.last("SIFUNC"):
        if kind.number() != 2:
            raise kind.refusal("asks for another interpolation than the linear one", "Refit with SIFUNC 2")
        yield from (t._replace(value=-t.value) for t in _interpolated(par.every("IFUNCn"), kind.fitted(), toas))
    in_frequency = {"": _power(0), "DM": DISPERSIVE, "CM": _measure(par.number("TNCHROMIDX", 4))}
    for line in par.every("*WXSIN_n *WXCOS_n *WXFREQ_n"):
        kind_name, _, rest = line.key.partition("WX")
        if kind_name not in in_frequency or (rest.startswith("FREQ") and line.fitted()):
            raise line.refusal("is not a fixed frequency or an amplitude of WaveX", "Remove it, or its fit flag")
        if not rest.startswith("FREQ"):
            per_day = 2 * np.pi * par.number(f"{kind_name}WXFREQ{rest[3:]}")
            wave = np.sin if rest.startswith("SIN") else np.cos
            in_time = _harmonic(wave, per_day, par.number(f"{kind_name}WXEPOCH", epoch))
            # PINT evaluates the chromatic ones at the observatory's time.
            yield Term(
                line.number(), line.fitted(), in_time(toas.mjd) if kind_name else in_time, in_frequency[kind_name]
            )


def _decay(epoch: float, days: float, order: int, mjd: np.ndarray) -> np.ndarray:
    since = np.maximum(mjd - epoch, 0) / days
    return (since > 0) * since**order * np.exp(-since)


def _dips(par: Par) -> Iterator[Term]:
    """Tempo2's exponential dips. Their other parameters, if fitted, enter through their derivatives."""
    for line in par.every("EXPEP_n"):
        depth, time, index = (par.last(f"EXP{key}_{line.key[6:]}") for key in ("PH", "TAU", "INDEX"))
        if not depth or not time:
            raise line.refusal("lacks its EXPPH or EXPTAU", "Add them")
        decay, power = partial(_decay, line.number(), time.number()), _power(-index.number() if index else 2)
        yield Term(-depth.number(), depth.fitted() or line.fitted(), partial(decay, 0), power)
        yield Term(0, time.fitted(), partial(decay, 1), power)
        if index and index.fitted():
            yield Term(0, True, partial(decay, 0), partial(_with_logarithm, power))


def _with_logarithm(power: Profile, mhz: np.ndarray) -> np.ndarray:
    return power(mhz) * _evolution(1, True)(mhz / 1.4)


def linear_terms(par: Par, toas: Toas) -> list[Term]:
    """Every term that is not left to the engine."""
    dispersion = [term._replace(in_frequency=DISPERSIVE, stage="path") for term in _dispersion(par, toas)]
    return [
        *_offsets(par, toas),
        *_profile_evolution(par, toas),
        *_clock_offsets(par, toas),
        *dispersion,
        *_scattering(par, toas),
        *_waves(par, toas),
        *_dips(par),
    ]


def whole_turns(par: Par, toas: Toas) -> np.ndarray:
    """The seconds that Tempo2's PHASE adds to later residuals, once pulses have been counted."""
    turns = [line.number() * (toas.mjd > line.number(1)) for line in par.every("PHASE")]
    return np.sum([np.zeros(len(toas)), *turns], axis=0) / par.spin_hz
