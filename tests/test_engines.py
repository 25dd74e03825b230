import numpy as np
import pytest
from mocks import config_source, random_source, simulated
from peer_waveform import add_cgw_delay

import ptamap
from ptamap.errors import InputError
from ptamap.io.engines import availability
from ptamap.io.engines import running as engines
from ptamap.simulate.populations import shell
from ptamap.timing.pulsars import pulsars_of
from workflow.scripts.timing import steps as timing_steps


@pytest.fixture
def experiment(rng):
    """Names that a timing package could trip on, a loud background, and two radio frequencies."""
    catalogue = shell(3, 1, 5, rng).assign_coords(pulsar=["sim one", "../C $x", "J0437-4715"])
    observation = {"radio_frequencies_mhz": [800, 1400], "cadence_days": 200.123}
    return catalogue, {
        "sources": [config_source(*random_source(rng))],
        "sky": {"amplitude": 1e-14},
        "observation": observation,
    }


def test_engines_agree_to_a_nanosecond(package, experiment):
    catalogue, settings = experiment
    ours, theirs = (simulated(catalogue, engine=engine, **settings) for engine in ("builtin", package))
    assert np.std(ours.residual_s) > 1e-7 and np.std(ours.residual_s - theirs.residual_s) < 1e-9
    assert theirs.engine == package and package in theirs.engine_version.lower()
    assert not np.array_equal(ours.design, theirs.design)
    with pytest.warns(UserWarning, match="Kept"):
        a, b = (ptamap.fit_amplitudes(timing, [1e-8]) for timing in (ours, theirs))
    assert np.abs((a.amplitude - b.amplitude) / np.sqrt(a.variance)).max() < 0.1
    np.testing.assert_allclose(a.variance, b.variance, rtol=1e-4)


@pytest.mark.long
def test_exported_files_read_back_through_either_package(package, experiment, tmp_path):
    catalogue, settings = experiment
    written = simulated(catalogue, efac=1.2, ecorr_ns=20, **settings | {"sky": None})
    folder = tmp_path / "par and tim"
    timing_steps.partim(written, {"folder": folder})
    assert {path.parent for path in tmp_path.rglob("*.*")} == {folder}
    back = ptamap.read_timing(folder, folder / "noise.json", engine=package).sortby("ra_deg")
    a, b = (ptamap.fit_amplitudes(timing, [1e-8]) for timing in (written.sortby("ra_deg"), back))
    np.testing.assert_allclose([b.ra_deg, b.dec_deg], [a.ra_deg, a.dec_deg], atol=1e-8)
    assert np.abs(a.amplitude.values - b.amplitude.values).max() < 0.05 * np.sqrt(a.variance.min())
    np.testing.assert_allclose(a.variance, b.variance, rtol=1e-4)
    np.testing.assert_allclose(ptamap.read_catalogue(folder / "catalogue.csv").distance_kpc, catalogue.distance_kpc)


def test_a_crash_names_the_pulsar(rng, tmp_path, monkeypatch):
    (tmp_path / "crashing.py").write_text("import os, signal\nos.kill(os.getpid(), signal.SIGSEGV)\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(engines.worker, "__name__", "crashing")
    with pytest.raises(InputError, match=r"crashed \(signal 11\) on P0001"):
        simulated(shell(1, 1, 5, rng), engine="pint")


@pytest.mark.parametrize(
    "present, auto, reading", [({"tempo2", "pint"}, "tempo2", "tempo2"), ({"pint"}, "builtin", "pint")]
)
def test_auto_prefers_tempo2(monkeypatch, present, auto, reading):
    monkeypatch.setattr(availability, "works", (present | {"builtin"}).__contains__)
    assert (availability.choose_engine("auto"), availability.choose_engine("auto", reading=True)) == (auto, reading)


@pytest.mark.parametrize("engine, cure", [("tempo2", "ptamap install-tempo2"), ("pint", "pip install")])
def test_a_missing_engine_says_how_to_install_it(monkeypatch, engine, cure):
    monkeypatch.setattr(availability, "works", {"builtin"}.__contains__)
    with pytest.raises(InputError, match=cure):
        availability.choose_engine(engine)


def test_waveform_matches_libstempo_s_add_cgw(tempo2, rng, tmp_path):
    catalogue = shell(1, 0.01, 0.01, rng)
    quiet = simulated(catalogue, white_ns=1e-4)
    (pulsar,), epoch = pulsars_of(quiet), quiet.epoch_mjd
    theirs = add_cgw_delay(tmp_path, catalogue, pulsar, epoch, 1e-8, 0.01, evolve=False)

    chirp_s, distance_s, omega = 3e9 * 4.925490947e-6, 50 * 1.0292712505e14, 2e-8 * np.pi
    alpha = chirp_s ** (5 / 3) / distance_s / (omega / 2) ** (1 / 3)
    # As complex amplitudes of e^(iωt): A = (1 + cos²ι) sin Φ and B = 2 cos ι cos Φ.
    a, b = -1j * (1 + np.cos(0.7) ** 2) * np.exp(0.4j), 2 * np.cos(0.7) * np.exp(0.4j)
    r_plus, r_cross = alpha * (a * np.cos(0.6) + b * np.sin(0.6)), alpha * (-a * np.sin(0.6) + b * np.cos(0.6))
    # libstempo's residual and its F₊ both have the opposite sign to ours.
    source = config_source(1.1, 4.0, 1j * omega * r_plus, -1j * omega * r_cross)
    ours = simulated(catalogue, sources=[source], white_ns=1e-4).residual_s.values
    theirs -= pulsar.design @ np.linalg.lstsq(pulsar.design, theirs)[0]
    assert np.std(ours) > 1e-7 and np.std(ours - theirs) < 1e-9
