"""Upper limits on the angular spectrum, from the posterior of the non-negative sky with the noise marginalised."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ptamap.background.marginal import MarginalAnalysis
from ptamap.background.models import REFERENCE_AMPLITUDE, BackgroundModels
from ptamap.background.power_maps import angular_spectrum
from ptamap.errors import warn
from ptamap.noise.convergence import LARGEST_R_HAT, effective_size, r_hat
from ptamap.progress import counted

_STEPS = 16_000
_THINNING = 4
_EFFECTIVE_DRAWS = 100
_MOST_DOUBLINGS = 4
# The proposal is retuned after each of these stretches, and they are then discarded.
_WARM_UP = (200, 300, 500, 1000, 1000)
# One step in this many proposes another draw of the noise.
_SWITCH = 4


def prior_bounds(models: BackgroundModels, log10_amplitude: list[float], root_coefficient: float) -> np.ndarray:
    """The ends of the uniform priors on the parameters of `BackgroundModels.sky`, shape (parameters, 2)."""
    return np.array([log10_amplitude] + [(-root_coefficient, root_coefficient)] * (models.root_count - 1), float)


def spectrum_limits(models: BackgroundModels, samples: np.ndarray) -> np.ndarray:
    """The 95th percentile of C_L / C_0 over samples of those parameters."""
    return np.quantile([angular_spectrum(models.sky(sample)) for sample in samples], 0.95, axis=0)


def prior_limits(models: BackgroundModels, bounds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`spectrum_limits` under the prior alone. A measured limit near this one owes nothing to the data."""
    return spectrum_limits(models, rng.uniform(bounds[:, 0], bounds[:, 1], (4000, len(bounds))))


class _Chain:
    """Metropolis steps on the sky's parameters and on which draw of the noise holds, at one likelihood a step."""

    def __init__(self, analysis: MarginalAnalysis, bounds: np.ndarray, start: np.ndarray) -> None:
        self._analysis = analysis
        self._bounds = bounds
        self._density = analysis.term(0)
        self._point = start
        self._value = self._density(start)

    def _reflected(self, point: np.ndarray) -> np.ndarray:
        low, high = self._bounds.T
        return high - np.abs((point - low) % (2 * (high - low)) - (high - low))

    def step(self, scales: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The next point. A random factor on the scales serves both the narrow and the flat parts of a posterior."""
        density, point = self._density, self._point
        if rng.integers(_SWITCH):
            point = self._reflected(point + scales * 10 ** rng.uniform(-0.4, 0.2) * rng.standard_normal(point.size))
        else:
            density = self._analysis.term(int(rng.integers(len(self._analysis.data))))
        value = density(point)
        if value - self._value > -rng.exponential():
            self._density, self._point, self._value = density, point, value
        return self._point


def _warmed_up(analysis: MarginalAnalysis, bounds: np.ndarray, rng: np.random.Generator) -> Callable[[int], np.ndarray]:
    """A function that carries a new chain on by so many steps, and gives its points."""
    start = np.zeros(len(bounds))
    start[0] = np.log10(REFERENCE_AMPLITUDE * analysis.fit_amplitude("isotropic").for_prior ** 0.5)
    chain = _Chain(analysis, bounds, np.clip(start, *bounds.T))
    scales = np.full(len(bounds), 0.02)
    for length in _WARM_UP:
        points = np.array([chain.step(scales, rng) for _ in range(length)])
        scales = np.maximum(2.4 / np.sqrt(len(bounds)) * points.std(axis=0), scales / 3)

    def carry_on(steps: int) -> np.ndarray:
        return np.array([chain.step(scales, rng) for _ in counted(range(steps), steps, "Sampling the sky", every_s=15)])

    return carry_on


class SkyDraws(NamedTuple):
    """Draws of the parameters of `BackgroundModels.sky`, shape (draws, parameters), and how far they can be trusted.

    `r_hat` and `effective_draws` are the worst among the amplitude and each C_L / C_0.
    """

    draws: np.ndarray
    r_hat: float
    effective_draws: float


def sky_posterior(
    analysis: MarginalAnalysis, bounds: np.ndarray, rng: np.random.Generator, steps: int = _STEPS
) -> SkyDraws:
    """Two Markov chains of so many steps together, doubled until they agree. A warning says if they never do."""
    chains, length = [_warmed_up(analysis, bounds, rng) for _ in range(2)], steps // 2
    kept = np.array([carry_on(length)[::_THINNING] for carry_on in chains])
    for doublings in range(_MOST_DOUBLINGS + 1):
        spectra = np.array([[angular_spectrum(analysis.models.sky(point))[1:] for point in own] for own in kept])
        quoted = np.concatenate([kept[..., :1], spectra], axis=-1)
        found = SkyDraws(np.concatenate(kept), float(r_hat(quoted).max()), float(effective_size(quoted).min()))
        if found.r_hat <= LARGEST_R_HAT and found.effective_draws >= _EFFECTIVE_DRAWS:
            return found
        if doublings < _MOST_DOUBLINGS:
            more = np.array([carry_on(length << doublings)[:: _THINNING << doublings] for carry_on in chains])
            kept = np.concatenate([kept, more], axis=1)[:, 1::2]
    warn(
        f"Do not quote the limits on C_L, whose chains have not converged: R-hat is {found.r_hat:.3g}, with "
        f"{found.effective_draws:.0f} effective draws of {_EFFECTIVE_DRAWS}. Lower background.root_lmax."
    )
    return found
