"""How the recoverable multipole grows with the number of pulsars, by simulation."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ptamap.maps.linear.diagnostics import recoverable_multipole, sum_by_multipole
from ptamap.maps.linear.iterative import IterativeSolver
from ptamap.maps.linear.transition import GrowthLaw, growth_law, pulsars_needed, transition_multipole
from ptamap.progress import counted
from ptamap.response.directions import unit_vectors
from ptamap.response.extended import smooth_sky_amplitudes
from ptamap.response.harmonics import lmax_of, mode_count
from ptamap.response.maps import source_coefficients
from ptamap.response.plane_wave import source_amplitudes
from ptamap.response.sensitivity import remainder_power
from ptamap.seeds import complex_normal
from ptamap.simulate.populations import shell
from ptamap.timing.pulsars import pulsar_angles

MODELS = ("earth", "full")


class Baselines(NamedTuple):
    """The directions of an array's pulsars, and their y = ωL/c."""

    theta: np.ndarray
    phi: np.ndarray
    y: np.ndarray


class SimulatedSky(NamedTuple):
    """A simulated sky as an array sees it.

    Attributes:
        coefficients: its gradient modes up to lmax.
        amplitudes: s of each pulsar, without noise.
        power: E|a_lm|².
        limited: whether it stops at lmax. If not, the rest acts as noise.
    """

    coefficients: np.ndarray
    amplitudes: np.ndarray
    power: float
    limited: bool


class Trial(NamedTuple):
    """Σ_m |â − a|² of shape (noise levels, models, l), Σ_m |a|² of each l, and the solver's steps in each case."""

    error: np.ndarray
    signal: np.ndarray
    iterations: np.ndarray


def smooth_sky(array: Baselines, strain: float, lmax: int, rng: np.random.Generator, nthreads: int = 1) -> SimulatedSky:
    """A Gaussian sky that stops at lmax, with the power in each mode of a point source of this strain."""
    power = strain**2 / (4 * np.pi)
    coefficients = np.sqrt(power) * complex_normal(rng, mode_count(lmax))
    return SimulatedSky(coefficients, smooth_sky_amplitudes(*array, coefficients, nthreads), power, limited=True)


def point_sky(array: Baselines, strain: float, lmax: int, rng: np.random.Generator, count: int) -> SimulatedSky:
    """Equal sources at random positions, whose strains add in quadrature."""
    theta, phi = pulsar_angles(shell(count, 1, 1, rng))
    h = complex_normal(rng, (2, count))
    h *= strain / np.sqrt(count) / np.linalg.norm(h, axis=0)
    pulsars = unit_vectors(array.theta, array.phi)
    amplitudes = sum(source_amplitudes(pulsars, array.y, *source) for source in zip(theta, phi, *h, strict=True))
    coefficients = source_coefficients(theta, phi, h[0], h[1], lmax)
    return SimulatedSky(coefficients, np.asarray(amplitudes), strain**2 / (4 * np.pi), limited=False)


def wiener_trial(
    array: Baselines,
    sky: SimulatedSky,
    variances: list[float],
    epsilon: float,
    rng: np.random.Generator,
    nthreads: int = 1,
) -> Trial:
    """Reconstruct the sky with both response models, from one draw of the noise scaled to each variance."""
    lmax = lmax_of(sky.coefficients.size)
    error = np.zeros((len(variances), len(MODELS), lmax - 1))
    iterations = np.zeros(error.shape[:2], int)
    noise = complex_normal(rng, array.y.size)
    assumed = (np.full(array.y.size, np.inf), array.y)
    for j, y in counted(enumerate(assumed), len(assumed), "Response models", every_s=15):
        beyond = np.zeros(y.size) if sky.limited else sky.power * remainder_power(lmax, y)
        for i, variance in enumerate(variances):
            solver = IterativeSolver(
                array.theta, array.phi, lmax, y, variance + beyond, sky.power, epsilon=epsilon, nthreads=nthreads
            )
            estimate = solver.solve(sky.amplitudes + np.sqrt(variance) * noise, 0, rng)
            error[i, j] = sum_by_multipole(np.abs(estimate.coefficients - sky.coefficients) ** 2)
            iterations[i, j] = solver.iterations
    return Trial(error, sum_by_multipole(np.abs(sky.coefficients) ** 2), iterations)


def pooled_error(trials: list[Trial]) -> np.ndarray:
    """‖â − a‖ / ‖a‖ within each l, with both squares summed over the trials."""
    return np.sqrt(sum(trial.error for trial in trials) / sum(trial.signal for trial in trials))


def galaxy_summary(
    runs: list[xr.Dataset], frequency_hz: float, distance_kpc: float, reference_pulsars: float
) -> xr.Dataset:
    """The highest recoverable l, the power law N ∝ l^k through it, and the count that reaches l₁→₂."""
    out = xr.merge(runs, join="outer", compat="no_conflicts", combine_attrs="drop")
    goal = transition_multipole(frequency_hz, distance_kpc)
    reach = xr.apply_ufunc(recoverable_multipole, out.relative_error, input_core_dims=[["multipole"]], vectorize=True)
    fitted = xr.apply_ufunc(
        growth_law,
        out["count"],
        reach,
        kwargs={"lmax": int(out.multipole.max()), "goal": goal},
        input_core_dims=[["count"]] * 2,
        output_core_dims=[[]] * len(GrowthLaw._fields),
        vectorize=True,
    )
    laws = pulsars_needed(out.multipole.values, reference_pulsars)
    return out.assign(
        recoverable_multipole=reach,
        **dict(zip(GrowthLaw._fields, fitted, strict=True)),
        extrapolated=reach.max("count") < goal,
        transition_multipole=goal,
        paper_law=("multipole", laws.paper),
        fisher_law=("multipole", laws.fisher),
    )
