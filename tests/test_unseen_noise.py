"""Noise under other packages' spellings, and noise that the files leave out."""

import json
from dataclasses import replace

import numpy as np
import pytest
from mocks import as_timing, model_covariance, said, uneven_pulsar, with_own_noise, write_feather

import ptamap
from ptamap.io.release_models import with_selections
from ptamap.noise.missing import with_missing_noise
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import pulsars_of
from ptamap.timing.terms import Event, chromatic_shape, event_columns

DAY = 86400
DM = {"dm_gp_log10_A": -12.3, "dm_gp_gamma": 3.0}
CHROMATIC = {"chrom_gp_log10_A": -12.7, "chrom_gp_gamma": 2.0}


def law(name):
    return {f"{name}log10_A": -12.5, f"{name}gamma": 3.0}


def with_keys(pulsar, keys):
    return replace(pulsar, noise={f"{pulsar.name}_{key}": value for key, value in keys.items()})


def read(folder, *pulsars, **options):
    for number, pulsar in enumerate(pulsars):
        write_feather(folder / f"{pulsar.name}.feather", pulsar, phi=float(number))
    return said(ptamap.read_timing, folder, check=False, **options)


@pytest.mark.parametrize(
    "theirs, ours",
    [
        (law(""), law("red_noise_")),
        ({"RN-Amplitude": -12.5, "RN-spectral-index": 3.0}, law("red_noise_")),
        (law("system_noise_0_B_2_"), law("red_noise_B_2_")),
        (law("band_noise_1_40CM_"), law("band_noise_low_")),
        (law("red_noise_band_10CM_"), law("band_noise_high_high_")),
        (law("red_noise_hf_"), law("hf_noise_")),
        (law("chromatic_gp_"), law("chrom_gp_")),
        (
            {"efac-A": 2.0, "equad-A": -6.0, "jitter_q-A": -6.0},
            {"A_efac": 2, "A_log10_tnequad": -6, "A_log10_ecorr": -6},
        ),
        ({"log10_tnequad": -6.0, "gequad_log10_tnequad": -6.0}, {"log10_tnequad": -6 + np.log10(2) / 2}),
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_another_package_s_spelling_gives_the_same_covariance(tmp_path, rng, theirs, ours):
    pulsar = uneven_pulsar(rng, epochs=20)
    timing, notes = read(tmp_path, with_keys(pulsar, theirs))
    expected = model_covariance(with_selections(with_keys(pulsar, ours)))
    np.testing.assert_allclose(model_covariance(pulsars_of(timing)[0]), expected, rtol=1e-9, atol=1e-24)
    assert "not used" not in notes and np.abs(expected - np.diag(pulsar.error_s**2)).max() > 1e-13


@pytest.mark.parametrize(
    "keys, events",
    [
        ({"0_magnexp__t0": 55e3, "0_magnexp__log10_tau": 2, "0_magnexp__idx": 0.4}, [Event("dip", 0.4, 55e3, 100)]),
        ({"magnexp_1_t0": 55e3, "magnexp_1_log10_tau": 2, "magnexp_1_idx": -1}, [Event("dip", -1, 55e3, 100)]),
        ({"dm_gauss__t0": 55e3, "dm_gauss__sigma": 90, "dm_gauss__log10_Amp": -5}, [Event("bump", 2, 55e3, 90)]),
        ({"dm_cusp_1_t0": 55e3, "dm_cusp_1_log10_tau_pre": 1}, [Event("dip", 2, 55e3, 10, 10)]),
        (
            {"dm_dual_cusp_1_t0": 55e3, "dm_dual_cusp_1_log10_Amp_1": -6}
            | {f"dm_dual_cusp_1_log10_tau_{end}": x for end, x in (("pre_1", 1), ("post_1", 2), ("pre_2", 0))},
            [Event("dip", 2, 55e3, 100, 10), Event("dip", 4, 55e3, 1, 1)],
        ),
    ],
)
def test_events_of_other_packages(rng, keys, events):
    remarks = Remarks()
    assert list(noise_model(with_keys(uneven_pulsar(rng), keys), remarks).events) == events and not remarks.unused


def test_a_cusp_rises_and_falls_with_its_own_times(rng):
    pulsar = uneven_pulsar(rng)
    since = pulsar.time_s / DAY - 55000
    expected = (
        np.where(since < 0, np.exp(np.minimum(since, 0) / 50), np.exp(-np.abs(since) / 400))
        * (1400 / pulsar.radio_mhz) ** 2
    )
    np.testing.assert_allclose(event_columns(pulsar, Event("dip", 2, 55000, 400, 50))[:, 0], expected, rtol=1e-9)


def test_an_unused_process_and_an_idle_ecorr_say_what_they_do_to_the_error_bars(tmp_path, rng):
    pulsar = uneven_pulsar(rng, **law("system_noise_0_GONE_"), efac=1.0, A_log10_ecorr=-6.0, A_dmefac=1.0)
    _, notes = read(tmp_path, replace(pulsar, time_s=pulsar.time_s + 10 * np.arange(pulsar.time_s.size)))
    ecorr, process = notes.splitlines()
    assert "ECORR has no effect" in ecorr and "J0000+0000 A." in ecorr and "too small" in ecorr
    assert "error bars are too small" in process and "GONE_gamma" in process and "dmefac" not in process


def test_a_folder_laid_out_as_epta_s_gives_its_harmonics_units_and_equad(tmp_path, rng):
    pulsar, folder = uneven_pulsar(rng, "J0100+0100"), tmp_path / "noise"
    pulsar = replace(pulsar, backend=np.full(pulsar.time_s.size, "NRT.NUPPI.1484"))
    keys = {
        "NRT.NUPPI.1484_efac": 2.0,
        "NRT.NUPPI.1484_log10_t2equad": -6.0,
        "dm_gp_log10_A": -11.0,
        "dm_gp_gamma": 2.0,
    }
    folder.mkdir()
    (folder / "J0100+0100_noise.json").write_text(json.dumps(with_keys(pulsar, keys).noise))
    for name, count in (("red", 10), ("dm", 77), ("chrom", None)):
        (folder / f"{name}_dict.json").write_text(json.dumps({"J0100+0100": count, "J0200+0200": 5}))
    for conventions, kind in (({}, "tnequad"), ({"equad": "t2equad"}, "t2equad")):
        timing, notes = read(tmp_path, pulsar, noise=folder, conventions=conventions)
        model = noise_model(pulsars_of(timing)[0], Remarks())
        (dm,) = model.processes
        assert (dm.components, dm.log10_amplitude) == (77, pytest.approx(-12.63753, abs=1e-5))
        assert {term.kind for term in model.white} == {"efac", kind} and "not used" not in notes


def test_epta_s_feather_files_hold_temponest_s_equad(public_data):
    others = [path.stem for path in (public_data / "epta_dr2").glob("*.feather") if path.stem != "J1843-1113"]
    timing, _ = said(ptamap.read_timing, public_data / "epta_dr2", exclude=others)
    assert ptamap.fit_amplitudes(timing, [6e-9]).reduced_chi2.item() == pytest.approx(0.99, abs=0.01)


def stating_less(rng, name, hidden, **stated):
    return with_keys(
        with_own_noise(rng, uneven_pulsar(rng, name, 90, efac=1.0, **hidden, **stated)), {"efac": 1.0} | stated
    )


def test_what_is_added_is_what_the_files_leave_out(rng):
    plain = stating_less(rng, "one_band", {})
    epoch = np.arange(plain.time_s.size)[:, None] // 3 == np.arange(90)
    with_dmx = np.hstack([plain.design, epoch * chromatic_shape(plain, 2)[:, None]])
    line = 2e-5 * np.sin(1e-7 * plain.time_s)
    pulsars = [
        stating_less(rng, "dm", DM),
        stating_less(rng, "both", DM | CHROMATIC),
        stating_less(rng, "dm_stated", CHROMATIC, **DM),
        stating_less(rng, "complete", {}, **DM),
        stating_less(rng, "says_none", {}, dm_gp_components=None, chrom_gp_components=0),
        replace(plain, radio_mhz=np.full(plain.time_s.size, 1400.0)),
        with_keys(replace(plain, name="dmx", design=with_dmx), {"efac": 1.0}),
        with_keys(replace(plain, name="loud_line", residual_s=plain.residual_s + line), {"efac": 1.0}),
    ]
    timing, notes = said(with_missing_noise, as_timing(pulsars))
    assert (
        "DM noise was added to dm, both, loud_line," in notes
        and "Chromatic noise was added to both, dm_stated," in notes
    )
    found = {p.name: {law.name: law for law in noise_model(p, Remarks()).processes} for p in pulsars_of(timing)}
    assert not any(found[name] for name in ("says_none", "one_band", "dmx"))
    # Some forty measured coefficients give an amplitude to 0.05, and the index adds as much again.
    assert found["dm"]["dm"].log10_amplitude == pytest.approx(-12.3, abs=0.3)
    assert found["dm_stated"]["chromatic"].log10_amplitude == pytest.approx(-12.7, abs=0.3)
    assert found["dm_stated"]["dm"].log10_amplitude == -12.3


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::ptamap.errors.PtamapWarning")
def test_dm_noise_that_the_files_leave_out_is_no_common_process(rng):
    timing = as_timing([stating_less(rng, f"p{number}", DM) for number in range(8)])
    options = {"gamma": 13 / 3, "harmonics": 5, "chains": 2, "effective_draws": 100, "bayes_factor_error": None}
    fit, misled = (ptamap.fit_noise(timing, add_missing=add, **options) for add in (True, False))
    assert misled.log10_amplitude_limit > fit.log10_amplitude_limit + 0.5 and not fit.common_detected
    assert fit.dm_log10_amplitude.median() == pytest.approx(-12.3, abs=0.1)
