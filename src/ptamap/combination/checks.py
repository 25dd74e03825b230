"""What a combination refuses, and what it warns of."""

import itertools

import numpy as np
import xarray as xr

from ptamap.combination.agreement import difference
from ptamap.combination.duplicates import shared_visits
from ptamap.combination.releases import Copy, Release
from ptamap.errors import SERIOUS, InputError, listing, warn
from ptamap.likelihood.spectra import PowerLawValues
from ptamap.timing.pulsars import REFERENCES
from ptamap.timing.visits import Visits
from ptamap.units import DAY

_REFERENCE_NAMES = dict(zip(REFERENCES, ("ephemerides", "time standards"), strict=True))
_REFERENCE_CURES = {
    "ephemeris": "Their difference can pass for a slow signal. Give par and tim files the same `ephemeris`",
    "time_standard": "Versions of TT(BIPM) differ little, but TT(TAI) does by far more. See CLK in the par files",
}


def duplicates_in(
    copies: dict[str, Copy], visits: dict[str, Visits], shared: PowerLawValues, harmonics_hz: np.ndarray
) -> dict[tuple[str, str], str]:
    """For each pair of releases that hold the same observations of one pulsar, a phrase that says which."""
    found = {}
    for a, b in itertools.combinations(copies, 2):
        if visits[a].start_s.size and visits[b].start_s.size:
            if (mjd := shared_visits(visits[a], visits[b]) / DAY).size:
                found[a, b] = f"{mjd.size} from MJD {np.floor(mjd.min()):.0f} to {np.ceil(mjd.max()):.0f}"
        elif difference(copies[a], [copies[b]], shared, harmonics_hz).is_too_small:
            found[a, b] = "their noise is the same"
    return found


def refuse_duplicates(found: dict[str, dict[tuple[str, str], str]]) -> None:
    """Refuse the results of `duplicates_in`, which are given by pulsar."""
    lines = []
    for a, b in dict.fromkeys(pair for pairs in found.values() for pair in pairs):
        cases = (f"{pulsar} ({pairs[a, b]})" for pulsar, pairs in found.items() if (a, b) in pairs)
        lines.append(f"{a} and {b} hold the same observations of {listing(cases)}.")
    if lines:
        raise InputError(
            " ".join(lines) + " Counted twice, their noise would pass for a signal. Leave them out of one of the two, "
            "with its `exclude_backends`, `first_mjd`, `last_mjd` or `exclude`."
        )


def check_references(releases: list[Release]) -> list[str]:
    """Warn if the releases have different ephemerides or time standards. Returns sentences on what is unknown."""
    unknown = []
    for key, plural in _REFERENCE_NAMES.items():
        stated = {release.name: release.array.compressed.attrs.get(key) for release in releases}
        if ", " in joint_references(releases).get(key, ""):
            cases = "; ".join(f"{release}: {names}" for release, names in stated.items() if names)
            warn(f"The releases have different {plural} ({cases}). {_REFERENCE_CURES[key]}.")
    if silent := [one.name for one in releases if not all(map(one.array.compressed.attrs.get, REFERENCES))]:
        unknown.append(f"The files of {listing(silent)} do not name both their ephemeris and their time standard.")
    if unlisted := [release.name for release in releases if "first_visit" not in release.array.compressed]:
        unknown.append(
            f"The files of {listing(unlisted)} list no observations. They could be checked only for whole pulsars "
            "that another release repeats, and not for some of their TOAs."
        )
    return unknown


def warn_of_disagreement(combined: xr.Dataset) -> None:
    """Name the pulsars on which the releases disagree, and any release that is at fault in most of them."""
    cases = []
    for name in combined.pulsar.values[combined.disagrees.any("release").values]:
        own = combined.sel(pulsar=name)
        p, blamed = float(own.agreement_p.min()), listing(own.release.values[own.disagrees.values])
        cases.append(f"{name} ({blamed}; p {f'= {p:.1g}' if p > 1e-99 else '< 1e-99'})")
    if cases:
        remedy = "Each copy that is named has a red process of its own"
        if not combined.attrs["own_noise"]:
            remedy = "Since `own_noise` is false, their difference is taken for red noise or for waves"
        warn(f"The releases disagree on {listing(cases, most=20)}. {remedy}.")
    faults, compared = combined.disagrees.sum("pulsar"), combined.agreement_p.count("pulsar")
    for release in combined.release.values[((faults >= 2) & (2 * faults >= compared)).values]:
        warn(
            f"{SERIOUS}{release} disagrees with the other releases in {int(faults.sel(release=release))} of the "
            f"{int(compared.sel(release=release))} pulsars that it shares. Check its clock files, sites and ephemeris. "
            "Such a fault is also in the pulsars that it alone times, where nothing allows for it."
        )


def joint_references(releases: list[Release]) -> dict[str, str]:
    """All ephemerides and all time standards that the releases name, as attributes."""
    stated = {key: [release.array.compressed.attrs.get(key) for release in releases] for key in REFERENCES}
    return {
        key: listing(sorted({name for names in each if names for name in names.split(", ")}))
        for key, each in stated.items()
        if any(each)
    }
