"""Par and tim files, read as the package that wrote them would and timed by either engine.

ptamap itself carries out a tim file's commands, every selection of TOAs and the linear terms of the model.
The engine gets bare TOAs and the rest of the model in its own words. `vocabulary` says which is which.
"""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

from ptamap.errors import InputError, listing, warn
from ptamap.io.catalogue import repeated_files
from ptamap.io.clocks import ClockFolders, check_clocks, clock_files
from ptamap.io.engines.availability import choose_engine
from ptamap.io.engines.cache import digest, engine_digest
from ptamap.io.engines.requests import Timed
from ptamap.io.engines.running import Job, attributes, report, run_engine
from ptamap.io.folders import timing_pairs
from ptamap.io.par import par_entry
from ptamap.io.partim.lines import Line, Par, parse_par
from ptamap.io.partim.pair import Pair
from ptamap.io.partim.record import ROUGH_TOLERANCE, compare_with_record
from ptamap.io.partim.vocabulary import PACKAGES, Refusal
from ptamap.io.tables.rows import Entry
from ptamap.progress import counted
from ptamap.timing.names import PulsarChoice
from ptamap.timing.pulsars import REFERENCES, Pulsar

# More than one pulsar, and more than this share of them, failing means that something else is wrong.
_MOST_UNTIMED = 1 / 3


def _conventions(pars: dict[str, Par]) -> list[str]:
    """Say which package each file was taken to be from, and warn where a wrong guess would change a result."""
    taken, doubtful = {}, {}
    for name, par in pars.items():
        package = PACKAGES[par.dialect]
        taken[name] = [f"Par files read as {package}'s, going by {par.why}"]
        stakes = ["TNDMAMP in its units"] if par.last("TNDMAMP") else []
        if par.why == "no UNITS":
            stakes.append("TCB")
        if any(line.words[:1] == ["DDK"] for line in par.every("BINARY")):
            whose = (
                "the IAU's, as in TEMPO" if par.for_tempo else "Damour & Taylor's, unless `# Format: tempo` is added"
            )
            taken[name].append(f"The angles KIN and KOM of DDK are {whose}")
        if stakes and par.why != "par_dialect":
            doubtful[name] = [f"{taken[name][0]}, which means {' and '.join(stakes)}. par_dialect overrules this"]
    for sentence in report(doubtful, len(pars)):
        warn(sentence)
    return report(taken, len(pars))


def _with_ephemeris(par: Par, ephemeris: str | None) -> Par:
    if not ephemeris:
        return par
    others = [line for line in par.lines if line.key not in ("EPHEM", "EPH_FILE", "EPHEM_FILE")]
    return replace(par, lines=[*others, Line("EPHEM", [ephemeris.upper()], "the setting `ephemeris`")])


def _check_untimed(untimed: dict[str, str], count: int) -> None:
    reasons = [f"{name}: {reason}" for name, reason in untimed.items()]
    if len(untimed) == count or len(untimed) > max(1, _MOST_UNTIMED * count):
        raise InputError(
            f"{len(untimed)} of {count} pulsars cannot be timed. Repair them, or name them under exclude.\n"
            + "\n".join(reasons[:10])
        )


def _compared_with_records(pairs: dict[str, Pair], pulsars: list[Pulsar]) -> str:
    """Each par file's record of its fit beside our own, as JSON by pulsar. Those that differ are warned of."""
    table, cases = {}, []
    for pulsar in pulsars:
        pair = pairs[pulsar.name]
        if not pair.par.last("NTOA CHI2R CHI2 TRES"):
            continue
        recorded, ours, differing = compare_with_record(pair.par, pulsar, pair.toas.struck_out)
        if differing and (as_fitted := pair.with_struck_out_noise(pulsar)):
            recorded, ours, differing = compare_with_record(pair.par, as_fitted, pair.toas.struck_out, ROUGH_TOLERANCE)
        table[pulsar.name] = {f"par_{name}": value for name, value in recorded._asdict().items()}
        table[pulsar.name] |= {"refit_reduced_chi2": ours.reduced_chi2, "refit_rms_us": ours.rms_us}
        table[pulsar.name]["par_differs"] = "; ".join(differing)
        if differing:
            cases.append(f"{pulsar.name} ({', '.join(differing)})")
    if cases:
        warn(
            f"We do not get the fit that these par files record: {listing(cases, most=10)}. That is harmless if a "
            "par file was fitted to other TOAs or under other noise. Otherwise its clock files, ephemeris or site "
            "differ from ours, or a line was misread, which can pass for a signal. Fit it again with your own package."
        )
    return json.dumps(table)


def read_pairs(
    folder: Path,
    *,
    choice: PulsarChoice,
    engine: str,
    processes: int,
    downloads: bool,
    clock_dir: ClockFolders = None,
    par_dir: Path | None = None,
    ephemeris: str | None = None,
    par_dialect: str = "auto",
    cache_dir: Path | None = None,
) -> tuple[list[Entry], list[Pulsar], dict[str, str]]:
    """Time a folder's par and tim files.

    Returns:
        The entries and the pulsars that could be timed, with their par files' noise, and attributes that say
        how. `untimed` is a JSON object that gives the reason for each other pulsar, and `par_fits` one that
        sets each par file's record of its fit beside our own.
    """
    files, clocks = timing_pairs(folder, choice, par_dir), clock_files(clock_dir)
    check_clocks(clocks)
    found = {par: par_entry(par) for par, _ in files}
    repeated = repeated_files(found)
    files = [(par, tim) for par, tim in files if par not in repeated]
    engine = choose_engine(engine, reading=True)
    of_engine = cache_dir and engine_digest(engine, downloads, clocks)
    entries: dict[str, Entry] = {}
    pairs: dict[str, Pair] = {}
    untimed: dict[str, str] = {}
    jobs: list[Job] = []
    with tempfile.TemporaryDirectory(prefix="ptamap-") as scratch:
        for par, tim in counted(files, len(files), "Reading par and tim files"):
            entry = found[par]
            if (first := entries.setdefault(entry.name, entry)) is not entry:
                raise InputError(f"{par}: {entry.name} is a duplicate of {first.place}. Keep one of them.")
            try:
                pair = pairs[entry.name] = Pair.read(
                    _with_ephemeris(parse_par(par, par_dialect), ephemeris), tim, engine
                )
            except Refusal as refusal:
                untimed[entry.name] = str(refusal)
                continue
            copies = Path(scratch, f"p{len(jobs)}.par"), Path(scratch, f"p{len(jobs)}.tim")
            pair.write(*copies)
            job = Job(entry.name, f"{par} and {tim.name}", *copies, len(pair.toas), pair.par.dialect)
            # The hash does not cover files that a par file names.
            if cache_dir and not pair.par.last("*_FILE"):
                job = replace(job, kept_in=cache_dir / f"{digest((of_engine, job.dialect), copies)}.npz")
            jobs.append(job)
        _check_untimed(untimed, len(files))
        results = run_engine(engine, jobs, False, processes, downloads, clocks)
    pulsars, timed = [], {}
    for job, result in zip(jobs, results, strict=True):
        try:
            if not isinstance(result, Timed):
                raise Refusal(result)
            pulsars.append(pairs[job.name].pulsar(job.name, result).checked(job.origin))
            timed[job.name] = result
        except InputError as error:
            untimed[job.name] = str(error)
    _check_untimed(untimed, len(files))
    for name, reason in untimed.items():
        warn(f"{name} cannot be timed, and is left out. {reason}")
    for sentence in report({name: pairs[name].notes for name in timed}, len(timed)):
        warn(sentence)
    pars = {name: pairs[name].par for name in timed}
    conventions = _conventions(pars)
    if ephemeris:
        conventions.append(f"The ephemeris {ephemeris.upper()} was asked for in place of the par files' own.")
    about = attributes(engine, timed, clocks) | {"conventions": "\n".join(conventions), "untimed": json.dumps(untimed)}
    about |= {key: listing(sorted({getattr(own, key) for own in timed.values()})) for key in REFERENCES}
    about["par_fits"] = _compared_with_records(pairs, pulsars)
    return [entries[name] for name in timed], pulsars, about
