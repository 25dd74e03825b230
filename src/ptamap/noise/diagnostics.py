"""Each pulsar under a noise fit: the spectra of its processes, and its residuals with their fitted slow part."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
import xarray as xr

from ptamap.likelihood.least_squares import triangle_of
from ptamap.likelihood.spectra import padded, power_law, processes_in
from ptamap.noise.fitted_array import FittedArray
from ptamap.progress import counted
from ptamap.timing.families import is_solar_wind
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import Pulsar, pulsars_of
from ptamap.timing.toa_noise import ToaNoise
from ptamap.units import DAY

QUANTILES = (0.05, 0.5, 0.95)
_ROWS_AT_ONCE = 4000


class DailyResiduals(NamedTuple):
    """Weighted means over each day of observation, in seconds, less the quadratic that a spin-down would absorb.

    Attributes:
        residual_s: what the timing model and all but the slow processes leave.
        slow_s: the posterior mean of the red noise and the common process together.
    """

    mjd: np.ndarray
    residual_s: np.ndarray
    error_s: np.ndarray
    slow_s: np.ndarray


def pulsar_spectra(array: FittedArray) -> xr.Dataset:
    """Quantiles of each process's rms coefficient at each harmonic, and the error with which the data measure one.

    Chromatic processes are at 1400 MHz. Their spectra are put on the array's harmonics, to compare with the rest.
    The solar wind is left out, since its spectrum is not one of delays.
    """
    fit, frequencies = array.fit, array.frequencies
    spectra = xr.Dataset(coords={"pulsar": fit.pulsar.values, "frequency": frequencies, "level": list(QUANTILES)})
    for name in (name for name in processes_in(fit) if not is_solar_wind(name)):
        draws = (fit[f"{name}_{key}"].transpose("pulsar", ...).values for key in ("log10_amplitude", "gamma"))
        bands = [
            np.quantile(power_law(frequencies, *law)[..., ::2], QUANTILES, axis=(0, 1))
            for law in zip(*draws, strict=True)
        ]
        spectra[f"{name}_rms_s"] = (("pulsar", "level", "frequency"), np.sqrt(bands))
    common = array.all_draws().common_variances(frequencies[: fit.harmonics])[:, ::2]
    spectra["common_rms_s"] = (
        ("level", "frequency"),
        padded(np.quantile(common, QUANTILES, axis=0) ** 0.5, frequencies.size),
    )
    precision = np.diagonal(array.compressed.precision.values, 0, 1, 2).reshape(-1, frequencies.size, 2).mean(axis=2)
    spectra["floor_rms_s"] = (("pulsar", "frequency"), np.where(precision > 0, precision, np.nan) ** -0.5)
    return spectra


def daily_residuals(pulsar: Pulsar) -> DailyResiduals:
    """Solve for the timing model and every process of the pulsar's noise model, and average what remains."""
    model, every = noise_model(pulsar, Remarks()), np.arange(pulsar.time_s.size)
    noise = ToaNoise(pulsar, model)
    design = noise.timing_model(every)
    free = scipy.linalg.orth(design / np.maximum(np.linalg.norm(design, axis=0), 1e-300), 1e-12)

    def columns(rows: np.ndarray) -> np.ndarray:
        return np.hstack([noise.basis(rows), free[rows], pulsar.residual_s[rows, None]])

    chunks, triangle = noise.chunks(_ROWS_AT_ONCE), np.eye(noise.width, noise.width + free.shape[1] + 1)
    for rows in chunks:
        triangle = triangle_of(np.vstack([triangle, noise.whiten(rows, columns(rows))]))
    size = triangle.shape[1] - 1
    solution = scipy.linalg.solve_triangular(triangle[:size, :size], triangle[:size, -1])
    is_slow = [law.name in ("red", "common") for law in model.processes for _ in range(2 * law.components)]
    slow_part = padded(solution[: noise.width] * is_slow, size)
    series = np.empty((every.size, 2))
    for rows in chunks:
        series[rows] = columns(rows) @ np.column_stack([np.r_[slow_part - solution, 1], np.r_[slow_part, 0]])

    _, day = np.unique(np.floor(pulsar.time_s / DAY), return_inverse=True)
    total = np.bincount(day, 1 / noise.variance)
    averaging = scipy.sparse.csr_array((1 / noise.variance / total[day], (day, every)))
    shared = 0 if noise.epochs is None else (averaging @ noise.epochs).power(2).sum(axis=1)
    mjd, means, error = averaging @ pulsar.time_s / DAY, averaging @ series, np.sqrt(1 / total + shared)
    quadratic = np.vander((mjd - mjd.mean()) / 1000, 3)
    trend = quadratic @ np.linalg.lstsq(quadratic / error[:, None], means[:, 1] / error)[0]
    return DailyResiduals(mjd, means[:, 0] - trend, error, means[:, 1] - trend)


def fitted_residuals(array: FittedArray) -> xr.Dataset:
    """`daily_residuals` of the fit's pulsars at its typical point, end to end on `day`, with their `day_pulsar`."""
    pulsars = pulsars_of(array.typical_timing().sel(pulsar=array.fit.pulsar.values))
    each = [daily_residuals(pulsar) for pulsar in counted(pulsars, len(pulsars), "Averaging residuals")]
    columns = {name: ("day", np.concatenate([getattr(own, name) for own in each])) for name in DailyResiduals._fields}
    owner = np.repeat(np.arange(len(each)), [own.mjd.size for own in each])
    return xr.Dataset(columns | {"day_pulsar": ("day", owner)})
