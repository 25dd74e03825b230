"""`Projection` against dense Gaussian densities, and its fast forms against it."""

from itertools import combinations

import numpy as np
import pytest
import scipy.linalg
from noisy_arrays import uneven_array
from scipy.integrate import dblquad
from scipy.stats import multivariate_normal

from ptamap.likelihood.compression import compress
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.red_noise_grid import red_noise_evidence
from ptamap.likelihood.series import series_of
from ptamap.likelihood.spectra import PowerLawValues, power_law
from ptamap.noise.bordered import Bordered, about_mean, bordered, eliminate, pulsar_log_likelihoods
from ptamap.simulate.populations import shell

PULSARS, ROWS, COLUMNS = 4, 9, 6


class Measured:
    """data = response · coefficients + unit noise, in a few pulsars. The first cannot measure every column."""

    def __init__(self, rng):
        self.response = rng.standard_normal((PULSARS, ROWS, COLUMNS))
        self.response[0, 3:] = 0
        self.data = 2 * rng.standard_normal((PULSARS, ROWS))
        self.projection = Projection.of_whitened(self.response, self.data)
        self.design = scipy.linalg.block_diag(*self.response)

    def covariance(self, prior):
        return np.eye(PULSARS * ROWS) + self.design @ prior @ self.design.T

    def log_ratio(self, prior):
        """ln L for coefficients with this covariance, over all pulsars and columns, minus ln L without them."""
        return multivariate_normal.logpdf(self.data.ravel(), cov=self.covariance(prior)) - multivariate_normal.logpdf(
            self.data.ravel(), cov=self.covariance(0 * prior)
        )

    def products(self, prior):
        weighted = np.linalg.solve(self.covariance(prior), self.design).T
        return weighted @ self.design, weighted @ self.data.ravel()


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def measured(rng):
    return Measured(rng)


@pytest.fixture
def variance(rng):
    return 10 ** rng.uniform(-3, 3, (PULSARS, COLUMNS))


def test_marginalising_equals_the_dense_covariance_in_one_step_or_two(measured, variance):
    variance[:, 1] = variance[2, 3] = 0
    precision, projection = measured.products(np.diag(variance.ravel()))
    at_once = measured.projection.marginalise(variance)
    for found in (at_once, measured.projection.marginalise(0.3 * variance).marginalise(0.7 * variance)):
        np.testing.assert_allclose(scipy.linalg.block_diag(*found.precision), precision, atol=1e-9)
        np.testing.assert_allclose(found.projection.ravel(), projection, atol=1e-9)
        assert found.log_likelihood == pytest.approx(measured.log_ratio(np.diag(variance.ravel())), abs=1e-8)


def test_a_very_loud_process_leaves_the_inverse_of_its_variance():
    found = Projection(np.array([[2.0, 1.0], [1.0, 2.0]]), np.array([1.0, 0.0])).marginalise(np.array([1e20, 0.0]))
    np.testing.assert_allclose(found.precision, [[1e-20, 0.5e-20], [0.5e-20, 1.5]], rtol=1e-12)


def test_the_sampler_s_bordered_form_gives_the_same(measured, variance):
    plain = measured.projection
    data = Bordered(bordered(plain.precision, plain.projection, np.arange(COLUMNS)), np.zeros(PULSARS))
    reduced = eliminate(data, variance[:, :2])
    expected = plain.marginalise(variance * (np.arange(COLUMNS) < 2))
    np.testing.assert_allclose(reduced.projection().precision, expected.precision[:, 2:, 2:], atol=1e-9)
    np.testing.assert_allclose(reduced.projection().projection, expected.projection[:, 2:], atol=1e-9)
    whole = pulsar_log_likelihoods(reduced, variance[:, 2:], 0 * variance[:, 2:]).sum()
    assert whole == pytest.approx(plain.marginalise(variance).log_likelihood, abs=1e-7)


def test_eigenmodes_scan_an_amplitude(measured, variance):
    powers = np.array([0.01, 1.0, 30.0])
    found = measured.projection.scaled(np.sqrt(variance)).eigenmodes().log_ratio(powers).sum(axis=0)
    np.testing.assert_allclose(found, [measured.log_ratio(np.diag(p * variance.ravel())) for p in powers], atol=1e-7)


def test_the_ratio_of_correlated_to_uncorrelated_and_its_slope_the_pairs(measured, variance, rng):
    overlap, common = hellings_downs_matrix(shell(PULSARS, 1, 2, rng)), rng.uniform(0.5, 2, COLUMNS)
    process = measured.projection.marginalise(variance + common).scaled(np.sqrt(common))

    def dense(overlap):
        return measured.log_ratio(np.diag(variance.ravel()) + np.kron(overlap, np.diag(common)))

    identity = np.eye(PULSARS)
    assert process.log_ratio(overlap) == pytest.approx(dense(overlap) - dense(identity), abs=1e-8)
    pairs = process.pairs()
    assert sorted(zip(pairs.first, pairs.second, strict=True)) == list(combinations(range(PULSARS), 2))
    for first, second, product in zip(pairs.first, pairs.second, pairs.product, strict=True):
        step = 1e-4 * (np.outer(identity[first], identity[second]) + np.outer(identity[second], identity[first]))
        assert (dense(identity + step) - dense(identity - step)) / 2e-4 == pytest.approx(product, abs=1e-6)


def test_a_correlated_process_moves_into_the_noise_as_in_the_dense_covariance(measured, rng):
    overlap = hellings_downs_matrix(shell(PULSARS, 1, 2, rng))
    found = measured.projection.correlated(overlap)
    precision, projection = measured.products(np.kron(overlap, np.eye(COLUMNS)))
    by_harmonic = np.arange(PULSARS * COLUMNS).reshape(PULSARS, COLUMNS).T.reshape(COLUMNS // 2, -1)
    for harmonic, columns in enumerate(by_harmonic):
        np.testing.assert_allclose(found.precision[harmonic], precision[np.ix_(columns, columns)], atol=1e-10)
        np.testing.assert_allclose(found.projection[harmonic], projection[columns], atol=1e-10)


def test_the_series_on_nodes_holds_the_same_data_as_the_harmonics(rng):
    compressed = compress(uneven_array(rng), 8)
    series, stored = series_of(compressed), Projection.of(compressed)
    on_nodes = Projection.of_whitened(series.response, series.data)
    np.testing.assert_allclose(on_nodes.precision, Projection.of(compressed, basis="nodes").precision)
    variance = power_law(compressed.frequency.values, -13.0, 3.0)
    through_nodes = Projection.of(series.compressed()).marginalise(variance).log_likelihood
    assert through_nodes == pytest.approx(stored.marginalise(variance).log_likelihood, rel=1e-6, abs=1e-5)


def test_the_grid_over_red_noise_equals_quadrature(rng):
    compressed = compress(uneven_array(rng), 5, waveforms=False).isel(pulsar=[3])
    data, frequencies = Projection.of(compressed), compressed.frequency.values
    found = red_noise_evidence(data, frequencies, PowerLawValues(np.array([-16.0, -12.0]), np.array([1.0, 6.0])))

    def ratio(gamma, log10_amplitude):
        return np.exp(data.marginalise(power_law(frequencies, log10_amplitude, gamma)).log_likelihood - found)

    assert dblquad(ratio, -16, -12, 1, 6, epsrel=1e-2)[0] / (4 * 5) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("pulsars", "columns"), [(1, 2), (7, 5), (8, 6), (19, 31)])
def test_the_compiled_kernels_equal_the_plain_form_for_any_number_of_pulsars_and_columns(rng, pulsars, columns):
    # With fewer rows than columns, the precision is singular.
    response = 1e6 * rng.standard_normal((pulsars, columns - 1, columns))
    plain = Projection.of_whitened(response, 3 * rng.standard_normal((pulsars, columns - 1)))
    variance, mean = 10 ** rng.uniform(-18, -8, (pulsars, columns)), 1e-6 * rng.standard_normal((pulsars, columns))
    whole = Bordered(bordered(plain.precision, plain.projection, np.arange(columns)), np.zeros(pulsars))
    of_mean = np.sum(mean * (plain.projection + plain.minus(mean).projection), axis=1) / 2
    expected = [plain.minus(mean)[i].marginalise(variance[i]) for i in range(pulsars)]
    found = pulsar_log_likelihoods(whole, variance, mean)
    np.testing.assert_allclose(found - of_mean, [own.log_likelihood for own in expected], atol=1e-6)
    for ours, theirs in zip(
        *(x.scaled(variance**0.5).precision for x in (about_mean(whole, variance, mean), Projection.stack(expected))),
        strict=True,
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-7)
    some = np.arange(pulsars)[::-2]
    rest = eliminate(whole, variance[some, :1], some, least=0.0)
    found = pulsar_log_likelihoods(rest, variance[some, 1:], 0 * mean[some, 1:])
    np.testing.assert_allclose(found, [plain[i].marginalise(variance[i]).log_likelihood for i in some], atol=1e-6)
