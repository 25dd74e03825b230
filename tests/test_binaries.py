"""The whole search for binaries on small arrays, and its tables against what was injected."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from mocks import config_source, offset_deg, simulated
from scipy.special import logsumexp
from scipy.stats import norm
from skies import vector

import ptamap
from ptamap.errors import InputError, PtamapWarning
from ptamap.likelihood.compression import compress
from ptamap.likelihood.series import series_of
from ptamap.response.directions import angles
from ptamap.simulate.injection import binary_residuals
from ptamap.simulate.populations import shell
from ptamap.sources.binaries import scan, survey
from ptamap.sources.binaries.accuracy import recovery
from ptamap.sources.localisation import sky_map
from ptamap.timing.pulsars import pulsar_vectors, pulsars_of, timing_dataset
from workflow.scripts.binaries import figures as plots
from workflow.scripts.binaries import tables as binaries
from workflow.scripts.common.plotting.style import save
from workflow.scripts.sources import steps as sources

pytestmark = pytest.mark.usefixtures("hurried")

SCHEDULE = {"span_yr": 12, "cadence_days": 60}
STRONG = {"ra_deg": 200.0, "dec_deg": -25.0, "frequency_hz": 8.4e-9, "chirp_mass_msun": 3e9, "strain": 8e-14}
STRONG |= {"inclination_deg": 65.0, "polarisation_deg": 30.0, "phase_deg": 100.0}
FAINT = {"ra_deg": 40.0, "dec_deg": 35.0, "frequency_hz": 1.7e-8, "chirp_mass_msun": 5e8, "strain": 6e-14}
FAINT |= {"inclination_deg": 80.0}


def array(count=12):
    catalogue = shell(count, 0.5, 2, np.random.default_rng(0))
    return catalogue.assign(distance_err_kpc=0.1 * catalogue.distance_kpc)


@pytest.fixture(scope="module")
def timing():
    return simulated(array(), sources=[STRONG, FAINT], observation=SCHEDULE, white_ns=200)


@pytest.fixture(scope="module")
def searched(timing):
    """The search's result, and the evidence behind each of its candidates."""
    runs, real = [], survey.Survey.result

    def recorded(own):
        result = real(own)
        runs.append(result[0])
        return result

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(survey.Survey, "result", recorded)
        return ptamap.find_binaries(compress(timing, 8)), runs


@pytest.fixture(scope="module")
def found(searched):
    return searched[0]


def tables_of(found, folder):
    outputs = {key: folder / f"{key}.csv" for key in ("csv", "pulsars", "limits")}
    binaries.binary_tables(found, outputs)
    return {key: pd.read_csv(path) for key, path in outputs.items()}


@pytest.fixture(scope="module")
def tables(found, tmp_path_factory):
    return tables_of(found, tmp_path_factory.mktemp("tables"))


@pytest.mark.long
def test_a_loud_binary_is_not_lost_in_the_noise_fit_and_a_second_follows(tables, found):
    table = tables["csv"]
    assert table.detected.tolist() == [True, True, False] and sorted(table.turn) == [0, 1, 2]
    assert table.survives_without_strongest.tolist() == [True, True, False]
    assert table.false_alarm_without_strongest[0] < 0.01 and table.runs[0] == 2
    np.testing.assert_allclose(table.significance_sigma[:2], norm.isf(table.false_alarm_probability[:2]), rtol=1e-6)
    # There is no background, though the fit without the binaries had one.
    assert table.background_log10_amplitude[0] < -14.5 and not found.noise_common_detected
    # The noise fit takes up more of the louder binary, so the first scan shows the two about equally high.
    first = found.scan_statistic.isel(source=table.turn.argmin())
    for band, source in ((slice(None, 1.3e-8), STRONG), (slice(1.3e-8, None), FAINT)):
        assert abs(first.sel(scan_frequency=band).idxmax() - source["frequency_hz"]) < 0.5 / found.span_s
    np.testing.assert_allclose(table.peak_frequency_hz, found.scan_statistic.idxmax("scan_frequency"))
    np.testing.assert_allclose(table.statistic, found.scan_statistic.max("scan_frequency"))
    for (_, row), source in zip(table.iterrows(), (STRONG, FAINT), strict=False):
        offset = offset_deg(found.isel(source=row.source), *angles(source["ra_deg"], source["dec_deg"]))
        # In the thinnest of Gaussian regions, 2.5 times the 90% radius is 4.1σ. And the region is no guess.
        assert offset < 2.5 * row.radius90_arcmin / 60 and row.area90_deg2 < 0.05 * 41253
        # No region is smaller than the most probable one, and this one may be thin.
        assert 0.1 < row.area90_deg2 / (np.pi * (row.radius90_arcmin / 60) ** 2) < 1.2
        for name, unit, width in (("frequency", "_hz", 0.03), ("strain", "", 0.8)):
            low, middle, high = (row[f"{name}{end}{unit}"] / source[name + unit] for end in ("_low", "", "_high"))
            assert low < middle < high and abs(middle - 1) < high - low < width


@pytest.mark.long
def test_the_bayes_factor_and_its_error_are_those_of_the_independent_runs(tables, searched):
    for _, row in tables["csv"].iterrows():
        ranges, rest = searched[1][row.turn]
        values = [np.array([run.log_evidence for run in runs.each]) for runs in ranges]
        means = np.array([logsumexp(own, b=1 / own.size) for own in values])
        assert row.runs == sum(own.size for own in values)
        assert row.log_bayes_factor == pytest.approx(logsumexp([*means, rest.log_evidence]), rel=1e-4)
        # test_binary_runs.py holds this error against runs of a known evidence.
        assert row.log_bayes_factor_error == pytest.approx(searched[1][row.turn].error, rel=1e-4)


@pytest.mark.long
def test_the_false_alarm_without_the_strongest_pulsar_is_that_of_a_search_without_it(monkeypatch):
    monkeypatch.setattr(scan, "_DRAWS", 20_000)
    source = FAINT | {"strain": 8e-15}
    data = compress(simulated(array(), sources=[source], observation=SCHEDULE, white_ns=200), 8)
    # The noise is white for certain, and the band so narrow that both searches take the same peak.
    quiet = {name: {"log10_amplitude": [-21, -20]} for name in ("red", "common")}

    def best(some):
        noise, band = ptamap.fit_noise(some, harmonics=4, quick=True, priors=quiet), (1.68e-8, 1.72e-8)
        return ptamap.find_binaries(some, noise, count=1, false_alarm=0.99, band_hz=band, limits=False).isel(source=0)

    whole = best(data)
    rest = best(data.drop_sel(pulsar=whole.strongest_pulsar.item()))
    assert 1e-12 < rest.false_alarm_probability < 0.5
    assert whole.false_alarm_without_strongest == pytest.approx(float(rest.false_alarm_probability), rel=0.1, abs=0)


def sky_fractions(nuniq_pixels):
    return 1 / 12 / 4.0 ** (np.log2(nuniq_pixels) // 2 - 1)


@pytest.mark.long
def test_the_table_sums_up_the_draws_and_maps_that_are_stored_beside_it(tables, found):
    for number, row in tables["csv"].iloc[:2].iterrows():
        source = found.isel(source=number)
        for name in ("frequency_hz", "chirp_mass_msun", "strain", "distance_mpc", "inclination_deg"):
            stem, _, unit = name.rpartition("_")
            columns = [f"{stem}{end}_{unit}" if stem else name + end for end in ("_low", "", "_high")]
            ranks = [float((source[f"draw_{name}"] < row[column]).mean()) for column in columns]
            np.testing.assert_allclose(ranks, [0.05, 0.5, 0.95], atol=0.025)
        drawn = vector(*angles(source.draw_ra_deg.values, source.draw_dec_deg.values))
        offsets = np.degrees(np.arccos(np.clip(drawn @ vector(*angles(row.ra_deg, row.dec_deg)), -1, 1)))
        assert 0.86 < np.mean(offsets < row.radius90_arcmin / 60) < 0.97
        region = source.region90.values
        assert row.area90_deg2 == pytest.approx(41253 * sky_fractions(region[region > 0]).sum())
    last = tables["csv"].iloc[int(found.turn.where(found.detected).argmax("source"))]
    for name in ("log10_amplitude", "gamma"):
        assert float((found[f"noise_{name}"] < last[f"background_{name}"]).mean()) == pytest.approx(0.5, abs=0.05)
    for column, of_sky in (("sky_mean", np.mean), ("sky_min", np.min), ("sky_max", np.max)):
        np.testing.assert_allclose(tables["limits"][column], of_sky(found.strain_limit_map.values, axis=1))


@pytest.mark.long
def test_the_sky_map_covers_the_sky_and_puts_nine_tenths_in_the_region(found):
    source = found.isel(source=0)
    pixels, density = sky_map(source)
    areas = 4 * np.pi * sky_fractions(pixels)
    assert areas.sum() == pytest.approx(4 * np.pi) and areas @ density == pytest.approx(1, rel=1e-3)
    assert np.sum((areas * density)[np.isin(pixels, source.region90)]) == pytest.approx(0.9, abs=0.02)


def earlier_frequency(frequency_hz, mass_msun, delay_s):
    rate = 256 / 5 * (4.9255e-6 * mass_msun) ** (5 / 3) * (np.pi * frequency_hz) ** (8 / 3)
    return frequency_hz * (1 + rate * delay_s) ** (-3 / 8)


@pytest.mark.long
def test_the_pulsars_table_sums_up_the_draws_and_repeats_the_catalogue(tables, found, timing):
    source, pulsars = found.isel(source=0), tables["pulsars"].query("source == 0")
    drawn = vector(*angles(source.draw_ra_deg.values, source.draw_dec_deg.values))
    distances = source.draw_pulsar_distance_kpc.values
    delays = 1.0293e11 * distances * (1 - pulsar_vectors(timing) @ drawn.T)
    frequencies = earlier_frequency(source.draw_frequency_hz.values, source.draw_chirp_mass_msun.values, delays)
    for name, unit, draws in (("distance", "kpc", distances), ("frequency", "hz", frequencies)):
        for end, rank in (("_low", 0.05), ("", 0.5), ("_high", 0.95)):
            ranks = np.mean(draws < pulsars[f"{name}{end}_{unit}"].values[:, None], axis=1)
            assert ranks.mean() == pytest.approx(rank, abs=0.025)
    for name in ("ra_deg", "dec_deg", "stated_distance_kpc", "stated_distance_err_kpc"):
        np.testing.assert_array_equal(found[f"pulsar_{name}"], timing[name.removeprefix("stated_")])


@pytest.mark.long
def test_the_loud_binary_s_orbit_and_pulsars_are_those_injected(tmp_path):
    timing = simulated(array(), sources=[STRONG], observation=SCHEDULE, white_ns=200)
    # These priors allow no red noise, so that the signal-to-noise ratio and ln B are those of white noise.
    data, quiet = compress(timing, 8), {name: {"log10_amplitude": [-21, -20]} for name in ("red", "common")}
    fit = ptamap.fit_noise(data, harmonics=4, quick=True, priors=quiet)
    found = ptamap.find_binaries(data, fit, count=1)
    tables = tables_of(found, tmp_path)
    np.testing.assert_allclose(found.uncorrelated_statistic, found.scan_statistic[0], rtol=1e-3)
    assert -21 < tables["csv"].background_log10_amplitude[0] < -20
    # The runs' own scatter adds under 2% to the 3% that they share.
    assert 0.03 < tables["csv"].log_bayes_factor_error[0] / tables["csv"].log_bayes_factor[0] < np.hypot(0.03, 0.02)
    row, pulsars = tables["csv"].iloc[0], tables["pulsars"].query("source == 0")
    mass_s = 3e9 * 4.9255e-6
    truth = STRONG | {"distance_mpc": 2 * mass_s ** (5 / 3) * (np.pi * 8.4e-9) ** (2 / 3) / 8e-14 / 1.0293e14}
    for name, unit in (("chirp_mass", "_msun"), ("inclination", "_deg"), ("distance", "_mpc")):
        low, middle, high = (row[f"{name}{end}{unit}"] / truth[name + unit] for end in ("_low", "", "_high"))
        assert abs(middle - 1) < high - low < 0.4
    assert abs(row.polarisation_deg - 30) < 4 and abs(row.phase_deg - 100) < 8

    distance, first = timing.true_distance_kpc.values, pulsars_of(timing)[0]
    signals = np.array(binary_residuals(timing, distance, STRONG, [first.time_s - 86400 * timing.epoch_mjd] * 12)).T
    powers = np.sum((signals - first.design @ np.linalg.lstsq(first.design, signals)[0]) ** 2, axis=0) / 200e-9**2
    assert row.snr == pytest.approx(np.sqrt(powers.sum()), abs=4)
    np.testing.assert_allclose(pulsars.share, powers / powers.sum(), atol=0.05)
    assert row.log_bayes_factor == pytest.approx(powers.sum() / 2, abs=4 * row.snr)
    np.testing.assert_allclose(pulsars.log_likelihood, pulsars.share * row.snr**2 / 2, atol=2 * row.snr)
    series = series_of(data)
    injected = np.array(binary_residuals(timing, distance, STRONG, [series.times] * 12))
    # The binary and the pulsars have 32 parameters, so the subtracted signal is off by a χ² of about that at most.
    assert np.sum((series.minus(found.detected_residuals_s.values).data - series.minus(injected).data) ** 2) < 100
    assert row.strongest_pulsar == timing.pulsar.values[powers.argmax()]
    delay = 1.0293e11 * distance * (1 - pulsar_vectors(timing) @ vector(*angles(200, -25)))
    earlier = earlier_frequency(8.4e-9, 3e9, delay)
    for name, unit, values in (("distance", "kpc", distance), ("frequency", "hz", earlier)):
        width = pulsars[f"{name}_high_{unit}"] - pulsars[f"{name}_low_{unit}"]
        assert np.all(np.abs(pulsars[f"{name}_{unit}"] - values) < width)
    assert pulsars.frequency_high_hz.max() <= row.frequency_high_hz
    # Each interval is that of the prior to within a tenth, unless the pulsar's term has measured its distance.
    assert (
        np.min((pulsars.distance_high_kpc - pulsars.distance_low_kpc) / (3.29 * timing.distance_err_kpc.values)) < 0.85
    )


@pytest.mark.long
def test_limits_leave_out_what_was_detected_and_a_sweep_scores_the_first_source(tables, found):
    limits = tables["limits"].query("6e-9 < frequency_hz < 2e-8")
    assert len(limits) >= 7
    # One pulsar measures the amplitude of a sinusoid to σ √(2/n), and h₀ gives about h₀ / (2πf) in each.
    scale = 200e-9 * np.sqrt(2 / 74 / 12) * 2 * np.pi * limits.frequency_hz
    assert np.all((limits.sky_mean > 1.5 * scale) & (limits.sky_mean < 8 * scale))
    assert np.all((limits.sky_min < limits.sky_mean) & (limits.sky_mean < limits.sky_max))
    assert limits.near_binary[np.abs(limits.frequency_hz - 8.4e-9) < 2e-9].all()
    scores, second = recovery(found, [FAINT, STRONG]), found.isel(source=1)
    assert scores.offset_arcmin == pytest.approx(60 * offset_deg(second, *angles(40, 35)))
    assert scores.strain_error == pytest.approx(second.strain.item() / FAINT["strain"] - 1)
    wrong = recovery(found, [STRONG | {"dec_deg": -5.0, "frequency_hz": 9e-9, "chirp_mass_msun": None}])
    assert wrong.in_region == wrong.in_frequency_interval == 0 and np.isnan(wrong.in_chirp_mass_interval)
    right = recovery(found, [{name: second[name].item() for name in FAINT}])
    assert right.in_region == right.in_frequency_interval == right.in_chirp_mass_interval == 1


@pytest.mark.long
@pytest.mark.parametrize("figure", [plots.binary_figure, plots.strain_limit_figure])
def test_figures_take_any_array_name(found, figure, tmp_path):
    save(figure, {"pdf": tmp_path / "figure.pdf"}, found=found, array="$a_{")
    assert (tmp_path / "figure.pdf").stat().st_size > 10_000


@pytest.mark.long
@pytest.mark.parametrize(("draw", "panels"), [(plots.binary_figure, 1), (plots.binary_posterior_figure, 0)])
def test_no_position_or_posterior_is_drawn_without_a_detection(found, draw, panels):
    figure = draw(found=found.isel(source=[2]), array="a")
    assert len(figure.axes) == panels and "No detection" in figure.get_suptitle()


@pytest.mark.long
def test_a_line_in_one_pulsar_is_no_detection():
    quiet = simulated(array(), observation=SCHEDULE, white_ns=200)
    first, *others = pulsars_of(quiet)
    first = replace(first, residual_s=first.residual_s + 1e-6 * np.sin(1e-7 * first.time_s))
    found = ptamap.find_binaries(compress(timing_dataset(quiet, [first, *others]), 8), count=1, limits=False)
    assert not found.detected.any() and not found.survives_without_strongest.any()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Kept")
def test_the_product_sources_drops_what_a_background_explains_and_keeps_what_it_cannot():
    def product(**signals):
        timing = simulated(array(), observation=SCHEDULE, white_ns=100, **signals)
        amplitudes = ptamap.fit_amplitudes(timing, [8e-9], max_reduced_chi2=np.inf)
        return sources.sources(amplitudes, 1, False, 0.01, 0, compress(timing, 8)).isel(source=0)

    with pytest.warns(PtamapWarning, match="background and red noise can explain source 0"):
        found = product(sky={"amplitude": 5e-15})
    assert not found.detected and found.false_alarm_without_background < 1e-6
    assert product(sky={"amplitude": 1e-15}, sources=[config_source(1.0, 2.0, 1e-13, 1e-13j, 8e-9)]).detected


@pytest.mark.parametrize(
    "arguments, named",
    [
        ({"count": 0}, "count"),
        ({"false_alarm": 1}, "false_alarm"),
        ({"band_hz": (4, 16)}, "band"),
        ({"noise": {}}, "noise"),
    ],
)
def test_bad_arguments_are_refused(timing, arguments, named):
    with pytest.raises(InputError, match=named):
        ptamap.find_binaries(timing.isel(pulsar=slice(5)), **arguments)
