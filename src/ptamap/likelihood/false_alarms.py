"""The probability that noise alone reaches a threshold in any of many correlated trials, however small it is.

A trial is a direction, or a direction and a frequency. Its scores are two or four independent unit Gaussians, and
its statistic is the sum of their squares.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri_exp

# A p-value below this is worth a remark.
SIGNIFICANT = 0.05


def log_single_trial(threshold: float, freedom: int) -> float:
    """ln of the probability that one trial of 2 or 4 scores exceeds the threshold."""
    return float(-threshold / 2 + (np.log1p(threshold / 2) if freedom == 4 else 0.0))


def log_false_alarm(
    threshold: float,
    trials: int,
    freedom: int,
    draws: int,
    count_exceeding: Callable[[np.ndarray, np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> float:
    """ln of that probability, by importance sampling. It is unbiased, and good to about 10% at any threshold.

    Noise is drawn on the condition that one random trial exceeds the threshold. The probability that any does is
    then the sum of the trials' own probabilities, times the mean of 1 / the number of trials that exceed it.

    Args:
        freedom: the number of scores in a trial, 2 or 4.
        count_exceeding: takes a trial for each draw, and its scores, shape (draws, freedom). It draws noise in
            which those trials have those scores, and returns how many trials exceed the threshold in each draw.
    """
    chosen = rng.integers(trials, size=draws)
    exceeding = count_exceeding(chosen, _scores_beyond(threshold, freedom, draws, rng))
    log_mean_inverse = np.log(np.mean(1 / np.maximum(exceeding, 1)))
    return min(0.0, float(log_single_trial(threshold, freedom) + np.log(trials) + log_mean_inverse))


def _scores_beyond(threshold: float, freedom: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Sets of unit Gaussians, on the condition that the sum of their squares exceeds the threshold."""
    # Beyond it, half of χ²₂ is exponential, and half of χ²₄ a mixture of gamma distributions of shapes 1 and 2.
    chance_of_shape_two = 1 / (1 + threshold / 2) if freedom == 4 else 0.0
    statistic = threshold + 2 * rng.gamma(1 + (rng.random(draws) < chance_of_shape_two))
    scores = rng.standard_normal((draws, freedom))
    return scores * np.sqrt(statistic / np.sum(scores**2, axis=1))[:, None]


def white_noise_with_scores(filters: np.ndarray, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws of unit white noise in which orthonormal `filters`, shape (draws, freedom, size), find these scores."""
    noise = rng.standard_normal((len(filters), filters.shape[2]))
    found = np.einsum("dip,dp->di", filters, noise)
    return noise + np.einsum("di,dip->dp", scores - found, filters)


def log_probability_of_any(log_probability: float, searches: int) -> float:
    """ln[1 − (1 − p)^searches], which allows for the same search having been made at several frequencies.

    Where Gaussian searches are correlated, it errs on the high side (Šidák's inequality).

    >>> round(float(np.exp(log_probability_of_any(np.log(0.01), 14))), 4)
    0.1313
    """
    if log_probability < -30:
        return log_probability + float(np.log(searches))
    log_none = searches * np.log1p(-min(np.exp(log_probability), 1 - 1e-16))
    return float(np.log(-np.expm1(log_none)))


def significance_sigma(log_probability: float) -> float:
    """The one-sided Gaussian significance of a probability, and zero for any above one half."""
    return max(0.0, -float(ndtri_exp(log_probability)))
