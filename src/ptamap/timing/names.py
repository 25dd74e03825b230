"""Names of backends and pulsars: which spellings mean one pulsar, and which pulsars the user has chosen."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from ptamap.errors import InputError, listing

Item = TypeVar("Item")

PULSAR_NAME = re.compile(r"[JB]\d{4}[+-]\d{2,4}[A-Z]{0,2}(?![A-Z\d])", re.IGNORECASE)
# Proper motion keeps a pulsar's positions in two timing solutions within this angle.
SAME_PLACE = math.radians(10 / 3600)
# The closest pulsars of a globular cluster, 47 Tuc G and I, are over twice as far apart as this.
_UNRESOLVED = math.radians(0.05 / 3600)
# A name is a stem that ends in its number, a cluster's letters as in J1824-2452A or J1748-2446ad, and any suffix.
_NAME = re.compile(r"(\D*\d+(?:[+-]\d+)?|.*)(?:[_.-]?([A-Z](?![A-Z])|[a-z]$)|([A-Za-z]{2}$))?(.*)")


def name_key(name: str) -> str:
    """What two spellings of one pulsar's name have in common.

    >>> name_key("PSR j0437\u22124715")
    'J0437-4715'
    """
    return re.sub("[\u2212\u2013]", "-", "".join(name.upper().split())).removeprefix("PSR").lstrip("_")


def name_parts(name: str) -> tuple[str, str, str]:
    """A name's stem, its letters in a globular cluster, and its suffix. Two letters may be a telescope's instead.

    >>> name_parts("PSR J1824-2452A_gbt"), name_parts("B1937+21ao")
    (('J1824-2452', 'A', '_gbt'), ('B1937+21', 'AO', ''))
    """
    match = _NAME.fullmatch(re.sub("[\u2212\u2013]", "-", "".join(name.split())))
    assert match
    return name_key(match[1]), (match[2] or match[3] or "").upper(), match[4]


def may_be_one(a: str, b: str, angle: float) -> bool:
    """Whether two names, this far apart on the sky, can mean one pulsar. In a cluster they need the same letters."""
    few, many = sorted((name_parts(name)[1] for name in (a, b)), key=len)
    telescopes = len(many) == 2 and (not few or (len(few) == 2 and angle < _UNRESOLVED))
    return angle < SAME_PLACE and (few == many or (few, many) == ("", "A") or telescopes)


def backend_names(flag: Callable[[str], np.ndarray]) -> np.ndarray:
    """As enterprise names TOAs' backends: by the first flag of -group, -g, -sys, -i, -f, and -fe with -be."""
    front, back = flag("fe"), flag("be")
    names = [
        *map(flag, ("group", "g", "sys", "i", "f")),
        np.where((front != "") & (back != ""), front + "_" + back, ""),
    ]
    return np.select([values != "" for values in names], names, "")


class PulsarChoice:
    """The keys `exclude` and `include`: pulsars to leave out, and if any are named, the only ones to keep."""

    def __init__(self, exclude: Iterable[str] = (), include: Iterable[str] = ()) -> None:
        self._named = {
            key: {name_key(name): name for name in ([names] if isinstance(names, str) else names)}
            for key, names in (("exclude", exclude), ("include", include))
        }

    def __bool__(self) -> bool:
        return any(self._named.values())

    def excludes(self, names: Iterable[str]) -> bool:
        """Whether `exclude` has any of these names."""
        return not self._named["exclude"].keys().isdisjoint(map(name_key, names))

    def among(self, held: Mapping[Item, Sequence[str]], source: object) -> list[Item]:
        """The chosen ones of some files or rows, which are given with their names. Each chosen name must match one."""
        keys = {item: set(map(name_key, names)) for item, names in held.items()}
        known = set().union(*keys.values())
        for key, named in self._named.items():
            if unknown := [name for spelling, name in named.items() if spelling not in known]:
                some = listing(dict.fromkeys(names[0] for names in held.values() if names), most=10)
                raise InputError(
                    f"`{key}` names {listing(unknown)}, which {source} does not hold. Correct or remove the name. "
                    f"It holds {some}."
                )
        unwanted, wanted = self._named["exclude"].keys(), self._named["include"].keys()
        kept = [item for item, own in keys.items() if own.isdisjoint(unwanted) and (not wanted or own & wanted)]
        if not kept:
            raise InputError(f"`exclude` leaves no pulsar of {source}. Remove some names from it.")
        return kept
