"""The noise fit's model in enterprise and in discovery, on a mock array with TOAs."""

import importlib.util
import sys
import tempfile
import time
import types
from pathlib import Path

import numpy as np

from ptamap.likelihood.matrices import matrix_root
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.spectra import padded, power_law
from ptamap.simulate.populations import shell
from ptamap.timing.pulsars import Pulsar, pulsar_vectors, pulsars_of, timing_dataset
from ptamap.timing.terms import sinusoids
from ptamap.units import DAY, YEAR


def mock_timing(count, rng):
    """Pulsars timed monthly for 3 to 16 years to 0.1–1 µs, a third with red noise, under a background of 2.4e-15."""
    catalogue, frequencies = shell(count, 1, 2, rng), np.arange(1, 31) / (16 * YEAR)
    shared = matrix_root(hellings_downs_matrix(catalogue)) @ rng.standard_normal((count, 60))
    background, pulsars = shared * padded(power_law(frequencies[:14], -14.62, 13 / 3), 60) ** 0.5, []
    for i, (name, years) in enumerate(zip(catalogue.pulsar.values, np.linspace(16, 3, count), strict=True)):
        times = 59000 * DAY - np.r_[years, np.sort(rng.uniform(0, years, int(12 * years)))[::-1], 0] * YEAR
        red = power_law(frequencies, rng.uniform(-14.5, -13) if i % 3 == 0 else -20, rng.uniform(1, 5))
        error, ones = np.full(times.size, 10 ** rng.uniform(-7, -6)), np.ones(times.size)
        residual = sinusoids(times, frequencies) @ (background[i] + red**0.5 * rng.standard_normal(60))
        columns = (times, residual + rng.normal(0, error), error, 1400 * ones, np.full(times.size, "a"))
        pulsars.append(Pulsar(str(name), *columns, np.vander((times - times.mean()) / YEAR, 3), {f"{name}_a_efac": 1}))
    return timing_dataset(catalogue, pulsars)


def _as_theirs(timing):
    for p, position in zip(pulsars_of(timing), pulsar_vectors(timing), strict=True):
        columns = {"toas": p.time_s, "residuals": p.residual_s, "toaerrs": p.error_s, "freqs": p.radio_mhz}
        yield types.SimpleNamespace(name=p.name, backend_flags=p.backend, Mmat=p.design, pos=position, **columns)


def named(catalogue, point):
    """A `NoisePoint` under the peers' parameter names."""
    keys = {"gw_log10_A": point.common.log10_amplitude, "gw_gamma": point.common.gamma}
    for name, amplitude, gamma in zip(catalogue.pulsar.values, *point.own["red"], strict=True):
        keys |= {f"{name}_red_noise_log10_A": amplitude, f"{name}_red_noise_gamma": gamma}
    return keys


def enterprise_uncorrelated(timing, span_s):
    """enterprise's model without correlations, which needs no CHOLMOD."""
    if importlib.util.find_spec("sksparse") is None:
        sys.modules["sksparse"] = types.ModuleType("sksparse")
        sys.modules["sksparse.cholmod"] = types.SimpleNamespace(cholesky=None, CholmodError=None)
    from enterprise.signals import gp_signals, parameter, signal_base, utils, white_signals

    red = utils.powerlaw(log10_A=parameter.Uniform(-20, -11), gamma=parameter.Uniform(0, 7))
    gw = utils.powerlaw(log10_A=parameter.Uniform(-18, -11)("gw_log10_A"), gamma=parameter.Uniform(0, 7)("gw_gamma"))
    model = gp_signals.TimingModel(use_svd=True) + white_signals.MeasurementNoise(efac=parameter.Constant(1.0))
    model += gp_signals.FourierBasisGP(red, components=30, Tspan=span_s, name="red_noise")
    model += gp_signals.FourierBasisGP(gw, components=14, Tspan=span_s, name="gw")
    return signal_base.PTA([model(pulsar) for pulsar in _as_theirs(timing)])


def ptmcmc_draws(model, posterior, steps):
    """Draws of log₁₀A and γ by PTMCMCSampler, and its CPU seconds.

    It is spared its warm-up: it starts from a draw of `posterior`, a list of `named` points, with their covariance.
    It moves one pair of parameters at a time or all together, and also draws from the prior, as is usual.
    """
    from PTMCMCSampler.PTMCMCSampler import PTSampler

    names, rng = model.param_names, np.random.default_rng(0)
    known = np.array([[point[name] for name in names] for point in posterior])
    common = [names.index("gw_log10_A"), names.index("gw_gamma")]
    pairs = [[i, i + 1] for i in range(0, len(names), 2)]

    def prior_draw(x, iteration, beta):
        new, i = x.copy(), rng.integers(len(names))
        new[i] = model.params[i].sample()
        return new, 0.0

    with tempfile.TemporaryDirectory() as folder:
        groups = [list(range(len(names))), *pairs, *[common] * (len(pairs) // 4)]
        functions = model.get_lnlikelihood, model.get_lnprior
        sampler = PTSampler(len(names), *functions, np.cov(known.T), groups, outDir=folder, verbose=False, seed=0)
        sampler.addProposalToCycle(prior_draw, 20)
        start = time.process_time()
        sampler.sample(known[0], steps, thin=1, burn=steps, covUpdate=2 * steps, SCAMweight=30, AMweight=15)
        seconds = time.process_time() - start
        return np.loadtxt(Path(folder, "chain_1.txt"))[:, common], seconds


def discovery_hellings_downs(timing, span_s):
    """discovery's batched likelihood with Hellings–Downs correlations, compiled by JAX."""
    import discovery as ds
    import jax

    pulsars = list(_as_theirs(timing))
    own = [
        ds.PulsarLikelihood(
            [
                p.residuals,
                ds.makenoise_measurement_simple(p, {f"{p.name}_efac": 1.0, f"{p.name}_log10_t2equad": -20.0}),
                ds.makegp_timing(p, svd=True),
            ]
        )
        for p in pulsars
    ]
    red = ds.makecommongp_fourier(pulsars, ds.powerlaw, 30, T=span_s, name="red_noise")
    background = ds.makeglobalgp_fourier(pulsars, ds.powerlaw, ds.hd_orf, 14, T=span_s, name="gw")
    overlap, frequencies = hellings_downs_matrix(timing), np.repeat(np.arange(1, 15) / span_s, 2)

    # Its own inverse prior is a block for each pair of pulsars, which takes JAX many minutes to compile.
    def inverse_prior(point):
        power = ds.powerlaw(frequencies, 1 / span_s, point["gw_log10_A"], point["gw_gamma"])
        return jax.numpy.kron(np.linalg.inv(overlap), jax.numpy.diag(1 / power)), len(overlap) * jax.numpy.log(
            power
        ).sum()

    inverse_prior.params, background.Phi_inv = background.Phi_inv.params, inverse_prior
    return jax.jit(ds.ArrayLikelihood(own, commongp=red, globalgp=background).logL)
