"""The noise of compressed data at one point of a fit, as later analyses take it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from ptamap.errors import InputError, listing
from ptamap.likelihood.compression import triangles
from ptamap.likelihood.least_squares import integrate_out
from ptamap.likelihood.nodes import waveform_times
from ptamap.likelihood.spectra import CHROMATIC, PROCESSES, padded, power_law
from ptamap.response.directions import separation
from ptamap.response.overlap import hellings_downs
from ptamap.timing.pulsars import pulsar_vectors


class NoiseState(NamedTuple):
    """The data on the signal basis: sin f₁, cos f₁, sin f₂, …, then the nodes of `waveform_times` if asked for.

    Attributes:
        precision: (pulsars, columns, columns). White noise, the timing model, DM and chromatic noise are
            marginalised, and red noise is not. It may be singular.
        projection: (pulsars, columns).
        red: (pulsars, columns), the variance of each pulsar's red noise; zero on the nodes.
        common: (columns,), that of the common process; zero above its harmonics.
    """

    precision: np.ndarray
    projection: np.ndarray
    red: np.ndarray
    common: np.ndarray


class Marginal(NamedTuple):
    """Data with a Gaussian process moved into the noise, and each pulsar's ln L of having it over not."""

    precision: np.ndarray
    projection: np.ndarray
    log_likelihood: np.ndarray


def hellings_downs_matrix(catalogue: xr.Dataset) -> np.ndarray:
    """The overlap Γ of an isotropic background, with the pulsar term's half on its unit diagonal."""
    vectors = pulsar_vectors(catalogue)
    return hellings_downs(separation(vectors[:, None], vectors)) + np.eye(len(vectors)) / 2


def _off_centre(draws: np.ndarray) -> np.ndarray:
    """Each draw's squared distance from the medians, in standard deviations, summed over the first axis."""
    scaled = (draws - np.median(draws, axis=1, keepdims=True)) / np.maximum(draws.std(axis=1, keepdims=True), 1e-6)
    return np.nansum(scaled**2, axis=0)


def fit_point(fit: xr.Dataset, draw: int | None = None, correlated: bool = True) -> xr.Dataset:
    """A fit's parameters at one draw, counted through all chains, or at its typical point.

    That is the common process's draw nearest its medians, and each pulsar's likewise among the nearest quarter of
    those. The medians themselves will not do: where either of two processes explains the data, both can be quiet.
    `correlated=False` takes the draws of the uncorrelated model, under the same names.
    """
    prefix, shared = "" if correlated else "uncorrelated_", ("log10_amplitude", "gamma")
    own = [f"{process}_{name}" for process in PROCESSES for name in shared if f"{prefix}{process}_{name}" in fit]
    common = np.array([fit[prefix + name].values.ravel() for name in shared])
    pulsars = np.array([fit[prefix + name].values.reshape(common.shape[1], -1) for name in own])
    if draw is None:
        central = np.argsort(_off_centre(common), kind="stable")[: 1 + common.shape[1] // 4]
        nearest = central[_off_centre(pulsars[:, central]).argmin(axis=0)]
        draw, values = central[0], pulsars[:, nearest, np.arange(nearest.size)]
    else:
        values = pulsars[:, draw]
    variables = dict(zip(shared, common[:, draw], strict=True))
    variables |= {name: ("pulsar", row) for name, row in zip(own, values, strict=True)}
    return xr.Dataset(variables, {"pulsar": fit.pulsar.values}, fit.attrs)


def _with_stated(compressed: xr.Dataset, point: xr.Dataset | None, name: str) -> np.ndarray:
    for source in (point, compressed):
        if source is not None and name in source:
            return source[name].values
    return np.full(compressed.sizes["pulsar"], np.nan)


def chromatic_rms(compressed: xr.Dataset, point: xr.Dataset | None = None) -> list[np.ndarray]:
    """The rms of each pulsar's DM and chromatic coefficients, at a `fit_point` or as stated."""
    fields = ("components", "span_s", "log10_amplitude", "gamma")
    laws = [zip(*(_with_stated(compressed, point, f"{name}_{f}") for f in fields), strict=True) for name in CHROMATIC]
    return [
        np.sqrt(np.concatenate([[], *(power_law(np.arange(1, n + 1) / span, *law) for n, span, *law in own if n > 0)]))
        for own in zip(*laws, strict=True)
    ]


def products(compressed: xr.Dataset, rms: list[np.ndarray], size: int) -> tuple[np.ndarray, np.ndarray]:
    """The precision and projection on the first `size` columns of the signal basis, at this chromatic noise."""
    roots = [
        integrate_out(triangle[: own.size + size, np.r_[: own.size + size, -1]], own)[:size]
        for triangle, own in zip(triangles(compressed), rms, strict=True)
    ]
    return np.array([r[:, :-1].T @ r[:, :-1] for r in roots]), np.array([r[:, -1] @ r[:, :-1] for r in roots])


def _data(compressed: xr.Dataset, point: xr.Dataset | None, waveforms: bool) -> tuple[np.ndarray, np.ndarray]:
    sampled = point is not None and any(f"{name}_gamma" in point for name in CHROMATIC)
    if not waveforms and not (sampled and "root" in compressed):
        return compressed.precision.values, compressed.projection.values
    size = compressed.sizes["part"] + (waveform_times(compressed).size if waveforms else 0)
    return products(compressed, chromatic_rms(compressed, point), size)


def noise_state(
    compressed: xr.Dataset,
    fit: xr.Dataset | None = None,
    draw: int | None = None,
    *,
    correlated: bool = True,
    common: Mapping[str, float] | None = None,
    waveforms: bool = False,
) -> NoiseState:
    """The data and the variances of their red noise, at a fit's draw or typical point, or at the stated values.

    Args:
        compressed: from `compress`.
        fit: from `fit_noise`, or one `fit_point` of it. None takes the noise that the data state.
        draw, correlated: as for `fit_point`.
        common: {"log10_amplitude": …, "gamma": …} and optionally "components", in place of the fit's common process.
        waveforms: append the columns of `waveform_times`.
    """
    point = fit_point(fit, draw, correlated) if fit is not None and "draw" in fit.dims else fit
    if point is not None:
        if missing := sorted(set(compressed.pulsar.values) - set(point.pulsar.values)):
            raise InputError(f"The noise fit lacks {listing(missing, most=10)}. Fit the noise of these data.")
        point = point.sel(pulsar=compressed.pulsar.values)
        if common is None:
            common = {name: float(point[name]) for name in ("log10_amplitude", "gamma")}
            common["components"] = point.attrs["harmonics"]
    precision, projection = _data(compressed, point, waveforms)
    frequencies, size = compressed.frequency.values, projection.shape[1]
    red = power_law(frequencies, *(_with_stated(compressed, point, f"red_{n}") for n in ("log10_amplitude", "gamma")))
    if point is None and "red_components" in compressed:
        highest = compressed.red_components.values / compressed.red_span_s.values
        red *= np.repeat(frequencies - frequencies[0] / 2, 2) < highest[:, None]
    shared = np.empty(0)
    if common:
        harmonics = frequencies[: int(common.get("components", frequencies.size))]
        shared = power_law(harmonics, common["log10_amplitude"], common["gamma"])
    return NoiseState(precision, projection, padded(red, size), padded(shared, size))


def marginalised(precision: np.ndarray, projection: np.ndarray, variance: np.ndarray) -> Marginal:
    """Move independent Gaussian coefficients into the noise: P → (I + PΦ)⁻¹P and b → (I + PΦ)⁻¹b.

    Neither P nor Φ is inverted, so either may be singular. All arguments broadcast over leading axes.
    """
    variance = np.broadcast_to(variance, projection.shape)
    used = variance.any(axis=tuple(range(variance.ndim - 1)))
    rms = np.sqrt(variance[..., used])
    both = np.concatenate([precision, projection[..., None]], axis=-1)
    rows = both[..., used, :] * rms[..., None]
    inner = rows[..., :-1][..., used] * rms[..., None, :] + np.eye(rms.shape[-1])
    solved = np.linalg.solve(inner, rows)
    out = both - rows[..., :-1].swapaxes(-1, -2) @ solved
    # Where the process is loud, that difference cancels; this form of the same rows does not.
    loud = (variance * np.diagonal(precision, axis1=-2, axis2=-1) > 1)[..., None]
    out[..., used, :] = np.where(loud[..., used, :], solved / np.where(rms > 0, rms, 1)[..., None], out[..., used, :])
    square = np.where(loud, out[..., :-1], out[..., :-1].swapaxes(-1, -2))
    log_likelihood = (np.sum(rows[..., -1] * solved[..., -1], axis=-1) - np.linalg.slogdet(inner)[1]) / 2
    return Marginal((square + square.swapaxes(-1, -2)) / 2, out[..., -1], log_likelihood)
