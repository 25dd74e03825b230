"""A circular binary that shrinks by gravitational radiation, at leading order (Ellis et al. 2012, ApJ 756, 175).

With the Earth term m = h₊F₊ + h×F× and the delay τ = L(1 − n·p), a pulsar's residual is
Re[m (w(t) − w(t − τ))], where w is `chirp`. Without evolution that is the paper's response (eq. 7).
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

from ptamap.response.sensitivity import KILOPARSEC

# GM☉/c³ in seconds, with libstempo's solar mass. The IAU's is 7e-5 smaller, which shifts a pulsar term's phase.
SOLAR_MASS = constants.G * 1.98855e30 / constants.c**3
MEGAPARSEC = 1e3 * KILOPARSEC


def time_to_merger(frequency_hz: ArrayLike, chirp_mass_msun: ArrayLike) -> np.ndarray:
    """t_c = (5/256) 𝓜^(−5/3) (πf)^(−8/3), in seconds.

    >>> round(float(time_to_merger(1e-8, 1e9)) / 3.156e7, -3)
    44000.0
    """
    mass = SOLAR_MASS * np.asarray(chirp_mass_msun)
    return 5 / 256 * mass ** (-5 / 3) * (np.pi * np.asarray(frequency_hz)) ** (-8 / 3)


def heaviest_true_mass(frequency_hz: ArrayLike, chirp_mass_msun: ArrayLike) -> np.ndarray:
    """The largest chirp mass of a real binary that chirps as fast as this one does at leading order.

    The first post-Newtonian order slows the chirp by (743/336 + 11η/4)(πMf)^(2/3) (Blanchet, arXiv:1310.1528). It is
    taken for masses of 1 to 9. More even masses make it smaller, and the next order cancels a part of it at any spin.
    """
    eta, mass = 0.09, np.asarray(chirp_mass_msun)
    speed_squared = (np.pi * SOLAR_MASS * mass / eta ** (3 / 5) * np.asarray(frequency_hz)) ** (2 / 3)
    return mass * (1 + 3 / 5 * (743 / 336 + 11 / 4 * eta) * speed_squared)


def earlier_frequency(frequency_hz: ArrayLike, merger_s: ArrayLike, delay_s: ArrayLike) -> np.ndarray:
    """f (1 + τ/t_c)^(−3/8): the frequency of the pulsar term."""
    return np.asarray(frequency_hz) * (1 + np.divide(delay_s, merger_s)) ** (-3 / 8)


def envelope_and_phase(
    time_s: np.ndarray, frequency_hz: np.ndarray | float, merger_s: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """(1 − t/t_c)^(1/8), and Φ = (16π/5) f t_c [1 − (1 − t/t_c)^(5/8)], in the precision of the arguments.

    With r = (1 − t/t_c)^(1/8), the bracket is (1 − r⁴) + r⁴(1 − r). Both terms hold the factor 1 − r⁸ = t/t_c, which is
    taken out, so no digits are lost for a binary far from its merger. Square roots are also much faster than powers.
    """
    r4 = np.sqrt(1 - time_s / merger_s)
    r2 = np.sqrt(r4)
    r = np.sqrt(r2)
    return r, (16 * np.pi / 5 * frequency_hz) * time_s / (1 + r4) * (1 + r4 / ((1 + r2) * (1 + r)))


def chirp(time_s: np.ndarray, frequency_hz: float, merger_s: float) -> np.ndarray:
    """w(t) = (1 − t/t_c)^(1/8) e^(iΦ) / (2πif), for a binary that has the frequency f at t = 0."""
    envelope, phase = envelope_and_phase(time_s, frequency_hz, merger_s)
    return envelope * np.exp(1j * phase) / (2j * np.pi * frequency_hz)


def strain_at(distance_mpc: ArrayLike, frequency_hz: ArrayLike, chirp_mass_msun: ArrayLike) -> np.ndarray:
    """h₀ = 2 𝓜^(5/3) (πf)^(2/3) / d."""
    mass = SOLAR_MASS * np.asarray(chirp_mass_msun)
    return 2 * mass ** (5 / 3) * (np.pi * np.asarray(frequency_hz)) ** (2 / 3) / (MEGAPARSEC * np.asarray(distance_mpc))


def chirp_mass_at(distance_mpc: ArrayLike, frequency_hz: ArrayLike, strain: ArrayLike) -> np.ndarray:
    """The inverse of `strain_at`. For a luminosity distance and an observed frequency, the mass is redshifted."""
    return (np.asarray(strain) / strain_at(distance_mpc, frequency_hz, 1.0)) ** (3 / 5)


def orbit_strains(
    strain: ArrayLike, cos_inclination: ArrayLike, polarisation: ArrayLike, phase: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The complex h₊ and h× of an orbit: h₊ ± i h× = h₀ (1 ± cos ι)² e^(i(Φ₀ ± 2ψ)).

    The angles are in radians, and are those of libstempo's `add_cgw`.

    >>> [complex(h).real for h in orbit_strains(1.0, 0.0, 0.0, 0.0)]
    [1.0, 0.0]
    """
    cosine = np.asarray(cos_inclination)
    turn = np.exp(2j * np.asarray(polarisation))
    half = np.asarray(strain) * np.exp(1j * np.asarray(phase)) / 2
    right = half * (1 + cosine) ** 2 * turn
    left = half * (1 - cosine) ** 2 / turn
    return right + left, -1j * (right - left)
