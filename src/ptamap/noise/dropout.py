"""Dropout factors: what each pulsar, given all the others, says of the common process and of its correlations."""

from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from ptamap.likelihood.eigenmodes import log_mean
from ptamap.likelihood.matrices import positive_inverse
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.red_noise_grid import GridProcess, best_power_laws, red_noise_grid
from ptamap.likelihood.roots import triangles
from ptamap.likelihood.spectra import NoisePoint, PowerLawValues, law_values, padded, shaped
from ptamap.noise.fitted_array import FittedArray, NoiseDraw
from ptamap.noise.significance import CoupledModes
from ptamap.progress import counted

# The common power laws over which the evidence is summed: near its posterior, and across its prior.
_NEAR_POSTERIOR = 32
_ACROSS_PRIOR = 16
_WIDENING = 1.4


def log_ratios_if_cut(modes: CoupledModes, pulsars: int) -> np.ndarray:
    """For each pulsar, ln L with it alone uncorrelated from the rest, minus ln L with all correlated.

    Only its own data's density differs: unit Gaussians, or their distribution given the others' data. With K the
    inverse covariance of all data y, that has the precision K_aa, and y_a lies K_aa⁻¹(Ky)_a from its mean.
    """
    inverse = positive_inverse(modes.coupling + np.eye(modes.data.size))
    weighted, ratios = inverse @ modes.data, np.zeros(pulsars)
    for pulsar in np.unique(modes.owner):
        own = np.flatnonzero(modes.owner == pulsar)
        precision = inverse[np.ix_(own, own)]
        given_others = np.linalg.slogdet(precision).logabsdet - weighted[own] @ np.linalg.solve(
            precision, weighted[own]
        )
        ratios[pulsar] = -(modes.data[own] @ modes.data[own] + given_others) / 2
    return ratios


class CommonEvidence(NamedTuple):
    """ln of the Bayes factor for an uncorrelated common process over none: with all pulsars, and without each."""

    of_all: float
    without: np.ndarray


def _trial_laws(array: FittedArray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spread (log₁₀A, γ), and ln of the weights with which a sum over them is an average over the prior.

    Some follow a widened Gaussian about the posterior. The rest follow the prior, since without one pulsar the
    posterior may lie elsewhere.
    """
    low, high = np.transpose(array.prior("common"))
    free = high > low
    draws = np.column_stack(array.all_draws(correlated=False).common)
    unit = (draws[:, free] - low[free]) / (high - low)[free]
    mean, covariance = unit.mean(axis=0), _WIDENING**2 * np.cov(unit.T) + 1e-8 * np.eye(free.sum())
    near = scipy.stats.qmc.MultivariateNormalQMC(mean, covariance, seed=rng).random(_NEAR_POSTERIOR)
    points = np.vstack([near, scipy.stats.qmc.Sobol(free.sum(), seed=rng).random(_ACROSS_PRIOR)])
    points = points[np.all((points >= 0) & (points <= 1), axis=1)]
    density = _NEAR_POSTERIOR * scipy.stats.multivariate_normal(mean, covariance).pdf(points) + _ACROSS_PRIOR
    laws = np.tile(low, (len(points), 1))
    laws[:, free] += points * (high - low)[free]
    return laws, -np.log(density)


def _with_best_dm(array: FittedArray, typical: NoiseDraw, slow: np.ndarray) -> NoiseDraw:
    """The typical noise, but with the DM noise that fits each pulsar best beside these variances of its harmonics."""
    compressed, values = array.compressed, np.array(typical.point.own["dm"])
    for pulsar, ((triangle, rms), own) in enumerate(zip(triangles(compressed, typical.point), slow, strict=True)):
        if not (harmonics := int(compressed.dm_components[pulsar])):
            continue
        # The DM noise's columns come first, and all others are marginalised.
        variance = np.r_[np.zeros(2 * harmonics), rms[2 * harmonics :] ** 2, own]
        data = Projection.of_whitened(triangle[:, : variance.size], triangle[:, -1])
        frequencies = np.arange(1, harmonics + 1) / float(compressed.dm_span_s[pulsar])
        dm = GridProcess(np.arange(2 * harmonics), frequencies, array.prior("dm"))
        values[:2, pulsar] = best_power_laws(data, {"dm": dm}, variance)[0]["dm"]
    return NoiseDraw.at(compressed, typical.point._replace(own={**typical.point.own, "dm": law_values(*values)}))


def _chromatic_log_likelihoods(compressed: xr.Dataset, point: NoisePoint) -> np.ndarray:
    """Each pulsar's ln L with all of this point's noise but the red and the common, over none."""
    pairs = triangles(compressed, point)
    return np.array(
        [Projection.of_whitened(t[:, : rms.size], t[:, -1]).marginalise(rms**2).log_likelihood for t, rms in pairs]
    )


def common_evidence(array: FittedArray, rng: np.random.Generator) -> CommonEvidence:
    """That evidence, with each pulsar's red noise integrated out.

    Sampled DM noise can stand in for the common process. So it takes the better of two values: those that are best
    with the typical common process and without any.
    """
    typical, frequencies, prior = array.typical(correlated=False), array.frequencies, array.prior("red")
    pulsars, red_harmonics = len(typical.red), typical.point.red_harmonics
    choices = [(typical.data, np.zeros(pulsars))]
    if "dm" in typical.point.own and "root" in array.compressed:
        both = (_with_best_dm(array, typical, slow) for slow in (typical.red + typical.common, typical.red))
        choices = [(noise.data, _chromatic_log_likelihoods(array.compressed, noise.point)) for noise in both]

    def log_evidence(pulsar: int, common: np.ndarray) -> float:
        own, found = frequencies if red_harmonics is None else frequencies[: red_harmonics[pulsar]], []
        for whole, of_dm in choices:
            data = whole[pulsar].marginalise(common)
            of_red = log_mean(red_noise_grid(data, own, prior).log_ratio) if own.size else 0.0
            found.append(of_dm[pulsar] + data.log_likelihood + of_red)
        return max(found)

    laws, log_weights = _trial_laws(array, rng)
    spectra = PowerLawValues(*laws.T).variance(frequencies[: array.harmonics])
    spectra = padded(shaped(spectra, typical.point.shape), 2 * frequencies.size)
    # ln of each pulsar's own Bayes factor for each law, shape (pulsars, laws).
    factors = np.array(
        [
            np.subtract([log_evidence(pulsar, common) for common in spectra], log_evidence(pulsar, 0 * spectra[0]))
            for pulsar in counted(range(pulsars), pulsars, "Dropping pulsars from the common process")
        ]
    )
    terms = factors.sum(axis=0) + log_weights
    return CommonEvidence(float(scipy.special.logsumexp(terms)), scipy.special.logsumexp(terms - factors, axis=1))
