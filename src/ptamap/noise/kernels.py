"""The samplers' inner loops, compiled by Numba. Import this only where it is called, since Numba is slow to load."""

import math

import numpy as np

from ptamap.noise.lanes import LANES, compiled, get, in_all, new_tile, put


@compiled
def _square_tiles(count: int, side: int) -> np.ndarray:
    """Tiles for matrices of this side. Spare rows and columns let loops take several at a time."""
    return new_tile(count * (side + 3), side + 1).reshape(count, side + 3, side + 1, LANES)


@compiled
def _load(tile: np.ndarray, matrices: np.ndarray, chosen: np.ndarray) -> None:
    """Copy in the lower triangles of the chosen matrices."""
    for lane, number in enumerate(chosen):
        for i in range(matrices.shape[1]):
            for j in range(i + 1):
                tile[i, j, lane] = matrices[number, i, j]


@compiled
def _load_row(tile: np.ndarray, row: int, vectors: np.ndarray, chosen: np.ndarray, size: int) -> None:
    """Copy the first entries of the chosen vectors into a row."""
    for lane, number in enumerate(chosen):
        for j in range(size):
            tile[row, j, lane] = vectors[number, j]


@compiled
def _next_lanes(numbers: np.ndarray, first: int) -> np.ndarray:
    """A number for each lane, from this place on. The last one fills any room that is left."""
    return numbers[np.minimum(np.arange(first, first + LANES), numbers.size - 1)]


@compiled
def _subtract_earlier(tile: np.ndarray, side: int, j: int, earlier: int) -> None:
    """Take so many first columns of the factor out of the columns j and j + 1. Each entry that is read serves often."""
    for i in range(j, side, 4):
        a, b, c, d = get(tile, i, j), get(tile, i + 1, j), get(tile, i + 2, j), get(tile, i + 3, j)
        e, f, g, h = get(tile, i, j + 1), get(tile, i + 1, j + 1), get(tile, i + 2, j + 1), get(tile, i + 3, j + 1)
        for k in range(earlier):
            x, y = get(tile, j, k), get(tile, j + 1, k)
            p, q, r, s = get(tile, i, k), get(tile, i + 1, k), get(tile, i + 2, k), get(tile, i + 3, k)
            a, b, c, d = a - x * p, b - x * q, c - x * r, d - x * s
            e, f, g, h = e - y * p, f - y * q, g - y * r, h - y * s
        for place, entry in enumerate((a, b, c, d, e, f, g, h)):
            put(tile, i + place % 4, j + place // 4, entry)


@compiled
def _factorise(tile: np.ndarray, side: int, variance: np.ndarray, chosen: np.ndarray, count: int) -> np.ndarray:
    """Cholesky's steps on the first `count` columns of P + Φ⁻¹, which leave the Schur complement. Returns their ln L.

    The factor's diagonal is stored as its inverse.
    """
    one, logarithm, held = in_all(1.0), np.zeros(LANES), new_tile(2, count + 1)
    _load_row(held, 0, variance, chosen, count)
    put(tile, side - 1, side - 1, in_all(0.0))
    determinant = one
    for j in range(side):
        if j % 2 == 0:
            _subtract_earlier(tile, side, j, min(j, count))
        elif j <= count:
            for i in range(j, side):
                put(tile, i, j, get(tile, i, j) - get(tile, j, j - 1) * get(tile, i, j - 1))
        if j < count:
            growth = one + get(tile, j, j) * get(held, 0, j)
            scale, determinant = math.sqrt(get(held, 0, j) / growth), determinant * growth
            put(tile, j, j, scale)
            for i in range(j + 1, side):
                put(tile, i, j, scale * get(tile, i, j))
            # A product of twelve cannot overflow.
            if j % 12 == 11 or j == count - 1:
                put(held, 1, 0, determinant)
                determinant = one
                for lane in range(LANES):
                    logarithm[lane] += math.log(held[1, 0, lane])
    return -(tile[side - 1, side - 1] + logarithm) / 2


@compiled
def eliminate(
    matrices: np.ndarray, chosen: np.ndarray, variance: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """The chosen bordered matrices with their first columns marginalised, and the ln L of those.

    A matrix in which that would be less than `least` only loses the columns.
    """
    count, side = variance.shape[1], matrices.shape[1]
    tile, rest = _square_tiles(1, side)[0], np.empty((chosen.size, side - count, side - count))
    total, reach = np.zeros(chosen.size), np.zeros(chosen.size)
    for number, pulsar in enumerate(chosen):
        for i in range(count):
            reach[number] += variance[number, i] * (matrices[pulsar, i, i] + matrices[pulsar, -1, i] ** 2)
        for i in range(side - count if reach[number] < least else 0):
            kept, row = rest[number, i], matrices[pulsar, count + i, count:]
            for j in range(side - count):
                kept[j] = row[j]
    needed = np.flatnonzero(reach >= least)
    for first in range(0, needed.size, LANES):
        some = _next_lanes(needed, first)
        _load(tile, matrices, chosen[some])
        total[some] = _factorise(tile, side, variance, some, count)
        for lane, number in enumerate(some):
            for i in range(side - count):
                for j in range(i + 1):
                    rest[number, i, j] = rest[number, j, i] = tile[count + i, count + j, lane]
    return rest, total


@compiled
def log_likelihoods(matrices: np.ndarray, variance: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """ln L of each bordered matrix, for coefficients of this variance and mean."""
    (count, size), total = variance.shape, np.zeros(len(variance))
    tile, means = _square_tiles(1, size + 1)[0], new_tile(2, size)
    for first in range(0, count, LANES):
        some, twice = _next_lanes(np.arange(count), first), in_all(0.0)
        _load(tile, matrices, some)
        _load_row(means, 0, mean, some, size)
        for i in range(size):
            left = get(tile, size, i)
            for j in range(size):
                left = left - get(tile, max(i, j), min(i, j)) * get(means, 0, j)
            twice = twice + get(means, 0, i) * (get(tile, size, i) + left)
            put(tile, size, i, left)
        put(means, 1, 0, twice)
        total[some] = means[1, 0] / 2 + _factorise(tile, size + 1, variance, some, size)
    return total


@compiled
def with_signals(
    precision: np.ndarray, projection: np.ndarray, signal: np.ndarray, variance: np.ndarray, negligible: float
) -> np.ndarray:
    """What marginalising adds to ln L, and to the rise in ln L from a signal: shape (2, pulsars, trials).

    The last columns are left out while the squares of their variances times their precisions sum to `negligible`.

    Args:
        projection, signal, variance: shape (pulsars, trials, columns). `signal` is the signal's own projection.
    """
    pulsars, trials, columns = variance.shape
    tile, out = _square_tiles(1, columns + 2)[0], np.zeros((2, pulsars, trials))
    for pulsar in range(pulsars):
        sizes = np.full(trials, columns)
        for trial in range(trials):
            omitted = 0.0
            for i in range(columns - 1, -1, -1):
                omitted += (variance[pulsar, trial, i] * precision[pulsar, i, i]) ** 2
                sizes[trial] -= omitted <= negligible
        order = np.argsort(sizes)
        for first in range(0, trials, LANES):
            some = _next_lanes(order, first)
            size = sizes[some[-1]]
            for i in range(size):
                for j in range(i + 1):
                    put(tile, i, j, in_all(precision[pulsar, i, j]))
            _load_row(tile, size, signal[pulsar], some, size)
            _load_row(tile, size + 1, projection[pulsar], some, size)
            tile[size : size + 2, size] = 0
            out[0, pulsar][some] = _factorise(tile, size + 2, variance[pulsar], some, size)
            out[1, pulsar][some] = tile[size + 1, size] - tile[size, size] / 2
    return out


@compiled
def _solve(tile: np.ndarray, vectors: np.ndarray, row: int, size: int) -> None:
    """Replace a row of `vectors` by L⁻¹ times it, where L is the factor in a tile."""
    for i in range(size):
        even, odd = get(vectors, row, i), in_all(0.0)
        for k in range(0, i - 1, 2):
            even = even - get(tile, i, k) * get(vectors, row, k)
            odd = odd - get(tile, i, k + 1) * get(vectors, row, k + 1)
        if i % 2:
            even = even - get(tile, i, i - 1) * get(vectors, row, i - 1)
        put(vectors, row, i, (even + odd) * get(tile, i, i))


@compiled
def solved(matrices: np.ndarray, variance: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """L⁻¹ times each bordered matrix's `vectors` (matrices, any number, columns), where LLᵀ = P + Φ⁻¹."""
    (count, rows, size), out = vectors.shape, np.empty(vectors.shape)
    tile, held = _square_tiles(1, size + 1)[0], new_tile(1, size)
    for first in range(0, count, LANES):
        some = _next_lanes(np.arange(count), first)
        _load(tile, matrices, some)
        _factorise(tile, size + 1, variance, some, size)
        for row in range(rows):
            _load_row(held, 0, vectors[:, row], some, size)
            _solve(tile, held, 0, size)
            for lane, number in enumerate(some):
                for i in range(size):
                    out[number, row, i] = held[0, i, lane]
    return out


@compiled
def _gibbs_step(
    tiles: np.ndarray,
    held: np.ndarray,
    projection: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """L⁻ᵀ[L⁻¹(projection + mean/variance) + noise]: for unit noise, a draw of each pulsar's coefficients."""
    (count, size), total = mean.shape, projection + mean / variance
    for number, tile in enumerate(tiles):
        some = _next_lanes(np.arange(count), LANES * number)
        _load_row(held, 0, total, some, size)
        _load_row(held, 1, noise, some, size)
        _solve(tile, held, 0, size)
        for i in range(size - 1, -1, -1):
            x = (get(held, 0, i) + get(held, 1, i)) * get(tile, i, i)
            put(held, 0, i, x)
            for k in range(i):
                put(held, 0, k, get(held, 0, k) - x * get(tile, i, k))
        for lane, pulsar in enumerate(some):
            for i in range(size):
                total[pulsar, i] = held[0, i, lane]
    return total


@compiled
def redrawn(
    matrices: np.ndarray,
    projection: np.ndarray,
    shared: np.ndarray,
    red: np.ndarray,
    common: np.ndarray,
    split: tuple[float, np.ndarray, np.ndarray],
    overshoot: float,
    noises: np.ndarray,
) -> np.ndarray:
    """`SharedPart.redrawn` for one state.

    Args:
        split: λ; and for the shared part given the whole background, the matrices of its mean and of its scatter.
        noises: unit normal numbers, shape (steps, 3, pulsars, columns).
    """
    (own_share, gain, spread), (count, size) = split, shared.shape
    rms = np.sqrt(common).repeat(count).reshape(size, count).T.copy()
    variance = red + own_share * rms**2
    share, held = own_share * rms**2 / variance, new_tile(2, size)
    scatter, tiles = np.sqrt(share * red), _square_tiles(-(-count // LANES), size + 1)
    for number, tile in enumerate(tiles):
        some = _next_lanes(np.arange(count), LANES * number)
        _load(tile, matrices, some)
        _factorise(tile, size + 1, variance, some, size)
    # The first step has no earlier background to reflect.
    background, reflected = np.zeros_like(shared), 0.0
    for step in range(len(noises)):
        noise = noises[step]
        mean, fresh = (1 + reflected) * rms * shared, math.sqrt(1 - reflected**2)
        total = _gibbs_step(tiles, held, (1 + reflected) * projection, mean, variance, fresh * noise[0])
        background = (mean + share * (total - mean) + fresh * scatter * noise[1]) / rms - reflected * background
        drawn = (1 + overshoot) * (gain @ background) + math.sqrt(1 - overshoot**2) * (spread @ noise[2])
        shared, reflected = drawn - overshoot * shared, overshoot
    return shared


@compiled
def diagonal_fits(squares: np.ndarray, variances: np.ndarray, added: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """χ² of independent numbers, and the 16th root of their determinant, shape (choices, pulsars, trials).

    Args:
        squares, variances: shape (pulsars, numbers, trials).
        added: further variances, shape (choices, pulsars, numbers).
    """
    pulsars, size, trials = squares.shape
    held, groups = new_tile(2, size), -(-trials // LANES)
    chi2, roots = new_tile(len(added) * pulsars, groups), new_tile(len(added) * pulsars, groups)
    for pulsar, group in np.ndindex(pulsars, groups):
        some = _next_lanes(np.arange(trials), LANES * group)
        _load_row(held, 0, squares[pulsar].T, some, size)
        _load_row(held, 1, variances[pulsar].T, some, size)
        for choice in range(len(added)):
            total, root = in_all(0.0), in_all(1.0)
            # Σ square/variance is kept as one fraction, over as many numbers as cannot make it overflow.
            for first in range(0, size, 20):
                above, below = in_all(0.0), in_all(1.0)
                for i in range(first, min(first + 20, size)):
                    variance = get(held, 1, i) + in_all(added[choice, pulsar, i])
                    above, below = above * variance + get(held, 0, i) * below, below * variance
                total, root = total + above / below, root * math.sqrt(math.sqrt(math.sqrt(math.sqrt(below))))
            put(chi2, choice * pulsars + pulsar, group, total)
            put(roots, choice * pulsars + pulsar, group, root)
    return chi2.reshape(len(added), pulsars, -1)[..., :trials], roots.reshape(len(added), pulsars, -1)[..., :trials]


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
