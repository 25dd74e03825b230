"""Simulation-based calibration: for data drawn from the prior, the truth ranks uniformly among the fit's draws."""

from typing import Any

import numpy as np
import xarray as xr

from ptamap.likelihood.least_squares import triangle_of
from ptamap.noise.fit import fit_noise
from ptamap.noise.fitted_array import hellings_downs_matrix, noise_state
from ptamap.noise.settings import FitSettings, Priors
from ptamap.noise.simulation import draw_coefficients, simulated
from ptamap.simulate.populations import shell
from ptamap.timing.toa_noise import sinusoids
from ptamap.units import YEAR

_SPAN_S = 16 * YEAR


def white_array(count: int, rng: np.random.Generator, harmonics: int = 30) -> xr.Dataset:
    """Empty compressed data of pulsars timed monthly for 3 to 16 years, each to between 0.1 and 1 µs."""
    frequencies, precision = np.arange(1, harmonics + 1) / _SPAN_S, []
    for years, error in zip(np.linspace(16, 3, count), 10 ** rng.uniform(-7, -6, count), strict=True):
        time = _SPAN_S - rng.uniform(0, years * YEAR, int(12 * years))
        root = triangle_of(np.hstack([np.vander(time / _SPAN_S, 3), sinusoids(time, frequencies)]))[3:, 3:]
        precision.append(root.T @ root / error**2)
    array = shell(count, 1.0, 2.0, rng).assign_coords(frequency=frequencies)
    array["precision"] = (("pulsar", "part", "other_part"), precision)
    array["projection"] = (("pulsar", "part"), np.zeros((count, 2 * harmonics)))
    return array.assign_attrs(span_s=_SPAN_S, epoch_mjd=0.0)


def prior_ranks(
    compressed: xr.Dataset, rng: np.random.Generator, harmonics: int, priors: Priors, **options: Any
) -> dict[str, np.ndarray]:
    """Draw red noise and a background from the prior, simulate and fit them, and rank each truth from 0 to 1."""
    settings = FitSettings(harmonics=harmonics, priors=priors)
    truth = xr.Dataset(coords={"pulsar": compressed.pulsar}, attrs={"harmonics": harmonics})
    for name, common, red in zip(
        ("log10_amplitude", "gamma"), settings.bounds("common"), settings.bounds("red"), strict=True
    ):
        truth[name] = rng.uniform(*common)
        truth[f"red_{name}"] = ("pulsar", rng.uniform(red[0], red[1], compressed.sizes["pulsar"]))
    coefficients = draw_coefficients(noise_state(compressed, truth), rng, hellings_downs_matrix(compressed))
    data = simulated(compressed, coefficients, rng)
    fit = fit_noise(data, harmonics=harmonics, seed=int(rng.integers(2**31)), priors=priors, **options)
    return {str(name): (fit[name] < truth[name]).mean(("chain", "draw")).values for name in truth.data_vars}
