"""Bringing the TOAs of a scratch tim file from their observatories' clocks to UTC, before an engine reads it."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from ptamap.errors import SERIOUS
from ptamap.io.clocks import GPS, UTC, Chain, ClockFile, best_chain, chains_by_date

_MJD, _SITE = 2, 4


def sites_in(tim: Path) -> list[str]:
    """The sites of a scratch tim file."""
    return sorted({line.split()[_SITE] for line in tim.read_text("utf-8").splitlines() if line.startswith("toa ")})


def _completed(chain: Chain, start: str, files: Sequence[ClockFile], dialect: str, notes: list[str]) -> Chain:
    """What the writer of the files does where no chain covers a date. Tempo2 does without; PINT extrapolates."""
    if dialect != "pint" or chain.end == UTC:
        return chain
    timeless = best_chain(start, files, lambda file: True)
    if timeless.order() < chain.order():
        notes.append(
            f"TOAs lie outside the clock files from {start} to UTC; the nearest values were used. "
            "Those TOAs share a clock error. Put newer files in clock_dir"
        )
        return timeless
    return chain


def _corrections(
    site: str, start: str, mjd: np.ndarray, files: Sequence[ClockFile], dialect: str, notes: list[str]
) -> tuple[np.ndarray, set[str]]:
    """The seconds to add to one site's TOAs, and the files that gave them."""
    seconds, used = np.zeros(mjd.size), set[str]()
    for chosen, covering in chains_by_date(start, files, mjd):
        chain = _completed(covering, start, files, dialect, notes)
        steps = list(chain.files)
        if chain.end not in (UTC, GPS):
            notes.append(
                f"{SERIOUS}no clock file leads on from {chain.end} for {'the' if chosen.all() else 'some'} TOAs of the "
                f"observatory {site}. Without that correction they can be off by microseconds. Add it to clock_dir"
            )
            # PINT takes an observatory without a file to keep GPS time, and Tempo2 takes it to keep UTC.
            steps += best_chain(GPS, files, lambda file: True).files if dialect == "pint" else ()
        elif chain.end == GPS:
            notes.append(
                "No clock file leads from GPS time to UTC, which is a few tens of ns; zero was used. "
                "Add gps2utc.clk to clock_dir"
            )
        seconds[chosen] = sum((file.seconds(mjd[chosen]) for file in steps), np.zeros(chosen.sum()))
        used |= {file.name for file in steps}
    return seconds, used


def correct_clocks(
    tim: Path, clocks: Mapping[str, str], files: Sequence[ClockFile], dialect: str, notes: list[str]
) -> list[str]:
    """Rewrite a scratch tim file in UTC. `clocks` names the clock of each site that has one. Returns the files used."""
    lines, used = [line.split() for line in tim.read_text("utf-8").splitlines()], set[str]()
    for site, start in clocks.items():
        toas = [words for words in lines if words[0] == "toa" and words[_SITE] == site]
        mjd = np.array([float(words[_MJD]) for words in toas])
        seconds, names = _corrections(site, start, mjd, files, dialect, notes)
        used |= names
        for words, correction in zip(toas, seconds.tolist(), strict=True):
            words[_MJD] = f"{Decimal(words[_MJD]) + Decimal(correction) / 86400:.19f}"
    tim.write_text("".join(" ".join(words) + "\n" for words in lines), "utf-8")
    return sorted(used)
