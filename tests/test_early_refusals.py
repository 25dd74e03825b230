"""Faults in files, bands and sources are refused while the workflow is planned, under the key that names them."""

import pytest
import yaml
from mocks import simulated, uneven_pulsar, write_feather
from runner import ROOT, planned

from ptamap.errors import InputError
from ptamap.io import store
from ptamap.io.spans import rough_span_s
from ptamap.simulate.populations import shell
from ptamap.sources.binaries.scan import band_of
from workflow.scripts.common.config import checks
from workflow.scripts.common.config.schema import load
from workflow.scripts.noise import steps as noise
from workflow.scripts.timing import steps as timing

MOCK = "count: 6, observation: {span_yr: 10, cadence_days: 30}, products: [binaries]"
BINARY = "ra_deg: 1, dec_deg: 2, frequency_hz: 1e-8"
PAR = "PSRJ J1\nRAJ 1:00:00\nDECJ 5:00:00\nF0 300\nPEPOCH 55000\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    for name in ("feathers", "whole", "broken", "clocks"):
        (tmp_path / name).mkdir()
    for number in range(5):
        write_feather(tmp_path / f"feathers/{number}.feather", uneven_pulsar(rng, f"J{number}"), phi=float(number))
    texts = {"whole/J1.par": PAR, "broken/J1.par": PAR, "broken/J1.tim": "INCLUDE tims/lost.tim", "clocks/a.clk": ""}
    texts["whole/J1.tim"] = "FORMAT 1\na 1400 55000.5 1 @\nC b 1400 50000.5 1 @\nc 1400 55100.5 1 @\n"
    texts |= {"cut.json": '{"J1_efac": 1', "other.json": '{"B9_efac": 1}', "microseconds.json": '{"J1_log10_ecorr": 3}'}
    texts |= {"no_position.csv": "name,z\na,1\n", "distances.csv": "name,dist,dist_err\nJ1,4.6,0.9\n"}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)


def check(entry, top=""):
    text = f"{{paper: false, engine: pint, arrays: {{m: {{{entry}}}}}, {top}}}"
    return checks.check(planned(load(ROOT / "config.yaml", yaml.safe_load(text))))


@pytest.mark.parametrize(
    "entry, top, message",
    [
        ("timing: feathers, noise_file: cut.json", "", r"arrays\.m\.noise_file: cut\.json, line 1"),
        ("timing: feathers, noise_file: other.json", "", r"arrays\.m\.noise_file: .*no parameter of these"),
        ("timing: feathers, noise_file: microseconds.json", "", r"arrays\.m\.noise_file: .*log10 of seconds"),
        ("timing: feathers, catalogue: no_position.csv", "", r"arrays\.m\.catalogue: .*no header"),
        ("timing: broken", "", r"arrays\.m\.timing: .*includes broken/tims/lost\.tim"),
        ("timing: whole", "clock_dir: [clocks]", r"^clock_dir: clocks/a\.clk is empty"),
        (MOCK, "host_galaxies: no_position.csv", r"^host_galaxies: no_position\.csv"),
        (MOCK, "binary_search: {lowest_hz: 4, highest_hz: 30}", r"^binary_search\.lowest_hz: .*in Hz"),
        (MOCK + ", binary_search: {highest_hz: 1e-6}", "", r"^arrays\.m\.binary_search\.highest_hz"),
        (MOCK, "binary_search: {lowest_hz: 2e-7}", r"^binary_search\.highest_hz: .*must rise"),
        ("timing: feathers, products: [binaries]", "binary_search: {lowest_hz: 1e-11}", r"^binary_search\.lowest_hz"),
        (MOCK, "noise_fit: {harmonics: 200, use: fitted}", r"^noise_fit\.harmonics: m can have 60 at most"),
        (
            MOCK + f", sources: [{{{BINARY}, chirp_mass_msun: 1e9, distance_mpc: 1e-9}}]",
            "",
            r"m\.sources\.0\.distance_mpc",
        ),
        (
            MOCK,
            f"sources: [{{{BINARY}, chirp_mass_msun: 1e12, strain: 1e-14}}]",
            r"^sources\.0\.chirp_mass_msun.*merges",
        ),
    ],
)
def test_the_dry_run_refuses_by_key(entry, top, message):
    with pytest.raises(InputError, match=message):
        check(entry, top)


def test_a_band_above_the_usual_harmonics_gets_more_of_them(rng):
    assert check(MOCK, "binary_search: {highest_hz: 1.5e-7}") == []
    residuals = simulated(shell(2, 1, 2, rng), observation={"span_yr": 10, "cadence_days": 30})
    compressed = noise.compressed(residuals, 14, {"white": "none"}, 10.0, highest_hz=1.5e-7)
    assert band_of(compressed.frequency.values, None, 1.5e-7).edges[-1] == pytest.approx(1.5e-7)
    store.write(compressed, "small.nc")
    with pytest.raises(InputError, match=r"noise_fit\.harmonics: m can have 48 at most"):
        check("timing: small.nc, products: [noise]", "noise_fit: {harmonics: 60}")


def test_the_span_of_tim_files_is_found_without_timing_them(tmp_path):
    assert rough_span_s(tmp_path / "whole") == 100 * 86400


@pytest.mark.filterwarnings("ignore:.*gives no distance for these")
def test_distances_may_come_by_name_alone():
    assert check("timing: feathers, catalogue: distances.csv") == []
    found = timing.listed_catalogue("distances.csv", "feathers").sel(pulsar="J1")
    assert (found.distance_kpc, found.distance_err_kpc) == (4.6, 0.9) and found.ra_deg == pytest.approx(57.29578)
