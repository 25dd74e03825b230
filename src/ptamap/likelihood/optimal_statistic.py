"""The optimal statistic: the correlations between pairs of pulsars, fitted by overlap functions.

With X = FᵀC⁻¹r, Z = FᵀC⁻¹F and φ the common variances, a pair's correlation is ρ = X_aᵀφX_b / tr(Z_a φ Z_b φ), in
units of the common process's power, and its variance without correlations is 1 / tr(Z_a φ Z_b φ).
"""

from typing import NamedTuple

import numpy as np

from ptamap.noise.bordered import CommonModes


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


def optimal_statistic(modes: CommonModes, overlaps: np.ndarray) -> OptimalStatistic:
    """Fit overlap matrices, (count, pulsars, pulsars) or one alone, jointly to the pairs. Diagonals are not used.

    `modes` is `common_modes(noise_state(…))`. If the pairs cannot tell the overlaps apart, the result is NaN.
    """
    pairs = np.triu_indices(len(modes.data), 1)
    design, flat = np.reshape(overlaps, (-1, *overlaps.shape[-2:]))[:, *pairs], modes.gain.reshape(len(modes.data), -1)
    fisher = design * (flat @ flat.T)[pairs] @ design.T
    scale = np.sqrt(fisher.diagonal())
    if not scale.all() or np.linalg.eigvalsh(fisher / np.outer(scale, scale))[0] < 1e-12:
        return OptimalStatistic(np.nan * scale, np.nan * fisher)
    covariance = np.linalg.inv(fisher)
    return OptimalStatistic(covariance @ design @ (modes.data @ modes.data.T)[pairs], covariance)
