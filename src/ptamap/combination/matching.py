"""Which pulsars of several releases are the same, whatever they are called."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ptamap.errors import InputError, listing, warn
from ptamap.response.directions import separation
from ptamap.timing.names import SAME_PLACE, may_be_one, name_key
from ptamap.timing.pulsars import catalogue_dataset, pulsar_vectors

# Equal names vouch for this angle, which covers a position that was left in B1950 coordinates.
_SAME_NAME = np.radians(1.0)


class Listing(NamedTuple):
    """A pulsar as one release lists it, with its `number` there."""

    release: str
    number: int
    name: str
    vector: np.ndarray
    ra_deg: float
    dec_deg: float
    distance_kpc: float
    distance_err_kpc: float


def _listings(release: str, catalogue: xr.Dataset) -> list[Listing]:
    columns = [catalogue[key].values for key in Listing._fields[-4:]]
    rows = zip(map(str, catalogue.pulsar.values), pulsar_vectors(catalogue), *columns, strict=True)
    return [Listing(release, number, *row) for number, row in enumerate(rows)]


def _partner(listed: Listing, pulsars: list[list[Listing]], names_beside: set[str]) -> list[Listing] | None:
    """The pulsar of the earlier releases that this one is. `names_beside` are those of its own release."""
    apart = separation(np.array([pulsar[0].vector for pulsar in pulsars]).reshape(-1, 3), listed.vector)
    near = [(apart[i], pulsars[i]) for i in np.flatnonzero(apart < _SAME_NAME)]
    for angle, pulsar in near:
        if name_key(listed.name) in {name_key(other.name) for other in pulsar}:
            if angle > SAME_PLACE:
                warn(
                    f"{listed.name} lies {np.degrees(angle):.2g}° apart in {pulsar[0].release} and {listed.release}. "
                    f"The position in {pulsar[0].release} is used. Check both."
                )
            return pulsar
    candidates = [
        pulsar
        for angle, pulsar in near
        if all(
            may_be_one(listed.name, other.name, angle) and name_key(other.name) not in names_beside for other in pulsar
        )
    ]
    if len(candidates) > 1:
        raise InputError(
            f"{listed.name} of {listed.release} could be any of {listing(pulsar[0].name for pulsar in candidates)}. "
            "Give it the name that it has in the other release, or `exclude` it."
        )
    return candidates[0] if candidates else None


def matched(catalogues: dict[str, xr.Dataset]) -> list[list[Listing]]:
    """Every pulsar of the releases, as its listing in each release that times it, in order of first appearance."""
    pulsars: list[list[Listing]] = []
    for release, catalogue in catalogues.items():
        own, earlier = _listings(release, catalogue), list(pulsars)
        names = {name_key(listed.name) for listed in own}
        for listed in own:
            if (partner := _partner(listed, earlier, names)) is None:
                pulsars.append([listed])
            elif partner[-1].release == release:
                raise InputError(
                    f"{partner[-1].name} and {listed.name} of {release} both match {partner[0].name} of "
                    f"{partner[0].release}. Rename or `exclude` one of them."
                )
            else:
                partner.append(listed)
    return pulsars


def _best_distance(pulsar: list[Listing]) -> Listing:
    """The listing whose distance has the smallest relative error. One without an error beats only none at all."""

    def rank(listed: Listing) -> tuple[bool, float]:
        relative = listed.distance_err_kpc / listed.distance_kpc
        return bool(np.isnan(listed.distance_kpc)), np.inf if np.isnan(relative) else relative

    return min(pulsar, key=rank)


def joint_catalogue(pulsars: list[list[Listing]]) -> xr.Dataset:
    """Each pulsar with the name and the position in its first release, and with its best distance.

    Where different pulsars have one name, as those of two simulations do, the later ones get their release's added.
    """
    names: list[str] = []
    renamed = []
    for first, *_ in pulsars:
        if first.name in names:
            renamed.append(f"{first.name}_{first.release}")
        names.append(renamed[-1] if first.name in names else first.name)
    if renamed:
        warn(
            f"These have another pulsar's name but not its position, and are kept apart: {listing(renamed, most=10)}. "
            "If they are one pulsar, its red noise passes for a correlation, so correct the position."
        )
    places = np.transpose([(first.ra_deg, first.dec_deg) for first, *_ in pulsars])
    distances = np.transpose([(best.distance_kpc, best.distance_err_kpc) for best in map(_best_distance, pulsars)])
    return catalogue_dataset(names, *places, *distances)
