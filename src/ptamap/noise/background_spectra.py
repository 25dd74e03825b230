"""The spectra that a common process may have: `Spectrum`, and those that are built in."""

import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ptamap.errors import InputError
from ptamap.timing.families import FAMILIES
from ptamap.units import YEAR

# The least variance in s², which stands for no power.
_NO_POWER = 1e-40
# The names of a fit's other variables.
_TAKEN = re.compile(
    "chain|draw|pulsar.*|frequency|sweeps|converged|r_hat|effective_.*|ra_deg|dec_deg|distance_(err_)?kpc|log10_rms_s"
    "|(uncorrelated|outlier|hd|spectrum|common|stated|rival)_.*|.*log_(bayes_factor|likelihood).*"
    f"|({'|'.join(FAMILIES)})_(.*_)?(gamma|log10_amplitude|components|index)"
)


def _bounds(name: str, prior: Any) -> tuple[float, float]:
    """The range in which a parameter is sampled. That of a distribution is its cumulative probability."""
    if (
        hasattr(prior, "dist")
        and hasattr(prior, "pdf")
        and np.ndim(prior.ppf(0.5)) == 0
        and np.isfinite(prior.ppf(0.5))
    ):
        return 1e-9, 1 - 1e-9
    pair = (prior, prior) if isinstance(prior, Real) else tuple(prior) if np.iterable(prior) else ()
    if len(pair) != 2 or not all(isinstance(x, Real) and np.isfinite(float(x)) for x in pair) or pair[0] > pair[1]:
        raise InputError(
            f"The prior of {name} must be (lowest, highest), a frozen continuous scipy.stats distribution such as "
            f"norm(0, 1), or one number that holds it; got {prior!r}."
        )
    return pair[0], pair[1]


class Spectrum:
    """A spectrum of the background, for `fit_noise`.

    Args:
        strain: `strain(frequency_hz, **parameters)` gives the characteristic strain at an array of frequencies.
        priors: for each parameter, (lowest, highest) for a uniform prior, a frozen scipy.stats distribution, or a
            number at which it is held.

    >>> flat = Spectrum(lambda frequency_hz, level: 10**level + 0 * frequency_hz, level=(-17, -13))
    >>> flat.sampled
    ['level']
    """

    def __init__(self, strain: Callable[..., Any], /, **priors: Any) -> None:
        self.strain, self.priors, self.name = strain, priors, getattr(strain, "__name__", "spectrum")
        self.bounds = np.array([_bounds(*item) for item in priors.items()], float).reshape(-1, 2)
        self.is_sampled = self.bounds[:, 0] < self.bounds[:, 1]
        self.sampled = [name for name, is_sampled in zip(priors, self.is_sampled, strict=True) if is_sampled]
        if not self.sampled:
            raise InputError(f"The spectrum {self.name} has no parameter to fit. Give one a prior with a range.")
        for name in priors:
            if _TAKEN.fullmatch(name) and not self.is_free:
                raise InputError(f"A fit has a variable like {name} already. Rename that parameter of {self.name}.")

    @property
    def is_free(self) -> bool:
        """Whether it is the free spectrum, whose parameter has a value for each harmonic."""
        return self.strain is free

    @property
    def is_power_law(self) -> bool:
        """Whether it is the built-in power law."""
        return self.strain is power_law

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Values from the prior, shape (count, parameters)."""
        return rng.uniform(self.bounds[:, 0], self.bounds[:, 1], (count, len(self.bounds)))

    def parameters(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters at values within `bounds`, whose last axis runs through them."""
        each = enumerate(self.priors.items())
        return {
            name: prior.ppf(values[..., i]) if hasattr(prior, "ppf") else values[..., i] for i, (name, prior) in each
        }

    def values_in(self, draws: Mapping[Any, Any], prefix: str = "") -> np.ndarray:
        """The inverse of `parameters`, for the variables of a fit. Shape (…, blocks, parameters)."""
        each = ((prior, np.asarray(draws[prefix + name])) for name, prior in self.priors.items())
        values = np.stack([prior.cdf(x) if hasattr(prior, "cdf") else x for prior, x in each], axis=-1)
        return values if self.is_free else values[..., None, :]

    def variance(self, frequencies_hz: np.ndarray, values: np.ndarray) -> np.ndarray:
        """h_c² / (12π² f³ T) in s² for each sine and cosine of a span T, at values of shape (blocks, parameters)."""
        given = {name: x if self.is_free else x.item() for name, x in self.parameters(values).items()}
        try:
            strain = np.asarray(self.strain(frequencies_hz.copy(), **given)).astype(float, casting="same_kind")
        except Exception as error:
            fault = f"raises {type(error).__name__}: {error}"
        else:
            if strain.shape != frequencies_hz.shape:
                fault = f"returns the shape {strain.shape} for {frequencies_hz.size} frequencies"
            elif not 0 <= strain.min() <= strain.max() < np.inf:
                fault = "returns a strain that is NaN, infinite or negative"
            else:
                variance = strain**2 * (frequencies_hz[0] / (12 * np.pi**2)) / frequencies_hz**3
                return np.maximum(variance, _NO_POWER).repeat(2)
        at = ", ".join(f"{name}={x:.4g}" for name, x in given.items())
        raise InputError(f"The spectrum {self.name}(frequency_hz, {at}) {fault}. Correct it, or narrow its priors.")

    def check(self, frequencies_hz: np.ndarray) -> None:
        """Refuse a function that fails somewhere across its priors, which are tried most densely near their ends."""
        shape = 500, frequencies_hz.size if self.is_free else 1, len(self.bounds)
        with np.errstate(all="ignore"):
            for unit in np.random.default_rng(0).beta(0.5, 0.5, shape):
                self.variance(frequencies_hz, self.bounds[:, 0] + np.ptp(self.bounds, axis=1) * unit)


# Each built-in spectrum's function and default priors, by its name.
BUILT_IN: dict[str, tuple[Callable[..., np.ndarray], dict[str, Any]]] = {}
_POWER_LAW = {"log10_amplitude": FAMILIES["common"].log10_amplitude, "gamma": FAMILIES["common"].gamma}


def built_in(**priors: Any) -> Callable[[Callable[..., np.ndarray]], Callable[..., np.ndarray]]:
    """Make a function known by its name, with these priors."""
    return lambda strain: BUILT_IN.setdefault(strain.__name__, (strain, priors))[0]


@built_in(**_POWER_LAW)
def power_law(frequency_hz: np.ndarray, log10_amplitude: float, gamma: float) -> np.ndarray:
    """A (f yr)^((3 − γ)/2)."""
    return 10**log10_amplitude * (frequency_hz * YEAR) ** ((3 - gamma) / 2)


@built_in(**_POWER_LAW, beta=(-2, 4))
def running_power_law(frequency_hz: np.ndarray, log10_amplitude: float, gamma: float, beta: float) -> np.ndarray:
    """The index is γ + β ln(f · 10 yr), as in arXiv:2408.10166. A is that of the power law which touches it there."""
    return power_law(frequency_hz, log10_amplitude, gamma) * np.exp(-beta / 4 * np.log(frequency_hz * 10 * YEAR) ** 2)


@built_in(**_POWER_LAW, log10_break_hz=(-8.7, -7), delta=(0, 0), kappa=(0.1, 0.1))
def broken_power_law(
    frequency_hz: np.ndarray, log10_amplitude: float, gamma: float, log10_break_hz: float, delta: float, kappa: float
) -> np.ndarray:
    """The index is γ below the break and δ above it, and κ is the width of the bend (arXiv:2009.04496)."""
    bend = np.logaddexp(0, np.log(frequency_hz / 10**log10_break_hz) / kappa)
    return power_law(frequency_hz, log10_amplitude, gamma) * np.exp(bend * kappa * (gamma - delta) / 2)


@built_in(**_POWER_LAW, log10_turnover_hz=(-9, -7), kappa=(0, 7))
def turnover(
    frequency_hz: np.ndarray, log10_amplitude: float, gamma: float, log10_turnover_hz: float, kappa: float
) -> np.ndarray:
    """Binaries whose surroundings hurry them through the lowest frequencies (arXiv:1503.02662)."""
    return power_law(frequency_hz, log10_amplitude, gamma) / np.sqrt(
        1 + (10**log10_turnover_hz / frequency_hz) ** kappa
    )


@built_in(log10_rms_s=(-10, -4))
def free(frequency_hz: np.ndarray, log10_rms_s: np.ndarray) -> np.ndarray:
    """Each harmonic has its own rms delay, whose logarithm is enterprise's `log10_rho`."""
    return 10**log10_rms_s * np.sqrt(12 * np.pi**2 * frequency_hz**3 / frequency_hz[0])
