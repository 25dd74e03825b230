"""Gravitational waves against their rivals: the monopole of a clock error, and the dipole of an ephemeris error.

Real pulsars crowd one side of the sky, so either rival also resembles Hellings–Downs correlations, or a source.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ptamap.likelihood.eigenmodes import log_mean
from ptamap.likelihood.overlaps import signal_overlap
from ptamap.likelihood.projection import Projection
from ptamap.noise.evidence import DECISIVE, fraction_ratios, share_evidence
from ptamap.response.common_errors import COMMON_ERRORS, error_patterns
from ptamap.timing.pulsars import pulsar_vectors

# A rival's share of the correlated power when it stands beside the waves. Its amplitude has a uniform prior.
_SHARES_BESIDE_WAVES = ((np.arange(4) + 0.5) / 4) ** 2
# The rms in seconds of the prior on each coefficient of a rival that is marginalised: far above any real error.
_WIDE_PRIOR_S = 1e-3
# Once a draw of it is out of the data, this many times the power of the common process is as wide a prior.
_WIDE_POWER = 100


def weigh_rivals(
    catalogue: xr.Dataset, draws: Sequence[Projection], marginalised: Sequence[str] = (), power: float = _WIDE_POWER
) -> xr.Dataset:
    """Bayes factors between the waves and each rival. Over one that is marginalised, the waves stand beside it.

    Args:
        draws: the `NoiseDraw.common_process` at draws of a fit without correlations.
        power: what the marginalised rivals are allowed in those data, over that of the common process.

    Returns:
        For the clock, and likewise the ephemeris: `log_bayes_factor_over_clock`, of a common process that is wholly
        waves over one that is in any part a clock error, and its `_error`; and `clock_log_bayes_factor`, of a clock
        error alone or beside waves, over waves alone or no correlations.
    """
    rivals = [rival for rival in COMMON_ERRORS if rival not in marginalised]
    waves, *alone = (signal_overlap(catalogue, np.ones(1), signal)[0] for signal in ("tensor", *rivals))
    beside = [share * rival + (1 - share) * waves for rival in alone for share in _SHARES_BESIDE_WAVES]
    patterns = error_patterns(pulsar_vectors(catalogue), *marginalised)
    held = power * patterns @ patterns.T if marginalised else None
    found = share_evidence(np.array([fraction_ratios(common, [waves, *alone, *beside], held) for common in draws]))
    of_waves, *of_alone = found.log_bayes_factor[: 1 + len(rivals)]
    of_beside = log_mean(found.log_bayes_factor[1 + len(rivals) :].reshape(-1, _SHARES_BESIDE_WAVES.size), axis=1)
    weighed = xr.Dataset()
    for rival in marginalised:
        weighed[f"log_bayes_factor_over_{rival}"] = found.log_bayes_factor_if_all[0]
        weighed[f"log_bayes_factor_over_{rival}_error"] = found.error[0]
    for i, rival in enumerate(rivals):
        weighed[f"log_bayes_factor_over_{rival}"] = found.log_bayes_factor_if_all[0] - of_alone[i]
        weighed[f"log_bayes_factor_over_{rival}_error"] = np.hypot(found.error[0], found.error[1 + i])
        weighed[f"{rival}_log_bayes_factor"] = np.logaddexp(of_alone[i], of_beside[i]) - np.logaddexp(of_waves, 0)
    return weighed


def rival_variables(dataset: xr.Dataset) -> xr.Dataset:
    """Those variables of a dataset that `weigh_rivals` gave it."""
    return dataset[[name for name in dataset if any(f"{rival}_" in f"{name}_" for rival in COMMON_ERRORS)]]


def marginalised_in(dataset: xr.Dataset) -> tuple[str, ...]:
    """The rivals that a result has marginalised."""
    return tuple(rival for rival in COMMON_ERRORS if rival in dataset.attrs.get("marginalised", ""))


def clearest_rival(weighed: xr.Dataset, catalogue: xr.Dataset, marginalised: Sequence[str]) -> str | None:
    """The next rival to marginalise: the one that is most clearly in the data, if any is and the array can spare it."""
    evidence = {rival: float(weighed.get(f"{rival}_log_bayes_factor", 0.0)) for rival in COMMON_ERRORS}
    rival = max(evidence, key=evidence.__getitem__)
    pulsars, patterns = error_patterns(pulsar_vectors(catalogue), *marginalised, rival).shape
    # Correlations need a pair of pulsars beyond those that the patterns use up.
    return rival if evidence[rival] > DECISIVE and pulsars >= patterns + 2 else None


def unbeaten_rivals(weighed: xr.Dataset) -> list[str]:
    """The rivals that explain the correlations at least as well as waves do."""
    return [rival for rival in COMMON_ERRORS if weighed.get(f"log_bayes_factor_over_{rival}", np.inf) <= 0]


def draw_rivals(data: Projection, patterns: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The rivals' coefficients in seconds, from their posterior under a prior so wide that it assumes no spectrum.

    Args:
        data: each pulsar's, with all other processes in the noise.
        patterns: from `error_patterns`, shape (pulsars, patterns).

    Returns:
        Shape (patterns, columns).
    """
    size = patterns.shape[1] * data.projection.shape[1]
    products = patterns[:, :, None] * patterns[:, None]
    precision = np.tensordot(products, data.precision, (0, 0)).transpose(0, 2, 1, 3).reshape(size, size)
    # The second term keeps rounding from making the precision indefinite.
    lower = np.linalg.cholesky(precision + np.diag(_WIDE_PRIOR_S**-2 + 1e-12 * precision.diagonal()))
    whitened = np.linalg.solve(lower, (patterns.T @ data.projection).ravel())
    return np.linalg.solve(lower.T, whitened + rng.standard_normal(size)).reshape(patterns.shape[1], -1)
