"""The sky's coefficients without a design matrix."""

import xarray as xr

from ptamap.errors import warn
from ptamap.inverse.iterative import IterativeSolver
from ptamap.seeds import stream
from ptamap.stages.decomposition import weigh
from ptamap.stages.design import model_arms, report_incoherent
from ptamap.stages.reconstruction import Sources, describe
from ptamap.timing.pulsars import pulsar_angles


def reconstruct(
    amplitudes: xr.Dataset,
    frequency_hz: float,
    model: str,
    lmax: int,
    max_phase_error_rad: float,
    estimator: str,
    prior_power: float | None,
    sources: Sources,
    cutoff: float,
    modes: int | None,
    rescale_errors: bool,
    epsilon: float,
    error_draws: int,
    seed: int,
    threads: int = 1,
) -> xr.Dataset:
    """The same dataset as `reconstruction.from_svd`, from the iterative solver."""
    pulsars = model_arms(amplitudes, frequency_hz, model, max_phase_error_rad)
    report_incoherent(pulsars, frequency_hz, max_phase_error_rad)
    pulsars = weigh(pulsars, amplitudes.sel(frequency=frequency_hz), lmax, estimator, prior_power)
    power = float(pulsars.sky_power) if estimator == "wiener" else None
    if power is None:
        warn("The iterative solver applies the cutoff to whole multipoles rather than to singular values.")
    theta, phi = pulsar_angles(pulsars)
    solver = IterativeSolver(
        theta, phi, lmax, pulsars.y.values, pulsars.noise_variance.values, power, cutoff, modes, epsilon, threads
    )
    estimate = solver.solve(pulsars.amplitude.values, error_draws, stream(seed, "error draws"), rescale_errors)
    return describe(estimate, pulsars, sources, "iterative").assign(iterations=solver.iterations)
