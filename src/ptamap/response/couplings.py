"""How anisotropic power couples the modes of the field (Andrianov & Kopeikin, section 6).

The power is P(Ω) = Σ A_LM Y_LM(Ω) over the propagation direction (eq. 72), with A_LM at index L² + L + M.
"""

import functools
import math

import ducc0
import numpy as np
import scipy.sparse

from ptamap.response.harmonics import checked_lmax, mode_count


def _symbols(L: int, l: int, M: int, m: int, lmax: int) -> np.ndarray:
    """The 3j symbols (l' L l; −M−m M m), equal to (L l l'; M m −M−m), for l' = 0…lmax."""
    first, values = ducc0.misc.wigner3j_int(L, l, M, m)
    out = np.zeros(max(lmax + 1, first + values.size))
    out[first : first + values.size] = values
    return out[: lmax + 1]


@functools.lru_cache(maxsize=256)
def couplings(L: int, M: int, lmax: int) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
    """α^LM and β^LM between modes (l m) and (l' m') (eqs. 75 and 76), as sparse (modes, modes) matrices.

    Both need m' = m − M and |l − l'| ≤ L ≤ l + l'. α lives where L + l + l' is even, β where it is odd.
    """
    if abs(M) > L:
        raise ValueError(f"M must lie between -L and L; got L = {L}, M = {M}")
    size = mode_count(checked_lmax(lmax))
    other = np.arange(lmax + 1)
    rows, columns, values, odd = [], [], [], []
    for l in range(2, lmax + 1):
        spin = 2 * np.sqrt((2 * L + 1) * (2 * l + 1) * (2 * other + 1) / (4 * np.pi)) * _symbols(L, l, 0, 2, lmax)
        for m in range(-l, l + 1):
            value = (-1) ** m * spin * _symbols(L, l, M, -m, lmax)
            (partner,) = np.nonzero(value)
            rows.append(np.full(partner.size, l * (l + 1) + m - 4))
            columns.append(partner * (partner + 1) + m - M - 4)
            values.append(value[partner])
            odd.append((L + l + partner) % 2 == 1)
    row, column, entry, is_odd = (np.concatenate(part) for part in (rows, columns, values, odd))
    alpha, beta = (scipy.sparse.csr_array((entry[k], (row[k], column[k])), (size, size)) for k in (~is_odd, is_odd))
    return alpha, 1j * beta


def power_lmax(coefficients: np.ndarray) -> int:
    """The highest L of a list of A_LM."""
    top = math.isqrt(len(coefficients)) - 1
    if (top + 1) ** 2 != len(coefficients):
        raise ValueError(f"{len(coefficients)} coefficients do not fill L = 0…Lmax for any Lmax")
    return top


def complex_coefficients(real: np.ndarray) -> np.ndarray:
    """A_LM of the complex harmonics, from coefficients of enterprise's real ones."""
    out = real.astype(complex)
    for L in range(1, power_lmax(real) + 1):
        M = np.arange(1, L + 1)
        middle = L * (L + 1)
        out[middle + M] = (real[middle + M] - 1j * real[middle - M]) / np.sqrt(2)
        out[middle - M] = (-1.0) ** M * out[middle + M].conj()
    return out


def field_covariance(power: np.ndarray, lmax: int) -> scipy.sparse.csr_array:
    """K = E[a a†] (eq. 78) for complex A_LM, sparse, with all gradient modes first and then all curl modes.

    Its blocks are GG = CC = ½ Σ A α and GC = −CG = ½ Σ A β (eqs. 73 and 74). Isotropic power P gives P·I.
    """
    same = cross = scipy.sparse.csr_array((mode_count(lmax),) * 2, dtype=complex)
    for L in range(power_lmax(power) + 1):
        for M in range(-L, L + 1):
            if half := power[L * (L + 1) + M] / 2:
                alpha, beta = couplings(L, M, lmax)
                same, cross = same + half * alpha, cross + half * beta
    return scipy.sparse.block_array([[same, cross], [-cross, same]], format="csr")
