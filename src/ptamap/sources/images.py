"""Pictures of a source's likelihood, from the whole sky down to its fringe."""

import numpy as np

from ptamap.sources.model import ArrayAmplitudes, PointSource, residual

_ENTRIES = 1_000_000


def explained_fraction(
    observation: ArrayAmplitudes, others: list[PointSource], directions: np.ndarray, coherent: bool
) -> np.ndarray:
    """The fraction of the power, after `others` are subtracted, that one source at each direction explains.

    Each pulsar is weighted by its timing noise plus the mean pulsar term. `directions` is (..., 3).
    """
    data = residual(observation, others)
    typical = np.average(np.abs(data) ** 2, weights=1 / observation.variance)
    weight = (observation.variance + typical / 2) ** -0.5
    flat = directions.reshape(-1, 3)
    out = []
    for block in np.array_split(flat, 1 + len(flat) * data.size // _ENTRIES):
        templates = (observation.response(block, coherent) * weight).transpose(1, 0, 2)
        right = templates.conj() @ (data * weight)
        strain = np.linalg.pinv(templates.conj() @ templates.transpose(0, 2, 1), hermitian=True) @ right[..., None]
        out.append(np.sum(right.conj() * strain[..., 0], axis=1).real)
    return np.concatenate(out).reshape(directions.shape[:-1]) / np.sum(np.abs(data * weight) ** 2)
