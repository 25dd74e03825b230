"""What par and tim files get wrong or leave unsaid, and the checks that catch it."""

import json
from decimal import Decimal

import mixtures
import numpy as np
import pandas as pd
import pytest
from mocks import said

import ptamap
from ptamap.errors import InputError
from ptamap.io import folders
from ptamap.timing.names import PulsarChoice
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import pulsars_of
from ptamap.timing.toa_noise import ToaNoise
from workflow.scripts.summary.steps import noise_check
from workflow.scripts.summary.tables import pulsar_table

COUNT = 80
MJD = 56000 + 20 * np.arange(COUNT)
NOISE_S = 2e-6 * np.random.default_rng(0).standard_normal(COUNT)
LEFT_S = NOISE_S - np.polyval(np.polyfit(MJD - 56800, NOISE_S, 2), MJD - 56800)
CHI2R, TRES = np.sum((LEFT_S / 1e-6) ** 2) / (COUNT - 3), 1e6 * np.sqrt(np.mean(LEFT_S**2))
RECORD = f"NTOA {COUNT}\nCHI2R {CHI2R:.4f} {COUNT - 3}\nTRES {TRES:.3f}"
# The lines of each par file after the common ones, and the flags of every tenth TOA.
CASES = {
    "plain": ("F1 0 1", ""),
    "spin_held": ("F1 0", ""),
    "no_spin_down": ("", ""),
    "cut": ("F1 0 1", "-cut snr"),
    "cut_but_counted": (f"F1 0 1\nNTOA {COUNT}", "-cut snr"),
    "orphan": ("F1 0 1", "\n -padd 0.25"),
    "log_equad": ("F1 0 1\nT2EQUAD -f L -6", ""),
    "log_ecorr": ("F1 0 1\nTNECORR -f L -6\nTNDMAmp -13\nTNDMGam 2\nTNDMC 5", ""),
    "held_dmx": ("F1 0 1\nDMX_0001 1e-4\nDMXR1_0001 56000\nDMXR2_0001 56100\nF2 1e-40", ""),
    "fitted_dmx": ("F1 0 1\nDMX_0001 1e-4 1\nDMXR1_0001 56000\nDMXR2_0001 56100\nDM1 0", ""),
    "right_record": (f"F1 0 1\n{RECORD}", ""),
    "record_with_efac": (f"F1 0 1\nT2EFAC -f L 2\nCHI2R {CHI2R / 4:.4f}\nTRES {TRES:.3f}", ""),
    "noise_struck_out": (f"F1 0 1\n#TNEF -f L 2\nCHI2R {CHI2R / 4:.4f}", ""),
    "toas_struck_out": (f"F1 0 1\nNTOA {COUNT + 2}", "\nC t 1400 56000.5 1 @"),
    "wrong_record_of_struck_out_noise": (f"F1 0 1\n#TNEF -f L 2\nCHI2R {CHI2R / 16:.4f}", ""),
    "record_of_pint": (f"F1 0 1\nCHI2 {CHI2R * (COUNT - 3):.2f}", ""),
    "empty_record": ("F1 0 1\nNTOA 0\nCHI2R nan 0\nTRES 0.000", ""),
    "wrong_record": (f"F1 0 1\nNTOA {COUNT + 1}\nCHI2R {CHI2R / 1.3:.4f}\nTRES {TRES / 1.2:.3f}", ""),
    "errors_too_large": (f"F1 0 1\nT2EFAC -f L 20\nCHI2R {CHI2R / 4:.4f}", ""),
}


def write_case(folder, name, lines, flags):
    # Each gets a place of its own, since one pulsar under two names would be refused.
    hour = list(CASES).index(name) if name in CASES else 22
    head = f"RAJ {hour}:00:00\nDECJ 10:00:00\nF0 1 1\nPEPOCH 56800\nDM 0\nUNITS TDB\nEPHEM DE440\nEPHVER 5\nNE_SW 0"
    toas = [
        f"t{row} 1400 {int(mjd) + Decimal(late) / 86400:.19f} 1 @ -f L {flags if row % 10 == 5 else ''}"
        for row, (mjd, late) in enumerate(zip(MJD, LEFT_S, strict=True))
    ]
    (folder / f"{name}.par").write_text(f"PSRJ {name}\n{head}\n{lines}\n")
    (folder / f"{name}.tim").write_text("\n".join(["FORMAT 1", *toas, ""]))


class Reading:
    def __init__(self, folder, engine):
        for name, case in CASES.items():
            write_case(folder, name, *case)
        self.folder = folder
        self.timing, self.notes = said(ptamap.read_timing, folder, engine=engine, check=False)
        self.pulsars = {pulsar.name: pulsar for pulsar in pulsars_of(self.timing)}

    def warned(self, words):
        """The pulsars that the warnings with these words name."""
        text = " ".join(line for line in self.notes.splitlines() if words in line)
        return set(CASES) & {word.strip("(),.") for word in text.split()}

    def error_us(self, name):
        pulsar = self.pulsars[name]
        return 1e6 * np.sqrt(ToaNoise(pulsar, noise_model(pulsar, Remarks())).variance)


@pytest.fixture(scope="module", params=["pint", "tempo2"])
def reading(request, tmp_path_factory):
    engine = request.getfixturevalue("tempo2") if request.param == "tempo2" else "pint"
    return Reading(tmp_path_factory.mktemp("cases"), engine)


def test_the_spin_down_is_marginalised_without_a_fit_flag(reading):
    found = said(ptamap.fit_amplitudes, reading.timing.sel(pulsar=["plain", "spin_held", "no_spin_down"]), [5e-9])[0]
    np.testing.assert_allclose(found.variance[0, 1:], found.variance[0, 0].item(), rtol=1e-5)
    assert reading.warned("marginalised all the same") == {"spin_held", "no_spin_down"}


def test_other_held_parameters_that_absorb_slow_signals_are_warned_of(reading):
    assert (
        reading.warned("holds DMX, higher derivatives of the spin fixed") == reading.warned(" fixed.") == {"held_dmx"}
    )


def test_cut_toas_are_left_out_unless_the_par_file_counts_them(reading):
    assert [reading.pulsars[name].time_s.size for name in ("cut", "cut_but_counted")] == [COUNT - 8, COUNT]


def test_a_line_of_flags_alone_is_passed_over(reading):
    np.testing.assert_array_equal(reading.pulsars["orphan"].residual_s, reading.pulsars["plain"].residual_s)
    assert reading.warned("lines of flags without a TOA") == {"orphan"}


def test_tempo2_passes_over_it_too(tempo2_program, tmp_path):
    write_case(tmp_path, "orphan", *CASES["orphan"])
    residual, _, _ = mixtures.tempo2_reading(tmp_path / "orphan", tmp_path)
    assert np.ptp(residual - LEFT_S) < 1e-9


def test_noise_lines_in_log10_seconds_are_read_so(reading):
    for name in ("log_equad", "log_ecorr"):
        np.testing.assert_allclose(reading.error_us(name), np.sqrt(2))
    assert reading.warned("log10 of seconds") == {"log_equad", "log_ecorr"}
    assert reading.pulsars["log_ecorr"].noise["log_ecorr_dm_gp_log10_A"] == -13


def test_a_par_file_s_record_is_compared_with_our_fit(reading, tmp_path):
    assert reading.warned("We do not get the fit") == {
        "wrong_record",
        "errors_too_large",
        "wrong_record_of_struck_out_noise",
    }
    fitted, notes = said(ptamap.fit_amplitudes, reading.timing, [5e-9])
    check = noise_check(reading.timing).assign_attrs(notes=reading.notes, engine_version="any")
    outputs = {"csv": tmp_path / "pulsars.csv", "notes": tmp_path / "notes.txt"}
    pulsar_table(check, fitted.assign_attrs(notes=notes), [], [], outputs)
    row = pd.read_csv(outputs["csv"]).set_index("pulsar").loc["wrong_record"]
    expected = {
        "par_toa_count": COUNT + 1,
        "toa_count": COUNT,
        "par_reduced_chi2": CHI2R / 1.3,
        "par_rms_us": TRES / 1.2,
    }
    expected |= {"refit_reduced_chi2": CHI2R, "refit_rms_us": TRES}
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-3)
    assert all(words in row.par_differs for words in ("NTOA", "chi-squared", "TRES"))
    (low,) = (line for line in notes.splitlines() if "far below 1" in line)
    assert "for errors_too_large (0.0" in low and low.count("(") == 1


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_one_toa_alone_in_its_epoch_leaves_its_backend_s_keys_their_names(tmp_path):
    write_case(tmp_path, "a", "F1 0 1\nT2EFAC -f L 2\nTNECORR -f L 3", "")
    lines = (tmp_path / "a.tim").read_text().splitlines()
    (tmp_path / "a.tim").write_text("\n".join([*lines, *(line.replace("1400", "800") for line in lines[2:]), ""]))
    (pulsar,) = pulsars_of(ptamap.read_timing(tmp_path, engine="pint"))
    assert pulsar.noise["a_L_efac"] == 2 and pulsar.noise["a_L_log10_ecorr"] == pytest.approx(np.log10(3e-6))
    errors = 1e6 * np.sqrt(ToaNoise(pulsar, noise_model(pulsar, Remarks())).variance)
    np.testing.assert_allclose(errors, np.r_[np.hypot(2, 3), np.full(2 * COUNT - 2, 2)])


def test_the_par_file_beside_a_tim_file_comes_before_one_in_a_folder_of_its_own(tmp_path):
    for name in ("J1/J1.DMX.par", "J1/J1_all.tim", "J1/tims/one.tim", "DM12.par/J1.other.par"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("")
    pairs, notes = said(folders.timing_pairs, tmp_path, PulsarChoice())
    assert pairs == [(tmp_path / "J1/J1.DMX.par", tmp_path / "J1/J1_all.tim")]
    assert "DM12.par/J1.other.par" in notes and "`par_dir`" in notes
    assert folders.preferred(folders.pulsar_files(tmp_path), [pairs[0][1]]) == [pairs[0][0]]


def test_a_missing_include_counts_unless_it_is_skipped(tmp_path):
    (tmp_path / "a.tim").write_text("SKIP\nINCLUDE gone.tim\nNOSKIP\ninclude b.tim\nEND\nINCLUDE gone.tim\n")
    (tmp_path / "b.tim").write_text("C INCLUDE gone.tim\n")
    folders.check_includes(tmp_path / "a.tim")
    (tmp_path / "b.tim").write_text("INCLUDE a.tim\n INCLUDE lost one.tim")
    with pytest.raises(InputError, match=r"b\.tim includes .*lost one\.tim"):
        folders.check_includes(tmp_path / "a.tim")


@pytest.mark.long
def test_epta_s_release_is_read_as_shipped(public_data, package):
    release = public_data / "epta_dr2_release"
    clocks = [release / "clockfiles", public_data / "clock_ipta"]
    timing, notes = said(
        ptamap.read_timing, release / "DR2new", release / "noisefiles/DR2new", engine=package, clock_dir=clocks
    )
    found = ptamap.fit_amplitudes(timing, [6e-9])
    assert found.variance.item() ** 0.5 / 6.21e-15 == pytest.approx(1, abs=0.002)
    assert found.reduced_chi2.item() == pytest.approx(0.955, abs=0.002) and "We do not get" not in notes


@pytest.mark.long
def test_inpta_s_release_is_read_as_shipped(public_data, package):
    timing, _ = said(
        ptamap.read_timing, public_data / "inpta_dr2_sample", engine=package, clock_dir=public_data / "clock_ipta"
    )
    assert ptamap.fit_amplitudes(timing, [1e-8]).reduced_chi2.item() == pytest.approx(0.996, abs=0.002)
    assert json.loads(timing.par_fits)["J1744-1134"]["refit_reduced_chi2"] == pytest.approx(1.0036, abs=0.002)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_tempo2_times_both_of_a_parkes_pair(public_data, tempo2):
    timing = ptamap.read_timing(public_data / "ppta_dr3_pair", engine=tempo2, clock_dir=public_data / "clock")
    differences = {name: row["par_differs"] for name, row in json.loads(timing.par_fits).items()}
    assert timing.sizes["pulsar"] == 2 and differences == {"J1446-4701": "", "J1545-4550": ""}
