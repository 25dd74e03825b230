"""What must be fitted beside white noise so as not to pass for it: red noise, DM noise and strong sinusoids."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from ptamap.noise.variances import PIVOT, Components, VarianceLikelihood, maximise
from ptamap.timing.pulsars import Pulsar, share_left, span_of
from ptamap.timing.terms import PowerLaw, chromatic_shape, has_several_bands, residual_spectrum, sinusoids

_INDICES = {"red": 0.0, "dm": 2.0}
_HARMONICS = 30
_MOST_HARMONICS = 240
# A power law is cut off where its power is below this fraction of the white noise's.
_FAINT = 0.2
_ABSORBED = 1e-3
_MOST_LINES = 6
_MOST_CYCLES = 1000
# The chance that noise alone gives a sinusoid that is fitted away.
_FALSE_ALARM = 1e-3
# The Δ ln L that justify more harmonics, and that show a process to be there.
_WORTHWHILE = 2.0
_DECISIVE = 10.0
_VISIT_S = 3600.0


class NuisanceFit(NamedTuple):
    """The maximum of the likelihood, and what was found beside the white noise."""

    point: VarianceLikelihood
    converged: bool
    processes: list[PowerLaw]
    lines_hz: list[float]


def _visits(time_s: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The matrix that marks the TOAs of each hour, and their mean times."""
    hour = np.unique(time_s // _VISIT_S, return_inverse=True)[1]
    marks = sparse.csr_array((np.ones(hour.size), (np.arange(hour.size), hour)))
    return marks, np.bincount(hour, time_s) / np.bincount(hour)


def strongest_line(point: VarianceLikelihood, time_s: np.ndarray) -> float | None:
    """The frequency of the achromatic sinusoid that lowers χ² most, unless noise would often do as much."""
    marks, times = _visits(time_s - time_s.mean())
    span, cycles = span_of(time_s), min(max(times.size // 2, 1), _MOST_CYCLES)
    (own, absorbed), data = point.grouped(marks), marks.T @ point.weighted

    def fall(frequencies_hz: np.ndarray) -> np.ndarray:
        waves = sinusoids(times, frequencies_hz)
        white, slow = own @ waves, absorbed.T @ waves
        pairs = [part.reshape(len(part), -1, 2).transpose(1, 0, 2) for part in (waves, white, slow)]
        total = pairs[0].mT @ pairs[1]
        # The ridge covers frequencies that the timing model absorbs whole.
        ridge = 1e-9 * np.trace(total, axis1=1, axis2=2)[:, None, None] * np.eye(2)
        projection = (data @ waves).reshape(-1, 2, 1)
        return (projection.mT @ np.linalg.solve(total - pairs[2].mT @ pairs[2] + ridge, projection)).ravel()

    grid = np.arange(3, 4 * cycles + 1) / 4
    falls = np.concatenate([fall(part / span) for part in np.array_split(grid, 1 + grid.size // 400)])
    if falls.max() < 2 * np.log(2 * cycles / _FALSE_ALARM):
        return None
    bounds = grid[falls.argmax()] + np.array([-0.25, 0.25])
    return float(
        scipy.optimize.minimize_scalar(lambda turns: -fall(np.array([turns / span]))[0], bounds=bounds).x / span
    )


class _GrowingModel:
    """Fits of one pulsar that grow by a sinusoid, or by more harmonics, while the data ask for it."""

    def __init__(self, pulsar: Pulsar, parts: Components, start: np.ndarray, floor: np.ndarray) -> None:
        self._pulsar, self._floor, self._span = pulsar, floor, span_of(pulsar.time_s)
        self._variance = max(np.mean(parts.residual**2), np.median(pulsar.error_s) ** 2)
        self._most_harmonics = min(_visits(pulsar.time_s)[1].size // 2, _MOST_HARMONICS)
        count = max(1, min(_HARMONICS, self._most_harmonics))
        names = list(_INDICES) if has_several_bands(pulsar) else ["red"]
        laws = {name: self._columns(name, count) for name in names}
        # The timing model may leave nothing of a process, as DMX does of DM noise.
        basis = parts.free / pulsar.error_s[:, None]
        laws = {name: law for name, law in laws.items() if share_left(law, basis, pulsar.error_s) > _ABSORBED}
        self.names, self.lines_hz = list(laws), list[float]()
        sizes = [(self._variance / np.mean(law**2), 3.0) for law in laws.values()]
        parts = replace(parts, laws=tuple(laws.values()))
        self.point, self.converged = maximise(parts, np.r_[start, np.ravel(sizes)], floor)

    def _columns(self, name: str, harmonics: int) -> np.ndarray:
        waves = sinusoids(self._pulsar.time_s, np.arange(1, harmonics + 1) / self._span)
        return waves * chromatic_shape(self._pulsar, _INDICES[name])[:, None]

    def add_line(self) -> bool:
        """Fit the strongest sinusoid away, with a drift of its phase and amplitude, if there is one."""
        time, parts = self._pulsar.time_s, self.point.parts
        if len(self.lines_hz) == _MOST_LINES or not (frequency := strongest_line(self.point, time)):
            return False
        waves = 10 * np.sqrt(self._variance) * sinusoids(time, np.array([frequency]))
        held = np.hstack([parts.held, waves, waves * (time - time.mean())[:, None] / self._span])
        self.point, self.converged = maximise(replace(parts, held=held), self.point.parameters, self._floor)
        self.lines_hz.append(frequency)
        return True

    def add_harmonics(self, number: int) -> bool:
        """Double the harmonics of one power law, if its tail rises above the white noise."""
        laws, (size, slope) = list(self.point.parts.laws), self.point.parameters[self._floor.size + 2 * number :][:2]
        count, last = laws[number].shape[1] // 2, laws[number][:, -2:]
        tail = size * (count / PIVOT) ** -slope * np.sum(last * self.point.white_solve(last)) / 2
        if count >= self._most_harmonics or tail < _FAINT:
            return False
        laws[number] = self._columns(self.names[number], min(2 * count, self._most_harmonics))
        point, converged = maximise(replace(self.point.parts, laws=tuple(laws)), self.point.parameters, self._floor)
        if point.log_likelihood < self.point.log_likelihood + _WORTHWHILE:
            return False
        self.point, self.converged = point, converged
        return True

    def process(self, number: int) -> PowerLaw | None:
        """A fitted power law, if the data decisively need it."""
        name, at = self.names[number], self._floor.size + 2 * number
        without, (size, slope) = self.point.parameters.copy(), self.point.parameters[at : at + 2]
        without[at] *= 1e-30
        if VarianceLikelihood(self.point.parts, without).log_likelihood > self.point.log_likelihood - _DECISIVE:
            return None
        amplitude = np.sqrt(size * self._span / residual_spectrum(np.array(PIVOT / self._span), 1.0, slope))
        harmonics = self.point.parts.laws[number].shape[1] // 2
        return PowerLaw(float(np.log10(amplitude)), float(slope), harmonics, _INDICES[name], name=name)


def fit_with_nuisance(pulsar: Pulsar, parts: Components, start: np.ndarray, floor: np.ndarray) -> NuisanceFit:
    """Maximise the likelihood of the white variances of `parts`, together with whatever slow signals there are.

    `parts.free` must be orthonormal when divided by the TOA uncertainties.
    """
    search = _GrowingModel(pulsar, parts, start, floor)
    laws = range(len(search.names))
    while search.add_line() or any(search.add_harmonics(number) for number in laws):
        pass
    processes = [law for number in laws if (law := search.process(number))]
    return NuisanceFit(search.point, search.converged, processes, search.lines_hz)
