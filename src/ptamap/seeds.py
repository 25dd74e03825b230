"""Random streams that depend on the seed and their purpose, never on the order of jobs."""

import hashlib

import numpy as np


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """An independent generator for each distinct `purpose`."""
    digest = hashlib.sha256("\0".join(str(part) for part in (seed, *purpose)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest[:16], "little"))


def complex_normal(rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
    """Circular complex Gaussian numbers with E|z|² = 1."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
