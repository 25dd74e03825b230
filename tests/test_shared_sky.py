"""The mock members of a combination see one sky."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ptamap.io import store
from ptamap.simulate.injection import add_sources
from ptamap.timing.pulsars import pulsar_vectors, pulsars_of
from workflow.scripts.combination import settings as combination
from workflow.scripts.common.config.arrays import scope_of
from workflow.scripts.common.config.schema import load
from workflow.scripts.maps import settings as maps
from workflow.scripts.timing import settings as timing
from workflow.scripts.timing.steps import listed_catalogue, mock_catalogue, simulated_residuals

STEADY = {"ra_deg": 47, "dec_deg": -21, "h_plus": 3e-14, "h_cross": 1e-14, "phase_cross_deg": 40}
BINARY = {"ra_deg": 200, "dec_deg": 30, "frequency_hz": 1e-8, "chirp_mass_msun": 8e9, "distance_mpc": 300}
EARLY = {"start_mjd": 50000, "span_yr": 12, "cadence_days": 30}
LATE = {"start_mjd": 52100, "span_yr": 9, "cadence_days": 60}
# Both list two pulsars, in another order. One of those has two names, and two stated distances.
HEADER = "name,ra_deg,dec_deg,distance_kpc,distance_err_kpc\n"
TABLES = {
    "a": "J0100+10,15,10,0.9,0.2\nB1855+09,284.4,9.7,1.2,0.1\nJ0400-40,60,-40,2,0.1\n",
    "b": "J2000-05,300,-5,1,0.1\nJ1857+0943,284.4001,9.7,1.5,0.4\nJ0800+50,120,50,1,0.1\nJ0100+10,15,10,0.9,0.2\n",
}


def root(arrays, **top):
    quiet = {"paper": False, "engine": "builtin", "sources": [], "noise": {"white_ns": 1e-6}}
    return scope_of(load(None, quiet | top | {"arrays": arrays}))


def catalogue(scope):
    if scope.pulsars.catalogue:
        return listed_catalogue(scope.pulsars.catalogue)
    shell = {"min_distance_kpc": 1, "max_distance_kpc": 5}
    return mock_catalogue("shell", scope.settings.seed, scope.name, 1, None, scope.count, **shell)


def simulated(scope):
    keys = ("seed", "injected_background", "injected_errors", "observation", "noise")
    return simulated_residuals(
        catalogue(scope),
        array=scope.name,
        engine="builtin",
        sources=scope.sources,
        shared_sky=timing.shared_sky(scope),
        catalogues=[catalogue(one) for one in timing.under_one_sky(scope)],
        **{key: scope.value(key) for key in keys},
    )


def without_spin_down(time, residual):
    return residual - np.polynomial.Polynomial.fit(time, residual, 2)(time)


@pytest.fixture
def nested(tmp_path):
    for name, rows in TABLES.items():
        (tmp_path / f"{name}.csv").write_text(HEADER + rows)
    return {
        "a": {"catalogue": str(tmp_path / "a.csv"), "observation": EARLY},
        "b": {"catalogue": str(tmp_path / "b.csv"), "observation": LATE, "seed": 7},
        "c": {"count": 2, "observation": LATE},
        "inner": {"combine": ["b", "c"]},
        "world": {"combine": ["a", "inner"]},
    }


@pytest.mark.parametrize(
    "signal",
    [
        {"sources": [STEADY, BINARY]},
        {"injected_background": {"nside": 4}},
        {"injected_background": {"polarisation": "vector", "harmonics": 2}},
        {"injected_errors": {"clock": {}, "ephemeris": {"gamma": 1}}},
    ],
)
def test_members_have_the_same_delays_at_common_dates_and_pulsars(nested, signal):
    scope = root(nested, **signal)
    a, b = (simulated(scope.at(array=name)) for name in "ab")
    for i, j in ((0, 3), (1, 1)):
        first, second = pulsars_of(a)[i], pulsars_of(b)[j]
        time, here, there = np.intersect1d(first.time_s, second.time_s, return_indices=True)
        ours, theirs = (
            without_spin_down(time, first.residual_s[here]),
            without_spin_down(time, second.residual_s[there]),
        )
        assert time.size > 30 and ours.std() > 1e-10
        assert_allclose(ours, theirs, atol=1e-13)
        assert a.true_distance_kpc[i] == b.true_distance_kpc[j] != a.distance_kpc[i]
    assert list(combination.remarks(scope.at(array="world"))) == []


def test_pulsars_of_different_members_follow_hellings_and_downs():
    later = EARLY | {"start_mjd": 50600}
    arrays = {"a": {"count": 40, "observation": EARLY}, "b": {"count": 40, "observation": later}}
    scope = root(arrays | {"world": {"combine": ["a", "b"]}}, injected_background={"gamma": 0, "nside": 4})
    a, b = (simulated(scope.at(array=name)) for name in "ab")
    first, second = np.array([p.residual_s[20:] for p in pulsars_of(a)]), [p.residual_s[:-20] for p in pulsars_of(b)]
    x = (1 - pulsar_vectors(a) @ pulsar_vectors(b).T) / 2
    expected, found = 1.5 * x * np.log(x) - x / 4 + 0.5, np.corrcoef(first, second)[:40, 40:]
    # About 100 independent dates leave a scatter of 0.06. Separate skies give 0.
    assert (found * expected).sum() / (expected**2).sum() == pytest.approx(1, abs=0.3)


def test_a_members_ideal_map_has_the_sources_at_its_own_epoch(nested):
    scope = root(nested, sources=[STEADY, BINARY]).at(array="b")
    data = simulated(scope)
    pulsars = pulsars_of(data)
    doubled = add_sources(data, pulsars, data.true_distance_kpc.values, maps.mapped_sources(scope), data.epoch_mjd)
    assert_allclose(without_spin_down(pulsars[0].time_s, doubled[0].residual_s), 2 * pulsars[0].residual_s, atol=1e-13)


def test_an_array_outside_a_combination_is_not_touched_by_it(nested):
    alone = {"alone": {"count": 3}}
    first, second = (
        root(arrays, injected_errors={"clock": {}}).at(array="alone") for arrays in (alone, nested | alone)
    )
    assert timing.shared_sky(second) is None
    assert_array_equal(simulated(first).residual_s, simulated(second).residual_s)


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("world", {"sources": [BINARY]}, None),
        ("c", {"sources": [STEADY]}, None),
        ("c", {"sources": []}, "into a, b differs from that in c."),
        ("a", {"injected_background": {}}, "into a differs from that in b, c."),
        ("inner", {"injected_errors": {"clock": {}}}, "into a differs from that in b, c."),
    ],
)
def test_only_members_with_different_skies_are_warned_of(nested, name, keys, words):
    said = list(combination.remarks(root(nested | {name: nested[name] | keys}, sources=[STEADY]).at(array="world")))
    assert [words in remark for remark in said] == [True] * bool(words)


def test_real_members_lack_the_top_level_signals_and_that_is_said(nested, tmp_path):
    store.write(simulated(root(nested).at(array="c")), tmp_path / "real.nc")
    scope = root(nested | {"c": {"timing": str(tmp_path / "real.nc")}}, sources=[STEADY])
    assert timing.shared_sky(scope.at(array="a"))["arrays"] == ["b", "a"]
    assert not scope.at(array="c").array.has_signals
    assert "into a, b differs from that in c." in next(combination.remarks(scope.at(array="world")))
