"""Psrcat's forms, psrqpy's columns, declared units, and HEALPix maps. The pulsars are invented."""

import healpy as hp
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table

import ptamap
from ptamap.errors import InputError, PtamapWarning
from ptamap.io.healpix import read_power_map

pytestmark = pytest.mark.filterwarnings("error::ptamap.errors.PtamapWarning")
NAN = np.nan


def read(tmp_path, content):
    (tmp_path / "pulsars.txt").write_text(content, encoding="utf-8")
    return ptamap.read_catalogue(tmp_path / "pulsars.txt").to_pandas().values


# One database, laid out as psrcat prints it in each form.
PSRCAT = {
    "long": """\
------------------------------------------------------------------------------------------------------------------------
#     PSRJ                   RAJ                          DECJ              PX                      DIST   DIST_A
                             (hms)                        (dms)             (mas)                   (kpc)  (kpc)
------------------------------------------------------------------------------------------------------------------------
1     J0200-0015  abc+20     02:00:00.0     8  nie+20     -00:15:00       3 0.80     12  abc+20     1.250  *        0  *
2     J1200+1000  de98       12:00:00.00    1  de98       +10:00:00.0    14 *         0  *          4.690  4.69    14  x

3     J2000+3000  de98       20:00          0  de98       +30             0 0.3       2  de98       2.000  2.0      0  x
------------------------------------------------------------------------------------------------------------------------
""",
    "long_error": """\
PSRJ       RAJD               DECJD              PX                               DIST   DIST_A
           (deg)              (deg)              (mas)                            (kpc)  (kpc)
J0200-0015 30.0 3.0e-04 -0.25 -nan     0.80  1.2e-01  abc+20     1.250  *             0  *
J1200+1000 180.       0 10.00       0 *           0  *          4.690  4.69    1.4e-01  fgh+12
J2000+3000 300. -0.0e+00 30.00       0 0.3   2.0e-01  de98       2.000  2.0     0.0e+00  fgh+12
""",
    "short_error": """\
#     PSRJ         RAJ                DECJ                      PX              DIST    DIST_A          PSR
                   (hms)              (dms)                  (mas)             (kpc)     (kpc)          TYPE
1     J0200-0015   02:00:00.0 8.0e-01 -00:15:00   3.0e+00    0.800 1.2e-01    1.250        *       0 HE
2     J1200+1000   12:00:00.0 1.0e-02 +10:00:00.0 1.4e+00        *       0    4.690    4.690 1.4e-01 *
3     J2000+3000   20:00            0 +30               0    0.300 2.0e-01    2.000    2.000       0 *
""",
    "publish": """\
#     PSRJ         RAJ              DECJ             PX        DIST    DIST_A     PSRJ      PX        DIST_A
                   (hms)            (dms)            (mas)     (kpc)   (kpc)      Ref.      Ref.      Ref.
1     J0200-0015   02:00:00.0(8)    -00:15:00(3)     0.80(12)  1.250   *           abc+20    abc+20  [      *]
2     J1200+1000   12:00:00.00(1)   +10:00:00.0(14)  *         4.690   4.69(14)      de98  [      *]   fgh+12
3     J2000+3000   20:00(0)         +30()            0.3(2)    2.000   2.0(0)        de98      de98    fgh+12
""",
    "long_error_csv": """\
#;PSR;PSRB;;RAJD;;DECJD;;PX;;;DIST;DIST_A;;;DIST_DM;;
 ;TYPE; ;;(deg);;(deg);;(mas);;;(kpc);(kpc);;;(kpc);;
1;HE;B0157-00;ab70;30.0;3.0e-04;-0.25;8.0e-04;0.80;1.2e-01;abc+20;1.250 ;*;0;*;0.9;ymw17;
2;HE;B1157+10;ab70;180.0;0;10.0;-0.0e+00;*;0;*;4.690 ;4.69;1.4e-01;fgh+12;+25.00;ymw17;
3;HE;B1958+29;ab70;300.0;0;30.0;0;0.3;2.0e-01;de98;2.000 ;2.0;0.0e+00;fgh+12;1.1;ymw17;
""",
}
PSRCAT["through a spreadsheet"] = PSRCAT["long_error_csv"].replace(";\n", "\n").replace(";", "\t").replace(".", ",")
PSRCAT["two queries"] = PSRCAT["publish"].replace(
    "2     J", "".join(PSRCAT["publish"].splitlines(True)[:2]) + "1     J"
)


@pytest.mark.parametrize("form", PSRCAT)
def test_psrcat_s_forms_give_one_catalogue(tmp_path, form):
    right = [[30, -0.25, 1.25, 0.12 / 0.8**2], [180, 10, 4.69, 0.14], [300, 30, 2, NAN]]
    np.testing.assert_allclose(read(tmp_path, PSRCAT[form]), right)


def test_a_psrcat_row_that_fits_no_reading_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 6: \d+ values under 7"):
        read(tmp_path, PSRCAT["long"].replace("4.69    14  x", "4.69    14  15  16"))
    # With a heading that has no value, the error of DECJ could be counted off as the distance.
    header = "#  PSRJ  RAJ    DECJ                       DIST NOTE\n"
    with pytest.raises(InputError, match="line 2: 7 values under 6"):
        read(tmp_path, header + "1  J0200 02:00  -00:15:00  3  abc+20       1.25\n")


@pytest.mark.parametrize(
    "headings, cells, right",
    [
        ("PX,PX_ERR,DIST,DIST_DM", "4.0,0.02,0.249997,0.4", (0.25, 0.00125)),
        ("PX,PX_ERR,DIST,DIST_DM", "0.4,0.2,1.7,1.7", (1.7, NAN)),
        ("DIST,DIST_A,DIST_A_ERR,PX,PX_ERR", "0.157,0.15679,0.00025,6.37,0.09", (0.15679, 0.00025)),
        ("DIST,DIST_A,PX,PX_ERR,PX_REF,DIST_AMN", "3.0,3.0,1.0,0.1,ab99,2", (3.0, NAN)),
        ("DIST,DIST_A,DIST_A_ERR", "1.5,2.0,0.1", (1.5, NAN)),
        ("DIST_A,DIST,DIST_ERR", "2.0,1.5,0.1", (1.5, 0.1)),
        ("DIST,DIST_ERR,DIST_A", ",0.1,2.0", (2.0, NAN)),
        ("DIST,DIST_DM,DIST_DM_ERR", "1.5,2.0,0.4", (1.5, NAN)),
        ("distance_kpc,DIST,DIST_ERR", "1.5,2.0,0.1", (1.5, NAN)),
        ("distance_kpc,distance_pc,distance_err_pc", "1.5,,100", (1.5, NAN)),
        ("PX,PX_ERR,plx,e_plx", ",0.001,2.0,0.2", (0.5, 0.05)),
        ("DIST_DM,PX,PX_ERR", "0.9,2.0,0.2", (0.5, 0.05)),
        ("DIST_DM1,DIST_DM,PX,PX_ERR", "1.1,0.9,2.0,1.0", (0.9, NAN)),
        ("distance_pc,DIST_ERR", "500,20", (0.5, 0.02)),
        ("DIST,distance_err_pc", "0.5,20", (0.5, 0.02)),
        ("DIST,DIST_ERR", "0.5,0", (0.5, 0)),
        ("Parallax [arcsec],e_Parallax [µas]", "0.002,200", (0.5, 0.05)),
        ("Dist (ly)", "3261.5638(326)", (1, 0.0326 / 3261.5638)),
        ("distance,distance_err", "500 pc,0.02 kpc", (0.5, 0.02)),
    ],
)
def test_a_distance_has_only_its_own_error(tmp_path, headings, cells, right):
    found = read(tmp_path, f",JNAME,RAJ,RAJ_ERR,DECJ,{headings}\n0,A,02:00:00,0.1,-00:15:00,{cells}\n")
    np.testing.assert_allclose(found, [[30, -0.25, *right]])


@pytest.mark.parametrize(
    "headings, cells, right, messages",
    [
        ("DIST,PX,PX_ERR", "0.9,2.0,0.01", 0.9, ["parallax contradicts it, for A"]),
        ("PX,,note", "0.2,0.9,x", 5, ["numbers after px are not used", "significance is unknown"]),
        ("DIST,distance_kpc,d_err", "0.9,0.8,0.1", 0.9, ["not used: d_err"]),
        ("DIST (furlongs)", "9", NAN, ["not used: dist_furlongs"]),
    ],
)
def test_doubtful_distances_are_named(tmp_path, headings, cells, right, messages):
    with pytest.warns(PtamapWarning) as caught:
        found = read(tmp_path, f"name,ra_deg,dec_deg,{headings}\nA,30,5,{cells}\n")
    for message, warning in zip(messages, caught, strict=True):
        assert message in str(warning.message)
    np.testing.assert_allclose(found, [[30, 5, right, NAN]])


@pytest.mark.parametrize(
    "header",
    [
        "name,ra,dec,dist,p1\n,rad,rad,pc,1e-15 s/s",
        "name,ra,dec,dist,p1\n#,rad,rad,pc,",
        "# name ra dec dist p1\n# - rad rad pc -",
        "name ra dec dist p1\n# units: rad rad pc s",
        "name ra dec dist p1\nrad rad pc s",
        "name    ra     dec    dist   p1\n        [rad]  [rad]  [pc]",
        "Name;RA_ICRS;DE_ICRS;Dist;P1\nunit;radians;radians;parsec;--\n----;--;--;--;--",
        "name,ra_rad,dec_rad,distance_pc,p1\n-,rad,rad,pc,-",
        "name,RA (rad; J2000),Dec/rad,Dist [pc],p1\n# distances are in pc here",
    ],
)
def test_units_in_or_below_the_header(tmp_path, header):
    separator = next((mark for mark in ",;" if mark in header), " ")
    found = read(tmp_path, f"{header}\n{separator.join(['A', '0.5', '-0.25', '90', '3'])}\n")
    np.testing.assert_allclose(found, [[np.degrees(0.5), np.degrees(-0.25), 0.09, NAN]])


@pytest.mark.parametrize("unit, ra_deg", [("h:m:s", 187.5), ("hh:mm:ss.ss", 187.5), ("d:m:s", 12.5)])
def test_a_sexagesimal_ra_follows_its_unit(tmp_path, unit, ra_deg):
    assert read(tmp_path, f'name\tRAJ2000\tDEJ2000\n\t"{unit}"\t"d:m:s"\nA\t12 30 00\t+05 00 00\n')[
        0, 0
    ] == pytest.approx(ra_deg)


@pytest.mark.parametrize(
    "content, message",
    [
        ("name,ra_deg,dec_deg,distance_kpc\n,deg,deg,pc\nA,1,2,3", "both kpc and pc"),
        ("name,RAJD,DECJD\n,rad,rad\nA,1,1", "both deg and rad"),
        ("name,ra,dec\n,deg,gon\nA,1,1", "line 2: these units do not fit"),
        ("name,ra_h,ra_m,dec_deg,dec_m\nA,1,30,2,30", "ra_m holds part of an angle"),
        ("# %ECSV 1.0\n# ---\nname ra dec\nA 1 2", "not a readable ECSV"),
        ('<VOTABLE><FITS><STREAM href="rows.fits"/></FITS></VOTABLE>', "only links to its rows"),
    ],
)
def test_units_that_clash_or_are_unknown_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=f"pulsars.txt.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize("form", ["ascii.ecsv", "ascii.ipac", "ascii.mrt", "votable", "fits"])
def test_tables_that_describe_themselves(tmp_path, form):
    table = Table({"PSRJ": ["A", "B 2"], "RA": [0.5, 1.0] * u.rad, "DEC": [-20.0, 30.0] * u.deg})
    table["DIST"] = MaskedColumn([90.0, 1.0], mask=[False, True], unit="pc")
    table["PX"], table["PX_ERR"] = [0.0, 0.002] * u.arcsec, [1.0, 0.2] * u.mas
    table.write(tmp_path / "table", format=form)
    found = ptamap.read_catalogue(tmp_path / "table")
    assert found.pulsar.values.tolist() == ["A", "B 2"]
    np.testing.assert_allclose(found.to_pandas(), [[np.degrees(0.5), -20, 0.09, NAN], [np.degrees(1), 30, 0.5, 0.05]])


def test_a_column_of_coordinates_keeps_its_frame(tmp_path):
    pole = SkyCoord([0] * u.deg, [90] * u.deg, [300] * u.pc, frame="galactic")
    QTable({"name": ["A"], "where": pole}).write(tmp_path / "a.ecsv")
    found = ptamap.read_catalogue(tmp_path / "a.ecsv").to_pandas()
    np.testing.assert_allclose(found, [[192.85948, 27.12825, 0.3, NAN]], atol=1e-4)


def write_map(path, columns, **header):
    unit = fits.BinTableHDU(Table(columns))
    unit.header.update(header)
    unit.writeto(path, overwrite=True)
    return path


@pytest.mark.parametrize("ordering", ["RING", "ring", "NESTED", "NEST", " Nested"])
@pytest.mark.parametrize("explicit", [False, True])
def test_a_spot_stays_in_place_in_every_ordering(tmp_path, rng, ordering, explicit):
    values, pixels = np.zeros(3072), rng.permutation(3072)
    values[hp.ang2pix(16, 70, -35, nest="n" in ordering.strip()[0].lower(), lonlat=True)] = 4
    columns = {"PIXEL": pixels, "T": values[pixels]} if explicit else {"T": values.reshape(3, 1024)}
    power = read_power_map(write_map(tmp_path / "map.fits", columns, ORDERING=ordering), 8)
    assert power[hp.ang2pix(8, 70, -35, lonlat=True)] == power.sum() == 1


@pytest.mark.parametrize("nside", [1, 2, 8])
def test_a_map_of_several_orders_equals_its_flat_form(tmp_path, rng, nside):
    # Base pixel 5 is split twice over; the others are whole.
    unique = np.concatenate([4 + np.delete(np.arange(12), 5), 64 + np.arange(80, 96)])
    density, area = rng.uniform(1, 2, 27), np.repeat([16, 1], [11, 16])
    flat = np.insert(np.repeat(density[:11], 16), 80, density[11:])
    right = hp.ud_grade(flat, nside, order_in="NESTED", order_out="RING")
    for name, values in (("PROBDENSITY", density), ("PROB", density * area)):
        power = read_power_map(
            write_map(tmp_path / "map.fits", {"UNIQ": unique, name: values}, ORDERING="NUNIQ"), nside
        )
        np.testing.assert_allclose(power / power.mean(), right / right.mean())


@pytest.mark.parametrize(
    "columns, header, message",
    [
        ({"T": np.ones(48)}, {}, "no ORDERING"),
        ({"T": np.ones(48)}, {"ORDERING": "XY"}, "ORDERING = XY"),
        ({"T": np.ones(48)}, {"ORDERING": "NUNIQ"}, "no valid column UNIQ"),
        ({"T": np.ones(48)}, {"ORDERING": "RING", "NSIDE": 4}, "cover the sky"),
        ({"T": np.ones(108)}, {"ORDERING": "RING"}, "power of two"),
        ({"T": np.full(48, hp.UNSEEN)}, {"ORDERING": "RING"}, "masked"),
        ({"PIXEL": np.arange(48), "T": np.ones(48)}, {"ORDERING": "RING", "NSIDE": 8}, "cover the sky"),
        ({"I": 2 * np.arange(48), "T": np.ones(48)}, {"ORDERING": "NEST", "OBJECT": "PARTIAL"}, "cover the sky"),
        ({"UNIQ": np.arange(4, 17), "T": np.ones(13)}, {"ORDERING": "NUNIQ"}, "cover the sky"),
    ],
)
def test_maps_that_cannot_be_placed_are_refused(tmp_path, columns, header, message):
    with pytest.raises(InputError, match=f"map.fits.*{message}"):
        read_power_map(write_map(tmp_path / "map.fits", columns, **header), 4)
