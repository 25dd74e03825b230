"""How far draws can be trusted: R-hat, the effective sample size, and the ratio of two evidences.

The first two are the rank-normalised, split-chain forms that ArviZ reports. Draws have the axes (chain, draw, …).
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import log_expit, logsumexp, ndtri

# The largest R-hat that counts as converged, for what is quoted.
LARGEST_R_HAT = 1.05
# With fewer draws than this, their autocorrelation cannot be estimated.
_FEWEST_DRAWS = 8


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ranks = scipy.stats.rankdata(draws.reshape(-1, *draws.shape[2:]), axis=0)
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within chains, and the estimate that includes their disagreement."""
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    between = draws.mean(axis=1).var(axis=0, ddof=1) if len(draws) > 1 else 0
    return within, within * (1 - 1 / draws.shape[1]) + between


def r_hat(draws: np.ndarray) -> np.ndarray:
    """The larger of the R-hat of the bulk and of the tails. It is infinite for a parameter that never moved."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    ratios = []
    for within, total in (_variances(_normal_scores(values)) for values in (halves, folded)):
        ratios.append(np.where(within > 1e-20, total / np.maximum(within, 1e-20), np.inf))
    return np.sqrt(np.maximum(*ratios))


def effective_size(draws: np.ndarray) -> np.ndarray:
    """The bulk effective sample size, with the autocorrelations cut off by Geyer's initial monotone sequence.

    One chain alone is not split, since the difference of just two halves makes the estimate erratic.
    """
    halves = _normal_scores(_split(draws) if len(draws) > 1 else draws)
    (chains, length), (within, total) = halves.shape[:2], _variances(halves)
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, : length - length % 2].mean(axis=0) / length
    correlation = 1 - (within - covariance) / np.maximum(total, 1e-20)
    correlation[0] = 1
    pairs = np.minimum.accumulate(np.maximum(correlation[::2] + correlation[1::2], 0), axis=0)
    return chains * length / np.maximum(2 * pairs.sum(axis=0) - 1, 1 / np.log10(chains * length))


class Bridge(NamedTuple):
    """A Bayes factor.

    Attributes:
        value, error: its natural logarithm, and the standard error of that.
        overlap: the effective number of weights behind it, in the model that has fewer.
    """

    value: float
    error: float
    overlap: float


def bridge(under_first: list[np.ndarray], under_second: list[np.ndarray]) -> Bridge:
    """The evidence of a second model over a first with the same prior, by optimal bridge sampling.

    Each argument holds, chain by chain, ln L₂ − ln L₁ at draws from that model's posterior. Unlike the mean weight of
    the first model's draws, this has bounded terms, so it holds as long as the two posteriors overlap at all.
    """
    first, second = np.concatenate(under_first), np.concatenate(under_second)

    def log_weights(value: float) -> tuple[np.ndarray, np.ndarray]:
        return log_expit(first - value), log_expit(value - second)

    def imbalance(value: float) -> float:
        forward, backward = log_weights(value)
        return logsumexp(forward, b=1 / first.size) - logsumexp(backward, b=1 / second.size)

    value = scipy.optimize.brentq(imbalance, min(first.min(), second.min()) - 1, max(first.max(), second.max()) + 1)
    variance, overlap = 0.0, np.inf
    for logs, chains in zip(log_weights(value), (under_first, under_second), strict=True):
        weights = np.exp(logs - logs.max())
        independent = sum(min(float(effective_size(chain[None])), chain.size) for chain in chains)
        variance += weights.var(ddof=1) / weights.mean() ** 2 / independent
        overlap = min(overlap, weights.sum() ** 2 / np.sum(weights**2))
    # Chains that disagree by more than their own errors show it only in their scatter.
    if len(under_first) > 2:
        alone = [bridge([a], [b]).value for a, b in zip(under_first, under_second, strict=True)]
        variance = max(variance, float(np.var(alone, ddof=1)) / len(alone))
    return Bridge(float(value), float(np.sqrt(variance)), float(overlap))


def standard_error(values: np.ndarray) -> np.ndarray:
    """The error of the mean of values at successive draws, which run along the first axis.

    Draws that follow one another are alike, so they count by their effective number, and never as more than they are.
    """
    count = len(values)
    independent = np.minimum(effective_size(np.nan_to_num(values)[None]), count) if count >= _FEWEST_DRAWS else count
    return values.std(axis=0) / np.sqrt(independent)
