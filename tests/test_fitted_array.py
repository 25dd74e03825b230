"""A fit stays tied to its data: its noise, its draws and its priors reach every analysis."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from noisy_arrays import DM, RED, uneven_array

import ptamap
from ptamap.errors import InputError, PtamapWarning
from ptamap.likelihood.compression import compress
from ptamap.likelihood.optimal_statistic import optimal_statistic
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.series import series_of
from ptamap.maps.posterior.joint import joint_fits
from ptamap.maps.posterior.lines import pulsar_lines
from ptamap.noise.fitted_array import FittedArray
from ptamap.timing.pulsars import pulsars_of, timing_dataset

pytestmark = pytest.mark.filterwarnings("ignore::ptamap.errors.PtamapWarning")
BRIEF = {"harmonics": 3, "chains": 2, "draws": 20, "effective_draws": 0, "bayes_factor_error": None}
NARROW = {"red": {"log10_amplitude": [-18, -17], "gamma": [2, 3]}, "common": {"log10_amplitude": [-17, -16]}}


@pytest.fixture(scope="module")
def timing():
    return uneven_array(np.random.default_rng(0), epochs=30)


@pytest.fixture(scope="module")
def array(timing):
    return FittedArray(timing, ptamap.fit_noise(timing, **BRIEF))


@pytest.fixture(scope="module")
def narrow(timing):
    return FittedArray(timing, ptamap.fit_noise(timing, priors=NARROW, gamma=4.0, **BRIEF))


@pytest.fixture(scope="module")
def hidden():
    """Data with EFAC 3 and DM noise, once with that noise stated and once without."""
    stated = uneven_array(np.random.default_rng(1), [{"efac": 3.0} | DM | {"dm_gp_log10_A": -12.3}] * 6)
    return stated, timing_dataset(stated, [replace(pulsar, noise={}) for pulsar in pulsars_of(stated)])


@pytest.mark.parametrize("asked", [1, 7, 39, 40, 41, 200])
def test_no_draw_comes_twice(array, asked):
    numbers = array.draw_numbers(asked)
    assert len(set(numbers)) == len(numbers) == min(asked, 40)
    drawn = [noise.point.common.gamma for noise in array.draws(asked)]
    np.testing.assert_array_equal(drawn, array.fit.gamma.values.ravel()[numbers])


def test_known_noise_is_a_fit_of_one_draw(timing):
    (only,) = FittedArray(timing).draws(50)
    np.testing.assert_array_equal(only.red, FittedArray(timing).typical().red)
    # An index of 3 makes the spectrum A² / (12π² f³). It ends nearest to the fifth harmonic of the pulsar's own span.
    f = np.repeat(FittedArray(timing).frequencies, 2)
    stated = 100 ** RED["red_noise_log10_A"] / (12 * np.pi**2 * f**3) * f[0]
    for number in (0, 3):
        highest = 5 / np.ptp(pulsars_of(timing)[number].time_s)
        np.testing.assert_allclose(only.red[number], stated * (f < highest + f[0] / 2))
    assert np.flatnonzero(only.red.any(axis=1)).tolist() == [0, 3] and not only.common.any()


def test_a_sampling_error_counts_the_draws_that_there_are(array):
    errors = joint_fits(array, draws=200).snr_mean_error
    np.testing.assert_array_equal(errors, joint_fits(array, draws=40).snr_mean_error)
    overlap = hellings_downs_matrix(array.compressed)
    snr = [optimal_statistic(noise.common_process().pairs(), overlap).snr for noise in array.draws(40, False)]
    assert errors[0] >= 0.99 * np.std(snr) / 40**0.5


def test_selected_pulsars_keep_their_own_noise_in_any_order(array):
    names = array.compressed.pulsar.values
    some = array.select(names[[3, 0]]).typical()
    np.testing.assert_allclose(some.red, array.typical().red[[3, 0]])
    np.testing.assert_allclose(some.data.projection, array.typical().data.projection[[3, 0]])
    with pytest.raises(InputError, match=f"lacks {names[3]}"):
        FittedArray(array.compressed, array.fit.isel(pulsar=[0, 1, 2])).typical()


def test_a_refit_obeys_the_user_s_priors(narrow, rng):
    again = narrow.refit(series_of(narrow.compressed), rng).fit
    assert (again.gamma == 4).all() and -17 <= again.log10_amplitude.min() <= again.log10_amplitude.max() <= -16
    assert again.red_log10_amplitude.max() <= -17 and again.red_gamma.min() >= 2


@pytest.mark.long
def test_lines_are_weighed_against_the_red_noise_that_the_user_allows():
    """A prior that forbids loud red noise leaves a line as its only possible cause."""
    loud = uneven_array(np.random.default_rng(2), [RED | {"efac": 1.0, "red_noise_log10_A": -12.0}] * 4, epochs=30)
    quiet = {"common": NARROW["common"]}
    free, held = (
        pulsar_lines(FittedArray(loud, ptamap.fit_noise(loud, priors=priors, **BRIEF))).log_bayes_factor.max(axis=0)
        for priors in (quiet, NARROW)
    )
    assert np.median(free) < 5 and np.median(held) > 50


@pytest.mark.long
@pytest.mark.parametrize("fit_first", [True, pytest.param(False, marks=pytest.mark.long)])
def test_a_search_uses_the_white_and_dm_noise_that_the_fit_found(hidden, fit_first):
    stated, unstated = hidden

    def limit(timing, noise):
        found = ptamap.find_binaries(timing, noise, count=1, band_hz=(1e-8, 1.5e-8))
        assert not (found.log_bayes_factor > 10).any()
        return np.log(found.strain_limit).mean().item()

    noise = ptamap.fit_noise(unstated, quick=True, draws=40) if fit_first else None
    assert limit(unstated, noise) == pytest.approx(
        limit(stated, ptamap.fit_noise(stated, quick=True, draws=40)), abs=np.log(1.5)
    )


@pytest.mark.long
def test_data_that_were_compressed_with_other_noise_are_warned_of(hidden):
    _, unstated = hidden
    fit = ptamap.fit_noise(unstated, **BRIEF)
    with pytest.warns(PtamapWarning, match="compressed with other noise"):
        FittedArray(compress(unstated), fit)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        FittedArray(FittedArray(unstated, fit).compressed, fit)
