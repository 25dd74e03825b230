"""A correlated background split so that, given one part of it, the pulsars are independent.

With λ the least eigenvalue of the overlap matrix Γ, which the pulsar term keeps above ½, the background is an
uncorrelated part of relative power λ, which stays marginalised, plus a shared part with the overlap Γ − λI, whose
Fourier coefficients are sampled. No matrix larger than one pulsar's is then factorised.
"""

import numpy as np

from ptamap.noise.bordered import Bordered
from ptamap.seeds import Stock

# A Gibbs step that reflects this much of the old value through the conditional mean keeps the same distribution, and
# mixes faster (Adler 1981, Phys. Rev. D 23, 2901).
_OVERSHOOT = 0.6


class SharedPart:
    """That split of one overlap matrix.

    Coefficients are in units of the background's rms, and have the shape (..., pulsars, columns).

    Attributes:
        own_share: λ.
    """

    def __init__(self, overlap: np.ndarray, rng: np.random.Generator) -> None:
        values, modes = np.linalg.eigh(overlap)
        self.own_share, self._root = float(values[0]), modes * np.sqrt(values - values[0])
        gain, self._normals = 1 - self.own_share / values, Stock(rng.standard_normal, rng)
        self._split = self.own_share, modes * gain @ modes.T, modes * np.sqrt(gain * self.own_share)

    def draw(self, shape: tuple[int, ...]) -> np.ndarray:
        """Coefficients from their prior."""
        return self._root @ self._normals.take(*shape)

    def redrawn(
        self,
        shared: np.ndarray,
        data: Bordered,
        projection: np.ndarray,
        red: np.ndarray,
        common: np.ndarray,
        steps: int,
    ) -> np.ndarray:
        """Draw each pulsar's whole background given the shared part, and the shared part given those, in turn.

        Args:
            projection: stands in for that of the data.
            red, common: the variances of each pulsar's red noise, and of the background.
        """
        from ptamap.noise import kernels

        arrays = map(np.ascontiguousarray, (data.matrix, projection, shared, red, common))
        return kernels.redrawn(*arrays, self._split, _OVERSHOOT, self._normals.take(steps, 3, *shared.shape))
