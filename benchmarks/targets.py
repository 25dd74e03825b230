"""The search at known galaxies: how far its verdicts hold, and its speed, with the sampling of NANOGrav's data."""

import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from binaries import nanograv, report_scatter, with_binary
from measure import public_data, report

import ptamap
from ptamap.progress import counted
from ptamap.seeds import stream
from ptamap.sources.binaries import targets


def searched(timing, rows, seed):
    """`search_targets` for some rows, each a dict of a position and perhaps a frequency."""
    table = pd.DataFrame(rows).filter(["ra_deg", "dec_deg", "frequency_hz"]).rename_axis("name")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table.to_csv(Path(folder) / "targets.csv")
        return ptamap.search_targets(timing, Path(folder) / "targets.csv", seed=seed)


def at_host(sky, source, seed):
    """The row of a binary's own galaxy, without its comparison with the whole sky."""
    with mock.patch.object(targets, "STANDS_OUT", 0.0):
        return searched(sky, [source], seed).isel(target=0)


def somewhere(rng):
    """A random position."""
    return {"ra_deg": rng.uniform(0, 360), "dec_deg": np.degrees(np.arcsin(rng.uniform(-1, 1)))}


def seeded_hosts(compressed, state):
    """A faint binary and a loud one under NANOGrav's noise, and one that is the only red noise in its sky."""
    hosts = {
        name: with_binary(compressed, stream(0, "seeds", name), advantages, state)
        for name, advantages in {"faint": (10, 20), "loud": (150, 250)}.items()
    }
    rng, quiet = stream(0, "seeds", "hidden"), state._replace(red=0 * state.red, common=0 * state.common)
    skies = iter(lambda: with_binary(compressed, rng, (25, 50), quiet), None)
    return hosts | {"hidden": next(sky for sky in skies if sky[1]["frequency_hz"] < 3e-9)}


def seeds(count=8):
    """The scatter of ln B and of the strain limit between seeds, at the galaxies of three binaries; 15 minutes"""
    for name, (sky, source) in seeded_hosts(*nanograv()).items():
        rows = [at_host(sky, source, seed) for seed in range(count)]
        values, errors, limits = np.array(
            [[x.log_bayes_factor, x.log_bayes_factor_error, x.strain_limit] for x in rows]
        ).T
        report_scatter(name, values, errors)
        report(f"relative scatter of the limit, {name}", limits.std(ddof=1) / limits.mean(), at_most=0.1)


def _screened_and_joint(compressed, number):
    """ln B at a binary's galaxy with the effort of a long table, and from the joint search if that was not made."""
    sky, source = with_binary(compressed, stream(0, "screening", number), (4, 40))
    spy = mock.patch.object(targets._TargetSearch, "jointly", autospec=True, side_effect=targets._TargetSearch.jointly)
    with mock.patch.object(targets, "_WORK", 0), spy as jointly:
        screened = float(at_host(sky, source, number).log_bayes_factor)
    if jointly.called:
        return screened, np.nan
    with mock.patch.object(targets, "_NOTABLE_CHANCE", 2.0):
        return screened, float(at_host(sky, source, number).log_bayes_factor)


def screening(skies=60):
    """What a galaxy loses if it is not sampled jointly with the noise, for faint binaries from the prior; 20 minutes"""
    array = nanograv()
    pairs = [_screened_and_joint(array[0], number) for number in counted(range(skies), skies, "Sky", 60)]
    screened, joint = np.array(pairs).T
    left_out = np.isfinite(joint)
    report("not sampled jointly", left_out.sum(), f"of {skies}; {np.sum(screened > 3)} have ln B above 3")
    report("the highest joint ln B among them", joint[left_out].max(), at_most=3)
    report("their mean loss in ln B", np.mean((joint - screened)[left_out]))


def hosts(skies=16):
    """How often a binary's own galaxy loses it to another direction, and one at a random place wins it; 30 minutes"""
    array = nanograv()
    marks = []
    for number in counted(range(skies), skies, "Sky", 60):
        rng = stream(0, "hosts", number)
        sky, source = with_binary(array[0], rng, (40, 150))
        found = searched(sky, [source, source | somewhere(rng)], number)
        marks.append([found.detected, found.fits_better_elsewhere | (found.binaries_subtracted > 0)])
    detected, lost = np.sum(marks, axis=0)
    report("hosts that lose their binary", lost[0], f"of {skies}; {detected[0]} are detected", at_most=0.1 * skies)
    report("other galaxies that are detected", detected[1], f"of {skies}; in {lost[1]} it is placed elsewhere")


def _cpu_seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def speed(count=100):
    """100 random targets from 2 to 58 nHz beside the blind search, in all of NANOGrav; 5 minutes"""
    timing, rng = ptamap.read_timing(public_data("ng15_complete") / "compressed.nc"), stream(0, "targets")
    rows = [somewhere(rng) | {"frequency_hz": 2e-9 * 29 ** rng.random()} for _ in range(count)]
    blind, aimed = _cpu_seconds(ptamap.find_binaries, timing), _cpu_seconds(searched, timing, rows, 0)
    report("times as long as the blind search", aimed / blind, f"{aimed:.0f} CPU s against {blind:.0f}", at_most=4)
