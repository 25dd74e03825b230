"""The same observations twice, in two members or in one folder, and the look-alikes that must pass."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
from mocks import said, write_feather

import ptamap
from ptamap.errors import InputError
from ptamap.likelihood.compression import compress
from ptamap.timing.names import may_be_one
from ptamap.timing.noise_keys import MARKER
from ptamap.timing.pulsars import Pulsar, catalogue_dataset, timing_dataset
from ptamap.timing.terms import sinusoids
from ptamap.timing.visits import independence_p, too_alike, visits_of
from ptamap.units import DAY
from workflow.scripts.timing.steps import listed_catalogue

ARCSECOND = 1 / 3600
NAME = "J1939+2134"


def named(pulsar, name):
    keys = MARKER | {"efac": 2.0, "dm_gp_components": 0, "chrom_gp_components": 0}
    return replace(pulsar, name=name, noise={f"{name}_{key}": value for key, value in keys.items()})


def observed(rng, name=NAME, count=240):
    """White noise with an EFAC of 2, at uneven times."""
    time = (53000 + 20 * (np.arange(count) + rng.uniform(0, 0.5, count))) * DAY
    error = rng.uniform(1e-7, 2e-7, count)
    design = np.vander((time - time.mean()) / np.ptp(time), 3)
    columns = time, rng.normal(0, 2 * error), error, np.full(count, 1400.0), np.full(count, "mock"), design
    return named(Pulsar(name, *columns, {}), name)


def anew(rng, pulsar, correlation):
    fresh = np.sqrt(1 - correlation**2) * rng.normal(0, 2 * pulsar.error_s)
    return replace(pulsar, residual_s=correlation * pulsar.residual_s + fresh)


def part(pulsar, kept):
    columns = ("time_s", "residual_s", "error_s", "radio_mhz", "backend", "design")
    return replace(pulsar, **{name: getattr(pulsar, name)[kept] for name in columns})


def with_signal(rng, pulsars, rms_s):
    """One signal in all of them, which exceeds the white noise up to the Nyquist frequency."""
    harmonics = np.arange(1, 121)
    coefficients = rng.normal(0, rms_s * np.repeat(harmonics, 2) ** -1.0)
    waves = (sinusoids(pulsar.time_s, harmonics / (4800 * DAY)) @ coefficients for pulsar in pulsars)
    return [replace(p, residual_s=p.residual_s + wave) for p, wave in zip(pulsars, waves, strict=True)]


def member(pulsars, moved_deg=0.0):
    count = len(pulsars)
    places = 40.0 * np.arange(count), np.full(count, 10 + moved_deg)
    return timing_dataset(catalogue_dataset([p.name for p in pulsars], *places, *np.ones((2, count))), pulsars)


def combined(a, b):
    return said(ptamap.combine_timing, {"a": a, "b": b}, own_noise=False)[0]


@pytest.fixture
def pulsars(rng):
    return [observed(rng, f"P{number}") for number in range(4)]


@pytest.mark.parametrize(
    "change",
    [
        lambda p: p,
        lambda p: replace(p, time_s=p.time_s + 5000, radio_mhz=p.radio_mhz / 2, error_s=1.1 * p.error_s),
        lambda p: replace(part(p, slice(None, None, 2)), error_s=1.01 * p.error_s[::2]),
    ],
)
def test_toas_that_were_measured_anew_are_refused(rng, pulsars, change):
    again = [change(anew(rng, pulsar, 0.5)) for pulsar in pulsars]
    with pytest.raises(InputError, match=r"a and b hold the same observations of P\d .*`exclude`"):
        combined(member(pulsars), compress(member(again)))


@pytest.mark.parametrize("moved_deg", [30 * ARCSECOND, 1.0])
def test_pulsars_that_were_renamed_and_moved_are_refused(rng, pulsars, moved_deg):
    again = [named(anew(rng, pulsar, 0.7), name) for pulsar, name in zip(pulsars, "wxyz", strict=True)]
    with pytest.raises(InputError, match=r"a and b hold the same observations of P0 and w .*P3 and z"):
        combined(member(pulsars), member(again, moved_deg))


@pytest.mark.parametrize("rms_s", [0.0, 1e-4])
def test_one_schedule_with_independent_noise_combines_under_any_signal(rng, pulsars, rms_s):
    both = with_signal(rng, pulsars[:2] + [anew(rng, pulsar, 0.0) for pulsar in pulsars[:2]], rms_s)
    # So strong a signal would count as mis-timing.
    a, b = (said(compress, member(own), max_reduced_chi2=np.inf)[0] for own in (both[:2], both[2:]))
    assert combined(a, b).timed.all()


def test_files_without_the_visits_residuals_combine_unless_they_are_copies(rng, pulsars):
    a, b, again = (
        compress(member([anew(rng, p, correlation) for p in pulsars[:2]])).drop_vars(
            ["visit_mean_s", "visit_mean_error_s"]
        )
        for correlation in (1.0, 0.0, 0.95)
    )
    assert combined(a, b).timed.all()
    with pytest.raises(InputError, match="a and b hold the same observations of P0"):
        combined(a, again)


def test_chance_is_not_understated_by_a_signal_or_by_large_error_bars(rng):
    p_values = []
    for _ in range(100):
        a = observed(rng, count=60)
        pair = [a, anew(rng, a, 0.0)]
        cases = pair, with_signal(rng, pair, 1e-4), [replace(p, error_s=2 * p.error_s) for p in pair]
        p_values.append([independence_p(*map(visits_of, case)) for case in cases])
    for own in np.transpose(p_values):
        assert scipy.stats.kstest(own, "uniform", alternative="greater").pvalue > 1e-4
        assert not too_alike(dict(enumerate(own)))


def test_a_visits_error_holds_its_efac_and_ecorr(rng):
    pulsar = part(observed(rng, count=5), np.tile(np.arange(5), 4))
    visits = visits_of(replace(pulsar, noise=pulsar.noise | {f"{NAME}_log10_ecorr": -7.0}))
    np.testing.assert_allclose(visits.mean_s, pulsar.residual_s[:5])
    np.testing.assert_allclose(visits.mean_error_s, np.hypot(pulsar.error_s[:5], 1e-7))


@pytest.mark.parametrize(
    ("a", "b", "arcseconds", "one"),
    [
        ("B1937+21", "J1939+2134ao", 1, True),
        ("B1937+21ao", "B1937+21GBT", 1, True),
        ("B1937+21ao", "B1937+21pk", 0.001, True),
        ("J1824-2452A", "J1824-2452Agbt", 1, True),
        ("J1748-2446ao", "J1748-2446ap", 0.5, False),
        ("J1748-2446A", "J1748-2446aa", 0.5, False),
        ("J0024-7204F_pks", "J0024-7204S_pks", 0.5, False),
        ("B1937+21", "B1937+21ao", 20, False),
    ],
)
def test_a_telescopes_suffix_is_told_from_a_clusters_letters(a, b, arcseconds, one):
    assert may_be_one(a, b, np.radians(arcseconds * ARCSECOND)) == one


def test_a_pulsars_parts_combine_as_one_pulsar_but_not_with_the_whole(rng):
    whole = observed(rng)
    ao, gbt = (member([named(part(whole, slice(i, None, 2)), NAME + end)]) for i, end in enumerate(("ao", "gbt")))
    assert combined(ao, gbt).sizes["pulsar"] == 1
    with pytest.raises(InputError, match="a and b hold the same observations"):
        combined(member([whole]), ao)


# ---- Within one folder


def read(folder, pulsars, apart_deg=0.0, **options):
    for number, pulsar in enumerate(pulsars):
        write_feather(folder / f"{pulsar.name}.feather", pulsar, theta=1 + number * np.radians(apart_deg))
    timing, text = said(ptamap.read_timing, folder, check=False, **options)
    return timing.pulsar.values.tolist(), text


@pytest.mark.parametrize("other", [f"{NAME}ao", f"{NAME}_ao", f"{NAME}.gbt", f"{NAME}GBT", "B1937+21", "J1939+21"])
def test_a_pulsar_counts_once_in_the_timing_data_and_in_the_catalogue(rng, tmp_path, other):
    whole = observed(rng)
    names, text = read(tmp_path, [whole, named(part(whole, slice(100)), other)])
    assert names == [NAME]
    assert f"left out with their TOAs: {other} (for {NAME})" in text
    assert said(listed_catalogue, None, str(tmp_path))[0].pulsar.values.tolist() == [NAME]


def test_parts_without_their_whole_are_refused(rng, tmp_path):
    parts = [observed(rng, NAME + end) for end in ("ao", "gbt")]
    with pytest.raises(InputError, match=r"2134ao, J1939\+2134gbt are parts of one pulsar.*`exclude`"):
        read(tmp_path, parts)
    assert read(tmp_path, parts, exclude=f"{NAME}ao")[0] == [f"{NAME}gbt"]


def test_the_same_noise_under_an_unrelated_name_is_refused(rng, tmp_path):
    pulsar = observed(rng)
    with pytest.raises(InputError, match=r"under two names: J1939\+2134 and other.*`exclude`"):
        read(tmp_path, [pulsar, named(anew(rng, pulsar, 0.8), "other")], apart_deg=0.5)


def test_neighbours_in_a_cluster_are_read_and_combined(rng, tmp_path):
    first = observed(rng, "J0024-7204F")
    pair = with_signal(rng, [first, named(anew(rng, first, 0.0), "J0024-7204S")], 1e-6)
    assert len(read(tmp_path, pair, apart_deg=0.5 * ARCSECOND)[0]) == 2
    assert combined(member(pair[:1]), member(pair[1:], 0.5 * ARCSECOND)).sizes["pulsar"] == 2


def test_neighbours_without_noise_are_read(rng, tmp_path):
    first = observed(rng, "P1")
    first = replace(first, residual_s=1e-6 * np.sin(first.time_s / (500 * DAY)))
    assert read(tmp_path, [first, named(first, "P2")], apart_deg=0.5)[0] == ["P1", "P2"]


@pytest.mark.long
def test_par_and_tim_files_count_once_too(tmp_path):
    model = "RAJ 19:39:38\nDECJ 21:34:59\nF0 100 1\nF1 0 1\nPEPOCH 56000\nDM 0\nUNITS TDB\nEPHEM DE440\nCLOCK TT(TAI)\n"
    for name, step in ((NAME, 50), (f"{NAME}ao", 100)):
        (tmp_path / f"{name}.par").write_text(f"PSR {name}\n{model}")
        toas = "".join(f"t 1400 {mjd}.0 1.0 @\n" for mjd in range(55000, 57000, step))
        (tmp_path / f"{name}.tim").write_text(f"FORMAT 1\n{toas}")
    timing, text = said(ptamap.read_timing, tmp_path, check=False)
    assert timing.toa_count.values.tolist() == [40]
    assert f"{NAME}ao (for {NAME})" in text
    assert said(ptamap.read_catalogue, tmp_path)[0].pulsar.values.tolist() == [NAME]
    (tmp_path / f"{NAME}.tim").unlink()
    assert f"{NAME}ao" in said(ptamap.read_catalogue, tmp_path)[0].pulsar
