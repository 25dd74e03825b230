"""Simulated compressed data, for the benchmarks and the tests: real sampling and noise, at almost no cost."""

from typing import Any

import numpy as np
import xarray as xr

from ptamap.likelihood.least_squares import triangle_of
from ptamap.likelihood.matrices import matrix_root
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.roots import signal_root, stored_triangles, triangles
from ptamap.likelihood.spectra import AS_STATED, NoisePoint, PowerLawValues
from ptamap.noise.fit import fit_noise
from ptamap.noise.fitted_array import NoiseDraw
from ptamap.noise.settings import FitSettings, PriorBounds
from ptamap.simulate.populations import shell
from ptamap.timing.terms import sinusoids
from ptamap.units import YEAR


def known_noise(compressed, common=None, **own):
    """A `NoiseDraw` with a common process {"log10_amplitude", "gamma", "components"}, and red=(A, γ) or dm=(A, γ)."""
    common = common or {"log10_amplitude": np.nan, "gamma": np.nan}
    harmonics = common.get("components", compressed.sizes["frequency"])
    laws = {name: PowerLawValues(*np.asarray(values, float)) for name, values in own.items()}
    return NoiseDraw.at(
        compressed, NoisePoint(PowerLawValues(common["log10_amplitude"], common["gamma"]), harmonics, laws)
    )


def log_likelihood(noise, overlap=None):
    """ln L of a draw's red noise and common process over neither, for any overlap matrix; None is uncorrelated."""
    common = noise.common_process()
    return common.log_likelihood + (0.0 if overlap is None else common.log_ratio(overlap))


def draw_coefficients(noise: NoiseDraw, rng: np.random.Generator, overlap: np.ndarray | None = None) -> np.ndarray:
    """Each pulsar's red noise plus a common process with this overlap matrix; None is uncorrelated."""
    own, shared = rng.standard_normal((2, *noise.red.shape))
    if overlap is not None:
        shared = matrix_root(overlap) @ shared
    return np.sqrt(noise.red) * own + np.sqrt(noise.common) * shared


def draw_projection(
    precision: np.ndarray, coefficients: np.ndarray, rng: np.random.Generator, root: np.ndarray | None = None
) -> np.ndarray:
    """precision·c + precision^½·n. Pass `root=matrix_root(precision)` to reuse it over many draws."""
    root = matrix_root(precision) if root is None else root
    return (precision @ coefficients[..., None] + root @ rng.standard_normal((*coefficients.shape, 1)))[..., 0]


def _with_residuals(compressed: xr.Dataset, columns: list[np.ndarray]) -> xr.Dataset:
    """The dataset with another last column in each of its `triangles`."""
    root, entries = compressed.root.values.copy(), compressed.chromatic_root.values.copy()
    for own, first, column in zip(root, compressed.first_chromatic_entry.values, columns, strict=True):
        count = column.size - len(own)
        own[:, -1] = column[count:]
        entries[first : first + count * column.size].reshape(count, column.size)[:, -1] = column[:count]
    out = compressed.assign(
        root=compressed.root.copy(data=root), chromatic_root=compressed.chromatic_root.copy(data=entries)
    )
    stated = Projection.of_whitened(*signal_root(out, AS_STATED, "harmonics"))
    return out.assign(projection=out.projection.copy(data=stated.projection))


def with_signal(compressed: xr.Dataset, coefficients: np.ndarray) -> xr.Dataset:
    """Compressed data with a signal added: (pulsars, columns) on the harmonics, and optionally the nodes after them."""
    if "root" not in compressed:
        added = np.einsum("aij,aj->ai", compressed.precision.values, coefficients)
        return compressed.assign(projection=compressed.projection.copy(data=compressed.projection.values + added))
    width = compressed.sizes["column"]
    pairs = zip(stored_triangles(compressed), coefficients, strict=True)
    return _with_residuals(compressed, [t[:, -1] + t[:, -width:][:, : c.size] @ c for t, c in pairs])


def simulated(
    compressed: xr.Dataset, coefficients: np.ndarray, rng: np.random.Generator, point: NoisePoint = AS_STATED
) -> xr.Dataset:
    """Compressed data that hold only this signal, fresh white noise, and a point's noise other than the red."""
    if "root" not in compressed:
        projection = draw_projection(compressed.precision.values, coefficients, rng)
        return compressed.assign(projection=compressed.projection.copy(data=projection))
    columns = []
    for (triangle, rms), signal in zip(triangles(compressed, point), coefficients, strict=True):
        every = np.r_[rms * rng.standard_normal(rms.size), signal]
        columns.append(triangle[:, : every.size] @ every + rng.standard_normal(len(triangle)))
    return _with_residuals(compressed, columns)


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


def without_correlations(rng: np.random.Generator, count: int) -> xr.Dataset:
    """An array on four harmonics, with an uncorrelated common process and with red noise that ranges up to it."""
    array = white_array(count, rng, harmonics=4)
    red = rng.uniform(-17, -13.5, count), rng.uniform(1, 5, count)
    noise = known_noise(array, {"log10_amplitude": -14.0, "gamma": 13 / 3}, red=red)
    return simulated(array, draw_coefficients(noise, rng), rng)


def noise_from_prior(
    compressed: xr.Dataset, rng: np.random.Generator, settings: FitSettings
) -> tuple[NoiseDraw, xr.Dataset]:
    """Red noise and a background drawn from the priors of a fit, and their parameters under the fit's names."""
    truth = xr.Dataset(coords={"pulsar": compressed.pulsar})
    for name, common, red in zip(
        ("log10_amplitude", "gamma"), settings.bounds("common"), settings.bounds("red"), strict=True
    ):
        truth[name] = rng.uniform(*common)
        truth[f"red_{name}"] = ("pulsar", rng.uniform(red[0], red[1], compressed.sizes["pulsar"]))
    common = {name: float(truth[name]) for name in ("log10_amplitude", "gamma")} | {"components": settings.harmonics}
    return known_noise(compressed, common, red=(truth.red_log10_amplitude, truth.red_gamma)), truth


def prior_ranks(
    compressed: xr.Dataset, rng: np.random.Generator, harmonics: int, priors: PriorBounds, **options: Any
) -> dict[str, np.ndarray]:
    """Draw red noise and a background from the prior, simulate and fit them, and rank each truth from 0 to 1."""
    noise, truth = noise_from_prior(compressed, rng, FitSettings(harmonics=harmonics, priors=priors))
    coefficients = draw_coefficients(noise, rng, hellings_downs_matrix(compressed))
    data = simulated(compressed, coefficients, rng)
    fit = fit_noise(data, harmonics=harmonics, seed=int(rng.integers(2**31)), priors=priors, **options)
    return {str(name): (fit[name] < truth[name]).mean(("chain", "draw")).values for name in truth.data_vars}
