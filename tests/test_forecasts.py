"""Catalogues that say how each pulsar is observed, and sensitivity curves against hasasia and NANOGrav's."""

import numpy as np
import pandas as pd
import pytest
from hasasia import sensitivity as hasasia
from mock_compressed import known_noise
from mocks import said, simulated
from runner import configure, planned, snakemake

import ptamap
from ptamap.background.forecasts import forecast
from ptamap.errors import InputError
from ptamap.io import store
from ptamap.likelihood.compression import compress
from ptamap.likelihood.optimal_statistic import optimal_statistic
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.spectra import PowerLawValues
from ptamap.noise.fitted_array import FittedArray
from ptamap.response.binary_waveform import orbit_strains
from ptamap.response.plane_wave import source_patterns
from ptamap.simulate.populations import shell
from ptamap.timing.pulsars import pulsar_angles, pulsar_vectors, pulsars_of
from ptamap.units import DAY, YEAR
from workflow.scripts.common.analyses import check_array
from workflow.scripts.common.config.schema import load
from workflow.scripts.timing import settings, steps

HEADER = "name,ra_deg,dec_deg,white_ns,red_log10_amplitude,red_gamma,cadence_days,first_mjd\n"
TABLE = HEADER + "A,10,20,100,-13.5,3,14,55000\nB,100,-20,,,,,\nC,200,50,700,,,60,57000\n"
BACKGROUND = PowerLawValues(np.log10(2.4e-15), 13 / 3)
# NANOGrav's published curve for a background.
PUBLISHED = {5e-9: 7.05e-15, 1e-8: 8.85e-15}


def written(folder, text, name="pulsars.csv"):
    (folder / name).write_text(text, "utf-8")
    return str(folder / name)


def test_each_pulsar_gets_its_own_noise_and_dates_and_all_end_together(tmp_path):
    catalogue = ptamap.read_catalogue(written(tmp_path, TABLE))
    timing, warned = said(simulated, catalogue, observation={"span_yr": 10, "cadence_days": 30}, white_ns=250)
    a, b, c = pulsars_of(timing)
    assert [p.error_s[0] for p in (a, b, c)] == pytest.approx([1e-7, 2.5e-7, 7e-7])
    assert [p.time_s[0] / DAY for p in (a, b, c)] == [55000, 55000, 57000]
    for pulsar, cadence in ((a, 14), (b, 30), (c, 60)):
        assert set(np.diff(pulsar.time_s)) == {cadence * DAY} and 0 <= 58652.5 - pulsar.time_s[-1] / DAY < cadence
        # The spin-down is fitted on each pulsar's own dates.
        assert np.abs(np.linalg.lstsq(pulsar.design, pulsar.residual_s)[0]).max() < 1e-15
    assert a.noise["A_red_noise_log10_A"] == -13.5 and len(b.noise) == 1 and "MJD 55000 to 58640" in warned
    assert np.std(b.residual_s) == pytest.approx(2.5e-7, rel=0.3)
    with pytest.raises(InputError, match=r"C would have under 10 epochs.*span_yr"):
        simulated(catalogue, observation={"span_yr": 6})


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("-5,,,,", "white_ns = '-5' must be"),
        ('"1,500",,,,', "decimal or thousands"),
        ("100,-14,,,", "both or neither"),
        ("100,1e-14,3,,", "red_log10_amplitude = '1e-14' must be"),
        ("100,-14,-4.3,,", "red_gamma"),
        ("100,,,weekly,", "cadence_days = 'weekly' must be"),
        ("100,,,,2027", "first_mjd = '2027' must be"),
    ],
)
def test_a_value_that_cannot_be_meant_is_refused_by_its_line(tmp_path, row, fault):
    with pytest.raises(InputError, match=f"line 2.*{fault}"):
        ptamap.read_catalogue(written(tmp_path, f"{HEADER}A,10.5,20,{row}\n"))


def test_a_heading_that_is_nearly_right_is_named(tmp_path):
    catalogue, warned = said(
        ptamap.read_catalogue, written(tmp_path, "name,ra_deg,dec_deg,White (us),Cadence (days)\nA,1,2,1,7\n")
    )
    assert "not used: white_us" in warned and "white_ns" not in catalogue and catalogue.cadence_days == 7


def test_several_catalogues_make_one_array(tmp_path):
    new = written(tmp_path, "name,ra_deg,dec_deg,white_ns,first_mjd\nNew,1,2,90,61000\n", "new.csv")
    both = ptamap.read_catalogue(["ng15_forecast", new], exclude=["J1713+0747"])
    assert both.sizes["pulsar"] == 67 and both.white_ns.sel(pulsar="New") == 90
    with pytest.raises(InputError, match="duplicate"):
        ptamap.read_catalogue([new, new, "ng15", "mpta"])
    array = planned(load(None, {"arrays": {"a": {"catalogue": ["ng15_forecast", new]}}})).at(array="a")
    assert (settings.schedule(array).start_mjd, settings.schedule(array).cadence_days) == (53216, 30)
    assert array.count >= 68


def test_only_the_first_pulsars_get_the_known_distances():
    listed = steps.listed_catalogue("ng15_forecast", distance_error_pc=0.5, known_distances=3).distance_err_kpc.values
    np.testing.assert_array_equal(
        listed, np.r_[[5e-4] * 3, ptamap.read_catalogue("ng15_forecast").distance_err_kpc[3:]]
    )
    mock = steps.mock_catalogue("shell", 0, "a", 1.0, 0.5, 4, 1, min_distance_kpc=1, max_distance_kpc=1)
    np.testing.assert_allclose(mock.distance_err_kpc, [5e-4, 0.2, 0.2, 0.2])
    with pytest.raises(InputError, match="known_distances is for"):
        check_array(planned(load(None, {"arrays": {"a": {"count": 5, "known_distances": 2}}})).at(array="a"))


@pytest.fixture(scope="module")
def uneven():
    """TOAs of eight unlike pulsars, and their forecast."""
    rng = np.random.default_rng(0)
    columns = {"white_ns": rng.uniform(100, 600, 8), "first_mjd": np.linspace(53000, 56000, 8)}
    columns |= {"red_log10_amplitude": rng.uniform(-15.5, -13.7, 8), "red_gamma": rng.uniform(1, 4, 8)}
    catalogue = shell(8, 1, 2, rng).assign({name: ("pulsar", x) for name, x in columns.items()})
    timing, _ = said(simulated, catalogue, observation={"span_yr": 15, "cadence_days": 40, "astrometry": True})
    return timing, catalogue, forecast(FittedArray(timing), BACKGROUND)


def test_the_curves_and_the_expected_snr_are_hasasia_s(uneven, monkeypatch):
    monkeypatch.setattr(np, "trapz", np.trapezoid, raising=False)
    timing, catalogue, ours = uneven
    fine, spectra = np.geomspace(5e-11, 6.4e-8, 900), []
    for number, (pulsar, theta, phi) in enumerate(zip(pulsars_of(timing), *pulsar_angles(timing), strict=True)):
        law = 10 ** catalogue.red_log10_amplitude.values[number], catalogue.red_gamma.values[number]
        power = hasasia.red_noise_powerlaw(*law[:1], fine, law[1]) + hasasia.red_noise_powerlaw(2.4e-15, fine, 13 / 3)
        covariance = np.diag(pulsar.error_s**2) + hasasia.corr_from_psd(fine, power, pulsar.time_s)
        theirs = hasasia.Pulsar(pulsar.time_s, pulsar.error_s, phi, theta, designmatrix=pulsar.design, N=covariance)
        spectra.append(hasasia.Spectrum(theirs, freqs=ours.frequency.values))
    background, away_from_a_year = hasasia.GWBSensitivityCurve(spectra), ours.frequency < 2.5e-8
    for name, curve in (("background_strain", background), ("source_strain", hasasia.DeterSensitivityCurve(spectra))):
        np.testing.assert_allclose((ours[name] / curve.h_c)[away_from_a_year], 1, atol=0.03)
    # hasasia takes each pulsar's frequencies for independent, which holds only roughly in short data.
    power = hasasia.S_h(2.4e-15, -2 / 3, ours.frequency.values)
    assert ours.expected_snr == pytest.approx(background.SNR(power), rel=0.15)


def test_the_expected_snr_is_that_of_the_optimal_statistic(uneven):
    compressed = compress(uneven[0])
    process = known_noise(compressed, BACKGROUND._asdict()).common_process()
    error = optimal_statistic(process.pairs(), hellings_downs_matrix(compressed)).error.item()
    assert uneven[2].expected_snr == pytest.approx(1 / error, rel=0.1)


def test_a_binary_of_the_stated_strain_has_an_rms_snr_of_one(rng):
    timing = simulated(shell(3, 1, 2, rng), observation={"span_yr": 12, "cadence_days": 40}, white_ns=200)
    point = forecast(FittedArray(timing)).sel(frequency=1e-8, method="nearest")
    count, omega, pulsar = 20_000, 2 * np.pi * float(point.frequency), pulsars_of(timing)[0]
    plus, cross, _ = source_patterns(
        pulsar_vectors(timing), np.arccos(rng.uniform(-1, 1, count)), rng.uniform(0, 2 * np.pi, count)
    )
    h_plus, h_cross = orbit_strains(
        float(point.source_h0_at_unit_snr), rng.uniform(-1, 1, (count, 1)), *rng.uniform(0, 2 * np.pi, (2, count, 1))
    )
    amplitudes = (h_plus * plus + h_cross * cross) * (1 - np.exp(2j * np.pi * rng.random(plus.shape)))
    waves = (amplitudes[..., None] * np.exp(1j * omega * pulsar.time_s) / (1j * omega)).real
    left = waves - waves @ pulsar.design @ np.linalg.pinv(pulsar.design)
    assert np.sum(left**2) / count / 200e-9**2 == pytest.approx(1, rel=0.05)
    assert point.expected_snr == 0


def test_a_mock_array_writes_the_table_that_made_it(uneven):
    _, catalogue, ours = uneven
    table = ours.sel(pulsar=catalogue.pulsar)
    np.testing.assert_allclose(table.white_ns, catalogue.white_ns, rtol=0.08)
    for name in ("first_mjd", "red_log10_amplitude", "red_gamma"):
        np.testing.assert_allclose(table[name], catalogue[name], rtol=1e-8)
    np.testing.assert_allclose(table.cadence_days, 40)
    undated = compress(uneven[0], waveforms=False).drop_vars(["first_time_s", "last_time_s", "visit_count"])
    guessed, warned = said(forecast, FittedArray(undated), BACKGROUND)
    np.testing.assert_allclose(guessed.first_mjd.sel(pulsar=catalogue.pulsar) + 3000, catalogue.first_mjd, atol=250)
    assert "name no dates" in warned


def test_the_built_in_forecast_of_nanograv_s_own_span_is_near_its_published_curve():
    timing, _ = said(simulated, ptamap.read_catalogue("ng15_forecast"), observation={"span_yr": 16.03})
    curve = forecast(FittedArray(timing), PowerLawValues(np.log10(6.2e-15), 3.28)).background_strain
    np.testing.assert_allclose(curve.interp(frequency=list(PUBLISHED)), list(PUBLISHED.values()), rtol=0.25)


@pytest.mark.long
@pytest.mark.parametrize("data", ["ng15_complete/compressed.nc", "ng15_sample"])
def test_a_real_array_s_table_forecasts_its_own_curve(public_data, tmp_path, data):
    quick = {"chains": 1, "draws": 100, "effective_draws": 20, "bayes_factor_error": None, "marginalise": []}
    base = {"engine": "builtin", "paper": {"enabled": False}, "sources": [], "noise_fit": quick}
    real, folder = {"timing": str(public_data / data), "products": ["sensitivity"]}, tmp_path / "results/arrays"
    snakemake(configure(tmp_path, base | {"arrays": {"real": real}}), "results/arrays/real/sensitivity.nc")
    own = store.read(folder / "real/sensitivity.nc")
    mock = {
        "catalogue": "results/arrays/real/forecast_catalogue.csv",
        "observation": {"span_yr": float(own.span_s) / YEAR},
    }
    mock["injected_background"] = {"amplitude": 10 ** float(own.log10_amplitude), "gamma": min(float(own.gamma), 6.5)}
    config = base | {"arrays": {"mock": mock | {"products": ["sensitivity"]}}}
    snakemake(configure(tmp_path, config), "results/arrays/mock/sensitivity.csv")
    tables = (pd.read_csv(folder / name / "sensitivity.csv") for name in ("real", "mock"))
    ours, foretold = (np.interp(list(PUBLISHED), x.frequency_hz, x.background_strain) for x in tables)
    np.testing.assert_allclose(foretold, ours, rtol=0.25)
    if "complete" in data:
        np.testing.assert_allclose(ours, list(PUBLISHED.values()), rtol=0.2)
        np.testing.assert_allclose(foretold, list(PUBLISHED.values()), rtol=0.25)
