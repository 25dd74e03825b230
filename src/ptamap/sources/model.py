"""A few point sources at one frequency: their signal, and the noise of their pulsar terms.

A source gives s = m (1 − e^(−iy·lag)) in a pulsar, with the Earth term m = h₊F₊ + h×F× and lag = 1 − n·p.
If y is known to ± δ, the pulsar term keeps the fraction c = exp(−(δ·lag)²/2) of its mean and the rest is
noise. Until a source is `coherent`, its position is too rough to give any phase, and c is 0.
"""

from dataclasses import dataclass, replace

import numpy as np

from ptamap.response.directions import displace, tangent_axes, vector_angles
from ptamap.response.plane_wave import source_patterns

# A source's parameters: offsets along θ̂ and φ̂, then Re h₊, Im h₊, Re h×, Im h×.
PARAMETERS = 6


@dataclass(frozen=True)
class ArrayAmplitudes:
    """An array's amplitudes at one frequency. All but `pulsars` (N, 3) have one entry a pulsar.

    Attributes:
        y, y_error: finite everywhere; an unknown distance has a huge error.
    """

    pulsars: np.ndarray
    amplitude: np.ndarray
    variance: np.ndarray
    pseudo_variance: np.ndarray
    y: np.ndarray
    y_error: np.ndarray

    def coherence(self, lag: np.ndarray) -> np.ndarray:
        """E[e^(−i δy·lag)] over the distance error."""
        return np.exp(-((self.y_error * lag) ** 2) / 2)

    def patterns(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """F₊, F× (eq. 8) and the lag for sources at these unit vectors."""
        return source_patterns(self.pulsars, *vector_angles(directions))

    def response(self, directions: np.ndarray, coherent: bool) -> np.ndarray:
        """The mean signal of unit h₊ and h× (eq. 7), shape (2, ..., pulsars)."""
        plus, cross, lag = self.patterns(directions)
        factor = 1 - self.coherence(lag) * np.exp(-1j * self.y * lag) if coherent else 1 + 0j
        return factor * np.stack([plus, cross])


@dataclass(frozen=True)
class PointSource:
    """A source's unit vector and complex (h₊, h×).

    Attributes:
        spread: the variance of its signal in each pulsar that the fit's own errors cause.
    """

    direction: np.ndarray
    strain: np.ndarray
    coherent: bool = False
    spread: np.ndarray | float = 0.0

    def signal(self, observation: ArrayAmplitudes) -> np.ndarray:
        """The mean amplitude that it gives each pulsar."""
        return self.strain @ observation.response(self.direction, self.coherent)

    def moved(self, step: np.ndarray) -> "PointSource":
        """After a step in its parameters. The polarisation is carried along, though the axes turn near a pole."""
        direction = displace(self.direction, step[:2])
        old = tangent_axes(*vector_angles(self.direction))[0]
        turn = np.exp(2j * np.angle(complex(*(old @ axis for axis in tangent_axes(*vector_angles(direction))))))
        rotation = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])
        return replace(self, direction=direction, strain=rotation @ (self.strain + step[2::2] + 1j * step[3::2]))


class EllipticalNoise:
    """Independent, elliptical complex noise, seen as 2N real numbers along each ellipse's axes.

    Attributes:
        variance: E|n|² of each pulsar.
        parts: the variances along all major axes, then along all minor ones.
    """

    def __init__(self, variance: np.ndarray, pseudo_variance: np.ndarray) -> None:
        self.variance, self.pseudo_variance = variance, pseudo_variance
        self._turn = np.exp(-0.5j * np.angle(pseudo_variance))
        excess = np.abs(pseudo_variance)
        self.parts = np.r_[variance + excess, np.maximum(variance - excess, 1e-12 * variance)] / 2

    def split(self, values: np.ndarray) -> np.ndarray:
        """Complex (..., N) to real (..., 2N) along the axes."""
        turned = values * self._turn
        return np.concatenate([turned.real, turned.imag], axis=-1)

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Complex values (..., N) as real ones (..., 2N) along the axes, in units of the noise's rms there."""
        return self.split(values) * self.parts**-0.5

    @property
    def matrix(self) -> np.ndarray:
        """The matrix by which `whiten` takes each pulsar's (real, imaginary) pair, shape (2, 2, pulsars)."""
        return np.stack([self.whiten(unit * np.ones(self.variance.size)).reshape(2, -1) for unit in (1, 1j)], axis=1)

    def log_likelihood(self, values: np.ndarray) -> float:
        """ln L that these complex values are this noise (eq. 22, for complex data), up to a constant."""
        return float(-np.sum(self.whiten(values) ** 2 + np.log(self.parts)) / 2)

    def widened(self, extra: np.ndarray | float) -> "EllipticalNoise":
        """This noise plus circular noise of the variance `extra`."""
        return EllipticalNoise(self.variance + extra, self.pseudo_variance)


def total_noise(observation: ArrayAmplitudes, sources: list[PointSource]) -> EllipticalNoise:
    """Timing noise plus the part of each source's pulsar term that cannot be predicted."""
    variance = observation.variance.copy()
    pseudo = observation.pseudo_variance.copy()
    coherence = observation.coherence
    terms = []
    for source in sources:
        plus, cross, lag = observation.patterns(source.direction)
        earth = source.strain[0] * plus + source.strain[1] * cross
        if source.coherent:
            variance += source.spread * (1 - coherence(lag) ** 2)
            terms.append((earth * np.exp(-1j * observation.y * lag), lag))
        else:
            # Without the spread, a pulsar near a null of the estimated pattern would get all the weight.
            variance += np.abs(earth) ** 2 + source.spread
    # One distance error moves the pulsar terms of all sources, so their errors are correlated.
    for term, lag in terms:
        for other, other_lag in terms:
            means = coherence(lag) * coherence(other_lag)
            variance += (term * other.conj()).real * (coherence(lag - other_lag) - means)
            pseudo += term * other * (coherence(lag + other_lag) - means)
    return EllipticalNoise(variance, pseudo)


def _position_scale(observation: ArrayAmplitudes, source: PointSource) -> float:
    """The angle over which a source's signal changes."""
    usable = observation.coherence(observation.patterns(source.direction)[2]) > 0.01
    return 1 / max(10.0, observation.y[usable].max(initial=0.0) if source.coherent else 0.0)


def derivatives(observation: ArrayAmplitudes, source: PointSource) -> np.ndarray:
    """The signal's derivatives in the source's parameters, shape (6, pulsars)."""
    step = 1e-4 * _position_scale(observation, source)
    by_position = [
        (source.moved(step * axis).signal(observation) - source.moved(-step * axis).signal(observation)) / (2 * step)
        for axis in np.eye(PARAMETERS)[:2]
    ]
    plus, cross = observation.response(source.direction, source.coherent)
    return np.stack([*by_position, plus, 1j * plus, cross, 1j * cross])


def residual(observation: ArrayAmplitudes, sources: list[PointSource]) -> np.ndarray:
    """Each pulsar's amplitude, with the mean signals of these sources subtracted."""
    return observation.amplitude - sum(source.signal(observation) for source in sources)
