"""What a release's analysis needs: a choice of TOAs, par files and ephemeris, and red noise only where stated."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from mock_compressed import known_noise
from mocks import said, write_feather
from noisy_arrays import DM, RED, WHITE, uneven_array
from numpy.testing import assert_allclose

import ptamap
from ptamap.errors import InputError
from ptamap.io import store
from ptamap.likelihood.compression import compress
from ptamap.likelihood.series import series_of
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.sampler import Sampler
from ptamap.noise.settings import FitSettings
from ptamap.timing.pulsars import pulsar_angles, pulsars_of
from ptamap.units import DAY

DIP = {"dmexp_log10_Amp": -6.0, "dmexp_log10_tau": 1.7, "dmexp_t0": 53100.0}


def written(folder, timing, change=lambda pulsar: pulsar):
    folder.mkdir()
    for pulsar, theta, phi in zip(pulsars_of(timing), *pulsar_angles(timing), strict=True):
        write_feather(folder / f"{pulsar.name}.feather", change(pulsar), theta, phi)
    return folder


def by_hand(pulsar):
    """The TOAs of backend A from MJD 55000 to 57000, without the dip that lies before them."""
    kept = (pulsar.backend == "A") & (np.abs(pulsar.time_s / DAY - 56000) < 1000)
    columns = {
        name: getattr(pulsar, name)[kept]
        for name in ("time_s", "residual_s", "error_s", "radio_mhz", "backend", "design")
    }
    return replace(
        pulsar, **columns, noise={key: x for key, x in pulsar.noise.items() if "B_2" not in key and "dmexp" not in key}
    )


@pytest.mark.parametrize("stored", [False, True])
def test_chosen_backends_and_dates_give_what_files_of_those_toas_give(tmp_path, rng, stored):
    timing = uneven_array(rng, [WHITE | RED | DIP, WHITE, WHITE | DM])
    whole = written(tmp_path / "whole", timing)
    if stored:
        store.write(said(ptamap.read_timing, whole)[0], whole := tmp_path / "residuals.nc")
    choice = {
        "exclude_backends": "B_*",
        "first_mjd": 55000,
        "last_mjd": 57000,
        "conventions": {"dm_amplitude": "enterprise"},
    }
    chosen, warnings = said(ptamap.read_timing, whole, check=False, **choice)
    assert (
        "too few TOAs of the chosen backends and dates, and are left out: P0002" in warnings and "B_2" not in warnings
    )
    part = written(tmp_path / "part", timing.isel(pulsar=[0, 2]), by_hand)
    expected, _ = said(ptamap.read_timing, part, check=False, conventions=choice["conventions"])
    ours, theirs = (said(ptamap.fit_amplitudes, data, [1e-8])[0] for data in (chosen, expected))
    assert_allclose(ours.amplitude, theirs.amplitude, rtol=1e-6)
    assert_allclose(ours.variance, theirs.variance, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude_backends": ["C"]}, "C matches no backend. Choose from A"),
        ({"first_mjd": 2010}, "modified Julian date"),
        ({"first_mjd": 56000, "last_mjd": 55000}, "Swap them"),
        ({"first_mjd": 60000}, "leave no pulsar"),
        ({"ephemeris": "DE440"}, "timed already"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(tmp_path, rng, options, message):
    with pytest.raises(InputError, match=message):
        ptamap.read_timing(written(tmp_path / "data", uneven_array(rng, [WHITE], epochs=10)), **options)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_par_dir_and_ephemeris_equal_an_edited_par_file(public_data, package, tmp_path):
    release, options = public_data / "inpta_dr2_sample", {"engine": package, "clock_dir": public_data / "clock_ipta"}
    shutil.copytree(
        release / "J1744-1134", tmp_path / "own", ignore=shutil.ignore_patterns("*.par"), copy_function=shutil.copyfile
    )
    (tmp_path / "own").chmod(0o755)
    (tmp_path / "own/J1744-1134.par").write_text(
        next((release / "DM12.par").glob("*.par")).read_text().replace("DE440", "DE421")
    )
    chosen = ptamap.read_timing(release, par_dir=release / "DM12.par", ephemeris="de421", check=False, **options)
    edited = ptamap.read_timing(tmp_path / "own", check=False, **options)
    assert_allclose(chosen.residual_s, edited.residual_s, atol=1e-12)
    assert ("DE421" in chosen.substitutions) == ("DE421" in edited.substitutions) and "DE421" in chosen.conventions


@pytest.fixture(scope="module")
def compressed():
    """Red noise on 5 harmonics of 12 years, none, and 3 harmonics without values."""
    return compress(
        uneven_array(np.random.default_rng(0), [WHITE | RED, WHITE, WHITE | {"red_noise_components": 3}]), 8
    )


def test_the_sampler_s_likelihood_has_red_noise_on_the_stated_harmonics_alone(compressed, rng):
    bounds = {name: FitSettings().bounds(name) for name in ("common", "red")}
    sampler = Sampler(compressed, 4, bounds, rng, np.array([5, 0, 3]))
    sampler.move_to({"common": np.array([[-14.0, 4.0]]), "red": np.tile([-12.5, 1.0], (3, 1))})
    noise = known_noise(compressed, {"log10_amplitude": -14, "gamma": 4, "components": 4}, red=([-12.5] * 3, [1] * 3))
    red = noise.red * (np.arange(16) < [[10], [0], [6]])
    assert sampler.log_likelihood == pytest.approx(noise.data.marginalise(red + noise.common).log_likelihood, abs=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_a_fit_of_the_stated_red_noise_keeps_to_it_wherever_it_is_used(compressed, rng):
    array = FittedArray(compressed, ptamap.fit_noise(compressed, harmonics=4, quick=True, red="stated"))
    assert np.isnan(array.fit.red_gamma[0, 0]).values.tolist() == [False, True, False]
    refitted = array.refit(series_of(compressed, array.typical().point), rng)
    first, _, last = np.rint(
        [5, 0, 3] * (compressed.span_s / (compressed.last_time_s - compressed.first_time_s)).values
    )
    for noise in (array.typical(), *array.draws(2, correlated=False), refitted.typical()):
        assert np.count_nonzero(noise.red, axis=1).tolist() == [2 * first, 0, 2 * last]
    assert np.count_nonzero(array.select(["P0003", "P0001"]).typical().red, axis=1).tolist() == [2 * last, 2 * first]
    counts = {key: x for key, x in array.noise_dictionary().items() if key.endswith("red_noise_components")}
    assert counts == {"P0001_red_noise_components": first, "P0003_red_noise_components": last}
    with pytest.raises(InputError, match="do not say which pulsars have red noise"):
        ptamap.fit_noise(
            compressed[
                ["ra_deg", "dec_deg", "distance_kpc", "distance_err_kpc", "precision", "projection", "frequency"]
            ],
            harmonics=4,
            red="stated",
        )
