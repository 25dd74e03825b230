"""Complex HEALPix maps of the strain, in RING order, as functions of the source direction."""

from collections.abc import Iterable

import ducc0
import numpy as np
from scipy.special import sph_harm_y

from ptamap.response.directions import reverse
from ptamap.response.harmonics import lmax_of, mode_numbers, normalisation, tensor_harmonics, to_coefficients
from ptamap.response.packing import Packing
from ptamap.response.polarisations import LOWEST_MULTIPOLE, checked_polarisation

# h₊ ± i h× = Σ (a^G ± i a^C) ₊₋₂Y / √2, and HEALPix's spin transforms carry a minus sign.
_SCALE = -1 / np.sqrt(2)


def pixel_angles(nside: int) -> tuple[np.ndarray, np.ndarray]:
    """(θ, φ) of the pixel centres."""
    theta, phi = ducc0.healpix.Healpix_Base(nside, "RING").pix2ang(np.arange(12 * nside**2)).T
    return theta, phi


def interpolation(nside: int, theta: np.ndarray, phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two pixels beside each point on the ring above it and on that below, and their weights: shape (4, points)."""
    rings = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
    down = np.interp(theta, rings["theta"], np.arange(4 * nside - 1))
    ring = np.array([np.floor(down), np.ceil(down)], int)
    count = rings["nphi"][ring].astype(int)
    left, along = np.divmod((phi - rings["phi0"][ring]) * count / (2 * np.pi), 1)
    pixels = rings["ringstart"][ring].astype(int) + np.array([left, left + 1], int) % count
    weights = np.array([1 - along, along]) * np.array([1 - down % 1, down % 1])
    return pixels.reshape(4, -1), weights.reshape(4, -1)


def sub_pixels(pixels: np.ndarray, nside: int, finer: int) -> tuple[np.ndarray, np.ndarray]:
    """(θ, φ) of the pixels of a finer grid that lie in each of these in turn."""
    count = (finer // nside) ** 2
    first = count * ducc0.healpix.Healpix_Base(nside, "RING").ring2nest(pixels)
    theta, phi = ducc0.healpix.Healpix_Base(finer, "NEST").pix2ang((first[:, None] + np.arange(count)).ravel()).T
    return theta, phi


def source_coefficients(
    theta: np.ndarray, phi: np.ndarray, h_plus: np.ndarray, h_cross: np.ndarray, lmax: int
) -> np.ndarray:
    """Gradient coefficients of point sources that lie at (θ, φ)."""
    theta, phi, h_cross = reverse(theta, phi, h_cross)
    return to_coefficients(theta, phi, h_plus, h_cross, lmax)[0]


def sky_basis(theta: np.ndarray, phi: np.ndarray, lmax: int, polarisation: str) -> np.ndarray:
    """The amplitudes that each column of `design_matrix` stands for, shape (components, points, modes).

    The points are source directions off the poles, and the amplitudes refer to the axes there.
    """
    theta, phi, flip = reverse(theta, phi, 1.0)
    l, m = mode_numbers(lmax, LOWEST_MULTIPOLE[checked_polarisation(polarisation)])
    if polarisation == "tensor":
        w, x = tensor_harmonics(theta, phi, lmax)
        return normalisation(l) / 2 * np.array([w, flip * x])
    value, slope = sph_harm_y(l, m, theta[:, None], phi[:, None], diff_n=1)
    if polarisation != "vector":
        return value[None]
    # From Ω to n = −Ω it is θ̂Ω + Ωθ̂ that changes sign.
    return np.array([flip * slope[..., 0], slope[..., 1] / np.sin(theta)[:, None]]) / np.sqrt(2 * l * (l + 1))


def principal_angle(strain: np.ndarray) -> np.ndarray:
    """The direction, in the plane of its two components, of the long axis of the ellipse that a strain traces."""
    first, second = strain
    return np.arctan2(2 * (first * second.conj()).real, np.abs(first) ** 2 - np.abs(second) ** 2) / 2


class StrainTransform:
    """Between coefficients up to `lmax` and maps of shape (2, pixels) that hold h₊ and h×."""

    def __init__(self, lmax: int, nside: int) -> None:
        grid = ducc0.healpix.Healpix_Base(nside, "RING")
        theta, phi, sign = reverse(*pixel_angles(nside), 1.0)
        self._antipode = grid.ang2pix(np.column_stack([theta, phi]))
        self._signs = np.array([[1.0], [sign]])
        self._packing = Packing(lmax)
        self._geometry = {"lmax": lmax, "spin": 2, **grid.sht_info()}

    def to_maps(self, gradient: np.ndarray, curl: np.ndarray | None = None) -> np.ndarray:
        """The maps of h₊ and h× that have these gradient and curl coefficients."""
        parts = self._packing.split(np.stack([gradient, 0 * gradient if curl is None else curl]))
        real, imaginary = (ducc0.sht.synthesis(alm=part, **self._geometry) for part in parts)
        return _SCALE * self._signs * (real + 1j * imaginary)[:, self._antipode]

    def to_coefficients(self, maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gradient and curl coefficients by least squares, since HEALPix has no exact quadrature."""
        field = (self._signs * maps)[:, self._antipode] / _SCALE
        parts = (
            ducc0.sht.pseudo_analysis(map=part.copy(), maxiter=500, epsilon=1e-13, **self._geometry)[0]
            for part in (field.real, field.imag)
        )
        gradient, curl = self._packing.join(*parts)
        return gradient, curl

    def variance(self, factors: Iterable[np.ndarray]) -> np.ndarray:
        """E|δh|² in each pixel, for gradient coefficients whose covariance is Σ f f† over `factors`."""
        total = np.zeros((2, self._antipode.size))
        for factor in factors:
            total += np.abs(self.to_maps(factor)) ** 2
        return total


def strain_maps(gradient: np.ndarray, nside: int) -> np.ndarray:
    """Maps of h₊ and h× of a sky without curl, shape (2, pixels)."""
    return StrainTransform(lmax_of(gradient.size), nside).to_maps(gradient)
