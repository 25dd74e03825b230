"""The noise lines of a par file, combined as their package does and put under enterprise's names."""

import math
from typing import NamedTuple

import numpy as np

from ptamap.errors import NOTE, InputError, listing
from ptamap.io.partim.lines import Line, Par
from ptamap.io.partim.toas import Toas
from ptamap.io.partim.vocabulary import is_one_of
from ptamap.units import DISPERSION, YEAR

_ECORR = "ECORR TNECORR"
_WHITE = "EFAC EQUAD T2EFAC T2EQUAD GLOBAL_EFAC TNEF TNEQ TNGLOBALEF TNGLOBALEQ"
# When each line acts in Tempo2's preProcess.C. Lines of one stage act flag by flag along a TOA, and there by rank.
_TEMPO2_ORDER = {
    "EQUAD": (0, 0),
    "T2EQUAD": (1, 0),
    "T2EFAC": (1, 1),
    "EFAC": (2, 0),
    "GLOBAL_EFAC": (3, 0),
    "TNGLOBALEF": (4, 0),
    "TNGLOBALEQ": (5, 0),
    "TNEF": (6, 0),
    "TNEQ": (6, 1),
}
# PINT adds every EQUAD and then applies every EFAC, however they are spelled.
_PINT_KIND = {"T2EQUAD": "EQUAD", "TNEQ": "EQUAD", "T2EFAC": "EFAC", "TNEF": "EFAC"}
_PROCESSES = {"TNRED": "red_noise", "TNDM": "dm_gp", "TNCHROM": "chrom_gp"}
# Tempo2's amplitude is of the DM itself, without 12π²; PINT's and enterprise's is of the delay at 1400 MHz.
_TEMPO2_DM_SHIFT = math.log10(math.sqrt(12) * math.pi / (DISPERSION * 1400**2))
_EPOCH_S = 1
_MICROSECONDS = "EQUAD T2EQUAD ECORR TNECORR"
_LARGEST_LOG10_S = -3


class WhiteNoise(NamedTuple):
    """The white noise of each TOA, whose variance is efac²(σ² + inner²) + outer² in µs². `named`: a line has it."""

    efac: np.ndarray
    inner: np.ndarray
    outer: np.ndarray
    named: np.ndarray

    def error_us(self, plain_us: np.ndarray) -> np.ndarray:
        """The uncertainties with this noise."""
        return np.hypot(self.efac * np.hypot(plain_us, self.inner), self.outer)


def _chosen(line: Line, toas: Toas) -> tuple[np.ndarray, np.ndarray, float]:
    """A line's TOAs, the places of its flag in them, and its value."""
    if "GLOBAL" in line.key:
        return np.arange(len(toas)), np.zeros(len(toas), int), line.number()
    # Tempo2 has noise by flag only, so any other selection is PINT's.
    rows, places, rest = toas.select(line, "pint")
    value = line.number(rest)
    # No time is negative, so a negative value is log₁₀ of seconds.
    if value >= 0 or not is_one_of(line.key, _MICROSECONDS):
        return rows, places, value
    if value > _LARGEST_LOG10_S:
        raise InputError(f"{line.place}: `{line}` is negative, and too large for log10 of seconds. Give it in us.")
    return rows, places, 10 ** (value + 6)


def white_noise(lines: list[Line], toas: Toas, notes: list[str]) -> WhiteNoise:
    """What EFAC and EQUAD lines do to each TOA."""
    kept: dict[object, tuple[str, Line]] = {}
    for number, line in enumerate(lines):
        kind = _PINT_KIND.get(line.key, line.key) if toas.dialect == "pint" else line.key
        # Of one kind and selection PINT keeps the last line, but EQUAD before TNEQ. Of a global one so does Tempo2.
        selection = () if "GLOBAL" in kind else line.words[: 3 if line.word().upper() in ("MJD", "FREQ") else 2]
        key = (kind, *selection) if kind in ("EFAC", "EQUAD") or "GLOBAL" in kind else number
        if key not in kept or line.key != "TNEQ" or kept[key][1].key == "TNEQ":
            kept[key] = kind, line
    steps = []
    for kind, line in kept.values():
        rows, places, value = _chosen(line, toas)
        if line.key.startswith("TNGLOBAL") and value == 0:
            continue
        if np.unique(rows).size < rows.size:
            if kind in ("EFAC", "EQUAD"):
                rows, places = np.unique(rows), np.zeros(np.unique(rows).size, int)
            else:
                notes.append(f"`{line}` acts twice, as in Tempo2, on TOAs that have its flag twice")
        stage, rank = _TEMPO2_ORDER[kind]
        value = 10 ** (min(value, 10) + 6) if line.key in ("TNEQ", "TNGLOBALEQ") else value
        steps += [((stage, place, rank), kind, rows[places == place], value) for place in np.unique(places)]
    white = WhiteNoise(np.ones(len(toas)), np.zeros(len(toas)), np.zeros(len(toas)), np.zeros(len(toas), bool))
    for _, kind, rows, value in sorted(steps, key=lambda step: step[0]):
        white.named[rows] = True
        if kind.endswith("EQUAD"):
            white.inner[rows] = np.hypot(white.inner[rows], value / white.efac[rows])
        elif kind.endswith("EQ"):
            white.outer[rows] = np.hypot(white.outer[rows], value)
        else:
            white.efac[rows] *= value
            white.outer[rows] *= value
    return white


class ParNoise:
    """A par file's noise as `values`, under keys that lack the pulsar's name, on `groups` of TOAs."""

    def __init__(self, par: Par, toas: Toas, time_s: np.ndarray, notes: list[str]) -> None:
        self.values: dict[str, float] = {}
        self.groups: dict[str, np.ndarray] = {}
        self._par, self._toas, self._time_s, self._notes = par, toas, time_s, notes
        self._backend = toas.backends()
        if idle := [f"`{line}`" for line in par.every(f"{_WHITE} {_ECORR}") if not _chosen(line, toas)[0].size]:
            notes.append(
                f"Noise lines that match no TOA: {listing(idle, 5)}. If a flag is misspelled, its errors are too small"
            )
        white = white_noise(par.every(_WHITE), toas, notes)
        self._logarithms = {
            line.key for line in par.every(_MICROSECONDS) if line.number(toas.select(line, "pint").rest) < 0
        }
        if self._logarithms:
            notes.append(
                f"{NOTE}Negative values of {listing(sorted(self._logarithms))} were read as log10 of seconds, not us"
            )
        self._add_white(white)
        self._add_ecorrs(white)
        self._add_wideband()
        self._add_processes()
        self._add_partial_processes()

    def _name(self, chosen: np.ndarray, otherwise: str) -> str:
        """The name of these TOAs: their backend's if they are all of one, else that of a new group."""
        backend = str(self._backend[chosen][0])
        if backend and np.array_equal(chosen, self._backend == backend):
            return backend
        self.groups[otherwise] = chosen
        return otherwise

    def _add_ecorrs(self, white: WhiteNoise) -> None:
        """PINT adds ECORRs that overlap. Tempo2 takes the first, and gives it also to a TOA alone in its epoch."""
        taken, tempo2 = np.zeros(len(self._toas), bool), self._par.dialect == "tempo2"
        sizes: dict[bytes, tuple[np.ndarray, float]] = {}
        for line in self._par.every(_ECORR):
            rows, _, value = _chosen(line, self._toas)
            chosen = self._toas.mask(rows) & ~(taken & tempo2)
            if value and chosen.any():
                taken |= chosen
                sizes[chosen.tobytes()] = chosen, value
        for number, (chosen, value) in enumerate(sizes.values(), 1):
            rows = np.flatnonzero(chosen)[np.argsort(self._time_s[chosen])]
            apart = np.diff(self._time_s[rows], prepend=-np.inf, append=np.inf) >= _EPOCH_S
            alone = rows[apart[:-1] & apart[1:] & tempo2]
            if alone.size < rows.size:
                self.values[f"{self._name(chosen, f'epochs{number}')}_log10_ecorr"] = math.log10(value) - 6
            # Those TOAs get an EQUAD of their own, which takes the place of their backend's.
            for kind, outer in enumerate(np.unique(white.outer[alone]).tolist(), 1):
                name = self._name(self._toas.mask(alone[white.outer[alone] == outer]), f"alone{number}.{kind}")
                self.values[f"{name}_log10_tnequad"] = math.log10(math.hypot(outer, value)) - 6

    def _add_white(self, white: WhiteNoise) -> None:
        """One set of keys for the TOAs of each backend that are treated alike."""
        sizes = np.column_stack([white.efac, white.inner, white.outer, white.named])
        kinds = np.column_stack([np.unique(self._backend, return_inverse=True)[1], sizes])
        distinct, which = np.unique(kinds, axis=0, return_inverse=True)
        for number, (_, efac, inner, outer, named) in enumerate(distinct.tolist()):
            if named:
                name = self._name(which.ravel() == number, f"white{number + 1}")
                self.values[f"{name}_efac"] = efac
                for kind, size in (("t2equad", inner), ("tnequad", outer)):
                    if size:
                        self.values[f"{name}_log10_{kind}"] = max(math.log10(size) - 6, -100)

    def _add_wideband(self) -> None:
        """As in PINT, every DMEQUAD is added, and then every DMEFAC applied."""
        efac, equad = sizes = np.array([[1.0], [0.0]]).repeat(len(self._toas), axis=1)
        for line in self._par.every("DMEFAC DMEQUAD") if self._toas.flagged("-pp_dm") else ():
            rows, _, value = _chosen(line, self._toas)
            if line.key == "DMEFAC":
                efac[rows] *= value
            else:
                equad[rows] = np.hypot(equad[rows], value)
        for number, (factor, added) in enumerate(sorted(set(zip(*sizes.tolist(), strict=True)) - {(1, 0)}), 1):
            name = self._name((efac == factor) & (equad == added), f"wideband{number}")
            self.values[f"{name}_dmefac"] = factor
            self.values |= {f"{name}_log10_dmequad": math.log10(added)} if added else {}

    def _add_processes(self) -> None:
        """Red, DM and chromatic noise. Of RNAMP and TNRedAmp Tempo2 takes the last, and PINT the second."""
        tempo2 = self._par.dialect == "tempo2"
        lines = self._par.every("RNAMP RNIDX TNRED* TNDM* TNCHROM*")
        given: dict[str, float] = {}
        for line in lines if tempo2 else sorted(lines, key=lambda line: line.key.startswith("TN")):
            if line.key == "RNAMP" and line.number() > 0:
                given["TNREDAMP"] = math.log10(line.number() * math.sqrt(12) * math.pi / (1e6 * YEAR))
                given |= {"TNREDC": 100} if tempo2 else {}
            elif line.key == "RNIDX":
                given["TNREDGAM"] = -line.number()
            else:
                given[line.key] = line.number()
        for stem, name in _PROCESSES.items():
            # An amplitude of 0 is how Tempo2 says that there is no such noise.
            if not given.get(f"{stem}AMP"):
                continue
            if f"{stem}GAM" not in given:
                raise self._par.every(f"{stem}AMP RNAMP")[0].refusal("has no spectral index", f"Add {stem}GAM")
            if f"{stem}C" not in given and tempo2:
                self._notes.append(f"Without {stem}C Tempo2 would ignore {stem}AMP; 30 harmonics were taken")
            if components := int(given.get(f"{stem}C", 30)):
                shift = _TEMPO2_DM_SHIFT if stem == "TNDM" and tempo2 else 0
                if shift and "TNECORR" in self._logarithms:
                    shift = 0
                    self._notes.append(
                        f"{NOTE}TNDMAMP was read in enterprise's units, as MeerKAT writes it beside such a TNECORR"
                    )
                self._add_process(name, given[f"{stem}AMP"] + shift, given[f"{stem}GAM"], components)
                if stem == "TNCHROM":
                    self.values[f"{name}_idx"] = given.get("TNCHROMIDX", 4)
                # The lowest frequency: Tempo2 scales it by a power of ten, and PINT states its period in years.
                if given.get(f"{stem}FLOW"):
                    self.values[f"{name}_span_s"] = float(np.ptp(self._time_s)) / 10 ** given[f"{stem}FLOW"]
                if given.get(f"{stem}TSPAN"):
                    self.values[f"{name}_span_s"] = given[f"{stem}TSPAN"] * YEAR

    def _add_partial_processes(self) -> None:
        """Tempo2's noise in a band or a group, whose harmonics are those of the pulsar's whole span."""
        for number, line in enumerate(self._par.every("TNBANDNOISE TNGROUPNOISE"), 1):
            kind = "band" if line.key == "TNBANDNOISE" else "group"
            if kind == "band":
                chosen = (self._toas.mhz > line.number(0)) & (self._toas.mhz < line.number(1))
            else:
                chosen = self._toas.mask(self._toas.select(line, "tempo2").rows)
            if not chosen.any():
                self._notes.append(f"Noise lines that match no TOA: `{line}`")
            elif components := int(line.number(4)):
                self.groups[f"part{number}"] = chosen
                self._add_process(f"{kind}_noise_part{number}", line.number(2), line.number(3), components)
                self.values[f"{kind}_noise_part{number}_span_s"] = float(np.ptp(self._time_s))

    def _add_process(self, name: str, log10_amplitude: float, gamma: float, components: int) -> None:
        self.values |= {f"{name}_log10_A": log10_amplitude, f"{name}_gamma": gamma, f"{name}_components": components}
