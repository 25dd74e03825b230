"""Simulated amplitudes without the time domain, for tests that need many realisations."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pyarrow.feather
from skies import random_angles, tensor_amplitudes, vector

from ptamap.errors import PtamapWarning
from ptamap.response.directions import angles, equatorial, separation
from ptamap.response.sensitivity import arm_length
from ptamap.seeds import complex_normal
from ptamap.simulate.populations import shell
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import Pulsar, pulsar_vectors, timing_dataset
from ptamap.timing.toa_noise import ToaNoise
from workflow.scripts.timing import keys as schema
from workflow.scripts.timing.steps import simulated_residuals


def random_source(rng, strength=5e-14):
    (theta,), (phi,) = random_angles(rng, 1)
    strain = complex_normal(rng, 2)
    return (theta, phi, *(strength * strain / np.linalg.norm(strain)))


def mock_amplitudes(rng, count, sources, noise=1.2e-16, error_pc=0.0, distances=(1.0, 5.0), frequencies=(1e-8,)):
    """The sources are at the first frequency. `noise` is the rms of s, one number or one a pulsar."""
    dataset = shell(count, *distances, rng).assign_coords(frequency=list(frequencies))
    dataset["distance_err_kpc"][:] = error_pc / 1e3
    y = arm_length(frequencies[0], dataset.distance_kpc.values + error_pc / 1e3 * rng.standard_normal(count))
    values = noise * complex_normal(rng, (len(frequencies), count))
    for source in sources:
        values[0] += tensor_amplitudes(pulsar_vectors(dataset), y, *source)
    both = ("frequency", "pulsar")
    dataset["amplitude"] = (both, values)
    dataset["variance"] = (both, np.ones(values.shape) * noise**2)
    dataset["pseudo_variance"] = (both, 0 * values)
    return dataset


def offset_deg(found, theta, phi):
    return np.degrees(separation(vector(*angles(found.ra_deg.values, found.dec_deg.values)), vector(theta, phi)))


def config_source(theta, phi, h_plus, h_cross, frequency_hz=1e-8):
    ra, dec = equatorial(theta, phi)
    source = {"ra_deg": float(ra), "dec_deg": float(dec), "frequency_hz": frequency_hz}
    for name, h in (("plus", h_plus), ("cross", h_cross)):
        source |= {f"h_{name}": float(abs(h)), f"phase_{name}_deg": float(np.degrees(np.angle(h)))}
    return source


def simulated(catalogue, seed=0, engine="builtin", sources=(), sky=None, observation=None, **noise):
    """Residuals from the workflow's own stage, with the config's defaults for whatever is not given."""
    sky = sky and schema.InjectedBackground(**sky).model_dump()
    blocks = schema.Observation(**observation or {}).model_dump(), schema.Noise(**noise).model_dump()
    return simulated_residuals(catalogue, seed, "test", engine, list(sources), sky, *blocks)


def write_feather(path, pulsar, theta=1.0, phi=2.0, **metadata):
    """A feather file laid out as enterprise writes it."""
    columns = {"toas": pulsar.time_s, "residuals": pulsar.residual_s, "toaerrs": pulsar.error_s}
    columns |= {"freqs": pulsar.radio_mhz, "backend_flags": pulsar.backend}
    columns |= {f"Mmat_{i}": column for i, column in enumerate(pulsar.design.T)}
    columns |= {f"pos_t_{i}": np.full(pulsar.time_s.size, x) for i, x in enumerate(vector(theta, phi))}
    about = {"name": pulsar.name, "pos": vector(theta, phi).tolist(), "pdist": [1.0, 0.2], "noisedict": pulsar.noise}
    pyarrow.feather.write_feather(pyarrow.table(columns, metadata={"json": json.dumps(about | metadata)}), path)


def uneven_pulsar(rng, name="J0000+0000", epochs=60, years=12.0, **noise):
    """Two backends with three radio frequencies an epoch, at random times, and a position in the timing model."""
    time = np.repeat((53000 + np.sort(rng.uniform(0, 365.25 * years, epochs))) * 86400, 3) + np.tile(
        [0, 0.1, 0.2], epochs
    )
    year = 2 * np.pi * time / (365.25 * 86400)
    design = np.column_stack([np.vander(time - time.mean(), 3), np.sin(year + 0.02 * np.sin(year)), np.cos(year)])
    backend, radio = np.repeat(rng.choice(["A", "B_2"], epochs), 3), np.tile([800.0, 1400.0, 2300.0], epochs)
    keys = {f"{name}_{key}": value for key, value in noise.items()}
    return Pulsar(
        name,
        time,
        1e-6 * rng.standard_normal(time.size),
        rng.uniform(5e-7, 2e-6, time.size),
        radio,
        backend,
        design,
        keys,
    )


def with_own_noise(rng, pulsar):
    """The pulsar with residuals drawn from its dictionary, taken in enterprise's conventions."""
    return replace(pulsar, residual_s=ToaNoise(pulsar, noise_model(pulsar, Remarks())).draw(rng))


def restated(pulsar, **noise):
    return replace(pulsar, noise=pulsar.noise | {f"{pulsar.name}_{key}": value for key, value in noise.items()})


def as_timing(pulsars):
    catalogue = shell(len(pulsars), 1, 2, np.random.default_rng(0)).assign_coords(pulsar=[p.name for p in pulsars])
    return timing_dataset(catalogue, pulsars)


def model_covariance(pulsar):
    noise = ToaNoise(pulsar, noise_model(pulsar, Remarks()))
    basis = noise.basis(np.arange(pulsar.time_s.size))
    shared = 0 if noise.epochs is None else (noise.epochs @ noise.epochs.T).toarray()
    return np.diag(noise.variance) + shared + basis @ basis.T


def said(function, *arguments, **options):
    """A function's result, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    return result, "\n".join(str(w.message) for w in caught if w.category is PtamapWarning)
