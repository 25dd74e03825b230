"""P-values from simulated skies, and the checks that they are calibrated."""

from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

_LEVEL = 0.05


class Rate(NamedTuple):
    """A fraction of trials, and Wilson's 68% interval for it."""

    value: float
    interval: tuple[float, float]


def p_value(statistic: float | np.ndarray, simulated: np.ndarray) -> float:
    """The rank of a statistic among simulated ones. It is never below 1 / (simulations + 1).

    The statistic's values at several draws of the noise give their mean rank, the posterior predictive p-value.
    """
    exceeding = np.mean([np.count_nonzero(simulated >= value) for value in np.ravel(statistic)])
    return float(1 + exceeding) / (1 + simulated.size)


def smoothed(p: float, simulations: int, rng: np.random.Generator) -> float:
    """A p-value spread evenly over its step, which makes a calibrated one exactly uniform."""
    return p - rng.random() / (simulations + 1)


def uniformity(smoothed_p: np.ndarray) -> float:
    """The Kolmogorov–Smirnov p-value of these being uniform."""
    return float(scipy.stats.kstest(smoothed_p, "uniform").pvalue)


def detection_rate(p: np.ndarray, level: float) -> Rate:
    """How often these p-values are at most `level`."""
    test = scipy.stats.binomtest(int(np.sum(p <= level)), p.size)
    low, high = test.proportion_ci(0.68, "wilson")
    return Rate(test.statistic, (low, high))


def calibration_summary(parts: list[xr.Dataset]) -> xr.Dataset:
    """A Kolmogorov–Smirnov test of the isotropic p-values, and the detection rate against dipole strength."""
    out = xr.concat(parts, "sky", combine_attrs="drop").sortby("sky")
    strength = out.strength.values
    dipoles = np.unique(strength)
    rates = [detection_rate(out.p_value.values[strength == each], _LEVEL) for each in dipoles]
    return out.assign_coords(dipole=dipoles).assign(
        uniformity_p_value=uniformity(out.smoothed_p_value.values[strength == 0]),
        detection_rate=("dipole", [rate.value for rate in rates], {"level": _LEVEL}),
        detection_interval=(("dipole", "end"), [rate.interval for rate in rates]),
    )
