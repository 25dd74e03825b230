"""Finding the one fringe of the pulsar terms on which a source lies.

Near a direction n₀ the pulsar term's phase is linear in the offset, so the log-likelihood is a Fourier
sum over the baselines y·p, as in radio interferometry. The Earth-term region is cut into tiles small
enough for that to hold, and each tile is one non-uniform FFT.
"""

from dataclasses import dataclass, replace

import ducc0
import numpy as np
from scipy.special import logsumexp

from ptamap.response.directions import displace, separation, tangent_axes, unit_vectors, vector_angles
from ptamap.sources.fit import SourceFit, earth_profile
from ptamap.sources.model import ArrayAmplitudes, PointSource, residual, total_noise
from ptamap.sources.regions import PositionMap, locate

# Tiles are searched down to this far below the peak of the Earth-term ln L, and up to this many cells.
_DEPTH = 12.0
_MOST_CELLS = 400_000_000
_MOST_TILES = 8000
# The best fringe must outweigh all the others, and no coherence at all, by these odds.
_ODDS = 100.0


@dataclass(frozen=True)
class _Imager:
    """Images of ln L(coherent) − ln L(Earth term alone) for one source."""

    observation: ArrayAmplitudes
    data: np.ndarray
    variance: np.ndarray
    step: float
    cells: int
    nthreads: int

    def offsets(self) -> np.ndarray:
        """The angles along θ̂ and φ̂ of each cell from the centre of its image, shape (cells, cells, 2)."""
        axis = self.step * (np.arange(self.cells) - self.cells // 2)
        return np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)

    def image(self, centre: np.ndarray, strain: np.ndarray, spread: np.ndarray | float) -> np.ndarray:
        """The image about a unit vector. Each pulsar term is a fringe across it, so one Fourier transform sums them."""
        observation = self.observation
        plus, cross, lag = observation.patterns(centre)
        earth = strain[0] * plus + strain[1] * cross
        baselines = observation.y[:, None] * (observation.pulsars @ np.stack(tangent_axes(*vector_angles(centre))).T)
        # The width of a cell and the curvature of a tile blur the phase just as a distance error does.
        blur = np.sum(baselines**2, axis=1) * self.step**2 / 12
        blur += (observation.y * (1 - lag) * (self.step * self.cells) ** 2 / 10) ** 2
        coherence = observation.coherence(lag) * np.exp(-blur / 2)
        left = self.data - earth
        mean = -coherence * earth * np.exp(-1j * observation.y * lag)
        without = self.variance + spread + np.abs(earth) ** 2
        within = without + coherence**2 * (spread - np.abs(earth) ** 2)
        level = np.sum(
            np.abs(left) ** 2 * (1 / without - 1 / within) - np.abs(mean) ** 2 / within + np.log(without / within)
        )
        fringes = ducc0.nufft.nu2u(
            points=2 * left.conj() * mean / within,
            coord=baselines * self.step,
            forward=False,
            epsilon=1e-5,
            nthreads=self.nthreads,
            out=np.empty((self.cells, self.cells), complex),
        )
        return level + fringes.real


def _tiles(side: float) -> np.ndarray:
    """Centres of squares of about this side that cover the sky, ring by ring."""
    rings = int(np.ceil(np.pi / side))
    theta = (np.arange(rings) + 0.5) * np.pi / rings
    counts = np.ceil(2 * np.pi * np.minimum(np.sin(theta) + side / 2, 1) / side).astype(int)
    return np.vstack([unit_vectors(t, 2 * np.pi * np.arange(n) / n) for t, n in zip(theta, counts, strict=True)])


def _log_sum(values: np.ndarray) -> float:
    """logsumexp, skipping the many cells that add nothing."""
    return float(logsumexp(values[values > values.max() - 15])) if values.size else -np.inf


def lock(
    observation: ArrayAmplitudes, fit: SourceFit, index: int, earth: PositionMap, nthreads: int = 1
) -> PointSource | None:
    """The source `index` moved onto its fringe, or None if the pulsar terms single out none."""
    source = fit.sources[index]
    others = fit.sources[:index] + fit.sources[index + 1 :]
    lag = observation.patterns(source.direction)[2]
    power = np.abs(source.signal(observation)) ** 2
    weight = observation.coherence(lag) ** 2 * power / fit.noise.variance
    if weight.sum() < 1:
        return None
    # The grid resolves the baselines that carry nine tenths of the weight; longer ones join in the final fit.
    baseline = observation.y * np.sqrt(np.maximum(lag * (2 - lag), 0.01))
    longest, arm = (np.quantile(x, 0.9, weights=weight, method="inverted_cdf") for x in (baseline, observation.y))
    side = min(1.7 / np.sqrt(arm), 0.03)
    cells = 2 * int(max(2, np.ceil(side * longest / np.pi)))
    variance = total_noise(observation, others).variance + fit.excess
    imager = _Imager(observation, residual(observation, others), variance, side / cells, cells, nthreads)

    tiles = _tiles(side)
    density = earth.log_density[locate(earth.pixels, tiles)]
    density[separation(tiles, source.direction) < 1.5 * side] = earth.log_density.max()
    ranking = np.argsort(-density, kind="stable")[: min(_MOST_TILES, _MOST_CELLS // cells**2)]
    tiles = tiles[ranking[density[ranking] > density.max() - _DEPTH]]
    prior, strains = earth_profile(observation, fit, index, tiles)
    prior -= logsumexp(prior) + 2 * np.log(cells)

    def image(tile: int) -> np.ndarray:
        return prior[tile] + imager.image(tiles[tile], strains[tile], source.spread)

    masses = np.empty(len(tiles))
    best = -np.inf
    place = (0, 0)
    for tile in range(len(tiles)):
        values = image(tile)
        masses[tile] = _log_sum(values)
        if values.max() > best:
            best = values.max()
            place = (tile, int(values.argmax()))
    offsets = imager.offsets()
    peak = displace(tiles[place[0]], offsets.reshape(-1, 2)[place[1]])
    # Weigh the main lobe against everything else that was searched.
    lobe = np.pi / np.sqrt(np.average(baseline**2, weights=weight))
    inside = []
    for tile in np.nonzero(separation(tiles, peak) < lobe + side)[0].tolist():
        values = image(tile)
        near = separation(displace(tiles[tile], offsets), peak) < lobe
        inside.append(_log_sum(values[near]))
        masses[tile] = _log_sum(values[~near])
    if logsumexp(inside) < np.log(_ODDS) + logsumexp([0.0, *masses]):
        return None
    return replace(source, direction=peak, strain=strains[place[0]], coherent=True)
