"""The list of TOAs that were left out as outliers. Timing data, compressed data and fits carry it along."""

import numpy as np
import xarray as xr

from ptamap.timing.pulsars import pulsars_of
from ptamap.units import DAY

OUTLIER_COLUMNS = ("pulsar", "toa", "mjd", "radio_mhz", "backend", "offset_s", "sigma")


def outlier_list(dataset: xr.Dataset) -> xr.Dataset:
    """The variables `outlier_…` of a dataset. There are none if no TOA was left out."""
    return xr.Dataset({name: x.variable for name, x in dataset.items() if "outlier" in x.dims})


def without_listed(timing: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """TOAs without those that `source` lists, and with that list. They are known by their time, band and backend."""
    listed = outlier_list(source)
    if not listed or listed.equals(outlier_list(timing)):
        return timing
    toas, entries = np.ones(timing.sizes["toa"], bool), np.ones(timing.sizes["design_entry"], bool)
    first, count = timing.first_toa.values, timing.toa_count.values
    entry, width = timing.first_design_entry.values, timing.parameter_count.values
    pulsars = {pulsar.name: (i, pulsar) for i, pulsar in enumerate(pulsars_of(timing))}
    for name, toa, mjd, mhz, backend in zip(*(listed[f"outlier_{x}"].values for x in OUTLIER_COLUMNS[:5]), strict=True):
        if name in pulsars:
            i, pulsar = pulsars[name]
            rows = np.flatnonzero((pulsar.time_s / DAY == mjd) & (pulsar.radio_mhz == mhz))
            rows = rows[pulsar.backend[rows] == backend]
            # TOAs that are alike in all three are told apart by their place.
            for row in rows[rows == toa] if rows.size > 1 else rows:
                toas[first[i] + row] = entries[entry[i] + row * width[i] :][: width[i]] = False
    toas_before, entries_before = np.r_[0, np.cumsum(toas)], np.r_[0, np.cumsum(entries)]
    kept = timing.drop_dims("outlier", errors="ignore").isel(toa=toas, design_entry=entries)
    return kept.assign(listed).assign(
        first_toa=("pulsar", toas_before[first]),
        toa_count=("pulsar", toas_before[first + count] - toas_before[first]),
        first_design_entry=("pulsar", entries_before[entry]),
    )
