"""Small timed arrays for the tests of the posterior sky."""

import numpy as np
import scipy.linalg
import xarray as xr

from ptamap.simulate.populations import shell
from ptamap.timing.pulsars import Pulsar
from ptamap.units import DAY, YEAR

EPOCH_MJD = 55123.0


def timed_array(rng, count, toas=24, error_s=1e-7):
    """A catalogue and its pulsars, with white noise at random times. The first pulsar has a quarter of the span."""
    catalogue, pulsars = shell(count, 0.5, 2.0, rng), []
    for number, name in enumerate(catalogue.pulsar.values):
        time = 53000 * DAY + np.sort(rng.uniform(0, 12 if number else 3, toas)) * YEAR
        error = np.full(toas, error_s * rng.uniform(1, 2))
        design, noise = np.vander((time - time.mean()) / YEAR, 3), {f"{name}_efac": 1.0}
        residual, radio = error * rng.standard_normal(toas), np.full(toas, 1400.0)
        pulsars.append(Pulsar(str(name), time, residual, error, radio, np.full(toas, "A"), design, noise))
    return catalogue, pulsars


def white_weight(pulsar):
    """C⁻¹ of the white noise, with the timing model projected out."""
    free = scipy.linalg.null_space(pulsar.design.T)
    return free @ np.linalg.solve(free.T * pulsar.error_s**2 @ free, free.T)


def held_fit(compressed, log10_amplitude=-14.0):
    """A noise fit of one draw."""
    both, each = ("chain", "draw"), np.ones((1, 1, compressed.sizes["pulsar"]))
    draws = {"log10_amplitude": (both, [[log10_amplitude]]), "gamma": (both, [[3.0]])}
    draws |= {"red_log10_amplitude": ((*both, "pulsar"), -14.5 * each), "red_gamma": ((*both, "pulsar"), 2 * each)}
    draws |= {f"uncorrelated_{name}": values for name, values in draws.items()}
    return xr.Dataset(draws | {"common_detected": 1}, {"pulsar": compressed.pulsar}, {"harmonics": 3})
