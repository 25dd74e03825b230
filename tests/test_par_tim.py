"""What ptamap makes of par and tim files before and after an engine. No engine runs here."""

import re
from decimal import Decimal

import numpy as np
import pytest
from conftest import ROOT

import ptamap
from ptamap.errors import InputError, PtamapWarning
from ptamap.io import folders
from ptamap.io.clocks import clock_files
from ptamap.io.engines.requests import Timed
from ptamap.io.partim import vocabulary
from ptamap.io.partim.lines import parse_par
from ptamap.io.partim.pair import Pair
from ptamap.io.partim.vocabulary import Refusal
from ptamap.timing.names import PulsarChoice
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.toa_noise import ToaNoise
from ptamap.units import DAY, YEAR

PAR = "PSRJ J1\nRAJ 01:00:00\nDECJ +10:00:00\nF0 100 1\nF1 0 1\nPEPOCH 56000\nUNITS TDB\n"
PINT = "# PINT_version: 1.1\n"
ORBIT = "PB 10\nA1 5\nTASC 56000\nEPS1 0\nEPS2 0\n"
FOUR = """FORMAT 1
a 800 55000 1 gbt -f A -be B -group G
b 1400 55500 1 GB -f A -be B -group G
c1 800 56000 1 ao -f B -be A -group G
d 1400 56500 1 ao -f B -be A -group G
"""


@pytest.fixture
def read(tmp_path):
    def read(lines="", tim=FOUR, engine="pint", dialect="auto"):
        (tmp_path / "J1.par").write_text(PAR + lines)
        (tmp_path / "J1.tim").write_text(tim)
        return Pair.read(parse_par(tmp_path / "J1.par", dialect), tmp_path / "J1.tim", engine)

    return read


def noise_of(pair):
    toas = pair.toas
    timed = Timed(0 * toas.mjd, toas.mjd * DAY, toas.mhz, np.ones((len(toas), 3)), ["F0", "F1"], [], "")
    pulsar, remarks = pair.pulsar("J1", timed), Remarks()
    model = noise_model(pulsar, remarks)
    assert not remarks.unused
    return ToaNoise(pulsar, model), model


def rms_s(noise, process):
    rows = np.arange(noise.variance.size)
    return np.sqrt(noise.columns(process, rows) ** 2 @ noise.prior(process))


@pytest.mark.parametrize(
    "lines, errors",
    [
        ("T2EFAC -f A 2.5", [2.5, 2.5, 1, 1]),
        ("TNEF -be A 3", [1, 1, 3, 3]),
        ("EFAC tel arecibo 3", [1, 1, 3, 3]),
        ("EFAC mjd 55000 55500 3", [3, 3, 1, 1]),
        ("EQUAD freq 700 900 2\nEFAC name d 4", [5**0.5, 1, 5**0.5, 4]),
        ("TNGlobalEF 3\nTNGlobalEQ -5.5", [19**0.5] * 4),
        ("T2EFAC -f A 2\nT2EFAC -group G 3", [6, 6, 3, 3]),
        ("EPHVER 5\nTNEF -f A 2\nTNEQ -f A -6", [5**0.5] * 2 + [1, 1]),
        (PINT + "TNEF -f A 2\nTNEQ -f A -6", [8**0.5] * 2 + [1, 1]),
        # Tempo2 goes flag by flag, so that this EFAC comes before the EQUAD.
        ("EPHVER 5\nT2EQUAD -group G 1\nT2EFAC -f A 2", [5**0.5] * 2 + [2**0.5] * 2),
        (PINT + "T2EQUAD -group G 1\nT2EFAC -f A 2", [8**0.5] * 2 + [2**0.5] * 2),
        # Each TOA is alone in its epoch.
        ("EPHVER 5\nECORR -f A 2\nECORR -group G 1", [5**0.5] * 2 + [2**0.5] * 2),
        (PINT + "ECORR -f A 2", [1] * 4),
    ],
)
def test_white_noise_lines_select_and_combine_as_in_their_package(read, lines, errors):
    np.testing.assert_allclose(np.sqrt(noise_of(read(lines))[0].variance) * 1e6, errors)


@pytest.mark.parametrize(
    "header, commands, errors",
    [
        ("", "EFAC 2\nEQUAD 2", [2 * 5**0.5] * 4),
        (PINT, "EFAC 2\nEQUAD 2", [8**0.5] * 4),
        ("", "EFAC 2\nESET 4", [4] * 4),
        ("", "SIGMA 3\nEFAC 2", [6] * 4),
        ("", "T2EFAC -f A 2.5\nGLOBAL_EFAC 2", [5, 5, 2, 2]),
        ("", "EFLOOR 1.5\nFMIN 1000", [1.5] * 2),
        (PINT, "EFAC 3\nEMAX 2", [3] * 4),
    ],
)
def test_commands_that_change_uncertainties(read, header, commands, errors):
    np.testing.assert_allclose(read(header, FOUR.replace("\n", f"\n{commands}\n", 1)).toas.error_us, errors)


@pytest.mark.parametrize("header, seconds", [("", [1, 2, 1]), (PINT, [1, 3])])
def test_commands_end_with_their_file_only_in_tempo2(read, tmp_path, header, seconds):
    (tmp_path / "my part.tim").write_text("TIME 2\r\nsimulated 1400 55000 1 @\r\nEND\r\njunk", encoding="utf-16")
    toas = read(header, "FORMAT 1\nTIME 1\na 1400 55000 1 @\nINCLUDE my part.tim\nb 1400 55000 1 @\n").toas
    assert [float((toa.mjd - 55000) * 86400) for toa in toas.each] == pytest.approx(seconds)


def test_toas_that_are_struck_out(read):
    tim = FOUR + "C e 800 57000 1 ao\nSKIP\njunk\nNOSKIP\nCHIME 800 57000 1 ao\n CHIME 800 57100 1 ao\n"
    with pytest.warns(PtamapWarning, match="1 TOAs begin with C or I"):
        assert read("", tim).toas.mjd[4:].tolist() == [57100]
    assert read(PINT, tim).toas.mjd[4:].tolist() == [57000, 57100]
    assert read("START 55500 1\nFINISH 55600").toas.mjd.tolist() == [55500, 56000, 56500]


def test_tempo_s_fixed_formats(read):
    princeton = f"{'3':15}{'1410.000':>9}{'55000.1234567890123':>20}{'2.50':>9}{'':15}{'0.001':>10}"
    parkes = f" {'file.ar':24}{'728.000':>9}{'55001.1234567890123':>21}{'0.25':>8}{'1.50':>8}{'':8}7"
    found = [(t.mhz, t.mjd, t.error_us, t.site, t.flags) for t in read("", f"{princeton}\n{parkes}\n").toas.each]
    assert found == [
        (1410, Decimal("55000.1234567890123"), 2.5, "ao", [("-dmo", "0.001")]),
        (728, Decimal("55001.1234567890123"), 1.5, "pks", [("-padd", "0.25")]),
    ]


@pytest.mark.parametrize(
    "lines, dialect",
    [
        (PINT + "MODE 1", "pint"),
        ("EPHVER 5\nCLOCK TT(TAI)\nTNDMAMP -13", "tempo2"),
        ("CLOCK TT(TAI)", "pint"),
        ("MODE 1\nCLOCK TT(TAI)", "tempo2"),
        ("TNDMAMP -13", "pint"),
        ("SWP 2", "pint"),
        ("TNDMAmp -13", "tempo2"),
    ],
)
def test_who_wrote_a_file(read, lines, dialect):
    assert read(lines).par.dialect == dialect


@pytest.mark.parametrize("dialect, at_1400", [("tempo2", 1 / (2.41e-4 * 1400**2)), ("pint", 1 / (12**0.5 * np.pi))])
def test_the_units_of_tndmamp(read, dialect, at_1400):
    """Against constraints_nestlike.C and PINT's noise_model.py, at the barycentre."""
    tim = "FORMAT 1\n" + "".join(f"a {800 + n % 2 * 600} {55000 + 30 * n} 1 @\n" for n in range(120))
    noise, model = noise_of(read("TNDMAmp -11\nTNDMGam 3\nTNDMC 10", tim, dialect=dialect))
    span = 3570 * DAY
    expected = at_1400 * 1e-11 * np.sqrt(np.sum(YEAR**3 * (np.arange(1, 11) * YEAR / span) ** -3.0 / span))
    np.testing.assert_allclose(rms_s(noise, *model.processes)[:2], [expected * (14 / 8) ** 2, expected])


@pytest.mark.parametrize("header, components", [("EPHVER 5\n", 100), (PINT, 30)])
def test_tempo_s_red_noise(read, header, components):
    (law,) = noise_of(read(header + "RNAMP 0.0332\nRNIDX -3.7"))[1].processes
    amplitude = 0.0332 / (86400 * 365.24 * 1e6 / (2 * np.pi * np.sqrt(3)))
    assert (10**law.log10_amplitude, law.gamma, law.components) == (pytest.approx(amplitude, 1e-4, 0), 3.7, components)


def test_noise_in_a_band_a_group_and_below_the_first_harmonic(read):
    lines = "TNBandNoise 700 900 -13 2 5\nTNGroupNoise -be A -13 2 5\nTNRedAmp -13\nTNRedGam 2\nTNRedC 5\nTNRedFLow -1"
    noise, model = noise_of(read(lines))
    sizes = sorted((rms_s(noise, law) for law in model.processes), key=list)
    unit = 1e-13 * YEAR * np.sqrt(np.sum(1500 * DAY / YEAR / np.arange(1, 6) ** 2) / 12) / np.pi
    np.testing.assert_allclose(sizes, unit * np.array([[0, 0, 1, 1], [1, 0, 1, 0], [10**0.5] * 4]))


def test_each_engine_gets_the_writer_s_meaning_in_its_own_words(read):
    tempo2 = read(PINT + "CLOCK TT(BIPM2021)\nBINARY ELL1\n" + ORBIT + "EPS1DOT 2", engine="tempo2").model
    keys = ("CLK", "NE_SW", "PLANET_SHAPIRO", "EPS1DOT")
    assert [tempo2.text(key) for key in keys] == ["TT(BIPM2021)", "0", "N", "2E-12"]
    pint = read("PLANET_SHAPIRO -1\nTRACK -2\nBINARY ELL1\n" + ORBIT + "FB1 1e-21").model
    assert [pint.text(key) for key in ("NE_SW", "PLANET_SHAPIRO", "TRACK", "PB")] == ["4", "N", "", ""]
    assert pint["FB0"].number() == 1 / 864000


@pytest.mark.parametrize(
    "lines, engine, message",
    [
        ("SWXDM_0001 1e-4 1", "tempo2", "SWXDM_0001.*Set engine: pint"),
        ("GAUSEP_1 56000", "pint", "GAUSEP_1.*Set engine: tempo2"),
        ("EPHVER 5\nSWM 1", "pint", "SWM 1.*Set engine: tempo2"),
        ("TNRedCorner 2", "tempo2", "TNREDCORNER.*Remove it"),
        ("PMRAA 3 1", "pint", "PMRAA.*fitted.*Repair"),
        ("CONSTRAIN PARAM F1 0 1e-20", "tempo2", "CONSTRAIN.*prior"),
        ("F13 1e-99", "tempo2", "F13.*Set engine: pint"),
        ("BINARY ELL1H\n" + ORBIT + "H3 -1e-7\nSTIG -0.5", "pint", "STIG -0.5.*negative.*Set engine: tempo2"),
        ("BINARY T2\n" + ORBIT + "EDOT 1e-14 1", "pint", "EDOT.*no place in Tempo2's ELL1"),
        ("BINARY T2\n" + ORBIT + "KIN 80\nKOM 10", "pint", "BINARY T2.*Set engine: tempo2"),
        ("BINARY MSS\n" + ORBIT, "pint", "BINARY MSS.*Set engine: tempo2"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(read, lines, engine, message):
    with pytest.raises(Refusal, match=rf"J1\.par: `{message}"):
        read(lines, engine=engine)


def test_harmless_lines_pass_and_idle_ones_are_named(read):
    pair = read("PMRV 0\nTNRedCorner 0\nPMRAA 3\nT2EFAC -f Z 2", FOUR)
    noise_of(pair)
    assert all(word in " ".join(pair.notes) for word in ("ignored: PMRAA", "no TOA: `T2EFAC -f Z 2`"))


@pytest.mark.parametrize(
    "suffix, change, message",
    [
        ("par", None, r"J1\.tim has no par file"),
        ("tim", None, r"J1\.par has no tim file"),
        ("tim", lambda text: text[:-26], r"J1\.tim, line 5.*cut short"),
        ("tim", lambda text: text[:-10], r"J1\.tim, line 5.*cut short"),
        ("tim", lambda text: text[:9], r"J1\.tim holds no TOAs"),
        ("tim", lambda text: text.replace(" 1 ao", " 0 ao"), r"J1\.tim.*56000.*no positive uncertainty"),
        ("tim", lambda text: text.replace("-f B", "-to soon"), r"J1\.tim.*-to is soon"),
        ("tim", lambda text: text + "INCLUDE gone.tim\n", r"gone\.tim: No such file"),
        ("tim", lambda text: text + "INCLUDE J1.tim\n", r"J1\.tim includes itself"),
        ("par", lambda text: text[: text.index("PEPOCH")], r"J1\.par has no PEPOCH"),
        ("par", lambda text: text + "DM\n", r"J1\.par: `DM` has no value"),
        ("par", lambda text: text + "DM 1,5\n", r"J1\.par.*1,5 must be a plain number"),
        ("par", lambda text: text.replace("RAJ", "C RAJ"), r"J1\.par.*no position"),
        ("par", lambda text: text + "BINARY XY\n", r"J1\.par: BINARY XY"),
        ("par", lambda text: text + "JUMP band L 0 1\n", r"J1\.par.*must choose TOAs by"),
    ],
)
def test_damaged_files(read, tmp_path, suffix, change, message):
    read()
    path = tmp_path / f"J1.{suffix}"
    path.write_text(change(path.read_text())) if change else path.unlink()
    with pytest.raises(InputError, match=message):
        ptamap.read_timing(tmp_path)


def test_too_many_pulsars_that_cannot_be_timed(tmp_path):
    for number in range(3):
        (tmp_path / f"J{number}.par").write_text(PAR.replace("J1", f"J{number}") + "TNSQ -f A -6\n" * bool(number))
        (tmp_path / f"J{number}.tim").write_text(FOUR)
    with pytest.raises(InputError, match=r"(?s)2 of 3 pulsars cannot be timed.*exclude.*J1: .*TNSQ.*J2: "):
        ptamap.read_timing(tmp_path)


def test_finding_a_release_s_files(tmp_path):
    files = {"a.par": PAR, "a.tim": "INCLUDE more/b.txt", "more/b.txt": FOUR, "lonely.par": "PSRJ J2"}
    files |= {"broken.par": "PSRJ J3\nF0", "broken.tim": "INCLUDE gone.tim\nINCLUDE broken.tim"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert set(folders.timing_files(tmp_path)) == {tmp_path / name for name in files}
    for name in ("PSR j3", "broken"):
        with pytest.warns(PtamapWarning, match=r"no tim file, and are left out: lonely\.par\."):
            assert folders.timing_pairs(tmp_path, PulsarChoice([name])) == [(tmp_path / "a.par", tmp_path / "a.tim")]
    with pytest.raises(InputError, match=r"clock_dir: .* is no folder of clock files"):
        clock_files(tmp_path)


def test_pickles_are_never_opened(tmp_path):
    (tmp_path / "pulsars.pkl").write_bytes(b"")
    for path in (tmp_path, tmp_path / "pulsars.pkl"):
        with pytest.raises(InputError, match=r"pulsars\.pkl is a pickle.*to_feather"):
            folders.timing_files(path)


def test_the_vocabulary_has_every_parameter_of_pint(tmp_path):
    from pint.models.timing_model import AllComponents

    parameters = [getattr(part, name) for part in AllComponents().components.values() for name in part.params]
    (tmp_path / "all.par").write_text("\n".join(getattr(p, "origin_name", p.name) for p in parameters))
    lines = parse_par(tmp_path / "all.par", "pint").lines
    assert len(lines) > 300 and not {line.key for line in lines if not vocabulary.look_up(vocabulary.PAR, line.key)}


def markdown(row):
    unless = "" if row.harmless is None else f"; a fixed {row.harmless} is harmless"
    return f"| `{row.names}` | {row.meaning}{unless} | {' | '.join(row.use.value)} |"


def test_the_docs_show_the_vocabulary():
    shown = re.findall(r"^\| `.*", (ROOT / "docs/reference/par-tim.md").read_text("utf-8"), re.MULTILINE)
    rows = (*vocabulary.PAR, *vocabulary.COMMANDS, *vocabulary.FLAGS)
    assert [markdown(row) for row in rows] == [line for line in shown if line.count("|") == 5]
