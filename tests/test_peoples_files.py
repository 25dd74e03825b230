"""Files as other programs and services write them, the choice among them, and the timing that is kept."""

import json
import pickle
from decimal import Decimal

import numpy as np
import pytest
from astropy.cosmology import Planck18
from mocks import as_timing, model_covariance, said, uneven_pulsar, write_feather
from numpy.testing import assert_allclose
from test_unseen_par_files import write_case

import ptamap
from ptamap.errors import InputError, gravest_first
from ptamap.files import read_text
from ptamap.io import folders, git, store
from ptamap.io.catalogue import read_distances
from ptamap.io.clocks import clock_files
from ptamap.io.engines import running
from ptamap.io.partim.lines import parse_par
from ptamap.io.partim.pair import Pair
from ptamap.io.tables.targets import read_targets
from ptamap.timing.names import PulsarChoice
from ptamap.timing.pulsars import pulsars_of
from workflow.scripts.common.config.user_files import files_named_in

NAME = "J0100+0100"
AT_REDSHIFT = Planck18.luminosity_distance(0.03).value


def written(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_text_comes_through_in_any_usual_encoding(tmp_path, encoding):
    for text in ("name,RA (°),Dec (°),px (µas)\nJ1,1,2,3\n", "name,ra_deg,dec_deg\nJ0437–4715,69.3,–47.2\n"):
        (tmp_path / "a").write_bytes(text.encode(encoding))
        assert read_text(tmp_path / "a", plain=False).lstrip("\ufeff") == text


@pytest.mark.parametrize(
    ("headings", "cells", "distance_mpc"),
    [
        *((heading, "25", 25) for heading in ("D [Mpc]", "DistMpc", "dL_Mpc", "lumdist (Mpc)", "Distance/Mpc")),
        ("D_L (Gpc)", "0.025", 25),
        *((heading, "0.03", AT_REDSHIFT) for heading in ("z", "z_CMB", "zhel", "z_spec", "Redshift (z)")),
        *((heading, "8993.77", AT_REDSHIFT) for heading in ("cz", "cz (km/s)", "v_helio [km/s]")),
        ("zhelio,zcmb", "0.029,0.03", AT_REDSHIFT),
        ("z,redshift", "7.5,0.03", AT_REDSHIFT),
        ("g,r,z", "6,7,7.5", np.nan),
        ("dist_mpc,z", "25,-0.001", 25),
        ("z", "-0.001", np.nan),
        ("GLADE no,z_helio,z_cmb,z flag,d_L,d_L err", "7,0.005,0.006,1,25,null", 25),
    ],
)
def test_a_galaxy_s_distance_under_any_usual_heading(tmp_path, headings, cells, distance_mpc):
    table, warned = said(read_targets, written(tmp_path / "g.csv", f"name,ra_deg,dec_deg,{headings}\nA,1,2,{cells}\n"))
    assert_allclose(table.distance_mpc, distance_mpc, rtol=1e-5)
    assert not warned


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,ra_deg,dec_deg,D\nA,1,2,25\n", "d has no unit"),
        ("name,ra_deg,dec_deg,z\nA,1,2,15.4\n", "may be a magnitude"),
        ("name,ra_deg,dec_deg\nA,1,2\nGrand total:,1,2\n", "line 3.*summary row"),
        ("name\tra_deg\tdec_deg\tz\tD_Mpc\nA\t1\t\t2\t0.1\t9\nB\t1\t2\t\t9\n", "line 3.*gap is ambiguous"),
        ("Object Name|RA|DEC\nA|17.3|32.4\n", "degrees or hours"),
    ],
)
def test_an_ambiguous_table_of_galaxies_names_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_targets(written(tmp_path / "g.txt", text))


@pytest.mark.parametrize(
    ("text", "distance_mpc"),
    [
        ("name\t\tra_deg\tdec_deg\t\tD_Mpc\nA\t\t\t17\t-2\t9\nSumatra\t17\t-2\t\t\t9\n", 9),
        ("GLADE+,GWGC,RAJ2000,DEJ2000,Bmag,BMAG,zhelio,zcmb,f_zcmb,dL,e_dL\n7,-,17,-2,15,-20,0.002,0.003,0,9,\n", 9),
        ("name\tra_deg\tdec_deg\tD_Mpc\tz\nA\t17\t-2\t\t0.03\nB\t17\t-2\t\t0.03\n", AT_REDSHIFT),
        ("Title\n\nNo.|Object Name|RA|DEC|Velocity|Redshift|Redshift Flag\n1|A| 17.0| -2.0|8994|0.03|\n", AT_REDSHIFT),
    ],
)
def test_runs_of_tabs_empty_cells_and_ned_s_degrees(tmp_path, text, distance_mpc):
    table = read_targets(written(tmp_path / "g.txt", text))
    for name, value in (("ra_deg", 17), ("dec_deg", -2), ("distance_mpc", distance_mpc)):
        assert_allclose(table[name], value)


def test_distances_as_enterprise_keeps_them(tmp_path):
    given = {"J1": [0.7, 0.1], "J2": [2, 0.4, "DM"], "J3": 1.5, "J4": [1.0, 0.2], "J5": {"dist_pc": 300}}
    table, _ = said(read_distances, written(tmp_path / "d.json", json.dumps(given)))
    assert_allclose(table.distance_kpc, [0.7, 2, 1.5, np.nan, 0.3])
    assert_allclose(table.distance_err_kpc, [0.1, 0.4, np.nan, np.nan, np.nan])


@pytest.fixture
def one_pulsar(tmp_path, rng):
    """A folder with one feather file, and its covariance under a noise file."""
    (tmp_path / "toas").mkdir()
    write_feather(tmp_path / f"toas/{NAME}.feather", uneven_pulsar(rng, NAME, epochs=15))

    def covariance(name, text):
        noise = written(tmp_path / name, text).parent
        timing, _ = said(ptamap.read_timing, tmp_path / "toas", noise, check=False)
        assert files_named_in({"noise_file": str(noise)}) == {"noise_file": [tmp_path / name]}
        return model_covariance(pulsars_of(timing)[0])

    return covariance


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (f"{NAME}_noise.txt", "# PAL2\nefac-A 2\nRN-Amplitude\t-13\n\nRN-spectral-index 3.0\n"),
        (f"{NAME}.json", '{"A_efac": 2, "red_noise_log10_A": -13, "red_noise_gamma": 3}'),
        ("n.json", json.dumps({f"{NAME}_A_efac": 2, f"{NAME}-red-noise-log10A": -13, f"{NAME}.red.noise.gamma": 3})),
        ("n.json", json.dumps({NAME: {"A_efac": 2, "log10_A_RedNoise": -13, "red noise spectral index": 3}})),
    ],
)
def test_noise_in_any_plain_spelling(one_pulsar, name, text):
    usual = json.dumps({NAME: {"A_efac": 2, "red_noise_log10_A": -13, "red_noise_gamma": 3}})
    assert_allclose(one_pulsar(f"theirs/{name}", text), one_pulsar("ours/n.json", usual), rtol=1e-12)


@pytest.mark.parametrize("keys", [{"scint_log10_A": -13, "scint_gamma": 3}, {"TNRedAmp": -13}, {"dm_gp_log10_A": -13}])
def test_noise_that_is_not_understood_is_refused_until_it_is_null(one_pulsar, keys):
    with pytest.raises(InputError, match=rf"_{next(iter(keys))}.*Rename.*null"):
        one_pulsar("a/n.json", json.dumps({NAME: {"efac": 2} | keys}))
    ignored = one_pulsar("b/n.json", json.dumps({NAME: {"efac": 2} | dict.fromkeys(keys)}))
    assert_allclose(ignored, one_pulsar("c/n.json", json.dumps({NAME: {"efac": 2}})))


def test_stored_residuals_with_such_a_key_still_open(tmp_path, rng):
    pulsar = uneven_pulsar(rng, NAME, epochs=15, efac=1.0, scint_log10_A=-13.0)
    store.write(as_timing([pulsar]), tmp_path / "residuals.nc")
    _, warned = said(ptamap.read_timing, tmp_path / "residuals.nc")
    assert warned.startswith("Important") and "scint_log10_A" in warned


def engine_model(folder, lines, engine="tempo2"):
    write_case(folder, "a", lines, "")
    text = (folder / "a.par").read_text().replace("EPHVER 5\n", "", 1)
    return Pair.read(parse_par(written(folder / "a.par", text)), folder / "a.tim", engine).model


@pytest.mark.parametrize(
    ("mark", "angles"),
    [
        ("# Format: tempo", [68, 40]),
        ("F1 -1D-16\nSOLARN0 0", [68, 40]),
        ("NITS 1\nEPHVER 5", [112, 50]),
        ("# Format: pint\nSOLARN0 0", [112, 50]),
    ],
)
def test_tempo_s_ddk_has_the_iau_s_angles(tmp_path, mark, angles):
    model = engine_model(tmp_path, f"{mark}\nBINARY DDK\nPB 9\nA1 9\nT0 56000\nKIN 112\nKOM 50\nPMRA 1", "pint")
    assert [model[key].number() for key in ("KIN", "KOM")] == angles


def test_padded_numbers_and_idle_lines_of_the_other_package(tmp_path):
    model = engine_model(tmp_path, "# Format: pint\nDM001 0\nF02 1e-30\nNE_SW1 0.0\nSWEPOCH 56000\nSWP 2")
    assert {"DM1", "F2"} <= model.keys() and "SW1" not in model.file() and "SWP" not in model.file()
    with pytest.raises(InputError, match=r"NE_SW1 0\.1.*engine: pint"):
        engine_model(tmp_path, "NE_SW1 0.1")


def test_fd_leaves_toas_of_infinite_frequency_alone(tmp_path, tempo2):
    mhz = np.tile([0, 400, 900, 3000], 10)
    delay = 2e-5 * np.log(np.where(mhz, mhz, 1000) / 1000)
    toas = (f"t {mhz[i]} {56000 + 30 * i + Decimal(delay[i]) / 86400} 1 @\n" for i in range(40))
    written(tmp_path / "a.tim", "FORMAT 1\n" + "".join(toas))
    written(tmp_path / "a.par", "# Format: pint\nPSR a\nRAJ 1:00:00\nDECJ 1:00:00\nF0 1 1\nPEPOCH 56000\nFD1 2e-5 1\n")
    timing, _ = said(ptamap.read_timing, tmp_path, engine=tempo2)
    assert timing.sizes["toa"] == 40 and np.abs(timing.residual_s).max() < 1e-9


@pytest.mark.parametrize(
    ("others", "exclude", "chosen"),
    [
        (["a.gls.par", "a.gls.t2.par"], [], "a.gls.t2.par"),
        (["a.gls.par", "a.gls.t2.par"], ["a.gls.t2"], "a.gls.par"),
        (["a.par", "a_old.par", "copy of a.par"], [], "a.par"),
        (["a.par", "a_old.par"], ["a.par"], "a_old.par"),
    ],
)
def test_one_of_a_pulsar_s_par_files_is_chosen(tmp_path, others, exclude, chosen):
    write_case(tmp_path, "a", "", "")
    text = (tmp_path / "a.par").read_text()
    (tmp_path / "a.par").unlink()
    for name in others:
        written(tmp_path / name, text)
    pairs, warned = said(folders.timing_pairs, tmp_path, PulsarChoice(exclude))
    assert pairs == [(tmp_path / chosen, tmp_path / "a.tim")] and bool(warned) != bool(exclude)
    assert ptamap.read_catalogue(tmp_path, exclude).sizes["pulsar"] == 1


def test_include_keeps_the_pulsars_that_it_names():
    found = ptamap.read_catalogue("mpta", include=["PSR J0030+0451", "J0437-4715"], exclude="J0030+0451")
    assert found.pulsar.values.tolist() == ["J0437-4715"]
    with pytest.raises(InputError, match="`include` names J9"):
        ptamap.read_catalogue("mpta", include="J9")


def test_a_pulsar_is_timed_once_for_its_files_and_its_clocks(tmp_path, tempo2, monkeypatch):
    timed, run_batch = [], running._run_batch
    monkeypatch.setattr(running, "_run_batch", lambda *a: timed.extend(job.name for job in a[1]) or run_batch(*a))
    (folder := tmp_path / "toas").mkdir()
    for name in ("plain", "spin_held"):
        write_case(folder, name, "F1 0 1", "")
    written(folder / "broken.par", "PSRJ broken\n")

    def read(**options):
        timed.clear()
        return said(ptamap.read_timing, folder, engine=tempo2, cache_dir=tmp_path / "cache", check=False, **options)

    fresh = read(include="plain")
    assert timed == ["plain"]
    read(exclude="broken")
    assert timed == ["spin_held"]
    kept = read(include="plain")
    assert not timed and kept[0].identical(fresh[0]) and kept[1] == fresh[1]
    read(exclude="broken", noise=written(tmp_path / "noise.json", '{"plain_efac": 2}'), last_mjd=57000)
    assert not timed
    write_case(folder, "plain", "F1 -1e-20 1", "")
    read(exclude="broken")
    assert timed == ["plain"]
    read(include="plain", clock_dir=written(tmp_path / "c/a2gps.clk", "# UTC(A) UTC(GPS)\n50000 0\n").parent)
    assert timed == ["plain"]


def test_the_root_of_a_repository_of_clocks_puts_tempo2_s_files_first(tmp_path):
    names = "T2runtime/clock/gbt2gps.clk", "tempo/clock/time_gbt.dat", "log/T2runtime/clock/gbt2gps.clk.log"
    paths = [written(tmp_path / name, "") for name in names]
    assert clock_files(tmp_path) == files_named_in({"clock_dir": str(tmp_path)})["clock_dir"] == paths[:2]


def test_pointers_of_git_lfs_are_no_data(tmp_path):
    written(tmp_path / "toas/a.tim", "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n")
    with pytest.raises(InputError, match=r"a\.tim in Git LFS.*Install git-lfs"):
        git.refuse_pointers(tmp_path, "theirs")


def test_an_unknown_keyword_names_the_known_ones(rng):
    timing = as_timing([uneven_pulsar(rng, epochs=15)])
    with pytest.raises(TypeError, match=r"^fit_noise\(\) has no keyword chain\. .*gamma.*chains"):
        ptamap.fit_noise(timing, chain=2)
    with pytest.raises(ValueError, match=r"^read_timing\(\) has no keyword noise_file\. .*path, noise"):
        ptamap.read_timing(".", noise_file="a")
    assert pickle.loads(pickle.dumps(ptamap.read_timing)) is ptamap.read_timing


def test_the_gravest_come_first():
    assert gravest_first(["Note: a", "b", "Important: c", "b", "d"]) == ["Important: c", "b", "d", "Note: a"]
