"""Pulsars that the noise model does not fit: mis-timed ones, and the leak of a signal that was not fitted."""

from dataclasses import replace

import numpy as np
import scipy

from ptamap.errors import listing, warn
from ptamap.likelihood.least_squares import whitened_triangle
from ptamap.timing.pulsars import Pulsar, span_of
from ptamap.timing.terms import NoiseModel, sinusoids
from ptamap.timing.toa_noise import ToaNoise
from ptamap.timing.visits import visit_count

# Low harmonics that are set aside before a pulsar is judged mis-timed, since a real signal may live there.
_SLOW_HARMONICS = 10
# A signal is looked for at this many points per harmonic, up to this harmonic, and so many times over.
_OVERSAMPLING = 3
_HIGHEST_HARMONIC = 150
_MOST_LINES = 6
_WITNESSES = 12
# The χ² that a sinusoid takes from noise once in a thousand times.
_SEEN = 13.8
# An array whose median reduced χ² is above this holds something that its model lacks.
_HIGH_CHI2 = 1.5
# A reduced χ² is suspect below this, unless chance gives one as low more often than `_CHANCE` in the whole array.
_LOW_CHI2 = 0.5
_CHANCE = 1e-4


def _noise(pulsar: Pulsar, model: NoiseModel, free: np.ndarray) -> ToaNoise:
    return ToaNoise(replace(pulsar, design=np.hstack([pulsar.design, sinusoids(pulsar.time_s, free)])), model)


def _chi2(pulsar: Pulsar, model: NoiseModel, free: np.ndarray) -> tuple[float, float]:
    """The χ² and the reduced χ² that remain when sinusoids of these frequencies are fitted away."""
    triangle, freedom = whitened_triangle(_noise(pulsar, model, free), lambda rows: pulsar.residual_s[rows, None])
    return float(triangle[0, 0] ** 2), float(triangle[0, 0] ** 2 / freedom) if freedom > 0 else 0.0


def _periodogram(pulsar: Pulsar, noise: ToaNoise, trials: np.ndarray) -> np.ndarray:
    """The χ² that a sinusoid of each trial frequency takes away."""
    triangle, _ = whitened_triangle(
        noise, lambda rows: np.column_stack([pulsar.residual_s[rows], sinusoids(pulsar.time_s[rows], trials)])
    )
    pairs = triangle[:, 1:].T.reshape(trials.size, 2, -1)
    projection = pairs @ triangle[:, :1]
    floor = 1e-12 * np.sum(1 / noise.variance) * np.eye(2)
    return np.sum(projection * np.linalg.solve(pairs @ pairs.transpose(0, 2, 1) + floor, projection), axis=(1, 2))


def _strongest_line(pulsar: Pulsar, model: NoiseModel, free: np.ndarray) -> float:
    noise, step = _noise(pulsar, model, free), 1 / (_OVERSAMPLING * span_of(pulsar.time_s))
    trials = step * np.arange(2, 3 + _OVERSAMPLING * min(visit_count(pulsar) // 2, _HIGHEST_HARMONIC))
    parts = np.array_split(trials, 1 + trials.size // 150)
    peak = trials[np.concatenate([_periodogram(pulsar, noise, part) for part in parts]).argmax()]
    near = peak + step * np.linspace(-1, 1, 101)
    return float(near[_periodogram(pulsar, noise, near).argmax()])


def _around(lines: list[float], pulsar: Pulsar) -> np.ndarray:
    """Two close frequencies for each line, which together take up a small error in it."""
    return np.add.outer(lines, np.array([-0.02, 0.02]) / span_of(pulsar.time_s)).ravel()


def _shared_lines(
    pulsars: list[Pulsar], models: list[NoiseModel], chi2: np.ndarray, frequencies: np.ndarray
) -> list[float]:
    """Frequencies of the worst pulsars' strongest sinusoids that a third of the other pulsars show as well."""

    def left(i: int, lines: list[float], *more: float) -> tuple[float, float]:
        return _chi2(pulsars[i], models[i], np.r_[frequencies, _around(lines, pulsars[i]), more])

    def shows(i: int, line: float) -> bool:
        after, reduced = left(i, lines, line)
        return left(i, lines)[0] - after > _SEEN * max(reduced, 1.0)

    lines: list[float] = []
    worst = np.argsort(-chi2)
    witnesses = worst[:: 1 + len(pulsars) // _WITNESSES]
    # The worst may be mis-timed as well, so others are asked too.
    for i in dict.fromkeys(worst[[0, min(1, worst.size - 1), worst.size // 4]]):
        while len(lines) < _MOST_LINES and left(i, lines)[1] > _HIGH_CHI2:
            line = _strongest_line(pulsars[i], models[i], np.r_[frequencies, _around(lines, pulsars[i])])
            votes = [shows(other, line) for other in witnesses if other != i]
            if not votes or np.mean(votes) < 1 / 3:
                break
            lines.append(line)
    return lines


def _fast_chi2(pulsar: Pulsar, model: NoiseModel, free: np.ndarray) -> float:
    """The reduced χ² that remains when slow variations are fitted away too."""
    harmonics = min(_SLOW_HARMONICS, (pulsar.time_s.size - pulsar.design.shape[1]) // 8)
    return _chi2(pulsar, model, np.r_[np.arange(1, harmonics + 1) / span_of(pulsar.time_s), free])[1]


def _outliers(
    pulsars: list[Pulsar],
    models: list[NoiseModel],
    chi2: np.ndarray,
    fitted: np.ndarray,
    lines: list[float],
    limit: float,
) -> np.ndarray:
    fast = chi2.copy()
    for i in np.nonzero(chi2 > limit)[0]:
        fast[i] = _fast_chi2(pulsars[i], models[i], np.r_[fitted, _around(lines, pulsars[i])])
    return fast > limit * max(1.0, np.quantile(fast, 0.5, method="lower"))


def _warn_of_leak(lines: list[float], span_s: float) -> None:
    # A strong line leaves weaker ones beside it.
    distinct = [line for i, line in enumerate(lines) if all(abs(line - other) * span_s > 0.5 for other in lines[:i])]
    warn(
        f"The pulsars share a signal near {listing(f'{line:.3g}' for line in sorted(distinct))} Hz, which is not "
        "fitted. It leaks into the fitted frequencies, and can pass for a source there. Add it to frequencies_hz, "
        "or set noise.common_red if it is a background."
    )


def _warn_of_low_chi2(pulsars: list[Pulsar], chi2: np.ndarray, sinusoids_fitted: int) -> None:
    """Residuals far below their noise model mean that it was misread, as surely as those far above it do."""
    cases = []
    for i in np.flatnonzero(chi2 < _LOW_CHI2):
        freedom = pulsars[i].time_s.size - pulsars[i].design.shape[1] - 2 * sinusoids_fitted
        if freedom > 0 and scipy.special.chdtr(freedom, freedom * chi2[i]) < _CHANCE / len(pulsars):
            cases.append(f"{pulsars[i].name} ({chi2[i]:.2g})")
    if cases:
        warn(
            f"The reduced chi-squared is far below 1 for {listing(cases, most=10)}, so their error bars are too large. "
            "Check the units of their TOA errors, EQUADs and ECORRs, or fit those with noise_fit.white: all."
        )


def mistimed(
    pulsars: list[Pulsar],
    models: list[NoiseModel],
    chi2: np.ndarray,
    frequencies: np.ndarray,
    limit: float,
    name_leaks: bool = False,
    harmonics: int = 0,
) -> np.ndarray:
    """Which pulsars have fast residuals far beyond both their noise model and the rest of the array.

    `chi2` is each one's reduced χ² with `frequencies`, or else so many `harmonics`, fitted. A sinusoid that the
    array shares is a signal, and counts against no pulsar. Warnings name the pulsars that are left out, fit poorly
    or fit too well, and with `name_leaks` such a signal.
    """
    chi2 = np.nan_to_num(chi2, nan=1.0)
    bad = _outliers(pulsars, models, chi2, frequencies, [], limit)
    poor_fit = np.median(chi2) > _HIGH_CHI2 or chi2.max() > min(limit, 10)
    if (bad.any() or (name_leaks and poor_fit)) and (lines := _shared_lines(pulsars, models, chi2, frequencies)):
        if name_leaks:
            _warn_of_leak(lines, span_of(pulsars[chi2.argmax()].time_s))
        if bad.any():
            bad &= _outliers(pulsars, models, chi2, frequencies, lines, limit)
    if bad.any():
        named = listing(f"{pulsars[i].name} ({chi2[i]:.3g})" for i in np.nonzero(bad)[0])
        warn(f"Left out as mis-timed, with their reduced chi-squared: {named}. Check their timing solutions and noise.")
    if (poor := np.nonzero((chi2 > min(limit, 10)) & ~bad)[0]).size:
        named = listing((f"{pulsars[i].name} ({chi2[i]:.3g})" for i in poor), most=10)
        warn(
            f"Kept, although the fitted frequencies and the noise model leave a high reduced chi-squared: {named}. "
            "Their error bars are too small unless the missing signal or red noise is modelled."
        )
    _warn_of_low_chi2(pulsars, chi2, frequencies.size or harmonics)
    return bad
