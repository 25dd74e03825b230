"""An array's data together with their noise. The background, the sky and the binaries all start from here."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ptamap.errors import InputError, listing, warn
from ptamap.likelihood.compression import compress, is_compressed
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.series import NodeSeries
from ptamap.likelihood.spectra import (
    AS_STATED,
    NoisePoint,
    PowerLawValues,
    first_harmonics,
    own_values,
    padded,
    stated_red_harmonics,
)
from ptamap.noise.chains import sample_briefly
from ptamap.noise.dictionaries import common_keys, pulsar_keys, stated_keys, with_dictionaries
from ptamap.noise.points import FitDraws, spread
from ptamap.noise.rivals import marginalised_in
from ptamap.noise.settings import FitSettings
from ptamap.seeds import stream
from ptamap.timing.noise_keys import MARKER, NoiseDictionary
from ptamap.timing.outlier_list import without_listed
from ptamap.timing.pulsars import pulsars_of
from ptamap.timing.terms import sinusoids
from ptamap.units import DAY


class NoiseDraw(NamedTuple):
    """The data and their noise at one point. Columns run sin f₁, cos f₁, sin f₂, … over the harmonics of the span.

    Attributes:
        data: each pulsar's, with the timing model and all noise but the red and the common marginalised, and
            with the point's errors of the clock or the ephemeris taken out.
        red: the variances of each pulsar's red noise, shape (pulsars, columns).
        common: those of the common process, shape (columns,). They are zero above its harmonics.
    """

    point: NoisePoint
    data: Projection
    red: np.ndarray
    common: np.ndarray

    @classmethod
    def at(cls, compressed: xr.Dataset, point: NoisePoint) -> "NoiseDraw":
        """Compressed data at a point that has the same pulsars."""
        frequencies = compressed.frequency.values
        if "red" in point.own:
            red = point.red_variance(frequencies)
        else:
            red = own_values(compressed, point, "red").variance(frequencies)
            if "red_components" in compressed:
                red *= first_harmonics(stated_red_harmonics(compressed), frequencies.size)
        common = padded(point.common_variance(frequencies)[: 2 * point.harmonics], 2 * frequencies.size)
        data = Projection.of(compressed, point)
        return cls(point, data if point.rivals_s is None else data.minus(point.rivals_s), red, common)

    @property
    def common_rms(self) -> np.ndarray:
        """The rms of the common process in each column that carries it."""
        return np.sqrt(self.common[self.common > 0])

    def common_process(self) -> Projection:
        """The data in units of the common process's rms, with it and the red noise as uncorrelated noise.

        The eigenvalues of the precision then lie from 0 to 1. Each is that process's share of a mode's variance.
        """
        return self.data.marginalise(self.red + self.common).scaled(self.common_rms)


class FittedArray:
    """Timing data, tied to the fit of their noise.

    Args:
        timing: from `read_timing`, with TOAs or compressed. TOAs get the white and DM noise that the fit found,
            and lose its outliers.
        fit: from `fit_noise`. None takes the noise that the data state as known, which is a fit of one draw.
        harmonics: TOAs are compressed onto at least this many.
    """

    def __init__(self, timing: xr.Dataset, fit: xr.Dataset | None = None, harmonics: int = 1) -> None:
        self._timing, self._fit, self._least_harmonics = timing, fit, harmonics
        if fit is None:
            return
        if not isinstance(fit, xr.Dataset) or "red_gamma" not in fit or "draw" not in fit.dims:
            raise InputError("noise must be the result of `fit_noise`, or None.")
        self._least_harmonics = max(harmonics, int(fit.attrs["harmonics"]))
        if is_compressed(timing):
            _warn_of_other_noise(timing, fit)
        elif "residual_s" in timing:
            self._timing = with_dictionaries(without_listed(timing, fit), stated_keys(fit))

    @property
    def is_known(self) -> bool:
        """Whether the noise is the stated one, and not a fit."""
        return self._fit is None

    @property
    def fit(self) -> xr.Dataset:
        """The result of `fit_noise`."""
        if self._fit is None:
            raise InputError("This needs a noise fit. Give the result of `fit_noise`.")
        return self._fit

    @cached_property
    def compressed(self) -> xr.Dataset:
        """The data as `compress` gives them. They carry the pulsars' catalogue."""
        return compress(self._timing, at_least=self._least_harmonics)

    @property
    def frequencies(self) -> np.ndarray:
        """The harmonics of the span, in Hz."""
        return self.compressed.frequency.values

    @property
    def harmonics(self) -> int:
        """How many of those carry the common process."""
        return 0 if self._fit is None else int(self._fit.attrs["harmonics"])

    @cached_property
    def _settings(self) -> FitSettings:
        """The model of the fit: its priors, which noise it samples, its index if that was held, and its seed."""
        stored = json.loads(self.fit.attrs.get("fit_settings", "{}"))
        return FitSettings(
            **{
                key: stored[key]
                for key in ("gamma", "priors", "red", "hold_chromatic", "hold", "seed")
                if key in stored
            }
        )

    def prior(self, process: str) -> PowerLawValues:
        """The lowest and highest value that the fit allowed each parameter of a process's power law."""
        return PowerLawValues(*self._settings.bounds(process))

    def all_draws(self, correlated: bool = True) -> FitDraws:
        """The fit's draws for the pulsars of `compressed`, in their order."""
        names = self.compressed.pulsar.values
        numbers = self.fit.get_index("pulsar").get_indexer(names)
        if np.any(numbers < 0):
            raise InputError(
                f"The noise fit lacks {listing(names[numbers < 0], most=10)}. Fit the noise of these data."
            )
        return FitDraws.of(self.fit, correlated).of_pulsars(numbers)

    def typical(self, correlated: bool = True) -> NoiseDraw:
        """The noise at the fit's typical point, under Hellings–Downs or without correlations."""
        point = AS_STATED if self._fit is None else self.all_draws(correlated).typical()
        return NoiseDraw.at(self.compressed, point)

    def draw_numbers(self, count: int) -> list[int]:
        """Up to `count` different draws, spread evenly through the chains and counted through all of them."""
        available = 1 if self._fit is None else self._fit.sizes["chain"] * self._fit.sizes["draw"]
        return spread(available, count)

    def draws(self, count: int, correlated: bool = True) -> Iterator[NoiseDraw]:
        """The noise at those draws. None comes twice, so a short fit gives fewer than `count`."""
        if self._fit is None:
            return iter([self.typical()])
        every = self.all_draws(correlated)
        return (NoiseDraw.at(self.compressed, every.at(number)) for number in self.draw_numbers(count))

    def select(self, pulsars: ArrayLike) -> "FittedArray":
        """The array of these pulsars alone, given by name."""
        return FittedArray(self.compressed.sel(pulsar=pulsars), self._fit)

    def refit(self, residuals: NodeSeries, rng: np.random.Generator, marginalise: Sequence[str] = ()) -> "FittedArray":
        """A brief fit of other data under the same priors, such as these data at their typical DM noise.

        It samples the red noise, and a common process on all harmonics. It leaves out the correlations, which
        hardly move the spectra and are dear for a large array.
        """
        compressed = residuals.compressed()
        if self._settings.red == "stated":
            counts = self.fit.red_components.sel(pulsar=compressed.pulsar)
            compressed = compressed.assign(
                red_components=counts, red_span_s=xr.full_like(counts, self.fit.span_s, float)
            )
        settings = replace(self._settings, harmonics=residuals.frequencies.size, marginalise=marginalise)
        return FittedArray(compressed, sample_briefly(compressed, settings, rng))

    def with_rivals_left_in(self) -> "FittedArray":
        """This array, or if its fit has marginalised a rival, the same with a brief fit that has not.

        Taking a rival out also takes out the part of any other signal that resembles it. So the analyses that
        weigh such signals against the rivals themselves start from here.
        """
        if self._fit is None or not marginalised_in(self._fit):
            return self
        settings = replace(self._settings, harmonics=self.harmonics)
        return FittedArray(
            self.compressed, sample_briefly(self.compressed, settings, stream(settings.seed, "rivals in"))
        )

    def noise_dictionary(self) -> NoiseDictionary:
        """All noise at the typical point, as one flat dictionary that enterprise and `read_timing` take."""
        point = FitDraws.of(self.fit).typical()
        own = {key: value for keys in pulsar_keys(self.fit, point).values() for key, value in keys.items()}
        return MARKER | common_keys(self.fit, point) | own

    def typical_timing(self) -> xr.Dataset:
        """The TOAs with the noise of the typical point as their stated noise, for `fit_amplitudes`.

        The common process joins each pulsar's noise, and any marginalised rival is taken out of the residuals. Pulsars
        that the fit left out keep their own noise.
        """
        point = FitDraws.of(self.fit).typical()
        shared = MARKER | common_keys(self.fit, point)
        dictionaries = {
            name: keys | {f"{name}_{key}": value for key, value in shared.items()}
            for name, keys in pulsar_keys(self.fit, point).items()
        }
        timing = with_dictionaries(self._timing, dictionaries)
        return _less_rivals(timing, self.fit, point.rivals_s) if point.rivals_s is not None else timing


def _less_rivals(timing: xr.Dataset, fit: xr.Dataset, rivals_s: np.ndarray) -> xr.Dataset:
    """TOAs with these sines and cosines taken out of each pulsar of a fit."""
    harmonics, coefficients = (
        np.arange(1, rivals_s.shape[1] // 2 + 1) / fit.span_s,
        dict(zip(fit.pulsar.values, rivals_s, strict=True)),
    )
    delays = [
        sinusoids(pulsar.time_s - fit.epoch_mjd * DAY, harmonics) @ coefficients.get(pulsar.name, 0 * rivals_s[0])
        for pulsar in pulsars_of(timing)
    ]
    return timing.assign(residual_s=timing.residual_s - np.concatenate(delays))


def _warn_of_other_noise(compressed: xr.Dataset, fit: xr.Dataset) -> None:
    """Compressed data have their white noise applied for good, so it should be the one that the fit had."""
    if "noise" not in compressed:
        return
    fitted = stated_keys(fit)
    pulsars = zip(map(str, compressed.pulsar.values), compressed.noise.values, strict=True)
    if differing := [name for name, text in pulsars if name in fitted and json.dumps(fitted[name]) != text]:
        warn(
            f"The data of {listing(differing, most=10)} were compressed with other noise than the fit was made with, "
            "so limits and errors may be wrong. Fit these compressed data, or give the TOAs."
        )
