"""The priors of a binary and of the pulsars' distances, in the coordinates of the sampler.

The sampler adds and subtracts binaries, so it holds them as the columns of an array. `Coordinates` names its rows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ptamap.response.binary_waveform import chirp_mass_at, time_to_merger

# log₁₀𝓜 is uniform on either side of the middle value, with this much less density below it. A binary so light
# is only measurable from within a few Mpc, but it stands for a source that does not evolve.
LOG10_MASS = (6.0, 8.0, 10.5)
_LIGHT = 0.15
_MASS_WEIGHTS = np.cumsum([0.0, *np.diff(LOG10_MASS) * [_LIGHT, 1.0]])
STRAIN = (1e-18, 1e-11)
# A binary must last this many spans, so its frequency rises by under 9% from the middle of the data to their end.
LIFETIME = 2.5
ANGLES = ("ra", "right_phase", "left_phase")
# Of a `TiltedPrior`: the scale of ln(strain), and the lowest value and the range of each coordinate that it tilts.
_STRAIN_SCALE = 0.4
_RANGES = dict.fromkeys(ANGLES, (0.0, 2 * np.pi)) | dict.fromkeys(("sin_dec", "cos_inclination"), (-1.0, 2.0))
_BINS = 12
# An unknown distance is log-normal. A stated one may be wrong with a small probability, and is then unknown too.
_MEDIAN_KPC = 1.2
_LOG_SPREAD = 0.7
_WRONG = 0.02
_UNSTATED_ERROR = 0.2


class Coordinates(NamedTuple):
    """Binaries as the sampler moves them. Angles are in radians.

    Attributes:
        log_strain: ln √(|h₊|² + |h×|²), which the data measure better than h₀.
        right_phase, left_phase: Φ₀ + 2ψ and Φ₀ − 2ψ. The data measure one of them even for a face-on orbit.
    """

    log_frequency: np.ndarray
    log10_mass: np.ndarray
    ra: np.ndarray
    sin_dec: np.ndarray
    log_strain: np.ndarray
    cos_inclination: np.ndarray
    right_phase: np.ndarray
    left_phase: np.ndarray


ROW = {name: row for row, name in enumerate(Coordinates._fields)}


class Orbit(NamedTuple):
    """Binaries in physical terms. Angles are in radians."""

    frequency_hz: np.ndarray
    chirp_mass_msun: np.ndarray
    theta: np.ndarray
    phi: np.ndarray
    strain: np.ndarray
    cos_inclination: np.ndarray
    polarisation: np.ndarray
    phase: np.ndarray


def _brightness(cosine: np.ndarray) -> np.ndarray:
    """√(|h₊|² + |h×|²) / h₀."""
    return np.sqrt(1 + 6 * cosine**2 + cosine**4)


def orbit_of(binaries: np.ndarray) -> Orbit:
    """The orbits of binaries that are given in the sampler's coordinates."""
    log_frequency, log_mass, ra, sin_dec, log_strain, cosine, right, left = binaries
    return Orbit(
        frequency_hz=np.exp(log_frequency),
        chirp_mass_msun=10**log_mass,
        theta=np.arccos(sin_dec),
        phi=ra % (2 * np.pi),
        strain=np.exp(log_strain) / _brightness(cosine),
        cos_inclination=cosine,
        polarisation=(right - left) / 4,
        phase=(right + left) / 2,
    )


def heaviest_mass(frequency_hz: np.ndarray, span_s: float) -> np.ndarray:
    """The largest chirp mass in M☉ with which a binary lasts `LIFETIME` spans."""
    return (time_to_merger(frequency_hz, 1.0) / (LIFETIME * span_s)) ** (3 / 5)


class Host(NamedTuple):
    """A galaxy: its right ascension in radians, the sine of its declination, and its luminosity distance or NaN."""

    ra: float
    sin_dec: float
    distance_mpc: float


@dataclass(frozen=True)
class BinaryPrior:
    """Isotropic, log-uniform in frequency and h₀, and as `LOG10_MASS` says; cut down to some cells of its band.

    Attributes:
        edges: of the cells, in ln f.
        cells: which are kept. The density stays that of the whole band.
        faintest: binaries with a lower √(|h₊|² + |h×|²) are cut off too, in `log_density`.
        host: where the binary must be, if that is known.
    """

    edges: np.ndarray
    cells: np.ndarray
    span_s: float
    faintest: float = 0.0
    host: Host | None = None

    @property
    def highest_hz(self) -> float:
        """The upper edge of the last cell that is kept."""
        return float(np.exp(self.edges[1:][self.cells].max()))

    @property
    def share(self) -> float:
        """The probability of the cells that are kept."""
        return float(np.diff(self.edges)[self.cells].sum() / np.ptp(self.edges))

    def _mass_weight(self, log_frequency: np.ndarray) -> np.ndarray:
        """The weight of the chirp masses that last long enough."""
        heaviest = np.log10(heaviest_mass(np.exp(log_frequency), self.span_s))
        return np.maximum(np.interp(heaviest, LOG10_MASS, _MASS_WEIGHTS), 1e-3)

    @property
    def mass_follows_strain(self) -> bool:
        """Whether the host's distance is known, so that a strain implies a chirp mass."""
        return self.host is not None and bool(np.isfinite(self.host.distance_mpc))

    def constrained(self, binaries: np.ndarray) -> np.ndarray:
        """Binaries with what the host fixes: their position, and at a known distance the mass of their strain."""
        if self.host is None:
            return binaries
        fixed = binaries.copy()
        fixed[ROW["ra"]], fixed[ROW["sin_dec"]] = self.host.ra, np.clip(self.host.sin_dec, -1 + 1e-15, 1 - 1e-15)
        if self.mass_follows_strain:
            orbit = orbit_of(fixed)
            mass = chirp_mass_at(self.host.distance_mpc, orbit.frequency_hz, orbit.strain)
            fixed[ROW["log10_mass"]] = np.log10(np.minimum(mass, heaviest_mass(orbit.frequency_hz, self.span_s)))
        return fixed

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Binaries in the cells that are kept, shape (8, count)."""
        widths = np.diff(self.edges) * self.cells
        cell = rng.choice(widths.size, count, p=widths / widths.sum())
        log_frequency = self.edges[cell] + widths[cell] * rng.random(count)
        log_mass = np.interp(self._mass_weight(log_frequency) * rng.random(count), _MASS_WEIGHTS, LOG10_MASS)
        ra, right, left = rng.uniform(0, 2 * np.pi, (3, count))
        sin_dec, cosine = rng.uniform(-1, 1, (2, count))
        log_strain = rng.uniform(np.log(STRAIN[0]), np.log(STRAIN[1]), count) + np.log(_brightness(cosine))
        return self.constrained(np.array([log_frequency, log_mass, ra, sin_dec, log_strain, cosine, right, left]))

    def log_density(self, binaries: np.ndarray) -> np.ndarray:
        """ln of the density at these binaries, up to a constant."""
        log_frequency, log_mass, _, sin_dec, log_strain, cosine, _, _ = binaries
        masses = self._mass_weight(log_frequency)
        strain = np.exp(log_strain) / _brightness(cosine)
        inside = np.r_[False, self.cells, False][np.searchsorted(self.edges, log_frequency)]
        inside &= (STRAIN[0] < strain) & (strain < STRAIN[1]) & (np.abs(sin_dec) < 1) & (np.abs(cosine) < 1)
        inside &= np.exp(log_strain) > self.faintest
        if self.mass_follows_strain:
            return np.where(inside, 0.0, -np.inf)
        inside &= (LOG10_MASS[0] < log_mass) & (np.interp(log_mass, LOG10_MASS, _MASS_WEIGHTS) < masses)
        return np.where(inside, np.log(np.where(log_mass < LOG10_MASS[1], _LIGHT, 1.0) / masses), -np.inf)


class TiltedPrior:
    """The prior, tilted towards where a candidate is thought to be. From the prior itself, few trials would find it.

    Args:
        strain: a guess at √(|h₊|² + |h×|²), good to a factor of a few; or one at each of `frequencies_hz`.
        guesses: binaries from an earlier run. Coarse histograms of them tilt the position and orientation.
        doubt: the fraction that keeps the prior's strain. Without some, the evidence of no signal is missed.
    """

    def __init__(
        self, strain: ArrayLike, guesses: np.ndarray | None = None, doubt: float = 0.0, frequencies_hz: ArrayLike = 1.0
    ) -> None:
        self._doubt, self._log_frequencies = doubt, np.log(np.atleast_1d(frequencies_hz))
        self._log_strains = np.log(np.clip(np.atleast_1d(strain), 10 * STRAIN[0], STRAIN[1]))
        self._tilts = {}
        if guesses is not None:
            for name in _RANGES:
                counts = np.bincount(self._bin(guesses, name), minlength=_BINS) * _BINS / guesses.shape[1]
                self._tilts[name] = 0.2 + 0.8 * np.convolve(
                    np.r_[counts[-1], counts, counts[0]], [0.2, 0.6, 0.2], "valid"
                )

    def _centre(self, binaries: np.ndarray) -> np.ndarray:
        return np.interp(Coordinates(*binaries).log_frequency, self._log_frequencies, self._log_strains)

    @staticmethod
    def _bin(binaries: np.ndarray, name: str) -> np.ndarray:
        low, width = _RANGES[name]
        return np.floor((binaries[ROW[name]] - low) * (_BINS / width)).astype(int) % _BINS

    def log_ratio(self, binaries: np.ndarray) -> np.ndarray:
        """ln of this density over the prior's. ln(strain) has a logistic distribution."""
        offset = np.abs(Coordinates(*binaries).log_strain - self._centre(binaries)) / _STRAIN_SCALE
        total = np.log(np.log(STRAIN[1] / STRAIN[0]) / _STRAIN_SCALE) - offset - 2 * np.log1p(np.exp(-offset))
        if self._doubt:
            total = np.logaddexp(np.log1p(-self._doubt) + total, np.log(self._doubt))
        return total + sum(np.log(tilt[self._bin(binaries, name)]) for name, tilt in self._tilts.items())

    def draw(self, prior: BinaryPrior, rng: np.random.Generator, count: int) -> tuple[np.ndarray, float]:
        """Binaries that the prior allows, and ln of the probability of such."""
        tries = 8 * count
        binaries = prior.draw(rng, tries)
        guessed = rng.logistic(self._centre(binaries), _STRAIN_SCALE)
        doubted = rng.random(tries) < self._doubt
        binaries[ROW["log_strain"]] = np.where(doubted, Coordinates(*binaries).log_strain, guessed)
        for name, tilt in self._tilts.items():
            low, width = _RANGES[name]
            binaries[ROW[name]] = low + width / _BINS * (rng.choice(_BINS, tries, p=tilt / _BINS) + rng.random(tries))
        binaries = prior.constrained(binaries)
        allowed = np.isfinite(prior.log_density(binaries))
        return binaries[:, np.resize(np.flatnonzero(allowed), count)], float(np.log(prior.share * allowed.mean()))


class DistancePrior:
    """The prior of ln(L / kpc), as arrays of shape (pulsars, any number). An error of zero makes a distance exact.

    Attributes:
        spread: roughly its standard deviation, shape (pulsars, 1).
    """

    def __init__(self, catalogue: xr.Dataset) -> None:
        stated, error = catalogue.distance_kpc.values[:, None], catalogue.distance_err_kpc.values[:, None]
        unknown = np.isnan(stated)
        self._mean = np.where(unknown, _MEDIAN_KPC, stated)
        self._error = np.where(unknown | np.isnan(error), _UNSTATED_ERROR * self._mean, error)
        self._wrong = np.where(unknown, 1.0, _WRONG * (self._error > 0))
        self.spread = np.where(unknown, _LOG_SPREAD, np.minimum(self._error / self._mean, _LOG_SPREAD))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """`count` draws for each pulsar."""
        shape = (len(self._mean), count)
        normal = rng.standard_normal(shape)
        stated = np.log(np.abs(self._mean + self._error * normal))
        return np.where(rng.random(shape) < self._wrong, np.log(_MEDIAN_KPC) + _LOG_SPREAD * normal, stated)

    def log_density(self, log_distance: np.ndarray) -> np.ndarray:
        """ln of each pulsar's density, up to a constant. That of an exact distance has no meaning."""
        distance = np.exp(log_distance)
        error = np.where(self._error > 0, self._error, 1.0)
        folded = sum(np.exp(-(((distance - mean) / error) ** 2) / 2) for mean in (self._mean, -self._mean))
        unknown = np.exp(-(((log_distance - np.log(_MEDIAN_KPC)) / _LOG_SPREAD) ** 2) / 2) / _LOG_SPREAD
        return np.log((1 - self._wrong) * folded * distance / error + self._wrong * unknown + 1e-300)
