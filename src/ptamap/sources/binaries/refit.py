"""The noise of a search: the user's fit, and short fits of the same model with a binary taken out."""

import json

import numpy as np
import xarray as xr

from ptamap.errors import InputError
from ptamap.likelihood.series import Series, series_of
from ptamap.noise.fit import fit_noise
from ptamap.noise.fitted_array import fit_point
from ptamap.noise.sampler import Sampler
from ptamap.noise.settings import FitSettings
from ptamap.progress import counted
from ptamap.seeds import stream
from ptamap.sources.binaries.covariance import fitted_spectra, whiten

# Sweeps, after each run of which the proposals are learnt anew. The last run is kept.
_RUNS = (30, 30, 60, 120, 100)
# A background is loud above the harmonics of a fit if those above raise ln L by this much.
_LOUD_GAIN = 25.0


def refitted(series: Series, fit: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """A few draws of the red noise and of a common process on all harmonics, with the priors and layout of `fit`.

    They leave out the correlations, which hardly move the spectra and are dear for a large array.
    """
    stated = json.loads(fit.attrs.get("fit_settings", "{}"))
    settings = FitSettings(gamma=stated.get("gamma"), priors=stated.get("priors", {}))
    harmonics = series.frequencies.size
    sampler = Sampler(series.compressed(), harmonics, {name: settings.bounds(name) for name in ("common", "red")}, rng)
    for sweeps in counted(_RUNS, len(_RUNS), "Fitting the noise again, run"):
        states = []
        for _ in range(sweeps):
            sampler.sweep()
            states.append(sampler.values())
        draws = {name: np.array([state[name] for state in states]) for name in sampler.walkers}
        for name, walkers in sampler.walkers.items():
            walkers.learn(draws[name][sweeps // 3 :])
    out = xr.Dataset(coords={"pulsar": series.catalogue.pulsar}, attrs=fit.attrs | {"harmonics": harmonics})
    for i, name in enumerate(("log10_amplitude", "gamma")):
        out[name] = (("chain", "draw"), draws["common"][None, :, 0, i])
        out[f"red_{name}"] = (("chain", "draw", "pulsar"), draws["red"][None, ..., i])
    return out


def _on_enough_harmonics(series: Series, fit: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """The fit, or a new one if the background is loud above its harmonics: it then took that for red noise."""
    if fit.attrs["harmonics"] >= series.frequencies.size:
        return fit
    whole = refitted(series, fit, rng)
    spectra = fitted_spectra(series, whole)
    cut = spectra._replace(common=spectra.common * (np.arange(spectra.common.size) < 2 * fit.attrs["harmonics"]))
    with_all, without = (whiten(series, each.uncorrelated()).log_likelihood for each in (spectra, cut))
    return whole if with_all - without > _LOUD_GAIN else fit


def with_noise(compressed: xr.Dataset, noise: xr.Dataset | None, seed: int) -> tuple[Series, xr.Dataset]:
    """The data at a fit's DM and chromatic noise, and the fit to search with. None makes a short one."""
    if noise is None:
        noise = fit_noise(compressed, None, min(FitSettings.harmonics, compressed.sizes["frequency"]), seed, quick=True)
    if not isinstance(noise, xr.Dataset) or "log10_amplitude" not in noise or "draw" not in noise.dims:
        raise InputError("noise must be the result of `fit_noise`, or None.")
    if missing := set(compressed.pulsar.values) - set(noise.pulsar.values):
        raise InputError(f"The noise fit lacks {len(missing)} pulsars, such as {min(missing)}. Fit these data's noise.")
    series = series_of(compressed, fit_point(noise).sel(pulsar=compressed.pulsar.values))
    return series, _on_enough_harmonics(series, noise, stream(seed, "all harmonics"))
