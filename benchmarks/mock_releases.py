"""A simulated array dealt out into releases, for the benchmarks and the tests of the combination."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ptamap.likelihood.matrices import matrix_root
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.spectra import padded, power_law
from ptamap.simulate.populations import shell
from ptamap.timing.noise_keys import MARKER, Remarks, noise_model
from ptamap.timing.pulsars import Pulsar, timing_dataset
from ptamap.timing.terms import sinusoids
from ptamap.timing.toa_noise import ToaNoise
from ptamap.units import DAY

FIRST_MJD, LAST_MJD = 53000.0, 59000.0
# Each release's dates, and which of every four pulsars it times. One pulsar in four is in all, and one in a single one.
RELEASES = {
    "north": ((FIRST_MJD, 58400.0), (0, 1, 2)),
    "east": ((55000.0, 58700.0), (0, 1)),
    "south": ((53600.0, LAST_MJD), (0, 2, 3)),
}


class Sky(NamedTuple):
    """A background on its first `harmonics`, and each pulsar's red noise on 30."""

    log10_amplitude: float = -14.3
    gamma: float = 13 / 3
    harmonics: int = 30
    red_log10_amplitude: float | np.ndarray = -14.5
    red_gamma: float | np.ndarray = 3.0


def _observed(rng, name, dates, epochs, error_s, dm):
    """One release's TOAs of a pulsar, in two bands at random times, with the release's own noise."""
    mjd = np.sort(np.r_[dates, rng.uniform(*dates, epochs - 2)])
    time, radio = np.repeat(mjd * DAY, 2), np.tile([800.0, 1400.0], epochs)
    keys = {"efac": 1.0, "dm_gp_components": 0, "chrom_gp_components": 0}
    keys |= {"dm_gp_log10_A": dm, "dm_gp_gamma": 2.5, "dm_gp_components": 10} if dm else {}
    pulsar = Pulsar(
        name=name,
        time_s=time,
        residual_s=0 * time,
        error_s=error_s * rng.uniform(0.7, 1.5, time.size),
        radio_mhz=radio,
        backend=np.full(time.size, "mock"),
        design=np.vander((time - time.mean()) / np.ptp(time), 3),
        noise={f"{name}_{key}": value for key, value in (MARKER | keys).items()},
    )
    return replace(pulsar, residual_s=ToaNoise(pulsar, noise_model(pulsar, Remarks())).draw(rng))


def dealt_out(
    rng: np.random.Generator,
    count: int,
    sky: Sky | None = None,
    epochs: int = 90,
    dm: float | None = None,
    parabola_s: float = 1e-6,
) -> dict[str, xr.Dataset]:
    """Three releases of `count` pulsars that see one sky.

    Args:
        dm: the log₁₀A of each release's own DM noise.
        parabola_s: the size of the parabola that a release's own fit of the spin leaves in its residuals.
    """
    sky, catalogue = sky or Sky(), shell(count, 0.5, 2.0, rng)
    frequencies = np.arange(1, 31) / ((LAST_MJD - FIRST_MJD) * DAY)
    common = padded(power_law(frequencies[: sky.harmonics], sky.log10_amplitude, sky.gamma), 60)
    red = power_law(frequencies, sky.red_log10_amplitude, sky.red_gamma)
    shared, own = rng.standard_normal((2, count, 60))
    coefficients = matrix_root(hellings_downs_matrix(catalogue)) @ shared * np.sqrt(common) + own * np.sqrt(red)
    errors, releases = 10 ** rng.uniform(-6.8, -6.2, count), {}
    for release, (dates, kinds) in RELEASES.items():
        numbers, pulsars = [i for i in range(count) if i % 4 in kinds], []
        for i in numbers:
            pulsar = _observed(rng, str(catalogue.pulsar.values[i]), dates, epochs, errors[i], dm)
            signal = sinusoids(pulsar.time_s, frequencies) @ coefficients[i]
            parabola = pulsar.design @ rng.normal(0, parabola_s, 3)
            pulsars.append(replace(pulsar, residual_s=pulsar.residual_s + signal + parabola))
        releases[release] = timing_dataset(catalogue.isel(pulsar=numbers), pulsars)
    return releases
