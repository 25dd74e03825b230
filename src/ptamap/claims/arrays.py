"""Claims about whole arrays: MeerKAT's beam, and the paper's simulated experiment."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ptamap.claims.verdict import Claim, near
from ptamap.maps.linear.diagnostics import filled_multipole
from ptamap.maps.linear.psf import coverage_weights, leakage, point_spread
from ptamap.response.design import design_matrix
from ptamap.response.harmonics import mode_slice

# Datasets by the names of their array and their response model.
Cases = dict[tuple[str, str], xr.Dataset]


def beam_claims(theta: np.ndarray, phi: np.ndarray) -> Iterator[Claim]:
    """Leakage and uneven sensitivity, for MeerKAT's pulsars at these angles."""
    design = design_matrix(theta, phi, 10)
    ideal = leakage(point_spread(np.pi / 2, np.pi, 10))
    real = leakage(point_spread(np.pi / 2, np.pi, 10, coverage_weights(design, 10)))
    yield Claim("An ideal array leaks: fraction of a plus-polarised source's power in h× is above", 0, ideal, 0.01, 1)
    yield Claim("Uneven coverage enhances leakage: MeerKAT's over the ideal array's is above", 1, real / ideal, 1)
    relative = coverage_weights(design, 1)
    growth = relative[mode_slice(10)].std() / relative[mode_slice(2)].std()
    yield Claim("MeerKAT's scatter among m grows with l: that at l = 10 over that at l = 2 is above", 1, growth, 1)


def _long_arms(fishers: Cases, skies: Cases) -> Iterator[Claim]:
    earth, full = ("long", "earth"), ("long", "full")
    if earth not in fishers:
        return
    spectrum = fishers[earth].singular_value.values
    filled = filled_multipole(int(np.count_nonzero(spectrum >= 0.1 * spectrum[0])))
    yield near("Long arms: highest l that the singular values above 0.1 fill", 6, filled, 0.1)
    if full not in fishers:
        return
    change = np.abs(fishers[full].singular_value.values / spectrum - 1).max()
    yield Claim("Long arms: largest relative difference between the Earth and full spectra", 0, change, 0, 0.01)
    sky = skies[earth].coefficient.values
    change = float(np.linalg.norm(skies[full].coefficient.values - sky) / np.linalg.norm(sky))
    yield Claim("Long arms: relative difference between the Earth and full maps", 0, change, 0, 0.01)


def _short_arms(skies: Cases) -> Iterator[Claim]:
    earth, full = skies.get(("short", "earth")), skies.get(("short", "full"))
    if full is None:
        return
    if earth is not None:
        text = "Short arms: modes kept with the full response over those with the Earth term is above"
        yield Claim(text, 1, float(full.modes_kept / earth.modes_kept), 1.5)
    if "relative_error" in full:
        worst = float(full.relative_error.sel(multipole=slice(2, 7)).max())
        yield Claim("Short arms, full response: largest relative error up to l = 7 is small", 0, worst, 0, 0.3)
        text = "Short arms, full response: l at which the relative error reaches 50%"
        yield near(text, 11, float(full.recoverable_multipole), 0.15)


def experiment_claims(fishers: Cases, skies: Cases) -> Iterator[Claim]:
    """The claims that the Fisher diagnostics and reconstructions at hand can judge."""
    for name, paper in (("long", 32.3e3), ("short", 12.9)):
        if (name, "full") in fishers and np.isfinite(longest := float(fishers[name, "full"].y.max())):
            yield near(f"Largest y of the {name}-arm array", paper, longest, 0.02)
    yield from _long_arms(fishers, skies)
    yield from _short_arms(skies)
