"""Timing data in memory, and as one dataset for a whole array."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from ptamap.errors import InputError
from ptamap.response.directions import angles, unit_vectors
from ptamap.response.sensitivity import arm_length
from ptamap.units import DAY

CATALOGUE_UNITS = {"ra_deg": "deg", "dec_deg": "deg", "distance_kpc": "kpc", "distance_err_kpc": "kpc"}
# How a catalogue may say that a mock pulsar is observed, with the lowest and highest value of each.
OBSERVING = {
    "white_ns": (1e-3, 1e9),
    "red_log10_amplitude": (-30, -8),
    "red_gamma": (-1, 15),
    "cadence_days": (1e-3, 1e4),
    "first_mjd": (34000, 69000),
}
# The attributes that say, where it is known, what the TOAs were referred to.
REFERENCES = ("ephemeris", "time_standard")
# Timing-model columns count as dependent below this, once each has unit length.
_RANK_TOLERANCE = 1e-12
# A spin parameter's column follows the time of emission, and so differs from a power of t by far less than this.
_LACKING = 1e-3
_WIDEBAND = {"dm_residual": "toa", "dm_error": "toa", "dm_design": "design_entry"}
_PER_TOA = {"time_s": "s", "residual_s": "s", "error_s": "s", "radio_mhz": "MHz"}


class Wideband(NamedTuple):
    """The DM that each wideband TOA measures, in pc/cm³. It is NaN for any other TOA.

    Attributes:
        residual: the measurement less the timing model's DM.
        error: before DMEFAC and DMEQUAD.
        design: the change of that DM with the first parameters of the pulsar's design matrix.
    """

    residual: np.ndarray
    error: np.ndarray
    design: np.ndarray


@dataclass(frozen=True)
class Pulsar:
    """One pulsar's TOAs.

    Attributes:
        time_s: barycentric MJD in seconds.
        residual_s: positive for a late pulse.
        error_s: TOA uncertainties before EFAC and EQUAD.
        design: the timing model's design matrix, shape (TOAs, parameters), in any scaling.
        noise: parameters under enterprise's names, in its units and signs.
        groups: named boolean selections of TOAs, which noise keys may use in place of a backend.
        position_deg: ICRS right ascension and declination, which only the solar wind needs.
    """

    name: str
    time_s: np.ndarray
    residual_s: np.ndarray
    error_s: np.ndarray
    radio_mhz: np.ndarray
    backend: np.ndarray
    design: np.ndarray
    noise: dict[str, Any]
    groups: dict[str, np.ndarray] = field(default_factory=dict)
    position_deg: tuple[float, float] = (np.nan, np.nan)
    wideband: Wideband | None = None

    @property
    def dms(self) -> Wideband:
        """`wideband` with a column for every parameter, or only NaN if there is none."""
        residual, error, design = self.wideband or (*np.full((2, self.time_s.size), np.nan), self.design[:, :0])
        return Wideband(residual, error, np.pad(design, ((0, 0), (0, self.design.shape[1] - design.shape[1]))))

    def without_idle_parameters(self) -> "Pulsar":
        """This pulsar without the parameters that change none of its TOAs or DMs."""
        used = self.design.any(axis=0) | (self.dms.design.any(axis=0) if self.wideband else False)
        wideband = self.wideband and self.wideband._replace(design=self.dms.design[:, used])
        return replace(self, design=self.design[:, used], wideband=wideband)

    def checked(self, source: Path | str) -> "Pulsar":
        """This pulsar, if every number is usable; else an error that names `source`."""
        if self.time_s.size == 0:
            raise InputError(f"{source} holds no TOAs. Remove the file, or copy it again.")
        faults = {
            "residuals that are NaN or infinite": ~np.isfinite(self.residual_s),
            "times that are NaN or infinite": ~np.isfinite(self.time_s),
            "uncertainties that are not positive": ~(np.isfinite(self.error_s) & (self.error_s > 0)),
            "radio frequencies that are NaN or negative": ~(self.radio_mhz >= 0),
            "NaN in the timing model's design matrix": ~np.isfinite(self.design).all(axis=1),
        }
        for fault, bad in faults.items():
            if bad.any():
                raise InputError(
                    f"{source}: {bad.sum()} of {bad.size} TOAs have {fault}, first TOA {bad.argmax() + 1}. "
                    "Remove them or repair the timing solution."
                )
        return self


def timing_basis(design: np.ndarray, error_s: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the timing model's columns divided by the TOA uncertainties."""
    whitened = design[:, np.any(design != 0, axis=0)] / error_s[:, None]
    if not whitened.size:
        return whitened
    basis, triangle = scipy.linalg.qr(whitened / np.linalg.norm(whitened, axis=0), mode="economic")
    directions, sizes, _ = np.linalg.svd(triangle, full_matrices=False)
    return basis if sizes.min() > _RANK_TOLERANCE else basis @ directions[:, sizes > _RANK_TOLERANCE]


def share_left(columns: np.ndarray, basis: np.ndarray, error_s: np.ndarray) -> float:
    """The fraction of these columns' power that a timing model leaves. `basis` is its `timing_basis`."""
    whitened = columns / error_s[:, None]
    return float(1 - np.sum((basis.T @ whitened) ** 2) / np.sum(whitened**2))


def with_spin_down(pulsar: Pulsar) -> Pulsar:
    """The pulsar itself if its design matrix spans 1, t and t²; else a copy with those that it lacks."""
    time = (pulsar.time_s - pulsar.time_s.mean()) / span_of(pulsar.time_s)
    powers, even = np.linalg.qr(np.vander(time, 3, increasing=True))[0], np.ones(time.size)
    # Columns that are mostly zero, such as hundreds of DMX, are hardly ever needed for it.
    for columns in (pulsar.design[:, np.mean(pulsar.design != 0, axis=0) > 0.5], pulsar.design):
        basis = timing_basis(columns, even)
        left, sizes, _ = np.linalg.svd(powers - basis @ (basis.T @ powers), full_matrices=False)
        if sizes.max() <= _LACKING:
            return pulsar
    return replace(pulsar, design=np.hstack([pulsar.design, left[:, sizes > _LACKING]]))


def catalogue_dataset(
    names: ArrayLike, ra_deg: ArrayLike, dec_deg: ArrayLike, distance_kpc: ArrayLike, distance_err_kpc: ArrayLike
) -> xr.Dataset:
    """A catalogue: ICRS positions and distances on the dimension `pulsar`."""
    columns = zip(CATALOGUE_UNITS.items(), (ra_deg, dec_deg, distance_kpc, distance_err_kpc), strict=True)
    variables = {name: ("pulsar", np.asarray(values, float), {"units": unit}) for (name, unit), values in columns}
    return xr.Dataset(variables, coords={"pulsar": np.asarray(names, str)})


def catalogue_of(dataset: xr.Dataset) -> xr.Dataset:
    """The catalogue that a later dataset carries along."""
    return catalogue_dataset(dataset.pulsar.values, *(dataset[name].values for name in CATALOGUE_UNITS))


def pulsar_angles(catalogue: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """(θ, φ) of the pulsars."""
    return angles(catalogue.ra_deg.values, catalogue.dec_deg.values)


def pulsar_vectors(catalogue: xr.Dataset) -> np.ndarray:
    """Unit vectors to the pulsars."""
    return unit_vectors(*pulsar_angles(catalogue))


def arms(catalogue: xr.Dataset, frequency_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """y = ωL/c and its error. Both are infinite for an unknown distance, the error also if none is given."""
    y = arm_length(frequency_hz, catalogue.distance_kpc.values)
    error = arm_length(frequency_hz, catalogue.distance_err_kpc.values)
    return np.where(np.isnan(y), np.inf, y), np.where(np.isnan(y + error), np.inf, error)


def timing_dataset(catalogue: xr.Dataset, pulsars: list[Pulsar], epoch_mjd: float | None = None) -> xr.Dataset:
    """The pulsars' TOAs end to end, with offsets on `pulsar`, so that selecting pulsars still works.

    The epoch t₀ of all phases defaults to the middle of the span, rounded to a day.
    """
    dataset = catalogue_of(catalogue)
    for name, unit in _PER_TOA.items():
        dataset[name] = ("toa", np.concatenate([getattr(p, name) for p in pulsars]), {"units": unit})
    # Mock pulsars share one array of backends, which need be looked through only once.
    distinct = {id(p.backend): p.backend for p in pulsars}
    backends = np.unique(np.concatenate(list(distinct.values())))
    indices = {key: np.searchsorted(backends, names).astype(np.int32) for key, names in distinct.items()}
    toas, parameters = np.array([p.design.shape for p in pulsars]).T
    dataset["backend_name"] = ("backend", backends)
    dataset["backend_index"] = ("toa", np.concatenate([indices[id(p.backend)] for p in pulsars]))
    dataset["design"] = ("design_entry", np.concatenate([p.design.ravel() for p in pulsars]))
    if any(p.wideband for p in pulsars):
        for (name, dimension), each in zip(_WIDEBAND.items(), zip(*(p.dms for p in pulsars), strict=True), strict=True):
            dataset[name] = (dimension, np.concatenate([values.ravel() for values in each]))
    dataset["toa_count"] = ("pulsar", toas)
    dataset["parameter_count"] = ("pulsar", parameters)
    dataset["first_toa"] = ("pulsar", np.cumsum(toas) - toas)
    dataset["first_design_entry"] = ("pulsar", np.cumsum(toas * parameters) - toas * parameters)
    dataset.update(noise_variables(pulsars))
    dataset.attrs["epoch_mjd"] = middle_mjd(pulsars) if epoch_mjd is None else epoch_mjd
    return dataset


def noise_variables(pulsars: list[Pulsar]) -> dict[str, Any]:
    """Each pulsar's dictionary and the names of its groups as JSON, and a bit for each TOA and group."""
    dictionaries = np.array([json.dumps(p.noise) for p in pulsars], object)
    variables: dict[str, Any] = {"noise": ("pulsar", dictionaries, {"conventions": "enterprise"})}
    if most := max(len(p.groups) for p in pulsars):
        bits = [np.zeros((p.time_s.size, (most + 7) // 8), np.uint8) for p in pulsars]
        for pulsar, own in zip(pulsars, bits, strict=True):
            for number, chosen in enumerate(pulsar.groups.values()):
                own[chosen, number // 8] |= 128 >> number % 8
        variables["group_names"] = ("pulsar", np.array([json.dumps(list(p.groups)) for p in pulsars], object))
        variables["group_bits"] = (("toa", "group_byte"), np.concatenate(bits))
    return variables


def is_current(dataset: xr.Dataset) -> bool:
    """False for TOAs of format 1, whose noise dictionaries are not yet in enterprise's conventions."""
    return "residual_s" not in dataset or "noise" not in dataset or "conventions" in dataset.noise.attrs


def pulsars_of(timing: xr.Dataset) -> list[Pulsar]:
    """The inverse of `timing_dataset`. The arrays are views of the dataset's."""
    if not is_current(timing):
        raise InputError("These TOAs are in the format of an earlier ptamap. Open their file with `read_timing`.")
    columns = [timing[name].values for name in _PER_TOA]
    backends, index = timing.backend_name.values.astype(str), timing.backend_index.values
    design, grouped = timing.design.values, "group_names" in timing
    dms = [timing[name].values for name in _WIDEBAND if name in timing]
    layout = ("first_toa", "toa_count", "first_design_entry", "parameter_count")
    each = (timing[key].values.tolist() for key in ("pulsar", "noise", "ra_deg", "dec_deg", *layout))
    pulsars: list[Pulsar] = []
    for name, noise, ra, dec, first, count, entry, width in zip(*each, strict=True):
        rows = slice(first, first + count)
        time, residual, error, radio = (column[rows] for column in columns)
        backend, matrix = backends[index[rows]], design[entry : entry + count * width].reshape(count, width)
        groups = _groups(timing, len(pulsars), rows) if grouped else {}
        pulsar = Pulsar(str(name), time, residual, error, radio, backend, matrix, json.loads(noise), groups, (ra, dec))
        if dms and np.isfinite(dms[0][rows]).any():
            own = Wideband(dms[0][rows], dms[1][rows], dms[2][entry : entry + count * width].reshape(count, width))
            pulsar = replace(pulsar, wideband=own)
        pulsars.append(pulsar)
    return pulsars


def _groups(timing: xr.Dataset, number: int, rows: slice) -> dict[str, np.ndarray]:
    names = json.loads(timing.group_names.values[number])
    return dict(zip(names, np.unpackbits(timing.group_bits.values[rows], axis=1).T.astype(bool), strict=False))


def span_of(time_s: np.ndarray) -> float:
    """The span of some TOAs in seconds, and at least a day."""
    return max(float(np.ptp(time_s)), DAY)


def time_range(pulsars: list[Pulsar]) -> tuple[float, float]:
    """The first and last TOA of the array, in seconds."""
    return min(float(p.time_s.min()) for p in pulsars), max(float(p.time_s.max()) for p in pulsars)


def middle_mjd(pulsars: list[Pulsar]) -> float:
    """The day in the middle of the array's span."""
    return float(round(sum(time_range(pulsars)) / 2 / DAY))


def with_named_backends(timing: xr.Dataset) -> xr.Dataset:
    """TOAs without a backend get one where others have one, since a key without a backend covers all TOAs."""
    if not any("" in pulsar.backend and np.any(pulsar.backend != "") for pulsar in pulsars_of(timing)):
        return timing
    names = timing.backend_name.values.astype(str)
    return timing.assign(backend_name=("backend", np.where(names == "", "unnamed", names)))


def close_pairs(vectors: np.ndarray, angle: float) -> list[tuple[int, int]]:
    """The numbers i < j of the unit vectors that lie within a small angle of each other."""
    return sorted(scipy.spatial.KDTree(vectors).query_pairs(angle))
