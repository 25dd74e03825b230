"""Faults in an array's files that would otherwise show only after minutes of timing."""

from pathlib import Path

from ptamap.errors import InputError
from ptamap.io.catalogue import read_catalogue, read_distances, with_distances
from ptamap.io.clocks import check_clocks, clock_files
from ptamap.io.folders import check_includes, timing_pairs
from ptamap.io.noise_files import given_noise, load_noise
from ptamap.timing.choice import ToaChoice
from ptamap.timing.names import PulsarChoice
from workflow.scripts.common.config import user_files
from workflow.scripts.common.config.scope import Scope


def check_timing_files(array: Scope, is_compressed: bool) -> None:
    """Refuse what is wrong in the files behind an array's `timing`."""
    pulsars = array.pulsars
    folder = Path(str(pulsars.timing)).expanduser()
    if user_files.needs_engine(str(pulsars.timing)):
        with user_files.under_key(array.key("timing")):
            par_dir = Path(pulsars.par_dir).expanduser() if pulsars.par_dir else None
            for _, tim in timing_pairs(folder, PulsarChoice(pulsars.exclude, pulsars.include), par_dir):
                check_includes(tim)
        with user_files.under_key(array.key("clock_dir")):
            check_clocks(clock_files(array.settings.clock_dir))
    elif idle := [key for key in ("par_dir", "ephemeris") if getattr(pulsars, key)]:
        raise InputError(f"{array.key(idle[0])} needs par and tim files, but {folder} is timed already. Remove it.")
    with user_files.under_key(f"arrays.{array.name}"):
        choice = ToaChoice(tuple(pulsars.exclude_backends), pulsars.first_mjd, pulsars.last_mjd)
        if is_compressed and not choice.keeps_all:
            raise InputError(f"{folder} is compressed, so no backends or dates can be left out. Give the TOAs.")
    if not (pulsars.noise_file or pulsars.catalogue):
        return
    with user_files.under_key(array.key("timing")):
        timed = read_catalogue(folder, pulsars.exclude, pulsars.include)
    if pulsars.catalogue:
        with user_files.under_key(array.key("catalogue")):
            with_distances(timed, read_distances(str(pulsars.catalogue)), str(pulsars.catalogue))
    if pulsars.noise_file:
        with user_files.under_key(array.key("noise_file")):
            if is_compressed:
                raise InputError(f"{pulsars.timing} is compressed, and its noise is applied already. Remove the key.")
            path = Path(pulsars.noise_file).expanduser()
            given_noise(load_noise(path), path, [str(name) for name in timed.pulsar.values])
