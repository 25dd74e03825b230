"""Observatories: their names and positions, where Tempo2 and PINT differ."""

import importlib.metadata
import json
import math
import os
from pathlib import Path
from typing import NamedTuple

from ptamap.errors import NOTE

# A code that both packages know, and what else either of them calls that site.
_SITES = {
    "@": "bat ssb bary barycenter",
    "coe": "geocenter geo 0",
    "ao": "arecibo arecebo 3",
    "gbt": "gb 1",
    "pks": "parkes pk 7",
    "jb": "jodrell 8",
    "eff": "effelsberg ef g",
    "ncy": "nancay nc f",
    "ncyobs": "nuppi w",
    "wsrt": "we ws i",
    "vla": "jvla vl",
    "meerkat": "mk m",
    "gmrt": "gm r",
}
_CODES = {name: code for code, names in _SITES.items() for name in (code, *names.split())}
# Codes that stand for one observatory in Tempo2 and for another in PINT.
AMBIGUOUS_CODES = {
    "2": {"tempo2": "atca", "pint": "quabbin"},
    "5": {"tempo2": "nanshan", "pint": "princeton"},
    "6": {"tempo2": "tid43", "pint": "vla"},
    "c": {"tempo2": "vla", "pint": "vla_site"},
    "k": {"tempo2": "tabley", "pint": "fast"},
    "p": {"tempo2": "lapalma", "pint": "ps1"},
    "y": {"tempo2": "jb", "pint": "chime"},
}
# ITRF positions in metres, where a package's table is known to be out of date. The GMRT's is from the InPTA
# (June 2026) and Effelsberg's from VLBI (March 2020), both as in PINT 1.1.8.
_CURRENT_POSITIONS = {"gmrt": (1657059.36, 5797913.14, 2073026.71), "eff": (4033947.146, 486990.898, 4900431.067)}
# A position that is off by this much shifts TOAs by up to 7 ns.
_TOLERANCE_M = 2.0
_LIGHT_M_PER_NS = 0.299792458


class Site(NamedTuple):
    """An observatory in one package's table: its code, its position in metres, and the clock of its TOAs."""

    code: str
    position: tuple[float, ...]
    clock: str


def site_code(site: str) -> str:
    """One name for each observatory that has several."""
    return _CODES.get(site.lower(), site)


def tempo2_sites() -> dict[str, Site]:
    """Tempo2's table by code, name and alias in lower case. It is empty without a $TEMPO2."""
    folder, sites = Path(os.environ.get("TEMPO2", os.devnull), "observatory"), dict[str, Site]()
    for path in sorted(folder.glob("*.dat"), key=lambda path: path.name != "observatories.dat"):
        for words in _rows(path, 5):
            name, code, *clock = words[3:]
            site = Site(code, tuple(map(float, words[:3])), clock[0] if clock else f"UTC({code})")
            sites = {name.lower(): site, code.lower(): site} | sites
    for code, *aliases in reversed(_rows(folder / "aliases", 2)):
        if code.lower() in sites:
            sites |= {alias.lower(): sites[code.lower()] for alias in aliases}
    return sites


def _rows(path: Path, least: int) -> list[list[str]]:
    lines = path.read_text("utf-8", "replace").splitlines() if path.is_file() else []
    return [words for line in lines if len(words := line.partition("#")[0].split()) >= least]


def pint_sites() -> dict[str, Site]:
    """PINT's table by name and alias in lower case, read without loading PINT. It is empty without PINT."""
    sites: dict[str, Site] = {}
    for package in importlib.metadata.distributions(name="pint-pulsar"):
        path = Path(str(package.locate_file("pint/data/runtime/observatories.json")))
        for name, entry in json.loads(path.read_text("utf-8")).items() if path.is_file() else ():
            if "itrf_xyz" in entry:
                site = Site(name, tuple(entry["itrf_xyz"]), f"UTC({name})")
                sites |= {alias.lower(): site for alias in (name, *entry.get("aliases", ()))}
    return sites


def settled_position(name: str, own: Site, other: Site | None, notes: list[str]) -> tuple[float, ...]:
    """The position to use for a site of the engine's table. A note names one that is replaced or in doubt."""
    if current := _CURRENT_POSITIONS.get(site_code(own.code).lower()):
        if (apart := math.dist(own.position, current)) > _TOLERANCE_M:
            notes.append(
                f"{NOTE}The engine's position of the site {name} is out of date by {apart:.0f} m, and was replaced"
            )
        return current
    if other and (apart := math.dist(own.position, other.position)) > _TOLERANCE_M:
        notes.append(
            f"Tempo2 and PINT put the site {name} {apart:,.0f} m apart, so their residuals differ by up to "
            f"{apart / _LIGHT_M_PER_NS:,.0f} ns. Use the engine that the par file was fitted with"
        )
    return own.position
