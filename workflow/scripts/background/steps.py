"""Stochastic backgrounds."""

from typing import Any

import numpy as np
import xarray as xr

from ptamap.background import ranks
from ptamap.background.datasets import analysis_of, with_rivals_weighed
from ptamap.background.models import amplitude_of
from ptamap.background.results import fit_background
from ptamap.background.whitening import whitened_dataset
from ptamap.errors import NOTE, InputError, listing, warn
from ptamap.noise.fitted_array import FittedArray
from ptamap.progress import counted
from ptamap.seeds import stream
from ptamap.simulate.backgrounds import frequency_grid, relative_power
from ptamap.sources.binaries.joint_fit import beside_binaries
from ptamap.timing.pulsars import arms
from workflow.scripts.timing.steps import simulated_residuals, with_power_map

# Below this ωL/c the overlap functions of long arms are off by more than about a per cent.
_SHORTEST_ARM = 30.0


def _check_pulsars(pulsars: xr.Dataset, lowest_hz: float) -> None:
    if pulsars.sizes["pulsar"] < 3:
        raise InputError("The background analysis needs three pulsars or more. Add some, or remove it from `products`.")
    if (near := pulsars.pulsar.values[arms(pulsars, lowest_hz)[0] < _SHORTEST_ARM]).size:
        names = listing(near, most=5)
        warn(
            f"The background likelihood assumes long arms, but omega L is under {_SHORTEST_ARM:g} for {names}. "
            "That biases the amplitude and the anisotropy, so `exclude` them."
        )


def background_amplitudes(
    residuals: xr.Dataset, frequency_count: int, max_reduced_chi2: float, gamma: float = 13 / 3
) -> xr.Dataset:
    """Whitened data of known noise. That leaves out any common process, since one is to be measured."""
    from ptamap.likelihood.amplitudes import fit_amplitudes

    span = float(np.ptp(residuals.time_s.values))
    probes, widths = frequency_grid(span, 0.01, max(3 * frequency_count, frequency_count + 20), density=4)
    harmonics = np.arange(1, frequency_count + 1) / span
    amplitudes = fit_amplitudes(
        residuals, harmonics, common_red={}, max_reduced_chi2=max_reduced_chi2, probe_frequencies_hz=probes
    )
    _check_pulsars(amplitudes, harmonics[0])
    amplitudes = amplitudes.assign(probe_width=("probe", widths, {"units": "Hz"}))
    return with_rivals_weighed(amplitudes, gamma)


def background_modes(
    compressed: xr.Dataset,
    frequency_count: int,
    gamma: float,
    noise_fit: xr.Dataset | None = None,
    binaries: xr.Dataset | None = None,
) -> xr.Dataset:
    """Compressed data, whitened at draws of the fitted noise or else with the stated.

    Detected binaries are taken out, and the noise is then that of their joint fit.
    """
    _check_pulsars(compressed, float(compressed.frequency[0]))
    if noise_fit is None:
        if "red_gamma" not in compressed:
            raise InputError("These compressed data state no red noise, so it must be fitted. Remove noise_fit.use.")
        return whitened_dataset(FittedArray(compressed), frequency_count, gamma)
    array = beside_binaries(FittedArray(compressed, noise_fit), binaries, subtract=True)
    harmonics = array.harmonics
    if frequency_count > harmonics:
        warn(f"{NOTE}background.frequency_count is cut to the {harmonics} harmonics of the noise fit's common process.")
    low, median, high = np.quantile(array.all_draws().common.gamma, [0.025, 0.5, 0.975])
    if not low - 0.01 <= gamma <= high + 0.01:
        warn(
            f"The noise was fitted with a common index of {median:.2f}, but background.gamma "
            f"is {gamma:.2f}. A wrong index can pass for anisotropy. Set noise_fit.gamma to the same value."
        )
    return whitened_dataset(array, min(frequency_count, harmonics), gamma)


def background(injected_background: dict[str, Any] | None, **arguments: Any) -> xr.Dataset:
    """`fit_background`, with the power that was injected."""
    fit = fit_background(**arguments)
    if injected := with_power_map(injected_background):
        fit["injected_power"] = ("injected_pixel", relative_power(injected))
    return fit


def calibration_skies(
    catalogue: xr.Dataset,
    seed: int,
    array: str,
    injected_background: dict[str, Any],
    observation: dict[str, Any],
    noise: dict[str, Any],
    frequency_count: int,
    max_reduced_chi2: float,
    shape: dict[str, Any],
    strengths: list[float],
    null_skies: int,
    jobs: int,
    job: int,
) -> xr.Dataset:
    """One job's share of the skies, whose dipole strengths are listed; 0 is isotropic."""
    indices = range(job, len(strengths), jobs)
    rows = []
    for index in counted(indices, len(indices), "Calibration skies", every_s=30):
        sky = injected_background | {"kind": "dipole", "strength": strengths[index]}
        residuals = simulated_residuals(catalogue, seed, f"{array} sky {index}", "builtin", [], sky, observation, noise)
        analysis = analysis_of(
            background_amplitudes(residuals, frequency_count, max_reduced_chi2, shape["gamma"]), **shape
        )
        fits = analysis.compare()
        rng = stream(seed, "calibration", index)
        nulls = [analysis.simulated("isotropic", rng).compare().anisotropy for _ in range(null_skies)]
        p = ranks.p_value(fits.anisotropy, np.array(nulls))
        rows.append((strengths[index], p, ranks.smoothed(p, null_skies, rng), amplitude_of(fits.isotropic.value)))
    names = ("strength", "p_value", "smoothed_p_value", "amplitude")
    return xr.Dataset(
        {name: ("sky", values) for name, values in zip(names, np.transpose(rows), strict=True)}, {"sky": list(indices)}
    )
