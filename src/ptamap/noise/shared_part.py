"""A correlated background split so that, given one part of it, the pulsars are independent.

With λ the least eigenvalue of the overlap matrix Γ, which the pulsar term keeps above ½, the background is an
uncorrelated part of relative power λ, which stays marginalised, plus a shared part with the overlap Γ − λI, whose
Fourier coefficients are sampled. No matrix larger than one pulsar's is then factorised.
"""

import numpy as np

# A Gibbs step that reflects this much of the old value through the conditional mean keeps the same distribution, and
# mixes faster (Adler 1981, Phys. Rev. D 23, 2901).
_OVERSHOOT = 0.6


class SharedPart:
    """That split of one overlap matrix.

    Coefficients are in units of the background's rms, and have the shape (..., pulsars, columns).

    Attributes:
        own_share: λ.
    """

    def __init__(self, overlap: np.ndarray) -> None:
        values, self._modes = np.linalg.eigh(overlap)
        self.own_share, self._power = float(values[0]), values[:, None] - values[0]

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Coefficients from their prior."""
        return self._modes @ (np.sqrt(self._power) * rng.standard_normal(shape))

    def redrawn(
        self,
        shared: np.ndarray,
        factor: tuple[np.ndarray, np.ndarray],
        red: np.ndarray,
        common: np.ndarray,
        steps: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw each pulsar's whole background given the shared part, and the shared part given those, in turn.

        Args:
            factor: the `inverse_factor` of the data, for the red noise plus the uncorrelated part.
            red, common: the variances of each pulsar's red noise, and of the background.
        """
        inverse, whitened = factor
        own, rms = self.own_share * common, np.sqrt(common)
        variance = red + own
        share, scatter = own / variance, np.sqrt(own * red / variance)
        gain = self._power / (self._power + self.own_share)
        spread = np.sqrt(gain * self.own_share * (1 - _OVERSHOOT**2))
        # The first step has no earlier background to reflect.
        background, overshoot = np.zeros_like(shared), 0.0
        for noise in rng.standard_normal((steps, 3, *variance.shape)):
            mean, size = (1 + overshoot) * rms * shared, np.sqrt(1 - overshoot**2)
            weighted = (inverse @ (mean / variance)[..., None])[..., 0]
            total = (((1 + overshoot) * whitened + weighted + size * noise[0])[..., None, :] @ inverse)[..., 0, :]
            background = (mean + share * (total - mean) + size * scatter * noise[1]) / rms - overshoot * background
            drawn = (1 + _OVERSHOOT) * gain * (self._modes.T @ background) + spread * noise[2]
            shared, overshoot = self._modes @ drawn - _OVERSHOOT * shared, _OVERSHOOT
        return shared
