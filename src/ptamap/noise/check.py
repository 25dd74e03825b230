"""Each pulsar's stated red, DM and chromatic noise against what its data prefer.

A white χ² cannot see a wrong spectrum, but the likelihood can. A gravitational wave must not count
as a clash. It only adds power, it is achromatic, and all pulsars have it, so a process is

- too large if a spectrum that lies wholly below the stated one fits better;
- too small, if chromatic, when more of it fits better even after any achromatic signal is fitted away;
- too small, if red, when more of it fits better and the other pulsars rule out a tenth of that as a signal;
- blue if its γ is negative and a positive one fits better.
"""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from ptamap.errors import NOTE, listing, warn
from ptamap.noise.preference import NAMES, Preference, ProcessData, preferences
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import Pulsar, pulsars_of
from ptamap.timing.terms import NoiseModel

_GAMMAS = np.linspace(0, 7, 15)
_LOG10_AMPLITUDES = np.arange(-200, -79) / 10
# The chance that right noise clashes anywhere in an array. Twice the Δ ln L is a χ² of two parameters.
_FALSE_ALARM = 1e-4
# Below this Δ ln L over having no such process, the data prefer no spectrum.
_SEEN = 3.0
_WITNESSES = 40
# A source is strong in some pulsars and absent from a few, so each has only this much say.
_VOTE = 5.0
# Steps of `_LOG10_AMPLITUDES` in the factor of ten by which a signal may be weaker in other pulsars.
_TENFOLD = 10


class _Preferred(NamedTuple):
    """What the data prefer for one process. A log ratio is the Δ ln L over the stated spectrum.

    Attributes:
        log10_amplitude, gamma: each pulsar's best spectrum; NaN if it needs none.
        log_ratio: of the best spectrum of each γ, shape (pulsars, γ).
        cell: where in `_LOG10_AMPLITUDES` that is.
        smaller_log_ratio: of the best spectrum that lies wholly below the stated one.
    """

    log10_amplitude: np.ndarray
    gamma: np.ndarray
    log_ratio: np.ndarray
    cell: np.ndarray
    smaller_log_ratio: np.ndarray


def _surface(data: ProcessData) -> np.ndarray:
    """ln L of each (pulsar, γ, amplitude)."""
    return np.stack([data.log_likelihood(gamma, _LOG10_AMPLITUDES) for gamma in _GAMMAS], axis=1)


def _preferred(data: ProcessData) -> _Preferred:
    stated, none = data.scaled([0, -np.inf]).T
    surface = _surface(data) - stated[:, None, None]
    ceiling = data.process.log10_amplitude - np.log10([data.tilt(gamma).max() for gamma in _GAMMAS]) / 2
    smaller = surface[:, ceiling[:, None] >= _LOG10_AMPLITUDES].max(axis=1, initial=-np.inf)
    log_ratio, cell = surface.max(axis=2), surface.argmax(axis=2)
    best, seen = log_ratio.argmax(axis=1), log_ratio.max(axis=1) > none - stated + _SEEN
    amplitude = _LOG10_AMPLITUDES[cell[np.arange(best.size), best]]
    return _Preferred(
        np.where(seen, amplitude, np.nan), np.where(seen, _GAMMAS[best], np.nan), log_ratio, cell, smaller
    )


class _Judge:
    """The verdicts on the processes of one array."""

    def __init__(self, pulsars: list[Pulsar], models: list[NoiseModel], tests: int) -> None:
        step = 1 + len(pulsars) // _WITNESSES
        self._witnesses = pulsars[::step], models[::step]
        self._threshold = np.log(max(tests, 1) / _FALSE_ALARM)

    @cached_property
    def _ruled_out(self) -> np.ndarray:
        """Whether the array rules out a signal of each (γ, amplitude)."""
        votes = np.zeros((_GAMMAS.size, _LOG10_AMPLITUDES.size))
        for _, preference in preferences(*self._witnesses):
            data = preference.process_data("signal")
            votes += np.clip(_surface(data) - data.scaled([-np.inf])[:, None], -_VOTE, _VOTE).sum(axis=0)
        return votes < -self._threshold

    def verdicts(self, preference: Preference, name: str, preferred: _Preferred) -> np.ndarray:
        """For each pulsar "too large", "too small", "blue" or nothing."""
        better = preferred.log_ratio > self._threshold * preference.leftover[:, None]
        large, small = preferred.smaller_log_ratio > self._threshold, better.any(axis=1)
        blue = (large | small) & (preferred.gamma > 0) & (name == "red" and preference.processes[name].gamma < 0)
        if small.any() and name == "red":
            ruled_out = self._ruled_out[np.arange(_GAMMAS.size), np.maximum(preferred.cell - _TENFOLD, 0)]
            small &= (ruled_out | ~better).all(axis=1)
        elif small.any():
            log_ratio = _preferred(preference.process_data(name, free_signal=True)).log_ratio.max(axis=1)
            small &= log_ratio > self._threshold * preference.leftover
        return np.select([blue, large, small], ["blue", "too large", "too small"], "")


def _compared(pulsars: list[Pulsar]) -> dict[str, np.ndarray]:
    """The columns of `check_noise`."""
    models = [noise_model(pulsar, Remarks()) for pulsar in pulsars]
    tests = [sum(law.name in NAMES for law in model.processes) for model in models]
    tested, judge = np.flatnonzero(tests), _Judge(pulsars, models, sum(tests))
    columns: dict[str, np.ndarray] = defaultdict(lambda: np.full(len(pulsars), np.nan))
    clashes = np.full(len(pulsars), "", object)
    for batch, preference in preferences([pulsars[i] for i in tested], [models[i] for i in tested]):
        rows = tested[batch]
        for name, law in preference.processes.items():
            preferred = _preferred(preference.process_data(name))
            for whose, spectrum in (("stated", law), ("preferred", preferred)):
                columns[f"{name}_{whose}_log10_amplitude"][rows] = spectrum.log10_amplitude
                columns[f"{name}_{whose}_gamma"][rows] = spectrum.gamma
            columns[f"{name}_log_likelihood_gain"][rows] = np.maximum(preferred.log_ratio.max(axis=1), 0)
            clashes[rows] += [
                f", {name} {what}" if what else "" for what in judge.verdicts(preference, name, preferred)
            ]
    ordered = {key: columns[key] for name in NAMES for key in columns if key.startswith(name)}
    return {"noise_clash": np.array([text.removeprefix(", ") for text in clashes])} | ordered


def check_noise(timing: xr.Dataset, is_sampled: bool = False) -> xr.Dataset:
    """Compare the stated noise with the data, and warn where they clash. If it `is_sampled` anew, that is a note.

    Returns:
        A dataset on `pulsar`. `noise_clash` names each clash, as in "dm too large", or is empty. For each of
        `red`, `dm` and `chromatic` that some pulsar has, there are NAME_stated_log10_amplitude and _gamma;
        NAME_preferred_log10_amplitude and _gamma, with the other noise held (NaN if the data need none);
        and NAME_log_likelihood_gain, from the stated to the preferred.
    """
    names = timing.pulsar.values
    stated = "noise" in timing and any("_log10_a" in text.lower() for text in timing.noise.values)
    columns = _compared(pulsars_of(timing)) if stated else {"noise_clash": np.full(names.size, "")}
    if cases := [f"{name} ({what})" for name, what in zip(names, columns["noise_clash"], strict=True) if what]:
        warn(
            f"{NOTE}The stated noise clashes with the data for {listing(cases, most=10)}. The results take the fitted."
            if is_sampled
            else f"The stated noise clashes with the data for {listing(cases, most=10)}, so error bars that rest on it "
            "are wrong. Check the sign of gamma and the units of the amplitudes (`conventions`), or use fitted noise."
        )
    return xr.Dataset({key: ("pulsar", values) for key, values in columns.items()}, {"pulsar": names})
