"""A list of a pulsar's observations, by which the same ones are recognised in two releases without their TOAs."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ptamap.timing.pulsars import Pulsar

# TOAs that follow each other within this time belong to one visit.
_GAP_S = 3600.0


class Visits(NamedTuple):
    """One pulsar's visits, in order of time.

    Attributes:
        start_s, end_s: the barycentric MJDs in seconds of a visit's first and last TOA.
        lowest_mhz, highest_mhz: the range of its radio frequencies.
        error_s: the uncertainty of its first TOA.
        checksum: the fractional part of that TOA's residual over its uncertainty. It gives away nothing of a signal.
    """

    start_s: np.ndarray
    end_s: np.ndarray
    lowest_mhz: np.ndarray
    highest_mhz: np.ndarray
    error_s: np.ndarray
    checksum: np.ndarray

    def take(self, index: np.ndarray | slice) -> "Visits":
        """Some of the visits."""
        return Visits(*(column[index] for column in self))


def visits_of(pulsar: Pulsar) -> Visits:
    """The visits in a pulsar's TOAs."""
    order = np.lexsort([pulsar.radio_mhz, pulsar.time_s])
    time, radio = pulsar.time_s[order], pulsar.radio_mhz[order]
    starts = np.flatnonzero(np.diff(time, prepend=-np.inf) > _GAP_S)
    first = order[starts]
    return Visits(
        start_s=time[starts],
        end_s=np.maximum.reduceat(time, starts),
        lowest_mhz=np.minimum.reduceat(radio, starts),
        highest_mhz=np.maximum.reduceat(radio, starts),
        error_s=pulsar.error_s[first],
        checksum=pulsar.residual_s[first] / pulsar.error_s[first] % 1,
    )


def visit_count(pulsar: Pulsar) -> int:
    """The number of a pulsar's visits."""
    return visits_of(pulsar).start_s.size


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
    every = Visits(*(compressed[f"visit_{name}"].values for name in Visits._fields))
    places = zip(compressed.first_visit.values, compressed.visit_count.values, strict=True)
    return [every.take(slice(first, first + count)) for first, count in places]
