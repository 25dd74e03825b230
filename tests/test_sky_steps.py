"""The files of the posterior sky, and its keys in the config."""

import healpy
import numpy as np
import pandas as pd
import pytest
from mock_compressed import with_signal
from pydantic import ValidationError
from sky_arrays import held_fit, timed_array

import ptamap
from ptamap.claims.curves import polarisation_sensitivities
from ptamap.io import store
from ptamap.likelihood.compression import compress
from ptamap.response.maps import interpolation
from ptamap.simulate.populations import shell
from ptamap.timing.pulsars import pulsar_vectors, timing_dataset
from workflow.scripts.common.config import schema
from workflow.scripts.common.config.arrays import inherited
from workflow.scripts.common.plotting.style import save
from workflow.scripts.releases.definitions import read_release
from workflow.scripts.sky import figures as plots
from workflow.scripts.sky import steps as sky
from workflow.scripts.timing.keys import Noise, Observation
from workflow.scripts.timing.steps import simulated_residuals


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    """Data with a line in one pulsar, their fit, their maps as stored, and the folder of the files."""
    folder, line = tmp_path_factory.mktemp("sky"), np.zeros((8, 20))
    line[4, 2] = 2e-5
    data = with_signal(
        compress(timing_dataset(*timed_array(np.random.default_rng(3), 8, 40)), 10, waveforms=False), line
    )
    outputs = {"fits": folder / "maps.fits", "csv": folder / "spots.csv"}
    two_draws = held_fit(data).isel(draw=[0, 0])
    store.write(sky.sky_maps(data, two_draws, "tensor", [], 4, 2, 2, 150, 0, outputs), folder / "maps.nc")
    return data, held_fit(data), store.read(folder / "maps.nc"), folder


def test_healpy_reads_the_same_maps_from_fits(mapped):
    *_, maps, folder = mapped
    one = maps.isel(frequency=1)
    columns, cards = healpy.read_map(folder / "maps.fits", field=None, hdu=2, h=True, dtype=float)
    header = dict(cards)
    found = {header[f"TTYPE{number}"]: column for number, column in enumerate(columns, 1)}
    expected = {
        "RE_PLUS": one.strain.sel(component="plus").real,
        "IM_CROSS": one.strain.sel(component="cross").imag,
        "ERR_IM_PLUS": one.error.sel(component="plus", part="imaginary"),
        "DRAW1_RE_CROSS": one.strain_draws.sel(component="cross", draw=1).real,
        "STATISTIC": one.statistic,
        "SENSITIVITY": one.sensitivity,
        "RESOLUTION_DEG": one.resolution_deg,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-7 if "DRAW" in name else 0)
    ra, dec = healpy.pix2ang(header["NSIDE"], found["STATISTIC"].argmax(), lonlat=True)
    np.testing.assert_allclose([header["SPOT_RA"], header["SPOT_DEC"], header["FREQ_HZ"]], [ra, dec, one.frequency])
    table = pd.read_csv(folder / "spots.csv")
    np.testing.assert_allclose(table[["spot_ra_deg", "spot_statistic"]].iloc[1], [ra, found["STATISTIC"].max()])
    np.testing.assert_allclose(table.spot_corrected_p_value, 1 - (1 - table.spot_p_value) ** 3, atol=1e-12)
    assert table.best_resolution_deg[1] == pytest.approx(found["RESOLUTION_DEG"].min())
    assert table.median_sensitivity[1] / np.median(found["SENSITIVITY"]) == pytest.approx(1)


def test_a_bad_pulsar_is_named_and_the_question_put_again_without_it(mapped):
    data, fit, maps, folder = mapped
    outputs = {name: folder / name for name in ("csv", "joint", "verdicts")}
    store.write(sky.explanations(data, fit, maps, 1, outputs), folder / "explanations.nc")
    name, (signal, without, spot) = data.pulsar.values[4], outputs["verdicts"].read_text().splitlines()
    assert f"Best: one pulsar ({name} at {float(maps.frequency[1]) * 1e9:.3g} nHz)" in signal
    assert without.startswith(f"The correlated signal without {name}, from ") and "Best: one pulsar" not in without
    assert "stands out from an isotropic background" in spot and f"Best: one pulsar ({name})" in spot
    stored = store.read(folder / "explanations.nc")
    np.testing.assert_allclose(pd.read_csv(outputs["csv"]).log_bayes_factor, stored.log_bayes_factor)
    joint = pd.read_csv(outputs["joint"]).set_index(["fit", "signal"])
    assert float(stored.clock_snr_in_tensor_clock) == pytest.approx(joint.snr_mean["tensor + clock", "clock"])
    published = pd.Series([value.quantity for value in read_release("nanograv15", "").published])
    assert set() < set(published[published.str.contains("_snr_in_")]) < set(stored.data_vars)


@pytest.mark.long
def test_figures_are_drawn(mapped):
    *_, maps, folder = mapped
    save(plots.sky_figure, {"png": folder / "sky.png"}, maps=maps.isel(frequency=[1]), array="$odd")
    save(plots.coverage_figure, {"png": folder / "coverage.png"}, maps=maps, array="$odd")
    assert all((folder / name).stat().st_size > 50_000 for name in ("sky.png", "coverage.png"))


def test_the_tensor_curve_is_the_paper_s_sensitivity():
    curves = polarisation_sensitivities(1e-8, 0.02)
    tensor = curves.sel(polarisation="tensor", l=slice(2, None))
    np.testing.assert_allclose(np.abs(tensor.sensitivity), np.abs(ptamap.sensitivity(tensor.l, curves.y)), atol=1e-14)
    np.testing.assert_allclose(curves.earth_term.sel(polarisation="breathing")[:3], [1, 1 / 3, 0])


def test_injected_errors_are_a_monopole_and_a_dipole(rng):
    catalogue, blocks = shell(6, 1, 2, rng), (Observation().model_dump(), Noise().model_dump())

    def residuals(**errors):
        errors = schema.Settings(injected_errors=errors).model_dump()["injected_errors"]
        found = simulated_residuals(catalogue, 0, "test", "builtin", [], None, *blocks, injected_errors=errors)
        return found.residual_s.values.reshape(6, -1)

    clock, ephemeris = residuals(clock={}) - residuals(), residuals(ephemeris={}) - residuals()
    assert clock.std() > 1e-8 and ephemeris.std() > 1e-8
    np.testing.assert_allclose(clock - clock[0], 0, atol=1e-14)
    np.testing.assert_allclose(
        pulsar_vectors(catalogue) @ np.linalg.lstsq(pulsar_vectors(catalogue), ephemeris)[0], ephemeris, atol=1e-14
    )
    assert inherited(schema.Config(injected_errors={"clock": {}}), {"timing": "real"})["injected_errors"] == {}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sky": {"polarisations": "breathing", "marginalise": ["clock", "ephemeris"]}}, "leaves nothing"),
        ({"sky": {"nside": 2}}, "too coarse"),
        ({"injected_errors": {"dipole": {}}}, "'clock' or 'ephemeris'"),
        ({"injected_background": {"polarisation": "vector", "kind": "dipole"}}, "only be isotropic"),
        ({"sources": [{"ra_deg": 1, "dec_deg": 2, "h_cross": 1e-14, "polarisation": "breathing"}]}, "one amplitude"),
        ({"sources": [{"ra_deg": 1, "dec_deg": 2, "strain": 1e-14, "polarisation": "vector"}]}, "no orbit"),
    ],
)
def test_impossible_settings_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        schema.Settings(**keys)


@pytest.mark.parametrize("nside", [1, 8])
def test_maps_are_drawn_with_healpy_s_interpolation_between_their_outermost_rings(rng, nside):
    values, edge = rng.standard_normal(12 * nside**2), healpy.pix2ang(nside, 0)[0]
    theta, phi = rng.uniform(edge, np.pi - edge, 500), rng.uniform(0, 2 * np.pi, 500)
    pixels, weights = interpolation(nside, theta, phi)
    np.testing.assert_allclose(
        np.sum(values[pixels] * weights, axis=0), healpy.get_interp_val(values, theta, phi), atol=1e-9
    )
