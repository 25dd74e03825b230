"""The priors of a binary and of the pulsars' distances, in the coordinates of the sampler.

The sampler adds and subtracts binaries, so it holds them as the columns of an array. `Coordinates` names its rows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from ptamap.response.binary_waveform import chirp_mass_at, orbit_strains, time_to_merger
from ptamap.response.plane_wave import source_patterns

# log₁₀𝓜 is uniform on either side of the middle value, with this much less density below it. A binary so light
# is only measurable from within a few Mpc, but it stands for a source that does not evolve.
LOG10_MASS = (6.0, 8.0, 10.5)
_LIGHT = 0.15
_MASS_WEIGHTS = np.cumsum([0.0, *np.diff(LOG10_MASS) * [_LIGHT, 1.0]])
STRAIN = (1e-18, 1e-11)
# A binary must last this many spans, so its frequency rises by under 9% from the middle of the data to their end.
LIFETIME = 2.5
ANGLES = ("ra", "right_phase", "left_phase")
# An unknown distance is log-normal. A stated one may be wrong with a small probability, and is then unknown too.
_MEDIAN_KPC = 1.2
_LOG_SPREAD = 0.7
WRONG_DISTANCE = 0.02
_UNSTATED_ERROR = 0.2


class Coordinates(NamedTuple):
    """Binaries as the sampler moves them. Angles are in radians.

    Attributes:
        log_snr: ln of the strain times the prior's `Sensitivity`, or of the strain alone if it has none.
        right_phase, left_phase: Φ₀ + 2ψ and Φ₀ − 2ψ. The data measure one of them even for a face-on orbit.
        log_strain: ln √(|h₊|² + |h×|²). It takes no steps, but follows from the others in `BinaryPrior.constrained`.
    """

    log_frequency: np.ndarray
    log10_mass: np.ndarray
    ra: np.ndarray
    sin_dec: np.ndarray
    log_snr: np.ndarray
    cos_inclination: np.ndarray
    right_phase: np.ndarray
    left_phase: np.ndarray
    log_strain: np.ndarray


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
    log_frequency, log_mass, ra, sin_dec, _, cosine, right, left, log_strain = binaries
    return Orbit(
        frequency_hz=np.exp(log_frequency),
        chirp_mass_msun=10**log_mass,
        theta=np.arccos(np.clip(sin_dec, -1, 1)),
        phi=ra % (2 * np.pi),
        strain=np.exp(log_strain) / _brightness(cosine),
        cos_inclination=cosine,
        polarisation=(right - left) / 4,
        phase=(right + left) / 2,
    )


def heaviest_mass(frequency_hz: np.ndarray, span_s: float) -> np.ndarray:
    """The largest chirp mass in M☉ with which a binary lasts `LIFETIME` spans."""
    return (time_to_merger(frequency_hz, 1.0) / (LIFETIME * span_s)) ** (3 / 5)


class Sensitivity(NamedTuple):
    """The signal-to-noise ratio of a binary's Earth term in an array, if the pulsars were independent.

    The data fix that ratio, whereas the strain behind it varies a hundredfold with the position and the frequency.
    A sampler that held the strain would not find its way into the array's blind spot.

    Attributes:
        pulsars: unit vectors.
        weights: each pulsar's squared ratio for a unit Earth term, shape (pulsars, frequencies).
    """

    pulsars: np.ndarray
    frequencies_hz: np.ndarray
    weights: np.ndarray

    def log_per_strain(self, binaries: np.ndarray) -> np.ndarray:
        """ln of the ratio over √(|h₊|² + |h×|²)."""
        orbit = orbit_of(binaries)
        plus, cross, _ = source_patterns(self.pulsars, orbit.theta, orbit.phi)
        unit = 1 / _brightness(orbit.cos_inclination)
        h_plus, h_cross = orbit_strains(unit, orbit.cos_inclination, orbit.polarisation, 0.0)
        place = np.interp(orbit.frequency_hz, self.frequencies_hz, np.arange(self.frequencies_hz.size))
        below, above = self.weights[:, np.floor(place).astype(int)], self.weights[:, np.ceil(place).astype(int)]
        earth = h_plus * plus.T + h_cross * cross.T
        return np.log(np.sum((below + place % 1 * (above - below)) * (earth.real**2 + earth.imag**2), axis=0)) / 2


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
        faintest: binaries of a lower S/N are cut off too, in `log_density`.
        host: where the binary must be, if that is known.
        sensitivity: defines the coordinate `log_snr`. That is a shear, so the density does not depend on it.
    """

    edges: np.ndarray
    cells: np.ndarray
    span_s: float
    faintest: float = 0.0
    host: Host | None = None
    sensitivity: Sensitivity | None = None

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

    def _log_per_strain(self, binaries: np.ndarray) -> np.ndarray | float:
        return self.sensitivity.log_per_strain(binaries) if self.sensitivity else 0.0

    def _at_host(self, binaries: np.ndarray) -> np.ndarray:
        """A copy of these binaries, at the host if there is one."""
        fixed = binaries.copy()
        if self.host:
            fixed[ROW["ra"]], fixed[ROW["sin_dec"]] = self.host.ra, np.clip(self.host.sin_dec, -1 + 1e-15, 1 - 1e-15)
        return fixed

    def constrained(self, binaries: np.ndarray) -> np.ndarray:
        """Binaries with all that is not free: the strain, a host's position, and the mass at its known distance."""
        fixed = self._at_host(binaries)
        fixed[ROW["log_strain"]] = fixed[ROW["log_snr"]] - self._log_per_strain(fixed)
        if self.host and self.mass_follows_strain:
            orbit = orbit_of(fixed)
            mass = chirp_mass_at(self.host.distance_mpc, orbit.frequency_hz, orbit.strain)
            fixed[ROW["log10_mass"]] = np.log10(np.minimum(mass, heaviest_mass(orbit.frequency_hz, self.span_s)))
        return fixed

    def with_strains(self, binaries: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """These binaries, with new strains from the prior."""
        fresh = self._at_host(binaries)
        brightness = _brightness(Coordinates(*fresh).cos_inclination)
        log_strain = rng.uniform(np.log(STRAIN[0]), np.log(STRAIN[1]), brightness.size) + np.log(brightness)
        fresh[ROW["log_snr"]] = log_strain + self._log_per_strain(fresh)
        return self.constrained(fresh)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Binaries in the cells that are kept, shape (rows of `Coordinates`, count)."""
        widths = np.diff(self.edges) * self.cells
        cell = rng.choice(widths.size, count, p=widths / widths.sum())
        log_frequency = self.edges[cell] + widths[cell] * rng.random(count)
        log_mass = np.interp(self._mass_weight(log_frequency) * rng.random(count), _MASS_WEIGHTS, LOG10_MASS)
        ra, right, left = rng.uniform(0, 2 * np.pi, (3, count))
        sin_dec, cosine = rng.uniform(-1, 1, (2, count))
        unset = np.zeros(count)
        binaries = Coordinates(log_frequency, log_mass, ra, sin_dec, unset, cosine, right, left, unset)
        return self.with_strains(np.array(binaries), rng)

    def log_density(self, binaries: np.ndarray) -> np.ndarray:
        """ln of the density at these binaries, up to a constant."""
        log_frequency, log_mass, _, sin_dec, log_snr, cosine, _, _, log_strain = binaries
        masses = self._mass_weight(log_frequency)
        strain = np.exp(log_strain) / _brightness(cosine)
        inside = np.r_[False, self.cells, False][np.searchsorted(self.edges, log_frequency)]
        inside &= (STRAIN[0] < strain) & (strain < STRAIN[1]) & (np.abs(sin_dec) < 1) & (np.abs(cosine) < 1)
        inside &= np.exp(log_snr) > self.faintest
        if self.mass_follows_strain:
            return np.where(inside, 0.0, -np.inf)
        inside &= (LOG10_MASS[0] < log_mass) & (np.interp(log_mass, LOG10_MASS, _MASS_WEIGHTS) < masses)
        return np.where(inside, np.log(np.where(log_mass < LOG10_MASS[1], _LIGHT, 1.0) / masses), -np.inf)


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
        self._wrong = np.where(unknown, 1.0, WRONG_DISTANCE * (self._error > 0))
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
