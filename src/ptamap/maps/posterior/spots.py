"""How far each point of a map stands out from an isotropic background, and the p-value of the brightest."""

import numpy as np
import xarray as xr

from ptamap.likelihood.false_alarms import log_false_alarm, white_noise_with_scores
from ptamap.likelihood.matrices import real_form

_DRAWS = 1000
# With fewer simulated skies beyond the spot than this, counting them is less precise than importance sampling.
_ENOUGH = 200


class SpotSearch:
    """The mean map at each point, squared in units of its covariance over isotropic skies.

    At one point that is χ² with two degrees of freedom for each component of the strain. It is the 2𝓕 of a
    point source whose noise includes the background.

    Args:
        templates: (components, points, N), the amplitudes from a unit source at each point.
        precision: from `measure`, at one harmonic.

    Attributes:
        sensitivity: the strain √Σ|h_A|² of a source that has a mean squared signal-to-noise ratio of 1.
    """

    def __init__(self, templates: np.ndarray, precision: np.ndarray) -> None:
        rows = real_form(templates.conj().transpose(1, 0, 2))
        sizes, axes = np.linalg.eigh(precision)
        self._root = axes * np.sqrt(np.maximum(sizes, 0.0))
        whitened = (rows.reshape(-1, len(precision)) @ self._root).reshape(rows.shape)
        sizes, axes = np.linalg.eigh(whitened @ whitened.transpose(0, 2, 1))
        scale = np.where(sizes > 1e-10 * sizes[:, -1:], sizes, np.inf) ** -0.5
        normaliser = scale[..., None] * axes.transpose(0, 2, 1)
        self._filters, self._units = normaliser @ rows, (normaliser @ whitened).astype(np.float32)
        self.sensitivity = sizes.mean(axis=1) ** -0.5
        self.freedom = rows.shape[1]

    def statistic(self, projection: np.ndarray) -> np.ndarray:
        """χ² at each point."""
        return np.sum((self._filters @ projection) ** 2, axis=1)

    def _exceeding(self, noise: np.ndarray, threshold: float) -> np.ndarray:
        """How many points exceed the threshold in each of these whitened skies."""
        values = self._units.reshape(-1, noise.shape[1]) @ noise.T.astype(np.float32)
        values = values.reshape(len(self._units), self.freedom, -1)
        return np.count_nonzero(np.einsum("pks,pks->ps", values, values) >= threshold, axis=0)

    def p_value(self, threshold: float, rng: np.random.Generator) -> float:
        """The probability that an isotropic sky reaches the threshold anywhere, to about 7%.

        A small one comes from skies drawn on the condition that one random point reaches it.
        """
        points, _, size = self._units.shape
        noise = rng.standard_normal((_DRAWS, size))
        counted = np.count_nonzero(self._exceeding(noise, threshold))
        if counted >= _ENOUGH:
            return float(counted / _DRAWS)

        def count_exceeding(chosen: np.ndarray, scores: np.ndarray) -> np.ndarray:
            return self._exceeding(white_noise_with_scores(self._units[chosen], scores, rng), threshold)

        return float(np.exp(log_false_alarm(threshold, points, self.freedom, _DRAWS, count_exceeding, rng)))


def brightest(maps: xr.Dataset) -> xr.Dataset:
    """The map whose spot is the least probable."""
    return maps.isel(frequency=np.lexsort([-maps.spot_statistic.values, maps.spot_p_value.values])[0])
