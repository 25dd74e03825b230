import tracemalloc

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from mocks import uneven_pulsar, write_feather
from scipy.stats import kstest
from skies import vector

import ptamap
from ptamap.errors import InputError, PtamapWarning
from ptamap.io import store
from ptamap.io.catalogue import assemble, with_distances
from ptamap.io.tables.rows import Entry
from ptamap.response.directions import angles, separation
from ptamap.simulate.populations import disc, shell
from ptamap.timing.pulsars import catalogue_dataset, pulsar_vectors, timing_dataset

CLEAN = "name,ra_deg,dec_deg,distance_kpc\nJ0030-0030,7.5,-0.5,0.325\nJ1909-3744,287.25,-37.75,\n"


def read(tmp_path, content, name="pulsars.csv"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return ptamap.read_catalogue(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.upper().replace("-", "\u2212").replace(",", ",\u00a0"),
        ("Pulsars über 20°, 2026\n\n" + CLEAN.replace("\n", "\n,,,\n\n")).encode("cp1252"),
        'name,RA (deg),Dec (deg),Dist (pc)\n"J0030-0030","7,5","-0,5",325\nJ1909-3744,"287,25","-37,75",N/A\n',
        "PSRJ RAJ DECJ DIST\nJ0030-0030 00:30:00.0 -00:30:00 0.325(8)\nJ1909-3744 19:09:00 -37:45:00.00 *\n",
        "# name ra dec dist\nJ0030-0030 7.5 -0.5 .325\n# a comment\nJ1909-3744 287.25 -37.75 --\n",
        "#  PSRJ        RAJ    DECJ    DIST\n               (hms)  (dms)   (kpc)\n-----\n"
        "1  J0030-0030  00:30  -00:30  0.325\n2  J1909-3744  19:09  -37:45  *\n",
        "psr|ra_hours|dec|px\nJ0030-0030|0.5|-0°30′00″|3.076923076923077\nJ1909-3744|19.15|-37 45 00|-0.2\n",
        'name,RAJD,DECJD,DIST,note\nJ0030-0030,7.5,-0.5,0.325,"two\nlines, really"\nJ1909-3744,287.25,-37.75,nan,\n',
    ],
)
def test_one_table_saved_many_ways(tmp_path, content):
    found = read(tmp_path, content)
    assert found.pulsar.values.tolist() == ["J0030-0030", "J1909-3744"]
    np.testing.assert_allclose(
        [found.ra_deg, found.dec_deg, found.distance_kpc], [[7.5, 287.25], [-0.5, -37.75], [0.325, np.nan]]
    )


@pytest.mark.parametrize(
    "content, message",
    [
        (CLEAN + "psr j0030-0030,1,2,3\n", "line 4.*duplicate of .*line 2"),
        (CLEAN + "Total,294.75,-38.25,0.325\n", "line 4.*summary row"),
        (CLEAN + "X,361,2,3\n", "line 4.*out of range"),
        (CLEAN + "X,1,-91,3\n", "line 4.*out of range"),
        (CLEAN + "X,1,2,1200\n", "line 4.*distance_pc"),
        (CLEAN + "X,1,2,-1\n", "line 4.*out of range"),
        (CLEAN + "X,1,2,far\n", "line 4.*not a number"),
        (CLEAN + "X,1,,3\n", "line 4.*no position"),
        (CLEAN + ",1,2,3\n", "line 4.*no name"),
        (CLEAN + "X,1,5,2,5,3\n", "line 4.*6 values under 4"),
        (CLEAN + "X,1,2", "line 4.*3 values under 4"),
        (CLEAN + "X,12:30:00,2,3\n", "line 4.*RAJ"),
        ("name,RAJ,DECJ\nX,12:61:00,10:00:00\n", "line 2.*not an angle"),
        ("name,ra,dec\nX,12.5,10\nY,3.1,5\n", "line 2.*degrees or hours"),
        ("name,ra_rad,dec\nX,1.5,0.5\n", "line 2.*degrees or radians"),
        ("name,ra_deg,dec_deg,distance\nX,12.5,10,2\n", "line 2.*no unit"),
        ('name,ra_deg,dec_deg,distance_pc\nX,12.5,10,"1,200"\n', "line 2.*thousands"),
        ("name,ra_deg,dec_deg,dist,dist\nX,12.5,10,1,2\n", "line 2.*two columns"),
        ("name,ra_deg,dec_deg\n", "no rows"),
        ("X,12.5,10\n", "no header"),
        ("", "no header"),
        (b"PK\x03\x04\x14\x00\x00\x00", "not a text file"),
    ],
)
def test_faults_name_the_row(tmp_path, content, message):
    with pytest.raises(InputError, match=f"pulsars.csv.*{message}"):
        read(tmp_path, content)


def test_distances_stay_unknown_unless_measured(tmp_path):
    rows = [
        "A,10,0,1.0,0.2,*,*",
        "B,20,0,*,*,2.0,0.1",
        "C,30,0,*,*,0.5,0.3",
        "D,40,0,1.0,0.1,4.0,0.1",
        "E,50,0,2,*,*,*",
    ]
    with pytest.warns(PtamapWarning, match="placeholder.* for A"):
        found = read(tmp_path, "\n".join(["name,ra_deg,dec_deg,DIST,DIST_ERR,PX,PX_ERR", *rows]))
    np.testing.assert_allclose(found.distance_kpc, [np.nan, 0.5, np.nan, 1.0, 2.0])
    np.testing.assert_allclose(found.distance_err_kpc, [np.nan, 0.025, np.nan, 0.1, np.nan])


def test_ecliptic_rows_and_two_names_for_one_pulsar(tmp_path):
    # The solstice lies at RA 90° and a declination of the obliquity.
    with pytest.warns(PtamapWarning, match="A and B"):
        found = read(tmp_path, "name,RAJ,DECJ,ELONG,ELAT\nA,*,*,90,0\nB,06:00:00,23:26:21.4,*,*\n")
    np.testing.assert_allclose([found.ra_deg[0], found.dec_deg[0]], [90, 23.439279], atol=1e-5)


@pytest.mark.parametrize("name, count", [("mpta", 83), ("ng15", 67), ("epta_dr2", 25), ("PPTA_DR3", 32)])
def test_built_in_positions_match_the_pulsars_names(name, count):
    found = ptamap.read_catalogue(name)
    assert found.sizes["pulsar"] == count and found.distance_kpc.count() > 0
    for psr, position in zip(found.pulsar.values, pulsar_vectors(found), strict=True):
        named = SkyCoord(
            f"{psr[1:3]}h{psr[3:5]}m", f"{psr[5:8]}d{psr[8:10] or 30}m", frame="fk4" if psr[0] == "B" else "icrs"
        )
        assert np.degrees(separation(named.icrs.cartesian.xyz.value, position)) < (0.3 if psr[0] == "J" else 0.7), psr


def test_built_in_distances_are_those_of_nanograv_s_table(public_data):
    table = ptamap.read_catalogue(public_data / "ng15_complete" / "compressed.nc")
    # All but this one, which has the value of arXiv:2407.07132.
    table.distance_kpc.loc["J0437-4715"], table.distance_err_kpc.loc["J0437-4715"] = 0.15696, 0.00011
    for name, shared in (("ng15", 67), ("ng15_forecast", 67), ("mpta", 31), ("epta_dr2", 21), ("ppta_dr3", 17)):
        found = ptamap.read_catalogue(name)
        ours, theirs = np.nonzero(separation(pulsar_vectors(found)[:, None], pulsar_vectors(table)) < 1e-4)
        assert ours.size == shared
        for key in ("distance_kpc", "distance_err_kpc"):
            np.testing.assert_allclose(found[key][ours], table[key][theirs], rtol=1e-5)


def test_a_parallax_of_one_is_no_placeholder(tmp_path):
    for content, name in (
        ("PSRJ A\nRAJ 01:00\nDECJ 02:00\nPX 1.0 1 0.2\n", "a.par"),
        ("PSRJ RAJ DECJ PX DIST\nA 01:00 02:00 1.0(2) 1.000\n", "a.txt"),
        ("PSRJ RAJ DECJ DIST_A\nA 01:00 02:00 1.0(2)\n", "a.txt"),
    ):
        found = read(tmp_path, content, name)
        assert (found.distance_kpc.item(), found.distance_err_kpc.item()) == (1.0, 0.2)


@pytest.mark.parametrize("step_deg", [0, 1e-9])
def test_rows_at_one_position_take_memory_in_proportion(step_deg):
    entries = [Entry(f"line {row}", f"P{row}", "icrs", 10 + row * step_deg, 5) for row in range(3000)]
    tracemalloc.start()
    with pytest.warns(PtamapWarning, match="P0 and P1 .* more") as caught:
        assemble(entries)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * len(entries) and len(str(caught[0].message)) < 500


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError, match="epta_dr2, mpta"):
        ptamap.read_catalogue("meerkat")


def test_par_files_of_three_collaborations(public_data):
    found = ptamap.read_catalogue(public_data / "par_samples")
    known = np.vstack([pulsar_vectors(ptamap.read_catalogue(name)) for name in ("mpta", "ng15", "ppta_dr3")])
    assert found.sizes["pulsar"] == 9
    assert np.degrees(separation(pulsar_vectors(found)[:, None], known).min(axis=1).max()) < 2 / 3600
    assert float(found.distance_kpc.sel(pulsar="J0030+0451")) == pytest.approx(1 / 2.696368, rel=1e-6)
    assert float(found.distance_err_kpc.sel(pulsar="B1855+09")) == pytest.approx(0.106372 / 0.745306**2, rel=1e-4)


def test_b1953_gets_its_j2000_position(public_data):
    with pytest.warns(PtamapWarning, match="B1953.*B1950"):
        found = ptamap.read_catalogue(public_data / "ng15_sample")
    position = found.sel(pulsar="B1953+29")
    np.testing.assert_allclose([position.ra_deg, position.dec_deg], [298.866141, 29.145401], atol=1e-3)
    assert found.distance_kpc.count() == 1


@pytest.mark.filterwarnings("ignore:.*B1950")
def test_hdf5_files_list_the_pulsars_of_their_feather_files(public_data):
    found = ptamap.read_catalogue(public_data / "ng15_hdf5_sample")
    same = ptamap.read_catalogue(public_data / "ng15_sample", exclude=["J0557+1551", "J1312+0051", "J1630+3734"])
    assert found.pulsar.equals(same.pulsar)
    np.testing.assert_allclose(found.to_pandas(), same.to_pandas(), atol=1e-6)


def test_feather_positions_that_disagree(tmp_path, rng):
    pulsar = uneven_pulsar(rng)
    old = SkyCoord(100, 20, unit="deg").fk4.cartesian.xyz.value
    write_feather(tmp_path / "a.feather", pulsar, *angles(100, 20), pos=old.tolist())
    with pytest.warns(PtamapWarning, match="B1950"):
        assert ptamap.read_catalogue(tmp_path).ra_deg.item() == pytest.approx(100)
    write_feather(tmp_path / "a.feather", pulsar, pos=vector(2.0, 2.0).tolist())
    with pytest.raises(InputError, match=r"a\.feather.*apart"):
        ptamap.read_catalogue(tmp_path)


def test_excluded_pulsars_are_not_read(tmp_path):
    (tmp_path / "first.par").write_text("PSRJ J0100+0100\nRAJ 01:00\nDECJ 01:00\n")
    (tmp_path / "second.par").write_text("PSRJ J0200+0200\nRAJ 02:00\nDECJ 02:00\n")
    (tmp_path / "v2-J0300-0300_nb.par").write_text("RAJ broken")
    for exclude in (["first", "J0300-0300"], ["psr j0100+0100", "v2-J0300-0300_nb"]):
        assert ptamap.read_catalogue(tmp_path, exclude=exclude).pulsar.values.tolist() == ["J0200+0200"]
    with pytest.raises(InputError, match="`exclude` names J0200, which"):
        ptamap.read_catalogue(tmp_path, exclude=["J0300-0300", "J0200"])
    with pytest.raises(InputError, match="leaves no pulsar"):
        ptamap.read_catalogue(tmp_path, exclude=["first", "second", "J0300-0300"])
    (tmp_path / "list.csv").write_text(CLEAN + "X,broken,2,3\n")
    assert ptamap.read_catalogue(tmp_path / "list.csv", exclude=["X"]).sizes["pulsar"] == 2


def test_a_file_of_residuals_is_a_catalogue(tmp_path, rng):
    catalogue = catalogue_dataset(["A", "B"], [10, 20], [-5, 5], [1.0, np.nan], [0.2, np.nan])
    store.write(timing_dataset(catalogue, [uneven_pulsar(rng)] * 2), tmp_path / "residuals.nc")
    assert ptamap.read_catalogue(tmp_path / "residuals.nc").identical(catalogue)
    assert ptamap.read_catalogue(tmp_path / "residuals.nc", exclude=["A"]).identical(catalogue.isel(pulsar=[1]))
    store.write(catalogue.drop_vars("ra_deg"), tmp_path / "other.nc")
    with pytest.raises(InputError, match="no ra_deg"):
        ptamap.read_catalogue(tmp_path / "other.nc")
    with pytest.raises(InputError, match="not a netCDF file"):
        read(tmp_path, CLEAN, "text.nc")


def test_distances_are_matched_by_name_or_else_by_position():
    # D lies 4″ from A, as in a globular cluster, and is not in the table.
    timed = catalogue_dataset(["A", "B", "C", "D"], [10, 20, 30, 10.001], [0] * 4, [7] * 4, [0.7] * 4)
    table = catalogue_dataset(["J", "psr a", "C"], [20.001, 10, 30], [0] * 3, [2, 1, np.nan], [np.nan, 0.1, np.nan])
    with pytest.warns(PtamapWarning, match="mine gives no distance .*: C, D"):
        found = with_distances(timed, table, "mine")
    np.testing.assert_array_equal([found.distance_kpc, found.distance_err_kpc], [[1, 2, 7, 7], [0.1, np.nan, 0.7, 0.7]])
    assert (timed.distance_kpc == 7).all() and found.distance_kpc.units == "kpc"
    with pytest.raises(InputError, match="none of the timed"):
        with_distances(timed.isel(pulsar=[2]), table, "mine")


def test_a_shell_is_uniform_in_volume_and_grows_by_adding_pulsars():
    many, few = (shell(count, 1.0, 5.0, np.random.default_rng(0)) for count in (4000, 10))
    for uniform in ((many.distance_kpc**3 - 1) / 124, many.ra_deg / 360, (1 + np.sin(np.radians(many.dec_deg))) / 2):
        assert kstest(uniform, "uniform").pvalue > 0.001
    assert many.isel(pulsar=slice(10)).identical(few)


def test_a_disc_has_its_scales_about_the_galactic_centre(rng):
    found = disc(4000, 3.0, 0.5, rng)
    x, y, z = (
        SkyCoord(found.ra_deg.values, found.dec_deg.values, unit="deg").galactic.cartesian.xyz.value
        * found.distance_kpc.values
    )
    assert kstest(z, "laplace", (0, 0.5)).pvalue > 0.001
    assert kstest(np.hypot(x - 8.2, y), "gamma", (2, 0, 3.0)).pvalue > 0.001
