"""Whether the anisotropy test holds when each sky's noise is fitted from its own data."""

import warnings

import numpy as np
from measure import report, report_rate
from mock_compressed import draw_coefficients, known_noise, simulated

import ptamap
from ptamap.background import limits, ranks
from ptamap.background import results as steps
from ptamap.background.datasets import analysis_of
from ptamap.background.power_maps import angular_spectrum
from ptamap.noise.fit import fit_noise
from ptamap.response.directions import quadrature
from ptamap.response.harmonics import real_harmonics
from ptamap.seeds import stream
from ptamap.simulate.populations import shell
from ptamap.timing.pulsars import pulsar_angles
from ptamap.timing.terms import sinusoids
from workflow.scripts.background.steps import background_modes

SPAN_S = 15 * 3.15576e7
FREQUENCIES_HZ = np.arange(1, 11) / SPAN_S
SHAPE = {"gamma": 13 / 3, "lmax": 1, "root_lmax": 1}
NULLS = 19
ISOTROPIC = np.sqrt(4 * np.pi) * np.eye(9)[0]
# (1 + cos θ)², normalised: a sky whose square root is a dipole.
ONE_SIDED = np.sqrt(4 * np.pi) * np.array([1, 0, 3**0.5 / 2, 0, 0, 0, 0.5 / 5**0.5, 0, 0])


def _precision(rng):
    """That of a pulsar timed monthly to between 0.1 and 1 µs for the last 7 to 15 years, with its spin-down fitted."""
    time = np.arange(SPAN_S * rng.uniform(0, 0.53), SPAN_S, 30 * 86400)
    columns = np.hstack([np.vander(time / SPAN_S, 3), sinusoids(time, FREQUENCIES_HZ)]) / 10 ** rng.uniform(-7, -6)
    root = np.linalg.qr(columns, mode="r")[3:, 3:]
    return root.T @ root


def mock_data(rng, pulsars, log10_amplitude, sky=ISOTROPIC, gamma=13 / 3):
    """Compressed data of a new array, with red noise drawn from the fit's prior."""
    precision = np.array([_precision(rng) for _ in range(pulsars)])
    array = shell(pulsars, 1, 5, rng).assign_coords(frequency=FREQUENCIES_HZ).assign_attrs(span_s=SPAN_S, epoch_mjd=0)
    array["precision"] = (("pulsar", "part", "other_part"), precision)
    array["projection"] = (("pulsar", "part"), 0 * precision[:, 0])
    red = rng.uniform(-20, -11, pulsars), rng.uniform(0, 7, pulsars)
    state = known_noise(array, {"log10_amplitude": log10_amplitude, "gamma": gamma}, red=red)
    overlap = np.tensordot(sky, ptamap.overlap_basis(*pulsar_angles(array), 2), 1)
    return simulated(array, draw_coefficients(state, rng, overlap), rng)


def fitted(data, rng):
    """The data whitened at draws of a quick fit of their noise."""
    with warnings.catch_warnings(action="ignore"):
        fit = fit_noise(data, SHAPE["gamma"], FREQUENCIES_HZ.size, int(rng.integers(2**31)), quick=True)
        return background_modes(data, FREQUENCIES_HZ.size, SHAPE["gamma"], fit.isel(draw=slice(0, None, 5)))


def _p_values(rng, pulsars, *truth):
    amplitudes = fitted(mock_data(rng, pulsars, *truth), rng)
    fits = analysis_of(amplitudes, **SHAPE).with_known_noise()
    nulls = steps.background_nulls(amplitudes, SHAPE, int(rng.integers(2**31)), NULLS, 1, 0)
    p = ranks.p_value(np.array([each.anisotropy for each in fits]), nulls.null_anisotropy.values)
    return p, ranks.smoothed(p, NULLS, rng)


def calibration(pulsars=20):
    """Anisotropy p-values with fitted noise: uniform on isotropic skies, and small on a one-sided one"""
    # Without a background many skies fit no power at all. They tie at p = 1, so only small p-values are uniform.
    cases = {
        "no background": (25, -18),
        "A = 2.4e-15": (50, -14.62),
        "A = 5e-14": (25, -13.3),
        "A = 6.4e-15, index 3.2 taken for 13/3": (25, -14.19, ISOTROPIC, 3.2),
    }
    for name, (skies, *truth) in cases.items():
        p, smoothed = np.transpose([_p_values(stream(0, name, sky), pulsars, *truth) for sky in range(skies)])
        report_rate(f"p <= 0.05, {name}", p <= 0.05, 0.05, may_be="lower")
        report("  Kolmogorov-Smirnov p", ranks.uniformity(smoothed))
    name = "A = 5e-14, one-sided"
    p = np.array([_p_values(stream(0, name, sky), pulsars, -13.3, ONE_SIDED)[0] for sky in range(10)])
    # A test without any power would reach three of ten once in a hundred runs.
    report(f"p <= 0.05, {name}", np.mean(p <= 0.05), f"of {p.size} skies", at_least=0.3)


def coverage(skies=20, pulsars=20):
    """How often the 95% limit on C_1 with fitted noise lies above the truth, for skies drawn from the prior"""
    theta, phi, weights = quadrature(4)
    harmonics = real_harmonics(theta, phi, 2)
    levels = []
    for index in range(skies):
        rng = stream(0, "limits", index)
        sky = harmonics @ (weights * (np.r_[1, rng.uniform(-1, 1, 3)] @ harmonics[:4]) ** 2)
        data = mock_data(rng, pulsars, rng.uniform(-15, -13), sky * ISOTROPIC[0] / sky[0])
        analysis = analysis_of(fitted(data, rng), **SHAPE)
        chain = limits.sky_posterior(analysis, limits.prior_bounds(analysis.models, [-18, -11], 1), rng, 3000)
        dipoles = np.array([angular_spectrum(analysis.models.sky(sample))[1] for sample in chain.draws])
        levels.append(np.mean(dipoles < angular_spectrum(sky)[1]))
    report_rate("true C_1 below the 95% limit", np.less(levels, 0.95), 0.95, may_be="higher")
    report("Kolmogorov-Smirnov p of its ranks", ranks.uniformity(levels), at_least=0.01)
