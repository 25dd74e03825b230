"""Whether errors of the clock or the ephemeris pass for waves, and whether waves still pass, on crowded skies.

The mock data are made in the time domain, with more harmonics than any fit has. The noise fits have short chains.
"""

import warnings
from unittest import mock

import numpy as np
from measure import public_data, report, report_rate, timed

import ptamap
from ptamap.noise.correlation_check import THREE_SIGMA, p_values, verdict
from ptamap.noise.fitted_array import FittedArray
from ptamap.progress import counted
from ptamap.seeds import stream
from ptamap.simulate.injection import binary_residuals
from ptamap.timing.pulsars import Pulsar, catalogue_dataset, pulsar_vectors, timing_dataset
from ptamap.units import DAY, YEAR

SHORT = {"chains": 2, "draws": 100, "effective_draws": 50, "max_sweeps": 3000, "bayes_factor_error": None}
_SPAN_S, _EPOCH_MJD = 15 * YEAR, 56000.0


class CrowdedArray:
    """Pulsars timed monthly for 15 years to between 100 and 500 ns. Seven in ten lie near the Galactic centre."""

    def __init__(self, rng, count):
        self.rng, near = rng, np.arange(count) < 0.7 * count
        ra = np.where(near, rng.normal(270, 30, count) % 360, rng.uniform(0, 360, count))
        dec = np.where(near, rng.normal(-10, 22, count).clip(-80, 80), np.degrees(np.arcsin(rng.uniform(-1, 1, count))))
        distance = rng.uniform(0.5, 2, count)
        self.catalogue = catalogue_dataset([f"P{i}" for i in range(count)], ra, dec, distance, 0.1 * distance)
        self.times = (np.arange(180) + rng.uniform(0, 0.5, (count, 180))) * _SPAN_S / 180 - _SPAN_S / 2
        self.errors = np.exp(rng.uniform(np.log(1e-7), np.log(5e-7), (count, 1))) * rng.uniform(0.8, 1.25, (count, 180))
        self.residuals = rng.normal(0, self.errors)

    def with_process(self, kind, log10_amplitude, gamma=13 / 3):
        """Add a power law on 60 harmonics: "waves", or an error of the "clock" or the "ephemeris"."""
        vectors, f = pulsar_vectors(self.catalogue), np.arange(1, 61) / _SPAN_S
        x = np.maximum((1 - vectors @ vectors.T) / 2, 1e-30)
        waves = np.linalg.cholesky(1.5 * x * np.log(x) - x / 4 + (1 + np.eye(len(x))) / 2)
        patterns = {"waves": waves, "clock": np.ones((len(x), 1)), "ephemeris": vectors}[kind]
        rms = 10**log10_amplitude * np.sqrt(YEAR**3 * (f * YEAR) ** -gamma / (12 * np.pi**2 * _SPAN_S))
        for wave in (np.sin, np.cos):
            coefficients = patterns @ self.rng.normal(0, rms, (patterns.shape[1], f.size))
            self.residuals += np.einsum("atf,af->at", wave(2 * np.pi * self.times[..., None] * f), coefficients)
        return self

    def _add(self, signal, snr):
        scale = snr / np.linalg.norm(signal / self.errors)
        self.residuals += scale * signal
        return self

    def with_sinusoid(self, frequency_hz, snr, pattern=1.0):
        """Add one sinusoid, with this size in each pulsar. By default it is the clock's."""
        phase = 2 * np.pi * (frequency_hz * self.times + self.rng.random())
        return self._add(np.reshape(pattern, (-1, 1)) * np.sin(phase), snr)

    def with_binary(self, frequency_hz, snr):
        """Add an evolving binary, anywhere and in any orientation."""
        rng = self.rng
        source = {"ra_deg": rng.uniform(0, 360), "dec_deg": np.degrees(np.arcsin(rng.uniform(-1, 1))), "strain": 1e-14}
        source |= {"frequency_hz": frequency_hz, "chirp_mass_msun": 10 ** rng.uniform(8.3, 9.3)}
        source |= {"inclination_deg": np.degrees(np.arccos(rng.uniform(-1, 1)))}
        source |= {"polarisation_deg": rng.uniform(0, 90), "phase_deg": rng.uniform(0, 360)}
        return self._add(
            np.array(binary_residuals(self.catalogue, self.catalogue.distance_kpc.values, source, self.times)), snr
        )

    def timing(self):
        """The data, as `read_timing` gives them."""
        pulsars = []
        for name, time, error, residual in zip(
            self.catalogue.pulsar.values, self.times, self.errors, self.residuals, strict=True
        ):
            columns = time + _EPOCH_MJD * DAY, residual, error, np.full(time.size, 1400.0), np.full(time.size, "a")
            pulsars.append(Pulsar(str(name), *columns, np.vander(time / _SPAN_S, 3), {f"{name}_a_efac": 1.0}))
        return timing_dataset(self.catalogue, pulsars, _EPOCH_MJD)


def false_signal(kind, number, skies):
    """One of so many arrays of 10 to 16 pulsars that hold only this error, from faint to very strong."""
    rng, strength = stream(0, "false signal", kind, number), number / (skies - 1)
    array = CrowdedArray(rng, rng.integers(10, 17))
    if kind == "sinusoid":
        return array.with_sinusoid(np.exp(rng.uniform(np.log(3e-9), np.log(5e-8))), 5 * 60**strength).timing()
    return array.with_process(kind, -15 + 2.5 * strength, rng.uniform(3, 5)).timing()


def correlations_of(timing, seed, **options):
    """A short fit, and `check_correlations` of it without the dropout factors."""
    with warnings.catch_warnings(action="ignore"):
        array = FittedArray(timing, ptamap.fit_noise(timing, seed=seed, **SHORT | options))
        significance = p_values(array, stream(seed, "phase shifts"))
        return array.fit, verdict(array, significance).merge(significance)


def binary_in(timing, seed):
    """The strongest candidate of a blind search with all its defaults."""
    with warnings.catch_warnings(action="ignore"):
        return ptamap.find_binaries(timing, seed=seed, count=1, limits=False).isel(source=0)


def false_correlations(skies=50):
    """Claims of correlations in arrays that hold only a clock error, an ephemeris error or a sinusoid; 20 minutes"""
    for kind, cause in (("clock", "clock"), ("ephemeris", "ephemeris"), ("sinusoid", "clock")):
        numbers = counted(range(skies), skies, "Sky", 60)
        fits, checks = zip(*(correlations_of(false_signal(kind, n, skies), n) for n in numbers), strict=True)
        named = [fit.marginalised for fit in fits]
        detail = f"of {skies}; named rightly in {named.count(cause)}, and not at all in {named.count('')}"
        report(f"claims, {kind}", sum(int(check.correlations_detected) for check in checks), detail, at_most=skies / 50)


def true_correlations(skies=20):
    """Backgrounds of 3σ or more that still count as detected, and backgrounds beside a clock error; 15 minutes"""
    kept, inside, beside, number = [], [], [], 0
    while len(kept) < skies:
        rng, number = stream(0, "true background", number), number + 1
        timing = CrowdedArray(rng, rng.integers(12, 25)).with_process("waves", rng.uniform(-14.3, -13.3)).timing()
        fit, check = correlations_of(timing, number)
        # Significance is judged in the model without rivals, which is another fit only if the pilot has changed it.
        changed = fit.marginalised or fit.harmonics != 14
        plain = correlations_of(timing, number, harmonics=14, marginalise=[])[1] if changed else check
        kept += [int(check.correlations_detected)] * bool(plain.p_value < THREE_SIGMA)
    report("still detected", sum(kept), f"of {skies}, in {number} skies", at_least=0.95 * skies)
    for number in counted(range(skies), skies, "Sky", 60):
        rng = stream(0, "beside a clock", number)
        array = CrowdedArray(rng, 20).with_process("waves", -13.8).with_process("clock", rng.uniform(-13.8, -13))
        fit, check = correlations_of(array.timing(), number, gamma=13 / 3)
        inside.append(abs(float((fit.log10_amplitude < -13.8).mean()) - 0.5) < 0.45)
        beside.append(int(check.correlations_detected))
    report_rate("amplitude beside a clock error within its 90%", inside, 0.9, may_be="higher")
    report("detected beside a clock error", sum(beside), f"of {skies}")


def _false_binaries(kind, skies):
    found = [binary_in(false_signal(kind, n, skies), n) for n in counted(range(skies), skies, "Sky", 60)]
    beaten = sum(bool(one.rival.item()) for one in found)
    detail = f"of {skies}; {beaten} more were significant, and beaten by a rival"
    report(f"binaries detected, {kind}", sum(bool(one.detected) for one in found), detail, at_most=skies / 50)


def false_binaries(skies=50):
    """Binaries in arrays that hold only a sinusoid in the clock; 40 minutes"""
    _false_binaries("sinusoid", skies)


def false_binaries_in_red_errors(skies=50):
    """Binaries in arrays that hold only a red error of the clock or the ephemeris; four hours"""
    for kind in ("clock", "ephemeris"):
        _false_binaries(kind, skies)


def true_binary(number):
    """The search in an array with a binary whose S/N in the white noise lies between 10 and 40."""
    rng = stream(0, "true binary", number)
    array = CrowdedArray(rng, rng.integers(10, 17))
    return binary_in(
        array.with_binary(np.exp(rng.uniform(np.log(5e-9), np.log(3e-8))), 10 * 4 ** rng.random()).timing(), number
    )


def true_binaries(skies=20):
    """Significant binaries that also beat their rivals; 20 minutes"""
    kept, number = [], 0
    while len(kept) < skies:
        found, number = true_binary(number), number + 1
        kept += [bool(found.detected)] * bool(found.false_alarm_probability < 0.01)
    report("still detected", sum(kept), f"of {skies}, in {number} skies", at_least=0.95 * skies)


def cost():
    """NANOGrav's noise fit with its pilot fit and its rivals, against one without either; 4 minutes"""
    timing = ptamap.read_timing(public_data("ng15_complete") / "compressed.nc")
    with warnings.catch_warnings(action="ignore"):
        fit, with_rivals = timed(lambda: ptamap.fit_noise(timing))
        with mock.patch("ptamap.noise.fit._add_rivals"):
            _, without = timed(lambda: ptamap.fit_noise(timing, harmonics=14, marginalise=[]))
        _, of_check = timed(lambda: ptamap.check_correlations(timing, fit))
    ratio = (with_rivals + of_check) / (without + of_check)
    report(
        "time with check_correlations, over that without rivals", ratio, f"{with_rivals + of_check:.0f} s", at_most=1.2
    )
