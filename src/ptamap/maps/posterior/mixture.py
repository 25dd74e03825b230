"""The posterior of the sky at one frequency, for an isotropic Gaussian prior.

For one noise draw the coefficients have the prior variance p in each of their real and imaginary parts, the mean
p Rᵀw and the covariance p − p² RᵀWR, with W and w the precision and projection of `measure`. That is the
Wiener estimate of the linear model s = R a (eq. 21).
Over several draws the posterior is the mixture of these.
"""

import numpy as np
from scipy.special import ndtr

from ptamap.likelihood.matrices import matrix_root, real_form
from ptamap.likelihood.projection import Projection


def _complex(parts: np.ndarray) -> np.ndarray:
    real, imaginary = np.split(parts, 2, axis=-1)
    return real + 1j * imaginary


def _quadratic(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.sum(rows @ matrix * rows, axis=-1)


def _half_width(means: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The t for which ±t holds 68.3% of a mixture of Gaussians, which run along the first axis.

    Newton's method in ln t, with bounded steps. The standard deviation would hold more: the prior's own
    uncertainty gives the mixture heavy tails.
    """
    half = np.quantile(np.hypot(means, widths), 0.5, axis=0)
    for _ in range(100):
        ends = np.array([half - means, half + means]) / widths
        excess = ndtr(ends).sum(axis=0).mean(axis=0) - 2 * ndtr(1.0)
        if np.abs(excess).max() < 1e-5:
            break
        slope = half * np.mean(np.exp(-(ends**2) / 2).sum(axis=0) / widths, axis=0) / np.sqrt(2 * np.pi)
        half = half * np.exp(-excess / np.maximum(slope, 2 * np.abs(excess) + 1e-12))
    return half


class SkyMixture:
    """The posterior of the sky's modes, as a mixture over draws of the noise.

    Args:
        design: R, shape (pulsars, modes).
        data: W and w, with an entry for each draw.
        priors: p at each draw.
    """

    def __init__(self, design: np.ndarray, data: Projection, priors: np.ndarray) -> None:
        self._design = design
        self._draws = list(zip(data.precision, data.projection, priors, strict=True))
        self._gram = real_form(design @ design.conj().T)
        self._gain = np.tensordot(priors, data.precision, 1) / priors.size
        self._filtered, self._prior = priors @ data.projection / priors.size, priors.mean()

    def _kernel(self, basis: np.ndarray) -> np.ndarray:
        return basis @ self._design.conj().T

    def mean(self, basis: np.ndarray) -> np.ndarray:
        """The mean of `basis` @ a, for a basis of shape (..., modes)."""
        return basis @ (self._design.conj().T @ _complex(self._filtered))

    def prior_error(self, basis: np.ndarray) -> np.ndarray:
        """The rms of the real part of `basis` @ a, and of its imaginary part, before the data."""
        return np.sqrt(self._prior) * np.linalg.norm(basis, axis=-1)

    def errors(self, basis: np.ndarray) -> np.ndarray:
        """Half the interval about the mean that holds 68.3% of the real and of the imaginary part, shape (2, ...).

        It includes the modes that the array does not see.
        """
        flat = basis.reshape(-1, basis.shape[-1])
        kernel, norm = real_form(self._kernel(flat)), np.tile(np.sum(np.abs(flat) ** 2, axis=1), 2)
        offsets = np.array([kernel @ (prior * projection - self._filtered) for _, projection, prior in self._draws])
        variances = np.array(
            [prior * norm - prior**2 * _quadratic(kernel, precision) for precision, _, prior in self._draws]
        )
        return _half_width(offsets, np.sqrt(variances)).reshape(2, *basis.shape[:-1])

    def draws(self, rng: np.random.Generator) -> np.ndarray:
        """One sky for each noise draw, shape (draws, modes): a prior draw, less its estimate, plus the data's."""
        design, out = real_form(self._design), []
        for precision, projection, prior in self._draws:
            sky = np.sqrt(prior) * rng.standard_normal(design.shape[1])
            noise = matrix_root(precision - prior * precision @ self._gram @ precision) @ rng.standard_normal(
                projection.size
            )
            out.append(sky + prior * design.T @ (projection - precision @ (design @ sky) - noise))
        return _complex(np.array(out))

    def modes_measured(self) -> float:
        """The trace of the resolution matrix p RᵀWR, in complex modes: each counts by the share of it that is known."""
        return float(np.sum(self._gain * self._gram) / 2)

    def resolution(self, basis: np.ndarray) -> np.ndarray:
        """The radius in radians of the cap that holds a point source's image, at each point of a `sky_basis`.

        The cap's area is the image's power summed over the sky, divided by its power at the source.
        """
        kernel = real_form(self._kernel(basis).transpose(1, 0, 2))
        filtered = (kernel.reshape(-1, len(self._gain)) @ self._gain).reshape(kernel.shape)
        spread = _quadratic(filtered.reshape(-1, len(self._gain)), self._gram).reshape(len(kernel), -1).sum(axis=1)
        peak = np.sum((filtered @ kernel.transpose(0, 2, 1)) ** 2, axis=(1, 2))
        return np.arccos(1 - np.minimum(spread / len(basis) / peak / (2 * np.pi), 2.0))
