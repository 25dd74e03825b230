"""What an array's data are, what was assumed of them, and whom to cite."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from ptamap import __version__
from ptamap.errors import listing
from ptamap.likelihood.spectra import processes_in
from ptamap.timing.families import family_of
from ptamap.units import YEAR
from workflow.scripts.common.jobs.lineage import (
    COMBINED,
    READ,
    SIMULATED,
    injections,
    kind_of_data,
    settings_of,
    signals_of,
)
from workflow.scripts.common.words import in_words

_MOST_SOURCES = 5
_SKIES = {"isotropic": "an isotropic", "dipole": "a dipolar", "hot_spot": "a hot-spot", "map": "a mapped"}
_PROCESSES = {"red": "red", "dm": "DM", "chromatic": "chromatic", "common_red": "common red"}
_PROCESSES |= {"gp_sw": "solar-wind", "hf_noise": "high-frequency", "band_noise": "band", "group_noise": "system"}
_PACKAGES = {"tempo2": "Tempo2 and libstempo", "pint": "PINT"}


def _source(source: dict[str, Any]) -> str:
    place = f"{1e9 * source['frequency_hz']:.3g} nHz, RA {source['ra_deg']:g}°, Dec {source['dec_deg']:+g}°"
    sizes = {"a strain of {}": "strain", "h₊ = {}": "h_plus", "h× = {}": "h_cross"}
    sizes |= {"a chirp mass of {} M☉": "chirp_mass_msun", "a distance of {} Mpc": "distance_mpc"}
    given = [words.format(in_words(source[key])) for words, key in sizes.items() if source.get(key)]
    return f"a {'binary' if source.get('chirp_mass_msun') else 'steady source'} at {place}, with {' and '.join(given)}"


def _signals(settings: dict[str, Any]) -> str:
    """The signals that one step has injected."""
    sources, signals = settings.get("sources", []), []
    if sky := settings.get("injected_background"):
        law = f"A = {in_words(sky['amplitude'])} and γ = {sky['gamma']:.3g}"
        signals.append(f"{_SKIES[sky['kind']]} background of {sky.get('polarisation', 'tensor')} waves with {law}")
    signals += map(_source, sources) if len(sources) <= _MOST_SOURCES else [f"{len(sources)} point sources"]
    errors = signals_of(settings).get("injected_errors", {})
    signals += [f"an error of the {name} with A = {in_words(law['amplitude'])}" for name, law in errors.items()]
    return "; ".join(signals)


def _simulation(settings: dict[str, Any], is_listed: bool) -> str:
    observation, noise = settings["observation"], settings["noise"]
    others = "".join(f", and {words} noise" for key, words in _PROCESSES.items() if noise.get(key))
    return (
        f"The data of “{settings['array']}” are simulated: an observation every {observation['cadence_days']:g} days "
        f"for {observation['span_yr']:g} years, with {noise['white_ns']:g} ns of white noise{others}."
        + (" A catalogue may give pulsars their own; the notes below say if it does." if is_listed else "")
    )


def origin(check: xr.Dataset) -> Iterator[str]:
    """Every signal that was put into the data, and then where they come from."""
    receivers: dict[str, list[str]] = {}
    for settings in injections(check):
        receivers.setdefault(_signals(settings), []).append(f"“{settings.get('signals', settings)['array']}”")
    injected = " ".join(f"Injected into {listing(names)}: {signals}." for signals, names in receivers.items())
    if kind := kind_of_data([check]):
        yield f"{kind}. {injected or 'No signal was injected.'}"
    is_listed = bool(settings_of(check, "timing.listed_catalogue"))
    yield from (_simulation(settings, is_listed) for settings in settings_of(check, SIMULATED))
    untouched = "" if kind else " ptamap added no signal."
    for settings in settings_of(check, READ):
        yield f"The data of “{settings['array']}” were read from {settings['timing']}.{untouched}"
    for settings in settings_of(check, COMBINED):
        yield f"ptamap has combined {listing(settings['combine'])}."


def assumptions(check: xr.Dataset, fit: xr.Dataset | None, fitted: bool) -> Iterator[str]:
    """The model. `fitted` says whether the analyses took the fitted noise."""
    yield f"The timing model is marginalised linearly. Residuals: {check.attrs['engine_version']}."
    if fit is not None:
        sampled = dict.fromkeys(_PROCESSES.get(str(family_of(name)), name) for name in processes_in(fit))
        spectrum = f"has the spectrum {fit.attrs['spectrum']}" if "log10_rms_s" in fit else "is a power law"
        yield (
            f"Each pulsar's {listing(sampled)} noise is a sampled power law, and its other noise is held. "
            f"The common process {spectrum} on {fit.harmonics} harmonics of the span, {fit.span_s / YEAR:.1f} yr."
        )
        if fit.converged:
            yield (
                f"The noise fit has converged: its draws are worth {float(fit.effective_draws):.0f} independent ones, "
                f"and its chains agree, with R-hat {float(fit.r_hat):.3f} where 1 is perfect."
            )
        if fit.attrs.get("red") == "stated":
            yield f"Only {int((fit.red_components > 0).sum())} pulsars have red noise, as their noise model states."
        if left := [name for name in check.pulsar.values if name not in fit.pulsar.values]:
            yield f"Left out of the fit: {listing(left)}."
    if not fitted:
        yield "Truncated-SVD maps, point sources and the anisotropy test hold the noise at its stated values."
    yield from check.attrs.get("conventions", "").splitlines()


def citations(check: xr.Dataset, releases: str, has_fit: bool, has_p_value: bool) -> Iterator[str]:
    """The software, the data and the methods. `releases` has the citations of any public releases."""
    read = settings_of(check, READ)
    yield (
        f"ptamap {__version__}, and the paper that it implements: Andrianov & Kopeikin, Gravitational-Wave Sky Mapping "
        "with Pulsar Timing Arrays: The Full Earth-Pulsar Response and Fundamental Resolution Limits."
    )
    if read:
        yield f"For the data: {releases or 'those who took them. These files do not say who that is'}."
    engines = {settings["engine"] for settings in [*read, *settings_of(check, SIMULATED)]}
    yield from (f"For the timing: {package}." for engine, package in _PACKAGES.items() if engine in engines)
    if has_fit:
        yield "For the noise model: arXiv:2306.16213."
    if has_p_value:
        yield "For the p-value of the correlations: arXiv:2305.01116."
    if settings_of(check, COMBINED):
        yield "For the way in which releases are combined: arXiv:2512.14807."
