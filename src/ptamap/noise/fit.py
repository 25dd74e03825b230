"""The posterior of each pulsar's noise and a background, and the evidence for its correlations."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import xarray as xr

from ptamap.errors import SERIOUS, InputError, check_keywords, listing, warn
from ptamap.likelihood.compression import compress
from ptamap.likelihood.spectra import processes_in
from ptamap.noise.background_spectra import Spectrum
from ptamap.noise.chains import CORRELATED, LEAST_OVERLAP, MODELS, sample_chain
from ptamap.noise.convergence import Bridge, bridge
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.joining import diagnose_common, diagnose_pulsars, fit_title, joined_chains
from ptamap.noise.missing import with_missing_noise
from ptamap.noise.model_changes import with_changed_processes
from ptamap.noise.outliers import without_outliers
from ptamap.noise.pilot import RIVAL_DRAWS, choose_model, is_truncated, rivals_in, with_model
from ptamap.noise.rivals import marginalised_in
from ptamap.noise.settings import PRIORS, FitSettings, most_pulsars
from ptamap.noise.spectrum_evidence import REJECTED, power_law_p_value, spectrum_evidence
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
            f"In {fit_title(settings)}, the Bayes factor's logarithm is known only to {found.error:.2g}. "
            "Raise `draws` or `chains`."
        )
    fit["log_bayes_factor"], fit["log_bayes_factor_error"], fit["effective_weights"] = found


def _add_upper_limit(fit: xr.Dataset, power_law_fit: xr.Dataset, settings: FitSettings) -> None:
    """Add whether a common process is detected, and the 95% limit on the amplitude of a power law."""
    draws, is_better = power_law_fit.log10_amplitude.values, fit.get("spectrum_log_bayes_factor", 0) > np.log(100)
    fit["common_detected"] = int(is_detected(draws, settings.bounds("common")[0]) or bool(is_better))
    fit["log10_amplitude_limit"] = amplitude_limit(draws)


def _weigh_spectrum(compressed: xr.Dataset, fit: xr.Dataset, power_law_fit: xr.Dataset, settings: FitSettings) -> None:
    """Add the Bayes factor of its spectrum over the power law, and warn if that is missing or rough."""
    value, error, most = np.nan, np.nan, most_pulsars(settings.harmonics)
    if settings.bayes_factor_error and fit.sizes["pulsar"] > most:
        warn(f"No Bayes factor for {fit_title(settings)}: it is computed for at most {most} pulsars.")
    elif settings.bayes_factor_error:
        value, error = spectrum_evidence(compressed, fit, power_law_fit, settings)
        if error > max(settings.bayes_factor_error, 0.1 * abs(value)):
            warn(f"In {fit_title(settings)}, ln B over the power law is only {value:.3g} ± {error:.2g}. Raise `draws`.")
    fit["spectrum_log_bayes_factor"], fit["spectrum_log_bayes_factor_error"] = value, error
    fit["converged"] = fit.converged * power_law_fit.converged


def _test_power_law(spectrum: xr.Dataset) -> None:
    """Add the p-value of the power law to a free spectrum, and warn if that rejects it."""
    spectrum["power_law_p_value"] = power_law_p_value(spectrum)
    if spectrum.converged and spectrum.power_law_p_value < REJECTED:
        warn(
            f"The free spectrum rejects every power law, with p = {float(spectrum.power_law_p_value):.1g}. So the "
            "amplitude and index of one misdescribe the common process. Choose another `spectrum`, or seek a binary."
        )


def _at_prior_edge(draws: np.ndarray, edge: float, bounds: np.ndarray) -> np.ndarray:
    """Whether over a fifth of the draws lie within a hundredth of the prior's width from this edge of it."""
    return np.mean(np.abs(draws - edge) < 0.01 * np.ptp(bounds), axis=(0, 1)) > 0.2


def _warn_of_bounds(fit: xr.Dataset, settings: FitSettings) -> None:
    """Warn where a prior cuts into the posterior. The lower edge of an amplitude only means that it is absent."""
    names, spectrum = [], settings.common
    for name, draws, bounds in zip(
        spectrum.priors, np.moveaxis(spectrum.values_in(fit), -1, 0), spectrum.bounds, strict=True
    ):
        edges = bounds[1:] if name in ("log10_amplitude", "log10_rms_s") else bounds
        if any(_at_prior_edge(draws, edge, bounds).any() for edge in edges):
            names.append("the common " + {"log10_amplitude": "amplitude", "gamma": "index"}.get(name, name))
    for process in processes_in(fit):
        bounds = settings.bounds(process)[0]
        strong = _at_prior_edge(fit[f"{process}_log10_amplitude"].values, bounds.max(), bounds)
        names += [f"the {process} amplitude of {pulsar}" for pulsar in fit.pulsar.values[strong]]
    if names:
        warn(
            f"In {fit_title(settings)}, the posterior presses against the edge of its prior for "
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
    compressed: xr.Dataset,
    chains: list[xr.Dataset],
    settings: FitSettings,
    model: xr.Dataset | None = None,
    power_law_fit: xr.Dataset | None = None,
) -> xr.Dataset:
    """The result of `fit_noise` from those of `sample_chain`. It warns of whatever cannot be trusted.

    Chains that have only the correlated model give its posterior, and no evidence for the correlations.

    Args:
        model: from `choose_model`, if the settings came from there.
        power_law_fit: the fit against which another spectrum is weighed.
    """
    fit = joined_chains(compressed, chains, settings)
    diagnose_common(fit, settings)
    if power_law_fit is not None:
        _weigh_spectrum(compressed, fit, power_law_fit, settings)
    if settings.common.is_free:
        _test_power_law(fit)
    if settings.effective_draws:
        _warn_of_bounds(fit, settings)
    if "uncorrelated_sweeps" not in fit:
        return fit
    if unknown := {*settings.priors, *settings.hold} - {*PRIORS, *processes_in(compressed)}:
        warn(f"`priors` or `hold` names {listing(sorted(unknown))}, which these data lack. Check the spelling.")
    diagnose_pulsars(fit, settings)
    _add_bayes_factor(fit, settings)
    _add_upper_limit(fit, fit if power_law_fit is None else power_law_fit, settings)
    fit["hd_snr"] = fit.uncorrelated_hd_snr.to_series().mean()
    if settings.effective_draws:
        _warn_of_truncation(FittedArray(compressed, fit))
        _add_rivals(FittedArray(compressed, fit), xr.Dataset() if model is None else model)
    return fit


def compress_for_fit(
    timing: xr.Dataset,
    harmonics: int,
    white: str = "missing",
    add_missing: bool = True,
    outliers: str = "remove",
    processes: Mapping[str, Mapping[str, Any]] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Compressed data with at least these harmonics, with the noise completed as `fit_noise` describes."""
    if white not in ("missing", "all", "none"):
        raise InputError(f'white must be "missing", "all" or "none"; got {white!r}.')
    if outliers not in ("remove", "keep"):
        raise InputError(f'outliers must be "remove" or "keep"; got {outliers!r}.')
    if processes:
        timing = with_changed_processes(timing, processes)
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
    spectrum: str | Spectrum = "power_law",
    processes: Mapping[str, Mapping[str, Any]] | None = None,
    marginalise: Sequence[str] | None = None,
    white: str = "missing",
    add_missing: bool = True,
    outliers: str = "remove",
    quick: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Sample each pulsar's slow noise together with a common process, as in arXiv:2306.16213.

    The common process is sampled uncorrelated and with Hellings–Downs correlations. White noise is held meanwhile.
    A warning says so if the chains have not converged, the Bayes factor cannot be trusted, or a prior cuts in.

    Args:
        timing: from `read_timing`, with TOAs or compressed.
        gamma: the common process's index, such as 13/3; None samples it.
        harmonics: of the array's span, that carry the common process. Red noise has 30. None takes 14, or all if the
            common process stands out above those.
        seed: of every random draw.
        spectrum: of the common process: "power_law", "running_power_law", "broken_power_law", "turnover", "free", or a
            `Spectrum`. Any but the first is weighed against a fit of the power law.
        processes: changes to the stated noise, such as {"chromatic": {"add_to": ["J1643-1224"], "index": [2, 7]}}.
            `add_to` is a list of pulsars or "all", and `only_in` takes the process from all others. `components` is
            the number of harmonics, and `index` the chromatic index or its prior. docs/methods/noise.md has the names.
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
        hold: processes to keep at their stated values, such as ["gp_sw"]. `hold_chromatic` holds all but the red.
        chains, draws: how many chains (4), and how many evenly spaced draws are kept of each (250).
        effective_draws: the chains go on until they have this many together (400) and agree with each other, or have
            made `max_sweeps` each (20,000).
        bayes_factor_error: the error to reach in its logarithm (0.15). None leaves it out.

    Returns:
        The catalogue with the spectrum's parameters on (chain, draw), equally weighted under Hellings–Downs, and
        each pulsar's, such as `red_gamma`; the same with the prefix `uncorrelated_`;
        `log_bayes_factor` of Hellings–Downs over uncorrelated; `hd_snr`, the optimal statistic's mean over the
        uncorrelated draws; `log_bayes_factor_over_clock` and `_over_ephemeris`; and `converged`. Another
        spectrum also has `spectrum_log_bayes_factor` over the power law, with its `_error`.
        docs/reference/outputs.md lists the rest.
    """
    own = (name for name in inspect.signature(fit_noise).parameters if name != "options")
    check_keywords("fit_noise", options, dict.fromkeys([*own, *(setting.name for setting in fields(FitSettings))]))
    least = FitSettings.harmonics if harmonics is None else harmonics
    settings = FitSettings(
        gamma, least, seed, marginalise=marginalise or (), spectrum=spectrum, **(_QUICK if quick else {}) | options
    )
    compressed = compress_for_fit(timing, least, white, add_missing, outliers, processes, waveforms=False)
    settings.common.check(compressed.frequency.values[:least])
    if quick:
        harmonics, marginalise = harmonics or min(least, compressed.sizes["frequency"]), settings.marginalise
    model = choose_model(compressed, settings, harmonics, marginalise)
    settings = with_model(settings, model)
    power_law_fit = None
    if not settings.common.is_power_law:
        plain = replace(settings, spectrum="power_law")
        chains = [sample_chain(compressed, plain, number, [CORRELATED]) for number in range(plain.chains)]
        power_law_fit = combine_chains(compressed, chains, plain)
    chains = [sample_chain(compressed, settings, number) for number in range(settings.chains)]
    return combine_chains(compressed, chains, settings, model, power_law_fit)
