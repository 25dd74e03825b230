"""The DMs that wideband TOAs measure, less those of the timing model, as in PINT's `WidebandDMResiduals`."""

import math

import numpy as np

from ptamap.errors import InputError
from ptamap.io.par import par_entry
from ptamap.io.partim.lines import Par
from ptamap.io.partim.parameters import Parameters
from ptamap.io.partim.terms import DISPERSIVE, Term
from ptamap.io.partim.toas import Toas
from ptamap.io.partim.vocabulary import Refusal, is_one_of
from ptamap.io.tables.rows import icrs_positions
from ptamap.timing.earth import solar_wind_dm
from ptamap.units import DAY, YEAR

# The engine's parameters that change the DM, and those whose DM is not evaluated here.
DISPERSION_KEYS = "DM DMn DMX_n NE_SW"
_OTHER_DISPERSION = "SWM NE_SWn SWXDM_n NE_SW_SIN _NE_SW WAVDMn"


def measured_dms(toas: Toas) -> tuple[np.ndarray, np.ndarray]:
    """Each TOA's -pp_dm and -pp_dme, which are NaN where it has none."""
    dm, error = both = np.full((2, len(toas)), np.nan)
    for values, flag in zip(both, ("-pp_dm", "-pp_dme"), strict=True):
        for row, value in toas.numbers(flag):
            values[row] = value
    if (bad := np.isfinite(dm) & ~(error > 0)).any():
        raise InputError(f"{toas.place}: at MJD {toas.mjd[bad][0]:.5f}, -pp_dm lacks a positive -pp_dme. Add it.")
    return dm, error


def model_dm(par: Par, model: Parameters, terms: list[Term], toas: Toas) -> np.ndarray:
    """The DM of the timing model at each TOA."""
    for line in (line for line in model.verbatim if is_one_of(line.key, _OTHER_DISPERSION)):
        if line.fitted() or line.number():
            raise Refusal(f"{par.path}: `{line}` is not modelled in wideband DMs. Remove it, or the flags -pp_dm.")
    years, dm = (toas.mjd - model["DMEPOCH"].number()) * DAY / YEAR, np.zeros(len(toas))
    for key in model.among("DM DMn"):
        order = int(key[2:] or 0)
        dm += model[key].number() * years**order / math.factorial(order)
    for key in model.among("DMX_n"):
        first, last = (model[key.replace("DMX", edge)].number() for edge in ("DMXR1", "DMXR2"))
        dm += model[key].number() * ((first <= toas.mjd) & (toas.mjd <= last))
    dm += model["NE_SW"].number() * solar_wind_dm(toas.mjd * DAY, *icrs_positions([par_entry(par.path)])[0])
    own = (term for term in terms if term.in_frequency is DISPERSIVE)
    return dm + sum(term.value * term._replace(in_frequency=np.ones_like).shape(toas.mjd, toas.mhz) for term in own)


def dm_jumps(par: Par, toas: Toas) -> tuple[np.ndarray, list[np.ndarray]]:
    """What DMJUMP adds to the model of the measured DMs, and the column of each that is fitted. It delays no TOA."""
    total, columns = np.zeros(len(toas)), []
    for line in par.every("DMJUMP"):
        rows, _, rest = toas.select(line, "pint")
        total -= line.number(rest) * toas.mask(rows)
        columns += [1.0 * toas.mask(rows)] if line.fitted(rest) else []
    return total, columns
