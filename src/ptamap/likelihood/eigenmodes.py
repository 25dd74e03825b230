"""Data in a basis where a Gaussian signal leaves them independent, so that its power can be scanned cheaply."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike


class PowerFit(NamedTuple):
    """A maximum-likelihood power, its one-sigma error, and ln L there minus ln L at zero."""

    value: float
    error: float
    log_ratio: float

    @property
    def for_prior(self) -> float:
        """The fitted power, but no less than its error: a prior of zero would claim a perfectly known sky."""
        return max(self.value, self.error)


class Eigenmodes(NamedTuple):
    """Independent Gaussian numbers, whose variances are 1 + p·gains under a signal of power p.

    The modes run along the last axis. Any axes before it, such as one for the pulsars, broadcast.

    Attributes:
        data: real or complex, with unit variance in noise alone.
        gains: the variance that a signal of unit power adds to each.
        vectors: where they are known, the modes as columns in the basis that they came from.
    """

    data: np.ndarray
    gains: np.ndarray
    vectors: np.ndarray = np.empty(0)

    @property
    def _weight(self) -> float:
        """A complex number counts as two real ones."""
        return 1.0 if np.iscomplexobj(self.data) else 0.5

    def log_ratio(self, power: ArrayLike) -> np.ndarray:
        """ln L at each power minus ln L at zero. The axes of `power` take the place of that of the modes."""
        # A change of correlations has negative gains, and rounding must not let those cancel all variance.
        excess = np.maximum(self.gains[..., None] * np.ravel(power), -1 + 1e-12)
        explained = np.abs(self.data[..., None, :]) ** 2 @ (excess / (1 + excess))
        ratios = self._weight * (explained[..., 0, :] - np.log1p(excess).sum(axis=-2))
        return ratios.reshape(ratios.shape[:-1] + np.shape(power))

    def fit_power(self) -> PowerFit:
        """The one power p ≥ 0 that suits all modes best."""
        pooled = Eigenmodes(self.data.ravel(), self.gains.ravel())
        gains = pooled.gains

        def cost(log_power: np.ndarray) -> np.ndarray:
            return -pooled.log_ratio(np.exp(log_power))

        # The likelihood can have several peaks when the gains differ widely, so scan before polishing.
        useful = gains > 1e-12 * gains.max()
        lowest = 1e-4 / np.linalg.norm(gains)
        highest = max(np.max(np.abs(pooled.data[useful]) ** 2 / gains[useful]), lowest)
        grid = np.arange(np.log(lowest), np.log(highest) + 1)
        start = grid[np.argmin(cost(grid))]
        best = scipy.optimize.minimize_scalar(
            cost, bounds=(start - 1, start + 1), method="bounded", options={"xatol": 1e-8}
        )
        value = float(np.exp(best.x)) if best.fun < 0 else 0.0
        error = 1 / np.sqrt(self._weight) / np.linalg.norm(gains / (1 + value * gains))
        return PowerFit(value, float(error), max(0.0, -float(best.fun)))


def informative_modes(shares: np.ndarray, vectors: np.ndarray, neglected: float, most: int | None = None) -> np.ndarray:
    """Which of each pulsar's modes to keep for measuring correlations, shape (pulsars, modes).

    A mode tells of correlations as far as it overlaps with the modes of all pulsars, and holds the signal.

    Args:
        shares: the signal's share of each mode's variance, from 0 to 1.
        vectors: those of the `Eigenmodes`.
        neglected: the weakest modes are dropped while they hold no more than this fraction of the information.
        most: a limit on the number that are kept.
    """
    weighted = vectors * np.sqrt(shares)[:, None]
    together = np.einsum("aki,ali->kl", weighted, weighted)
    information = np.einsum("aki,aki->ai", weighted, together @ weighted)
    ordered = np.sort(information, axis=None)
    dropped = int(np.searchsorted(np.cumsum(ordered), neglected * ordered.sum(), side="right"))
    if most is not None:
        dropped = max(dropped, ordered.size - most)
    return information >= ordered[dropped]


def log_mean(logs: np.ndarray, axis: int | None = None) -> np.ndarray:
    """ln of the mean of exp(logs): the evidence, if `logs` is ln L on an even grid over a prior."""
    top = logs.max(axis=axis, keepdims=True)
    return np.log(np.exp(logs - top).mean(axis=axis)) + top.squeeze(axis)
