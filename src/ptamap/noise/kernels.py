"""The sampler's inner loops, compiled by Numba. Import this only where it is called, since Numba is slow to load.

A pulsar's matrices are too small for LAPACK to be fast. So eight are factorised side by side, in a `tile` whose last
axis runs through the pulsars, which lets the processor do the same step for all at once.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, register_model

intrinsic: Any = numba.extending.intrinsic
compiled: Any = numba.njit(cache=True, error_model="numpy", fastmath={"contract", "reassoc", "arcp"})
_LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), _LANES)


class _Lanes(types.Type):
    """One entry of a tile, held in the processor's vector registers. Numba would not keep it there by itself."""


_ENTRY = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    tile = context.make_array(signature.args[0])(context, builder, values[0])
    index = [*values[1:3], context.get_constant(types.intp, 0)]
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, signature.args[0], tile, index), _VECTOR.as_pointer()
    )


@intrinsic
def _get(_: Any, tile: Any, i: Any, j: Any) -> Any:
    """tile[i, j]."""
    return _ENTRY(tile, types.intp, types.intp), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def _set(_: Any, tile: Any, i: Any, j: Any, entry: Any) -> Any:
    """tile[i, j] = entry."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values), align=8)

    return types.void(tile, types.intp, types.intp, entry), code


@intrinsic
def _less_product(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a − b·c."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fsub(values[0], builder.fmul(*values[1:], flags=["contract"]), flags=["contract"])

    return _ENTRY(a, b, c), code


@compiled
def _new_tile(side: int) -> np.ndarray:
    """A tile whose entries begin where the lines of the cache do. Three spare rows let loops go four at a time."""
    room = np.zeros(((side + 3) * side + 1) * _LANES)
    first = -(np.intp(room.ctypes.data) // 8) % _LANES
    return room[first : first + room.size - _LANES].reshape(side + 3, side, _LANES)


@compiled
def _load(tile: np.ndarray, matrices: np.ndarray, chosen: np.ndarray) -> None:
    """Copy in the lower triangles of the chosen matrices. The last one fills any room that is left."""
    for lane in range(_LANES):
        matrix = matrices[chosen[min(lane, chosen.size - 1)]]
        for i in range(len(matrix)):
            for j in range(i + 1):
                tile[i, j, lane] = matrix[i, j]


@compiled
def _factorise(tile: np.ndarray, variance: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Cholesky's steps on the first columns of P + Φ⁻¹, which leave the Schur complement. Returns their ln L."""
    side, count = tile.shape[1], variance.shape[1]
    tile[side - 1, side - 1] = 0
    scale, determinant, logarithm = np.zeros((1, 2, _LANES)), np.ones(_LANES), np.zeros(_LANES)
    for j in range(side):
        for i in range(j, side, 4):
            a, b, c, d = _get(tile, i, j), _get(tile, i + 1, j), _get(tile, i + 2, j), _get(tile, i + 3, j)
            for k in range(min(j, count)):
                x = _get(tile, j, k)
                a, b = _less_product(a, x, _get(tile, i, k)), _less_product(b, x, _get(tile, i + 1, k))
                c, d = _less_product(c, x, _get(tile, i + 2, k)), _less_product(d, x, _get(tile, i + 3, k))
            for row, entry in enumerate((a, b, c, d)):
                _set(tile, i + row, j, entry)
        if j < count:
            for lane in range(_LANES):
                own = variance[chosen[min(lane, chosen.size - 1)], j]
                tile[j, j, lane] += 1 / own
                determinant[lane] *= tile[j, j, lane] * own
                scale[0, 1, lane] = -1 / math.sqrt(tile[j, j, lane])
                if determinant[lane] > 1e100:
                    logarithm[lane], determinant[lane] = logarithm[lane] + math.log(determinant[lane]), 1.0
            for i in range(j, side):
                _set(tile, i, j, _less_product(_get(scale, 0, 0), _get(scale, 0, 1), _get(tile, i, j)))
    return -(tile[side - 1, side - 1] + logarithm + np.log(determinant)) / 2


@compiled
def eliminate(
    matrices: np.ndarray, chosen: np.ndarray, variance: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """The chosen bordered matrices with their first columns marginalised, and the ln L of those.

    A matrix in which that would be less than `least` only loses the columns.
    """
    count, side, tile = variance.shape[1], matrices.shape[1], _new_tile(matrices.shape[1])
    rest, total, reach = (
        np.empty((chosen.size, side - count, side - count)),
        np.zeros(chosen.size),
        np.zeros(chosen.size),
    )
    for number, pulsar in enumerate(chosen):
        for i in range(count):
            reach[number] += variance[number, i] * (matrices[pulsar, i, i] + matrices[pulsar, -1, i] ** 2)
        for i in range(side - count if reach[number] < least else 0):
            for j in range(side - count):
                rest[number, i, j] = matrices[pulsar, count + i, count + j]
    needed = np.flatnonzero(reach >= least)
    for first in range(0, needed.size, _LANES):
        some = needed[first : first + _LANES]
        _load(tile, matrices, chosen[some])
        values = _factorise(tile, variance, some)
        for lane, number in enumerate(some):
            total[number] = values[lane]
            for i in range(side - count):
                for j in range(i + 1):
                    rest[number, i, j] = rest[number, j, i] = tile[count + i, count + j, lane]
    return rest, total


@compiled
def log_likelihoods(matrices: np.ndarray, variance: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """ln L of each bordered matrix, for coefficients of this variance and mean."""
    (count, size), tile, total = variance.shape, _new_tile(matrices.shape[1]), np.zeros(len(variance))
    for first in range(0, count, _LANES):
        some = np.arange(first, min(first + _LANES, count))
        _load(tile, matrices, some)
        for lane, number in enumerate(some):
            for i in range(size):
                weighted = 0.0
                for j in range(size):
                    weighted += matrices[number, i, j] * mean[number, j]
                total[number] += mean[number, i] * (tile[size, i, lane] - weighted / 2)
                tile[size, i, lane] -= weighted
        total[some] += _factorise(tile, variance, some)[: some.size]
    return total


@compiled
def inverse_factors(matrices: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L⁻¹ and L⁻¹b of each bordered matrix, where LLᵀ = P + Φ⁻¹. The matrices repeat if there are more variances."""
    (count, size), tile, scale = variance.shape, _new_tile(matrices.shape[1]), np.zeros((1, 2, _LANES))
    inverse, whitened, zero = np.zeros((count, size, size)), np.empty((count, size)), _get(scale, 0, 0)
    for first in range(0, count, _LANES):
        some = np.arange(first, min(first + _LANES, count))
        _load(tile, matrices, some % len(matrices))
        _factorise(tile, variance, some)
        for i in range(size):
            for lane in range(_LANES):
                tile[i, i, lane] = 1 / tile[i, i, lane]
                scale[0, 1, lane] = -tile[i, i, lane]
            for j in range(i):
                entry = zero
                for k in range(j, i):
                    entry = _less_product(entry, _get(tile, i, k), _get(tile, k, j))
                _set(tile, i, j, _less_product(zero, _get(scale, 0, 1), entry))
        for lane, number in enumerate(some):
            for i in range(size):
                whitened[number, i] = tile[size, i, lane]
                for j in range(i + 1):
                    inverse[number, i, j] = tile[i, j, lane]
    return inverse, whitened


@compiled
def kernel_density(unit: np.ndarray, whitening: np.ndarray, centres: np.ndarray) -> float:
    """The mean of Student's t densities of two degrees of freedom at one point, about whitened (axes, centres)."""
    squares, height = np.zeros(centres.shape[1]), math.gamma(1 + unit.size / 2) / (2 * math.pi) ** (unit.size / 2)
    for axis in range(unit.size):
        along, height = 0.0, height * whitening[axis, axis]
        for i in range(axis + 1):
            along += unit[i] * whitening[i, axis]
        for centre in range(squares.size):
            squares[centre] += (along - centres[axis, centre]) ** 2
    total = 0.0
    for square in squares:
        fall = 1 / (1 + square / 2)
        total += (fall * fall if unit.size == 2 else fall ** (1 + unit.size / 2)) / squares.size
    return height * total


@compiled
def draw_near(
    centres: np.ndarray, shape: np.ndarray, from_prior: float, rng: np.random.Generator, out: np.ndarray
) -> None:
    """Set `out` to a draw within the unit cube: from the prior, or from Student's t about one of (centres, axes)."""
    inside = False
    while not inside:
        is_uniform, centre = rng.random() < from_prior, centres[int(rng.random() * len(centres))]
        spread = rng.standard_exponential() ** -0.5
        for i in range(out.size):
            out[i] = rng.random() if is_uniform else centre[i]
        for i in range(0 if is_uniform else out.size):
            normal = spread * rng.standard_normal()
            for j in range(i, out.size):
                out[j] += normal * shape[i, j]
        inside = out.min() >= 0 and out.max() <= 1


@compiled
def propose(
    now: np.ndarray,
    centres: np.ndarray,
    shapes: np.ndarray,
    whitenings: np.ndarray,
    whitened: np.ndarray,
    from_prior: float,
    shares: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The points and thresholds of `BlockProposal.propose`, in the unit cube.

    Args:
        shares: of independent draws, and of steps in the shape of the kernel. The rest are steps of any size.
    """
    new, thresholds = now.copy(), np.empty(len(now))
    for block, point in enumerate(new):
        kind, thresholds[block] = rng.random(), -rng.standard_exponential()
        if kind < shares[0]:
            draw_near(centres[block], shapes[block], from_prior, rng, point)
            after = from_prior + (1 - from_prior) * kernel_density(point, whitenings[block], whitened[block])
            before = from_prior + (1 - from_prior) * kernel_density(now[block], whitenings[block], whitened[block])
            thresholds[block] += math.log(after / before)
        elif kind < shares[0] + shares[1]:
            size = 8 * 0.2 ** rng.random()
            for i in range(point.size):
                normal = size * rng.standard_normal()
                for j in range(i, point.size):
                    point[j] += normal * shapes[block, i, j]
        else:
            for i in range(point.size):
                point[i] += 0.3 * 0.02 ** rng.random() * rng.standard_normal()
        if point.min() < 0 or point.max() > 1:
            point[:], thresholds[block] = now[block], np.inf
    return new, thresholds
