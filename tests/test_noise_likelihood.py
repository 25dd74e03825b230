import json
import sys
import types
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from mock_compressed import draw_coefficients, draw_projection, log_likelihood
from noisy_arrays import DM, WHITE, uneven_array
from scipy.stats import multivariate_normal

from ptamap.io.compressed import read_compressed
from ptamap.likelihood.compression import compress
from ptamap.likelihood.optimal_statistic import optimal_statistic
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.spectra import AS_STATED, NoisePoint, PowerLawValues
from ptamap.noise.correlations import draw_projections
from ptamap.noise.fitted_array import NoiseDraw
from ptamap.noise.sampler import Sampler
from ptamap.noise.settings import FitSettings
from ptamap.simulate.populations import shell
from ptamap.timing.pulsars import pulsar_vectors, pulsars_of

SPELLINGS = {"red": "red_noise", "dm": "dm_gp"}


def enterprise_array(monkeypatch, timing, span_s, correlated):
    pytest.importorskip("enterprise")
    # Only its sparse likelihood needs CHOLMOD.
    monkeypatch.setitem(sys.modules, "sksparse", types.ModuleType("sksparse"))
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", types.SimpleNamespace(cholesky=None, CholmodError=None))
    from enterprise.signals import gp_signals, parameter, selections, signal_base, utils, white_signals

    def law(**named):
        return utils.powerlaw(**{key: parameter.Uniform(-20, 7)(name) for key, name in named.items()})

    def own_law():
        return utils.powerlaw(log10_A=parameter.Uniform(-20, -11), gamma=parameter.Uniform(0, 7))

    fixed, by_backend = parameter.Constant, selections.Selection(selections.by_backend)
    model = gp_signals.TimingModel(use_svd=True) + white_signals.MeasurementNoise(fixed(), fixed(), by_backend)
    model += gp_signals.EcorrBasisModel(fixed(), selection=by_backend, name="")
    model += gp_signals.FourierBasisGP(own_law(), components=10, Tspan=span_s, name="red_noise")
    model += gp_signals.BasisGP(own_law(), utils.createfourierdesignmatrix_dm(nmodes=12), name="dm_gp")
    common, basis = law(log10_A="gw_log10_A", gamma="gw_gamma"), {"components": 4, "Tspan": span_s, "name": "gw"}
    if correlated:
        model += gp_signals.FourierBasisCommonGP(common, utils.hd_orf(), **basis)
    else:
        model += gp_signals.FourierBasisGP(common, **basis)
    models, white = [], {}
    for p, position in zip(pulsars_of(timing), pulsar_vectors(timing), strict=True):
        columns = {"toas": p.time_s, "residuals": p.residual_s, "toaerrs": p.error_s, "freqs": p.radio_mhz}
        design = p.design / np.linalg.norm(p.design, axis=0)
        models.append(
            model(types.SimpleNamespace(name=p.name, backend_flags=p.backend, Mmat=design, pos=position, **columns))
        )
        white |= {f"{p.name}_A_log10_t2equad": -20, f"{p.name}_B_2_log10_ecorr": -20} | p.noise
    array = signal_base.PTA(models, lnlikelihood=signal_base.LogLikelihoodDenseCholesky)
    array.set_default_params(white)
    return array


def noise_at(compressed, values, harmonics):
    """The `NoiseDraw` at parameters that are laid out as the sampler's."""
    own = {name: PowerLawValues(*x.T) for name, x in values.items() if name != "common"}
    return NoiseDraw.at(compressed, NoisePoint(PowerLawValues(*values["common"][0]), harmonics, own))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("correlated", [False, True])
def test_the_likelihood_equals_enterprise_s_at_random_points(monkeypatch, rng, correlated):
    timing = uneven_array(rng, [WHITE | DM] * 4)
    compressed = compress(timing, 10, waveforms=False)
    theirs = enterprise_array(monkeypatch, timing, compressed.span_s, correlated)
    sampler = Sampler(compressed, 4, {name: FitSettings().bounds(name) for name in ("common", "red", "dm")}, rng)
    overlap, results = hellings_downs_matrix(compressed), []
    for _ in range(8):
        values = {name: rng.uniform([-15, 1], [-12.5, 6], x.shape) for name, x in sampler.values().items()}
        keys = dict(zip(("gw_log10_A", "gw_gamma"), values["common"][0], strict=True))
        for name, spelling in SPELLINGS.items():
            for pulsar, (amplitude, gamma) in zip(compressed.pulsar.values, values[name], strict=True):
                keys |= {f"{pulsar}_{spelling}_log10_A": amplitude, f"{pulsar}_{spelling}_gamma": gamma}
        sampler.move_to(values)
        ratio = sampler.common_process().log_ratio(overlap)
        results.append((theirs.get_lnlikelihood(keys), sampler.log_likelihood + correlated * ratio))
        # Later analyses reach the same ratio by another road.
        state = noise_at(compressed, values, 4)
        assert log_likelihood(state, overlap) - log_likelihood(state) == pytest.approx(ratio, abs=1e-6)
    expected, ours = np.transpose(results)
    assert np.ptp(expected) > 10
    assert np.ptp(ours - expected) < 1e-5


def white_state(rng, pulsars, size, common):
    root = rng.standard_normal((pulsars, size, 2 * size)) / np.sqrt(size)
    precision = root @ root.swapaxes(1, 2)
    return NoiseDraw(
        AS_STATED,
        Projection(precision, rng.standard_normal((pulsars, size))),
        rng.random((pulsars, size)),
        np.array(common),
    )


def test_any_overlap_gives_the_density_of_the_projections(rng):
    state, root = white_state(rng, 5, 4, [9.0, 9.0, 0.5, 0.0]), rng.standard_normal((5, 3))
    precision = scipy.linalg.block_diag(*state.data.precision)
    prior = np.diag(state.red.ravel()) + np.kron(root @ root.T, np.diag(state.common))
    with_signal, without = (
        multivariate_normal(cov=precision + precision @ x @ precision).logpdf(state.data.projection.ravel())
        for x in (prior, 0 * prior)
    )
    assert log_likelihood(state, root @ root.T) == pytest.approx(with_signal - without, abs=1e-8)


def test_the_optimal_statistic_is_unbiased_and_has_unit_variance_without_correlations(rng):
    state, overlap = white_state(rng, 12, 4, [2.0, 2.0, 0.5, 0.5]), hellings_downs_matrix(shell(12, 1, 2, rng))
    both = np.array([overlap, np.ones((12, 12))])

    def statistic(true_overlap):
        projection = draw_projection(state.data.precision, draw_coefficients(state, rng, true_overlap), rng)
        return optimal_statistic(
            state._replace(data=replace(state.data, projection=projection)).common_process().pairs(), both
        )

    assert np.std([statistic(None).snr for _ in range(600)], axis=0) == pytest.approx(1, abs=0.12)
    powers = np.array([statistic(0.6 * both[0] + 0.4 * both[1]).power for _ in range(600)])
    assert np.all(np.abs(powers.mean(axis=0) - [0.6, 0.4]) < 3.5 * powers.std(axis=0) / 600**0.5)
    modes = state.common_process()
    quick = [
        optimal_statistic(replace(modes, projection=x).pairs(), both).power
        for x in draw_projections(modes, 0.6 * both[0] + 0.4 * both[1], rng, 600)
    ]
    np.testing.assert_allclose(np.std(quick, axis=0), powers.std(axis=0), rtol=0.2)
    assert np.isnan(optimal_statistic(modes.pairs(), both[[0, 0]]).snr).all()


def test_nanograv_s_statistic_at_its_best_fit(public_data):
    compressed = read_compressed(public_data / "ng15_complete/compressed.nc")
    best = json.loads((public_data / "ng15_complete/best_fit_noise.json").read_text())
    red = [[best[f"{name}_red_noise_{key}"] for key in ("log10_A", "gamma")] for name in compressed.pulsar.values]
    noise = noise_at(compressed, {"common": [[best["gw_log10_A"], 13 / 3]], "red": np.array(red)}, 14)
    found = optimal_statistic(noise.common_process().pairs(), hellings_downs_matrix(compressed))
    assert found.snr[0] == pytest.approx(5.44, abs=0.05)
    assert np.r_[found.power, found.error] * 100 ** (best["gw_log10_A"] + 15) == pytest.approx([6.70, 1.23], rel=0.01)
