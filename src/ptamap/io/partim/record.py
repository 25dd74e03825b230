"""What a par file records of its own fit, and whether we get the same from its TOAs."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ptamap.io.partim.lines import Par, decimal
from ptamap.likelihood.least_squares import whitened_triangle
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import Pulsar
from ptamap.timing.terms import NoiseModel
from ptamap.timing.toa_noise import ToaNoise

# Kinds of parameter that take up slow signals, with their names in a par file.
_SLOW_TERMS = {
    "DMX": "DMX_n",
    "derivatives of DM": "DMn",
    "higher derivatives of the spin": "F2 F3 F4 F5 F6 F7 F8 F9 F1n",
    "glitches": "GLPH_n GLF0_n GLF1_n GLF2_n GLF0D_n",
    "WaveX": "*WXSIN_n *WXCOS_n",
}
# Those whose fit flag stands on another line: the lines of their values, and that line.
_SLOW_SERIES = {
    "WAVE": ("WAVEn", "WAVE_OM WAVE_FREQ"),
    "IFUNC": ("IFUNCn", "SIFUNC"),
    "DMMODEL": ("DMOFF _DM", "DMMODEL"),
}
# χ² may differ by this factor, and the rms by its root. Other versions of the clock files stay well within it.
_TOLERANCE = 1.15
# Noise lines that are commented out need not be just those of the fit.
ROUGH_TOLERANCE = 2.0
# Tempo2 rounds TRES to this, in µs.
_TRES_STEP = 0.001


class FitFigures(NamedTuple):
    """The number of TOAs, and the reduced χ² and the weighted rms after a fit. NaN is unknown."""

    toa_count: float
    reduced_chi2: float
    rms_us: float


def held_slow_terms(par: Par) -> list[str]:
    """The kinds of slow parameter that have a value in the par file, but no fit flag."""
    held = [
        kind
        for kind, names in _SLOW_TERMS.items()
        if any(line.words and decimal(line.word()) and not line.fitted() for line in par.every(names))
    ]
    for kind, (values, switch) in _SLOW_SERIES.items():
        if par.last(values) and (line := par.last(switch)) and not line.fitted():
            held.append(kind)
    return held


def _recorded(par: Par, key: str) -> float:
    """A positive value of the record. Simulations leave 0 or nan there."""
    line = par.last(key)
    return float(value) if line and line.words and (value := decimal(line.word())) and value > 0 else math.nan


def recorded_fit(par: Par) -> FitFigures:
    """NTOA, CHI2R and TRES."""
    return FitFigures(*(_recorded(par, key) for key in ("NTOA", "CHI2R", "TRES")))


class _Refit(NamedTuple):
    """A linear fit under one noise model. `excess` is χ² before the fit over χ² after it."""

    figures: FitFigures
    freedom: int
    excess: float


def _chi2(pulsar: Pulsar, model: NoiseModel) -> tuple[float, int]:
    triangle, freedom = whitened_triangle(ToaNoise(pulsar, model), lambda rows: pulsar.residual_s[rows, None])
    return float(triangle[0, 0] ** 2), freedom


def _refit(pulsar: Pulsar, model: NoiseModel) -> _Refit:
    chi2, freedom = _chi2(pulsar, model)
    as_it_stands, _ = _chi2(replace(pulsar, design=np.ones((pulsar.time_s.size, 1))), model)
    rms_us = 1e6 * math.sqrt(chi2 / np.sum(1 / ToaNoise(pulsar, model).variance))
    figures = FitFigures(pulsar.time_s.size, chi2 / freedom if freedom > 0 else math.nan, rms_us)
    return _Refit(figures, freedom, as_it_stands / chi2 if chi2 else 1.0)


def _mismatch(ours: float, recorded: float) -> float:
    """The factor between two values; 1 if either is unknown."""
    return max(ours / recorded, recorded / ours) if ours > 0 and recorded > 0 else 1.0


def _agrees(ours: float, recorded: float, excess: float, tolerance: float) -> bool:
    """Whether a recorded χ² or squared rms lies between ours and `excess` times that, or either is unknown."""
    return not (recorded < ours / tolerance or recorded > ours * excess * tolerance)


def compare_with_record(
    par: Par, pulsar: Pulsar, struck_out: int = 0, tolerance: float = _TOLERANCE
) -> tuple[FitFigures, FitFigures, list[str]]:
    """The par file's record, our own linear fit of its parameters, and a phrase for each figure that differs.

    A par file does not say which of its noise lines were in force. So the fit is made with all of them, with EFAC
    and EQUAD alone, and with none, and the nearest counts. The rms is compared only where it is one of white noise.
    A solution that was fitted under red noise is not the best in white noise. So a record also agrees if it lies
    between our figure and that of the solution as it stands. Its count may include the TOAs that are `struck_out`.
    """
    recorded, whole = recorded_fit(par), noise_model(pulsar, Remarks())
    white = NoiseModel(tuple(term for term in whole.white if term.kind != "ecorr"))
    fits = {model: _refit(pulsar, model) for model in dict.fromkeys((white, whole, NoiseModel()))}
    if not par.last("CHI2R"):
        recorded = recorded._replace(reduced_chi2=_recorded(par, "CHI2") / max(fits[white].freedom, 1))
    if pulsar.wideband:
        # The record is of a fit to the DMs as well, and ours is of the TOAs alone.
        recorded = recorded._replace(reduced_chi2=math.nan, rms_us=math.nan)
    nearest = min(fits, key=lambda model: _mismatch(fits[model].figures.reduced_chi2, recorded.reduced_chi2))
    ours, excess = fits[nearest].figures, fits[nearest].excess
    if nearest == whole != white:
        ours = ours._replace(rms_us=math.nan)
    differing = []
    if recorded.toa_count > 0 and not 0 <= recorded.toa_count - ours.toa_count <= struck_out:
        differing.append(f"{ours.toa_count:.0f} TOAs for NTOA {recorded.toa_count:.0f}")
    if not _agrees(ours.reduced_chi2, recorded.reduced_chi2, excess, tolerance):
        differing.append(f"a reduced chi-squared of {ours.reduced_chi2:.3g} for {recorded.reduced_chi2:.3g}")
    beyond_rounding = abs(ours.rms_us - recorded.rms_us) > _TRES_STEP
    if beyond_rounding and not whole.processes and not _agrees(ours.rms_us**2, recorded.rms_us**2, excess, tolerance):
        differing.append(f"an rms of {ours.rms_us:.3g} us for TRES {recorded.rms_us:.3g}")
    return recorded, ours, differing
