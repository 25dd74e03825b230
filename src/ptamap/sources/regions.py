"""Probability maps of a source's position, on HEALPix pixels that are finest where it is likeliest.

Pixels are numbered as in multi-order coverage maps (NUNIQ): 4·nside² + the NESTED index.
"""

from collections.abc import Callable
from dataclasses import dataclass

import ducc0
import numpy as np
import scipy
from scipy.special import logsumexp

from ptamap.response.directions import separation, tangent_axes, vector_angles

_FINEST_ORDER = 28
_SPLIT_AT_ONCE = 48
_ROUNDS = 40
# Splitting stops once no pixel holds more probability than this.
_GRAIN = 4e-3
# Draws are smoothed by up to this many kernels, each shaped like this fraction of them that lies nearest.
_KERNELS = 1200
_NEIGHBOURS = 0.15


def _grid(order: int) -> ducc0.healpix.Healpix_Base:
    return ducc0.healpix.Healpix_Base(2**order, "NEST")


def pixel_orders(pixels: np.ndarray) -> np.ndarray:
    """log₂ nside of each pixel."""
    return np.searchsorted(4 ** np.arange(2, 31, dtype=np.int64), pixels, side="right")


def whole_sky(order: int) -> np.ndarray:
    """All pixels of one order."""
    return 4 ** (order + 1) + np.arange(12 * 4**order)


def centres(pixels: np.ndarray) -> np.ndarray:
    """The unit vector of each pixel."""
    out = np.empty((pixels.size, 3))
    orders = pixel_orders(pixels)
    for order in np.unique(orders).tolist():
        out[orders == order] = _grid(order).pix2vec(pixels[orders == order] - 4 ** (order + 1))
    return out


def areas(pixels: np.ndarray) -> np.ndarray:
    """The solid angle of each pixel."""
    return np.pi / 3 / 4.0 ** pixel_orders(pixels)


def locate(pixels: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """For each unit vector, the index of the pixel that holds it, or −1."""
    out = np.full(len(directions), -1)
    ranking = np.argsort(pixels)
    for order in np.unique(pixel_orders(pixels)).tolist():
        wanted = _grid(order).vec2pix(directions) + 4 ** (order + 1)
        nearest = ranking[np.minimum(np.searchsorted(pixels[ranking], wanted), pixels.size - 1)]
        out = np.where(pixels[nearest] == wanted, nearest, out)
    return out


@dataclass(frozen=True)
class PositionMap:
    """ln of an unnormalised probability density on pixels that do not overlap."""

    pixels: np.ndarray
    log_density: np.ndarray

    @property
    def probability(self) -> np.ndarray:
        """The probability that the source lies in each pixel."""
        mass = np.exp(self.log_density - self.log_density.max()) * areas(self.pixels)
        return mass / mass.sum()

    @property
    def peak(self) -> np.ndarray:
        """The unit vector of the highest density."""
        return centres(self.pixels[[self.log_density.argmax()]])[0]

    def completed(self) -> "PositionMap":
        """This map on pixels that cover the whole sky, in order, with no probability in those that are added."""
        parents = np.unique(self.pixels[:, None] >> 2 * np.arange(1, _FINEST_ORDER + 1))
        parents = parents[parents >= 4]
        children = np.r_[whole_sky(0), (4 * parents[:, None] + np.arange(4)).ravel()]
        added = np.setdiff1d(children, np.r_[parents, self.pixels])
        pixels, values = np.r_[self.pixels, added], np.r_[self.log_density, np.full(added.size, -np.inf)]
        return PositionMap(np.sort(pixels), values[np.argsort(pixels)])

    def region(self, level: float = 0.9) -> np.ndarray:
        """The pixels of the smallest region that holds this probability."""
        ranking = np.argsort(-self.log_density)
        return self.pixels[ranking[: 1 + np.searchsorted(np.cumsum(self.probability[ranking]), level)]]

    def radius(self, centre: np.ndarray, level: float = 0.9) -> float:
        """The radius of the circle about `centre` that holds this probability."""
        distance = separation(centres(self.pixels), centre)
        ranking = np.argsort(distance)
        return float(np.interp(level, np.cumsum(self.probability[ranking]), distance[ranking]))


def map_posterior(log_density: Callable[[np.ndarray], np.ndarray], pixels: np.ndarray) -> PositionMap:
    """Evaluate a density of unit vectors on `pixels`, then split the likeliest until it is resolved."""
    posterior = PositionMap(pixels, log_density(centres(pixels)))
    for _ in range(_ROUNDS):
        splittable = pixel_orders(posterior.pixels) < _FINEST_ORDER
        if (posterior.probability * splittable).max() < _GRAIN:
            break
        # Ranked in logarithms, so that the neighbours of an unresolved peak are split with it.
        weight = np.where(splittable, posterior.log_density + np.log(areas(posterior.pixels)), -np.inf)
        chosen, kept = np.split(np.argsort(-weight), [_SPLIT_AT_ONCE])
        children = (4 * posterior.pixels[chosen, None] + np.arange(4)).ravel()
        values = np.r_[posterior.log_density[kept], log_density(centres(children))]
        posterior = PositionMap(np.r_[posterior.pixels[kept], children], values)
    return posterior


def gaussian_posterior(centre: np.ndarray, covariance: np.ndarray) -> PositionMap:
    """An error ellipse, with `covariance` along θ̂ and φ̂, as a map."""
    reach = min(5 * np.sqrt(np.linalg.eigvalsh(covariance)[-1]), np.pi / 2)
    order = int(np.clip(np.log2(20 / reach), 0, _FINEST_ORDER - 1))
    ranges = _grid(order).query_disc(np.array(vector_angles(centre)), reach)
    pixels = 4 ** (order + 1) + np.concatenate([np.arange(*pair) for pair in ranges])
    axes = np.stack(tangent_axes(*vector_angles(centre)))
    inverse = np.linalg.inv(covariance)

    def log_density(directions: np.ndarray) -> np.ndarray:
        offsets = (directions - centre) @ axes.T
        return -np.sum(offsets @ inverse * offsets, axis=1) / 2

    return map_posterior(log_density, pixels)


def counted_posterior(directions: np.ndarray, most: float = 100) -> PositionMap:
    """Equally weighted unit vectors as a histogram, whose pixels are split until none holds more than `most`."""
    finest, pixels = np.sort(_grid(_FINEST_ORDER).vec2pix(directions)), whole_sky(2)
    while True:
        finer = 2 * (_FINEST_ORDER - pixel_orders(pixels))
        first, end = ((pixels + step << finer) - 4 ** (_FINEST_ORDER + 1) for step in (0, 1))
        counts = np.searchsorted(finest, end) - np.searchsorted(finest, first)
        if not (crowded := (counts > most) & (finer > 0)).any():
            return PositionMap(pixels, np.log(counts + 1e-300) - np.log(areas(pixels)))
        pixels = np.r_[pixels[~crowded], (4 * pixels[crowded, None] + np.arange(4)).ravel()]


def sampled_posterior(directions: np.ndarray) -> PositionMap:
    """Equally weighted unit vectors as a map, smoothed by Gaussians that follow their local size and shape."""
    points = directions[np.linspace(0, len(directions) - 1, min(_KERNELS, len(directions))).astype(int)]
    axes = np.stack(tangent_axes(*vector_angles(points)), axis=1)
    nearest = scipy.spatial.KDTree(points).query(points, max(8, int(_NEIGHBOURS * len(points))))[1]
    offsets = points[nearest] @ axes.mT
    offsets -= offsets.mean(axis=1, keepdims=True)
    covariance = offsets.mT @ offsets / nearest.shape[1]
    covariance += np.eye(2) * (1e-3 * np.trace(covariance, axis1=1, axis2=2)[:, None, None] + 1e-18)
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    whitening = root @ axes
    heights = np.log(np.linalg.det(root))

    def log_density(at: np.ndarray) -> np.ndarray:
        squares = np.sum((whitening @ at.T) ** 2, axis=1)
        # The tangent plane repeats at the antipode; 2 / (1 + cos) makes its projection a stereographic one.
        squares *= 4 / (1 + 1e-12 + points @ at.T) ** 2
        return logsumexp(heights[:, None] - squares / 2, axis=0)

    # The centre of a pixel that holds more points could miss a thin ridge of probability that crosses it.
    return map_posterior(log_density, counted_posterior(points, _GRAIN / 2 * len(points) + 1).pixels)
