"""The injected signals behind a dataset, and their marks on a figure's axes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ptamap.simulate.injection import source_after
from ptamap.units import DAY
from workflow.scripts.common.jobs.lineage import injections

_RED = "#E8112D"
LINE: dict[str, Any] = {"color": _RED, "linestyle": "-.", "linewidth": 0.9}
RING: dict[str, Any] = {"s": 55, "facecolors": "none", "edgecolors": _RED, "linewidths": 1.1, "zorder": 4}


def sources(dataset: xr.Dataset, low_hz: float = 0, high_hz: float = np.inf) -> list[dict[str, Any]]:
    """The injected sources in a band, each once, as they are at the dataset's epoch."""
    found = []
    for step in injections(dataset):
        epoch = dataset.attrs.get("epoch_mjd", 0)
        later_s = (epoch - step.get("signal_epoch_mjd", epoch)) * DAY if epoch else 0
        found += [source_after(one, later_s) for one in step["sources"] if low_hz <= one["frequency_hz"] < high_hz]
    return [source for number, source in enumerate(found) if source not in found[:number]]


def skies(dataset: xr.Dataset) -> list[dict[str, Any]]:
    """The injected backgrounds, each once."""
    found = [step["injected_background"] for step in injections(dataset) if step["injected_background"]]
    return [sky for number, sky in enumerate(found) if sky not in found[:number]]


def backgrounds(dataset: xr.Dataset) -> list[tuple[float, float]]:
    """log₁₀A and γ of those of tensor waves, whose amplitude is the one that the fits measure."""
    tensor = (sky for sky in skies(dataset) if sky.get("polarisation", "tensor") == "tensor")
    return [(float(np.log10(sky["amplitude"])), sky["gamma"]) for sky in tensor]


def mark_frequencies(axes: Axes, dataset: xr.Dataset) -> None:
    """A line at each injected source within the limits of an axis in nHz."""
    for number, source in enumerate(sources(dataset, *1e-9 * np.array(axes.get_xlim()))):
        axes.axvline(1e9 * source["frequency_hz"], label=None if number else "Injected frequency", zorder=1, **LINE)
