"""Whether the releases that time a pulsar agree on it, and the noise that makes them agree.

A pulsar's red noise and the waves are the same in all its copies, so they cancel in the difference between one copy
and the rest, wherever both measure them. What remains is the releases' own noise, whose χ² is known. The test thus
holds for any signal and any spectrum, and says nothing of dates that only one side covers.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ptamap.combination.releases import Copy
from ptamap.likelihood.least_squares import triangle_of
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.red_noise_grid import GridProcess, best_power_laws
from ptamap.likelihood.spectra import PowerLawValues, power_law
from ptamap.noise.settings import FitSettings

# The shared signal may be this many times as strong as its best power law, or the weaker side's noise, in variance.
_GENEROUS = 100.0
# A mode is compared if such a signal would correlate the two sides by this much.
_SEEN_BY_BOTH = 0.9
# The signal's frequencies are this many times as dense as the harmonics, so that it need not repeat with the span.
_DENSITY = 2
# Modes are ordered by how well they see a difference with this index. These are the first of the two faster bands.
_DRIFT_GAMMA = 3.0
_BAND_STARTS = (3, 12)
# The reduced χ², and its probability, below which two copies cannot be independent.
_TOO_ALIKE = 0.3
_NEVER = 1e-6
# A process of a copy's own must raise ln L by this much.
_LEAST_LOG_RATIO = 3.0
_PRIOR = PowerLawValues(*FitSettings().bounds("red"))
# The name of the process that all copies have.
SHARED = ""


class Difference(NamedTuple):
    """One copy less the rest in the modes that both measure, slowest first. They are unit Gaussians if both agree."""

    modes: np.ndarray

    @property
    def chi2(self) -> float:
        """The sum of their squares."""
        return float(self.modes @ self.modes)

    @property
    def p_value(self) -> float:
        """The chance of so large a difference, or NaN if the two sides measure nothing in common.

        A slow drift would be lost in the χ² of all modes. So the slow, the middle and the fast ones each give a
        probability, and Fisher's method joins those.
        """
        bands = [band for band in np.split(self.modes, _BAND_STARTS) if band.size]
        chances = scipy.special.chdtrc([band.size for band in bands], [band @ band for band in bands])
        joined = -2 * np.log(np.maximum(chances, 1e-300)).sum()
        return float(scipy.special.chdtrc(2 * len(bands), joined)) if bands else np.nan

    @property
    def is_too_small(self) -> bool:
        """Whether the two sides are so alike that they must have the same noise."""
        count = self.modes.size
        return bool(self.chi2 < _TOO_ALIKE * count and scipy.special.chdtr(count, self.chi2) < _NEVER)


def best_processes(
    copies: dict[str, Copy], frequencies_hz: np.ndarray, with_own: list[str]
) -> tuple[dict[str, PowerLawValues], float]:
    """The best power laws of `SHARED`, and of a process in each of some copies alone; and their ln L."""
    names, size = [SHARED, *with_own], 2 * frequencies_hz.size
    response = np.vstack(
        [np.kron([name in (SHARED, own) for name in names], copy.waves(frequencies_hz)) for own, copy in copies.items()]
    )
    data = Projection.of_whitened(response, np.concatenate([copy.data for copy in copies.values()]))
    processes = {name: GridProcess(size * i + np.arange(size), frequencies_hz, _PRIOR) for i, name in enumerate(names)}
    return best_power_laws(data, processes)


class _Side(NamedTuple):
    """Data in the modes of a generous signal: data = gains · (axes · unit coefficients) + unit noise."""

    data: np.ndarray
    gains: np.ndarray
    axes: np.ndarray

    @classmethod
    def of(cls, response: np.ndarray, data: np.ndarray) -> "_Side":
        left, gains, axes = np.linalg.svd(response, full_matrices=False)
        return cls(left.T @ data, gains, axes)


def difference(one: Copy, rest: list[Copy], shared: PowerLawValues, harmonics_hz: np.ndarray) -> Difference:
    """One copy less the rest, up to the highest of the harmonics.

    Args:
        shared: roughly the spectrum of the signal. It only chooses the modes, and allows for the little that leaks.
    """
    frequencies = np.arange(1, _DENSITY * harmonics_hz.size + 1) * harmonics_hz[0] / _DENSITY
    sides = [
        (np.vstack([copy.waves(frequencies) for copy in copies]), np.concatenate([copy.data for copy in copies]))
        for copies in ([one], rest)
    ]
    weaker = min(np.median(np.sum(response**2, axis=0)) for response, _ in sides)
    if not weaker > 0:
        return Difference(np.empty(0))
    signal = power_law(frequencies, *shared)
    generous = _GENEROUS * (signal + 1 / weaker)
    a, b = (_Side.of(response * np.sqrt(generous), data) for response, data in sides)
    # The canonical correlations of the two sides, under the generous signal.
    shrink_a, shrink_b = ((1 + side.gains**2) ** -0.5 for side in (a, b))
    seen_a, seen_b = (a.gains * shrink_a)[:, None] * a.axes, (b.gains * shrink_b)[:, None] * b.axes
    of_a, correlations, of_b = np.linalg.svd(seen_a @ seen_b.T, full_matrices=False)
    of_a, of_b = of_a.T[correlations > _SEEN_BY_BOTH], of_b[correlations > _SEEN_BY_BOTH]
    if not len(of_a):
        return Difference(np.empty(0))
    weights = np.hstack([of_a * shrink_a, -of_b * shrink_b])
    leak = (of_a @ seen_a - of_b @ seen_b) * np.sqrt(signal / generous)
    # The differences have the covariance RᵀR.
    root = triangle_of(np.hstack([weights, leak]).T)
    modes = np.linalg.solve(root.T, weights @ np.r_[a.data, b.data])
    drift = np.linalg.solve(root.T, of_a @ seen_a) * np.sqrt(power_law(frequencies, 0.0, _DRIFT_GAMMA) / generous)
    return Difference(modes @ np.linalg.svd(drift, full_matrices=False)[0])


def differences(copies: dict[str, Copy], shared: PowerLawValues, harmonics_hz: np.ndarray) -> dict[str, Difference]:
    """Each copy less the rest. Two copies have only one difference."""

    def of(name: str) -> Difference:
        return difference(copies[name], [copy for other, copy in copies.items() if other != name], shared, harmonics_hz)

    return dict.fromkeys(copies, of(next(iter(copies)))) if len(copies) == 2 else {name: of(name) for name in copies}


def with_own_noise(
    copies: dict[str, Copy], laws: dict[str, PowerLawValues], harmonics_hz: np.ndarray
) -> dict[str, Copy]:
    """The copies, of which those that are named in `laws` get that power law as further noise."""
    return {
        name: copy.with_noise(harmonics_hz, laws[name].variance(harmonics_hz)) if name in laws else copy
        for name, copy in copies.items()
    }


def reconciled(copies: dict[str, Copy], harmonics_hz: np.ndarray, least_p: float) -> dict[str, PowerLawValues]:
    """The power laws of `SHARED`, and of the fewest processes of single copies with which all copies agree.

    While some p-value is below `least_p`, the copy whose own process raises the likelihood most gets one. That can
    be told even of two copies, since only the one at fault has more power than they share.
    """
    laws, log_likelihood = best_processes(copies, harmonics_hz, [])
    while without := [name for name in copies if name not in laws]:
        found = differences(with_own_noise(copies, laws, harmonics_hz), laws[SHARED], harmonics_hz)
        if not any(one.p_value < least_p for one in found.values()):
            break
        so_far = [name for name in copies if name in laws]
        trials = (best_processes(copies, harmonics_hz, [*so_far, name]) for name in without)
        best, best_log_likelihood = max(trials, key=lambda trial: trial[1])
        if best_log_likelihood < log_likelihood + _LEAST_LOG_RATIO:
            break
        laws, log_likelihood = best, best_log_likelihood
    return laws
