"""Simulated backgrounds, drawn as plane waves where a grid can, so that recovering them tests the harmonics."""

from typing import Any

import numpy as np

from ptamap.progress import counted
from ptamap.response.common_errors import error_patterns
from ptamap.response.directions import angles, separation, unit_vectors
from ptamap.response.maps import pixel_angles
from ptamap.response.overlap import RESOLVING_LMAX, polarised_overlap
from ptamap.response.plane_wave import source_patterns, source_response
from ptamap.response.sensitivity import arm_length
from ptamap.seeds import complex_normal
from ptamap.timing.terms import residual_spectrum

_PULSARS_AT_ONCE = 256
_ARMS_AT_ONCE = 1000


def frequency_grid(span_s: float, lowest: float, highest: float, density: float) -> tuple[np.ndarray, np.ndarray]:
    """Centres and widths in Hz of bins from lowest/span to highest/span.

    There are `density` bins to each 1/span, and finer ones at low frequency, where steep spectra need them.
    """
    edges = [lowest]
    while edges[-1] < highest:
        edges.append(edges[-1] + min(0.3 * edges[-1], 1.0) / density)
    hertz = np.array(edges) / span_s
    return (hertz[1:] + hertz[:-1]) / 2, np.diff(hertz)


def relative_power(sky: dict[str, Any]) -> np.ndarray:
    """The power of an injected background in each RING pixel of source direction, with mean 1.

    For `kind: map`, the key `power_map` holds the pixels of its `map_file`.
    """
    angle = separation(unit_vectors(*pixel_angles(sky["nside"])), unit_vectors(*angles(sky["ra_deg"], sky["dec_deg"])))
    if sky["kind"] == "map":
        power = sky["power_map"]
    elif sky["kind"] == "hot_spot":
        spot = np.exp((np.cos(angle) - 1) / np.radians(sky["width_deg"]) ** 2)
        power = 1 - sky["strength"] + sky["strength"] * spot / spot.mean()
    elif sky["kind"] == "dipole":
        power = 1 + sky["strength"] * np.cos(angle)
    else:
        power = np.ones_like(angle)
    return power / power.mean()


def _breathing_amplitudes(
    pulsars: np.ndarray, y: np.ndarray, sky: dict[str, Any], rng: np.random.Generator
) -> np.ndarray:
    """s from one plane wave a pixel, for each row of y, with E|s|² = 2/3."""
    power, directions = relative_power(sky), pixel_angles(sky["nside"])
    strain = complex_normal(rng, (len(y), power.size)) * np.sqrt(power / power.size)
    rows = counted(zip(strain, y, strict=True), len(y), "Injecting breathing waves")
    return np.array([h @ source_response(pulsars, *directions, arms, "breathing")[0] for h, arms in rows])


def _surfing_amplitudes(pulsars: np.ndarray, y: np.ndarray, polarisation: str, rng: np.random.Generator) -> np.ndarray:
    """s from isotropic vector or longitudinal waves, for each row of y, with the covariance 2Γ/3.

    Their power comes from within about 1/√y of each pulsar, which no grid of plane waves resolves.
    """
    blocks = np.array_split(y, min(len(y), 1 + y.size // _ARMS_AT_ONCE))
    roots = (
        np.linalg.cholesky(2 / 3 * polarised_overlap(pulsars, block, polarisation, RESOLVING_LMAX))
        for block in counted(blocks, len(blocks), f"Injecting {polarisation} waves")
    )
    return np.vstack([(root @ complex_normal(rng, (*root.shape[:2], 1)))[..., 0] for root in roots])


def background_waves(
    pulsars: np.ndarray, distance_kpc: np.ndarray, span_s: float, sky: dict[str, Any], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One realisation: frequencies, and the amplitude s of each in each pulsar, shape (frequencies, pulsars).

    Every pixel sends an independent Gaussian wave in each polarisation and frequency bin. The bins are
    finer than 1/span and reach far below it, so the spectrum leaks in a fit as a real one does. Every
    polarisation has the normalisation of `polarised_overlap`.
    """
    frequencies, widths = frequency_grid(span_s, 0.02, sky["harmonics"], density=3)
    power, directions = relative_power(sky), pixel_angles(sky["nside"])
    # A pulsar's E|s|² is 2ω² S(f) Δf, and the sky average of |R⁺|² + |R^×|² is 2/3.
    variance = (
        3 * (2 * np.pi * frequencies) ** 2 * residual_spectrum(frequencies, sky["amplitude"], sky["gamma"]) * widths
    )
    if (polarisation := sky.get("polarisation", "tensor")) != "tensor":
        y = arm_length(frequencies[:, None], distance_kpc)
        if polarisation == "breathing":
            return frequencies, _breathing_amplitudes(pulsars, y, sky, rng) * np.sqrt(variance)[:, None]
        return frequencies, _surfing_amplitudes(pulsars, y, polarisation, rng) * np.sqrt(variance)[:, None]
    strain = complex_normal(rng, (frequencies.size, 2, power.size)) * np.sqrt(power / power.size)
    amplitudes = np.empty((frequencies.size, len(pulsars)), complex)
    for start in range(0, len(pulsars), _PULSARS_AT_ONCE):
        part = slice(start, start + _PULSARS_AT_ONCE)
        plus, cross, lag = source_patterns(pulsars[part], *directions)
        turns_per_hz = lag * arm_length(1.0, distance_kpc[part]) / (2 * np.pi)
        for row, frequency, (h_plus, h_cross) in zip(amplitudes, frequencies, strain, strict=True):
            turns = frequency * turns_per_hz
            # Single precision suffices once the whole turns are gone, and is several times faster.
            phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
            factors = np.stack([1 - np.cos(phase), np.sin(phase)])
            parts = np.array([h_plus.real, h_plus.imag]) @ (plus * factors)
            parts += np.array([h_cross.real, h_cross.imag]) @ (cross * factors)
            row[part] = parts[0, 0] - parts[1, 1] + 1j * (parts[0, 1] + parts[1, 0])
    return frequencies, amplitudes * np.sqrt(variance)[:, None]


def error_waves(
    pulsars: np.ndarray, span_s: float, kind: str, spectrum: dict[str, float], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One realisation, as from `background_waves`. Each pulsar gets the power of a background of that spectrum."""
    frequencies, widths = frequency_grid(span_s, 0.02, spectrum["harmonics"], density=3)
    patterns = error_patterns(pulsars, kind)
    variance = 2 * residual_spectrum(frequencies, spectrum["amplitude"], spectrum["gamma"]) * widths
    errors = complex_normal(rng, (frequencies.size, patterns.shape[1]))
    return frequencies, (2 * np.pi * frequencies * np.sqrt(variance))[:, None] * errors @ patterns.T
