"""The distribution of Q = Σ λᵢzᵢ² for independent unit Gaussians z, far into its tail."""

import numpy as np
import scipy
from scipy.special import log_ndtr


def log_tail(eigenvalues: np.ndarray, threshold: float) -> float:
    """ln P(Q > threshold) for eigenvalues λ of both signs, by Barndorff-Nielsen's saddlepoint formula.

    Its error is a few per cent of the probability, however small that is.
    """

    def tilted(s: float) -> np.ndarray:
        return eigenvalues / (1 - 2 * s * eigenvalues)

    # The cumulants' generating function is K(s) = −½ Σ ln(1 − 2sλ), and the saddlepoint has K′(s) = threshold.
    poles = (1 - 1e-12) / (2 * eigenvalues.min()), (1 - 1e-12) / (2 * eigenvalues.max())
    s = scipy.optimize.brentq(lambda s: tilted(s).sum() - threshold, *poles, xtol=1e-14 * poles[1])
    deviation = np.sqrt(2 * np.sum(tilted(s) ** 2))
    if abs(s * deviation) < 1e-3:
        # At the mean, the formula tends to a sixth of the skewness.
        return float(log_ndtr(-s * deviation - 8 * np.sum(eigenvalues**3) / deviation**3 / 6))
    root = np.sign(s) * np.sqrt(2 * s * threshold + np.log1p(-2 * s * eigenvalues).sum())
    return float(log_ndtr(-root - np.log(s * deviation / root) / root))
