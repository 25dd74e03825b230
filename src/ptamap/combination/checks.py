"""What a combination refuses, and what it warns of."""

import itertools
from typing import NamedTuple

import numpy as np
import xarray as xr

from ptamap.combination.agreement import difference
from ptamap.combination.duplicates import shared_visits
from ptamap.combination.matching import Listing
from ptamap.combination.releases import Copy, Release
from ptamap.errors import SERIOUS, InputError, listing, warn
from ptamap.likelihood.spectra import PowerLawValues
from ptamap.timing.pulsars import REFERENCES, close_pairs
from ptamap.timing.visits import NEARBY, Visits, independence_p, too_alike
from ptamap.units import DAY

_REFERENCE_NAMES = dict(zip(REFERENCES, ("ephemerides", "time standards"), strict=True))
_REFERENCE_CURES = {
    "ephemeris": "Their difference can pass for a slow signal. Give par and tim files the same `ephemeris`",
    "time_standard": "Versions of TT(BIPM) differ little, but TT(TAI) does by far more. See CLK in the par files",
}


class Gathered(NamedTuple):
    """One pulsar of the combination. All but `shared` are by release.

    Attributes:
        shared: the best single power law for its red noise and the background together.
    """

    listings: dict[str, Listing]
    copies: dict[str, Copy]
    visits: dict[str, Visits]
    shared: PowerLawValues


def _duplicates(pairs: list[tuple[Gathered, Gathered]], a: str, b: str, harmonics_hz: np.ndarray) -> dict[str, str]:
    """The pairs of a pulsar in release `a` and one in `b` that hold the same observations, and what shows it."""
    found, p_values, same_noise = {}, {}, "their noise is the same"
    for one, other in pairs:
        name = " and ".join(dict.fromkeys([one.listings[a].name, other.listings[b].name]))
        ours, theirs = one.visits[a], other.visits[b]
        p_values[name] = independence_p(ours, theirs)
        # The copies tell where the visits have no residuals, and where TOAs were copied but timed with other DMs.
        no_residuals = not (np.isfinite(ours.mean_s).any() and np.isfinite(theirs.mean_s).any())
        same_errors = np.intersect1d(ours.error_s, theirs.error_s).size > 1
        if (mjd := shared_visits(ours, theirs, one is other) / DAY).size:
            found[name] = f"{mjd.size} from MJD {np.floor(mjd.min()):.0f} to {np.ceil(mjd.max()):.0f}"
        elif (no_residuals or same_errors) and difference(
            one.copies[a], [other.copies[b]], one.shared, harmonics_hz
        ).is_too_small:
            found[name] = same_noise
    return found | {name: same_noise for name in too_alike(p_values) if name not in found}


def refuse_duplicates(pulsars: list[Gathered], releases: list[str], harmonics_hz: np.ndarray) -> None:
    """Refuse two releases that hold the same observations of a pulsar, even under another name and a little moved."""
    near = close_pairs(np.array([next(iter(pulsar.listings.values())).vector for pulsar in pulsars]), NEARBY)
    pairs = [(pulsar, pulsar) for pulsar in pulsars]
    pairs += [(pulsars[i], pulsars[j]) for pair in near for i, j in (pair, pair[::-1])]
    lines = []
    for a, b in itertools.combinations(releases, 2):
        if found := _duplicates([(p, q) for p, q in pairs if a in p.copies and b in q.copies], a, b, harmonics_hz):
            cases = (f"{pulsar} ({sign})" for pulsar, sign in sorted(found.items()))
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
        warn(f"The releases disagree on {listing(cases, most=20)}. {remedy}. Check those data.")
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
