import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from mocks import as_timing, model_covariance, restated, said, simulated, uneven_pulsar, with_own_noise, write_feather

import ptamap
from ptamap.errors import InputError
from ptamap.io import store
from ptamap.simulate.populations import shell
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import pulsars_of

YEAR = 365.25 * 86400
SHIFT = -1.63753
RED = {"efac": 1.0, "red_noise_log10_A": -13.0, "red_noise_gamma": 3.7, "red_components": 20}
DM = {"efac": 1.0, "dm_gp_log10_A": -12.5, "dm_gp_gamma": 2.0, "dm_gp_components": 20}
AS_EPTA = {"dm_gp_log10_A": -12.5 - SHIFT, "red_components": None, "chrom_components": None}


def read(folder, *pulsars, **options):
    for i, pulsar in enumerate(pulsars):
        write_feather(folder / f"{pulsar.name}.feather", pulsar, phi=float(i))
    return said(ptamap.read_timing, folder, **options)


def laws(timing, name):
    return [law for p in pulsars_of(timing) for law in noise_model(p, Remarks()).processes if law.name == name]


def dm_amplitudes(timing):
    return pytest.approx([law.log10_amplitude for law in laws(timing, "dm")], abs=1e-5)


@pytest.fixture
def pair(rng):
    """Two pulsars as they are, and as NANOGrav and EPTA would write them."""
    red, dm = (with_own_noise(rng, uneven_pulsar(rng, name, **keys)) for name, keys in (("a", RED), ("b", DM)))
    return (red, dm), (restated(red, red_noise_gamma=-3.7), restated(dm, **AS_EPTA))


def test_each_release_is_read_in_its_own_convention_and_says_so(tmp_path, pair):
    timing, notes = read(tmp_path, *pair[1])
    expected = ptamap.fit_amplitudes(as_timing(list(pair[0])), [4e-9])
    np.testing.assert_allclose(ptamap.fit_amplitudes(timing, [4e-9]).variance, expected.variance, rtol=1e-4)
    assert notes == timing.conventions
    red, dm = notes.splitlines()
    assert "RNIDX, which is -gamma, for a, because it is negative" in red and "conventions.red_gamma" in red
    assert "TempoNest's units (-1.6375 is added) for b, because the dictionary is laid out as EPTA's" in dm


def test_enterprise_s_conventions_pass_unchanged_and_unwarned(tmp_path, pair):
    timing, notes = read(tmp_path, *pair[0])
    assert [p.noise for p in pulsars_of(timing)] == [p.noise for p in pair[0]] and notes == ""
    assert "as it stands for a" in timing.conventions and "enterprise's units for b" in timing.conventions


def test_stated_conventions_hold_and_wrong_ones_are_caught(tmp_path, pair):
    timing, notes = read(tmp_path, *pair[1], conventions={"red_gamma": "gamma", "dm_amplitude": "enterprise"})
    assert laws(timing, "red")[0].gamma == -3.7 and dm_amplitudes(timing) == [-12.5 - SHIFT]
    assert "a (red blue), b (dm too large)" in notes
    timing, notes = read(tmp_path, *pair[0], conventions={"dm_amplitude": "temponest"})
    assert dm_amplitudes(timing) == [-12.5 + SHIFT] and "b (dm too small)" in notes


def test_temponest_s_amplitude_is_that_of_the_dm(tmp_path, rng):
    pulsar = uneven_pulsar(rng, **DM | AS_EPTA)
    ours = model_covariance(pulsars_of(read(tmp_path, pulsar)[0])[0]) - np.diag(pulsar.error_s**2)
    frequencies = np.arange(1, 21) / np.ptp(pulsar.time_s)
    dm_variance = np.sum(10 ** (2 * AS_EPTA["dm_gp_log10_A"]) * YEAR**3 * (frequencies * YEAR) ** -2.0) * frequencies[0]
    np.testing.assert_allclose(ours.diagonal(), dm_variance / (2.41e-4 * pulsar.radio_mhz**2) ** 2, rtol=1e-9)


def test_where_the_keys_leave_the_units_open_only_clear_data_change_them(tmp_path, rng, pair):
    unclear = restated(pair[0][1], dm_gp_log10_A=-12.5 - SHIFT)
    timing, notes = read(tmp_path, unclear)
    assert dm_amplitudes(timing) == [-12.5] and "the data clearly favour" in notes
    white = replace(unclear, residual_s=unclear.error_s * rng.standard_normal(180))
    timing, notes = read(tmp_path, white)
    assert dm_amplitudes(timing) == [-12.5 - SHIFT] and "dm too large" in notes


def test_equads_can_be_stated_to_be_temponest_s(tmp_path, rng):
    pulsar = uneven_pulsar(rng, efac=2.0, log10_t2equad=-6.0)
    for stated, added in (("auto", 4e-12), ("tnequad", 1e-12)):
        (found,) = pulsars_of(read(tmp_path, pulsar, conventions={"equad": stated})[0])
        np.testing.assert_allclose(model_covariance(found).diagonal(), 4 * pulsar.error_s**2 + added)


def test_only_red_noise_changes_sign(tmp_path, rng):
    keys = {"gp_sw_log10_A": -7, "gp_sw_gamma": -1.5, "dm_gp_log10_A": -15, "dm_gp_gamma": -0.5}
    timing, _ = read(tmp_path, uneven_pulsar(rng, **keys))
    assert (laws(timing, "gp_sw")[0].gamma, laws(timing, "dm")[0].gamma) == (-1.5, -0.5)


@pytest.mark.parametrize(
    "stated, message",
    [
        ({"gamma": "rnidx"}, r"^conventions\.gamma is unknown"),
        ({"red_gamma": "negative"}, r"^conventions\.red_gamma is 'negative', but must be"),
        ("epta", "^conventions must be a mapping"),
    ],
)
def test_unknown_conventions_are_refused(tmp_path, stated, message):
    with pytest.raises(InputError, match=message):
        ptamap.read_timing(tmp_path, conventions=stated)


def test_a_converted_dictionary_given_as_a_noise_file_is_not_converted_again(tmp_path, pair):
    first, _ = read(tmp_path, *pair[1])
    (tmp_path / "noise.json").write_text(json.dumps({p.name: p.noise for p in pulsars_of(first)}))
    second, notes = read(tmp_path, noise=tmp_path / "noise.json")
    assert second.equals(first) and notes == ""


def test_a_marked_file_is_taken_as_it_is_with_its_common_process(tmp_path, pair):
    pulsar, span = pair[1][1], 20 * YEAR
    red = {"b_rn_log10_A": -15.0, "b_rn_gamma": -1.0, "b_red_noise_components": 7, "b_red_noise_span_s": span}
    common = {"gw_log10_A": -13.0, "gw_gamma": 4.0, "gw_components": 5}
    (tmp_path / "fit.json").write_text(json.dumps({"conventions": "enterprise"} | red | common))
    timing, notes = read(tmp_path, pulsar, noise=tmp_path / "fit.json", conventions={"dm_amplitude": "temponest"})
    (law,) = laws(timing, "red")
    assert (law.gamma, law.components, law.span_s) == (-1.0, 7, span) and dm_amplitudes(timing) == [-12.5]
    assert notes == "" and "common process counts as noise" in timing.conventions
    same = {"log10_amplitude": -13.0, "gamma": 4.0, "components": 5}
    own, replaced, none = (ptamap.fit_amplitudes(timing, [4e-9], common_red=c).variance for c in (None, same, {}))
    assert own.item() == pytest.approx(replaced.item(), rel=1e-9, abs=0) and own > 2 * none


def as_format_1(path, timing, engine="none"):
    """Write what release 0.1 wrote: the dictionaries as the files gave them, and no mark."""
    old = timing.assign(noise=timing.noise.drop_attrs())
    old.assign_attrs(format_version=1, ptamap_version="0.1.0", engine=engine).to_netcdf(path)
    return path


@pytest.mark.parametrize("opened", [store.read, ptamap.read_timing], ids=["store", "read_timing"])
@pytest.mark.filterwarnings("ignore")
def test_a_file_of_format_1_is_converted_once_however_it_is_opened(tmp_path, pair, opened):
    written = as_timing(list(pair[1])).assign(true_distance_kpc=("pulsar", [1.0, 2.0]))
    timing = opened(as_format_1(tmp_path / "old.nc", written))
    assert timing.drop_vars("noise").equals(written.drop_vars("noise"))
    for _ in range(2):
        assert laws(timing, "red")[0].gamma == 3.7 and dm_amplitudes(timing) == [-12.5]
        store.write(timing, tmp_path / "new.nc")
        timing = opened(tmp_path / "new.nc")
    assert xr.load_dataset(tmp_path / "new.nc").format_version == store.FORMAT_VERSION


@pytest.mark.filterwarnings("ignore")
def test_the_public_functions_migrate_a_file_of_format_1_that_xarray_opened(tmp_path, pair):
    path = as_format_1(tmp_path / "old.nc", as_timing(list(pair[1])))
    raw, migrated = xr.load_dataset(path), store.read(path)
    assert raw.noise.values[0] != migrated.noise.values[0]
    xr.testing.assert_identical(ptamap.fit_amplitudes(raw, [1e-8]), ptamap.fit_amplitudes(migrated, [1e-8]))
    fit = pickle.loads(pickle.dumps(ptamap.fit_noise))(raw, harmonics=2, quick=True, draws=20, add_missing=False)
    assert fit.stated_noise.values[0] == migrated.noise.values[0]


def test_a_simulation_of_format_1_keeps_its_own_noise(tmp_path, rng):
    blue = {"log10_amplitude": -14.0, "gamma": 1.0, "components": 5}
    written = simulated(shell(2, 1, 2, rng), red=blue, dm=blue)
    written["noise"] = (
        "pulsar",
        [text.replace('noise_gamma": 1', 'noise_gamma": -1') for text in written.noise.values],
    )
    timing, notes = said(store.read, as_format_1(tmp_path / "old.nc", written, "builtin"))
    assert timing.equals(written) and laws(timing, "red")[0].gamma == -1 and notes == ""


def test_pint_s_dm_noise_in_a_file_of_format_1_is_restored(tmp_path, rng):
    from_tempo2, from_pint = (with_own_noise(rng, uneven_pulsar(rng, name, **DM)) for name in "ab")
    stored = as_timing([from_tempo2, restated(from_pint, dm_gp_log10_A=-12.5 + SHIFT)])
    timing, notes = said(store.read, path := as_format_1(tmp_path / "old.nc", stored, "pint"))
    assert dm_amplitudes(timing) == [-12.5, -12.5] and "Read those files again" in notes
    timing, _ = said(ptamap.read_timing, path, conventions={"par_dialect": "tempo2"})
    assert dm_amplitudes(timing) == [-12.5, -12.5 + SHIFT]


@pytest.mark.long
@pytest.mark.parametrize(
    "release, toas, pulsar, sigma, misread, clashes",
    [
        ("epta_dr2", 50449, "J0613-0200", 1.33e-14, {"dm_amplitude": "enterprise"}, "dm too large"),
        ("ng15_sample", 10522, "B1953+29", 6.3e-14, {"red_gamma": "gamma"}, "red blue"),
    ],
)
def test_the_public_releases(public_data, release, toas, pulsar, sigma, misread, clashes):
    timing, notes = said(ptamap.read_timing, public_data / release)
    found = ptamap.fit_amplitudes(timing, [3e-9])
    assert timing.sizes["toa"] == toas and "clashes" not in notes and "not used" not in notes
    assert np.sqrt(found.variance.sel(pulsar=pulsar).item()) == pytest.approx(sigma, rel=0.01, abs=0)
    assert found.sizes["excluded"] == 0 and np.average(found.reduced_chi2, weights=found.toa_count) == pytest.approx(
        1, abs=0.05
    )
    others = [name for name in timing.pulsar.values if name != pulsar]
    _, notes = said(ptamap.read_timing, public_data / release, conventions=misread, exclude=others)
    assert f"{pulsar} ({clashes})" in notes
