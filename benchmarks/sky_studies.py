"""Whether the posterior maps and the table of explanations tell the truth, on simulated skies.

Each sky is made of plane waves with their pulsar terms. Its noise is fitted afresh, by a short chain.
"""

import functools
import warnings

import numpy as np
import pandas as pd
import scipy.stats
from measure import public_data, report, report_mean, report_rate
from mock_compressed import known_noise, simulated

from ptamap.errors import PtamapWarning
from ptamap.io.compressed import read_compressed
from ptamap.likelihood.spectra import padded, power_law
from ptamap.maps.posterior.explanations import NAMES, ONE_PULSAR, POINT_SOURCE, SIGNAL, explain_signal, ranked
from ptamap.maps.posterior.maps import posterior_maps
from ptamap.maps.posterior.spots import brightest
from ptamap.noise.fit import fit_noise
from ptamap.noise.fitted_array import FittedArray, NoiseDraw
from ptamap.noise.points import FitDraws
from ptamap.progress import counted
from ptamap.response.common_errors import COMMON_ERRORS, error_patterns
from ptamap.response.directions import angles, separation, unit_vectors
from ptamap.response.maps import pixel_angles, sky_basis, source_coefficients
from ptamap.response.plane_wave import source_amplitudes, source_response
from ptamap.response.sensitivity import arm_length
from ptamap.seeds import complex_normal, stream
from ptamap.timing.pulsars import pulsar_vectors

CAUSES = {kind: NAMES[kind] for kind in ("clock", "ephemeris", "breathing", "tensor")}
CAUSES |= {"pulsar": ONE_PULSAR, "source": POINT_SOURCE}


class Array:
    """An array's sampling, each pulsar's red noise, and a tensor background, to which a loud signal may be added."""

    def __init__(self, compressed, red, log10_amplitude, harmonics, gamma=13 / 3):
        self.compressed, self.red, self.log10_amplitude, self.gamma = compressed, red, log10_amplitude, gamma
        self.pulsars, self.frequencies = pulsar_vectors(compressed), compressed.frequency.values[:harmonics]
        self.y = arm_length(self.frequencies[:, None], compressed.distance_kpc.values)
        self.omega, self.directions = 2 * np.pi * self.frequencies[:, None], pixel_angles(8)

    def rms(self, log10_amplitude):
        """Of the amplitude s at each harmonic."""
        return self.omega * np.sqrt(2 * power_law(self.frequencies, log10_amplitude, self.gamma)[::2, None])

    def background(self, polarisation, log10_amplitude, rng):
        """s, and the plane waves (harmonics, components, pixels) that make it."""
        response = np.array([source_response(self.pulsars, *self.directions, y, polarisation) for y in self.y])
        waves = complex_normal(rng, response.shape[:3]) * np.sqrt(1.5 / response.shape[2])
        waves *= self.rms(log10_amplitude)[..., None]
        return np.einsum("kcn,kcnp->kp", waves, response), waves

    def loud(self, cause, rng):
        """s of a signal with ten times the background's amplitude, or of a line at one of the harmonics 2 to 8."""
        amplitude = self.log10_amplitude + 1
        if cause in ("tensor", "breathing"):
            return self.background(cause, amplitude, rng)[0]
        if cause in COMMON_ERRORS:
            patterns = error_patterns(self.pulsars, cause)
            return self.rms(amplitude) * complex_normal(rng, (len(self.y), patterns.shape[1])) @ patterns.T
        if cause == "source":
            return self.source(rng)[0]
        out, k = np.zeros(self.y.shape, complex), rng.integers(1, min(8, len(self.y)))
        pulsar = rng.integers(len(self.pulsars))
        out[k, pulsar] = 30 * self._noise(k)[pulsar] * np.exp(2j * np.pi * rng.random())
        return out

    def _noise(self, k):
        """Each pulsar's error in s at one harmonic."""
        white = 1 / self.compressed.precision.values[:, 2 * k, 2 * k]
        return np.hypot(self.omega[k] * np.sqrt(white + self.red[:, 2 * k]), self.rms(self.log10_amplitude)[k])

    def source(self, rng):
        """s of a source anywhere with a signal-to-noise ratio of 30, its direction, and its harmonic."""
        out, k = np.zeros(self.y.shape, complex), rng.integers(1, min(8, len(self.y)))
        direction = np.arccos(rng.uniform(-1, 1)), rng.uniform(0, 2 * np.pi)
        unit = source_amplitudes(self.pulsars, self.y[k], *direction, *complex_normal(rng, 2))
        out[k] = 30 * unit / np.linalg.norm(unit / self._noise(k))
        return out, unit_vectors(*direction), k

    def observed(self, amplitudes, rng):
        """Data that hold these amplitudes and fresh noise."""
        signal = padded(np.ascontiguousarray((amplitudes / self.omega).T).view(float), self.red.shape[1])
        return simulated(self.compressed, signal + np.sqrt(self.red) * rng.standard_normal(self.red.shape), rng)

    def fitted(self, data, rng):
        """The data with their noise fit."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PtamapWarning)
            return FittedArray(data, fit_noise(data, harmonics=len(self.y), seed=int(rng.integers(2**31)), quick=True))

    def mapped(self, amplitudes, rng, draws=4, nside=4):
        """The maps of such data, over so many draws of their noise fit, or with the true noise if that is 0."""
        data = self.observed(amplitudes, rng)
        common = {"log10_amplitude": self.log10_amplitude, "gamma": self.gamma, "components": len(self.y)}
        known = known_noise(data, common)._replace(red=self.red)
        states = list(self.fitted(data, rng).draws(draws)) if draws else [known]
        return posterior_maps(data, states, lmax=min(10, 2 * nside), nside=nside, seed=int(rng.integers(2**31)))


@functools.cache
def _nanograv():
    compressed = read_compressed(public_data("ng15_complete") / "compressed.nc")
    return compressed, fit_noise(compressed, quick=True, draws=400)


def nanograv(number, pulsars=67):
    """NANOGrav's 15-year array, or its most precise pulsars, with the noise and background of one posterior draw."""
    compressed, fit = _nanograv()
    compressed = compressed.isel(pulsar=np.sort(np.argsort(-compressed.precision.values[:, 4, 4])[:pulsars]))
    noise = NoiseDraw.at(compressed, FitDraws.of(fit.sel(pulsar=compressed.pulsar)).at(37 * number % 400))
    return Array(compressed, noise.red, noise.point.common.log10_amplitude, 14, noise.point.common.gamma)


def isotropic_sky(array, rng, **options):
    """The shares of one sky's pixels, and of its best-measured modes, that lie within their errors, and its p-value."""
    amplitudes, waves = array.background("tensor", array.log10_amplitude, rng)
    maps = array.mapped(amplitudes, rng, **options)
    truth = np.array([source_coefficients(*array.directions, *wave, maps.lmax) for wave in waves])
    basis = sky_basis(*pixel_angles(maps.nside), maps.lmax, "tensor")

    def pulls(offset, error):
        return np.stack([offset.real, offset.imag], axis=1) / error

    pixels = pulls(np.einsum("cpm,km->kcp", basis, truth) - maps.strain.values, maps.error.values)
    # Most of a pixel's error is the prior's, so the modes that the data do constrain are the sharper test.
    modes = pulls(truth - maps.coefficient.values, maps.coefficient_error.values)[:3, :, :5]
    return {
        "pixels": np.mean(np.abs(pixels) < 1),
        "quadrupole": np.mean(np.abs(modes) < 1),
        "signal": np.vdot(maps.coefficient.values / maps.prior_error.values[:, None] ** 2, truth).real,
        "expected": np.sum(np.abs(maps.coefficient.values / maps.prior_error.values[:, None]) ** 2),
        "p_value": float(maps.spot_corrected_p_value.min()),
    }


def named(array, cause, rng, draws=2):
    """The best explanation of the correlated signal when this cause is loud beside the background."""
    amplitudes = array.background("tensor", array.log10_amplitude, rng)[0] + array.loud(cause, rng)
    data = array.observed(amplitudes, rng)
    rows, _ = explain_signal(array.fitted(data, rng), draws)
    return ranked(SIGNAL, rows)


def calibration(known=200, fitted=60):
    """Errors and p-values of the maps, on isotropic skies with NANOGrav's sampling and noise"""
    for skies, draws, how in ((known, 0, "With the true noise"), (fitted, 4, "With the noise of each sky fitted")):
        print(f" {how}")
        numbers = counted(range(skies), skies, "Skies", 60)
        summarise(pd.DataFrame(isotropic_sky(nanograv(n), stream(n, "sky"), draws=draws) for n in numbers))


def summarise(found):
    """Report on the results of `isotropic_sky`."""
    for name, what in (("pixels", "pixels"), ("quadrupole", "l = 2 modes of 3 harmonics")):
        report_mean(f"{what} within their errors", found[name], 0.683)
    # The mean of these is the ratio of the two sums, and their scatter gives its error.
    slopes = 1 + (found.signal - found.expected) / found.expected.mean()
    report_mean("slope of the true sky on its map", slopes, 1)
    uniformity = scipy.stats.kstest(found.p_value, "uniform").pvalue
    report("Kolmogorov-Smirnov p of the corrected p-values", uniformity, at_least=0.01)
    for level in (0.05, 0.1, 0.5):
        report_rate(f"corrected p-values below {level}", found.p_value < level, level)


def sources(skies=6):
    """Where the maps put a source with a signal-to-noise ratio of 30, in NANOGrav's array"""
    offsets, right = [], []
    for number in counted(range(skies), skies, "Skies", 60):
        array, rng = nanograv(number), stream(number, "source")
        amplitudes, direction, k = array.source(rng)
        spot = brightest(
            array.mapped(amplitudes + array.background("tensor", array.log10_amplitude, rng)[0], rng, nside=8)
        )
        offsets.append(np.degrees(separation(unit_vectors(*angles(spot.spot_ra_deg, spot.spot_dec_deg)), direction)))
        right.append(spot.frequency == array.frequencies[k] and spot.spot_corrected_p_value < 0.05)
    report("significant at the right frequency", np.mean(right), f"of {skies} skies", at_least=0.8)
    # The array measures some 22 modes, and one of 22 equal patches of the sky has a radius of 24°.
    report("median offset in degrees", np.median(offsets), f"90% within {np.quantile(offsets, 0.9):.0f}", at_most=24)


def naming(skies=10, pulsars=30):
    """How often a loud signal is named rightly, in NANOGrav's 30 most precise pulsars"""
    for cause, name in CAUSES.items():
        tables = [named(nanograv(number, pulsars), cause, stream(number, cause)) for number in range(skies)]
        best = pd.Series([table.explanation[0] for table in tables])
        clear = sum(table.explanation[0] == name and table.standing[1] == "disfavoured" for table in tables)
        detail = f"of {skies}; {clear} decisively; others: {best[best != name].value_counts().to_dict()}"
        report(name, np.mean(best == name), detail, at_least=0.9)
