"""Mock arrays. With one generator state, a larger array begins with the pulsars of a smaller one."""

import numpy as np
import xarray as xr

from ptamap.timing.pulsars import catalogue_dataset

SUN_RADIUS_KPC = 8.2


def _mock(ra_deg: np.ndarray, dec_deg: np.ndarray, distance_kpc: np.ndarray) -> xr.Dataset:
    names = [f"P{number:04d}" for number in range(1, ra_deg.size + 1)]
    return catalogue_dataset(names, ra_deg, dec_deg, distance_kpc, np.zeros(ra_deg.size))


def shell(count: int, min_distance_kpc: float, max_distance_kpc: float, rng: np.random.Generator) -> xr.Dataset:
    """Pulsars uniform in the volume of a spherical shell about the Sun, with exact distances."""
    turn, height, volume = rng.random((count, 3)).T
    distance = np.cbrt(min_distance_kpc**3 + volume * (max_distance_kpc**3 - min_distance_kpc**3))
    return _mock(360 * turn, np.degrees(np.arcsin(2 * height - 1)), distance)


def disc(count: int, scale_length_kpc: float, scale_height_kpc: float, rng: np.random.Generator) -> xr.Dataset:
    """Pulsars in a Galactic disc of density exp(−R/length − |z|/height), with exact distances."""
    from astropy.coordinates import SkyCoord

    turn, first, second, third, fourth = (1 - rng.random((count, 5))).T
    # R exp(−R) is the sum of two exponential variables, and exp(−|z|) their difference.
    radius, z = -scale_length_kpc * np.log(first * second), scale_height_kpc * np.log(third / fourth)
    x, y = SUN_RADIUS_KPC + radius * np.cos(2 * np.pi * turn), radius * np.sin(2 * np.pi * turn)
    icrs = SkyCoord(np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), unit="rad", frame="galactic").icrs
    return _mock(icrs.ra.degree, icrs.dec.degree, np.sqrt(x * x + y * y + z * z))
