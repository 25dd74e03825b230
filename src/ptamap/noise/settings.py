"""What a noise fit assumes, and how long it goes on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real

import numpy as np

from ptamap.errors import InputError, listing
from ptamap.noise.background_spectra import BUILT_IN, Spectrum
from ptamap.response.common_errors import COMMON_ERRORS
from ptamap.timing.families import FAMILIES, family_of, is_process, is_solar_wind

PriorBounds = Mapping[str, Mapping[str, Sequence[float]]]

# The bounds of uniform priors: of each family of processes, and of the free spectrum.
PRIORS: PriorBounds = {
    name: {"log10_amplitude": own.log10_amplitude, "gamma": own.gamma} for name, own in FAMILIES.items()
}
PRIORS = {**PRIORS, "spectrum": BUILT_IN["free"][1]}
# The common process also takes those of any other parameter of a built-in spectrum, which equal bounds hold.
_OF_SPECTRA = {name for _, priors in BUILT_IN.values() for name in priors} - {"log10_amplitude", "gamma", "log10_rms_s"}
_LIMITS = {"log10_amplitude": (-30, -6), "gamma": (-5, 12), "log10_rms_s": (-20, 0)}
# The Bayes factor factorises a matrix of side 2 × harmonics × pulsars for each draw, and is left out beyond this.
LARGEST_MATRIX = 6000
_LEAST = {"harmonics": 1, "chains": 1, "draws": 20, "effective_draws": 0, "max_sweeps": 1}


def most_pulsars(harmonics: int) -> int:
    """The largest array for which the likelihood with correlations is computed."""
    return LARGEST_MATRIX // (2 * harmonics)


def _is_within(value: object, limits: tuple[float, float]) -> bool:
    return isinstance(value, Real) and limits[0] <= float(value) <= limits[1]


def _check_priors(process: str, given: object) -> None:
    family = family_of(str(process)) or process
    known = [*PRIORS.get(family, ()), *(sorted(_OF_SPECTRA) if process == "common" else ())]
    if not (is_process(process) or process == "spectrum"):
        raise InputError(f"priors.{process}: that name is not understood. Choose from {listing(PRIORS)}.")
    if not isinstance(given, Mapping) or given.keys() - known:
        raise InputError(f"priors.{process}: {given} is not understood. Its parameters are {listing(known)}.")
    for name, pair in given.items():
        limits = (-30, 5) if is_solar_wind(family) and name == "log10_amplitude" else _LIMITS.get(name, (-100, 100))
        is_pair = np.shape(pair) == (2,) and all(_is_within(x, limits) for x in pair)
        if not (is_pair and (pair[0] < pair[1] or (pair[0] == pair[1] and name in _OF_SPECTRA))):
            raise InputError(f"priors.{process}.{name} must be [lowest, highest], within {list(limits)}; got {pair}.")


@dataclass(frozen=True)
class FitSettings:
    """The arguments of `fit_noise`, which explains them, once `choose_model` has settled any that were None."""

    gamma: float | None = None
    harmonics: int = 14
    seed: int = 0
    priors: PriorBounds = field(default_factory=dict)
    hold_chromatic: bool = False
    chains: int = 4
    draws: int = 250
    effective_draws: int = 400
    bayes_factor_error: float | None = 0.15
    max_sweeps: int = 20_000
    red: str = "all"
    marginalise: Sequence[str] = ()
    spectrum: str | Spectrum = "power_law"
    hold: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name, least in _LEAST.items():
            if not isinstance(value := getattr(self, name), Integral) or int(value) < least:
                raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
        if self.gamma is not None and not _is_within(self.gamma, _LIMITS["gamma"]):
            raise InputError(
                f"gamma must be None or the index of the residuals' spectrum, like 13/3; got {self.gamma!r}."
            )
        if self.red not in ("all", "stated"):
            raise InputError(f'red must be "all" or "stated"; got {self.red!r}.')
        if isinstance(self.marginalise, str) or set(self.marginalise) - set(COMMON_ERRORS):
            raise InputError(f"marginalise must be None or a list from clock and ephemeris; got {self.marginalise!r}.")
        if self.effective_draws > self.chains * self.draws / 2:
            raise InputError("effective_draws may be at most half of chains × draws. Raise one of those.")
        if self.bayes_factor_error is not None and not self.bayes_factor_error > 0:
            raise InputError(f"bayes_factor_error must be positive or None; got {self.bayes_factor_error!r}.")
        if isinstance(self.hold, str) or any(not is_process(name) or name in ("red", "common") for name in self.hold):
            raise InputError(
                f"hold must be a list of processes other than the red, such as [dm, gp_sw]; got {self.hold!r}."
            )
        if not isinstance(self.spectrum, Spectrum) and self.spectrum not in list(BUILT_IN):
            raise InputError(f"spectrum must be one of {listing(BUILT_IN)}, or a Spectrum; got {self.spectrum!r}.")
        for process, given in self.priors.items():
            _check_priors(process, given)

    def bounds(self, process: str) -> np.ndarray:
        """The lowest and highest value of each parameter of a process's power law. Its priors beat its family's."""
        family = family_of(process) or process
        bounds = {**PRIORS[family], **self.priors.get(family, {}), **self.priors.get(process, {})}
        if process == "common" and self.gamma is not None:
            bounds["gamma"] = (self.gamma, self.gamma)
        return np.array([bounds[name] for name in PRIORS[family]], float)

    def samples(self, process: str) -> bool:
        """Whether a pulsar's process other than its red noise is sampled, and not held at its stated values."""
        return not self.hold_chromatic and process not in self.hold and family_of(process) not in self.hold

    @cached_property
    def common(self) -> Spectrum:
        """The spectrum of the common process. A built-in one takes `priors` and `gamma`."""
        if isinstance(self.spectrum, Spectrum):
            return self.spectrum
        strain, priors = BUILT_IN[self.spectrum]
        given = {**self.priors.get("common", {}), **self.priors.get("spectrum", {}), "gamma": self.bounds("common")[1]}
        return Spectrum(strain, **{name: given.get(name, prior) for name, prior in priors.items()})
