"""Random streams that depend on the seed and their purpose, never on the order of jobs."""

import hashlib
import math
from collections.abc import Callable

import numpy as np

# A `Stock` has so many places at which a run can start, and is drawn anew once each value has served about so often.
_STARTS = 100_000
_USES = 30


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """An independent generator for each distinct `purpose`."""
    digest = hashlib.sha256("\0".join(str(part) for part in (seed, *purpose)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest[:16], "little"))


def complex_normal(rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
    """Circular complex Gaussian numbers with E|z|² = 1."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


class Stock:
    """Random values that serve several times. A run of them from a random start costs far less than new ones would.

    Args:
        draw: gives so many values, along its last axis.
    """

    def __init__(self, draw: Callable[[int], np.ndarray], rng: np.random.Generator) -> None:
        self._draw, self._rng, self._values, self._taken = draw, rng, draw(0), 0

    def take(self, *shape: int) -> np.ndarray:
        """Values whose last axes have this shape. They must not be altered."""
        count, start = math.prod(shape), self._rng.integers(_STARTS)
        if self._values.shape[-1] < _STARTS + count or self._taken > _USES * _STARTS:
            self._values, self._taken = self._draw(_STARTS + count), 0
        self._taken += count
        return self._values[..., start : start + count].reshape(*self._values.shape[:-1], *shape)
