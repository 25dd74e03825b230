"""Sky maps, their FITS files and the galaxies in them, and the columns of sources.csv."""

import healpy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from mocks import mock_amplitudes, offset_deg
from scipy.stats import chi2, norm
from skies import tensor_amplitudes, vector

import ptamap
from ptamap.errors import InputError, PtamapWarning
from ptamap.io.tables.galaxies import read_galaxies
from ptamap.response.directions import angles, displace
from ptamap.response.sensitivity import arm_length
from ptamap.sources import localisation, regions
from ptamap.timing.pulsars import pulsar_vectors
from workflow.scripts.sources import tables
from workflow.scripts.sources import tables as sources

CENTRE = vector(*angles(120, 0))


def candidate(sigma_deg):
    sky = regions.gaussian_posterior(CENTRE, np.radians(sigma_deg) ** 2 * np.eye(2))
    verdict = {"frequency_hz": 1e-8, "false_alarm_probability": 1e-3, "detected": True}
    return xr.Dataset(localisation.place(CENTRE, sky) | localisation.describe_map(sky) | verdict)


def test_fits_maps_cover_the_sky_once_and_hold_the_density(tmp_path):
    sources.candidate_maps(localisation.stacked([candidate(2.0), candidate(1e-4)]), {"folder": tmp_path})
    for number, sigma in enumerate(np.radians([2.0, 1e-4])):
        table, header = fits.getdata(tmp_path / f"source_{number}.multiorder.fits", header=True)
        order = np.array([int(pixel).bit_length() - 3 for pixel in table["UNIQ"]]) // 2
        index = table["UNIQ"] - 4 ** (order + 1)
        start, end = np.sort([index << 2 * (29 - order), index + 1 << 2 * (29 - order)])
        assert start[0] == 0 and end[-1] == 12 * 4**29 and np.array_equal(start[1:], end[:-1])
        assert np.sum(table["PROBDENSITY"] * np.pi / 3 / 4.0**order) == pytest.approx(1)
        top = table["PROBDENSITY"].argmax()
        assert table["PROBDENSITY"][top] == pytest.approx(1 / (2 * np.pi * sigma**2), rel=0.02)
        assert np.linalg.norm(healpy.pix2vec(2 ** order[top], index[top], nest=True) - CENTRE) < sigma / 4
        assert (header["ORDERING"], header["COORDSYS"], header["MOCORDER"]) == ("NUNIQ", "C", order.max())


@pytest.mark.parametrize("centre", [CENTRE, vector(0.0, 0.0)])
def test_draws_give_the_region_of_their_distribution(rng, centre):
    sigma = np.array([1e-5, 6e-5])
    sky = regions.sampled_posterior(displace(centre, sigma * rng.standard_normal((4000, 2))))
    # Smoothing adds about 18% to the area, and 1,200 kernels leave it a scatter of 4.5%. The bounds are at 4σ.
    assert regions.areas(sky.region()).sum() / (np.pi * 4.605 * sigma.prod()) == pytest.approx(1.18, abs=0.2)
    fresh = displace(centre, sigma * rng.standard_normal((4000, 2)))
    assert 0.88 < np.mean(regions.locate(sky.region(), fresh) >= 0) < 0.96


def test_galaxies_are_ranked_by_density_with_their_credible_levels(tmp_path):
    rows = ["galaxy,RA (deg),Dec (deg)", "far,300,10", "=second,120,3", "first,121,0", "outside,120,-5"]
    (tmp_path / "galaxies.csv").write_text("\n".join(rows) + "\n")
    found = localisation.stacked([candidate(2.0), candidate(1e-4)])
    sources.host_table(found, str(tmp_path / "galaxies.csv"), {"csv": tmp_path / "hosts.csv"})
    table, weights = pd.read_csv(tmp_path / "hosts.csv"), np.exp(-(np.array([1, 3, 5]) ** 2) / 8)
    assert table[["source", "rank", "galaxy"]].values.tolist() == [[0, 1, "first"], [0, 2, "'=second"]]
    np.testing.assert_allclose(table.credible_level, 1 - weights[:2], atol=0.06)
    np.testing.assert_allclose(table.probability, weights[:2] / weights.sum(), atol=0.05)
    np.testing.assert_allclose(table.offset_arcmin, [60, 180])


@pytest.mark.parametrize(
    "text, encoding",
    [
        ("name,ra_deg,dec_deg,distance_mpc\nNGC 1,187.5,-12.5,16\n", "utf-8-sig"),
        ("My galaxies\r\n\r\nObject Name;RA;Dec;radius\r\nNGC 1;187,5;−12,5;3\r\n", "utf-16"),
        ('id RAJ DECJ\n"NGC 1" 12:30:00 -12:30:00\n', "utf-8"),
        ("#HyperLEDA\npgc,objname,al2000,de2000,al1950,de1950,bt\n2,NGC 1,12.5,-12.5,12.4,-12.2,9\n", "utf-8"),
        ("No.|Object Name|RA|DEC|Type|Redshift\n1|NGC 1|187.5|-12.5|G|0.004\n", "utf-8"),
        ("_RAJ2000;_DEJ2000;recno;Name;RAB1950;DEB1950\n187.5;-12.5;7;NGC 1;12 27 24;-12 13 26\n", "utf-8"),
        ("TARGETID,name,TARGET_RA,TARGET_DEC,DELTACHI2\n396,NGC 1,187.5,-12.5,3\n", "utf-8"),
        ("name,RA,Dec,Equinox\nNGC 1,12:30:00,-12:30:00,J2000.0\n", "utf-8"),
    ],
)
def test_a_table_of_galaxies_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "table").write_bytes(text.encode(encoding))
    galaxy = read_galaxies(tmp_path / "table").isel(galaxy=0)
    assert galaxy.galaxy == "NGC 1" and (galaxy.ra_deg, galaxy.dec_deg) == pytest.approx((187.5, -12.5))


@pytest.mark.parametrize("text, named", [("name,z\na,1\n", "position"), ("name,ra_deg,dec_deg\na,10,95\n", "line 2")])
def test_a_table_without_valid_positions_is_refused(tmp_path, text, named):
    (tmp_path / "table").write_text(text)
    with pytest.raises(InputError, match=named):
        read_galaxies(tmp_path / "table")


def source_row(amplitudes, path, **options):
    tables.source_table(ptamap.find_sources(amplitudes, **options), {"csv": path})
    return pd.read_csv(path).iloc[0]


def test_the_columns_of_a_coherent_source_match_its_fisher_matrix(rng, tmp_path):
    theta, phi, noise = 1.0, 2.0, 1e-15
    amplitudes = mock_amplitudes(rng, 100, [(theta, phi, 3e-14, 4e-14j)], noise, distances=(0.01, 0.05))
    row = source_row(amplitudes, tmp_path / "sources.csv", pulsar_term=True)
    y = arm_length(1e-8, amplitudes.distance_kpc.values)

    def model(x):
        place = theta + x[0], phi + x[1] / np.sin(theta)
        return tensor_amplitudes(
            pulsar_vectors(amplitudes), y, *place, *([3e-14, 4e-14j] + 1e-14 * x[2:].view(complex))
        )

    slopes = np.array([(model(1e-7 * axis) - model(-1e-7 * axis)) / 2e-7 for axis in np.eye(6)]) / noise
    covariance = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real)
    errors = 1e-14 * np.sqrt(covariance.diagonal()[2:].reshape(2, 2).sum(axis=1))
    assert row.coherent and row.detected and row.frequency_hz == 1e-8
    np.testing.assert_allclose([row.h_plus_error, row.h_cross_error], errors, rtol=0.05)
    strains = [row.h_plus_real, row.h_plus_imag, row.h_cross_real, row.h_cross_imag]
    np.testing.assert_allclose(strains, [3e-14, 0, 0, 4e-14], atol=3 * errors.max())
    ellipse = np.degrees(1) ** 2 * covariance[:2, :2]
    assert row.area90_deg2 == pytest.approx(np.pi * 4.605 * np.sqrt(np.linalg.det(ellipse)), rel=0.08)
    offsets = np.linalg.norm(rng.multivariate_normal([0, 0], ellipse, 20_000), axis=1)
    assert row.radius90_arcmin == pytest.approx(60 * np.quantile(offsets, 0.9), rel=0.05)
    assert offset_deg(xr.Dataset(row[["ra_deg", "dec_deg"]].to_dict()), theta, phi) < 2 * row.radius90_arcmin / 60
    left = (amplitudes.amplitude.values[0] - model(np.zeros(6))) / noise
    assert row.reduced_chi2 == pytest.approx(2 * np.sum(np.abs(left) ** 2) / 200, abs=0.08)
    # That holds for almost any value near 1. The fit takes up the noise along its six slopes, and leaves the rest.
    along = 2 * (slopes.conj() @ left).real
    least = 2 * np.sum(np.abs(left) ** 2) - along @ covariance @ along
    assert row.reduced_chi2 == pytest.approx(least / (200 - 6), rel=2e-3)
    plain = source_row(amplitudes, tmp_path / "plain.csv")
    for name in ("ra_deg", "dec_deg", "radius90_arcmin"):
        assert row[f"earth_{name}"] == pytest.approx(plain[name])


def test_the_statistic_and_the_significance_of_a_faint_source(rng, tmp_path):
    amplitudes = mock_amplitudes(rng, 30, [(1.0, 2.0, 2e-14, 1e-14j)], 1e-14)
    row = source_row(amplitudes, tmp_path / "sources.csv")
    data, gains = amplitudes.amplitude.values[0] / 1e-14, []
    for pixel in healpy.query_disc(16, vector(*angles(row.ra_deg, row.dec_deg)), 0.6):
        # An arm with this imaginary part leaves the Earth term alone.
        arm, place = np.full(30, -1e9j), healpy.pix2ang(16, pixel)
        templates = np.array([tensor_amplitudes(pulsar_vectors(amplitudes), arm, *place, *h) for h in np.eye(2)]).T
        gains.append(2 * np.sum(np.abs(templates @ np.linalg.lstsq(templates, data)[0]) ** 2))
    assert row.statistic == pytest.approx(max(gains))
    assert 10 < row.false_alarm_probability / chi2.sf(row.statistic, 4) < 3072
    assert row.significance_sigma == pytest.approx(norm.isf(row.false_alarm_probability))


@pytest.mark.parametrize(
    "text",
    [
        "name,RA,Dec,equinox\n3C 273,12:26:33.246,+02:19:43.29,B1950\n",
        "name,RA1950,DE1950\n3C 273,12 26 33.246,+02 19 43.29\n",
        "objname,al1950,de1950\n3C 273,12.4425683,2.328692\n",
    ],
)
def test_b1950_positions_are_precessed(tmp_path, text):
    (tmp_path / "table").write_text(text)
    galaxy = read_galaxies(tmp_path / "table").isel(galaxy=0)
    assert (galaxy.ra_deg, galaxy.dec_deg) == pytest.approx((187.27792, 2.05239), abs=2e-4)


def test_a_survey_s_table_keeps_long_names_and_counts_each_galaxy_once(tmp_path):
    rows = ["1237000000000000001,10.5,3,0.1,9", "1237000000000000001,10.5,3,0.1,9", "NA,11.5,-3,0.1,9"]
    (tmp_path / "table").write_text("\n".join(["#Table1", "objid,ra,dec,z,deVRad_r", *rows]))
    with pytest.warns(PtamapWarning, match="more than once.*1237000000000000001"):
        galaxies = read_galaxies(tmp_path / "table")
    assert galaxies.ra_deg.to_series().to_dict() == {"1237000000000000001": 10.5, "NA": 11.5}


def test_another_equinox_is_refused(tmp_path):
    (tmp_path / "table").write_text("name,ra_deg,dec_deg,equinox\na,10,5,B1900\n")
    with pytest.raises(InputError, match=r"line 2.*B1900.*Precess"):
        read_galaxies(tmp_path / "table")
