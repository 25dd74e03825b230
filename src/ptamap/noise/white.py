"""EFAC, EQUAD and ECORR of each backend by maximum likelihood, for pulsars that come without them."""

import json
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from ptamap.errors import NOTE, InputError, listing, warn
from ptamap.noise.nuisance import NuisanceFit, fit_with_nuisance
from ptamap.noise.variances import Components, VarianceLikelihood
from ptamap.progress import counted
from ptamap.timing.ecorr import epoch_matrix
from ptamap.timing.noise_keys import Remarks, noise_model, term_of
from ptamap.timing.pulsars import Pulsar, pulsars_of, timing_basis, with_named_backends
from ptamap.timing.terms import PowerLaw
from ptamap.timing.toa_noise import ToaNoise

_TERMS = ("efac", "equad", "ecorr")
WHITE_COLUMNS = {"toas": "", "efac": "", "efac_err": "", "equad_s": "s", "equad_err_s": "s", "ecorr_s": "s"}
WHITE_COLUMNS |= {"ecorr_err_s": "s"}
_PROCESS_KEYS = {"red": "red_noise", "dm": "dm_gp"}
# With fewer degrees of freedom than this, chance could shrink a backend's errors and give it a false weight.
_FEW = 20
_LEAST_EFAC = 0.1
_LEAST_S = 1e-10
_SUSPECT_SCALE = 5.0

_UNFITTED = "the timing model absorbs its TOAs: EFAC is 1"
_FEW_TOAS = "few TOAs: EFAC alone is fitted, and is at least 1"
_EQUAL_ERRORS = "equal TOA errors: EFAC stands for EQUAD too"
_NO_EPOCHS = "no simultaneous TOAs: no ECORR"
_FEW_EPOCHS = "too few epochs: no ECORR"


class _Backend(NamedTuple):
    """A backend's TOAs and epochs, the terms that they can tell, and why not the others."""

    name: str
    rows: np.ndarray
    epochs: sparse.csc_array
    terms: tuple[str, ...]
    notes: tuple[str, ...]


def _backend(pulsar: Pulsar, name: str, basis: np.ndarray) -> _Backend:
    rows = pulsar.backend == name
    freedom, weights = rows.sum() - np.sum(basis[rows] ** 2), pulsar.error_s[rows] ** -2
    epochs = epoch_matrix(pulsar.time_s, [(rows, 1.0)])
    if freedom < 0.5:
        return _Backend(name, rows, epochs[:, :0], (), (_UNFITTED,))
    if freedom < _FEW:
        return _Backend(name, rows, epochs[:, :0], ("efac",), (_FEW_TOAS,))
    # The error of EFAC² beside a free EQUAD is about √(2/freedom) over the relative spread of the weights.
    notes = {"equad": _EQUAL_ERRORS} if weights.std() / weights.mean() < np.sqrt(2 / freedom) else {}
    whitened = epochs.T / pulsar.error_s
    if np.sum(1 - np.sum((whitened @ basis) ** 2, axis=1) / whitened.power(2).sum(axis=1)) < 1:
        notes["ecorr"] = _FEW_EPOCHS if epochs.nnz else _NO_EPOCHS
    terms = tuple(term for term in _TERMS if term not in notes)
    return _Backend(name, rows, epochs if "ecorr" in terms else epochs[:, :0], terms, tuple(notes.values()))


def components(pulsar: Pulsar) -> tuple[Components, list[_Backend]]:
    """A pulsar's covariance with its stated processes held, and the backends whose terms are its parameters.

    Those are, for each backend in turn and where it has them, EFAC², (EFAC·EQUAD)² and ECORR².
    """
    noise = ToaNoise(pulsar, replace(noise_model(pulsar, Remarks()), white=()))
    everything, error = np.arange(pulsar.time_s.size), pulsar.error_s
    basis = timing_basis(noise.timing_model(everything), error)
    backends = [_backend(pulsar, str(name), basis) for name in np.unique(pulsar.backend)]
    owner = np.repeat(np.arange(len(backends)), [backend.epochs.shape[1] for backend in backends])
    terms = [(number, term) for number, backend in enumerate(backends) for term in backend.terms]
    toas, epochs = np.zeros((error.size, len(terms))), np.zeros((owner.size, len(terms)))
    for column, (number, term) in enumerate(terms):
        if term == "ecorr":
            epochs[:, column] = owner == number
        else:
            toas[:, column] = backends[number].rows * (error**2 if term == "efac" else 1.0)
    shared = sparse.hstack([backend.epochs for backend in backends], format="csr")
    free = basis * error[:, None]
    residual = pulsar.residual_s - free @ (basis.T @ (pulsar.residual_s / error))
    known = error**2 * ~toas.any(axis=1)
    return Components(residual, known, toas, shared, epochs, free, noise.basis(everything), ()), backends


def _fit(pulsar: Pulsar) -> tuple[NuisanceFit, list[_Backend]]:
    parts, backends = components(pulsar)
    start, floor = [], []
    for backend in backends:
        residual, error = parts.residual[backend.rows], pulsar.error_s[backend.rows]
        excess = max(float(np.mean((residual / error) ** 2)), 1.0)
        for term in backend.terms:
            start.append(excess if term == "efac" else excess / np.mean(error**-2))
            floor.append(0.0 if term != "efac" else 1.0 if _FEW_TOAS in backend.notes else _LEAST_EFAC**2)
    return fit_with_nuisance(pulsar, parts, np.array(start), np.array(floor)), backends


def _root(square: float, variance: float) -> tuple[float, float]:
    """The root of an estimate, and its one-sigma rise, which stays finite at zero."""
    return float(np.sqrt(square)), float(np.sqrt(square + np.sqrt(variance)) - np.sqrt(square))


def _estimates(point: VarianceLikelihood, backends: list[_Backend]) -> list[dict[str, float]]:
    """Each backend's values and errors, under the names of `WHITE_COLUMNS`."""
    covariance, found, first = point.covariance(), [], 0
    for backend in backends:
        at = {term: first + number for number, term in enumerate(backend.terms)}
        row = {"toas": float(backend.rows.sum()), "efac": 1.0}
        for term, index in at.items():
            # t2equad² is the ratio of two parameters.
            square, slopes = point.parameters[index], np.eye(len(covariance))[index]
            if term == "equad":
                square /= point.parameters[first]
                slopes[[first, index]] = np.array([-square, 1]) / point.parameters[first]
            unit = "" if term == "efac" else "_s"
            row[f"{term}{unit}"], row[f"{term}_err{unit}"] = _root(square, slopes @ covariance @ slopes)
        found.append(row)
        first += len(at)
    return found


def _white_keys(name: str, backend: str, row: dict[str, float]) -> dict[str, float]:
    prefix = f"{name}_{backend}" if backend else name
    times = {"log10_t2equad": row.get("equad_s"), "log10_ecorr": row.get("ecorr_s")}
    logarithms = {f"{prefix}_{key}": float(np.log10(max(x, _LEAST_S))) for key, x in times.items() if x is not None}
    return {f"{prefix}_efac": row["efac"]} | logarithms


def _process_keys(name: str, law: PowerLaw) -> dict[str, Any]:
    values = {"log10_A": law.log10_amplitude, "gamma": law.gamma, "components": law.components}
    return {f"{name}_{_PROCESS_KEYS[law.name]}_{key}": value for key, value in values.items()}


def _warnings(pulsar: Pulsar, fit: NuisanceFit) -> list[str]:
    """Why a fit should not be trusted as it stands."""
    point, said = fit.point, []
    variance = point.parts.known + point.parts.toas @ point.parameters[: point.parts.toas.shape[1]]
    scale = np.sqrt(np.median(variance / pulsar.error_s**2))
    if not fit.converged:
        said.append("The fit of white noise did not converge, so the weights may be wrong; state that noise")
    if scale > _SUSPECT_SCALE:
        said.append(f"The fitted white noise is over {_SUSPECT_SCALE:g} times the TOA errors; check the timing")
    if scale < 1 / _SUSPECT_SCALE:
        said.append(f"The fitted white noise is under 1/{_SUSPECT_SCALE:g} of the TOA errors; check for missing noise")
    return said


def fit_white_noise(timing: xr.Dataset, *, only_missing: bool = False, add_processes: bool = False) -> xr.Dataset:
    """Fit EFAC, EQUAD and ECORR to each backend of each pulsar.

    The timing model is marginalised and the stated processes are held. Further red noise, DM noise and strong
    sinusoids are fitted alongside, so that they do not pass for white noise.

    Args:
        timing: from `read_timing`.
        only_missing: fit only the pulsars whose dictionaries have no white noise at all.
        add_processes: also enter the red or DM noise that was found, where a pulsar states none of that kind.

    Returns:
        `timing` with the white noise of each dictionary replaced, in enterprise's keys with t2equad. The values
        and errors are also the variables `white_…` on (pulsar, backend).
    """
    if "residual_s" not in timing:
        if only_missing:
            return timing
        raise InputError("Compressed data have no TOAs to fit white noise to. Give the files that they were made from.")
    timing = with_named_backends(timing)
    pulsars, names = pulsars_of(timing), timing.backend_name.values.astype(str).tolist()
    others = [{key: x for key, x in p.noise.items() if term_of(p.name, key) not in _TERMS} for p in pulsars]
    chosen = [i for i, pulsar in enumerate(pulsars) if not only_missing or others[i] == pulsar.noise]
    if not chosen:
        return timing
    shape, dictionaries = (len(pulsars), len(names)), [pulsar.noise for pulsar in pulsars]
    table, notes = {key: np.full(shape, np.nan) for key in WHITE_COLUMNS}, np.full(shape, "", object)
    remarks = defaultdict[str, list[str]](list)
    for i in counted(chosen, len(chosen), "Fitting white noise"):
        pulsar, dictionaries[i] = pulsars[i], others[i]
        fit, backends = _fit(pulsar)
        for backend, row in zip(backends, _estimates(fit.point, backends), strict=True):
            dictionaries[i] |= _white_keys(pulsar.name, backend.name, row)
            cell = i, names.index(backend.name)
            notes[cell] = "; ".join(backend.notes)
            for key, value in row.items():
                table[key][cell] = value
            for note in backend.notes:
                remarks[f"{NOTE}White noise, {note}"].append(f"{pulsar.name} {backend.name}".strip())
        stated = {term_of(pulsar.name, key) for key in pulsar.noise if key.lower().endswith("_log10_a")}
        for law in (law for law in fit.processes if law.name not in stated):
            if add_processes:
                dictionaries[i] |= _process_keys(pulsar.name, law)
                if law.name == "dm":
                    remarks[f"{NOTE}DM noise was added, since the data show it"].append(pulsar.name)
            elif law.name == "dm":
                remarks[
                    "Set `add_missing`, or this may pass for a signal: DM noise, which the noise model lacks"
                ].append(pulsar.name)
        for remark in _warnings(pulsar, fit):
            remarks[remark].append(pulsar.name)
    for remark, cases in remarks.items():
        warn(f"{remark}: {listing(cases, most=10)}.")
    both = ("pulsar", "backend")
    fitted = {
        f"white_{key}": (both, table[key], {"units": unit} if unit else {}) for key, unit in WHITE_COLUMNS.items()
    }
    texts = np.array([json.dumps(dictionary) for dictionary in dictionaries], object)
    return timing.assign(fitted).assign(
        white_note=(both, notes), noise=("pulsar", texts, {"conventions": "enterprise"})
    )
