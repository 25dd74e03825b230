"""Small arrays with uneven sampling, and their covariances in the time domain."""

from dataclasses import replace

import numpy as np
import scipy.linalg
from mocks import uneven_pulsar

from ptamap.simulate.populations import shell
from ptamap.timing.noise_keys import Remarks, noise_model
from ptamap.timing.pulsars import timing_dataset
from ptamap.timing.toa_noise import ToaNoise

WHITE = {"A_efac": 1.2, "A_log10_ecorr": -6.3, "B_2_efac": 0.9, "B_2_log10_t2equad": -6.2}
RED = {"red_noise_log10_A": -13.2, "red_noise_gamma": 3.0, "red_noise_components": 5}
DM = {"dm_gp_log10_A": -13.0, "dm_gp_gamma": 2.0, "dm_gp_components": 12}
CHROMATIC = {"chrom_gp_log10_A": -13.5, "chrom_gp_gamma": 1.5, "chrom_gp_components": 7}
MIXED = (WHITE | RED | DM | CHROMATIC, WHITE, WHITE | DM, WHITE | RED)


def uneven_array(rng, noises=MIXED, epochs=70):
    """One pulsar for each noise dictionary, with that noise drawn. The second has a third of the others' span."""
    catalogue, pulsars = shell(len(noises), 1.0, 2.0, rng), []
    for number, (name, noise) in enumerate(zip(catalogue.pulsar.values, noises, strict=True)):
        pulsar = uneven_pulsar(rng, str(name), epochs, 4.0 if number == 1 else 12.0, **noise)
        pulsars.append(replace(pulsar, residual_s=ToaNoise(pulsar, noise_model(pulsar, Remarks())).draw(rng)))
    return timing_dataset(catalogue, pulsars)


def dense_weight(pulsar, **changes):
    """C⁻¹ with the timing model projected out, for all but the red noise, from the full covariance."""
    keys = pulsar.noise | {f"{pulsar.name}_{key}": value for key, value in changes.items()}
    pulsar = replace(pulsar, noise={key: value for key, value in keys.items() if "red_noise" not in key})
    epoch = np.abs(pulsar.time_s[:, None] - pulsar.time_s) < 1
    first = pulsar.backend == "A"
    variance = np.where(first, 1.2**2 * pulsar.error_s**2, 0.9**2 * (pulsar.error_s**2 + 10**-12.4))
    basis = ToaNoise(pulsar, noise_model(pulsar, Remarks())).basis(np.arange(first.size))
    covariance = np.diag(variance) + 10**-12.6 * epoch * first + basis @ basis.T
    free = scipy.linalg.null_space((pulsar.design / np.linalg.norm(pulsar.design, axis=0)).T)
    return free @ np.linalg.solve(free.T @ covariance @ free, free.T)
