"""One pulsar's par and tim file, made plain for an engine and put together again from its result."""

import contextlib
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from ptamap.errors import NOTE, InputError, listing
from ptamap.files import write_text
from ptamap.io.engines.requests import Timed
from ptamap.io.partim.lines import Par, screen
from ptamap.io.partim.model import engine_model
from ptamap.io.partim.noise import ParNoise, white_noise
from ptamap.io.partim.orbits import ell1_terms
from ptamap.io.partim.parameters import Parameters
from ptamap.io.partim.record import held_slow_terms, recorded_fit
from ptamap.io.partim.terms import DISPERSIVE, Term, linear_terms, whole_turns
from ptamap.io.partim.tim import TimReader
from ptamap.io.partim.toas import Toa, Toas
from ptamap.io.partim.vocabulary import FLAGS, Refusal, Use, cure, is_one_of
from ptamap.io.partim.wideband import DISPERSION_KEYS, dm_jumps, measured_dms, model_dm
from ptamap.timing.pulsars import Pulsar, Wideband
from ptamap.units import DAY, DISPERSION

_SPACECRAFT = next(row.names.split() for row in FLAGS if row.use is Use.WRITER)
# A TOA at the observatory and at the barycentre differ by less than this.
_LIGHT_DAYS = Decimal("0.007")


def _within_span(par: Par, toas: list[Toa]) -> list[Toa]:
    """The TOAs between START and FINISH, each of which counts only if it has a fit flag."""
    for key, sign in (("START", 1), ("FINISH", -1)):
        if (line := par.last(key)) and line.fitted():
            limit = line.exact()
            if line.word(1) == "2" and any(abs(toa.mjd - limit) < _LIGHT_DAYS for toa in toas):
                raise line.refusal("is a barycentric time within minutes of a TOA", "Give it the flag 1")
            toas = [toa for toa in toas if sign * (toa.mjd - limit) >= Decimal("-1e-11")]
    return toas


def _without_cut(par: Par, toas: list[Toa], notes: list[str]) -> list[Toa]:
    """The TOAs that pint_pal has not marked with -cut, unless the par file's NTOA says that all were fitted."""
    kept = [toa for toa in toas if all(flag != "-cut" for flag, _ in toa.flags)]
    if len(kept) == len(toas):
        return toas
    if recorded_fit(par).toa_count == len(toas):
        notes.append(f"{NOTE}TOAs with the flag -cut are used, because NTOA counts them")
        return toas
    notes.append(f"{NOTE}TOAs with the flag -cut are left out, as by pint_pal")
    return kept


def _read_toas(par: Par, tim: Path, notes: list[str]) -> Toas:
    """The TOAs that count. Commands that amount to par lines are added to `par`."""
    reader = TimReader(par.dialect)
    reader.read(tim)
    notes += reader.notes
    if not (kept := _without_cut(par, _within_span(par, reader.toas), notes)):
        which = " between START and FINISH that lack the flag -cut" if reader.toas else ""
        raise InputError(f"{tim} holds no TOAs{which}. Copy it again, or remove it and its par file.")
    toas = Toas(kept, par.dialect, str(tim), reader.struck_out)
    # As in enterprise, a tim file's EFACs belong to its uncertainties, unless the par file's interleave with them.
    scaling = [line for line in reader.lines if line.key != "PHASE"]
    if not par.last("EFAC EQUAD T2EFAC T2EQUAD"):
        toas.error_us, scaling = white_noise(scaling, toas, notes).error_us(toas.error_us), []
    par.lines += scaling + [line for line in reader.lines if line.key == "PHASE"]
    for fault, bad in (("no positive uncertainty", toas.error_us <= 0), ("a negative frequency", toas.mhz < 0)):
        if bad.any():
            raise InputError(f"{tim}: the TOA at MJD {toas.mjd[bad][0]:.5f} has {fault}. Repair or remove it.")
    return toas


@dataclass
class Pair:
    """A pulsar's TOAs, the `model` left to the engine, the `terms` that are not, and `notes` for the user."""

    par: Par
    toas: Toas
    model: Parameters
    terms: list[Term]
    notes: list[str]

    @classmethod
    def read(cls, par: Par, tim: Path, engine: str) -> "Pair":
        """Interpret the files. Raises `Refusal` for whatever this engine cannot be made to honour."""
        for needed in ("F0 P0", "PEPOCH"):
            par.number(needed)
        lines, unknown = screen(par, engine)
        notes = (
            [f"Unknown to Tempo2 and PINT, and ignored: {listing(dict.fromkeys(unknown))}. Check the spelling"]
            if unknown
            else []
        )
        toas = _read_toas(par, tim, notes)
        for flag in _SPACECRAFT:
            if toas.flagged(flag) and (remedy := cure(Use.WRITER, engine, par.dialect)):
                raise Refusal(f"{tim}: the flag {flag} means different things to Tempo2 and PINT. {remedy}.")
        model = engine_model(par, lines, toas, engine, notes)
        if held := held_slow_terms(par):
            notes.append(
                f"The par file holds {listing(held)} fixed. Values that were fitted to these TOAs have absorbed part "
                "of any slow signal, and the error bars do not allow for that. Give them the fit flag 1, or remove them"
            )
        return cls(par, toas, model, linear_terms(par, toas) + ell1_terms(model), notes)

    def _delay(self, mjd: np.ndarray, mhz: np.ndarray, *stages: str) -> np.ndarray:
        terms = (term for term in self.terms if term.value and term.stage in stages)
        return sum((term.value * term.shape(mjd, mhz) for term in terms), np.zeros(mjd.size))

    def write(self, par: Path, tim: Path) -> None:
        """Write the engine's files. The terms are taken off the TOAs here, so that pulses are counted rightly."""
        toas, lines = self.toas, ["FORMAT 1"]
        early, late = self._delay(toas.mjd, toas.mhz, "clock", "path"), self._delay(toas.mjd, toas.mhz, "phase")
        flags = [f" -padd {-delay * self.par.spin_hz!r}" if delay else "" for delay in late.tolist()]
        if self.model.text("TRACK") == "-2":
            numbers, added = dict(toas.numbers("-pn")), np.cumsum(toas.total("-pnadd")) * (toas.dialect == "tempo2")
            flags = [f"{text} -pn {int(numbers[row] - numbers[0]) + int(added[row])}" for row, text in enumerate(flags)]
        for toa, delay, text in zip(toas.each, early.tolist(), flags, strict=True):
            text += "".join(f" {flag} {value}" for flag, value in toa.flags if flag in _SPACECRAFT)
            lines.append(f"toa {toa.mhz!r} {toa.mjd - Decimal(delay) / 86400:.19f} 1 {toa.site}{text}")
        write_text(par, self.model.file())
        write_text(tim, "\n".join(lines) + "\n")

    def pulsar(self, name: str, timed: Timed) -> Pulsar:
        """The engine's result, with the terms at their barycentric times and frequencies, and the par file's noise."""
        toas, mjd = self.toas, timed.time_s / DAY
        if len(timed.fitted) < len(wanted := self.model.fitted()):
            missed = listing((key for key in wanted if key not in timed.fitted), 10)
            raise Refusal(f"{self.par.path}: {self.model.engine} did not fit all of {missed}. Try the other engine.")
        idle = [key for key, column in zip(timed.fitted, timed.design.T[1:], strict=True) if not column.any()]
        if idle := [key for key in idle if not key.startswith("DMX")]:
            self.notes.append(
                f"Fitted, but without effect in {self.model.engine}: {listing(idle, 10)}. Check the model"
            )
        # Tempo2 leaves the frequency of a barycentric TOA in other units.
        mhz = np.where((toas.site == "@") | np.isinf(toas.mhz), toas.mhz, timed.radio_mhz)
        # What was taken off at the observatory has reached the barycentre stretched by the Doppler factor.
        stretch = np.divide(toas.mhz, mhz, out=np.ones(mhz.size), where=np.isfinite(mhz))
        taken = stretch * self._delay(toas.mjd, toas.mhz, "path") + self._delay(toas.mjd, toas.mhz, "phase")
        residual = timed.residual_s + taken - self._delay(mjd, mhz, "path", "phase") + whole_turns(self.par, toas)
        columns = [term.shape(mjd, mhz) for term in self.terms if term.fitted]
        # Tempo2 fits both ecliptic angles if it is asked for one.
        unasked = [at for at, key in enumerate(timed.fitted, 1) if key in ("ELONG", "ELAT") and key not in wanted]
        design = np.column_stack([np.delete(timed.design, unasked, axis=1), *columns])
        pulsar = Pulsar(
            name, timed.time_s, residual - residual.mean(), toas.error_us * 1e-6, mhz, toas.backends(), design, {}
        )
        if toas.flagged("-pp_dm"):
            of_engine = np.delete([is_one_of(key, DISPERSION_KEYS) for key in ("", *timed.fitted)], unasked)
            pulsar = self._with_dms(
                pulsar, np.r_[of_engine, [t.in_frequency is DISPERSIVE for t in self.terms if t.fitted]]
            )
        return self._with_noise(pulsar.without_idle_parameters(), self.par, self.notes)

    def _with_dms(self, pulsar: Pulsar, dispersive: np.ndarray) -> Pulsar:
        """The pulsar with its wideband DMs. `dispersive` marks the parameters that change the DM."""
        (dm, error), (jumped, jumps) = measured_dms(self.toas), dm_jumps(self.par, self.toas)
        per_second = np.where(np.isfinite(dm), DISPERSION * pulsar.radio_mhz**2, 0.0)
        design = np.column_stack([pulsar.design * dispersive * per_second[:, None], *jumps])
        wideband = Wideband(dm - model_dm(self.par, self.model, self.terms, self.toas) - jumped, error, design)
        return replace(pulsar, design=np.pad(pulsar.design, ((0, 0), (0, len(jumps)))), wideband=wideband)

    def _with_noise(self, pulsar: Pulsar, par: Par, notes: list[str]) -> Pulsar:
        noise = ParNoise(par, self.toas, pulsar.time_s, notes)
        return replace(
            pulsar, noise={f"{pulsar.name}_{key}": x for key, x in noise.values.items()}, groups=noise.groups
        )

    def with_struck_out_noise(self, pulsar: Pulsar) -> Pulsar | None:
        """The pulsar with the noise lines that are commented out, if any. Releases do that after their fit."""
        if struck_out := [x for x in self.par.struck_out if is_one_of(x.key, "TN* T2E* RN* EFAC EQUAD ECORR")]:
            # A remark may begin like such a line.
            with contextlib.suppress(InputError):
                return self._with_noise(pulsar, replace(self.par, lines=struck_out + self.par.lines), [])
        return None
