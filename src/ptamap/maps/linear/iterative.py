"""Reconstruction by preconditioned conjugate gradients, for arrays too large for a dense SVD."""

import ducc0
import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, cg

from ptamap.errors import InputError
from ptamap.maps.linear.svd import Estimate, residual_variance
from ptamap.progress import counted
from ptamap.response.design import scaled_harmonics
from ptamap.response.harmonics import mode_count, mode_numbers
from ptamap.response.maps import pixel_angles
from ptamap.response.operator import ResponseOperator, response_operator
from ptamap.seeds import complex_normal

_BLOCK_LMAX = 40
_BLOCK_NSIDE = 32
_MOST_ITERATIONS = 3000
# Error bars from a few draws are good to some per cent, so their solves can be rough.
_DRAW_TOLERANCE = 1e-3


class _Steps:
    """Counts a solve's steps, and shows its progress as the digits that have settled, out of those wanted."""

    def __init__(self, tolerance: float) -> None:
        self.count = 0
        self._digits = -np.log10(tolerance)
        self._previous = np.zeros(1)
        self._ticks = counted(range(1, 101), 100, "Solving, in per cent", every_s=15)
        self._shown = 0

    def note(self, solution: np.ndarray) -> None:
        """Count an iteration, and show progress as the share of the wanted digits that have settled."""
        self.count += 1
        change = np.linalg.norm(solution - self._previous) / np.linalg.norm(solution)
        self._previous = solution.copy()
        while self._shown < min(-100 * np.log10(change + 1e-16) / self._digits, 100):
            self._shown = next(self._ticks)


class IterativeSolver:
    """Solves (R† N⁻¹ R + I/P) a = R† N⁻¹ s with `response_operator`, for a diagonal noise N.

    With a prior power P this is the Wiener estimate. Without one it is least squares on the whole
    multipoles whose sensitivity passes `cutoff`, or on the most sensitive that fit into `modes`. That
    stands in for the truncated SVD, and tends to it for a large isotropic array.

    Attributes:
        iterations: steps that the estimate took, once `solve` has run.
    """

    def __init__(
        self,
        theta: np.ndarray,
        phi: np.ndarray,
        lmax: int,
        y: np.ndarray,
        variance: np.ndarray,
        power: float | None = None,
        cutoff: float = 0.1,
        modes: int | None = None,
        epsilon: float = 1e-6,
        nthreads: int = 1,
    ) -> None:
        self._operator = response_operator(theta, phi, lmax, y, epsilon=epsilon, nthreads=nthreads)
        self._epsilon = epsilon
        self._weights = 1 / variance
        self._ridge = 1 / power if power else 0.0
        self._l = mode_numbers(lmax)[0] - 2
        # Σ over pulsars of conj(radial_l) radial_l' / variance, which the operator holds in factored form.
        by_pulsar, by_multipole = self._operator.by_pulsar, self._operator.by_multipole
        gram = by_multipole.conj().T @ ((by_pulsar.conj() * self._weights) @ by_pulsar.T) @ by_multipole
        strength = gram.diagonal().real / (4 * np.pi)
        kept = np.ones(lmax - 1, bool) if power else _strongest(strength, cutoff, modes, theta.size)
        self._kept = kept[self._l]
        self._diagonal = np.where(self._kept, strength[self._l] + self._ridge, np.inf)
        self._block = self._low_block(theta, phi, gram, min(lmax, _BLOCK_LMAX))
        self.iterations = 0

    def _low_block(self, theta: np.ndarray, phi: np.ndarray, gram: np.ndarray, lmax: int) -> np.ndarray:
        """The inverse of an approximate Fisher matrix of the low multipoles, which uneven coverage couples."""
        weights = self._weights / self._weights.sum()
        if theta.size > 12 * _BLOCK_NSIDE**2:
            grid = ducc0.healpix.Healpix_Base(_BLOCK_NSIDE, "RING")
            weights = np.bincount(grid.ang2pix(np.column_stack([theta, phi])), weights, grid.npix())
            theta, phi = pixel_angles(_BLOCK_NSIDE)
        rows = scaled_harmonics(theta, phi, np.broadcast_to(np.sqrt(weights), (lmax - 1, theta.size)))
        size = mode_count(lmax)
        upper = scipy.linalg.blas.zherk(1.0, rows, trans=2)
        scale = self._diagonal[:size] ** -0.5
        fisher = upper * gram[np.ix_(self._l[:size], self._l[:size])] * np.outer(scale, scale)
        fisher[np.diag_indices(size)] += self._ridge * scale**2 + 1e-6
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(fisher), np.diag(scale)) * scale[:, None]

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        out = residual / self._diagonal
        out[: len(self._block)] = self._block @ residual[: len(self._block)]
        return out

    def _solve(self, operator: ResponseOperator, right: np.ndarray, tolerance: float) -> tuple[np.ndarray, int]:
        """CG in units in which every mode has a like error, so that weak modes converge as well."""
        scale = self._diagonal**-0.5
        unscale = np.where(self._kept, self._diagonal, 0.0) ** 0.5

        def normal(x: np.ndarray) -> np.ndarray:
            a = scale * x
            return scale * (operator.rmatvec(self._weights * operator.matvec(a)) + self._ridge * a)

        shape = (right.size, right.size)
        steps = _Steps(tolerance)
        solution, failed = cg(
            LinearOperator(shape, normal, dtype=complex),
            scale * right,
            rtol=tolerance,
            maxiter=_MOST_ITERATIONS,
            M=LinearOperator(shape, lambda x: unscale * self._precondition(unscale * x), dtype=complex),
            callback=steps.note,
        )
        if failed:
            raise InputError(
                f"The iterative solver did not converge in {_MOST_ITERATIONS} steps: the array barely constrains "
                "some modes. Lower maps.lmax, raise maps.cutoff, or set maps.estimator to wiener."
            )
        return scale * solution, steps.count

    def solve(self, amplitude: np.ndarray, draws: int, rng: np.random.Generator, rescale: bool = True) -> Estimate:
        """The estimate, with a covariance sampled from `draws` realisations of noise and prior.

        The error bar of one mode is then good to 1 / (2 √draws).
        """
        operator = self._operator
        root = np.sqrt(self._weights)
        coefficients, self.iterations = self._solve(
            operator, operator.rmatvec(self._weights * amplitude), self._epsilon
        )
        rough = operator.roughened(_DRAW_TOLERANCE / 10)
        noise, unseen = np.zeros((2, coefficients.size, draws), complex)
        for i in counted(range(draws), draws, "Draws for the error bars"):
            noise[:, i] = self._solve(rough, rough.rmatvec(root * complex_normal(rng, root.size)), _DRAW_TOLERANCE)[0]
            if self._ridge:
                prior = np.sqrt(self._ridge) * complex_normal(rng, coefficients.size)
                unseen[:, i] = self._solve(rough, prior, _DRAW_TOLERANCE)[0]
        factor = (noise + unseen) / np.sqrt(draws or 1)
        noise /= np.sqrt(draws or 1)
        kept = float(self._kept.sum())
        if self._ridge:
            # The Wiener filter passes tr(I − Cov/P) modes.
            kept = max(0.0, kept - self._ridge * np.vdot(factor, factor).real) if draws else np.nan
        sigma2 = residual_variance(root * (amplitude - operator.matvec(coefficients)), kept)
        if rescale and not self._ridge and np.isfinite(sigma2):
            noise = factor = factor * np.sqrt(sigma2)
        return Estimate(coefficients, factor, noise, np.zeros_like(coefficients), sigma2, kept)


def _strongest(strength: np.ndarray, cutoff: float, modes: int | None, pulsars: int) -> np.ndarray:
    """Which multipoles to keep: the strongest, and never more modes than pulsars."""
    order = np.argsort(-strength)
    wanted = np.cumsum(2 * order + 5) <= min(modes or pulsars, pulsars)
    if modes is None:
        wanted &= strength[order] >= max(cutoff, 1e-12) ** 2 * strength.max()
    if not wanted.any():
        raise InputError(
            "The iterative solver keeps whole multipoles, and not one fits into the pulsars or maps.modes given. "
            "Raise maps.modes, or set maps.solver to dense."
        )
    return wanted[np.argsort(order)]
