"""The correlations between pulsars, averaged in bins of their separation."""

import numpy as np
import xarray as xr

from ptamap.noise.bordered import CommonModes, common_modes
from ptamap.noise.fitted_array import hellings_downs_matrix, noise_state
from ptamap.noise.simulation import matrix_root
from ptamap.response.directions import separation
from ptamap.timing.pulsars import pulsar_vectors

_BINS, _LEAST_PAIRS = 15, 10
_SKIES = 400


def draw_data(modes: CommonModes, overlap: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
    """Realisations of `modes.data` under this overlap, which has a unit diagonal: Gs + (G − G²)^½ n for the gains G."""
    shared, own = rng.standard_normal((2, *modes.data.shape, count))
    background = np.tensordot(matrix_root(overlap), shared, 1)
    return np.moveaxis(modes.gain @ background + matrix_root(modes.gain - modes.gain @ modes.gain) @ own, 2, 0)


def binned_correlations(compressed: xr.Dataset, fit: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """The optimal statistic in bins with equal numbers of pairs, at the typical point of the uncorrelated fit.

    Returns:
        On `bin`: the weighted mean `separation_deg`; the `correlation` in units of the common process's power; its
        `expected` value under Hellings–Downs; its `error` if the pulsars are uncorrelated; and its `scatter` under
        Hellings–Downs, which includes the covariance between pairs and cosmic variance.
    """
    modes, overlap = common_modes(noise_state(compressed, fit, correlated=False)), hellings_downs_matrix(compressed)
    vectors, flat = pulsar_vectors(compressed), modes.gain.reshape(len(overlap), -1)
    first, second = np.nonzero(np.triu(flat @ flat.T > 0, 1))
    angles, weights = separation(vectors[first], vectors[second]), (flat @ flat.T)[first, second]
    bins = np.empty(angles.size, int)
    bins[np.argsort(angles)] = (
        np.arange(angles.size) * np.clip(angles.size // _LEAST_PAIRS, 1, _BINS) // max(angles.size, 1)
    )
    total = np.bincount(bins, weights)

    def measured(data: np.ndarray) -> np.ndarray:
        return np.bincount(bins, (data @ data.T)[first, second]) / total

    columns = {
        "separation_deg": np.degrees(np.bincount(bins, weights * angles) / total),
        "correlation": measured(modes.data),
        "expected": np.bincount(bins, weights * overlap[first, second]) / total,
        "error": total**-0.5,
        "scatter": np.std([measured(data) for data in draw_data(modes, overlap, rng, _SKIES)], axis=0),
        "pairs": np.bincount(bins),
    }
    return xr.Dataset({name: ("bin", values) for name, values in columns.items()})
