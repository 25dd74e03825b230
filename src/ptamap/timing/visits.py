"""A list of a pulsar's observations, by which the same ones are recognised in two releases without their TOAs."""

from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr

from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import Pulsar, timing_basis
from ptamap.timing.terms import sinusoids
from ptamap.timing.toa_noise import ToaNoise
from ptamap.units import DAY, YEAR

# TOAs that follow each other within this time belong to one visit.
_GAP_S = 3600.0
# The chance below which a likeness of two lists of visits is no accident. A large array has thousands of pairs.
CHANCE = 1e-6
# Where many pairs are too alike together, those below this usual level of significance are named.
_SUSPECT = 0.01
# Residuals with less than this share of a pair's variance have errors that are over five times their scatter.
_NOISELESS = 0.02
# Pulsars within this angle are compared. It is twice what B1950 coordinates or a truncated name can move one.
NEARBY = np.radians(2.0)


class Visits(NamedTuple):
    """One pulsar's visits, in order of time.

    Attributes:
        start_s, end_s: the barycentric MJDs in seconds of a visit's first and last TOA.
        lowest_mhz, highest_mhz: the range of its radio frequencies.
        error_s: the uncertainty of its first TOA.
        checksum: the fractional part of that TOA's residual over its uncertainty.
        mean_s, mean_error_s: the weighted mean of its residuals, and the white noise in that. NaN in older files.
    """

    start_s: np.ndarray
    end_s: np.ndarray
    lowest_mhz: np.ndarray
    highest_mhz: np.ndarray
    error_s: np.ndarray
    checksum: np.ndarray
    mean_s: np.ndarray
    mean_error_s: np.ndarray

    def take(self, index: np.ndarray | slice) -> "Visits":
        """Some of the visits."""
        return Visits(*(column[index] for column in self))


def visits_of(pulsar: Pulsar) -> Visits:
    """The visits in a pulsar's TOAs."""
    order = np.lexsort([pulsar.radio_mhz, pulsar.time_s])
    time, radio = pulsar.time_s[order], pulsar.radio_mhz[order]
    starts = np.flatnonzero(np.diff(time, prepend=-np.inf) > _GAP_S)
    first, noise = order[starts], ToaNoise(pulsar, noise_model(pulsar, Remarks()))
    weights = scipy.sparse.csr_array((1 / noise.variance[order], order, np.r_[starts, time.size]))
    total = weights.sum(axis=1)
    ecorr = 0 if noise.epochs is None else ((weights @ noise.epochs) ** 2).sum(axis=1)
    return Visits(
        start_s=time[starts],
        end_s=np.maximum.reduceat(time, starts),
        lowest_mhz=np.minimum.reduceat(radio, starts),
        highest_mhz=np.maximum.reduceat(radio, starts),
        error_s=pulsar.error_s[first],
        checksum=pulsar.residual_s[first] / pulsar.error_s[first] % 1,
        mean_s=weights @ pulsar.residual_s / total,
        mean_error_s=np.sqrt(total + ecorr) / total,
    )


def visit_count(pulsar: Pulsar) -> int:
    """The number of a pulsar's visits."""
    return int(np.sum(np.diff(np.sort(pulsar.time_s), prepend=-np.inf) > _GAP_S))


def independence_p(a: Visits, b: Visits) -> float:
    """The chance that independent noise makes the visits of the same days so alike; 1 if there are too few.

    Shared noise correlates the residuals, and leaves less in their difference than the errors predict. A shared
    signal does only the first, and errors that are too large only the second. So the larger p-value counts.
    """
    a, b = (visits.take(np.isfinite(visits.mean_s)) for visits in (a, b))
    if not (a.start_s.size and b.start_s.size):
        return 1.0
    apart = np.abs(a.start_s[:, None] - b.start_s)
    nearest = apart.argmin(axis=1)
    paired = (apart.argmin(axis=0)[nearest] == np.arange(nearest.size)) & (apart.min(axis=1) < DAY / 2)
    if not paired.any():
        return 1.0
    a, b = a.take(paired), b.take(nearest[paired])
    # Two timing solutions differ by slow and by yearly terms. A tenth of the modes is spent on the slow ones.
    time, error = (a.start_s - a.start_s[0]) / YEAR, np.hypot(a.mean_error_s, b.mean_error_s)
    slow = np.cos(np.outer(np.arccos(2 * time / (time[-1] or 1) - 1), np.arange(3 + time.size // 10)))
    basis = timing_basis(np.hstack([slow, sinusoids(time, np.array([1.0, 2.0]))]), error)
    x, y = (own - basis @ (basis.T @ own) for own in (a.mean_s / error, b.mean_s / error))
    freedom = time.size - basis.shape[1]
    # Simulations without noise have none to share.
    if freedom < 2 or min(x @ x, y @ y) < _NOISELESS * freedom:
        return 1.0
    correlation = min(1.0, x @ y / np.sqrt((x @ x) * (y @ y)))
    so_correlated = scipy.special.betainc((freedom - 1) / 2, (freedom - 1) / 2, (1 - correlation) / 2)
    return float(max(so_correlated, scipy.special.chdtr(freedom, (x - y) @ (x - y))))


def too_alike(p_values: dict[str, float]) -> list[str]:
    """The pairs whose `independence_p` is too small. Those that are so only together, by Fisher's method, count too."""
    tested = {key: max(p, 1e-300) for key, p in p_values.items() if p < 1}
    together = scipy.special.chdtrc(2 * len(tested), -2 * np.log(list(tested.values())).sum())
    # The least probable pair is always named.
    limit = max(_SUSPECT, min(tested.values())) if tested and together < CHANCE else CHANCE
    return [key for key, p in tested.items() if p <= limit]


def visit_variables(each: list[Visits]) -> dict[str, Any]:
    """All pulsars' visits end to end, with offsets on `pulsar`, as variables of compressed data."""
    counts = np.array([visits.start_s.size for visits in each])
    columns = zip(Visits._fields, zip(*each, strict=True), strict=True)
    variables = {f"visit_{name}": ("visit", np.concatenate(column)) for name, column in columns}
    return variables | {"visit_count": ("pulsar", counts), "first_visit": ("pulsar", np.cumsum(counts) - counts)}


def stored_visits(compressed: xr.Dataset) -> list[Visits]:
    """The inverse of `visit_variables`. Data that list no visits give an empty list of them for each pulsar."""
    if "first_visit" not in compressed:
        return [Visits(*np.empty((len(Visits._fields), 0)))] * compressed.sizes["pulsar"]
    unknown = np.full(compressed.sizes["visit"], np.nan)
    every = Visits(*(np.asarray(compressed.get(f"visit_{name}", unknown)) for name in Visits._fields))
    places = zip(compressed.first_visit.values, compressed.visit_count.values, strict=True)
    return [every.take(slice(first, first + count)) for first, count in places]
