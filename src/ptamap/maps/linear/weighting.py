"""Which response and what noise a map assigns to each pulsar."""

import numpy as np
import xarray as xr

from ptamap.errors import listing, warn
from ptamap.likelihood.sky_power import EARTH_POWER, sky_power
from ptamap.response.sensitivity import remainder_power
from ptamap.timing.pulsars import arms, catalogue_of

_MOST_NAMED = 5


def model_arms(catalogue: xr.Dataset, frequency_hz: float, model: str, max_phase_error_rad: float) -> xr.Dataset:
    """The catalogue with the y that the model uses, infinite for the Earth term, and whose distance is good enough."""
    y, error = arms(catalogue, frequency_hz)
    coherent = error <= max_phase_error_rad
    used = np.where(coherent & (model == "full"), y, np.inf)
    return catalogue_of(catalogue).assign(y=("pulsar", used, {"units": "rad"}), coherent=("pulsar", coherent))


def warn_of_incoherent(pulsars: xr.Dataset, max_phase_error_rad: float) -> None:
    """Name those of `model_arms` whose pulsar term has no usable phase, in words that no model or frequency changes."""
    failing = pulsars.isel(pulsar=~pulsars.coherent.values)
    known = np.isfinite(failing.distance_kpc.values)
    stated = np.isfinite(failing.distance_err_kpc.values)
    causes = {
        "their distance is unknown": ~known,
        "their distance has no error (give distance_err_kpc, or the array's distance_error_pc)": known & ~stated,
        f"omega times their distance error exceeds {max_phase_error_rad:g} rad": known & stated,
    }
    for cause, chosen in causes.items():
        if chosen.any():
            names = listing(failing.pulsar.values[chosen], most=_MOST_NAMED)
            warn(f"The pulsar term of these pulsars is treated as noise, because {cause}: {names}.")


def unmodelled_power(lmax: int, y: np.ndarray, coherent: np.ndarray, wiener: bool) -> np.ndarray:
    """The variance, per unit of the sky's power P, that an estimator adds to each pulsar's noise.

    The Wiener estimator adds all auto-power that the design matrix lacks. The truncated SVD adds the
    pulsar term, as strong as the Earth term, of pulsars whose distance is too poor to give its phase.
    """
    return remainder_power(lmax, y) if wiener else np.where(coherent, 0.0, EARTH_POWER)


def weigh(
    pulsars: xr.Dataset, amplitudes: xr.Dataset, lmax: int, estimator: str, prior_power: float | None
) -> xr.Dataset:
    """`model_arms` with their amplitudes at one frequency, and the noise that the estimator assigns them."""
    amplitude, variance = amplitudes.amplitude.values, amplitudes.variance.values
    wiener = estimator == "wiener"
    fitted = sky_power(amplitude, variance, pulsars.y.values)
    level = prior_power or (fitted.for_prior if wiener else fitted.value)
    noise = variance + level * unmodelled_power(lmax, pulsars.y.values, pulsars.coherent.values, wiener)
    return pulsars.assign(
        amplitude=("pulsar", amplitude, {"units": "1"}),
        noise_variance=("pulsar", noise, {"units": "1"}),
        ellipticity=("pulsar", amplitudes.pseudo_variance.values / noise),
        sky_power=((), level, {"units": "sr-1"}),
    ).assign_attrs(estimator=estimator, lmax=lmax)
