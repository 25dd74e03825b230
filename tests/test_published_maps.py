"""Every published number of the map steps, against dense linear algebra on SciPy's harmonics."""

import warnings
from types import SimpleNamespace

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mocks import config_source, mock_amplitudes
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar
from skies import angles_of, modes, norm, point_coefficients, response, synthesis, vector

from ptamap.claims import curves as paper_steps
from ptamap.maps.linear.fidelity import fidelity
from ptamap.maps.linear.fisher import fisher
from ptamap.sources.accuracy import localisation
from ptamap.timing.pulsars import catalogue_dataset
from workflow.scripts.common.plotting import mollweide
from workflow.scripts.common.plotting.style import save
from workflow.scripts.maps import figures as skies
from workflow.scripts.maps import steps as map_steps
from workflow.scripts.maps import steps as tables

LMAX = 5
CUTOFF = 0.3
SOURCE = (1.0, 4.0, 3e-14 + 1e-14j, -2e-14j)
# y at 10 nHz and 1 kpc.
ARM = 2 * np.pi * 1e-8 * 3.0856775814913673e19 / 299792458
STAMP = {"frequency_hz": 1e-8, "model": "full", "epoch_mjd": 55000.0, "ptamap_version": "test"}


def adjoint(matrix):
    return matrix.conj().T


def cosines(rows, others):
    return np.abs(rows @ adjoint(others)) / np.outer(np.linalg.norm(rows, axis=1), np.linalg.norm(others, axis=1))


def most_likely_power(amplitudes, auto_power):
    def cost(power):
        variance = amplitudes.variance.values[0] + 1e-28 * power * auto_power
        return np.sum(np.abs(amplitudes.amplitude.values[0]) ** 2 / variance + np.log(variance))

    return 1e-28 * minimize_scalar(cost, bounds=(0, 100), options={"xatol": 1e-9}).x


def estimate(design, noise, data, power):
    """The matrix that takes data to coefficients, the covariance, its part from noise, and the modes kept."""
    if power is None:
        gain = np.linalg.pinv(design / np.sqrt(noise)[:, None], rcond=CUTOFF) / np.sqrt(noise)
    else:
        gain = adjoint(design) @ np.linalg.inv(design @ adjoint(design) + np.diag(noise) / power)
    kept = np.trace(gain @ design).real
    sigma2 = np.sum(np.abs(data - design @ gain @ data) ** 2 / noise) / (data.size - kept)
    scale = sigma2 if power is None else 1.0
    scatter = scale * gain * noise @ adjoint(gain)
    covariance = scatter if power is None else power * (np.eye(len(gain)) - gain @ design)
    return SimpleNamespace(gain=gain, kept=kept, sigma2=sigma2, scale=scale, scatter=scatter, covariance=covariance)


@pytest.fixture(scope="module", params=["svd", "wiener"])
def case(request):
    """Short arms with unequal, elliptical noise, and one pulsar whose distance is too poor."""
    rng = np.random.default_rng(0)
    amplitudes = mock_amplitudes(rng, 60, [SOURCE], rng.uniform(1e-15, 3e-15, 60), distances=(0.0003, 0.001))
    amplitudes["pseudo_variance"] = (0.3 + 0.4j) * amplitudes.variance
    amplitudes.distance_err_kpc[0] = 1.0
    with pytest.warns(match="treated as noise"):
        design = map_steps.design_matrix(amplitudes, 1e-8, "full", LMAX, 0.3)
    svd = map_steps.svd(design, amplitudes, request.param, None).assign_attrs(STAMP)
    result = map_steps.reconstruction(svd, [config_source(*SOURCE)], CUTOFF, None, True)

    y = np.r_[np.inf, ARM * amplitudes.distance_kpc.values[1:]]
    matrix = response(*angles_of(amplitudes), LMAX, y)
    auto = 4 * np.pi / 3 * np.r_[1, 1 - 1.5 / y[1:] ** 2 + 0.75 * np.sin(2 * y[1:]) / y[1:] ** 3]
    power = most_likely_power(amplitudes, auto)
    wiener = request.param == "wiener"
    unmodelled = auto - np.sum(np.abs(matrix) ** 2, axis=1) if wiener else np.isinf(y) * 2 * np.pi / 3
    noise = amplitudes.variance.values[0] + power * unmodelled
    data = amplitudes.amplitude.values[0]
    expected = estimate(matrix, noise, data, power if wiener else None)
    known = {"coefficient": expected.gain @ data, "truth": point_coefficients(*SOURCE, LMAX), "power": power}
    known |= {"matrix": matrix, "noise": noise, "y": y, "fisher": adjoint(matrix) / noise @ matrix, "wiener": wiener}
    return SimpleNamespace(amplitudes=amplitudes, design=design, svd=svd, result=result, **known, **vars(expected))


def errors_by_multipole(case):
    l = modes(LMAX)[0]
    miss = case.coefficient - case.truth
    return np.array([np.linalg.norm(miss[l == n]) / np.linalg.norm(case.truth[l == n]) for n in range(2, LMAX + 1)])


def first_crossing(errors):
    """The l at which a line through the errors of l = 2, 3, … first reaches a half."""
    if errors.max() < 0.5:
        return errors.size + 1
    l = np.arange(1, errors.size + 2)
    return brentq(lambda x: np.interp(x, l, np.r_[0, errors]) - 0.5, 1, 2 + np.argmax(errors >= 0.5))


def test_reconstruction(case):
    result = case.result
    variance = case.covariance.diagonal().real
    pseudo = case.scale * (case.gain**2 @ case.amplitudes.pseudo_variance.values[0]).real
    expected = {
        "coefficient": case.coefficient,
        "ideal_coefficient": case.truth,
        "error": np.sqrt(variance),
        "error_real": np.sqrt((variance + pseudo) / 2),
        "error_imag": np.sqrt((variance - pseudo) / 2),
        "sigma_hat_squared": case.sigma2,
        "modes_kept": case.kept,
        "filled_multipole": brentq(lambda l: (l + 1) ** 2 - 4 - case.kept, 1, 9),
        "sky_power": case.power,
        "coherent": np.isfinite(case.y),
        "relative_error": errors_by_multipole(case),
        "recoverable_multipole": first_crossing(errors_by_multipole(case)),
        "l": modes(LMAX)[0],
        "m": modes(LMAX)[1],
    }
    for name, values in expected.items():
        assert_allclose(result[name], values, rtol=1e-5, err_msg=name)
    assert 5 < case.kept < 32


def test_maps_and_their_fits_file(case, tmp_path):
    maps = map_steps.maps(case.result, 4).assign_attrs(STAMP, estimator="either")
    to_map = synthesis(*hp.pix2ang(4, np.arange(192)), LMAX)
    strain = to_map @ case.coefficient
    sigma, noise = (np.sqrt(np.sum(to_map @ c * to_map.conj(), axis=2).real) for c in (case.covariance, case.scatter))
    top = min(LMAX, round(np.sqrt(case.kept + 4) - 1))
    assert_allclose(maps.strain, strain, rtol=1e-4)
    assert_allclose(maps.uncertainty, sigma, rtol=1e-5)
    assert_allclose(maps.snr, np.abs(strain) / noise, rtol=1e-4)
    assert_allclose(maps.ideal_strain, to_map @ (case.truth * (modes(LMAX)[0] <= top)))
    assert_allclose([maps.source_ra_deg[0], maps.source_dec_deg[0]], [np.degrees(4), 90 - np.degrees(1)])

    map_steps.fits(maps, {"fits": tmp_path / "maps.fits"})
    columns, header = hp.read_map(tmp_path / "maps.fits", field=None, h=True)
    header = dict(header)
    expected = {"RE": strain.real, "IM": strain.imag, "SIGMA": sigma, "SNR": np.abs(strain) / noise}
    assert len(columns) == 8
    for number, column in enumerate(columns, 1):
        quantity, polarisation = header[f"TTYPE{number}"].split("_")
        values = expected[quantity][["PLUS", "CROSS"].index(polarisation)]
        assert_allclose(column, values, atol=1e-5 * np.abs(values).max())
    assert [header[key] for key in ("FREQ_HZ", "EPOCH", "LMAX", "COORDSYS")] == [1e-8, 55000.0, LMAX, "C"]


def test_fisher_diagnostics(case):
    found = fisher(case.design, case.svd)
    directions = vector(*angles_of(case.amplitudes))
    assert_allclose(found.fisher_matrix, case.fisher, atol=1e-5 * np.abs(case.fisher).max())
    assert_allclose(found.singular_value**2, np.linalg.eigvalsh(case.fisher)[::-1], rtol=1e-5)
    assert_allclose(found.condition_number, np.linalg.cond(case.fisher), rtol=1e-5)
    assert found["rank"] == 32
    assert_allclose(found.mode_sensitivity**2, 4 * np.pi * np.mean(np.abs(case.matrix) ** 2, axis=0))
    assert_allclose(found.y, case.y)
    assert_allclose(found.row_cosine, cosines(case.matrix, case.matrix), atol=1e-6)
    assert_allclose(found.column_cosine, cosines(case.matrix.T, case.matrix.T), atol=1e-6)
    assert_allclose(np.cos(np.radians(found.separation_deg)), directions @ directions.T, atol=1e-6)


def test_placement_map_and_candidates(case, tmp_path):
    listed = pd.DataFrame({"name": list("abcd"), "ra_deg": [10, 95, 200, 310], "dec_deg": [-70, 5, 40, -20]})
    listed = listed.assign(distance_kpc=[0.0005, 0.002, 0.001, 0.001], distance_err_kpc=[1e-6, 1e-6, 1e-6, 1e-3])
    listed.to_csv(tmp_path / "new.csv", index=False)
    placement = map_steps.placement(case.svd, str(tmp_path / "new.csv"), CUTOFF, 0.3)
    tables.candidate_table(placement, {"csv": tmp_path / "candidates.csv"})
    table = pd.read_csv(tmp_path / "candidates.csv")

    prior = 1 / case.power if case.wiener else CUTOFF**2 * np.linalg.eigvalsh(case.fisher)[-1]
    before = case.fisher + prior * np.eye(32)

    def merit(rows):
        after = before + rows.conj()[:, :, None] * rows[:, None] / np.median(case.noise)
        bits = (np.linalg.slogdet(after)[1] - np.linalg.slogdet(before)[1]) / np.log(2)
        return np.array([bits, cosines(rows, case.matrix).max(axis=1)])

    pixels = np.arange(0, 3072, 97)
    rows = response(*hp.pix2ang(16, pixels), LMAX, np.full(pixels.size, np.sort(case.y)[30]))
    assert_allclose([placement.gain_bits[pixels], placement.largest_cosine[pixels]], merit(rows), rtol=1e-5)
    rows = response(*angles_of(listed), LMAX, np.r_[ARM * listed.distance_kpc[:3], np.inf])
    listed["gain_bits"], listed["largest_cosine"] = merit(rows)
    listed = listed.sort_values("gain_bits", ascending=False)
    assert table.candidate.tolist() == listed.name.tolist() and table["rank"].tolist() == [1, 2, 3, 4]
    columns = ["ra_deg", "dec_deg", "gain_bits", "largest_cosine"]
    assert_allclose(table[columns], listed[columns], rtol=1e-5)


def test_a_sweep_s_scores_of_a_map(case):
    errors = errors_by_multipole(case)
    expected = {
        "modes_kept": case.kept,
        "sigma_hat_squared": case.sigma2,
        "error": np.linalg.norm(case.coefficient - case.truth) / np.linalg.norm(case.truth),
        "relative_error": errors,
        "quadrupole_error": errors[0],
        "recoverable_multipole": first_crossing(errors),
        "resolution_deg": 180 / first_crossing(errors),
    }
    scores = fidelity(case.result)
    assert set(scores) == set(expected)
    for name, values in expected.items():
        assert_allclose(scores[name], values, rtol=1e-5, err_msg=name)
    blind = fidelity(map_steps.reconstruction(case.svd, [], CUTOFF, None, True))
    assert np.isnan(blind.error) and blind.resolution_deg == pytest.approx(180 / (np.sqrt(case.kept + 4) - 1))


@pytest.mark.parametrize("inside", [False, True])
def test_a_sweep_s_scores_of_a_search(inside):
    # Multi-order pixels of order 4: one that holds the source, and one far away.
    there, elsewhere = 4**5 + hp.ang2pix(16, [50, 200], [20, -40], nest=True, lonlat=True)
    reported = {
        "radius90_arcmin": 7,
        "earth_radius90_arcmin": 90,
        "significance_sigma": 6,
        "detected": 1,
        "coherent": 0,
    }
    found = xr.Dataset({name: ("source", [-1, value]) for name, value in reported.items()})
    found["ra_deg"], found["dec_deg"] = ("source", [200, 50]), ("source", [-40, 20.25])
    found["region90"] = (("source", "cell"), [[there, 0], [elsewhere, there * inside]])
    scores = localisation(found, [{"ra_deg": 50, "dec_deg": 20}, {"ra_deg": 200, "dec_deg": -40}])
    expected = reported | {"offset_arcmin": 15, "in_region": inside}
    assert {name: float(scores[name]) for name in scores} == pytest.approx(expected | {"in_region": float(inside)})


def test_point_spread_functions(rng):
    catalogue = mock_amplitudes(rng, 30, [])
    psf = paper_steps.psf(catalogue, LMAX, 70.0, 0.0, 2.0)
    matrix = response(*angles_of(catalogue), LMAX, np.full(30, np.inf))
    sensitivity = np.sqrt(4 * np.pi * np.mean(np.abs(matrix) ** 2, axis=0))
    ideal = 2 * np.pi * norm(modes(LMAX)[0])
    assert_allclose([psf.mode_sensitivity, psf.ideal_sensitivity], [sensitivity, ideal])
    centre = np.array([np.pi / 2, np.radians(70)])
    pixels = np.arange(0, 49152, 211)
    for name, weights in (("ideal", 1), ("array", (sensitivity / ideal) ** 2)):
        beam = weights * point_coefficients(*centre, 1, 0, LMAX)
        found = psf.sel(case=name)
        assert_allclose(found.strain[:, pixels], (synthesis(*hp.pix2ang(64, pixels), LMAX) @ beam).real, atol=1e-10)
        assert found.leakage == pytest.approx(float((found.strain[1] ** 2).sum() / (found.strain**2).sum()), rel=1e-3)

        def above_half(step, direction, beam=beam):
            here, peak = (np.linalg.norm(synthesis(*at, LMAX) @ beam) for at in (centre + step * direction, centre))
            return here - peak / 2

        # On the equator the meridian and the parallel are both great circles.
        for bearing, direction in zip((0, 6), np.eye(2), strict=True):
            width = sum(brentq(above_half, 0, 0.8, args=(sign * direction,)) for sign in (1, -1))
            assert found.width_deg[bearing] == pytest.approx(np.degrees(width), rel=1e-3)


def test_a_flat_signal_to_noise_is_drawn_flat(rng, monkeypatch, tmp_path):
    amplitudes = mock_amplitudes(rng, 1, [SOURCE])
    svd = map_steps.svd(map_steps.design_matrix(amplitudes, 1e-8, "full", 4, 0.3), amplitudes, "svd", None)
    maps = map_steps.maps(map_steps.reconstruction(svd, [], 0.1, None, False), 8).assign_attrs(STAMP, estimator="svd")
    assert_allclose(maps.snr, float(np.abs(amplitudes.amplitude / amplitudes.variance**0.5).item()))
    images = []
    draw = mollweide.sky
    monkeypatch.setattr(mollweide, "sky", lambda *args, **options: images.append(draw(*args, **options)) or images[-1])
    save(skies.snr_figure, outputs={}, maps=maps, array="one")
    assert [image.norm.vmin for image in images] == [0] * 4


def test_pulsars_with_poor_distances_are_named_briefly_and_get_the_earth_term():
    names = ["good", "bare", "lost", *(f"rough{i}" for i in range(40))]
    distance = np.r_[1e-3, 1e-3, np.nan, np.full(40, 1e-3)]
    error = np.r_[1e-6, np.nan, np.nan, np.full(40, 1e-4)]
    catalogue = catalogue_dataset(names, np.arange(43) * 8, np.arange(43), distance, error)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        full, earth = (map_steps.design_matrix(catalogue, 1e-8, model, 4, 0.3) for model in ("full", "earth"))
    unknown, bare, rough = dict.fromkeys(str(warning.message) for warning in caught)
    assert unknown.endswith("unknown: lost.") and bare.endswith("distance_error_pc): bare.")
    assert rough.endswith("rough4 and 35 more.")
    assert np.all(full.response == earth.response, axis=1).values.tolist() == [False] + [True] * 42
