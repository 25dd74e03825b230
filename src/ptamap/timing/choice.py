"""Leaving backends or dates out of timing data."""

from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from numbers import Real

import numpy as np

from ptamap.errors import InputError, listing, warn
from ptamap.timing.noise_keys import parse_key
from ptamap.timing.pulsars import Pulsar, Wideband, timing_basis
from ptamap.units import DAY

# A pulsar is kept if it has this many TOAs beyond those that its timing model absorbs.
_LEAST_FREEDOM = 10


def _with_toas(pulsar: Pulsar, kept: np.ndarray) -> Pulsar:
    """The pulsar with these TOAs alone, and without the parameters and noise keys that concerned only the others."""
    groups = {name: chosen[kept] for name, chosen in pulsar.groups.items() if chosen[kept].any()}
    gone = {*pulsar.backend, *pulsar.groups} - {*pulsar.backend[kept], *groups}
    meanings = {key: parse_key(pulsar.name, key) for key in pulsar.noise}
    return replace(
        pulsar,
        time_s=pulsar.time_s[kept],
        residual_s=pulsar.residual_s[kept],
        error_s=pulsar.error_s[kept],
        radio_mhz=pulsar.radio_mhz[kept],
        backend=pulsar.backend[kept],
        design=pulsar.design[kept],
        wideband=pulsar.wideband and Wideband(*(values[kept] for values in pulsar.wideband)),
        noise={
            key: pulsar.noise[key]
            for key, said in meanings.items()
            if not (said and gone & {said.selection, said.term})
        },
        groups=groups,
    ).without_idle_parameters()


def _freedom(pulsar: Pulsar) -> int:
    measured_dms = int(np.isfinite(pulsar.wideband.residual).sum()) if pulsar.wideband else 0
    count = pulsar.time_s.size + measured_dms
    return count and count - timing_basis(pulsar.design, pulsar.error_s).shape[1]


@dataclass(frozen=True)
class ToaChoice:
    """Which TOAs to keep. A name in `exclude_backends` may hold the wildcards * and ?."""

    exclude_backends: tuple[str, ...] = ()
    first_mjd: float | None = None
    last_mjd: float | None = None

    def __post_init__(self) -> None:
        for key, date in (("first_mjd", self.first_mjd), ("last_mjd", self.last_mjd)):
            if date is not None and not (isinstance(date, Real) and 30_000 <= date <= 100_000):
                raise InputError(f"{key} must be a modified Julian date, like 55000; got {date!r}.")
        if self.first_mjd and self.last_mjd and self.first_mjd >= self.last_mjd:
            raise InputError("first_mjd must lie before last_mjd. Swap them.")

    @property
    def keeps_all(self) -> bool:
        """Whether nothing is asked."""
        return self == ToaChoice()

    def _excluded(self, pulsars: list[Pulsar]) -> list[str]:
        """The backends that are named. Every name must match one."""
        present, found = sorted({str(name) for pulsar in pulsars for name in np.unique(pulsar.backend)}), []
        for pattern in self.exclude_backends:
            if not (matches := [name for name in present if name == pattern or fnmatchcase(name, pattern)]):
                raise InputError(
                    f"exclude_backends: {pattern} matches no backend. Choose from {listing(present, most=40)}."
                )
            found += matches
        return found

    def applied_to(self, pulsars: list[Pulsar]) -> list[Pulsar]:
        """The pulsars with the chosen TOAs. Those that are left with too few are dropped, with a warning."""
        excluded, out, dropped = self._excluded(pulsars), [], []
        for pulsar in pulsars:
            mjd = pulsar.time_s / DAY
            kept = (
                ~np.isin(pulsar.backend, excluded) & (mjd >= (self.first_mjd or 0)) & (mjd <= (self.last_mjd or np.inf))
            )
            if kept.all():
                out.append(pulsar)
            elif _freedom(rest := _with_toas(pulsar, kept)) >= _LEAST_FREEDOM:
                out.append(rest)
            else:
                dropped.append(pulsar.name)
        if not out:
            raise InputError("exclude_backends, first_mjd and last_mjd leave no pulsar enough TOAs. Keep more.")
        if dropped:
            warn(f"These have too few TOAs of the chosen backends and dates, and are left out: {listing(dropped)}.")
        return out
