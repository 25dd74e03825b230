"""One array from several releases.

Each release keeps its timing model and its white, DM and chromatic noise, and a pulsar's red noise and the waves are
shared (arXiv:2512.14807). The releases' likelihoods then multiply, so their whitened data stack.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ptamap.combination.agreement import SHARED, best_processes, differences, reconciled, with_own_noise
from ptamap.combination.checks import (
    Gathered,
    check_references,
    joint_references,
    refuse_duplicates,
    warn_of_disagreement,
)
from ptamap.combination.comparison import background_modes, residual_curves
from ptamap.combination.matching import Listing, joint_catalogue, matched
from ptamap.combination.releases import Copy, JointBasis, Release, dated_releases
from ptamap.errors import InputError, listing, with_subject
from ptamap.likelihood.compression import CompressedPulsar, compressed_dataset
from ptamap.likelihood.least_squares import triangle_of
from ptamap.likelihood.nodes import cardinal_functions
from ptamap.noise.fit import compress_for_fit
from ptamap.noise.fitted_array import FittedArray
from ptamap.progress import counted
from ptamap.timing.names import PulsarChoice
from ptamap.timing.terms import PowerLaw
from ptamap.timing.visits import Visits, visit_variables
from ptamap.units import DAY

# The chance that releases which agree are said to disagree, on any pulsar.
_FALSE_ALARM = 0.01
# The dates at which the releases' residuals are set beside each other.
_DATES = 150


def _gathered(listings: list[Listing], releases: dict[str, Release], basis: JointBasis) -> Gathered:
    copies = {one.release: releases[one.release].copy(one.number, basis.epoch_mjd) for one in listings}
    visits = {one.release: releases[one.release].visits[one.number] for one in listings}
    shared = best_processes(copies, basis.frequencies, [])[0][SHARED]
    return Gathered({one.release: one for one in listings}, copies, visits, shared)


def _tested(pulsar: Gathered, releases: dict[str, Release], basis: JointBasis) -> dict[str, dict[str, float]]:
    """The test of each copy against the rest, averaged over draws of each release's DM and chromatic noise."""
    draws = {name: releases[name].copies_at_draws(one.number, basis.epoch_mjd) for name, one in pulsar.listings.items()}
    found = [
        differences({name: own[draw % len(own)] for name, own in draws.items()}, pulsar.shared, basis.frequencies)
        for draw in range(max(map(len, draws.values())))
    ]
    return {
        name: {
            "agreement_p": float(np.mean([each[name].p_value for each in found])),
            "agreement_chi2": float(np.mean([each[name].chi2 for each in found])),
            "agreement_modes": float(np.mean([each[name].modes.size for each in found])),
        }
        for name in draws
    }


def _stacked(copies: list[Copy], basis: JointBasis, red: PowerLaw | None, chi2: float) -> CompressedPulsar:
    """A pulsar's copies as one, on the harmonics and the nodes of the combination."""
    rows = [
        np.column_stack(
            [copy.waves(basis.frequencies), copy.response @ cardinal_functions(copy.times, basis.nodes), copy.data]
        )
        for copy in copies
    ]
    width, size = rows[0].shape[1], 2 * basis.frequencies.size
    triangle = triangle_of(np.vstack([*rows, np.zeros((width, width))]))
    root = triangle[:, :size]
    return CompressedPulsar({"red": red} if red else {}, triangle, root.T @ root, root.T @ triangle[:, -1], chi2)


def _described(
    pulsar: Gathered, releases: dict[str, Release], basis: JointBasis, least_p: float, own_noise: bool
) -> tuple[CompressedPulsar, dict[str, dict[str, Any]], np.ndarray]:
    """A pulsar's joint data, what is reported of each of its copies, and its mean residuals if it has several."""
    harmonics, copies, laws = basis.frequencies, pulsar.copies, {SHARED: pulsar.shared}
    rows = {name: releases[name].facts(one.number) for name, one in pulsar.listings.items()}
    mean = np.full(_DATES, np.nan)
    if len(copies) > 1:
        tests, laws = _tested(pulsar, releases, basis), reconciled(copies, harmonics, least_p)
        clash = any(test["agreement_p"] < least_p for test in tests.values())
        mean, *curves = residual_curves(list(copies.values()), laws[SHARED], harmonics, basis.dates_s(_DATES))
        for name, departure, error in zip(copies, *curves, strict=True):
            at_fault = name in laws if len(laws) > 1 else tests[name]["agreement_p"] < least_p
            rows[name] |= tests[name] | {
                "disagrees": clash and at_fault,
                "departure_s": departure,
                "departure_error_s": error,
            }
            if own_noise and name in laws:
                rows[name] |= {f"own_{key}": value for key, value in laws[name]._asdict().items()}
    copies = with_own_noise(copies, laws, harmonics) if own_noise else copies
    copies = {
        name: releases[name].with_fast_red_noise(copy, pulsar.listings[name].number, harmonics)
        for name, copy in copies.items()
    }
    modes = background_modes(list(copies.values()), laws[SHARED], harmonics)
    for name, row in rows.items():
        others = [copy for other, copy in copies.items() if other != name]
        row["modes_added"] = modes - background_modes(others, laws[SHARED], harmonics)
    # The stated red noise is that of the most sensitive release that has any.
    by_weight = sorted(rows, key=lambda name: -rows[name]["modes_added"])
    stated = (releases[name].stated_red_noise(pulsar.listings[name].number) for name in by_weight)
    counts, chi2 = np.transpose([(row["release_toa_count"], row["release_reduced_chi2"]) for row in rows.values()])
    joint = _stacked(list(copies.values()), basis, next(filter(None, stated), None), counts @ chi2 / counts.sum())
    return joint, rows, mean


# What is reported on (pulsar, release), with the value where there is nothing to report.
_ABSENT: dict[str, Any] = {"timed": False, "name_in_release": "", "disagrees": False} | dict.fromkeys(
    (
        *("release_toa_count", "release_reduced_chi2", "first_mjd", "last_mjd", "modes_added"),
        *("agreement_p", "agreement_chi2", "agreement_modes", "own_log10_amplitude", "own_gamma"),
    ),
    np.nan,
)


def _by_release(rows: list[dict[str, dict[str, Any]]], releases: list[str]) -> xr.Dataset:
    """The reports of `_described` for all pulsars."""
    curves = dict.fromkeys(("departure_s", "departure_error_s"), np.full(_DATES, np.nan))
    table = xr.Dataset(coords={"release": releases})
    for key, absent in (_ABSENT | curves).items():
        values = np.array([[own.get(name, {}).get(key, absent) for name in releases] for own in rows])
        table[key] = (("pulsar", "release", "date")[: values.ndim], values)
    return table


def _joined_visits(each: list[Visits]) -> Visits:
    joined = Visits(*np.concatenate(each, axis=1))
    return joined.take(np.argsort(joined.start_s))


@threadpool_limits.wrap(1)
def combine_arrays(
    arrays: dict[str, FittedArray],
    own_noise: bool = True,
    harmonics: int = 1,
    highest_hz: float | None = None,
    exclude: Sequence[str] = (),
    include: Sequence[str] = (),
) -> xr.Dataset:
    """`combine_timing`, for members that are tied to their noise already.

    Args:
        highest_hz: the harmonics reach at least this far.
        exclude, include: pulsars to leave out, and the only ones to keep, by their name in any member.
    """
    releases = {release.name: release for release in dated_releases(arrays)}
    basis = JointBasis.of(list(releases.values()), harmonics, highest_hz)
    every = matched({name: array.compressed for name, array in arrays.items()})
    names = {number: [listed.name for listed in pulsar] for number, pulsar in enumerate(every)}
    listings = [every[number] for number in PulsarChoice(exclude, include).among(names, "the combination")]
    catalogue, unknown = joint_catalogue(listings), check_references(list(releases.values()))
    pulsars = [_gathered(own, releases, basis) for own in counted(listings, len(listings), "Gathering pulsars")]
    refuse_duplicates(pulsars, list(releases), basis.frequencies)
    # Two copies make one comparison.
    least_p = _FALSE_ALARM / max(1, sum(len(own) - (len(own) <= 2) for own in listings))
    described = (_described(pulsar, releases, basis, least_p, own_noise) for pulsar in pulsars)
    parts, rows, means = zip(*counted(described, len(pulsars), "Comparing the releases"), strict=True)
    combined = compressed_dataset(catalogue, basis.frequencies, basis.nodes, list(parts))
    combined = combined.merge(_by_release(list(rows), list(releases)))
    combined["mean_residual_s"] = (("pulsar", "date"), np.array(means))
    combined["date_mjd"] = ("date", basis.epoch_mjd + basis.dates_s(_DATES) / DAY)
    combined["toa_count"] = combined.release_toa_count.where(combined.timed, 0).sum("release", skipna=False)
    combined.update(visit_variables([_joined_visits(list(pulsar.visits.values())) for pulsar in pulsars]))
    held = (f"{name} ({'as stated' if array.is_known else 'at its own fit'})" for name, array in arrays.items())
    assumed = [
        f"This is ptamap's own sum of {listing(releases)}, and not a combination by the IPTA. A pulsar's red noise "
        "and the waves are shared, and nothing else: each release has its own timing model of it.",
        f"Each release's white, DM and chromatic noise are its own, and are held: {listing(held)}.",
        *unknown,
    ]
    combined.attrs = {
        "epoch_mjd": basis.epoch_mjd,
        "span_s": 1 / basis.frequencies[0],
        "conventions": "\n".join(assumed),
    }
    combined.attrs |= {"own_noise": int(own_noise), "least_agreement_p": least_p} | joint_references(
        list(releases.values())
    )
    warn_of_disagreement(combined)
    return combined


def _member(timing: xr.Dataset, fit: xr.Dataset | None, harmonics: int, add_missing: bool) -> FittedArray:
    """One member, compressed and tied to its fit."""
    array = FittedArray(
        compress_for_fit(timing, harmonics, add_missing=add_missing) if fit is None else timing, fit, harmonics
    )
    # This compresses the TOAs, and refuses a fit of other pulsars.
    array.typical()
    return array


def combine_timing(
    members: Mapping[str, xr.Dataset],
    noise: Mapping[str, xr.Dataset] | None = None,
    *,
    own_noise: bool = True,
    harmonics: int = 1,
    add_missing: bool = True,
) -> xr.Dataset:
    """One array from several releases. Each keeps its timing model and its white, DM and chromatic noise.

    Pulsars are matched by position. The same observations in two members are refused, and a warning names the
    pulsars on which the members disagree. docs/methods/combining.md says what is assumed.

    Args:
        members: results of `read_timing`, with TOAs or compressed, by name.
        noise: results of `fit_noise` for some of them, by the same names. Those members are held at their fit's
            typical noise, and the others at their stated noise, completed as `fit_noise` would.
        own_noise: a member's copy of a pulsar that disagrees with the others gets a red process of its own.
        harmonics: the result has at least this many of its span, and by default 30.
        add_missing: as for `fit_noise`, in the members that have TOAs and no fit.

    Returns:
        Compressed data, for `fit_noise` and every function that takes those. On (pulsar, release) they have
        `agreement_p`, the chance of so large a difference from the other members, which is NaN where there is
        nothing to compare; `timed`; and `disagrees`.
    """
    noise = {} if noise is None else noise
    if not isinstance(members, Mapping) or isinstance(members, xr.Dataset) or len(members) < 2:
        raise InputError('members must name two arrays or more, as in {"nanograv": a, "epta": b}.')
    if not isinstance(noise, Mapping) or isinstance(noise, xr.Dataset) or not noise.keys() <= members.keys():
        raise InputError(f"noise must be a dictionary of fits, under names from {listing(members)}.")
    for name, timing in members.items():
        if not (name and isinstance(name, str) and isinstance(timing, xr.Dataset)):
            raise InputError(f"members[{name!r}] must have a name, and be the result of `read_timing`.")
    arrays = {
        name: with_subject(name, partial(_member, timing, noise.get(name), harmonics, add_missing))
        for name, timing in members.items()
    }
    return combine_arrays(arrays, own_noise, harmonics)
