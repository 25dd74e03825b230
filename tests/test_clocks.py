"""Clock chains and observatories: the same files must have the same effect in both engines."""

import json
import os

import numpy as np
import pytest
from mocks import said

import ptamap
from ptamap.errors import SERIOUS, InputError
from ptamap.io import sites
from ptamap.io.clocks import GPS, UTC, chains_by_date, check_clocks, clock_files, given_clocks, read_clock
from ptamap.io.engines.site_clocks import correct_clocks
from ptamap.timing.pulsars import pulsars_of
from workflow.scripts.summary.steps import noise_check, summary_page

MJD = np.arange(57000.3, 57400, 21.7)
LATE = MJD > 57201
STEP = "50000 0\n57200 0\n57201 {0}\n60000 {0}\n"
PAR = "RAJ 4:00:00\nDECJ 20:00:00\nF0 0.5 1\nF1 0 1\nPEPOCH 57200\nDM 5\nEPHEM DE440\nUNITS TDB\nEPHVER 5\nNE_SW 0\n"
# For each site: the name and first line of its clock file, and the sign of its rows.
FILES = {
    "srt": ("srt2gps.clk", "# UTC(GPS) UTC(SRT)", -1),
    "chime": ("Chime2GPS.clk", "# UTC(CHIME) UTC(GPS)", 1),
    "meerkat": ("mk2utc.clk", "# UTC(meerkat) UTC", 1),
    "ncyobs": ("ncyobs2obspm.clk", "# UTC(NCYOBS) UTC(OP)", 1),
    "parkes": ("pks2gps.clk", "# UTC(PKS) UTC(GPS)\n50002 0\n50001 0", 1),
}


def write_pair(folder, name, site, lines="CORRECT_TROPOSPHERE N"):
    folder.mkdir(exist_ok=True)
    (folder / f"{name}.par").write_text(f"PSRJ {name}\n{PAR}{lines}\n")
    (folder / f"{name}.tim").write_text("FORMAT 1\n" + "".join(f"a 1400 {mjd:.6f} 1 {site}\n" for mjd in MJD))
    return folder


def write_clocks(folder, seconds):
    folder.mkdir()
    for name, header, sign in FILES.values():
        (folder / name).write_text(f"{header}\n{STEP.format(sign * seconds)}")
    rows = ((50000, 0), (57200, 0), (57201, seconds), (60000, seconds))
    (folder / "time_gbt.dat").write_text("".join(f"{mjd:9.2f}{0:12.1f}{1e6 * x:12.3f} 1\n" for mjd, x in rows))
    (folder / "gps2utc.clk").write_text("# UTC(GPS) UTC(USNO)\n" + STEP.format(0))
    (folder / "mo2gps.clk").write_text("# UTC(MO) UTC(GPS)\n" + STEP.format(0))
    return folder


def residuals(timing):
    return {pulsar.name: pulsar.residual_s for pulsar in pulsars_of(timing)}


@pytest.mark.long
def test_every_clock_file_is_applied_or_named(package, tmp_path):
    for site in (*FILES, "gbt"):
        write_pair(tmp_path / "data", site, site)
    (stepped, notes), (level, _) = (
        said(ptamap.read_timing, tmp_path / "data", engine=package, clock_dir=write_clocks(tmp_path / name, seconds))
        for name, seconds in (("step", 3e-6), ("level", 0))
    )
    for site, values in residuals(stepped).items():
        # Tempo2 rounds the time at which it reads the ephemeris, by up to 5 ns of light travel.
        assert np.ptp(values - residuals(level)[site] - 3e-6 * LATE) < 1e-8, site
    (unused,) = (line for line in notes.splitlines() if "not used" in line)
    assert unused.endswith(": step/mo2gps.clk.")


def corrections(tmp_path, folders, dialect="tempo2"):
    tim = tmp_path / "scratch.tim"
    tim.write_text("FORMAT 1\n" + "".join(f"toa 1400 {mjd:.6f} 1 pks\n" for mjd in MJD))
    notes = []
    used = correct_clocks(tim, {"pks": "UTC(PKS)"}, given_clocks(clock_files(folders)), dialect, notes)
    moved = [
        np.longdouble(line.split()[2]) - np.longdouble(f"{mjd:.6f}")
        for line, mjd in zip(tim.read_text().splitlines()[1:], MJD, strict=True)
    ]
    return 86400 * np.array(moved, float), used, notes


def clock_folder(folder, **files):
    folder.mkdir()
    for name, text in files.items():
        (folder / f"{name}.clk").write_text(text)
    return folder


def test_earlier_folders_come_first_and_later_ones_fill_the_gaps(tmp_path):
    release = clock_folder(tmp_path / "release", pks2gps="# UTC(PKS) UTC(GPS)\n50000 1e-3\n57201 1e-3\n")
    others = {
        "pks2gps": "# UTC(PKS) UTC(GPS)\n50000 2e-3\n60000 2e-3\n",
        "gps2utc": "# UTC(GPS) UTC\n50000 4e-3\n60000 4e-3",
    }
    general = clock_folder(tmp_path / "general", **others)
    seconds, used, notes = corrections(tmp_path, [release, general])
    np.testing.assert_allclose(seconds, np.where(LATE, 6e-3, 5e-3), atol=1e-6)
    assert len(used) == 3 and not notes
    np.testing.assert_allclose(corrections(tmp_path, [general, release])[0], 6e-3, atol=1e-6)


@pytest.mark.parametrize("dialect, late, words", [("tempo2", 0, SERIOUS), ("pint", 1e-3, "TOAs lie outside")])
def test_toas_beyond_a_file_get_what_their_writer_gives_them(tmp_path, dialect, late, words):
    folder = clock_folder(tmp_path / "short", pks2utc="# UTC(PKS) UTC\n50000 1e-3\n57201 1e-3\n")
    seconds, _, (note,) = corrections(tmp_path, folder, dialect)
    np.testing.assert_allclose(seconds, np.where(LATE, late, 1e-3), atol=1e-6)
    assert note.startswith(words)


def test_tempo_s_columns_are_read_as_microseconds(tmp_path):
    clock = read_clock(write_clocks(tmp_path / "clocks", 3e-6) / "time_gbt.dat")
    assert (clock.start, clock.end) == ("UTC(GBT)", GPS)
    np.testing.assert_allclose(clock.seconds(MJD), 3e-6 * LATE, atol=1e-15)


def test_the_chain_of_least_badness_is_taken(tmp_path):
    rows = "\n50000 0\n60000 0\n"
    files = {
        "direct": "# UTC(AO) UTC 100" + rows,
        "ao2gps": "# UTC(AO) UTC(GPS)" + rows,
        "gps": "# UTC(GPS) UTC" + rows,
    }
    ((_, chain),) = chains_by_date("UTC(AO)", given_clocks(clock_files(clock_folder(tmp_path / "c", **files))), MJD)
    assert [file.end for file in chain.files] == [GPS, UTC]


@pytest.mark.parametrize("text", ["", "50000 0\n60000 0\n", "# UTC(PKS) UTC(GPS)\n# nothing yet\n"])
def test_a_clock_file_without_a_header_or_rows_is_refused_by_name(tmp_path, text):
    with pytest.raises(InputError, match=r"pks2gps\.clk.*begins with a line such as"):
        check_clocks(clock_files(clock_folder(tmp_path / "c", pks2gps=text)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_clock_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "a.clk").write_bytes("# UTC(PKS) UTC\r\n50000\t\u22121.5E-6 a remark\r\n60000 .5D-6".encode(encoding))
    assert read_clock(tmp_path / "a.clk").seconds(np.array([55000.0])) == pytest.approx(-0.5e-6, abs=1e-15)


def test_a_missing_observatory_clock_heads_the_summary(package, tmp_path):
    timing, notes = said(ptamap.read_timing, write_pair(tmp_path / "data", "a", "lofar"), engine=package)
    check = noise_check(timing).assign_attrs(notes=notes, engine_version="any")
    first = summary_page({"noise_check.nc": check}, {}, [], "mine", False, [], "").split("<h2>")[1]
    assert first.startswith("Read this first") and "observatory lofar" in first


@pytest.mark.long
def test_the_engines_agree_at_every_observatory_that_both_know(tempo2, tmp_path):
    ours, theirs = sites.tempo2_sites(), sites.pint_sites()
    shared = {ours[name].position: name for name in sorted(ours.keys() & theirs.keys()) if any(ours[name].position)}
    names = (
        [*shared.values(), "coe"] if os.environ.get("PTAMAP_ALL_SITES") else ["gmrt", "eff", "coe", "lapalma", "pks"]
    )
    for name in names:
        write_pair(tmp_path, f"at{name}", name, "CLK UNCORR\n" + ("" if name == "coe" else "CORRECT_TROPOSPHERE N"))
    (first, notes), (second, _) = (said(ptamap.read_timing, tmp_path, engine=engine) for engine in (tempo2, "pint"))
    assert not json.loads(first.untimed) and not json.loads(second.untimed)
    assert "site gmrt is out of date by 750 m" in notes or ours["gmrt"].position == theirs["gmrt"].position
    for name in names:
        apart = residuals(first)[f"at{name}"] - residuals(second)[f"at{name}"]
        named = f"put the site {name} " in notes
        assert named != (np.abs(apart - apart.mean()).max() < 1e-8), name


@pytest.mark.long
def test_the_geocentre_has_no_troposphere_in_pint(tmp_path):
    write_pair(tmp_path, "off", "coe")
    write_pair(tmp_path, "on", "coe", "")
    on, off = (residuals(said(ptamap.read_timing, tmp_path, engine="pint", include=x)[0])[x] for x in ("on", "off"))
    assert np.ptp(on - off) < 1e-12


def test_a_position_is_replaced_if_out_of_date_and_named_if_in_doubt():
    notes, old = [], sites.Site("gmrt", (1656342.30, 5797947.77, 2073243.16), "")
    assert sites.settled_position("gmrt", old, None, notes)[0] == 1657059.36
    here, there = (sites.Site("new", (6e6 + metres, 0, 0), "") for metres in (0, 30))
    assert [sites.settled_position("new", here, other, notes) for other in (there, here)] == [(6e6, 0, 0)] * 2
    assert (
        len(notes) == 2 and "out of date by 750 m" in notes[0] and "new 30 m apart" in notes[1] and "100 ns" in notes[1]
    )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_a_pulsar_s_result_does_not_depend_on_the_others_or_on_the_cores(package, tmp_path):
    orbit = "BINARY ELL1H\nPB 6.2 1\nA1 3.8 1\nXDOT 1e-15 1\nTASC 57000 1\nEPS1 1e-5\nEPS2 1e-5\nH3 9e-8\nSTIG 0.3"
    for name, site, lines in (("a", "gmrt", "CLK UNCORR"), ("b", "coe", "EPHEM DE421"), ("c", "gmrt", orbit)):
        write_pair(tmp_path, name, site, lines)
    runs = [
        ptamap.read_timing(tmp_path, engine=package, **options)
        for options in ({}, {"processes": 2}, {"exclude": ["a", "b"]})
    ]
    together, *others = (pulsars_of(timing)[-1] for timing in runs)
    for other in others:
        assert other.name == together.name == "c"
        np.testing.assert_array_equal(other.residual_s, together.residual_s)
        np.testing.assert_array_equal(other.design, together.design)
