"""Signals added to any observations."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ptamap.errors import InputError
from ptamap.response.binary_waveform import chirp, envelope_and_phase, orbit_strains, strain_at, time_to_merger
from ptamap.response.directions import angles
from ptamap.response.plane_wave import source_amplitudes, source_patterns
from ptamap.response.sensitivity import KILOPARSEC, arm_length
from ptamap.seeds import stream
from ptamap.simulate.backgrounds import background_waves, error_waves
from ptamap.timing.pulsars import Pulsar, pulsar_vectors, time_range
from ptamap.timing.terms import sinusoids
from ptamap.units import DAY, YEAR

# A signal always has its pulsar term, so a pulsar of unknown distance is given one in this range.
_UNKNOWN_DISTANCE_KPC = (0.5, 2.0)
_ORBIT_ANGLES = ("inclination", "polarisation", "phase")


class Member(NamedTuple):
    """One of several arrays under one sky.

    Attributes:
        rows: its pulsars in the catalogue of them all.
        span_s: from the first TOA of any of them to the last.
        shortest_span_s: that of the shortest, whose harmonics the waves must reach.
    """

    rows: list[int] | slice
    span_s: float
    shortest_span_s: float


def true_distances(catalogue: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
    """Where simulated pulsars really are: the catalogue's distance, off by a draw of its error."""
    distance = catalogue.distance_kpc.values
    offsets, guesses = rng.spawn(2)
    scattered = np.abs(
        distance + np.nan_to_num(catalogue.distance_err_kpc.values) * offsets.standard_normal(distance.size)
    )
    return np.where(np.isnan(distance), guesses.uniform(*_UNKNOWN_DISTANCE_KPC, distance.size), scattered)


def polarisations(source: dict[str, float]) -> tuple[complex, complex]:
    """The complex h₊ and h× of a source, which gives either them or an orbit."""
    strain = source.get("strain")
    if source.get("distance_mpc"):
        strain = float(strain_at(source["distance_mpc"], source["frequency_hz"], source["chirp_mass_msun"]))
    if strain:
        tilt, turn, phase = np.radians([source.get(f"{name}_deg", 0) for name in _ORBIT_ANGLES])
        h_plus, h_cross = orbit_strains(strain, np.cos(tilt), turn, phase)
        return complex(h_plus), complex(h_cross)
    plus, cross = (
        source[f"h_{name}"] * np.exp(1j * np.radians(source[f"phase_{name}_deg"])) for name in ("plus", "cross")
    )
    return plus, cross


def strain_and_inclination(source: dict[str, float]) -> tuple[float, float]:
    """h₀ and cos ι of the orbit that has a tensor source's polarisations, from |h₊ ± i h×| = h₀ (1 ± cos ι)²."""
    plus, cross = polarisations(source)
    right, left = np.sqrt(np.abs([plus + 1j * cross, plus - 1j * cross]))
    return (right + left) ** 2 / 4, (right - left) / (right + left)


def source_after(source: dict[str, Any], time_s: float) -> dict[str, Any]:
    """The same source, described by its frequency, h₊ and h× at a later epoch."""
    if not time_s:
        return source
    frequency, mass = source["frequency_hz"], source.get("chirp_mass_msun")
    envelope, phase = 1.0, 2 * np.pi * frequency * time_s
    if mass:
        envelope, phase = map(float, envelope_and_phase(np.array(time_s), frequency, time_to_merger(frequency, mass)))
    later = {"frequency_hz": frequency / envelope**3, "strain": None, "distance_mpc": None}
    for name, h in zip(("plus", "cross"), polarisations(source), strict=True):
        later |= {f"h_{name}": abs(h) / envelope**2, f"phase_{name}_deg": np.degrees(np.angle(h) + phase)}
    return source | later


def source_waves(
    catalogue: xr.Dataset, distance_kpc: np.ndarray, sources: list[dict[str, float]]
) -> tuple[np.ndarray, np.ndarray]:
    """The frequency of each source, and its amplitude s in each pulsar, shape (sources, pulsars)."""
    frequencies = np.array([source["frequency_hz"] for source in sources])
    pulsars = pulsar_vectors(catalogue)
    amplitudes = np.empty((len(sources), len(pulsars)), complex)
    for row, source in zip(amplitudes, sources, strict=True):
        theta, phi = (float(angle) for angle in angles(source["ra_deg"], source["dec_deg"]))
        y = arm_length(source["frequency_hz"], distance_kpc)
        kind = str(source.get("polarisation", "tensor"))
        row[:] = source_amplitudes(pulsars, y, theta, phi, *polarisations(source), kind)
    return frequencies, amplitudes


def add_waves(
    pulsars: list[Pulsar], frequencies_hz: np.ndarray, amplitudes: np.ndarray, epoch_mjd: float
) -> list[Pulsar]:
    """The pulsars with Re[s e^(iω(t−t₀)) / (iω)] added (eq. 6), for `amplitudes` of shape (frequencies, pulsars)."""
    if frequencies_hz.size == 0:
        return pulsars
    weights = np.ascontiguousarray((amplitudes / (2 * np.pi * frequencies_hz[:, None])).T).view(float)
    out = []
    time = None
    basis = np.empty(0)
    for pulsar, weight in zip(pulsars, weights, strict=True):
        if pulsar.time_s is not time:
            time = pulsar.time_s
            basis = sinusoids(pulsar.time_s - epoch_mjd * DAY, frequencies_hz)
        out.append(replace(pulsar, residual_s=pulsar.residual_s + basis @ weight))
    return out


def binary_residuals(
    catalogue: xr.Dataset, distance_kpc: np.ndarray, source: dict[str, float], times_s: list[np.ndarray]
) -> list[np.ndarray]:
    """An evolving source's residuals in each pulsar, at that pulsar's times from the epoch."""
    frequency = source["frequency_hz"]
    merger = float(time_to_merger(frequency, source["chirp_mass_msun"]))
    if merger <= max(time.max() for time in times_s):
        raise InputError(
            f"sources: a binary of chirp_mass_msun {source['chirp_mass_msun']:g} at {frequency:g} Hz merges "
            f"{merger / YEAR:.2g} yr after the middle of the span, before the last TOA. Lower either."
        )
    plus, cross, lag = source_patterns(pulsar_vectors(catalogue), *angles(source["ra_deg"], source["dec_deg"]))
    h_plus, h_cross = polarisations(source)
    each = zip(h_plus * plus + h_cross * cross, times_s, KILOPARSEC * distance_kpc * lag, strict=True)
    return [(m * (chirp(t, frequency, merger) - chirp(t - delay, frequency, merger))).real for m, t, delay in each]


def add_sources(
    catalogue: xr.Dataset,
    pulsars: list[Pulsar],
    distance_kpc: np.ndarray,
    sources: list[dict[str, float]],
    epoch_mjd: float,
) -> list[Pulsar]:
    """The pulsars with these sources added. Those with a chirp mass evolve."""
    steady = [source for source in sources if not source.get("chirp_mass_msun")]
    pulsars = add_waves(pulsars, *source_waves(catalogue, distance_kpc, steady), epoch_mjd)
    for source in sources:
        if source.get("chirp_mass_msun"):
            added = binary_residuals(catalogue, distance_kpc, source, [p.time_s - epoch_mjd * DAY for p in pulsars])
            pulsars = [replace(p, residual_s=p.residual_s + own) for p, own in zip(pulsars, added, strict=True)]
    return pulsars


def inject(
    catalogue: xr.Dataset,
    pulsars: list[Pulsar],
    epoch_mjd: float,
    sources: list[dict[str, float]],
    sky: dict[str, Any] | None,
    seed: tuple[object, ...],
    nyquist_hz: float = np.inf,
    errors: dict[str, dict[str, float]] | None = None,
    member: Member | None = None,
) -> tuple[list[Pulsar], np.ndarray]:
    """The pulsars with the sources, the background and the errors added, and the true distances that this used.

    The signals are drawn for the whole catalogue. A `member` takes those of its own pulsars.
    """
    own_span = float(np.ptp(time_range(pulsars))) if sky or errors else np.nan
    rows, span, shortest = member or Member(slice(None), own_span, own_span)
    distance, vectors = true_distances(catalogue, stream(0, *seed, "distances")), pulsar_vectors(catalogue)
    pulsars = add_sources(catalogue.isel(pulsar=rows), pulsars, distance[rows], sources, epoch_mjd)
    for kind, law in [*([("background", sky)] if sky else []), *sorted((errors or {}).items())]:
        law = law | {"harmonics": min(law["harmonics"] * (span / shortest), nyquist_hz * span)}
        if kind == "background":
            frequencies, amplitudes = background_waves(vectors, distance, span, law, stream(0, *seed, kind))
        else:
            frequencies, amplitudes = error_waves(vectors, span, kind, law, stream(0, *seed, kind))
        pulsars = add_waves(pulsars, frequencies, amplitudes[:, rows], epoch_mjd)
    return pulsars, distance[rows]


def inject_at_nodes(
    compressed: xr.Dataset,
    sources: list[dict[str, float]],
    sky: dict[str, Any] | None,
    seed: tuple[object, ...],
    errors: dict[str, dict[str, float]] | None = None,
) -> xr.Dataset:
    """`inject` for compressed data without DM or chromatic columns, up to their highest harmonic."""
    epoch, highest = compressed.attrs["epoch_mjd"], float(compressed.frequency[-1])
    if any(source["frequency_hz"] > highest for source in sources):
        raise InputError(f"sources: these data reach only {highest:.3g} Hz. Raise binary_search.highest_hz.")
    # A waveform's coefficients are its values at the nodes, so those stand in for the TOAs.
    time = epoch * DAY + compressed.node_time_s.values
    zeros = np.zeros(time.size)
    empty = [Pulsar(str(name), time, zeros, zeros, zeros, zeros, zeros, {}) for name in compressed.pulsar.values]
    signals, distance = inject(compressed, empty, epoch, sources, sky, seed, highest, errors)
    root, size = compressed.root.values.copy(), compressed.sizes["part"]
    root[..., -1] += np.einsum("arn,an->ar", root[..., size:-1], [pulsar.residual_s for pulsar in signals])
    return compressed.assign(
        root=compressed.root.copy(data=root),
        projection=compressed.projection.copy(data=np.einsum("ari,ar->ai", root[..., :size], root[..., -1])),
        true_distance_kpc=("pulsar", distance, {"units": "kpc"}),
    )
