"""Joining the chains of a fit: they are carried on until they agree, and what then falls short is warned of."""

import numpy as np
import xarray as xr

from ptamap.errors import SERIOUS, listing, warn
from ptamap.likelihood.spectra import ChromaticValues, processes_in
from ptamap.noise.chains import CORRELATED, MODELS, joined, longer_chain
from ptamap.noise.convergence import LARGEST_R_HAT, effective_size, r_hat
from ptamap.noise.settings import FitSettings

# The largest R-hat that counts as converged for a pulsar's own noise.
_PULSAR_R_HAT = 1.1


def fit_title(settings: FitSettings) -> str:
    """What a warning calls this fit. A run may make several."""
    if not settings.common.is_power_law:
        return "the free spectrum" if settings.common.is_free else f"the fit of the spectrum {settings.common.name}"
    return f"the noise fit with {'a free index' if settings.gamma is None else f'the index at {settings.gamma:.3g}'}"


def _common_draws(fit: xr.Dataset, model: str, settings: FitSettings) -> np.ndarray:
    """The sampled parameters of one model's common process, shape (chains, draws, parameters)."""
    values = settings.common.values_in(fit, model)[..., settings.common.is_sampled]
    return values.reshape(*values.shape[:2], -1)


def _pulsar_diagnostics(fit: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Each pulsar's worst R-hat and worst effective size, under Hellings–Downs."""
    own = [f"{process}_{name}" for process in processes_in(fit) for name in ChromaticValues._fields]
    values = np.stack([fit[name].values for name in own if name in fit], axis=2)
    absent, values = np.isnan(values[0, 0]), np.nan_to_num(values)
    return np.where(absent, 0, r_hat(values)).max(axis=0), np.where(absent, np.inf, effective_size(values)).min(axis=0)


def _falls_short(fit: xr.Dataset, model: str, settings: FitSettings) -> bool:
    """Whether the chains of one model disagree, or have too few effective draws together."""
    common = _common_draws(fit, model, settings)
    if r_hat(common).max() > LARGEST_R_HAT:
        return True
    if model != CORRELATED:
        return False
    pulsars_disagree = "uncorrelated_sweeps" in fit and _pulsar_diagnostics(fit)[0].max() > _PULSAR_R_HAT
    return pulsars_disagree or effective_size(common).min() < settings.effective_draws


def joined_chains(compressed: xr.Dataset, chains: list[xr.Dataset], settings: FitSettings) -> xr.Dataset:
    """The chains joined, once they agree or can grow no more. The shortest are doubled first."""
    fit = joined(compressed, chains, settings)
    for model in (model for model in MODELS if f"{model}sweeps" in fit and settings.effective_draws):
        while _falls_short(fit, model, settings):
            sweeps = fit[f"{model}sweeps"].values
            growing = (sweeps < 2 * sweeps.min()) & (2 * sweeps <= settings.max_sweeps)
            if not growing.any():
                break
            chains = [
                longer_chain(compressed, chains, number, model, settings) if growing[number] else chain
                for number, chain in enumerate(chains)
            ]
            fit = joined(compressed, chains, settings)
    return fit


def diagnose_common(fit: xr.Dataset, settings: FitSettings) -> None:
    """Add the worst R-hat and effective size of the common parameters, and warn if they fall short."""
    models = [model for model in MODELS if f"{model}sweeps" in fit]
    fit["r_hat"] = max(r_hat(_common_draws(fit, model, settings)).max() for model in models)
    fit["effective_draws"] = effective_size(_common_draws(fit, CORRELATED, settings)).min()
    settled = fit.r_hat <= LARGEST_R_HAT and fit.effective_draws >= settings.effective_draws
    fit["converged"] = int(settled and settings.effective_draws > 0)
    if settings.effective_draws and not settled:
        warn(
            f"{SERIOUS}Do not quote {fit_title(settings)}, which has not converged: R-hat is "
            f"{float(fit.r_hat):.3g}, with {float(fit.effective_draws):.0f} effective draws of "
            f"{settings.effective_draws}. Its chains were stopped by `max_sweeps`, which is "
            f"{settings.max_sweeps}. Raise that."
        )


def diagnose_pulsars(fit: xr.Dataset, settings: FitSettings) -> None:
    """Add each pulsar's worst R-hat and effective size, and name those whose chains disagree."""
    worst, fewest = _pulsar_diagnostics(fit)
    fit["pulsar_r_hat"], fit["pulsar_effective_draws"] = ("pulsar", worst), ("pulsar", fewest)
    if settings.effective_draws and (names := fit.pulsar.values[worst > _PULSAR_R_HAT]).size:
        warn(
            f"In {fit_title(settings)}, the chains disagree on the noise of {listing(names, most=10)} "
            f"(R-hat above {_PULSAR_R_HAT}). Before you quote that, raise `max_sweeps`."
        )
