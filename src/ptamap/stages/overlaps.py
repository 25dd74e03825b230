"""Overlap functions of an isotropic background, for the figures."""

import numpy as np
import xarray as xr

from ptamap.background.models import MONOPOLE
from ptamap.background.overlap import harmonic_overlap, hellings_downs, isotropic_overlap
from ptamap.response.directions import separation
from ptamap.response.sensitivity import auto_power, captured_power
from ptamap.seeds import stream
from ptamap.timing.populations import shell
from ptamap.timing.pulsars import arms, pulsar_angles, pulsar_vectors

_LMAX = (2, 3, 5, 10, 40)
_ARMS = (1.0, 3.2, 12.9, 100.0)
_TRUNCATION = 21


def compute(seed: int) -> xr.Dataset:
    """Hellings–Downs against lmax, its short-arm forms, pairs of a short-arm array, and the auto-power."""
    angle, y = np.linspace(0, np.pi, 721), np.geomspace(0.3, 1e5, 400)
    array = shell(30, 0.0005, 0.002, stream(seed, "overlap figure"))
    pairs, vectors = np.triu_indices(30, 1), pulsar_vectors(array)
    overlap = harmonic_overlap(*pulsar_angles(array), np.array([MONOPOLE]), 30, arms(array, 1e-8)[0])
    variables = {
        "hellings_downs": ("separation_deg", hellings_downs(angle)),
        "truncated": (("lmax", "separation_deg"), [isotropic_overlap(angle, lmax) for lmax in _LMAX]),
        "finite": (("arm", "separation_deg"), [isotropic_overlap(angle, int(arm) + 40, arm) for arm in _ARMS]),
        "pair_separation_deg": ("pair", np.degrees(separation(vectors[pairs[0]], vectors[pairs[1]]))),
        "pair_overlap": ("pair", overlap[pairs]),
        "auto_overlap": ("y", 3 / (4 * np.pi) * auto_power(y)),
        "truncated_auto_overlap": ("y", 3 / (4 * np.pi) * captured_power(_TRUNCATION, y), {"lmax": _TRUNCATION}),
    }
    return xr.Dataset(variables, {"separation_deg": np.degrees(angle), "lmax": list(_LMAX), "arm": list(_ARMS), "y": y})
