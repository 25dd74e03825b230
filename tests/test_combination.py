"""Several releases as one array, against the same TOAs taken whole."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from mock_releases import Sky, dealt_out
from mocks import said

import ptamap
from ptamap.combination.matching import joint_catalogue, matched
from ptamap.errors import InputError
from ptamap.io import store
from ptamap.likelihood.compression import compress
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.spectra import power_law
from ptamap.simulate.injection import inject, inject_at_nodes
from ptamap.timing.pulsars import catalogue_dataset, pulsars_of, timing_dataset
from ptamap.timing.terms import sinusoids
from ptamap.units import DAY


def changed(timing, change):
    return timing_dataset(timing, [change(pulsar) for pulsar in pulsars_of(timing)])


def with_toas(pulsar, kept):
    columns = ("time_s", "residual_s", "error_s", "radio_mhz", "backend", "design")
    return replace(pulsar, **{name: getattr(pulsar, name)[kept] for name in columns})


def end_to_end(copies, design):
    columns = ("time_s", "residual_s", "error_s", "radio_mhz", "backend")
    joined = {name: np.concatenate([getattr(copy, name) for copy in copies]) for name in columns}
    return replace(copies[0], design=design, **joined)


def whole(releases, joint):
    """All TOAs as one array, in which each release's timing model has columns of its own."""
    every = [pulsar for timing in releases.values() for pulsar in pulsars_of(timing)]
    groups = [[pulsar for pulsar in every if pulsar.name == name] for name in joint.pulsar.values]
    pulsars = [end_to_end(own, scipy.linalg.block_diag(*(copy.design for copy in own))) for own in groups]
    return timing_dataset(joint, pulsars, joint.epoch_mjd)


def close(ours, theirs, tolerance):
    """Whether precision and projection agree in each pulsar, in units of that pulsar's noise."""
    scale = np.diagonal(theirs.precision, axis1=1, axis2=2).max(axis=1)
    precision = np.abs(ours.precision - theirs.precision).max(axis=(1, 2)) / scale
    projection = np.abs(ours.projection - theirs.projection).max(axis=1) / np.abs(theirs.projection).max(axis=1)
    return np.max([precision, projection]) < tolerance


@pytest.fixture(scope="module")
def releases():
    return dealt_out(np.random.default_rng(1), 8)


@pytest.fixture(scope="module")
def joint(releases):
    return said(ptamap.combine_timing, releases, own_noise=False)[0]


def test_the_sum_is_the_likelihood_of_all_toas_for_any_waveform(releases, joint):
    direct = compress(whole(releases, joint))
    np.testing.assert_allclose(joint.frequency, direct.frequency, rtol=1e-10)
    np.testing.assert_allclose(joint.node_time_s, direct.node_time_s, atol=1e-3)
    assert close(Projection.of(joint), Projection.of(direct), 1e-6)
    waves = sinusoids(joint.node_time_s.values, np.array([3.3e-9, 17.1e-9, 55e-9]))
    ours, theirs = (Projection.of(data, basis="nodes") for data in (joint, direct))
    on_waves = [Projection(waves.T @ data.precision @ waves, data.projection @ waves) for data in (ours, theirs)]
    assert close(*on_waves, 1e-6)
    np.testing.assert_array_equal(joint.toa_count, direct.toa_count)


def test_each_release_keeps_its_own_dm_noise(rng):
    releases = dealt_out(rng, 4, dm=-13.0)
    joint = said(ptamap.combine_timing, releases, own_noise=False)[0]
    expected = 0
    for timing in releases.values():
        pulsar = pulsars_of(timing)[0]
        own = np.arange(1, 11) / np.ptp(pulsar.time_s)
        dm = sinusoids(pulsar.time_s, own) * (1400 / pulsar.radio_mhz[:, None]) ** 2
        covariance = np.diag(pulsar.error_s**2) + dm * power_law(own, -13.0, 2.5) @ dm.T
        free = scipy.linalg.null_space(pulsar.design.T)
        waves = free.T @ sinusoids(pulsar.time_s - joint.epoch_mjd * DAY, joint.frequency.values)
        expected += waves.T @ np.linalg.solve(free.T @ covariance @ free, free.T @ pulsar.residual_s)
    np.testing.assert_allclose(joint.projection[0], expected, atol=1e-6 * np.abs(expected).max())


def test_a_member_enters_at_its_own_fit(rng):
    releases = dealt_out(rng, 4, dm=-12.8)
    misstated = changed(releases["east"], lambda p: replace(p, noise=p.noise | {f"{p.name}_dm_gp_log10_A": -16.0}))
    members = releases | {"east": misstated}
    fit = said(ptamap.fit_noise, misstated, harmonics=3, quick=True)[0]
    as_stated, at_fit = (said(ptamap.combine_timing, members, noise)[0] for noise in (None, {"east": fit}))
    assert as_stated.agreement_p.sel(release="east").max() < 1e-6
    assert at_fit.agreement_p.sel(release="east").min() > 1e-4
    assert "east (at its own fit)" in at_fit.conventions


@pytest.mark.long
def test_the_posterior_is_that_of_the_array_before_it_was_dealt_out(rng):
    sky = Sky(log10_amplitude=-13.7, harmonics=5, red_log10_amplitude=-17.0)
    releases = dealt_out(rng, 16, sky, parabola_s=0.0)
    joint = said(ptamap.combine_timing, releases)[0]
    every = [pulsar for timing in releases.values() for pulsar in pulsars_of(timing)]
    pulsars = []
    for name in joint.pulsar.values:
        # The whole array has one timing model for each pulsar.
        copies = [pulsar for pulsar in every if pulsar.name == name]
        pulsars.append(end_to_end(copies, np.vander(np.concatenate([copy.time_s for copy in copies]) / 5e9 - 1, 3)))
    options = {
        "harmonics": 5,
        "gamma": 13 / 3,
        "chains": 1,
        "draws": 200,
        "effective_draws": 50,
        "bayes_factor_error": None,
    }
    ours, theirs = (
        said(ptamap.fit_noise, data, **options)[0].log10_amplitude for data in (joint, timing_dataset(joint, pulsars))
    )
    assert abs(ours.median() - theirs.median()) < theirs.std()
    assert 0.5 < ours.std() / theirs.std() < 2
    assert abs(ours.median() - sky.log10_amplitude) < 4.5 * ours.std()


def test_members_may_be_compressed_files_and_so_may_the_result(releases, joint, tmp_path):
    for name, timing in releases.items():
        store.write(compress(timing), tmp_path / f"{name}.nc")
    files = {name: ptamap.read_timing(tmp_path / f"{name}.nc") for name in releases}
    again = said(ptamap.combine_timing, files, own_noise=False)[0]
    assert close(Projection.of(again), Projection.of(joint), 1e-9)
    store.write(
        said(ptamap.combine_timing, {name: files[name] for name in ("north", "east")}, own_noise=False)[0],
        tmp_path / "two.nc",
    )
    two = ptamap.read_timing(tmp_path / "two.nc")
    nested = said(ptamap.combine_timing, {"two": two, "south": files["south"]}, own_noise=False)[0]
    assert close(Projection.of(nested), Projection.of(joint), 1e-5)
    with pytest.raises(InputError, match="two and east hold the same observations"):
        ptamap.combine_timing({"two": two, "east": files["east"]})


def test_a_file_of_harmonics_alone_is_dated_by_the_others(releases, joint):
    # As NANOGrav's file does, it counts its phases from MJD 0 and names no dates.
    bare = compress(releases["north"].assign_attrs(epoch_mjd=0.0))[
        ["ra_deg", "dec_deg", "distance_kpc", "distance_err_kpc", "precision", "projection", "frequency"]
    ]
    found, text = said(ptamap.combine_timing, releases | {"north": bare}, own_noise=False)
    assert "north holds only the harmonics" in text
    assert "north list no observations" in found.conventions
    assert abs(found.span_s - joint.span_s) < 60 * DAY
    wave = {}
    for name, data in (("ours", found), ("exact", joint)):
        columns = sinusoids(data.node_time_s.values + data.epoch_mjd * DAY, np.array([6e-9]))
        on_nodes = Projection.of(data, basis="nodes")
        wave[name] = Projection(columns.T @ on_nodes.precision @ columns, on_nodes.projection @ columns)
    assert close(wave["ours"], wave["exact"], 0.03)
    with pytest.raises(InputError, match=r"north and again hold the same observations of .*their noise is the same"):
        said(ptamap.combine_timing, {"north": releases["north"], "again": bare})


def test_signals_are_added_to_a_combination_as_to_its_toas(releases, joint):
    sources = [{"ra_deg": 40.0, "dec_deg": 10.0, "frequency_hz": 8e-9, "strain": 3e-14, "chirp_mass_msun": 2e9}]
    timing = whole(releases, joint)
    pulsars = inject(joint, pulsars_of(timing), joint.epoch_mjd, sources, None, (1,))[0]
    direct = compress(timing_dataset(joint, pulsars, joint.epoch_mjd))
    assert not close(Projection.of(joint), Projection.of(direct), 0.1)
    assert close(Projection.of(inject_at_nodes(joint, sources, None, (1,))), Projection.of(direct), 1e-5)


# ---- Which pulsars are the same


def listed(*rows):
    names, ra, dec, distance, error = zip(*((*row, np.nan, np.nan)[:5] for row in rows), strict=True)
    return catalogue_dataset(names, ra, dec, distance, error)


def test_b_and_j_names_are_one_pulsar_with_the_best_distance():
    a = listed(("B1855+09", 284.4016, 9.7214, 0.9, 0.2), ("J0030+0451", 7.6143, 4.8610, 0.32, np.nan))
    b = listed(("J1857+0943", 284.4017, 9.7215, 1.2, 0.1), ("PSR J0030+0451", 7.6143, 4.8610))
    catalogue = joint_catalogue(matched({"a": a, "b": b}))
    assert catalogue.pulsar.values.tolist() == ["B1855+09", "J0030+0451"]
    assert catalogue.distance_kpc.values.tolist() == [1.2, 0.32]
    assert catalogue.distance_err_kpc.values[0] == 0.1


def test_neighbours_in_a_cluster_are_kept_apart():
    a = listed(("J0024-7204F", 6.0161, -72.0786), ("B1821-24A", 276.1334, -24.8697))
    b = listed(("J0024-7204S", 6.0162, -72.0785), ("B0021-72F", 6.0161, -72.0786), ("J1824-2452", 276.1334, -24.8697))
    names = [[one.name for one in pulsar] for pulsar in matched({"a": a, "b": b})]
    assert names == [["J0024-7204F", "B0021-72F"], ["B1821-24A", "J1824-2452"], ["J0024-7204S"]]


def test_one_name_at_two_places_is_two_pulsars():
    catalogue, text = said(joint_catalogue, matched({"a": listed(("P0001", 10, 10)), "b": listed(("P0001", 50, -20))}))
    assert catalogue.pulsar.values.tolist() == ["P0001", "P0001_b"]
    assert "kept apart" in text


def test_a_pulsar_that_could_be_either_of_two_is_refused():
    a = listed(("first", 10, 10), ("second", 10, 10.0001))
    with pytest.raises(InputError, match="third of b could be any of first, second"):
        matched({"a": a, "b": listed(("third", 10, 10))})


# ---- The same observations twice


def test_a_few_copied_toas_are_refused_by_member_and_pulsar(releases):
    north, east = pulsars_of(releases["north"]), pulsars_of(releases["east"])
    both = end_to_end([east[1], with_toas(north[1], slice(100, 106))], np.vander(np.arange(186.0), 3))
    members = releases | {"east": timing_dataset(releases["east"], [east[0], both, *east[2:]])}
    with pytest.raises(InputError, match=r"north and east hold the same observations of P0002 \(3 from MJD .*exclude"):
        said(ptamap.combine_timing, members)


def test_observations_that_were_measured_anew_are_refused(releases, rng):
    def anew(pulsar):
        later = with_toas(pulsar, slice(120, None))
        noise = later.error_s * rng.standard_normal(later.time_s.size)
        return replace(
            later,
            time_s=later.time_s + 200,
            radio_mhz=later.radio_mhz * 1.03,
            error_s=1.1 * later.error_s,
            residual_s=later.residual_s + noise,
        )

    with pytest.raises(InputError, match=r"north and anew hold the same observations of P0001 \(30 from"):
        said(ptamap.combine_timing, {"north": releases["north"], "anew": changed(releases["north"], anew)})


def test_simulations_on_one_schedule_are_told_by_their_noise(releases, rng):
    def simulated(pulsar):
        return replace(pulsar, error_s=np.full(180, 1e-7), residual_s=rng.normal(0, 1e-7, 180))

    a, b = (changed(releases["east"], simulated) for _ in range(2))
    assert said(ptamap.combine_timing, {"a": a, "b": b})[0].timed.all()
    refitted = changed(a, lambda p: replace(p, residual_s=p.residual_s + 3e-8 * p.design[:, 0] + 1e-6))
    with pytest.raises(InputError, match="a and refitted hold the same"):
        ptamap.combine_timing({"a": a, "refitted": refitted})


def test_different_ephemerides_and_time_standards_are_warned_of(releases):
    stated = {"north": ("DE440", "TT(BIPM2019)"), "east": ("DE421", "TT(BIPM2019)"), "south": ("DE440", "TT(TAI)")}
    members = {name: releases[name].assign_attrs(ephemeris=x, time_standard=y) for name, (x, y) in stated.items()}
    text = said(ptamap.combine_timing, members)[1]
    assert "different ephemerides (north: DE440; east: DE421; south: DE440)" in text
    assert "different time standards" in text
    assert "different" not in said(ptamap.combine_timing, {"north": members["north"], "east": releases["east"]})[1]


# ---- Agreement


@pytest.mark.long
def test_agreement_is_uniform_under_any_red_noise_and_absent_for_single_copies(rng):
    sky = Sky(red_log10_amplitude=rng.uniform(-16, -12, 80), red_gamma=rng.uniform(2, 6, 80))
    joint = said(ptamap.combine_timing, dealt_out(rng, 80, sky, epochs=70))[0]
    np.testing.assert_array_equal(joint.agreement_p.notnull(), joint.timed & (joint.timed.sum("release") > 1))
    north = joint.sel(release="north").dropna("pulsar", subset=["agreement_p"])
    assert north.sizes["pulsar"] == 60
    assert scipy.stats.kstest(north.agreement_p, "uniform").pvalue > 1e-4
    modes = float(north.agreement_modes.sum())
    assert modes > 60 * 25
    assert abs(float(north.agreement_chi2.sum()) - modes) < 4.5 * np.sqrt(2 * modes)


def clock_step(pulsar):
    return replace(pulsar, residual_s=pulsar.residual_s + 2e-6 * (pulsar.time_s > 56700 * DAY))


def wrong_site(pulsar):
    # 750 m in the plane of the equator, which turns once in a sidereal day.
    return replace(pulsar, residual_s=pulsar.residual_s + 2.5e-6 * np.cos(2 * np.pi * pulsar.time_s / 86164.09))


@pytest.mark.long
@pytest.mark.parametrize("fault", [clock_step, wrong_site])
@pytest.mark.parametrize("others", [("north", "east"), ("north",)])
def test_a_faulty_member_is_named(releases, fault, others):
    members = {name: releases[name] for name in others} | {"south": changed(releases["south"], fault)}
    joint, text = said(ptamap.combine_timing, members)
    assert "Important: south disagrees with the other releases" in text
    assert text.count("Important") == 1
    assert joint.agreement_p.sel(release="south").median() < 1e-6


def test_a_copy_that_disagrees_gets_its_own_process_and_no_longer_biases_the_pulsar(releases, rng):
    frequencies = np.arange(1, 31) / (6000 * DAY)
    coefficients = np.sqrt(power_law(frequencies, -12.8, 3.0)) * rng.standard_normal(60)

    def noisy(pulsar):
        return replace(
            pulsar,
            residual_s=pulsar.residual_s
            + (pulsar.name == "P0001") * sinusoids(pulsar.time_s, frequencies) @ coefficients,
        )

    members = releases | {"east": changed(releases["east"], noisy)}
    mended, text = said(ptamap.combine_timing, members)
    as_given = said(ptamap.combine_timing, members, own_noise=False)[0]
    assert "disagree on P0001 (east; p" in text
    own = mended.sel(pulsar="P0001")
    assert own.disagrees.values.tolist() == [False, True, False]
    assert abs(own.own_log10_amplitude.sel(release="east") + 12.8) < 0.45
    # Its own process is 30 times the background, which it hides.
    assert own.modes_added.sel(release="east") < as_given.modes_added.sel(pulsar="P0001", release="east") / 2

    def excess(joint):
        """χ² per measured mode of the first pulsar, under the true red noise and background."""
        variance = power_law(joint.frequency.values, -14.3, 13 / 3) + power_law(joint.frequency.values, -14.5, 3.0)
        return np.mean(Projection.of(joint)[0].marginalise(variance).eigenmodes(1e-6).data ** 2)

    assert excess(mended) < 1.8 < excess(as_given)


def test_the_departures_show_a_drift_where_it_is(releases):
    def drifting(pulsar):
        return replace(pulsar, residual_s=pulsar.residual_s + 3e-6 * np.sin(2 * np.pi * pulsar.time_s / (2200 * DAY)))

    joint = said(ptamap.combine_timing, releases | {"east": changed(releases["east"], drifting)})[0].sel(pulsar="P0001")
    apart = (joint.departure_s.sel(release="east") - joint.departure_s.sel(release="north")).values
    dates = joint.date_mjd.values[np.isfinite(apart)]
    assert 54999 < dates[0] < 55200
    assert 58200 < dates[-1] < 58401
    # Each release's timing model takes up a parabola.
    less_parabola = scipy.linalg.null_space(np.vander(dates / 1000 - 57, 3).T).T
    found, drift = less_parabola @ apart[np.isfinite(apart)], less_parabola @ np.sin(2 * np.pi * dates / 2200) * 3e-6
    assert np.linalg.norm(found - drift) < 0.3 * np.linalg.norm(drift)


@pytest.mark.parametrize(
    ("members", "noise", "words"),
    [
        (lambda r: {"north": r["north"]}, None, "two arrays or more"),
        (lambda r: list(r.values()), None, "two arrays or more"),
        (lambda r: r | {"path": "data/epta"}, None, "members\\['path'\\]"),
        (lambda r: r, {"west": None}, "under names from north, east, south"),
        (lambda r: r, {"east": 3}, "east: noise must be the result of `fit_noise`"),
    ],
)
def test_bad_arguments_are_named(releases, members, noise, words):
    with pytest.raises(InputError, match=words):
        ptamap.combine_timing(members(releases), noise)


def test_more_harmonics_than_a_member_holds_are_refused(releases):
    with pytest.raises(InputError, match=r"needs 60 harmonics.* north is compressed only up to"):
        ptamap.combine_timing({name: compress(timing) for name, timing in releases.items()}, harmonics=60)
    assert said(ptamap.combine_timing, releases, harmonics=35)[0].sizes["frequency"] == 35


# ---- Real data


@pytest.mark.long
def test_dr2new_plus_and_inpta_share_the_gmrts_observations(public_data):
    others = [path.stem for path in (public_data / "epta_dr2").glob("J*") if path.stem != "J1744-1134"]
    sample, options = public_data / "inpta_dr2_sample", {"clock_dir": public_data / "clock_ipta", "engine": "pint"}
    inpta = said(ptamap.read_timing, sample, par_dir=sample / "DM12.par", check=False, **options)[0]
    plus, new = (
        said(ptamap.read_timing, public_data / "epta_dr2", exclude=others, exclude_backends=backends, check=False)[0]
        for backends in ((), "GM_*")
    )
    with pytest.raises(InputError, match=r"epta and inpta hold the same observations of J1744-1134.*exclude_backends"):
        said(ptamap.combine_timing, {"epta": plus, "inpta": inpta})
    joint = said(ptamap.combine_timing, {"epta": new, "inpta": inpta})[0]
    assert (joint.ephemeris, joint.time_standard) == ("DE440", "TT(BIPM2023)")


@pytest.mark.long
def test_nanograv_and_epta_share_21_pulsars(public_data):
    nanograv = ptamap.read_timing(public_data / "ng15_complete/compressed.nc")
    epta = said(ptamap.read_timing, public_data / "epta_dr2", exclude_backends="GM_*", check=False)[0]
    joint, text = said(ptamap.combine_timing, {"nanograv": nanograv, "epta": epta})
    assert joint.sizes["pulsar"] == 71
    assert joint.name_in_release.sel(pulsar="B1855+09").values.tolist() == ["B1855+09", "J1857+0943"]
    assert joint.agreement_p.sel(pulsar="B1855+09").min() > 0.01
    assert "J1012+5307 (nanograv" in text
    assert "Important" not in text
