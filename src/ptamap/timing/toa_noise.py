"""Gaussian timing noise, in the conventions of enterprise and discovery.

The covariance is N + U J Uᵀ + F Φ Fᵀ: white noise, ECORR shared within an epoch, and Fourier
series with power-law spectra. It is never formed; everything here is linear in the number of TOAs.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ptamap.timing.ecorr import Ecorr, epoch_matrix
from ptamap.timing.pulsars import Pulsar, span_of
from ptamap.timing.terms import NoiseModel, PowerLaw, event_columns, process_shape, selected, sinusoids
from ptamap.units import DISPERSION


class ToaNoise:
    """A noise model laid on one pulsar's TOAs.

    Attributes:
        variance: the white variance of each TOA.
        epochs: U √J as a sparse matrix, or None without ECORR.
    """

    def __init__(self, pulsar: Pulsar, model: NoiseModel) -> None:
        self._pulsar, self._model, self.is_wideband = pulsar, model, pulsar.wideband is not None
        self._shapes: dict[tuple[object, ...], np.ndarray] = {}
        self._spans: dict[str | None, float] = {}
        count = pulsar.time_s.size
        white = {kind: np.ones(count) for kind in ("efac", "dmefac")}
        white |= {kind: np.zeros(count) for kind in ("t2equad", "tnequad", "gequad", "dmequad")}
        self._white = white
        shared = []
        for term in model.white:
            if term.kind == "ecorr":
                shared.append((selected(pulsar, term.selection), term.size))
            else:
                white[term.kind][selected(pulsar, term.selection)] = term.size
        added = white["tnequad"] ** 2 + white["gequad"] ** 2
        self.variance = white["efac"] ** 2 * (pulsar.error_s**2 + white["t2equad"] ** 2) + added
        epochs = epoch_matrix(pulsar.time_s, shared) if shared else None
        self.epochs = epochs if epochs is not None and epochs.nnz else None

    @cached_property
    def _ecorr(self) -> Ecorr | None:
        return None if self.epochs is None else Ecorr((self.epochs * self.variance[:, None] ** -0.5).tocsc())

    @cached_property
    def _events(self) -> list[np.ndarray]:
        return [event_columns(self._pulsar, event) for event in self._model.events]

    @property
    def width(self) -> int:
        """Number of columns of `basis`."""
        return 2 * sum(process.components for process in self._model.processes)

    def spanned(self, process: PowerLaw) -> PowerLaw:
        """The process, with the span of its TOAs unless it states one."""
        if process.selection not in self._spans:
            self._spans[process.selection] = span_of(self._pulsar.time_s[selected(self._pulsar, process.selection)])
        return replace(process, span_s=process.span_s or self._spans[process.selection])

    def prior(self, process: PowerLaw) -> np.ndarray:
        """Φ, the variance of the coefficient of each of `columns`."""
        return self.spanned(process).variance

    def columns(self, process: PowerLaw, rows: np.ndarray) -> np.ndarray:
        """F at these TOAs: the sinusoids of a process times its chromatic shape, and zero outside its selection."""
        key = process.name, process.index, process.solar_wind, process.selection
        if key not in self._shapes:
            self._shapes[key] = process_shape(self._pulsar, process)
        return (
            sinusoids(self._pulsar.time_s[rows], self.spanned(process).frequencies_hz) * self._shapes[key][rows, None]
        )

    def basis(self, rows: np.ndarray) -> np.ndarray:
        """F √Φ at these TOAs: the red processes are this matrix times unit Gaussian numbers."""
        blocks = [self.columns(process, rows) * np.sqrt(self.prior(process)) for process in self._model.processes]
        return np.hstack([np.empty((rows.size, 0)), *blocks])

    def timing_model(self, rows: np.ndarray) -> np.ndarray:
        """The columns whose coefficients are free: the pulsar's design matrix, and the events."""
        return np.hstack([columns[rows] for columns in (self._pulsar.design, *self._events)])

    def dm_rows(self, columns: Callable[[np.ndarray], np.ndarray], dispersive: np.ndarray) -> np.ndarray:
        """The wideband DMs as further data, with unit noise: their `basis`, their `timing_model` and these columns.

        Args:
            columns: delays at some TOAs, of which the last are the residuals.
            dispersive: which of them are changes of the DM. No other delay shows in a measured DM.
        """
        dms = self._pulsar.dms
        rows = np.flatnonzero(np.isfinite(dms.residual))
        per_second, model = DISPERSION * self._pulsar.radio_mhz[rows, None] ** 2, self._model
        of_basis = [law.index == 2 for law in model.processes for _ in range(2 * law.components)]
        events = [own[rows] * (event.index == 2) for own, event in zip(self._events, model.events, strict=True)]
        given = per_second * np.hstack([*events, columns(rows) * dispersive])
        block = np.column_stack(
            [per_second * self.basis(rows) * of_basis, dms.design[rows], given[:, :-1], dms.residual[rows]]
        )
        return block / (self._white["dmefac"] * np.hypot(dms.error, self._white["dmequad"]))[rows, None]

    def chunks(self, size: int) -> list[np.ndarray]:
        """All TOAs in groups of about `size`, each with whole observations side by side."""
        labels = self._ecorr.observation if self._ecorr else np.arange(self.variance.size)
        order = np.argsort(labels, kind="stable")
        cuts = np.searchsorted(labels[order], labels[order][size::size])
        return [rows for rows in np.split(order, cuts) if rows.size]

    def whiten(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Columns at one of `chunks`, transformed so that white noise and ECORR have unit covariance."""
        weighted = columns * self.variance[rows, None] ** -0.5
        return self._ecorr.whiten(rows, weighted) if self._ecorr else weighted

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One realisation, in seconds."""
        count = self.variance.size
        white, shared = rng.standard_normal((2, count))
        coefficients = rng.standard_normal(self.width)
        total = np.sqrt(self.variance) * white
        if self.epochs is not None:
            # An epoch takes the number drawn for its first TOA, unless overlapping epochs would share one.
            first = self.epochs.indices[self.epochs.indptr[:-1]]
            distinct = np.unique(first).size == first.size
            total += self.epochs @ (shared[first] if distinct else rng.standard_normal(first.size))
        for rows in np.array_split(np.arange(count), 1 + count // 10_000) if self.width else []:
            total[rows] += self.basis(rows) @ coefficients
        return total
