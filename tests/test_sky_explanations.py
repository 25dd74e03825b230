"""The table of explanations and the joint fits, against dense likelihoods and loud injections."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
import sky_studies
import xarray as xr
from mock_compressed import with_signal
from scipy.special import logsumexp
from skies import random_angles, tensor_amplitudes, vector
from sky_arrays import held_fit, timed_array

from ptamap.errors import PtamapWarning
from ptamap.likelihood.compression import compress
from ptamap.likelihood.overlaps import available_overlaps
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.spectra import power_law
from ptamap.maps.posterior import explanations
from ptamap.maps.posterior.explanations import SIGNAL, SPOT, Explanation, ranked, verdict
from ptamap.maps.posterior.joint import joint_fits
from ptamap.maps.posterior.lines import pulsar_lines
from ptamap.maps.posterior.maps import posterior_maps
from ptamap.maps.posterior.measurement import best_pulsars
from ptamap.noise import evidence
from ptamap.noise.fitted_array import FittedArray
from ptamap.response.directions import angles, separation
from ptamap.response.maps import pixel_angles
from ptamap.seeds import complex_normal, stream
from ptamap.timing.pulsars import pulsar_vectors, timing_dataset


@pytest.fixture(scope="module")
def compressed():
    return compress(timing_dataset(*timed_array(np.random.default_rng(2), 14)), 6, waveforms=False)


def held(compressed):
    return FittedArray(compressed, held_fit(compressed))


def dense_likelihood(precision, projection, covariance):
    total = np.eye(len(precision)) + covariance @ precision
    return (projection @ np.linalg.solve(total, covariance @ projection) - np.linalg.slogdet(total)[1]) / 2


def test_shares_equal_the_integral_of_the_dense_likelihood(compressed):
    few = compressed.isel(pulsar=slice(6))
    state, pulsars = held(few).typical(), pulsar_vectors(few)
    correlation, fractions = pulsars @ pulsars.T, (np.arange(200) + 0.5) / 200
    data = scipy.linalg.block_diag(*state.data.precision), state.data.projection.ravel()
    own, shared = np.diag((state.red + state.common).ravel()), np.kron(correlation - np.eye(6), np.diag(state.common))
    ratios = np.exp([dense_likelihood(*data, own + f * shared) - dense_likelihood(*data, own) for f in fractions])
    found = evidence.fraction_ratios(state.common_process(), [np.array([correlation] * 3)])
    share = evidence.share_evidence(np.array([found, found + np.log(3)]))
    assert share.log_bayes_factor[0] == pytest.approx(np.log(2 * ratios.mean()), abs=2e-3)
    assert share.fraction[0] == pytest.approx(np.average(fractions, weights=ratios), abs=1e-3)
    whole = dense_likelihood(*data, own + shared) - dense_likelihood(*data, own)
    assert share.log_bayes_factor_if_all[0] == pytest.approx(whole + np.log(2), abs=1e-3)
    assert share.error[0] == pytest.approx(np.std([1, 3]) / 2 / np.sqrt(2))


def dense_excess(weight, score, overlap):
    shape = np.kron(np.eye(2), overlap)
    scales = np.exp(np.log(10) * (1 + 5 * (np.arange(40) + 0.5) / 40)) / np.trace(shape @ weight)
    return logsumexp([dense_likelihood(weight, score, scale * shape) for scale in scales]) - np.log(40)


def test_excesses_equal_the_dense_integrals(rng):
    pulsars, root = vector(*random_angles(rng, 5)), np.eye(10) + 0.2 * rng.standard_normal((10, 10))
    weight, score = root @ root.T, root @ (3 * rng.standard_normal(10))
    excess, own = evidence.Excess(Projection(weight, score)), np.ix_([1, 6], [1, 6])
    assert excess.correlated(np.ones((5, 5))) == pytest.approx(dense_excess(weight, score, np.ones((5, 5))), abs=0.1)
    expected = dense_excess(weight, score, np.diag(np.arange(5) == 1))
    assert evidence.line_evidence(Projection(weight[own], score[[1, 6]])) == pytest.approx(expected, abs=0.1)
    each = []
    for direction in zip(*pixel_angles(4), strict=True):
        earth = np.array([tensor_amplitudes(pulsars, -1e9j, *direction, *h).real for h in np.eye(2)])
        each.append(dense_excess(weight, score, earth.T @ earth + np.diag(np.sum(earth**2, axis=0))))
    found = excess.point_source(pulsars, "tensor")
    assert found.log_bayes_factor == pytest.approx(logsumexp(each) - np.log(len(each)), abs=0.2)


def test_a_line_s_evidence_has_the_red_noise_integrated_out(compressed, rng):
    one, frequencies = compressed.isel(pulsar=[3]), compressed.frequency.values
    one = with_signal(one, 1.5e-6 * np.eye(12)[4:5])
    state = held(one).typical()
    precision, projection, with_line = state.data.precision[0], state.data.projection[0], []
    reds = power_law(frequencies, *(scipy.stats.qmc.Sobol(2, seed=0).random(8192) * [9, 7] - [20, 0]).T)
    # Red noise that has to explain the line has a narrow posterior, which needs many more points.
    without = [dense_likelihood(precision, projection, np.diag(red + state.common)) for red in reds]
    for red in reds[:512]:
        noise = np.diag(red + state.common)
        weight = np.linalg.solve(np.eye(12) + precision @ noise, precision)
        scales = np.geomspace(10, 1e6, 17)[1::2] / np.trace(weight[4:6, 4:6])
        with_line += [
            dense_likelihood(precision, projection, noise + np.diag(s * np.eye(6)[2].repeat(2))) for s in scales
        ]
    expected = logsumexp(with_line, b=1 / len(with_line)) - logsumexp(without, b=1 / len(without))
    assert expected > 3
    assert pulsar_lines(held(one)).log_bayes_factor[2, 0] == pytest.approx(expected, abs=0.2)


def test_joint_fits_equal_least_squares_on_the_pairs(compressed):
    state, pulsars, table = held(compressed).typical(), pulsar_vectors(compressed), joint_fits(held(compressed))
    gains = np.linalg.inv(np.eye(12) + state.data.precision * (state.red + state.common)[:, None])
    x, z, shape = (gains @ state.data.projection[..., None])[..., 0], gains @ state.data.precision, state.common / 1e-28
    rows = []
    for a, b in zip(*np.triu_indices(len(x), 1), strict=True):
        error, cos = np.trace((z[a] * shape) @ (z[b] * shape)) ** -0.5, pulsars[a] @ pulsars[b]
        half = (1 - cos) / 2
        curves = [0.5 - half / 4 + 1.5 * half * np.log(half), 1, cos, (3 + cos) / 8]
        rows.append(np.r_[curves, x[a] * shape @ x[b] * error**2] / error)
    rows = np.array(rows)
    for name, columns in (("tensor + clock + ephemeris", [0, 1, 2]), ("tensor + breathing", [0, 3]), ("clock", [1])):
        design, found = rows[:, columns], table[table.fit == name]
        squared, error = np.linalg.lstsq(design, rows[:, -1])[0], np.sqrt(np.linalg.inv(design.T @ design).diagonal())
        np.testing.assert_allclose(found[["amplitude_squared", "amplitude_squared_error"]].T, [squared, error], 1e-6)
        np.testing.assert_allclose(found[["snr", "snr_mean", "snr_low", "snr_high"]].T, [squared / error] * 4, 1e-6)


@pytest.mark.long
@pytest.mark.parametrize("cause", ["clock", "ephemeris", "breathing", "tensor", "pulsar", "source"])
def test_a_loud_signal_is_named(cause):
    catalogue, pulsars = timed_array(stream(0, "array"), 20, toas=60)
    data = compress(timing_dataset(catalogue, pulsars), 20, waveforms=False)
    array = sky_studies.Array(data, np.zeros((20, 40)), -14.5, 6)
    assert sky_studies.named(array, cause, stream(0, cause), draws=1).explanation[0] == sky_studies.CAUSES[cause]


@pytest.mark.long
def test_errors_cover_simulated_skies(compressed):
    array = sky_studies.Array(compressed, np.zeros((14, 12)), -14.0, 3)
    found = [sky_studies.isotropic_sky(array, stream(number, "sky"), draws=3, nside=2) for number in range(5)]
    assert np.mean([sky["pixels"] for sky in found]) == pytest.approx(0.683, abs=0.08)
    assert sum(sky["signal"] for sky in found) / sum(sky["expected"] for sky in found) == pytest.approx(1, abs=0.3)


def spot_table(compressed, amplitudes, marginalise=()):
    """The table with these amplitudes s added at the second harmonic, and the noise held."""
    signal = np.zeros((len(amplitudes), 6), complex)
    signal[:, 1] = amplitudes / (2 * np.pi * float(compressed.frequency[1]))
    data = with_signal(compressed, signal.view(float))
    maps = posterior_maps(data, [held(data).typical()], marginalise=marginalise, lmax=4, nside=2)
    return ranked(SPOT, explanations.explain_spot(data, maps)).set_index("explanation")


def test_a_spot_is_traced_to_its_source_its_pulsar_or_the_clock(compressed, rng):
    pulsars, direction = pulsar_vectors(compressed), angles(200.0, 25.0)
    source = spot_table(compressed, tensor_amplitudes(pulsars, -1e9j, *direction, *(1e-13 * complex_normal(rng, 2))))
    ra, dec = (float(word.strip("°,")) for word in source.note["point source"].split()[1::2])
    assert source.index[0] == "point source" and separation(vector(*angles(ra, dec)), vector(*direction)) < 0.2
    alone = spot_table(compressed, 1e-13 * (np.arange(14) == 5))
    assert (alone.index[0], alone.note.iloc[0]) == ("one pulsar", compressed.pulsar.values[5])
    assert spot_table(compressed, np.full(14, 1e-13)).index[0] == "clock error"
    removed = spot_table(compressed, np.full(14, 1e-13), ["clock"])
    assert removed.index[0] == "tensor background" and removed.standing["clock error"] == "not tested"


def test_a_pulsar_without_information_explains_nothing(compressed):
    alive = xr.DataArray(np.arange(14) != 1, dims="pulsar")
    data = compressed.assign(precision=compressed.precision * alive, projection=compressed.projection * alive)
    assert spot_table(data.drop_vars("root"), np.zeros(14)).log_bayes_factor["one pulsar"] < 0


def test_missing_distances_are_named_in_the_table(compressed):
    unknown = held(compressed.assign(distance_kpc=compressed.distance_kpc.where(np.arange(14) < 2)))
    with pytest.warns(PtamapWarning, match="assumed"):
        table = ranked(SIGNAL, explanations.explain_signal(unknown, 1)[0]).set_index("explanation")
        assert "longitudinal" not in " ".join(joint_fits(unknown, 1).fit)
        some = compressed.assign(distance_kpc=compressed.distance_kpc.where(np.arange(14) != 3))
        overlap = available_overlaps(some, np.array([1e-8]))["longitudinal"][0]
    assert tuple(table.loc["longitudinal waves", ["standing", "note"]]) == (
        "not tested",
        "no distance for 12 of 14 pulsars",
    )
    assert np.count_nonzero(overlap[3]) == 1 and np.count_nonzero(overlap[4]) == 13


def test_the_verdict_says_what_cannot_be_told_apart():
    rows = [Explanation("a", 0.0), Explanation("b", 5.0, note="here"), Explanation("c", np.nan), Explanation("d", 2.1)]
    table = ranked(SIGNAL, rows)
    assert list(table.standing) == ["best", "cannot be told from the best", "disfavoured", "not tested"]
    assert verdict(table) == "These cannot be told apart (ln B): b (5.0), d (2.1). Disfavoured: a."
    assert verdict(ranked(SIGNAL, rows[:3])) == "Best: b (here), by ln B = 5.0 over a."


def test_a_large_array_is_cut_to_its_best_pulsars(compressed):
    with pytest.warns(PtamapWarning, match="best 13 of 14"):
        kept = best_pulsars(held(compressed), 13).compressed
    assert list(kept.pulsar.values) == list(compressed.pulsar.values[1:])
