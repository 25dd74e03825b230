"""Band, system and solar-wind noise and a free chromatic index, against enterprise and against quadrature."""

import sys
import types

import numpy as np
import pytest
from mocks import said
from noisy_arrays import CHROMATIC, DM, WHITE, dense_weight, uneven_array
from scipy.special import logsumexp
from test_noise_fit import NO_RED, assert_follows

import ptamap
from ptamap.errors import InputError
from ptamap.likelihood.compression import compress
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.spectra import ChromaticValues, NoisePoint, PowerLawValues, processes_in
from ptamap.noise.chains import new_sampler
from ptamap.noise.dictionaries import with_dictionaries
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.model_changes import with_changed_processes
from ptamap.noise.settings import FitSettings
from ptamap.timing.earth import solar_wind_dm
from ptamap.timing.pulsars import pulsar_vectors, pulsars_of
from ptamap.timing.terms import sinusoids
from ptamap.units import DAY

BAND, SYSTEM = "band_noise_0-960MHz", "system_noise_A"
STATED = {BAND: (-13, 2, 6), SYSTEM: (-13, 3, 5), "gp_sw": (-6.5, 1, 7), "dm_gp": (-13, 2, 12)}
PARAMETERS = "log10_A", "gamma", "components"
KEYS = {f"{name}_{key}": x for name, values in STATED.items() for key, x in zip(PARAMETERS, values, strict=True)}
PLAIN = {"white": "none", "add_missing": False, "outliers": "keep", "marginalise": []}


def enterprise_array(monkeypatch, timing, span_s):
    pytest.importorskip("enterprise")
    monkeypatch.setitem(sys.modules, "sksparse", types.ModuleType("sksparse"))
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", types.SimpleNamespace(cholesky=None, CholmodError=None))
    from enterprise.signals import gp_signals, parameter, selections, signal_base, utils, white_signals

    def law(**named):
        own = {key: parameter.Uniform(-20, 7) for key in ("log10_A", "gamma")}
        return utils.powerlaw(**own | {key: own[key](name) for key, name in named.items()})

    @signal_base.function
    def solar_basis(toas, freqs, wind):
        basis, frequencies = utils.createfourierdesignmatrix_red(toas, nmodes=7, logf=True)
        return basis * (4.148808e3 * wind / freqs**2)[:, None], frequencies

    fixed, by_backend = parameter.Constant, selections.Selection(selections.by_backend)
    model = gp_signals.TimingModel(use_svd=True) + white_signals.MeasurementNoise(fixed(), fixed(), by_backend)
    model += gp_signals.EcorrBasisModel(fixed(), selection=by_backend, name="")
    model += gp_signals.FourierBasisGP(law(), components=6, Tspan=span_s, name="red")
    model += gp_signals.BasisGP(law(), utils.createfourierdesignmatrix_dm(nmodes=12), name="dm")
    low = selections.Selection(lambda freqs: {"0-960MHz": freqs <= 960})
    model += gp_signals.FourierBasisGP(law(), components=6, selection=low, name="band_noise")
    first = selections.Selection(lambda backend_flags: {"A": backend_flags == "A"})
    model += gp_signals.FourierBasisGP(law(), components=5, selection=first, name="system_noise")
    model += gp_signals.BasisGP(law(), solar_basis(), name="gp_sw")
    common = law(log10_A="gw_log10_A", gamma="gw_gamma")
    model += gp_signals.FourierBasisCommonGP(common, utils.hd_orf(), components=4, Tspan=span_s, name="gw")
    models, white = [], {}
    for p, position in zip(pulsars_of(timing), pulsar_vectors(timing), strict=True):
        columns = {"toas": p.time_s, "residuals": p.residual_s, "toaerrs": p.error_s, "freqs": p.radio_mhz}
        columns |= {
            "wind": solar_wind_dm(p.time_s, *p.position_deg),
            "Mmat": p.design / np.linalg.norm(p.design, axis=0),
        }
        models.append(model(types.SimpleNamespace(name=p.name, backend_flags=p.backend, pos=position, **columns)))
        white |= {f"{p.name}_A_log10_t2equad": -20, f"{p.name}_B_2_log10_ecorr": -20} | p.noise
    array = signal_base.PTA(models, lnlikelihood=signal_base.LogLikelihoodDenseCholesky)
    array.set_default_params(white)
    return array


def stating(rng, keys, count):
    """An array whose dictionaries have these keys beside the white noise, and whose residuals lack that noise."""
    timing = uneven_array(rng, [WHITE] * count)
    return with_dictionaries(
        timing, {p.name: p.noise | {f"{p.name}_{k}": x for k, x in keys.items()} for p in pulsars_of(timing)}
    )


@pytest.mark.filterwarnings("ignore")
def test_the_likelihood_with_band_system_and_solar_wind_noise_equals_enterprise_s(monkeypatch, rng):
    compressed = compress(timing := stating(rng, KEYS, 3), 6, waveforms=False)
    theirs, sampler = (
        enterprise_array(monkeypatch, timing, compressed.span_s),
        new_sampler(compressed, FitSettings(harmonics=4), rng),
    )
    assert set(sampler.members) == {BAND, SYSTEM, "gp_sw", "dm"}
    results = []
    for _ in range(6):
        values = {name: rng.uniform([-14, 1], [-12.5, 4], x.shape) for name, x in sampler.values().items()}
        values["gp_sw"] += [7.5, -2]
        keys = dict(zip(("gw_log10_A", "gw_gamma"), values["common"][0], strict=True))
        for name in ("red", *sampler.members):
            for pulsar, (amplitude, gamma) in zip(compressed.pulsar.values, values[name], strict=True):
                keys |= {f"{pulsar}_{name}_log10_A": amplitude, f"{pulsar}_{name}_gamma": gamma}
        assert keys.keys() == set(theirs.param_names)
        sampler.move_to(values)
        common = sampler.common_process()
        results.append(
            (theirs.get_lnlikelihood(keys), common.log_likelihood + common.log_ratio(hellings_downs_matrix(compressed)))
        )
    expected, ours = np.transpose(results)
    assert np.ptp(expected) > 10 and np.ptp(ours - expected) < 1e-4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("hold", [[], ["gp_sw", SYSTEM]])
def test_the_steps_keep_the_likelihood_that_a_fresh_start_finds(rng, hold):
    timing = with_changed_processes(
        stating(rng, KEYS, 4), {"chromatic": {"add_to": "all", "index": [2, 6], "components": 3}}
    )
    sampler = new_sampler(compress(timing, 6), FitSettings(harmonics=4, hold=hold, marginalise=["clock"]), rng)
    sampler.correlate(hellings_downs_matrix(timing))
    start = sampler.values()
    for _ in range(60):
        sampler.sweep()
    assert not set(hold) & sampler.members.keys() and all(
        np.any(x != start[name]) for name, x in sampler.values().items()
    )
    kept = sampler.log_likelihood
    sampler.move_to(sampler.values())
    assert sampler.log_likelihood == pytest.approx(kept, abs=5e-3)


def test_a_free_index_gives_the_data_of_the_full_covariance_at_any_value(rng):
    timing = uneven_array(rng, [WHITE | DM | CHROMATIC])
    compressed = compress(with_changed_processes(timing, {"chromatic": {"index": [1, 7]}}), 4)
    (pulsar,) = pulsars_of(timing)
    waves = sinusoids(pulsar.time_s - compressed.epoch_mjd * DAY, compressed.frequency.values)
    for index in (1.0, 2.37, 6.6):
        point = NoisePoint(
            PowerLawValues(np.nan, np.nan), 0, {"chromatic": ChromaticValues(*np.array([[-12.8], [2.0], [index]]))}
        )
        weight = dense_weight(pulsar, chrom_gp_log10_A=-12.8, chrom_gp_gamma=2.0, chrom_gp_idx=index)
        expected = waves.T @ weight @ waves
        np.testing.assert_allclose(Projection.of(compressed, point).precision[0], expected, atol=1e-4 * expected.max())


@pytest.mark.long
def test_an_added_process_and_its_index_have_the_posterior_of_quadrature(rng):
    true = {"chrom_gp_log10_A": -12.6, "chrom_gp_gamma": 2.0, "chrom_gp_components": 5, "chrom_gp_idx": 3.0}
    drawn = uneven_array(rng, [WHITE | true, WHITE])
    pulsar, _ = pulsars_of(drawn)
    timing = with_dictionaries(drawn, {pulsar.name: {k: x for k, x in pulsar.noise.items() if "chrom" not in k}})
    priors = NO_RED | {"common": {"log10_amplitude": [-25, -24]}, "chromatic": {"gamma": [1.999, 2.001]}}
    changes = {"chromatic": {"add_to": [pulsar.name], "components": 5, "index": [1, 6]}}
    fit, _ = said(ptamap.fit_noise, timing, 4, 2, processes=changes, priors=priors, chains=2, draws=500, **PLAIN)
    amplitudes, indices, rank = np.linspace(-13.7, -11.7, 41), np.linspace(1.05, 5.95, 50), pulsar.time_s.size - 5

    def log_likelihood(amplitude, index):
        weight = dense_weight(pulsar, chrom_gp_log10_A=amplitude, chrom_gp_idx=index)
        return (np.log(np.linalg.eigvalsh(weight)[-rank:]).sum() - pulsar.residual_s @ weight @ pulsar.residual_s) / 2

    surface = np.array([[log_likelihood(a, b) for b in indices] for a in amplitudes])
    assert_follows(fit.chromatic_log10_amplitude.values[..., 0], amplitudes, logsumexp(surface, axis=1))
    assert_follows(fit.chromatic_index.values[..., 0], indices, logsumexp(surface, axis=0))
    # Later analyses find the process again from the TOAs alone.
    array = FittedArray(timing, fit)
    assert "chromatic" in processes_in(array.compressed) and array.compressed.chromatic_index_nodes[0] > 1
    assert array.noise_dictionary()[f"{pulsar.name}_chrom_gp_idx"] == pytest.approx(
        fit.chromatic_index.median(), abs=0.5
    )


def test_only_in_takes_a_process_from_all_others(rng):
    timing = stating(rng, KEYS, 3)
    kept = str(timing.pulsar.values[1])
    compressed = compress(with_changed_processes(timing, {"gp_sw": {"only_in": [kept, "J0000+0000"]}}), 3)
    assert compressed.gp_sw_components.values.tolist() == [0, 7, 0] and compressed.dm_components.all()


@pytest.mark.parametrize(
    ("processes", "words"),
    [
        ({"pink": {"add_to": "all"}}, "no such process"),
        ({"dm": {"pulsars": []}}, "Its keys are"),
        ({"dm": {"add_to": ["J9999"]}}, "pulsars of these data"),
        ({"system_noise_C": {"add_to": "all"}}, "selects no TOA.*B_2"),
        ({"band_noise_10-20MHz": {"add_to": "all"}}, "selects no TOA"),
        ({"chromatic": {"index": [2, 6]}}, "changes nothing"),
        ({"chromatic": {"add_to": "all", "index": [6, 2]}}, "lowest, highest"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused(rng, processes, words):
    with pytest.raises(InputError, match=words):
        ptamap.fit_noise(uneven_array(rng, [WHITE] * 2), processes=processes)
