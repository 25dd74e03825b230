"""Points of a noise fit: any one of its draws, and the one that stands for it."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ptamap.likelihood.spectra import (
    ChromaticValues,
    NoisePoint,
    PowerLawValues,
    law_values,
    power_law,
    processes_in,
    shaped,
)
from ptamap.noise.rivals import marginalised_in
from ptamap.response.common_errors import error_patterns
from ptamap.timing.pulsars import pulsar_vectors

# Two processes that take equal turns at explaining the data have a correlation near −0.7.
_TRADING = -0.3


def power_laws_in(fit: xr.Dataset, model: str = "") -> tuple[PowerLawValues, np.ndarray | None]:
    """The draws of the common process, end to end. Any other spectrum gives the nearest power laws, and their shapes.

    Nearest is by least squares in log₁₀ rms, where a harmonic counts by how well it is measured.
    """
    if f"{model}log10_rms_s" not in fit:
        return PowerLawValues(*(fit[model + name].values.ravel() for name in PowerLawValues._fields)), None
    frequencies = fit.frequency.values
    draws = fit[f"{model}log10_rms_s"].values.reshape(-1, frequencies.size)
    level, steeper = np.log10(power_law(frequencies, 0.0, [0.0, 1.0])[:, ::2]) / 2
    weights, slope = 1 / (draws.var(axis=0) + 0.05**2), steeper - level
    centred = slope - np.average(slope, weights=weights)
    gamma = (draws - level) @ (weights * centred) / (weights @ centred**2 + 1e-12)
    gamma = np.clip(gamma, *fit.attrs.get("gamma_prior", (None, np.inf)))
    amplitude = np.average(draws - level - np.outer(gamma, slope), axis=1, weights=weights)
    laws = PowerLawValues(np.clip(amplitude, *fit.attrs.get("log10_amplitude_prior", (None, np.inf))), gamma)
    return laws, 100**draws / laws.variance(frequencies)[:, ::2]


class FitDraws(NamedTuple):
    """All draws of one model, with the chains end to end.

    Attributes:
        common: arrays of shape (draws,).
        own: for each process that was sampled, arrays of shape (draws, pulsars); NaN where a pulsar lacks it.
        red_harmonics: as in a `NoisePoint`.
        rivals: of any that are marginalised, the patterns (pulsars, patterns) and draws (draws, patterns, columns).
        shape: as in a `NoisePoint`, shape (draws, harmonics).
    """

    common: PowerLawValues
    harmonics: int
    own: dict[str, PowerLawValues]
    red_harmonics: np.ndarray | None
    rivals: tuple[np.ndarray, np.ndarray] | None = None
    shape: np.ndarray | None = None

    @classmethod
    def of(cls, fit: xr.Dataset, correlated: bool = True) -> "FitDraws":
        """The draws in a result of `fit_noise`: those under Hellings–Downs, or those without correlations."""
        model = "" if correlated else "uncorrelated_"

        def values(prefix: str) -> PowerLawValues:
            names = (prefix + name for name in ChromaticValues._fields if prefix + name in fit)
            return law_values(*(np.concatenate(fit[name].transpose("chain", "draw", ...).values) for name in names))

        own = {process: values(f"{model}{process}_") for process in processes_in(fit)}
        red_harmonics = fit.red_components.values if fit.attrs.get("red") == "stated" else None
        rivals = None
        if kinds := marginalised_in(fit):
            rivals = error_patterns(pulsar_vectors(fit), *kinds), np.concatenate(fit[f"{model}rival_s"].values)
        common, shape = power_laws_in(fit, model)
        return cls(common, int(fit.attrs["harmonics"]), own, red_harmonics, rivals, shape)

    @property
    def size(self) -> int:
        """The number of draws."""
        return self.common.gamma.size

    def common_variances(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """`NoisePoint.common_variance` at each draw."""
        return shaped(self.common.variance(frequencies_hz), self.shape)

    def of_pulsars(self, numbers: np.ndarray) -> "FitDraws":
        """The draws of some of the pulsars."""
        own = {name: law_values(*(x[:, numbers] for x in values)) for name, values in self.own.items()}
        red_harmonics = None if self.red_harmonics is None else self.red_harmonics[numbers]
        rivals = self.rivals and (self.rivals[0][numbers], self.rivals[1])
        return self._replace(own=own, red_harmonics=red_harmonics, rivals=rivals)

    def at(self, draw: int) -> NoisePoint:
        """One draw."""
        common = PowerLawValues(*(float(x[draw]) for x in self.common))
        own = {name: law_values(*(x[draw] for x in values)) for name, values in self.own.items()}
        rivals_s = self.rivals[0] @ self.rivals[1][draw] if self.rivals else None
        return NoisePoint(
            common, self.harmonics, own, self.red_harmonics, rivals_s, None if self.shape is None else self.shape[draw]
        )

    def typical(self) -> NoisePoint:
        """The draw of the common process that lies nearest to its medians, with each pulsar's own medians.

        Medians depend on the seed far less than any one draw does. But where two processes take turns at explaining
        a pulsar's data, the medians of both can be quiet. Their amplitudes are then anticorrelated, and that
        pulsar gets its most central draw, among the quarter in which the common process is most central.
        """
        shapes = [] if self.shape is None else np.log(self.shape.T)
        central = np.argsort(_off_centre([*self.common, *shapes]), kind="stable")[: 1 + self.size // 4]
        parameters = [x[central] for values in self.own.values() for x in values]
        nearest = central[_off_centre(parameters).argmin(axis=0)]
        trading = self._trading()

        def chosen(draws: np.ndarray) -> np.ndarray:
            return np.where(trading, draws[nearest, np.arange(nearest.size)], np.median(draws, axis=0))

        own = {name: law_values(*map(chosen, values)) for name, values in self.own.items()}
        return self.at(int(central[0]))._replace(own=own)

    def _trading(self) -> np.ndarray:
        """In which pulsars two of the amplitudes, the common one included, are anticorrelated."""
        amplitudes = [self.common.log10_amplitude[:, None], *(values.log10_amplitude for values in self.own.values())]
        centred = [(x - x.mean(axis=0)) / (x.std(axis=0) + 1e-9) for x in amplitudes]
        return np.any([np.mean(a * b, axis=0) < _TRADING for a, b in itertools.combinations(centred, 2)], axis=0)


def spread(available: int, count: int) -> list[int]:
    """Up to `count` different numbers, spread evenly from 0 to `available`."""
    count = min(count, available)
    return [int((number + 0.5) * available / count) for number in range(count)]


def _off_centre(parameters: Sequence[np.ndarray]) -> np.ndarray:
    """Each draw's squared distance from the medians, in standard deviations, summed over the parameters."""
    squares = [((x - np.median(x, axis=0)) / np.maximum(x.std(axis=0), 1e-6)) ** 2 for x in parameters]
    return np.nansum(squares, axis=0)
