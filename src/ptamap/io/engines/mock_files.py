"""Par and tim files of mock pulsars, for Tempo2 and PINT."""

import re
from decimal import Decimal, localcontext
from pathlib import Path

import numpy as np

from ptamap.errors import InputError
from ptamap.files import write_text
from ptamap.timing.pulsars import Pulsar


def safe_name(name: str) -> str:
    """A pulsar's name as one word that is safe in a file name, and different for different names.

    >>> safe_name("J0437-4715"), safe_name("../my star")
    ('J0437-4715', '%2E%2E%2Fmy%20star')
    """
    return re.sub(r"[^A-Za-z0-9+_-]", lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode()), name)


def _sexagesimal(value: float, signed: bool) -> str:
    whole, fraction = divmod(round(abs(value) * 3600e8), 10**8)
    sign = "-" if value < 0 else "+" if signed else ""
    return f"{sign}{whole // 3600 % (100 if signed else 24):02d}:{whole // 60 % 60:02d}:{whole % 60:02d}.{fraction:08d}"


def write_mock(folder: Path, pulsar: Pulsar, ra_deg: float, dec_deg: float, epoch_mjd: float) -> tuple[Path, Path]:
    """Write a barycentric pulsar whose pre-fit residuals are `pulsar.residual_s`. Returns (par, tim).

    The pulsar's times must be whole seconds, so that a whole number of turns lies between them.
    Arrival times are computed in decimal, as a double would round them by some 200 ns.
    """
    # Slow enough that no delay comes near half a turn, where pulses would be miscounted.
    spin = next((f for f in (100, 10, 1) if np.abs(pulsar.residual_s).max() * f < 0.2), None)
    if spin is None:
        raise InputError(
            f"{pulsar.name}: its delays exceed 0.2 s, so pulses cannot be counted. Weaken the signal or noise."
        )
    name, epoch = safe_name(pulsar.name), round(epoch_mjd)
    par = [f"PSRJ {name}", f"RAJ {_sexagesimal(ra_deg / 15, False)}", f"DECJ {_sexagesimal(dec_deg, True)}"]
    par += [f"F0 {spin} 1", "F1 0 1", f"PEPOCH {epoch}", f"POSEPOCH {epoch}", "DM 0", "NE_SW 0", "UNITS TDB"]
    par += ["EPHEM DE440", "CLK TT(TAI)", f"TZRMJD {epoch}", "TZRFRQ 1400", "TZRSITE @", "MODE 1"]
    tim = ["FORMAT 1", "MODE 1"]
    columns = (pulsar.time_s, pulsar.residual_s, pulsar.error_s, pulsar.radio_mhz, pulsar.backend)
    with localcontext(prec=40):
        for time, delay, error, radio, backend in zip(*columns, strict=True):
            mjd = (Decimal(float(time)) + Decimal(float(delay))) / 86400
            tim.append(f"toa {radio:.6f} {mjd:.19f} {error * 1e6:.12g} @ -f {backend}")
    paths = folder / f"{name}.par", folder / f"{name}.tim"
    for path, lines in zip(paths, (par, tim), strict=True):
        write_text(path, "\n".join(lines) + "\n")
    return paths
