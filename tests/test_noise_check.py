from dataclasses import replace

import numpy as np
import pytest
from mocks import (
    as_timing,
    config_source,
    model_covariance,
    random_source,
    restated,
    said,
    simulated,
    uneven_pulsar,
    with_own_noise,
)

from ptamap.noise.check import check_noise
from ptamap.simulate.populations import shell
from ptamap.timing.pulsars import pulsars_of, timing_dataset

LAW = {"log10_amplitude": -13.5, "gamma": 3.0, "components": 20}
OBSERVATION = {"span_yr": 15, "cadence_days": 60, "radio_frequencies_mhz": [700, 1400, 2800]}


def mock(rng, count, **options):
    noise = {"white_ns": 100, "red": LAW, "dm": LAW, "chromatic": LAW | {"log10_amplitude": -14.0}}
    return simulated(shell(count, 1, 5, rng), observation=OBSERVATION, **noise | options)


def test_the_gain_is_that_of_the_dense_likelihood(rng):
    # More harmonics than are varied would be held as stated, so the process under test has few.
    red = {"red_noise_log10_A": -12.8, "red_noise_gamma": 3.0, "red_components": 12}
    other = {"dm_gp_log10_A": -13.0, "dm_gp_gamma": 2.0, "dm_gp_components": 40, "A_log10_ecorr": -6.0}
    pulsar = restated(with_own_noise(rng, uneven_pulsar(rng, **red, **other)), red_noise_log10_A=-12.0)
    check = said(check_noise, as_timing([pulsar]))[0].squeeze()
    design = pulsar.design / np.linalg.norm(pulsar.design, axis=0)
    kept = np.linalg.svd(design)[0][:, design.shape[1] :]

    def log_likelihood(amplitude, gamma):
        covariance = (
            kept.T @ model_covariance(restated(pulsar, red_noise_log10_A=amplitude, red_noise_gamma=gamma)) @ kept
        )
        data = kept.T @ pulsar.residual_s
        return -(data @ np.linalg.solve(covariance, data) + np.linalg.slogdet(covariance)[1]) / 2

    amplitude, gamma = check.red_preferred_log10_amplitude.item(), check.red_preferred_gamma.item()
    best = log_likelihood(amplitude, gamma)
    assert check.red_log_likelihood_gain.item() == pytest.approx(best - log_likelihood(-12.0, 3.0), abs=1e-6)
    assert all(log_likelihood(amplitude + a, gamma + g) < best for a, g in ((0.1, 0), (-0.1, 0), (0, 0.5), (0, -0.5)))


def test_right_noise_is_found_again_and_does_not_clash(rng):
    check, notes = said(check_noise, mock(rng, 300))
    assert notes == "" and set(check.noise_clash.values) == {""}
    for name, amplitude in (("red", -13.5), ("dm", -13.5), ("chromatic", -14.0)):
        assert float(check[f"{name}_preferred_log10_amplitude"].median()) == pytest.approx(amplitude, abs=0.051)
        assert float(check[f"{name}_preferred_gamma"].median()) == 3.0
        # Twice the gain is a χ² of two parameters, less what the grid misses.
        assert 0.5 < check[f"{name}_log_likelihood_gain"].mean() < 1.2


@pytest.mark.parametrize("strain, frequency", [(1e-12, 1.3e-9), (1e-13, 1.1e-8), (1e-11, 1.1e-8), (1e-11, 8e-8)])
def test_a_loud_source_is_no_clash(rng, strain, frequency):
    timing = mock(rng, 40, sources=[config_source(*random_source(rng, strain), frequency)])
    check, notes = said(check_noise, timing)
    assert notes == "" and check.red_log_likelihood_gain.max() > 20


@pytest.mark.parametrize("count", [2, 12])
def test_a_loud_background_is_no_clash(rng, count):
    check, notes = said(check_noise, mock(rng, count, sky={"amplitude": 1e-12, "nside": 4}))
    assert notes == "" and check.red_log_likelihood_gain.min() > 100


@pytest.mark.parametrize(
    "stated, clash",
    [
        ({"red_noise_gamma": -3.0}, "red blue"),
        ({"red_noise_log10_A": -12.5}, "red too large"),
        ({"dm_gp_log10_A": -11.86}, "dm too large"),
        ({"dm_gp_log10_A": -15.14}, "dm too small"),
        ({"chrom_gp_log10_A": -13.0}, "chromatic too large"),
        ({"chrom_gp_log10_A": -15.0}, "chromatic too small"),
    ],
)
def test_a_wrong_parameter_clashes_in_its_pulsar_alone(rng, stated, clash):
    timing = mock(rng, 6)
    pulsars = pulsars_of(timing)
    pulsars[2] = restated(pulsars[2], **stated)
    check, notes = said(check_noise, timing_dataset(timing, pulsars))
    assert clash in check.noise_clash.values[2] and np.count_nonzero(check.noise_clash.values) == 1
    assert pulsars[2].name in notes


def test_red_noise_that_no_other_pulsar_shares_is_too_small(rng):
    timing, loud = mock(rng, 8), pulsars_of(mock(rng, 1, red=LAW | {"log10_amplitude": -11.5}))[0]
    first, *rest = pulsars_of(timing)
    check, _ = said(check_noise, timing_dataset(timing, [replace(first, residual_s=loud.residual_s), *rest]))
    assert check.noise_clash.values.tolist() == ["red too small"] + [""] * 7


def test_white_noise_has_nothing_to_check(rng):
    check = check_noise(simulated(shell(3, 1, 5, rng)))
    assert list(check) == ["noise_clash"] and check.noise_clash.values.tolist() == [""] * 3
