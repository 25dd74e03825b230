"""What a binary's draws measure of each pulsar term's phase, and what the pulsar's distance predicts for it.

With free phases, the posterior is smooth. So its draws can be summed up in a few coordinates z, in which they have a
zero mean and unit covariance, with each measured phase as a linear function of z plus independent scatter.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ptamap.response.binary_waveform import envelope_and_phase, orbit_strains, time_to_merger
from ptamap.response.directions import displace, tangent_axes, unit_vectors, vector_angles
from ptamap.response.plane_wave import source_patterns
from ptamap.response.sensitivity import KILOPARSEC
from ptamap.sources.binaries.moves import Trials, wrapped
from ptamap.sources.binaries.priors import orbit_of
from ptamap.timing.pulsars import pulsar_vectors

# The first coordinates fix the predicted phases: ln f; 𝓜^(5/3), in which a slow chirp is linear, and of which only the
# size counts; and the offsets along θ̂ and φ̂. The others are the real and imaginary parts of h₊ and h×.
ORBIT, POSITION = slice(0, 4), slice(2, 4)
# Successive draws of a phase are so alike that this many count as one.
_DRAWS_AS_ONE = 2
_FITTING_STEPS = 30


class Prediction(NamedTuple):
    """Φ(−τ) of one pulsar, and its derivatives by the coordinates z and by the distance in kpc."""

    phase: np.ndarray
    gradient: np.ndarray
    per_kpc: np.ndarray


class TiedPhases:
    """That summary of some draws.

    Attributes:
        draws: their coordinates, shape (draws, 8).
        scatter: each draw's phases less the linear function, shape (draws, pulsars).
        slopes, variances: of that function, shape (pulsars, 8), and of the scatter about it.
        distance_kpc, error_kpc: as stated, or NaN.
    """

    def __init__(self, trials: Trials, catalogue: xr.Dataset) -> None:
        self.distance_kpc, self.error_kpc = catalogue.distance_kpc.values, catalogue.distance_err_kpc.values
        orbit, self._pulsars = orbit_of(trials.binaries), pulsar_vectors(catalogue)
        directions = unit_vectors(orbit.theta, orbit.phi)
        self._centre = directions[np.argmax(directions @ directions.mean(axis=0))]
        self._axes = np.stack(tangent_axes(*vector_angles(self._centre)))
        # The tangent plane cannot hold a region that covers half of the sky, and no phases could be tied in one.
        offsets = self._axes @ directions.T / np.maximum(directions @ self._centre, 0.1)
        h_plus, h_cross = orbit_strains(orbit.strain, orbit.cos_inclination, orbit.polarisation, orbit.phase)
        strains = np.array([h_plus.real, h_plus.imag, h_cross.real, h_cross.imag]) / np.median(orbit.strain)
        values = np.vstack([np.log(orbit.frequency_hz), orbit.chirp_mass_msun ** (5 / 3), offsets, strains])
        # A galaxy fixes some coordinates, which leaves the covariance singular.
        self._mean, covariance = values.mean(axis=1), np.cov(values)
        self._root = np.linalg.cholesky(covariance + np.diag(1e-8 * covariance.diagonal() + 1e-20))
        self.draws = np.linalg.solve(self._root, values - self._mean[:, None]).T

        plus, cross, _ = source_patterns(self._pulsars, orbit.theta, orbit.phi)
        # The likelihood's pulsar term is |m| Re[i w e^(−i·angle)], and the signal's −Re[m w e^(iΦ(−τ))].
        self._fit(-trials.angle.T - np.angle(h_plus[:, None] * plus + h_cross[:, None] * cross) - np.pi / 2)

    def _fit(self, phases: np.ndarray) -> None:
        """Find the linear functions that make Σ cos(scatter) largest, and the wrapped Gaussians that match the rest."""
        design = np.column_stack([np.ones(len(phases)), self.draws])
        inverse, terms = np.linalg.pinv(design, rtol=1e-3), np.zeros((design.shape[1], phases.shape[1]))
        terms[0] = np.angle(np.exp(1j * phases).mean(axis=0))
        for _ in range(_FITTING_STEPS):
            terms += inverse @ np.sin(phases - design @ terms)
        self._offsets, self.slopes, self.scatter = terms[0], terms[1:].T, wrapped(phases - design @ terms)
        # The fit takes this share of the scatter out of these draws, and would add as much to any others.
        taken = min(_DRAWS_AS_ONE * design.shape[1] / len(np.unique(phases[:, 0])), 0.5)
        squared_length = np.cos(self.scatter).mean(axis=0) ** 2
        self.variances = -np.log(np.maximum(squared_length - 2 * taken * (1 - squared_length), 1e-10))

    def measured(self, pulsar: int, z: np.ndarray) -> np.ndarray:
        """The phase that the data give at these coordinates."""
        return self._offsets[pulsar] + z @ self.slopes[pulsar]

    def binaries(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The frequencies, chirp masses and directions at these coordinates."""
        values = self._mean[ORBIT] + z[:, ORBIT] @ self._root[ORBIT, ORBIT].T
        return np.exp(values[:, 0]), np.abs(values[:, 1]) ** (3 / 5), displace(self._centre, values[:, POSITION])

    def on_sky(self, covariance: np.ndarray) -> np.ndarray:
        """The covariance of the position in rad², from that of the coordinates."""
        return self._root[POSITION] @ covariance @ self._root[POSITION].T

    def predicted(self, pulsar: int, z: np.ndarray, distance_kpc: np.ndarray | float) -> Prediction:
        """The phase of a pulsar term that is older than the Earth term by τ = L(1 − n·p)."""
        frequency, mass, directions = self.binaries(z)
        cosine, length_s = directions @ self._pulsars[pulsar], KILOPARSEC * np.asarray(distance_kpc)
        delay = length_s * (1 - cosine)
        envelope, phase = envelope_and_phase(-delay, frequency, time_to_merger(frequency, mass))
        angular_frequency = 2 * np.pi * frequency / envelope**3
        of_evolution = phase + angular_frequency * delay
        towards_pulsar = self._axes @ self._pulsars[pulsar] - cosine[:, None] * (directions @ self._axes.T)
        by_offsets = (angular_frequency * length_s * (directions @ self._centre))[:, None] * towards_pulsar
        by_mass = -of_evolution / (self._mean[1] + z @ self._root[1])
        gradient = np.column_stack([phase - 8 / 3 * of_evolution, by_mass, by_offsets])
        return Prediction(phase, gradient @ self._root[ORBIT], -angular_frequency * KILOPARSEC * (1 - cosine))

    def mismatch(self, pulsar: int, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The predicted phase less the measured one, its gradient, and its variance from the data and the distance."""
        phase, gradient, per_kpc = self.predicted(pulsar, z, self.distance_kpc[pulsar])
        variance = self.variances[pulsar] + (per_kpc * self.error_kpc[pulsar]) ** 2
        return phase - self.measured(pulsar, z), gradient - self.slopes[pulsar], variance
