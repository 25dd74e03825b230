"""The design matrix as an operator, for problems too large to hold it."""

import copy

import ducc0
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ptamap.response.directions import checked_angles
from ptamap.response.harmonics import checked_lmax, mode_count, mode_numbers
from ptamap.response.packing import Packing
from ptamap.response.sensitivity import checked_arms, radial_response

_BLOCK_ENTRIES = 500_000
# ducc0 0.42 can return a wrong value for a colatitude that falls exactly on a line of its internal
# grid, such as 0 or π/3. Round angles are what people type, so all are moved by a few rounding errors.
_NUDGE = 4e-15


class PointTransform:
    """Σ a_lm Y_lm at arbitrary points, for complex a_lm with l ≥ 2, and its adjoint."""

    def __init__(self, theta: np.ndarray, phi: np.ndarray, lmax: int, nthreads: int) -> None:
        self._packing = Packing(lmax)
        location = np.column_stack([np.abs(theta - _NUDGE), phi % (2 * np.pi)])
        self._options = {"spin": 0, "lmax": lmax, "loc": location, "nthreads": nthreads}

    def forward(self, coefficients: np.ndarray, epsilon: float) -> np.ndarray:
        """Values at the points, to relative accuracy `epsilon`."""
        real, imaginary = (
            ducc0.sht.synthesis_general(alm=part, epsilon=epsilon, **self._options)[0]
            for part in self._packing.split(coefficients[None])
        )
        return real + 1j * imaginary

    def adjoint(self, values: np.ndarray, epsilon: float) -> np.ndarray:
        """Σ values · Y*_lm over the points."""
        parts = (
            ducc0.sht.adjoint_synthesis_general(map=part[None].copy(), epsilon=epsilon, **self._options)[0]
            for part in (values.real, values.imag)
        )
        return self._packing.join(*parts)


def _rank(sizes: np.ndarray, epsilon: float) -> int:
    return max(1, int(np.count_nonzero(sizes > epsilon / 2)))


def _separate(y: np.ndarray, lmax: int, epsilon: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Write the radial response as Σ_k by_pulsar[k] · by_multipole[k], with each term's relative size.

    This is an SVD of the (pulsar, l) matrix, taken block by block. Each l is first scaled to unit
    norm, so that the weak high multipoles keep the same relative accuracy as the quadrupole.
    """
    if np.all(y == y[0]):
        return np.ones((1, y.size)), radial_response(lmax, y[:1]).T, np.ones(1)
    blocks = np.array_split(y, 1 + y.size * lmax // _BLOCK_ENTRIES)
    triangle = np.empty((0, lmax - 1), complex)
    for block in blocks:
        triangle = scipy.linalg.qr(np.vstack([triangle, radial_response(lmax, block).T]), mode="raw")[1]
    scale = np.maximum(np.linalg.norm(triangle, axis=0), 1e-150)
    _, sizes, right = np.linalg.svd(triangle / scale, full_matrices=False)
    right = right[: _rank(sizes, epsilon)]
    by_pulsar = np.hstack([(right.conj() / scale) @ radial_response(lmax, block) for block in blocks])
    return by_pulsar, right * scale, sizes[: len(right)]


class ResponseOperator(LinearOperator):
    """See `response_operator`. `rank` is the number of complex transforms that one product costs."""

    def __init__(
        self, theta: np.ndarray, phi: np.ndarray, lmax: int, y: np.ndarray, epsilon: float, nthreads: int
    ) -> None:
        super().__init__(dtype=np.dtype(complex), shape=(theta.size, mode_count(lmax)))
        self.by_pulsar, self.by_multipole, self._sizes = _separate(y, lmax, epsilon)
        self._transform = PointTransform(theta, phi, lmax, nthreads)
        self._by_mode = self.by_multipole[:, mode_numbers(lmax)[0] - 2]
        self._keep_terms(epsilon)

    def _keep_terms(self, epsilon: float) -> None:
        self.rank = _rank(self._sizes, epsilon)
        # A small term needs only a rough, and so cheaper, transform.
        accuracies = np.clip(0.1 * epsilon / np.clip(self._sizes, epsilon, 1.0), 3e-13, 1e-2)
        self._terms = list(zip(self.by_pulsar, self._by_mode, accuracies, strict=True))[: self.rank]

    def roughened(self, epsilon: float) -> "ResponseOperator":
        """A cheaper operator of larger `epsilon` that shares this one's memory."""
        rough = copy.copy(self)
        rough._keep_terms(epsilon)
        return rough

    def _matvec(self, coefficients: np.ndarray) -> np.ndarray:
        out = np.zeros(self.shape[0], complex)
        for by_pulsar, by_mode, accuracy in self._terms:
            out += by_pulsar * self._transform.forward(by_mode * np.ravel(coefficients), accuracy)
        return out

    def _rmatvec(self, amplitudes: np.ndarray) -> np.ndarray:
        out = np.zeros(self.shape[1], complex)
        for by_pulsar, by_mode, accuracy in self._terms:
            out += by_mode.conj() * self._transform.adjoint(by_pulsar.conj() * np.ravel(amplitudes), accuracy)
        return out


def response_operator(
    theta: ArrayLike,
    phi: ArrayLike,
    lmax: int,
    y: ArrayLike | None = None,
    *,
    epsilon: float = 1e-10,
    nthreads: int = 1,
) -> ResponseOperator:
    """`design_matrix` as a SciPy LinearOperator that applies R and its adjoint without forming R.

    Time and memory are linear in the number of pulsars. The radial factor is split into a few
    products of a function of the pulsar and a function of l, and each costs one transform.

    Args:
        theta, phi, lmax, y: as for `design_matrix`.
        epsilon: relative error of a product in the Euclidean norm, from 1e-12 to 0.1.
        nthreads: threads for the transforms; 0 takes all.
    """
    theta, phi = checked_angles(theta, phi)
    if not 1e-12 <= epsilon <= 0.1:
        raise ValueError(f"epsilon must lie between 1e-12 and 0.1; got {epsilon}")
    if nthreads < 0:
        raise ValueError(f"nthreads must not be negative; got {nthreads}")
    return ResponseOperator(theta, phi, checked_lmax(lmax), checked_arms(y, theta.size), epsilon, nthreads)
