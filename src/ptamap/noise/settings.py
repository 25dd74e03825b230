"""What a noise fit assumes, and how long it goes on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np

from ptamap.errors import InputError, listing
from ptamap.response.common_errors import COMMON_ERRORS

PriorBounds = Mapping[str, Mapping[str, Sequence[float]]]

# The bounds of uniform priors. Those of the common process and the red noise are NANOGrav's (arXiv:2306.16213).
PRIORS: PriorBounds = {
    "common": {"log10_amplitude": (-18, -11), "gamma": (0, 7)},
    "red": {"log10_amplitude": (-20, -11), "gamma": (0, 7)},
    "dm": {"log10_amplitude": (-20, -10), "gamma": (0, 7)},
    "chromatic": {"log10_amplitude": (-20, -10), "gamma": (0, 7)},
    "spectrum": {"log10_rms_s": (-10, -4)},
}
_LIMITS = {"log10_amplitude": (-30, -6), "gamma": (-5, 12), "log10_rms_s": (-20, 0)}
# The Bayes factor factorises a matrix of side 2 × harmonics × pulsars for each draw, and is left out beyond this.
LARGEST_MATRIX = 6000
_LEAST = {"harmonics": 1, "chains": 1, "draws": 20, "effective_draws": 0, "max_sweeps": 1}


def most_pulsars(harmonics: int) -> int:
    """The largest array for which the likelihood with correlations is computed."""
    return LARGEST_MATRIX // (2 * harmonics)


def _within(value: object, name: str) -> bool:
    return isinstance(value, Real) and _LIMITS[name][0] <= float(value) <= _LIMITS[name][1]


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

    def __post_init__(self) -> None:
        for name, least in _LEAST.items():
            if not isinstance(value := getattr(self, name), Integral) or int(value) < least:
                raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
        if self.gamma is not None and not _within(self.gamma, "gamma"):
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
        for process, given in self.priors.items():
            if process not in PRIORS or not isinstance(given, Mapping) or given.keys() - PRIORS[process].keys():
                known = (f"{name}.{parameter}" for name in PRIORS for parameter in PRIORS[name])
                raise InputError(f"priors.{process}: {given} is not understood. The priors are {listing(known)}.")
            for name, pair in given.items():
                if np.shape(pair) != (2,) or not (all(_within(x, name) for x in pair) and pair[0] < pair[1]):
                    raise InputError(
                        f"priors.{process}.{name} must be [lowest, highest], within {list(_LIMITS[name])}; got {pair}."
                    )

    def bounds(self, process: str) -> np.ndarray:
        """The lowest and highest value of each of a process's parameters."""
        bounds = {**PRIORS[process], **self.priors.get(process, {})}
        if process == "common" and self.gamma is not None:
            bounds["gamma"] = (self.gamma, self.gamma)
        return np.array(list(bounds.values()), float)
