"""The optimal statistic: the correlations between pairs of pulsars, fitted by overlap functions.

With b and P the projection and the precision in units of the common process's rms, the correlation of the pulsars a
and c is b_aᵀb_c / tr(P_a P_c), as a fraction of that process's power. Without correlations its variance is
1 / tr(P_a P_c).
"""

from typing import NamedTuple

import numpy as np

from ptamap.likelihood.projection import Pairs


class OptimalStatistic(NamedTuple):
    """One value for each overlap matrix.

    Attributes:
        power: in units of the common process's, so that times its A² this is the estimate Â².
        covariance: of `power`, if the pulsars are uncorrelated.
    """

    power: np.ndarray
    covariance: np.ndarray

    @property
    def error(self) -> np.ndarray:
        """The standard deviation of each power."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def snr(self) -> np.ndarray:
        """Each power over its error."""
        return self.power / self.error


def optimal_statistic(pairs: Pairs, overlaps: np.ndarray) -> OptimalStatistic:
    """Fit overlap matrices jointly to the pairs, by weighted least squares. Their diagonals are not used.

    `overlaps` has the shape (count, pulsars, pulsars), or is one matrix. If the pairs cannot tell the
    overlaps apart, the result is NaN.
    """
    design = np.atleast_2d(overlaps[..., pairs.first, pairs.second])
    fisher = design * pairs.weight @ design.T
    scale = np.sqrt(fisher.diagonal())
    if not scale.all() or np.linalg.eigvalsh(fisher / np.outer(scale, scale))[0] < 1e-12:
        return OptimalStatistic(np.nan * scale, np.nan * fisher)
    covariance = np.linalg.inv(fisher)
    return OptimalStatistic(covariance @ design @ pairs.product, covariance)
