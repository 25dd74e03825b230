"""The anisotropy test on many simulated skies, each through the whole chain from plane waves to a p-value."""

from typing import Any

import numpy as np
import xarray as xr

from ptamap.background import ranks
from ptamap.progress import counted
from ptamap.seeds import stream

_LEVEL = 0.05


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
    from ptamap.background.datasets import analysis_of
    from ptamap.background.models import amplitude_of
    from ptamap.pipeline.steps.background import background_amplitudes
    from ptamap.pipeline.steps.timing import simulated_residuals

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


def calibration_summary(parts: list[xr.Dataset]) -> xr.Dataset:
    """A Kolmogorov–Smirnov test of the isotropic p-values, and the detection rate against dipole strength."""
    out = xr.concat(parts, "sky", combine_attrs="drop").sortby("sky")
    strength = out.strength.values
    dipoles = np.unique(strength)
    rates = [ranks.detection_rate(out.p_value.values[strength == each], _LEVEL) for each in dipoles]
    return out.assign_coords(dipole=dipoles).assign(
        uniformity_p_value=ranks.uniformity(out.smoothed_p_value.values[strength == 0]),
        detection_rate=("dipole", [rate.value for rate in rates], {"level": _LEVEL}),
        detection_interval=(("dipole", "end"), [rate.interval for rate in rates]),
    )
