"""Each pulsar's TOAs reduced to what any likelihood of slow signals needs.

With white noise, the timing model and every held process in the covariance C, and F the columns of a basis, the
likelihood of coefficients c is exp(cᵀ·projection − ½ cᵀ·precision·c) times that of no signal, where
`precision` = FᵀC⁻¹F and `projection` = FᵀC⁻¹r. docs/reference/timing-data.md describes the file.
"""

import itertools
import json
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import iv

from ptamap.errors import InputError
from ptamap.likelihood.least_squares import whitened_triangle
from ptamap.likelihood.nodes import cardinal_functions, node_times
from ptamap.likelihood.roots import STORED, STORED_OF_INDEX, rest_of, triangle_at, variances
from ptamap.likelihood.screening import mistimed
from ptamap.likelihood.spectra import process_order
from ptamap.progress import counted
from ptamap.timing.families import is_storable
from ptamap.timing.noise_keys import Remarks, keys_of, noise_model
from ptamap.timing.outlier_list import outlier_list
from ptamap.timing.pulsars import REFERENCES, Pulsar, catalogue_of, pulsars_of, span_of, time_range
from ptamap.timing.terms import NoiseModel, PowerLaw, chromatic_shape, sinusoids
from ptamap.timing.toa_noise import ToaNoise
from ptamap.timing.visits import visit_count, visit_variables, visits_of
from ptamap.units import DAY

HARMONICS = 30
# The most that are added for the sake of a search at high frequencies.
MOST_HARMONICS = 150


class CompressedPulsar(NamedTuple):
    """One pulsar. `triangle` has the columns: its processes but the red, harmonics, nodes, residuals."""

    laws: dict[str, PowerLaw]
    triangle: np.ndarray
    precision: np.ndarray
    projection: np.ndarray
    reduced_chi2: float


def is_compressed(dataset: xr.Dataset) -> bool:
    """Whether a dataset from `read_timing` is compressed, and so has no TOAs."""
    return "precision" in dataset


def default_harmonics(pulsars: list[Pulsar]) -> int:
    """Thirty, or as many as lie below the Nyquist frequency of the most often observed pulsar."""
    return max(1, min(HARMONICS, max(map(visit_count, pulsars)) // 2))


def harmonics_to(frequency_hz: float | None, timing: xr.Dataset) -> int:
    """The harmonics of some TOAs' span that reach this frequency; 0 if that would be more than `MOST_HARMONICS`."""
    wanted = np.ptp(timing.time_s.values) * frequency_hz if frequency_hz and "time_s" in timing else 0
    return int(np.ceil(wanted)) if 0 < wanted <= MOST_HARMONICS else 0


def _with_index_nodes(pulsar: Pulsar, law: PowerLaw) -> PowerLaw:
    """The process with enough nodes for a free index that Chebyshev's bound on the relative error is under 10⁻⁴."""
    if not law.index_low < law.index_high:
        return law
    ratios = chromatic_shape(pulsar, 1.0)
    reach = (law.index_high - law.index_low) / 2 * np.abs(np.log(ratios[ratios > 0])).max(initial=0)
    enough = (count for count in itertools.count(2) if 4 * iv(count, reach) * np.exp(reach) < 1e-4)
    return replace(law, index_nodes=next(enough))


def _compress_pulsar(
    pulsar: Pulsar, model: NoiseModel, frequencies: np.ndarray, nodes: np.ndarray, epoch_s: float
) -> CompressedPulsar:
    stated = sorted((law for law in model.processes if law.name != "common"), key=lambda law: process_order(law.name))
    held = tuple(law for law in stated if not is_storable(law.name))
    noise = ToaNoise(pulsar, replace(model, processes=held))
    laws = {law.name: _with_index_nodes(pulsar, noise.spanned(law)) for law in stated if law not in held}
    # Red noise beyond the highest harmonic is out of the fit's reach. It is held if its components are stated.
    fast = np.zeros(0, bool)
    if "red" in laws and keys_of(pulsar, "red", "components"):
        fast = np.repeat(laws["red"].frequencies_hz > frequencies[-1] + frequencies[0] / 2, 2)
    elif "red" in laws:
        laws["red"] = replace(laws["red"], components=frequencies.size, span_s=1 / frequencies[0])
    elif counts := [int(count) for _, key, count in keys_of(pulsar, "red", "components") if key.selection is None]:
        # A release may give a pulsar red noise without giving its values.
        laws["red"] = PowerLaw(np.nan, np.nan, counts[0], span_s=span_of(pulsar.time_s))
    in_root = [law for name, law in laws.items() if name != "red"]
    at_nodes = [replace(law, index=index) for law in in_root for index in law.node_indices]

    def columns(rows: np.ndarray) -> np.ndarray:
        time = pulsar.time_s[rows] - epoch_s
        blocks = [noise.columns(laws["red"], rows)[:, fast]] if fast.any() else []
        blocks += [noise.columns(law, rows) for law in at_nodes]
        blocks += [sinusoids(time, frequencies), cardinal_functions(time, nodes), pulsar.residual_s[rows, None]]
        return np.hstack(blocks)

    of_laws = [law.index == 2 and law.index_nodes == 1 for law in at_nodes for _ in range(2 * law.components)]
    triangle, freedom = whitened_triangle(noise, columns, dispersive=[False] * int(fast.sum()) + of_laws)
    triangle = rest_of(triangle, np.sqrt(laws["red"].variance[fast]) if fast.any() else np.empty(0))
    rest = rest_of(triangle_at(triangle, in_root), np.sqrt(variances(in_root)))
    # Slow signals are for the fit to explain, so this χ² is of what the harmonics leave.
    size = 2 * frequencies.size
    chi2 = np.sum(rest[size:, -1] ** 2) / (freedom - size) if freedom > size else np.nan
    root = rest[:, :size]
    return CompressedPulsar(laws, triangle, root.T @ root, root.T @ rest[:, -1], float(chi2))


def compressed_dataset(
    catalogue: xr.Dataset, frequencies: np.ndarray, nodes: np.ndarray, parts: list[CompressedPulsar]
) -> xr.Dataset:
    """The catalogue with these pulsars' data and stated noise, in the layout of a compressed file."""
    dataset = catalogue_of(catalogue).assign_coords(frequency=("frequency", frequencies, {"units": "Hz"}))
    order = {"units": "s-2", "order": "sin f1, cos f1, sin f2, ..."}
    dataset["precision"] = (("pulsar", "part", "other_part"), [part.precision for part in parts], order)
    dataset["projection"] = (("pulsar", "part"), [part.projection for part in parts], {"units": "s-1"})
    for name in sorted({"red", "dm", "chromatic"}.union(*(part.laws for part in parts)), key=process_order):
        laws = [part.laws.get(name) for part in parts]
        has_free_index = any(law and law.index_nodes > 1 for law in laws)
        for field, absent in (STORED | STORED_OF_INDEX if has_free_index else STORED).items():
            dataset[f"{name}_{field}"] = ("pulsar", [getattr(law, field) if law else absent for law in laws])
    # Each triangle is split into its last rows, which all pulsars have, and those of its processes above them.
    size = 2 * frequencies.size + nodes.size + 1
    dataset["root"] = (("pulsar", "row", "column"), np.array([part.triangle[-size:, -size:] for part in parts]))
    entries = [part.triangle[:-size].ravel() for part in parts]
    dataset["chromatic_root"] = ("chromatic_entry", np.concatenate(entries))
    dataset["first_chromatic_entry"] = ("pulsar", np.cumsum([0] + [entry.size for entry in entries[:-1]]))
    dataset["node_time_s"] = ("node", nodes, {"units": "s"})
    return dataset.assign(reduced_chi2=("pulsar", [part.reduced_chi2 for part in parts]))


def compress(
    timing: xr.Dataset,
    harmonics: int | None = None,
    *,
    at_least: int = 1,
    waveforms: bool = True,
    max_reduced_chi2: float = 10.0,
) -> xr.Dataset:
    """Compress each pulsar onto the harmonics of the array's span. Compressed data are returned as they are.

    Args:
        timing: from `read_timing`, or the workflow's residuals.nc.
        harmonics: how many; None takes `default_harmonics`, or `at_least` if that is more.
        waveforms: also keep the columns that serve any smooth waveform up to the highest harmonic.
        max_reduced_chi2: mis-timed pulsars are left out with a warning, as by `fit_amplitudes`.

    Returns:
        The catalogue with `precision` and `projection` at the stated noise, without red noise;
        the stated power laws; and the roots from which `Projection.of` makes both for any other noise.
    """
    if is_compressed(timing):
        return timing
    if "toa_count" not in timing or "residual_s" not in timing:
        raise InputError("timing holds neither TOAs nor compressed data. Give the result of `read_timing`.")
    pulsars = [p.checked(p.name) for p in pulsars_of(timing)]
    first, last = time_range(pulsars)
    if last - first < DAY:
        raise InputError("The TOAs span less than a day, so they say nothing of slow signals. Check their times.")
    harmonics = max(default_harmonics(pulsars), at_least) if harmonics is None else harmonics
    frequencies, epoch_s = np.arange(1, harmonics + 1) / (last - first), timing.attrs["epoch_mjd"] * DAY
    nodes = node_times(first - epoch_s, last - epoch_s, harmonics) if waveforms else np.empty(0)
    models = [noise_model(p, Remarks()) for p in pulsars]
    parts = [
        _compress_pulsar(pulsar, model, frequencies, nodes, epoch_s)
        for pulsar, model in counted(zip(pulsars, models, strict=True), len(pulsars), "Compressing pulsars")
    ]
    chi2 = np.array([part.reduced_chi2 for part in parts])
    bad = mistimed(pulsars, models, chi2, frequencies[:0], max_reduced_chi2, harmonics=harmonics)

    dataset = compressed_dataset(timing, frequencies, nodes, parts)
    dataset["first_time_s"] = ("pulsar", [p.time_s.min() - epoch_s for p in pulsars], {"units": "s"})
    dataset["last_time_s"] = ("pulsar", [p.time_s.max() - epoch_s for p in pulsars], {"units": "s"})
    dataset["toa_count"] = ("pulsar", timing.toa_count.values)
    dataset.update(visit_variables([visits_of(pulsar) for pulsar in pulsars]))
    dataset["noise"] = ("pulsar", np.array([json.dumps(p.noise) for p in pulsars], object))
    dataset.update(
        {name: timing[name] for name in timing.data_vars if str(name).startswith(("white_", "backend_name"))}
    )
    dataset.update(outlier_list(timing))
    dataset["excluded_reduced_chi2"] = xr.DataArray(chi2[bad], {"excluded": dataset.pulsar.values[bad]}, "excluded")
    dataset.attrs = {"epoch_mjd": timing.attrs["epoch_mjd"], "span_s": last - first}
    dataset.attrs |= {key: timing.attrs[key] for key in REFERENCES if key in timing.attrs}
    return dataset.isel(pulsar=~bad)


def highest_frequency(frequencies_hz: np.ndarray, band_top_hz: float | None, timing: xr.Dataset) -> float | None:
    """How far some TOAs must be compressed for a band, and for those of these frequencies that they can reach."""
    reached = [frequency for frequency in frequencies_hz if harmonics_to(frequency, timing)]
    return float(max([band_top_hz or 0.0, *reached])) or None
