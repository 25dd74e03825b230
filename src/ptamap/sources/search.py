"""The blind search for point sources."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ptamap.errors import NOTE, SERIOUS, InputError, warn
from ptamap.likelihood.false_alarms import log_probability_of_any, significance_sigma
from ptamap.likelihood.sky_power import EARTH_POWER, sky_power
from ptamap.response.common_errors import COMMON_ERRORS, ERRORS_IN_WORDS, error_patterns
from ptamap.seeds import stream
from ptamap.sources import regions
from ptamap.sources.coherent import lock
from ptamap.sources.fit import SourceFit, earth_profile, excess_variance, refine
from ptamap.sources.localisation import describe_map, place, stacked
from ptamap.sources.model import PARAMETERS, ArrayAmplitudes, EllipticalNoise, PointSource, residual, total_noise
from ptamap.sources.statistic import SkyStatistic
from ptamap.timing.pulsars import arms, pulsar_vectors

_UNKNOWN_ERROR = 1e30
_SETTLING_ROUNDS = 4
# HEALPix orders of the detection statistic, and of the first pass of a position's probability map.
_SEARCH_ORDER = 4
_MAP_ORDER = 3


def observation_at(amplitudes: xr.Dataset, frequency_hz: float) -> ArrayAmplitudes:
    """The arrays that the search needs at one frequency."""
    chosen = amplitudes.sel(frequency=frequency_hz)
    y, error = arms(amplitudes, frequency_hz)
    values, variance = chosen.amplitude.values, chosen.variance.values
    if not np.all(np.isfinite(values) & np.isfinite(variance) & (variance > 0)):
        raise InputError("The amplitudes must be finite and their variances positive. Take them from fit_amplitudes.")
    known = np.where(np.isfinite(y), y, 0.0)
    return ArrayAmplitudes(
        pulsar_vectors(amplitudes),
        values,
        variance,
        chosen.pseudo_variance.values,
        known,
        np.minimum(error, _UNKNOWN_ERROR),
    )


def _earth_posterior(observation: ArrayAmplitudes, fit: SourceFit, index: int) -> regions.PositionMap:
    """Where one source may be by its Earth term."""
    return regions.map_posterior(
        lambda at: earth_profile(observation, fit, index, at)[0], regions.whole_sky(_MAP_ORDER)
    )


def _settle(
    observation: ArrayAmplitudes, sources: list[PointSource]
) -> tuple[SourceFit, dict[int, regions.PositionMap]]:
    """Refit all sources, and move any incoherent one that a higher peak elsewhere on the sky beats."""
    for _ in range(_SETTLING_ROUNDS):
        fit = refine(observation, sources)
        maps = {i: _earth_posterior(observation, fit, i) for i, source in enumerate(fit.sources) if not source.coherent}
        sources = list(fit.sources)
        for i, posterior in maps.items():
            top = posterior.peak
            heights, strains = earth_profile(observation, fit, i, np.stack([sources[i].direction, top]))
            if heights[1] > heights[0] + 0.25:
                sources[i] = replace(sources[i], direction=top, strain=strains[1])
                break
        else:
            break
    return fit, maps


def _fitted_error(noise: EllipticalNoise, left: np.ndarray, patterns: np.ndarray) -> tuple[float, np.ndarray]:
    """The highest ln L of an error with these patterns, less its number of parameters; and its amplitudes there."""
    templates, signal = np.vstack([patterns.T, 1j * patterns.T]), 0 * left
    for _ in range(_SETTLING_ROUNDS):
        widened = noise.widened(excess_variance(noise, left - signal))
        signal = np.linalg.lstsq(widened.whiten(templates).T, widened.whiten(left))[0] @ templates
    return widened.log_likelihood(left - signal) - len(templates), signal


class _FoundSources:
    """The sources found so far at one frequency."""

    def __init__(self, observation: ArrayAmplitudes) -> None:
        self.observation = observation
        self._sky = regions.centres(regions.whole_sky(_SEARCH_ORDER))
        self.sources: list[PointSource] = []

    def scan(self) -> SkyStatistic:
        """The statistic of one more source, weighted as if there were none."""
        return SkyStatistic(self.observation, self.sources, total_noise(self.observation, self.sources), self._sky)

    def _better_rival(self, fit: SourceFit) -> str:
        """An error of the clock or the ephemeris that fits better than the newest source, by Akaike's criterion.

        It is taken out of the data. "" stands for none.
        """
        observation = self.observation
        noise, left = total_noise(observation, self.sources), residual(observation, self.sources)
        fits = {kind: _fitted_error(noise, left, error_patterns(observation.pulsars, kind)) for kind in COMMON_ERRORS}
        rival = max(fits, key=lambda kind: fits[kind][0])
        if fits[rival][0] < fit.noise.log_likelihood(residual(observation, fit.sources)) - PARAMETERS:
            return ""
        self.observation = replace(observation, amplitude=observation.amplitude - fits[rival][1])
        return rival

    def add(self, significant: bool, pulsar_term: bool, nthreads: int) -> tuple[list[dict[str, Any]], str]:
        """Find one more source, refit all, and describe each. A significant one must beat its rivals to be kept."""
        observation = self.observation
        # Before the source is known, its pulsar term is taken to be as strong in one pulsar as in any other.
        noise = total_noise(observation, self.sources)
        power = sky_power(residual(observation, self.sources), noise.variance, np.full(noise.variance.size, np.inf))
        first = SkyStatistic(observation, self.sources, noise.widened(EARTH_POWER * power.value), self._sky)
        best = first.values.argmax()
        new = PointSource(self._sky[best], first.strains[best], spread=0.1 * EARTH_POWER * power.value)
        fit, maps = _settle(observation, [*self.sources, new])
        plain, plain_maps = fit, maps
        if len(maps) < len(fit.sources):
            plain, plain_maps = _settle(observation, [replace(source, coherent=False) for source in fit.sources])
        earth = [place(source.direction, plain_maps[i], "earth_") for i, source in enumerate(plain.sources)]
        if significant and (rival := self._better_rival(fit)):
            return [self._describe(fit, len(earth) - 1, maps.get(len(earth) - 1)) | earth[-1]], rival
        for i in list(maps) if pulsar_term and significant else []:
            if locked := lock(observation, fit, i, maps[i], nthreads):
                fit, maps = _settle(observation, [*fit.sources[:i], locked, *fit.sources[i + 1 :]])
        self.sources = fit.sources
        return [self._describe(fit, i, maps.get(i)) | alone for i, alone in enumerate(earth)], ""

    def _describe(self, fit: SourceFit, index: int, earth: regions.PositionMap | None) -> dict[str, Any]:
        """One source's entries in the result. `earth` is its position map, unless the fit was coherent."""
        source = fit.sources[index]
        covariance = fit.block(index)
        posterior = earth or regions.gaussian_posterior(source.direction, covariance[:2, :2])
        errors = np.sqrt(covariance.diagonal()[2:].reshape(2, 2).sum(axis=1))
        left = total_noise(self.observation, fit.sources).whiten(residual(self.observation, fit.sources))
        return {
            **place(source.direction, posterior),
            **describe_map(posterior),
            "h_plus": source.strain[0],
            "h_cross": source.strain[1],
            "h_plus_error": errors[0],
            "h_cross_error": errors[1],
            "coherent": source.coherent,
            "reduced_chi2": left @ left / (left.size - PARAMETERS * len(fit.sources)),
        }


def find_sources(
    amplitudes: xr.Dataset,
    count: int = 1,
    pulsar_term: bool = False,
    *,
    false_alarm: float = 0.01,
    seed: int = 0,
    nthreads: int = 1,
) -> xr.Dataset:
    """Search the whole sky, at every frequency of `amplitudes`, for the `count` strongest point sources.

    Sources are found in turn, and those at one frequency are refitted together. The search uses the
    Earth term and counts the pulsar term as noise.

    Args:
        amplitudes: from `fit_amplitudes`.
        count: how many candidates to return. Those that fail the threshold have `detected` false,
            and do not disturb the fit of those before them.
        pulsar_term: go on to the coherent fit, in which each pulsar counts as far as its distance error
            allows. If no single fringe stands out, the Earth-term result stands and `coherent` is false.
        false_alarm: the threshold for `detected`.
        seed: of the sampler that computes false-alarm probabilities.

    Returns:
        A dataset on `source` with `frequency_hz`, `ra_deg`, `dec_deg`, the complex `h_plus` and
        `h_cross` on the (θ̂, φ̂) axes at the source, `false_alarm_probability` over the whole search,
        `significance_sigma`, and the 90% region as `area90_deg2`, `radius90_arcmin` and the pixels
        `region90`. `rival` names an error of the clock or the ephemeris that fits better, and then the candidate is not
        detected. docs/reference/outputs.md lists the rest.
    """
    if "frequency" not in amplitudes.dims:
        names = ("amplitude", "variance", "pseudo_variance")
        restored = {name: amplitudes[name].expand_dims("frequency") for name in names}
        amplitudes = amplitudes.drop_vars([*names, "frequency"]).assign(restored)
    pulsars = amplitudes.sizes["pulsar"]
    if count != int(count) or not 1 <= count < pulsars / 3:
        raise InputError(f"count must be a whole number from 1 to under a third of the {pulsars} pulsars; got {count}.")
    if not 0 < false_alarm < 1:
        raise InputError(f"false_alarm must lie between 0 and 1; got {false_alarm}.")
    searches = {float(f): _FoundSources(observation_at(amplitudes, f)) for f in amplitudes.frequency.values}
    scans = {frequency: search.scan() for frequency, search in searches.items()}
    rows: list[dict[str, Any]] = []
    for turn in range(int(count)):
        frequency = max(scans, key=lambda f: scans[f].values.max())
        at_frequency = scans[frequency].log_false_alarm(stream(seed, "false alarm", turn))
        log_p = log_probability_of_any(at_frequency, len(scans))
        statistic, significant = scans[frequency].values.max(), bool(np.exp(log_p) < false_alarm)
        described, rival = searches[frequency].add(significant, pulsar_term, nthreads)
        detected = significant and not rival
        if rival:
            warn(f"{SERIOUS}The source at {1e9 * frequency:.3g} nHz is better explained by {ERRORS_IN_WORDS[rival]}.")
        rows.append(
            {
                "frequency_hz": frequency,
                "detected": detected,
                "rival": rival,
                "false_alarm_probability": np.exp(log_p),
                "significance_sigma": significance_sigma(log_p),
                "statistic": statistic,
            }
        )
        same = [row for row in rows if row["frequency_hz"] == frequency and not row["rival"]]
        # A candidate that is not detected leaves the earlier sources as they were fitted without it.
        for row, description in zip(same, described, strict=True) if detected else [(rows[-1], described[-1])]:
            row |= description
        if turn + 1 < count:
            scans[frequency] = searches[frequency].scan()
    if pulsar_term and (loose := [str(i) for i, row in enumerate(rows) if row["detected"] and not row["coherent"]]):
        warn(
            f"{NOTE}The pulsar terms single out no position for source {', '.join(loose)}, so its Earth-term result "
            "stands. The coherent fit needs some ten pulsars that see the source well and whose distances are known to "
            "about 1/ω."
        )
    return stacked([xr.Dataset(row) for row in rows]).assign_attrs(epoch_mjd=amplitudes.attrs.get("epoch_mjd", np.nan))
