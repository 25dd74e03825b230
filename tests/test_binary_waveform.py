import mpmath
import numpy as np
import pytest
from mocks import simulated
from peer_waveform import add_cgw_delay

from ptamap.errors import InputError
from ptamap.response import binary_waveform as waveform
from ptamap.simulate.populations import shell
from ptamap.timing.pulsars import pulsars_of
from workflow.scripts.timing import keys as schema

BINARY = {
    "ra_deg": np.degrees(4.0),
    "dec_deg": 90 - np.degrees(1.1),
    "frequency_hz": 2e-8,
    "chirp_mass_msun": 3e9,
    "distance_mpc": 50,
    "phase_deg": np.degrees(0.4),
    "polarisation_deg": np.degrees(0.3),
    "inclination_deg": np.degrees(0.7),
}


def residuals(catalogue, engine="builtin", **source):
    return simulated(catalogue, engine=engine, sources=[schema.Source(**source).model_dump()], white_ns=1e-4)


@pytest.mark.long
def test_all_engines_match_libstempo_s_add_cgw_with_evolution(tempo2, rng, tmp_path):
    catalogue = shell(1, 1.3, 1.3, rng)
    quiet = simulated(catalogue, white_ns=1e-4)
    (pulsar,), epoch = pulsars_of(quiet), quiet.epoch_mjd
    theirs = add_cgw_delay(tmp_path, catalogue, pulsar, epoch, 2e-8, 1.3, evolve=True)
    theirs -= pulsar.design @ np.linalg.lstsq(pulsar.design, theirs)[0]
    assert np.std(theirs) > 1e-7
    for engine in ("builtin", "tempo2", "pint"):
        assert np.abs(residuals(catalogue, engine, **BINARY).residual_s.values - theirs).max() < 1e-9


def test_the_chirp_solves_the_quadrupole_formula():
    mass, frequency, time = 3e9 * waveform.SOLAR_MASS, 2e-8, -1.5e11

    def elapsed(f, weight=lambda f: 1):
        # In nanohertz, df/dt = (96/5) π^(8/3) 𝓜^(5/3) f^(11/3).
        rate = 96 / 5 * np.pi ** (8 / 3) * mass ** (5 / 3) * 1e-24
        return mpmath.quad(lambda x: weight(x) / (rate * x ** (mpmath.mpf(11) / 3)), [20, f])

    then = mpmath.findroot(lambda f: elapsed(f) / time - 1, 9)
    phase = float(elapsed(then, lambda f: 2e-9 * np.pi * f))
    merger = waveform.time_to_merger(frequency, 3e9)
    assert waveform.earlier_frequency(frequency, merger, -time) == pytest.approx(1e-9 * float(then), rel=1e-10, abs=0)
    expected = (20 / float(then)) ** (1 / 3) * np.exp(1j * phase) / (2j * np.pi * frequency)
    assert waveform.chirp(np.array(time), frequency, merger) == pytest.approx(expected, rel=1e-7)


def test_a_light_binary_is_the_steady_source_of_its_strains(rng):
    catalogue, place = shell(3, 0.5, 1, rng), {"ra_deg": 40, "dec_deg": 20, "frequency_hz": 1e-8}
    # At an inclination of 60°, h₊ = h₀ (1 + cos²ι) and h× = −2i h₀ cos ι.
    steady = residuals(catalogue, h_plus=1.25e-14, h_cross=1e-14, phase_cross_deg=-90, **place).residual_s
    for mass in (None, 1e4):
        orbit = residuals(catalogue, strain=1e-14, inclination_deg=60, chirp_mass_msun=mass, **place).residual_s
        assert np.abs(orbit - steady).max() < 1e-5 * np.std(steady)


def test_a_binary_that_merges_during_the_observations_is_refused(rng):
    with pytest.raises(InputError, match="merges"):
        residuals(shell(1, 1, 1, rng), **BINARY | {"chirp_mass_msun": 1e11})


@pytest.mark.parametrize("change", [{"strain": 1e-14}, {"h_plus": 1e-14}, {"chirp_mass_msun": None}])
def test_a_source_described_twice_or_by_half_is_refused(change):
    with pytest.raises(ValueError, match="distance_mpc"):
        schema.Source(**BINARY | change)
