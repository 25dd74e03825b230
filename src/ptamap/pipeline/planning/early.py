"""Faults in an array's files, band and sources that would otherwise show only after minutes of timing or sampling.

The readers are imported where they are used, since most configs name no files and every run would pay for them.
"""

import contextlib
import math
import warnings
from collections.abc import Iterator
from pathlib import Path

from ptamap.errors import InputError
from ptamap.io.folders import check_includes, timing_pairs
from ptamap.noise.settings import FitSettings
from ptamap.pipeline.config import user_files
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.config.values import LARGEST_STRAIN
from ptamap.pipeline.planning import binaries, noise, timing
from ptamap.timing.names import PulsarChoice
from ptamap.units import DAY, YEAR


@contextlib.contextmanager
def _under(key: str) -> Iterator[None]:
    """Name this key in any refusal. Warnings are left to the job that reads the files."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _key(array: Scope, key: str) -> str:
    """A key as the user wrote it: in the array's entry, or at the top level."""
    return f"arrays.{array.name}.{key}" if key.partition(".")[0] in array.array.own_keys else key


def _check_timing_files(array: Scope) -> None:
    from ptamap.timing.choice import ToaChoice

    pulsars = array.pulsars
    folder = Path(str(pulsars.timing)).expanduser()
    if user_files.needs_engine(str(pulsars.timing)):
        from ptamap.io.clocks import check_clocks, clock_files

        with _under(_key(array, "timing")):
            par_dir = Path(pulsars.par_dir).expanduser() if pulsars.par_dir else None
            for _, tim in timing_pairs(folder, PulsarChoice(pulsars.exclude, pulsars.include), par_dir):
                check_includes(tim)
        with _under(_key(array, "clock_dir")):
            check_clocks(clock_files(array.settings.clock_dir))
    elif idle := [key for key in ("par_dir", "ephemeris") if getattr(pulsars, key)]:
        raise InputError(f"{_key(array, idle[0])} needs par and tim files, but {folder} is timed already. Remove it.")
    with _under(f"arrays.{array.name}"):
        choice = ToaChoice(tuple(pulsars.exclude_backends), pulsars.first_mjd, pulsars.last_mjd)
        if timing.holds_no_toas(array) and not choice.keeps_all:
            raise InputError(f"{folder} is compressed, so no backends or dates can be left out. Give the TOAs.")
    if not (pulsars.noise_file or pulsars.catalogue):
        return
    from ptamap.io.catalogue import read_catalogue, read_distances, with_distances
    from ptamap.io.noise_files import given_noise, load_noise

    with _under(_key(array, "timing")):
        timed = read_catalogue(folder, pulsars.exclude, pulsars.include)
    if pulsars.catalogue:
        with _under(_key(array, "catalogue")):
            with_distances(timed, read_distances(pulsars.catalogue), pulsars.catalogue)
    if pulsars.noise_file:
        with _under(_key(array, "noise_file")):
            if timing.holds_no_toas(array):
                raise InputError(f"{pulsars.timing} is compressed, and its noise is applied already. Remove the key.")
            path = Path(pulsars.noise_file).expanduser()
            given_noise(load_noise(path), path, [str(name) for name in timed.pulsar.values])


def check_files(array: Scope) -> None:
    """Open an array's noise files, INCLUDEs, clock files, distances and galaxies, and refuse what is wrong in them."""
    if array.pulsars.timing:
        _check_timing_files(array)
    elif array.pulsars.combine and array.pulsars.catalogue:
        from ptamap.io.catalogue import read_distances

        with _under(_key(array, "catalogue")):
            read_distances(array.pulsars.catalogue)
    if table := binaries.targets(array):
        from ptamap.io.tables.targets import read_targets

        with _under(_key(array, "targets")):
            read_targets(table)
    if array.settings.host_galaxies and {"sources", "binaries"} & set(array.pulsars.products):
        from ptamap.io.tables.galaxies import read_galaxies

        with _under(_key(array, "host_galaxies")):
            read_galaxies(Path(array.settings.host_galaxies).expanduser())


def _span_s(array: Scope) -> float | None:
    if array.pulsars.is_simulated:
        return array.settings.observation.span_yr * YEAR
    if not array.pulsars.timing or array.pulsars.exclude_backends or array.pulsars.first_mjd or array.pulsars.last_mjd:
        # The search itself will judge its band.
        return None
    from ptamap.io.spans import rough_span_s

    if ("span", array.pulsars.timing) not in array.shared:
        array.shared["span", array.pulsars.timing] = rough_span_s(Path(array.pulsars.timing).expanduser())
    return array.shared["span", array.pulsars.timing]


def _measured_harmonics(array: Scope) -> int | None:
    """How many harmonics of the span a simulation's cadence resolves, or compressed data hold. None for others."""
    if array.pulsars.combine:
        return None
    if array.pulsars.timing:
        return user_files.stored_harmonics(array.pulsars.timing)
    observation = array.settings.observation
    return int(observation.span_yr * YEAR / (2 * observation.cadence_days * DAY))


def check_harmonics(array: Scope) -> None:
    """Refuse a common process on more harmonics than the data can tell apart."""
    harmonics, most = array.settings.noise_fit.harmonics or 0, _measured_harmonics(array)
    # The usual number is left to pass in a short simulation.
    by_default = not array.pulsars.timing and harmonics <= FitSettings.harmonics
    if noise.has_fit(array) and most is not None and harmonics > most and not by_default:
        why = "its compressed data hold no more" if array.pulsars.timing else "more pass its Nyquist frequency"
        raise InputError(f"{_key(array, 'noise_fit.harmonics')}: {array.name} can have {most} at most, since {why}.")


def check_band(array: Scope) -> None:
    """Refuse a band for the search for binaries that the data cannot cover."""
    search = array.settings.binary_search
    if not (search.lowest_hz or search.highest_hz) or not (span := _span_s(array)):
        return
    from ptamap.likelihood.compression import HARMONICS, MOST_HARMONICS
    from ptamap.sources.binaries.scan import DEFAULT_START, LOWEST_START

    measured = _measured_harmonics(array) or MOST_HARMONICS
    most = measured if array.pulsars.timing else MOST_HARMONICS
    usual = max(min(HARMONICS, measured + 1), noise.least_harmonics(array))
    usual = measured if timing.holds_no_toas(array) else usual
    low, high = search.lowest_hz or DEFAULT_START / span, search.highest_hz or usual / span
    # The span is rough, so what lies within a few per cent of a limit is left for the search to judge.
    if not 0.97 * LOWEST_START / span <= low < high <= 1.03 * max(most, usual) / span:
        wrong = "lowest_hz" if search.lowest_hz and not LOWEST_START / span <= low < most / span else "highest_hz"
        raise InputError(
            f"{_key(array, f'binary_search.{wrong}')}: the band from {low:.3g} to {high:.3g} Hz must rise, and for "
            f"{array.name} lie between {LOWEST_START / span:.3g} and {most / span:.3g} Hz. Give it in Hz, like 4e-9."
        )


def check_sources(array: Scope) -> None:
    """Refuse a binary that is impossibly near, or that merges during the observations."""
    for number, source in enumerate(array.array.sources()):
        if not (mass := source["chirp_mass_msun"]):
            continue
        from ptamap.response.binary_waveform import strain_at, time_to_merger

        key, frequency = _key(array, f"sources.{number}"), source["frequency_hz"]
        if source["distance_mpc"] and (strain := strain_at(source["distance_mpc"], frequency, mass)) >= LARGEST_STRAIN:
            raise InputError(f"{key}.distance_mpc: so near, the binary has a strain of {strain:.2g}. Give it in Mpc.")
        if (merger := float(time_to_merger(frequency, mass))) < 0.97 * (_span_s(array) or math.nan) / 2:
            raise InputError(
                f"{key}.chirp_mass_msun: at {frequency:g} Hz the binary merges {merger / YEAR:.2g} yr after the middle "
                "of the span, before the last TOA. Lower its mass or its frequency."
            )
