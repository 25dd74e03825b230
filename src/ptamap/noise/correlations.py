"""The correlations between pulsars, averaged in bins of their separation."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ptamap.likelihood.matrices import matrix_root
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.noise.fitted_array import FittedArray
from ptamap.response.directions import separation
from ptamap.timing.pulsars import pulsar_vectors

_MOST_BINS = 15
_LEAST_PAIRS = 10
# Simulated skies behind the scatter of each bin.
_SKIES = 400


def draw_projections(data: Projection, overlap: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
    """Realisations of a `NoiseDraw.common_process`'s projection under this overlap, which has a unit diagonal.

    With P the precision, they are P·s + (P − P²)^½·n, for a background s and independent noise n.
    """
    shared, own = rng.standard_normal((2, *data.projection.shape, count))
    background = np.tensordot(matrix_root(overlap), shared, 1)
    noise = matrix_root(data.precision - data.precision @ data.precision) @ own
    return np.moveaxis(data.precision @ background + noise, 2, 0)


def binned_correlations(array: FittedArray, rng: np.random.Generator) -> xr.Dataset:
    """The optimal statistic in bins with equal numbers of pairs, at the typical point of the uncorrelated fit.

    Returns:
        On `bin`: the weighted mean `separation_deg`; the `correlation` in units of the common process's power; its
        `expected` value under Hellings–Downs; its `error` if the pulsars are uncorrelated; and its `scatter` under
        Hellings–Downs, which includes the covariance between pairs and cosmic variance.
    """
    data, overlap = array.typical(correlated=False).common_process(), hellings_downs_matrix(array.compressed)
    pairs, vectors = data.pairs(), pulsar_vectors(array.compressed)
    useful = pairs.weight > 0
    first, second, weights = pairs.first[useful], pairs.second[useful], pairs.weight[useful]
    angles = separation(vectors[first], vectors[second])
    bin_count = np.clip(angles.size // _LEAST_PAIRS, 1, _MOST_BINS)
    bins = np.empty(angles.size, int)
    bins[np.argsort(angles)] = np.arange(angles.size) * bin_count // max(angles.size, 1)
    total = np.bincount(bins, weights)

    def correlation(projection: np.ndarray) -> np.ndarray:
        return np.bincount(bins, replace(data, projection=projection).pairs().product[useful]) / total

    columns = {
        "separation_deg": np.degrees(np.bincount(bins, weights * angles) / total),
        "correlation": correlation(data.projection),
        "expected": np.bincount(bins, weights * overlap[first, second]) / total,
        "error": total**-0.5,
        "scatter": np.std([correlation(sky) for sky in draw_projections(data, overlap, rng, _SKIES)], axis=0),
        "pairs": np.bincount(bins),
    }
    return xr.Dataset({name: ("bin", values) for name, values in columns.items()})
