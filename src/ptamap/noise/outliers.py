"""Gross outliers: TOAs, or whole visits, far from what the pulsar's other TOAs predict.

With P the inverse covariance and c a column that marks some TOAs, their offset from that prediction is cᵀPr / cᵀPc,
with the variance 1 / cᵀPc. For one TOA this is the leave-one-out residual. docs/methods/noise.md gives the method.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse, special

from ptamap.errors import NOTE, listing, warn
from ptamap.noise.variances import Components, VarianceLikelihood, maximise
from ptamap.progress import counted
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.outlier_list import OUTLIER_COLUMNS, without_listed
from ptamap.timing.pulsars import Pulsar, pulsars_of, span_of, timing_basis
from ptamap.timing.terms import NoiseModel, chromatic_shape, has_several_bands, sinusoids
from ptamap.timing.toa_noise import ToaNoise
from ptamap.timing.visits import visit_count, visits_of
from ptamap.units import DAY

# The chance that Gaussian noise costs a whole array any TOA.
_FALSE_ALARM = 1e-3
# The chance that it makes one TOA a suspect, at 3.5σ. Leaving out so few hardly changes a variance.
_SUSPECT = 5e-4
# The period of the free power laws, in spans, so that a signal need not join up at the ends.
_PERIOD = 4 / 3
# These reach as high as the noise fit's red noise. The variance of each visit takes what lies above.
_HARMONICS = 40
# A round uncovers outliers some hundred times smaller than the last did, so these are more than any data need.
_ROUNDS = 8
# Timing programmes see each pulsar about this often, so all of them show a clock's error within this time.
_CADENCE_DAYS = 30.0


class _Search:
    """One pulsar's candidates: each TOA, and then each visit with one backend.

    Attributes:
        marks: the column c of each candidate.
        parts: the stated noise, with free red and DM noise and a further EFAC, EQUAD and ECORR of each backend.
        start: parameters for those that are surely too large.
        kind: a label of the candidates that share their scale: a backend's TOAs, or its visits.
    """

    def __init__(self, pulsar: Pulsar) -> None:
        self.pulsar, every = pulsar, np.arange(pulsar.time_s.size)
        model = noise_model(pulsar, Remarks())
        noise, backend = ToaNoise(pulsar, model), pd.factorize(pulsar.backend)[0]
        visit = np.searchsorted(visits_of(pulsar).start_s, pulsar.time_s, "right")
        _, first, visit = np.unique(visit * every.size + backend, return_index=True, return_inverse=True)
        shared, own = sparse.csr_array((np.ones(every.size), (every, visit))), np.eye(backend.max() + 1)[backend]
        # The last variance is for DM variations that are faster than the harmonics.
        toas = np.column_stack([own * noise.variance[:, None], own, 0 * own, chromatic_shape(pulsar, 4.0)])
        epochs = np.column_stack([0 * own, 0 * own, own, 0 * every])[first]
        error = np.sqrt(noise.variance)
        basis = timing_basis(noise.timing_model(every), error)
        free = basis * error[:, None]
        residual = pulsar.residual_s - free @ (basis.T @ (pulsar.residual_s / error))
        self._stated = Components(residual, noise.variance, toas, shared, epochs, free, noise.basis(every), ())
        # A quarter of the visits leaves half of the degrees of freedom to the white noise.
        harmonics = np.arange(1, 1 + np.clip(visit_count(pulsar) // 4, 1, _HARMONICS))
        waves = sinusoids(pulsar.time_s, harmonics / (_PERIOD * span_of(pulsar.time_s)))
        indices = (0.0, 2.0) if has_several_bands(pulsar) else (0.0,)
        laws = tuple(waves * chromatic_shape(pulsar, index)[:, None] for index in indices)
        held = [law for law in model.processes if law.name not in ("red", "dm") or law.components > _HARMONICS]
        self.parts = replace(self._stated, held=ToaNoise(pulsar, NoiseModel((), tuple(held))).basis(every), laws=laws)
        variance = np.mean(residual**2)
        self.start = np.r_[variance / np.where(toas.any(axis=0), toas.max(axis=0), 1), [variance, 3.0] * len(laws)]
        self.marks = sparse.hstack([sparse.eye_array(every.size), shared], format="csc")
        self.kind = np.r_[2 * backend, 2 * backend[first] + 1]
        self.white_precision = self.marks.T @ (1 / noise.variance)
        # A TOA that is alone in its visit is tested as that visit.
        self.is_tested = np.r_[np.bincount(visit)[visit] > 1, np.ones(first.size, bool)]

    def sigmas(self, projection: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """Each candidate's size from cᵀPr and cᵀPc. It is 0 where the timing model leaves only rounding errors."""
        return np.abs(projection) / np.sqrt(np.where(precision > 1e-13 * self.white_precision, precision, np.inf))

    def threshold(self, point: VarianceLikelihood, chance: float) -> np.ndarray:
        """Student's t that noise exceeds with this chance, for the degrees of freedom that gave each kind's scale."""
        weight = 1 / (point.parts.known + point.parts.toas @ point.parameters[: point.parts.toas.shape[1]])
        leverage = np.sum(self.parts.free**2, axis=1) / self.parts.known
        kept = point.parts.known == self.parts.known
        share = self.marks.T @ (weight * kept * (1 - leverage)) / (self.marks.T @ weight)
        return -special.stdtrit(np.maximum(np.bincount(self.kind, share) - 1, 1), chance / 2)[self.kind]

    def suspects(self, point: VarianceLikelihood) -> dict[int, float]:
        """The offsets of candidates that stand out from the robust scale of their kind. The worst is freed first."""
        projection, precision = self.marks.T @ point.weighted, point.offset_precision()
        threshold, found, freed = self.threshold(point, _SUSPECT), {}, list[np.ndarray]()
        kinds = [np.flatnonzero(self.kind == kind) for kind in range(self.kind.max() + 1)]
        for _ in range(self.parts.known.size // 4):
            size = self.sigmas(projection, precision)
            scale = np.array([np.median(size[rows]) for rows in kinds])[self.kind] / special.ndtri(0.75)
            # No offset is suspect that the stated white noise alone could give.
            size *= self.is_tested & (size**2 > threshold**2 * np.maximum(scale**2, precision / self.white_precision))
            if not size[worst := int(size.argmax())]:
                break
            column = self.marks.T @ point.solve(self.marks[:, [worst]].toarray())[:, 0]
            column = (column - sum(other * other[worst] for other in freed)) / np.sqrt(precision[worst])
            found[worst] = projection[worst] / precision[worst]
            projection = projection - column * projection[worst] / np.sqrt(precision[worst])
            precision, freed = precision - column**2, [*freed, column]
        return found

    def stands_out(self, chance: float) -> bool:
        """Whether any candidate is beyond this chance even before further noise is allowed."""
        point = VarianceLikelihood(self._stated, np.zeros(self.parts.toas.shape[1]))
        sizes = self.sigmas(self.marks.T @ point.weighted, point.offset_precision())
        return bool(sizes.max() > -special.ndtri(chance / 2))

    def fitted(self, offsets: dict[int, float], start: np.ndarray) -> VarianceLikelihood:
        """The best noise without some candidates, whose offsets are roughly known."""
        marks = self.marks[:, list(offsets)]
        # They keep a trace of weight, lest a parameter of the timing model lose all its TOAs.
        known = self.parts.known * np.where(marks.sum(axis=1), 1e8, 1)
        parts = replace(self.parts, residual=self.parts.residual - marks @ list(offsets.values()), known=known)
        return maximise(parts, start, np.zeros(parts.toas.shape[1]), tolerance=0.5)[0]

    def convicted(self, fit: VarianceLikelihood, suspects: np.ndarray, chance: float) -> dict[int, tuple[float, float]]:
        """The offset and error of each suspect that is beyond this chance under a fit, and that no step explains."""
        point, time = VarianceLikelihood(self.parts, fit.parameters), self.pulsar.time_s
        marks = self.marks[:, suspects].toarray()
        starts, ends = ([end(time[mark > 0]) for mark in marks.T] for end in (np.min, np.max))
        columns = np.hstack([marks, time[:, None] >= starts, time[:, None] > ends])
        gram, data = columns.T @ point.solve(columns), columns.T @ point.weighted
        threshold, count = np.tile(self.threshold(fit, chance)[suspects], 3), suspects.size
        best, steps = _pruned(gram, data, threshold, list(range(count)), []), list[int]()
        edges = [i for i in range(count, 3 * count) if np.ptp(columns[:, i]) and suspects[i % count] >= time.size]
        while best[1] and (trials := {i: _pruned(gram, data, threshold, best[1], [*steps, i]) for i in edges}):
            edge = min(trials, key=lambda i: trials[i][0])
            # At the first or last visit a step is the same as an offset, and gains nothing.
            if trials[edge][0] > best[0] - 1:
                break
            best, steps = trials[edge], [*steps, edge]
            edges.remove(edge)
        return {suspects[i]: (offset, error) for i, offset, error in zip(*best[1:], strict=False)}


def _pruned(gram: np.ndarray, data: np.ndarray, threshold: np.ndarray, kept: list[int], steps: list[int]) -> tuple:
    """Drop the least significant offset until all pass their thresholds. The steps stay.

    Returns:
        The χ² plus the squared threshold of each column that remains; the offsets that remain; their sizes and errors.
    """
    while True:
        both = kept + steps
        # The ridge lets a step stand beside the offsets that add up to it.
        covariance = np.linalg.inv(gram[np.ix_(both, both)] * (1 + 1e-12 * np.eye(len(both))))
        offset, error = covariance @ data[both], np.sqrt(np.abs(covariance.diagonal()))
        margin = (np.abs(offset) / error / threshold[both])[: len(kept)]
        if np.all(margin >= 1):
            return np.sum(threshold[both] ** 2) - offset @ data[both], kept, offset, error
        kept = [number for number in kept if number != kept[margin.argmin()]]


def _outliers_of(pulsar: Pulsar, chance: float) -> list[dict]:
    """A row for each TOA of a candidate that noise gives with less than this chance, and that no step explains."""
    search, offsets = _Search(pulsar), dict[int, float]()
    if not search.stands_out(chance):
        return []
    fit = search.fitted({}, search.start)
    for _ in range(_ROUNDS):
        if not (more := search.suspects(fit)):
            break
        offsets |= {number: offsets.get(number, 0.0) + offset for number, offset in more.items()}
        fit = search.fitted(offsets, fit.parameters)
    # Suspects that are cleared return to the fit. That can raise the noise, and so clear others.
    found: dict[int, tuple[float, float]] = {}
    while offsets and 0 < len(found := search.convicted(fit, np.array(list(offsets)), chance)) < len(offsets):
        offsets = {number: offset for number, (offset, _) in found.items()}
        fit = search.fitted(offsets, fit.parameters)
    return [
        {"pulsar": pulsar.name, "toa": toa, "mjd": pulsar.time_s[toa] / DAY, "radio_mhz": pulsar.radio_mhz[toa]}
        | {"backend": str(pulsar.backend[toa]), "offset_s": offset, "sigma": offset / error}
        | {"visit": number >= pulsar.time_s.size}
        for number, (offset, error) in found.items()
        for toa in search.marks[:, [number]].indices
    ]


def _is_shared(found: pd.DataFrame, pulsars: int) -> list[bool]:
    """Whether a third of the pulsars, and at least three, have a visit with the same offset at about the same time."""
    visits = found[found.visit]
    mjd, offset, error = visits.mjd.values, visits.offset_s.values, (visits.offset_s / visits.sigma).values

    def witnesses(day: float, offset_s: float, sigma: float) -> int:
        agree = np.abs(offset - offset_s) < -special.ndtri(_SUSPECT / 2) * np.hypot(error, offset_s / sigma)
        return visits.pulsar[agree & (np.abs(mjd - day) < _CADENCE_DAYS)].nunique()

    return [x.visit and witnesses(x.mjd, x.offset_s, x.sigma) >= max(3, pulsars / 3) for x in found.itertuples()]


def without_outliers(timing: xr.Dataset) -> xr.Dataset:
    """TOAs without their gross outliers, which the variables `outlier_…` list. Compressed data are left as they are."""
    if "residual_s" not in timing:
        return timing
    pulsars = [pulsar.checked(pulsar.name) for pulsar in pulsars_of(timing)]
    chance = _FALSE_ALARM / timing.toa_count.values.sum()
    rows = [row for p in counted(pulsars, len(pulsars), "Looking for outliers") for row in _outliers_of(p, chance)]
    if not rows:
        return timing
    found = pd.DataFrame(rows)
    found = found[~np.array(_is_shared(found, len(pulsars)))].drop_duplicates(["pulsar", "toa"])
    if found.empty:
        return timing
    found = found.sort_values(["pulsar", "mjd", "toa"])
    warn(
        f"{NOTE}Outliers were left out, {len(found)} of the TOAs: "
        f"{listing(f'{count} of {name}' for name, count in Counter(found.pulsar).items())}. They are listed in "
        "noise/outliers.csv, and in the fit's variables `outlier_…`. `outliers: keep` keeps them."
    )
    return without_listed(
        timing, xr.Dataset({f"outlier_{name}": ("outlier", found[name].to_numpy()) for name in OUTLIER_COLUMNS})
    )
