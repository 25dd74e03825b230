"""The posterior of each pulsar's noise and a background, and the evidence for its correlations."""

import inspect
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from ptamap.errors import SERIOUS, InputError, check_keywords, listing, warn
from ptamap.likelihood.compression import compress
from ptamap.likelihood.spectra import PROCESSES, PowerLawValues
from ptamap.noise.chains import LEAST_OVERLAP, MODELS, sample_chain
from ptamap.noise.convergence import Bridge, bridge
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.joining import diagnose_common, diagnose_pulsars, fit_title, joined_chains
from ptamap.noise.missing import with_missing_noise
from ptamap.noise.outliers import without_outliers
from ptamap.noise.pilot import RIVAL_DRAWS, choose_model, is_truncated, rivals_in, with_model
from ptamap.noise.rivals import marginalised_in
from ptamap.noise.settings import FitSettings, most_pulsars
from ptamap.noise.summary import amplitude_limit, is_detected
from ptamap.noise.white import fit_white_noise
from ptamap.response.common_errors import ERRORS_IN_WORDS

# What `quick` stands for.
_QUICK: dict[str, Any] = {"chains": 1, "draws": 100, "effective_draws": 0, "bayes_factor_error": None}


def _add_bayes_factor(fit: xr.Dataset, settings: FitSettings) -> None:
    """Add that of Hellings–Downs over no correlations, and warn if it is missing or rough."""
    ratios = [[row[~np.isnan(row)] for row in fit[f"{p}log_likelihood_ratio"].values] for p in MODELS]
    found = bridge(*ratios) if ratios[0][0].size else Bridge(np.nan, np.nan, np.nan)
    if found.overlap < LEAST_OVERLAP:
        low, high = sorted(np.concatenate(model).mean() for model in ratios)
        warn(
            f"No Bayes factor: its weights have collapsed to {found.overlap:.1f} effective draws, since the chains "
            "are short or the posteriors with and without correlations hardly overlap. "
            f"Its logarithm lies between {low:.4g} and {high:.4g}."
        )
        found = found._replace(value=np.nan, error=np.nan)
    elif settings.bayes_factor_error and np.isnan(found.value):
        most = most_pulsars(settings.harmonics)
        warn(f"No Bayes factor: with {settings.harmonics} harmonics it is computed for at most {most} pulsars.")
    elif settings.bayes_factor_error and found.error > settings.bayes_factor_error:
        warn(
            f"In {fit_title(fit, settings)}, the Bayes factor's logarithm is known only to {found.error:.2g}. "
            "Raise `draws` or `chains`."
        )
    fit["log_bayes_factor"], fit["log_bayes_factor_error"], fit["effective_weights"] = found


def _add_upper_limit(fit: xr.Dataset, settings: FitSettings) -> None:
    """Add whether a common process is detected, and the 95% limit on its amplitude."""
    fit["common_detected"] = int(is_detected(fit.log10_amplitude.values, settings.bounds("common")[0]))
    fit["log10_amplitude_limit"] = amplitude_limit(fit.log10_amplitude.values)


def _at_prior_edge(draws: xr.DataArray, edge: float, bounds: np.ndarray) -> np.ndarray:
    """Whether over a fifth of the draws lie within a hundredth of the prior's width from this edge of it."""
    return np.mean(np.abs(draws.values - edge) < 0.01 * np.ptp(bounds), axis=(0, 1)) > 0.2


def _warn_of_bounds(fit: xr.Dataset, settings: FitSettings) -> None:
    """Warn where a prior cuts into the posterior. The lower edge of an amplitude only means that it is absent."""
    names = []
    prior = PowerLawValues(*settings.bounds("common"))
    if _at_prior_edge(fit.log10_amplitude, prior.log10_amplitude.max(), prior.log10_amplitude):
        names.append("the common amplitude")
    if any(_at_prior_edge(fit.gamma, edge, prior.gamma) for edge in prior.gamma):
        names.append("the common index")
    for process in (name for name in PROCESSES if f"{name}_gamma" in fit):
        bounds = PowerLawValues(*settings.bounds(process)).log10_amplitude
        strong = _at_prior_edge(fit[f"{process}_log10_amplitude"], bounds.max(), bounds)
        names += [f"the {process} amplitude of {pulsar}" for pulsar in fit.pulsar.values[strong]]
    if names:
        warn(
            f"In {fit_title(fit, settings)}, the posterior presses against the edge of its prior for "
            f"{listing(names, most=10)}. Widen `priors`."
        )


def _warn_of_truncation(array: FittedArray) -> None:
    """Warn if the common process needs more harmonics than it was given."""
    if not is_truncated(array):
        return
    if array.fit.common_detected:
        warn(
            f"The common process is significant above its {array.harmonics} harmonics, where the fit takes it for "
            "other noise. That biases its amplitude and index. Raise `harmonics`."
        )
    else:
        warn(
            f"{SERIOUS}No common process is detected, but most pulsars have red noise that is significant above its "
            f"{array.harmonics} harmonics. A common process so strong would be taken for red noise, and its limit "
            "would be wrong. Raise `harmonics`."
        )


def _add_rivals(array: FittedArray, model: xr.Dataset) -> None:
    """Add the Bayes factors between the waves and their rivals.

    The evidence that a marginalised rival is there is the pilot fit's. So is that of waves in its place, if it leaves
    no common process that could be waves beside it.
    """
    weighed = rivals_in(array, RIVAL_DRAWS)
    array.fit.update(weighed.combine_first(model) if array.fit.common_detected else model.combine_first(weighed))
    for rival in (rival for rival in marginalised_in(model) if f"{rival}_log_bayes_factor" in model):
        warn(
            f"The pulsars share {ERRORS_IN_WORDS[rival]}, with ln B = {float(model[f'{rival}_log_bayes_factor']):.1f}. "
            "The noise fit marginalises it, whatever its spectrum."
        )


def combine_chains(
    compressed: xr.Dataset, chains: list[xr.Dataset], settings: FitSettings, model: xr.Dataset | None = None
) -> xr.Dataset:
    """The result of `fit_noise` from those of `sample_chain`. It warns of whatever cannot be trusted.

    Args:
        model: from `choose_model`, if the settings came from there.
    """
    fit = joined_chains(compressed, chains, settings)
    diagnose_common(fit, settings)
    diagnose_pulsars(fit, settings)
    _add_bayes_factor(fit, settings)
    _add_upper_limit(fit, settings)
    fit["hd_snr"] = fit.uncorrelated_hd_snr.to_series().mean()
    if settings.effective_draws:
        _warn_of_bounds(fit, settings)
        _warn_of_truncation(FittedArray(compressed, fit))
        _add_rivals(FittedArray(compressed, fit), xr.Dataset() if model is None else model)
    return fit


def combine_spectrum_chains(compressed: xr.Dataset, chains: list[xr.Dataset], settings: FitSettings) -> xr.Dataset:
    """A Hellings–Downs background with a free variance at each harmonic, from the chains of `sample_spectrum_chain`.

    Its `log10_rms_s(chain, draw, frequency)` is enterprise's `log10_rho`: the rms of the sine's and of the cosine's
    coefficient.
    """
    spectrum = joined_chains(compressed, chains, settings)
    diagnose_common(spectrum, settings)
    return spectrum.assign_attrs(log10_rms_prior=settings.bounds("spectrum")[0])


def compress_for_fit(
    timing: xr.Dataset,
    harmonics: int,
    white: str = "missing",
    add_missing: bool = True,
    outliers: str = "remove",
    **options: Any,
) -> xr.Dataset:
    """Compressed data with at least these harmonics, with the noise completed as `fit_noise` describes."""
    if white not in ("missing", "all", "none"):
        raise InputError(f'white must be "missing", "all" or "none"; got {white!r}.')
    if outliers not in ("remove", "keep"):
        raise InputError(f'outliers must be "remove" or "keep"; got {outliers!r}.')
    if outliers == "remove":
        timing = without_outliers(timing)
    if white != "none":
        timing = fit_white_noise(timing, only_missing=white == "missing", add_processes=add_missing)
    return compress(with_missing_noise(timing) if add_missing else timing, at_least=harmonics, **options)


def fit_noise(
    timing: xr.Dataset,
    gamma: float | None = None,
    harmonics: int | None = None,
    seed: int = 0,
    *,
    marginalise: Sequence[str] | None = None,
    white: str = "missing",
    add_missing: bool = True,
    outliers: str = "remove",
    quick: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Sample each pulsar's red, DM and chromatic noise together with a common power law, as in arXiv:2306.16213.

    The common process is sampled uncorrelated and with Hellings–Downs correlations. White noise is held meanwhile.
    A warning says so if the chains have not converged, the Bayes factor cannot be trusted, or a prior cuts in.

    Args:
        timing: from `read_timing`, with TOAs or compressed.
        gamma: the common process's index, such as 13/3; None samples it.
        harmonics: of the array's span, that carry the common process. Red noise has 30. None takes 14, or all if the
            common process stands out above those.
        seed: of every random draw.
        marginalise: errors of the "clock" or the "ephemeris" to allow for, with any spectrum. None takes those that are
            clearly in the data, and a warning names them.
        white: whose EFAC, EQUAD and ECORR are first fitted by maximum likelihood: those of "all" pulsars, of those
            for which they are "missing", or of "none".
        add_missing: a pulsar with several radio bands gets DM noise if it has no DM model, and chromatic noise if its
            data ask for it. A warning names those pulsars.
        outliers: "remove" leaves out gross outliers, and lists them in the variables `outlier_…`; or "keep".
        quick: one short chain, without a pilot fit, a Bayes factor or any check, for many rough fits of simulations.

    Keyword Args:
        priors: uniform bounds in place of the defaults, such as {"common": {"log10_amplitude": [-17, -13]}}.
        red: "all" pulsars have red noise; or only those for which it is "stated", up to its stated highest frequency.
        hold_chromatic: keep DM and chromatic noise at their stated values (False).
        chains, draws: how many chains (4), and how many evenly spaced draws are kept of each (250).
        effective_draws: the chains go on until they have this many together (400) and agree with each other, or have
            made `max_sweeps` each (20,000).
        bayes_factor_error: the error to reach in its logarithm (0.15). None leaves it out.

    Returns:
        The catalogue with `log10_amplitude` and `gamma` on (chain, draw), equally weighted under Hellings–Downs, and
        each pulsar's `red_`, `dm_` and `chromatic_` ones likewise; the same with the prefix `uncorrelated_`;
        `log_bayes_factor` of Hellings–Downs over uncorrelated; `hd_snr`, the optimal statistic's mean over the
        uncorrelated draws; `log_bayes_factor_over_clock` and `_over_ephemeris`; and `converged`.
        docs/reference/outputs.md lists the rest.
    """
    own = (name for name in inspect.signature(fit_noise).parameters if name != "options")
    check_keywords("fit_noise", options, dict.fromkeys([*own, *(setting.name for setting in fields(FitSettings))]))
    least = FitSettings.harmonics if harmonics is None else harmonics
    settings = FitSettings(gamma, least, seed, marginalise=marginalise or (), **(_QUICK if quick else {}) | options)
    compressed = compress_for_fit(timing, least, white, add_missing, outliers, waveforms=False)
    if quick:
        harmonics, marginalise = harmonics or min(least, compressed.sizes["frequency"]), settings.marginalise
    model = choose_model(compressed, settings, harmonics, marginalise)
    settings = with_model(settings, model)
    chains = [sample_chain(compressed, settings, number) for number in range(settings.chains)]
    return combine_chains(compressed, chains, settings, model)
