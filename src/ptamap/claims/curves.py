"""The curves of the paper's theory, and some that go past it."""

import numpy as np
import xarray as xr

from ptamap.background.models import MONOPOLE
from ptamap.maps.linear import psf as spread
from ptamap.maps.linear.diagnostics import isotropic_sensitivity, mode_sensitivity
from ptamap.maps.linear.reconstruction import mode_coordinates
from ptamap.maps.linear.transition import GALACTIC_PULSARS, pulsars_needed, transition_multipole
from ptamap.response import asymptotics
from ptamap.response.design import design_matrix
from ptamap.response.directions import angles, separation
from ptamap.response.maps import strain_maps
from ptamap.response.overlap import harmonic_overlap, hellings_downs, isotropic_overlap
from ptamap.response.polarisations import COMPONENTS, LOWEST_MULTIPOLE, last_multipole, polarised_response
from ptamap.response.sensitivity import ISOTROPIC_POWER, arm_length, auto_power, captured_power, sensitivity
from ptamap.seeds import stream
from ptamap.simulate.populations import shell
from ptamap.timing.pulsars import arms, pulsar_angles, pulsar_vectors

_PSF_NSIDE = 64
# The curves of the overlap figures.
_OVERLAP_LMAX = [2, 3, 5, 10, 40]
_OVERLAP_ARMS = [1.0, 3.2, 12.9, 100.0]
_AUTO_LMAX = 21


def regimes(frequency_hz: float, distance_kpc: float, tolerance: float) -> xr.Dataset:
    """f_l and its limiting forms, to well past the cutoff."""
    y = float(arm_length(frequency_hz, distance_kpc))
    l = np.arange(2, int(y + 12 * y ** (1 / 3)))
    bounds = asymptotics.regime_boundaries(y, tolerance)
    curves = {
        "sensitivity": sensitivity(l, y),
        "earth_form": asymptotics.earth_form(l, y),
        "debye_form": asymptotics.debye_form(l, y, corrected=True),
        "debye_envelope": asymptotics.debye_envelope(l, y),
        "airy_form": asymptotics.airy_form(l, y),
    }
    scalars = {"y": y, **bounds._asdict(), "resolution_arcmin": 60 * asymptotics.resolution_deg(bounds.cutoff)}
    variables = {name: ("l", values) for name, values in curves.items()} | scalars
    return xr.Dataset(variables, {"l": l}, {"distance_kpc": distance_kpc, "tolerance": tolerance})


def transition(frequency_hz: float, distance_kpc: float, tolerance: float, reference_pulsars: float) -> xr.Dataset:
    """The pulsars needed to reach each l, by the three ways of counting."""
    top = transition_multipole(frequency_hz, distance_kpc, tolerance)
    l = np.arange(2, 2 * top + 1)
    counts = {name: ("l", values) for name, values in pulsars_needed(l, reference_pulsars)._asdict().items()}
    return xr.Dataset({**counts, "transition_multipole": top, "galactic_pulsars": GALACTIC_PULSARS}, {"l": l})


def polarisation_sensitivities(frequency_hz: float, distance_kpc: float) -> xr.Dataset:
    """R_lm / 2πY_lm of each polarisation, whose modulus is |f_l| for tensor waves; and that of its Earth term."""
    y = float(arm_length(frequency_hz, distance_kpc))
    lmax = last_multipole(y)
    full, earth = np.full((2, len(COMPONENTS), lmax + 1), np.nan, complex)
    for row, name in enumerate(COMPONENTS):
        full[row, LOWEST_MULTIPOLE[name] :] = polarised_response(lmax, np.array([y]), name)[:, 0] / (2 * np.pi)
        if name != "longitudinal":
            earth[row, LOWEST_MULTIPOLE[name] :] = polarised_response(lmax, np.array([np.inf]), name)[:, 0] / (
                2 * np.pi
            )
    both = ("polarisation", "l")
    return xr.Dataset(
        {"sensitivity": (both, full), "earth_term": (both, np.abs(earth)), "y": y},
        {"polarisation": list(COMPONENTS), "l": np.arange(lmax + 1)},
        {"frequency_hz": frequency_hz, "distance_kpc": distance_kpc},
    )


def psf(catalogue: xr.Dataset, lmax: int, ra_deg: float, dec_deg: float, exponent: float) -> xr.Dataset:
    """Maps, widths and leakage of a unit plus-polarised source, and the array's mode sensitivity."""
    theta, phi = (float(angle) for angle in angles(ra_deg, dec_deg))
    design = design_matrix(*pulsar_angles(catalogue), lmax)
    beams = [
        spread.point_spread(theta, phi, lmax, weights) for weights in (1.0, spread.coverage_weights(design, exponent))
    ]
    # A source of real amplitude has real maps.
    strain = np.real([strain_maps(beam, _PSF_NSIDE) for beam in beams])
    out = catalogue[["ra_deg", "dec_deg"]].assign_coords(
        case=["ideal", "array"], polarisation=["plus", "cross"], **mode_coordinates(lmax)
    )
    out = out.assign(
        strain=(("case", "polarisation", "pixel"), strain, {"units": "sr-1"}),
        width_deg=(("case", "bearing"), np.degrees([spread.half_widths(beam, theta, phi) for beam in beams])),
        leakage=("case", [spread.leakage(beam) for beam in beams]),
        mode_sensitivity=("mode", mode_sensitivity(design)),
        ideal_sensitivity=("mode", isotropic_sensitivity(lmax)),
        source_ra_deg=("source", [ra_deg]),
        source_dec_deg=("source", [dec_deg]),
    )
    out.attrs = {"lmax": lmax, "exponent": exponent, "nside": _PSF_NSIDE}
    return out


def overlaps(seed: int) -> xr.Dataset:
    """Hellings–Downs against lmax, its short-arm forms, pairs of a short-arm array, and the auto-power."""
    angle = np.linspace(0, np.pi, 721)
    y = np.geomspace(0.3, 1e5, 400)
    array = shell(30, 0.0005, 0.002, stream(seed, "overlap figure"))
    vectors = pulsar_vectors(array)
    first, second = np.triu_indices(len(vectors), 1)
    overlap = harmonic_overlap(*pulsar_angles(array), np.array([MONOPOLE]), 30, arms(array, 1e-8)[0])
    variables = {
        "hellings_downs": ("separation_deg", hellings_downs(angle)),
        "truncated": (("lmax", "separation_deg"), [isotropic_overlap(angle, lmax) for lmax in _OVERLAP_LMAX]),
        "finite": (("arm", "separation_deg"), [isotropic_overlap(angle, int(arm) + 40, arm) for arm in _OVERLAP_ARMS]),
        "pair_separation_deg": ("pair", np.degrees(separation(vectors[first], vectors[second]))),
        "pair_overlap": ("pair", overlap[first, second]),
        "auto_overlap": ("y", auto_power(y) / ISOTROPIC_POWER),
        "truncated_auto_overlap": ("y", captured_power(_AUTO_LMAX, y) / ISOTROPIC_POWER, {"lmax": _AUTO_LMAX}),
    }
    coords = {"separation_deg": np.degrees(angle), "lmax": _OVERLAP_LMAX, "arm": _OVERLAP_ARMS, "y": y}
    return xr.Dataset(variables, coords)
