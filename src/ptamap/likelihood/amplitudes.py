"""Complex Fourier amplitudes of timing residuals.

A strain Re[h e^(iω(t−t₀))] gives the residual Re[s e^(iω(t−t₀)) / (iω)] = (Re s · sin + Im s · cos) / ω.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ptamap.errors import InputError, listing, warn
from ptamap.likelihood.least_squares import batches, whitened_triangle
from ptamap.likelihood.screening import mistimed
from ptamap.progress import counted
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import Pulsar, catalogue_of, pulsars_of, span_of, time_range
from ptamap.timing.terms import NoiseModel, PowerLaw, sinusoids
from ptamap.timing.toa_noise import ToaNoise
from ptamap.timing.visits import visit_count
from ptamap.units import DAY

_BATCH = 64
_HIGHEST_HZ = 1e-2
# A combination of sines and cosines of which less than this survives the timing model is not measured.
_LOST = 1e-7


@dataclass(frozen=True)
class PulsarAmplitudes:
    """One pulsar's fit. Vectors run Re s₁, Im s₁, Re s₂, …

    Attributes:
        whitened: the same information as `values`, in a basis where the noise has unit covariance.
        window: the response of `whitened` to unit sines and cosines at the probe frequencies.
    """

    values: np.ndarray
    covariance: np.ndarray
    reduced_chi2: float
    measured: bool
    whitened: np.ndarray
    window: np.ndarray


def _fit_alike(
    pulsars: list[Pulsar], model: NoiseModel, frequencies: np.ndarray, epoch_s: float, probes: np.ndarray
) -> Iterator[PulsarAmplitudes]:
    """Fit pulsars that differ in nothing but their residuals, with one decomposition."""
    noise, time = ToaNoise(pulsars[0], model), pulsars[0].time_s - epoch_s
    residuals, every = np.column_stack([p.residual_s for p in pulsars]), np.r_[frequencies, probes]
    triangle, freedom = whitened_triangle(
        noise, lambda rows: np.hstack([sinusoids(time[rows], every), residuals[rows]]), dispersive=[]
    )
    size, data = 2 * frequencies.size, triangle[:, 2 * every.size :]
    left, sizes, right = np.linalg.svd(triangle[:size, :size])
    floor = _LOST * np.sqrt(np.sum(1 / noise.variance))
    gain = np.repeat(2 * np.pi * frequencies, 2)[:, None] * right.T / np.maximum(sizes, floor)
    values, covariance = gain @ left.T @ data[:size], gain @ gain.T
    chi2 = np.sum(data[size:] ** 2, axis=0) / (freedom - size if freedom > size else np.nan)
    window = triangle[:size, size : 2 * every.size].copy()
    for i in range(len(pulsars)):
        yield PulsarAmplitudes(
            values[:, i], covariance, chi2[i], bool(sizes[-1] > floor), data[:size, i].copy(), window
        )


def _fit_each(
    pulsars: list[Pulsar], models: list[NoiseModel], frequencies: np.ndarray, epoch_s: float, probes: np.ndarray
) -> list[PulsarAmplitudes]:
    fits = (
        fit
        for batch in batches(pulsars, models, _BATCH)
        for fit in _fit_alike([pulsars[i] for i in batch], models[batch[0]], frequencies, epoch_s, probes)
    )
    return list(counted(fits, len(pulsars), "Fitting amplitudes"))


def _with_common(models: list[NoiseModel], law: dict[str, float], span_s: float) -> list[NoiseModel]:
    components = int(law.get("components", PowerLaw.components))
    added = [PowerLaw(law["log10_amplitude"], law["gamma"], components, span_s=span_s)] if law else []
    return [replace(m, processes=(*(own for own in m.processes if own.name != "common"), *added)) for m in models]


def _checked_frequencies(frequencies_hz: ArrayLike) -> np.ndarray:
    frequencies = np.atleast_1d(np.asarray(frequencies_hz, float))
    valid = frequencies.ndim == 1 and frequencies.size and np.all(np.isfinite(frequencies) & (frequencies > 0))
    if not valid or np.unique(frequencies).size < frequencies.size:
        raise InputError(f"frequencies_hz must be a list of different positive frequencies; got {frequencies}.")
    if frequencies.max() > _HIGHEST_HZ:
        raise InputError(
            f"frequencies_hz: {frequencies.max():g} is far above the pulsar band. Give hertz: 10 nHz is 1e-8."
        )
    return frequencies


def _warn_of_aliases(pulsars: list[Pulsar], frequencies: np.ndarray) -> None:
    """Uneven sampling has no sharp Nyquist frequency, so the mean rate of the observations stands in for it."""
    sample = pulsars[:: 1 + len(pulsars) // 50]
    nyquist = np.median([visit_count(p) / span_of(p.time_s) for p in sample]) / 2
    if frequencies.max() > nyquist:
        warn(
            f"frequencies_hz: {frequencies.max():g} Hz lies above the typical pulsar's Nyquist frequency, "
            f"{nyquist:.3g} Hz, so it may hold an alias. Choose a lower one."
        )


def fit_amplitudes(
    timing: xr.Dataset,
    frequencies_hz: ArrayLike,
    *,
    common_red: dict[str, float] | None = None,
    max_reduced_chi2: float = 10.0,
    probe_frequencies_hz: ArrayLike = (),
) -> xr.Dataset:
    """Fit the complex amplitude s of each pulsar at all frequencies jointly, by generalised least squares.

    The timing model and the pulsar's noise are marginalised. Frequencies need not be Fourier bins.

    Args:
        timing: from `read_timing`, or the workflow's residuals.nc.
        frequencies_hz: gravitational-wave frequencies.
        common_red: red noise to add to every pulsar's model, as {"log10_amplitude": …, "gamma": …}
            and optionally "components" (30). It replaces a common process that the noise file gives; {} removes that.
        max_reduced_chi2: a pulsar is left out, with a warning, if its reduced χ² without slow
            variations exceeds this, and this multiple of the array's median. inf keeps all.
        probe_frequencies_hz: if given, the result also holds `whitened` and its `window`, which
            says how a sinusoid at each of these frequencies leaks into the fit.

    Returns:
        The catalogue with `amplitude(frequency, pulsar)`, its `variance` E|δs|² and
        `pseudo_variance` E[δs²], the `covariance` of all real and imaginary parts, and
        `reduced_chi2`. The attribute `epoch_mjd` is t₀.
    """
    if "precision" in timing:
        raise InputError(
            "fit_amplitudes needs TOAs, and compressed data keep only sums over them. Give the feather, HDF5 or par "
            "and tim files, or analyse these data with fit_noise."
        )
    frequencies, probes = _checked_frequencies(frequencies_hz), np.asarray(probe_frequencies_hz, float)
    pulsars = [p.checked(p.name) for p in pulsars_of(timing)]
    first, last = time_range(pulsars)
    models = [noise_model(p, Remarks()) for p in pulsars]
    if common_red is not None:
        models = _with_common(models, common_red, last - first)
    fits = _fit_each(pulsars, models, frequencies, timing.attrs["epoch_mjd"] * DAY, probes)
    if blind := [p.name for p, fit in zip(pulsars, fits, strict=True) if not fit.measured]:
        cause = "cannot tell the frequencies from each other or from the timing model"
        if len(blind) == len(pulsars):
            raise InputError(
                f"frequencies_hz: the data {cause}. Use fewer, about 1/span = {1 / max(last - first, DAY):.3g} Hz "
                "or more apart, from there up to below the Nyquist frequency."
            )
        warn(f"These pulsars {cause}, so their amplitudes have huge errors: {listing(blind)}. Fit fewer.")
    _warn_of_aliases(pulsars, frequencies)
    chi2 = np.array([fit.reduced_chi2 for fit in fits])
    bad = mistimed(pulsars, models, chi2, frequencies, max_reduced_chi2, name_leaks=not probes.size)

    dataset = catalogue_of(timing).assign_coords(frequency=("frequency", frequencies, {"units": "Hz"}))
    values, covariance = np.array([fit.values for fit in fits]).T, np.array([fit.covariance for fit in fits])
    diagonal, across = (np.diagonal(covariance, offset, 1, 2).T for offset in (0, 1))
    both = ("frequency", "pulsar")
    dataset["amplitude"] = (both, values[::2] + 1j * values[1::2], {"units": "1"})
    dataset["variance"] = (both, diagonal[::2] + diagonal[1::2], {"units": "1"})
    dataset["pseudo_variance"] = (both, diagonal[::2] - diagonal[1::2] + 2j * across[::2], {"units": "1"})
    dataset["covariance"] = (("pulsar", "part", "other_part"), covariance, {"order": "Re s1, Im s1, Re s2, ..."})
    dataset["reduced_chi2"] = ("pulsar", chi2)
    dataset["toa_count"] = ("pulsar", timing.toa_count.values)
    if probes.size:
        dataset["whitened"] = (("pulsar", "part"), np.array([fit.whitened for fit in fits]))
        dataset["window"] = (("pulsar", "part", "probe_part"), np.array([fit.window for fit in fits]), {"units": "1/s"})
        dataset["probe_frequency"] = ("probe", probes, {"units": "Hz"})
    dataset["excluded_reduced_chi2"] = xr.DataArray(chi2[bad], {"excluded": dataset.pulsar.values[bad]}, "excluded")
    dataset.attrs = {"epoch_mjd": timing.attrs["epoch_mjd"], "span_s": last - first}
    return dataset.isel(pulsar=~bad)
