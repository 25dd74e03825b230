"""The same observations in two releases. Counted twice, their noise would pass for a signal that both see."""

import numpy as np
import scipy

from ptamap.timing.visits import CHANCE, Visits

# Two visits coincide if they lie within this time of each other, and their radio bands within this factor.
_CLOSE_S = 900.0
_CLOSE_BANDS = 1.1
# Telescopes follow a pulsar's transit, so chance is judged by shifting one release by some whole sidereal days.
_SHIFTS_S = 86164.09 * np.array([-11, -9, -5, -3, -2, -1, 1, 2, 3, 5, 9, 11])
# Two telescopes may observe together now and then on purpose. That is let pass up to this share of the visits.
_PLANNED_SHARE = 0.05
# With the same noise, the differences of the checksums bend by less than this from visit to visit; else by 0.25.
_STEADY_CHECKSUMS = 0.08
# From this many visits on, `independence_p` tells copied TOAs by their noise.
_ENOUGH_VISITS = 30


def _coinciding(a: Visits, b: Visits, shift_s: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The numbers in `a` and in `b` of the visits that coincide, once `b` is shifted."""
    together = (a.start_s[:, None] < b.end_s + shift_s + _CLOSE_S) & (b.start_s + shift_s - _CLOSE_S < a.end_s[:, None])
    i, j = np.nonzero(together)
    same_band = (a.lowest_mhz[i] <= _CLOSE_BANDS * b.highest_mhz[j]) & (
        b.lowest_mhz[j] <= _CLOSE_BANDS * a.highest_mhz[i]
    )
    return i[same_band], j[same_band]


def _have_the_same_noise(a: Visits, b: Visits) -> bool:
    """Whether visits at the same instants hold the same residuals, up to a smooth difference of timing models."""
    bends = np.abs((np.diff(a.checksum - b.checksum, 2) + 0.5) % 1 - 0.5)
    if np.allclose(a.checksum, b.checksum, rtol=0, atol=1e-6):
        return True
    # Independent noise makes the bends uniform from 0 to 0.5.
    steady = int(np.sum(bends < _STEADY_CHECKSUMS))
    return scipy.stats.binom.sf(steady - 1, bends.size, 2 * _STEADY_CHECKSUMS) < CHANCE


def shared_visits(a: Visits, b: Visits, one_pulsar: bool) -> np.ndarray:
    """The times of the observations that two releases both hold, as far as their lists of visits show.

    Those are visits to one pulsar that coincide far more often than by chance. The TOAs may have been measured anew.
    Neighbours in one beam coincide too, as do simulations on one schedule, so these must have the same checksums.
    """
    i, j = _coinciding(a, b)
    if not i.size:
        return np.empty(0)
    ours, theirs = a.take(i), b.take(j)
    same_instant = np.abs(ours.start_s - theirs.start_s) < 1
    # Measured uncertainties differ from TOA to TOA, so equal ones mark a TOA that was copied.
    measured = np.unique(a.error_s).size > a.error_s.size / 2
    copied = same_instant & np.isclose(ours.error_s, theirs.error_s, rtol=1e-5, atol=0) & measured
    # A simulation may repeat them too, but then in every visit of the dates that both cover.
    first, last = max(a.start_s[0], b.start_s[0]), min(a.start_s[-1], b.start_s[-1])
    sparser = min(int(np.sum((own.start_s >= first) & (own.start_s <= last))) for own in (a, b))
    scheduled = same_instant.all() and np.array_equal(ours.lowest_mhz, theirs.lowest_mhz)
    if not one_pulsar or (scheduled and (i.size >= max(sparser, _ENOUGH_VISITS) or not copied.any())):
        return ours.start_s if _have_the_same_noise(ours, theirs) else np.empty(0)
    by_chance = (1 + sum(_coinciding(a, b, shift)[0].size for shift in _SHIFTS_S)) / _SHIFTS_S.size
    planned = i.size <= _PLANNED_SHARE * min(a.start_s.size, b.start_s.size)
    if scipy.stats.poisson.sf(i.size - 1, by_chance) < CHANCE and not planned:
        return ours.start_s
    return ours.start_s[copied]
