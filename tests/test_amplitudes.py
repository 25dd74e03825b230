import re
import sys
import types
from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import get_body_barycentric
from astropy.time import Time
from mocks import as_timing, config_source, model_covariance, random_source, said, simulated, uneven_pulsar
from skies import tensor_amplitudes, vector

import ptamap
from ptamap.errors import InputError, PtamapWarning
from ptamap.io.feather import read_feather
from ptamap.likelihood import least_squares as gls
from ptamap.likelihood.compression import compress
from ptamap.response.directions import quadrature
from ptamap.response.harmonics import to_polarisations
from ptamap.response.plane_wave import plane_wave_response
from ptamap.response.sensitivity import arm_length
from ptamap.seeds import complex_normal
from ptamap.simulate.injection import add_waves
from ptamap.simulate.observations import observe
from ptamap.simulate.populations import shell
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import pulsar_vectors, pulsars_of, timing_dataset
from ptamap.timing.toa_noise import ToaNoise
from workflow.scripts.maps import steps as map_steps
from workflow.scripts.timing import keys as schema

YEAR = 365.25 * 86400
EVERY_KIND = {
    **{"A_efac": 1.3, "A_log10_t2equad": -6.2, "A_log10_ecorr": -6.0, "B_2_efac": 0.8, "B_2_log10_tnequad": -6.1},
    **{"red_noise_log10_A": -13.2, "red_noise_gamma": 3.5, "red_components": 12},
    **{"dm_gp_log10_A": -13.0, "dm_gp_gamma": 2.0, "cn_4.0_gp_log10_A": -13.5, "cn_4.0_gp_gamma": 1.5},
}


def dense_covariance(p):
    """EVERY_KIND from its definitions, TOA by TOA."""
    lag, span, a = p.time_s[:, None] - p.time_s, np.ptp(p.time_s), p.backend == "A"
    out = np.diag(np.where(a, 1.3**2 * (p.error_s**2 + 10**-12.4), 0.8**2 * p.error_s**2 + 10**-12.2))
    out += 1e-12 * (np.abs(lag) < 1) * np.outer(a, a)
    for log10_a, gamma, count, index in ((-13.2, 3.5, 12, 0), (-13.0, 2.0, 30, 2), (-13.5, 1.5, 30, 4)):
        colour = np.outer(1400 / p.radio_mhz, 1400 / p.radio_mhz) ** index
        for f in np.arange(1, count + 1) / span:
            power = 10 ** (2 * log10_a) / (12 * np.pi**2) * YEAR ** (3 - gamma) * f**-gamma / span
            out += power * np.cos(2 * np.pi * f * lag) * colour
    return out


@pytest.mark.parametrize("chunk", [4_000_000, 1])
def test_fit_equals_dense_generalised_least_squares(rng, monkeypatch, chunk):
    monkeypatch.setattr(gls, "_CHUNK_ENTRIES", chunk)
    p = uneven_pulsar(rng, epochs=250, **EVERY_KIND)
    order = rng.permutation(p.time_s.size)
    shuffled = {
        key: getattr(p, key)[order] for key in ("time_s", "residual_s", "error_s", "radio_mhz", "backend", "design")
    }
    # A repeated and an empty column leave the timing model as it was.
    shuffled["design"] = np.column_stack([shuffled["design"], 3 * shuffled["design"][:, 0], 0 * order])
    frequencies = np.array([2.7e-9, 8e-9, 3.1e-8])
    found = ptamap.fit_amplitudes(as_timing([replace(p, **shuffled)]), frequencies)

    waves = np.exp(2j * np.pi * frequencies * (p.time_s[:, None] - found.epoch_mjd * 86400)) / (
        2j * np.pi * frequencies
    )
    columns = np.column_stack([np.stack([waves.real, (1j * waves).real], -1).reshape(-1, 6), p.design])
    whitened = np.linalg.solve(np.linalg.cholesky(dense_covariance(p)), np.column_stack([columns, p.residual_s]))
    scale = np.linalg.norm(whitened[:, :-1], axis=0)
    gain = np.linalg.pinv(whitened[:, :-1] / scale) / scale[:, None]
    values, covariance = gain @ whitened[:, -1], (gain @ gain.T)[:6, :6]
    np.testing.assert_allclose(found.amplitude[:, 0], values[:6:2] + 1j * values[1:6:2], rtol=1e-6)
    np.testing.assert_allclose(found.covariance[0], covariance, rtol=1e-6)
    errors = gain[:6:2] + 1j * gain[1:6:2]
    np.testing.assert_allclose(found.pseudo_variance[:, 0], np.sum(errors**2, axis=1), rtol=1e-6)
    np.testing.assert_allclose(found.variance[:, 0], np.sum(np.abs(errors) ** 2, axis=1), rtol=1e-6)
    chi2 = np.sum((whitened[:, -1] - whitened[:, :-1] @ values) ** 2) / (750 - 11)
    assert found.reduced_chi2.item() == pytest.approx(chi2)


def test_errors_are_elliptical_near_one_over_the_span_and_large_near_one_over_a_year(rng):
    found = ptamap.fit_amplitudes(as_timing([uneven_pulsar(rng, epochs=400)]), np.array([1 / 12, 0.55, 0.999]) / YEAR)
    ellipticity = np.abs(found.pseudo_variance / found.variance).values[:, 0]
    in_seconds = (found.variance / found.frequency**2).values[:, 0]
    assert ellipticity[0] > 0.5 and ellipticity[1] < 0.15 and in_seconds[2] > 100 * in_seconds[1]


def test_draws_have_the_model_s_covariance(rng):
    p = uneven_pulsar(rng, epochs=15, **EVERY_KIND)
    noise = ToaNoise(p, noise_model(p, Remarks()))
    whitened = np.linalg.solve(
        np.linalg.cholesky(dense_covariance(p)), np.transpose([noise.draw(rng) for _ in range(4000)])
    )
    assert np.abs(whitened @ whitened.T / 4000 - np.eye(45)).max() < 5 * np.sqrt(2 / 4000)


@pytest.mark.parametrize("convention", ["t2equad", "tnequad"])
def test_the_simulator_s_noise_is_what_the_fit_assumes(rng, convention):
    law = {"log10_amplitude": -13.5, "gamma": 3.0, "components": 10}
    kinds = {"red": law, "dm": law, "chromatic": law, "common_red": law | {"gamma": 5.0}, "efac": 1.5, "ecorr_ns": 300}
    observation = {"span_yr": 10, "cadence_days": 60, "radio_frequencies_mhz": [700, 1400]}
    timing = simulated(
        shell(600, 1, 2, rng), observation=observation, white_ns=100, equad_ns=150, equad_convention=convention, **kinds
    )
    found = ptamap.fit_amplitudes(timing, [3.3e-9, 2e-8], common_red=kinds["common_red"])
    assert float(found.reduced_chi2.mean()) == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose((np.abs(found.amplitude) ** 2 / found.variance).mean("pulsar"), 1, atol=0.15)
    without = ptamap.fit_amplitudes(timing, [3.3e-9, 2e-8])
    assert without.variance[0, 0] < found.variance[0, 0] / 2


def test_injected_sources_come_back_as_their_plane_wave_amplitudes(rng):
    catalogue, sources = shell(70, 1, 5, rng), {1e-8: random_source(rng), 2.3e-8: random_source(rng)}
    timing = simulated(catalogue, sources=[config_source(*s, f) for f, s in sources.items()], white_ns=1e-4)
    found = ptamap.fit_amplitudes(timing, list(sources))
    for f, source in sources.items():
        expected = tensor_amplitudes(pulsar_vectors(catalogue), arm_length(f, catalogue.distance_kpc.values), *source)
        np.testing.assert_allclose(found.amplitude.sel(frequency=f), expected, atol=2e-20)
    chosen = timing.isel(pulsar=[68, 3])
    np.testing.assert_allclose(
        ptamap.fit_amplitudes(chosen, list(sources)).amplitude, found.amplitude[:, [68, 3]], atol=1e-24
    )


def test_a_positive_imaginary_amplitude_is_a_late_pulse_at_the_epoch(rng):
    p = replace(uneven_pulsar(rng), time_s=np.array([53000 * 86400.0]), residual_s=np.zeros(1))
    assert add_waves([p], np.array([1e-8]), np.array([[1e-14j]]), 53000)[0].residual_s == pytest.approx(
        1e-14 / (2e-8 * np.pi)
    )


@pytest.mark.long
def test_error_bars_cover_68_per_cent_over_200_red_noise_realisations(rng):
    frequency, catalogue, sky = 3.5e-9, shell(60, 0.002, 0.005, rng), 2e-14 * complex_normal(rng, 12)
    theta, phi, weights = quadrature(60)
    y = arm_length(frequency, catalogue.distance_kpc.values)
    responses = plane_wave_response(pulsar_vectors(catalogue), theta, phi, y)
    signal = sum(weights * h @ r for h, r in zip(to_polarisations(theta, phi, sky), responses, strict=True))
    response = map_steps.design_matrix(catalogue, frequency, "full", 3, 0.3)
    noise = {"white_ns": 200, "red": {"log10_amplitude": -14, "gamma": 4, "components": 10}}
    amplitude_hits, coefficient_hits = [], []
    for seed in range(200):
        timing = simulated(catalogue, seed, observation={"span_yr": 10, "cadence_days": 60}, **noise)
        pulsars = add_waves(pulsars_of(timing), np.array([frequency]), signal[None], timing.epoch_mjd)
        found = ptamap.fit_amplitudes(timing_dataset(catalogue, pulsars, timing.epoch_mjd), [frequency, 7e-9])
        miss, sigma = found.amplitude.values[0] - signal, np.sqrt(found.covariance.values[:, [0, 1], [0, 1]]).T
        amplitude_hits.append(np.mean(np.abs([miss.real, miss.imag]) < sigma, axis=1))
        result = map_steps.reconstruction(map_steps.svd(response, found, "svd", None), [], 0.0, None, True)
        miss = result.coefficient.values - sky
        coefficient_hits.append(
            np.mean(np.abs([miss.real, miss.imag]) < [result.error_real, result.error_imag], axis=1)
        )
    for hits in (amplitude_hits, coefficient_hits):
        assert np.all(np.abs(np.mean(hits, axis=0) - 0.6827) < 3 * np.std(hits, axis=0) / np.sqrt(200))


def test_a_mistimed_pulsar_is_left_out_but_a_loud_slow_signal_is_not(rng):
    pulsars = [uneven_pulsar(rng, name) for name in "abcde"]
    pulsars[1] = replace(pulsars[1], residual_s=pulsars[1].residual_s + 3e-5 * np.sin(pulsars[1].time_s / 2e6))
    pulsars[2] = replace(pulsars[2], residual_s=pulsars[2].residual_s + 3e-5 * np.sin(pulsars[2].time_s / 3e7))
    with pytest.warns(PtamapWarning) as caught:
        found = ptamap.fit_amplitudes(as_timing(pulsars), [2e-8])
    assert [str(w.message)[:8] for w in caught] == ["Left out", "Kept, al"]
    assert found.pulsar.values.tolist() == list("acde") and found.excluded_reduced_chi2.sel(excluded="b") > 100


@pytest.mark.parametrize("unfitted", [[2e-8], [5e-9], [2e-8, 4.1e-8]])
def test_a_source_at_another_frequency_is_named_and_costs_no_pulsar(rng, unfitted):
    timing = simulated(shell(40, 1, 5, rng), sources=[config_source(*random_source(rng), f) for f in unfitted])
    found, notes = said(ptamap.fit_amplitudes, timing, [1e-8])
    named = re.search("share a signal near (.*) Hz", notes)[1].split(", ")
    assert found.sizes["pulsar"] == 40 and [float(f) for f in named] == pytest.approx(unfitted, rel=0.005)
    assert said(ptamap.fit_amplitudes, timing, [1e-8, *unfitted])[1] == ""


def test_a_mistimed_pulsar_is_still_left_out_beside_such_a_source(rng):
    timing = simulated(shell(30, 1, 5, rng), sources=[config_source(*random_source(rng), 2e-8)])
    pulsars = pulsars_of(timing)
    pulsars[4] = replace(pulsars[4], residual_s=pulsars[4].residual_s + 1e-6 * rng.standard_normal(110))
    found, notes = said(ptamap.fit_amplitudes, timing_dataset(timing, pulsars), [1e-8])
    assert found.excluded.values.tolist() == [pulsars[4].name]
    # A span of 30 years resolves 1e-9 Hz.
    assert float(re.search(r"near (\S+?),? ", notes)[1]) == pytest.approx(2e-8, abs=0.5e-9)


def test_astrometry_in_a_mock_absorbs_errors_of_position_motion_and_parallax():
    blocks = schema.Observation(cadence_days=14, span_yr=15).model_dump(), schema.Noise().model_dump()
    (plain,), (full,) = (observe(["a"], blocks[0] | {"astrometry": on}, blocks[1], ()) for on in (False, True))
    np.testing.assert_array_equal(full.residual_s, plain.residual_s)
    time = Time(full.time_s / 86400, format="mjd", scale="tdb")
    earth = (get_body_barycentric("earth", time) - get_body_barycentric("sun", time)).xyz.value.T
    along = earth @ vector(1.0, 2.0)
    for delay in (along, along * np.linspace(-1, 1, along.size), np.sum(earth**2, axis=1) - along**2):
        left = delay - full.design @ np.linalg.lstsq(full.design, delay)[0]
        assert left.std() < 0.01 * delay.std()
    without, with_it = (ptamap.fit_amplitudes(as_timing([p]), [2.5e-8, 1.01 / YEAR]).variance for p in (plain, full))
    assert with_it[0] < 1.1 * without[0] and with_it[1] > 400 * without[1]


def test_compressed_data_are_refused(rng):
    with pytest.raises(InputError, match="needs TOAs"):
        ptamap.fit_amplitudes(compress(as_timing([uneven_pulsar(rng)]), 3), [1e-8])


def test_a_dip_is_marginalised(rng):
    dip = {"expd-1.0_1_2_t0": 54500.0, "expd-1.0_1_2_log10_tau": 2.3, "expd-1.0_1_2_log10_Amp": -5.0}
    p = uneven_pulsar(rng, **dip)
    since = p.time_s / 86400 - 54500
    dipped = replace(
        p, residual_s=p.residual_s - 1e-4 * (since > 0) * np.exp(-np.abs(since) / 10**2.3) * 1400 / p.radio_mhz
    )
    with_dip, without = (ptamap.fit_amplitudes(as_timing([x]), [1e-8]).amplitude for x in (dipped, p))
    np.testing.assert_allclose(with_dip, without, rtol=1e-8)


@pytest.mark.parametrize("frequencies", [[], [0.0], [1e-8, 1e-8], [np.nan], [1e-14], [10.0], [1 / (200 * 86400)]])
def test_frequencies_that_cannot_be_fitted_are_refused(rng, frequencies):
    with pytest.raises(InputError, match="frequencies_hz"):
        ptamap.fit_amplitudes(simulated(shell(2, 1, 2, rng)), frequencies)


def test_a_frequency_beyond_the_sampling_is_flagged(rng):
    with pytest.warns(PtamapWarning, match="alias"):
        ptamap.fit_amplitudes(as_timing([uneven_pulsar(rng)]), [1e-7])


@pytest.fixture
def enterprise(monkeypatch):
    pytest.importorskip("enterprise")
    # Its likelihood needs CHOLMOD; the covariance matrices that are compared here do not.
    monkeypatch.setitem(sys.modules, "sksparse", types.ModuleType("sksparse"))
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", types.SimpleNamespace(cholesky=None, CholmodError=None))
    from enterprise import pulsar
    from enterprise.signals import gp_signals, parameter, selections, utils, white_signals

    return pulsar, gp_signals, parameter, selections, utils, white_signals


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "file", ["epta_dr2/J0613-0200.feather", "epta_dr2/J1600-3053.feather", "ng15_sample/*B1953+29.feather"]
)
def test_noise_covariance_agrees_with_enterprise(public_data, enterprise, file):
    pulsar, gp, parameter, selections, utils, white = enterprise
    (path,) = public_data.glob(file)
    theirs = pulsar.FeatherPulsar.read_feather(path)
    values = {key.removeprefix(f"{theirs.name}_"): value for key, value in theirs.noisedict.items()}
    by_backend, fixed = selections.Selection(selections.by_backend), parameter.Constant

    def built(signal):
        signal = signal(theirs)
        signal.set_default_params(theirs.noisedict)
        return signal

    expected = np.diag(built(white.MeasurementNoise(fixed(), fixed(), by_backend)).get_ndiag({}))
    processes = [built(gp.EcorrBasisModel(fixed(), selection=by_backend, name=""))] if "ng15" in file else []
    for name, count, index in (
        ("red_noise", "", 0),
        ("rn", "red", 0),
        ("dm_gp", "dm_gp", 2),
        ("cn_4.0_gp", "chrom", 4),
    ):
        if f"{name}_gamma" in values:
            basis = utils.createfourierdesignmatrix_chromatic(nmodes=values.get(f"{count}_components", 30), idx=index)
            processes.append(built(gp.BasisGP(utils.powerlaw(log10_A=fixed(), gamma=fixed()), basis, name=name)))
    assert len(processes) == 2
    for process in processes:
        expected += process.get_basis({}) * process.get_phi({}) @ process.get_basis({}).T
    ours = model_covariance(read_feather(path))
    scale = np.sqrt(expected.diagonal())
    assert np.abs((ours - expected) / np.outer(scale, scale)).max() < 1e-9
