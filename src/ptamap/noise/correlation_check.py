"""How sure the Hellings–Downs correlations are, and on which pulsars they rest."""

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ptamap.errors import NOTE, InputError, listing, warn
from ptamap.likelihood.eigenmodes import log_mean
from ptamap.likelihood.false_alarms import significance_sigma
from ptamap.likelihood.optimal_statistic import optimal_statistic
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.quadratic_forms import log_tail
from ptamap.noise.dropout import common_evidence, log_ratios_if_cut
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.pilot import weighed_rivals
from ptamap.noise.rivals import unbeaten_rivals
from ptamap.noise.settings import most_pulsars
from ptamap.noise.significance import CoupledModes, PhaseShifter
from ptamap.progress import counted
from ptamap.seeds import stream
from ptamap.timing.pulsars import catalogue_of

# Draws of the noise behind the analytic p-value, and behind the dropout factors.
_NULL_DRAWS = 10
_DROPOUT_DRAWS = 140
# The signal-to-noise ratios at which the two null distributions are tabulated.
_TABULATED = 121
# A dropout factor whose sampling error exceeds this fraction is warned of.
_ROUGH = 0.3
# The one-sided p-value from which the field speaks of evidence.
THREE_SIGMA = 1.35e-3


def _analytic_tail(array: FittedArray, overlap: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """ln of the probability of reaching each threshold without correlations, averaged over draws of the noise."""
    logs = []
    for noise in array.draws(_NULL_DRAWS, correlated=False):
        modes = CoupledModes.of(noise.common_process(), overlap)
        # With so little common process that only one pulsar measures it, a draw has no pairs.
        if modes.coupling.any():
            eigenvalues = modes.null_eigenvalues()
            logs.append([log_tail(eigenvalues, threshold) for threshold in thresholds])
    return log_mean(np.array(logs), axis=0) if logs else np.nan * thresholds


def _correlation_dropout(array: FittedArray, overlap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln of each pulsar's factor, which is 1 / the mean of L(cut) / L over the correlated draws, and its error."""
    draws = counted(
        array.draws(_DROPOUT_DRAWS), len(array.draw_numbers(_DROPOUT_DRAWS)), "Dropping pulsars' correlations"
    )
    ratios = np.array([log_ratios_if_cut(CoupledModes.of(x.common_process(), overlap), len(overlap)) for x in draws])
    mean = log_mean(ratios, axis=0)
    return -mean, np.exp(ratios - mean).std(axis=0) / np.sqrt(len(ratios))


def _is_too_large(array: FittedArray) -> bool:
    return array.compressed.sizes["pulsar"] > most_pulsars(array.harmonics)


def p_values(array: FittedArray, rng: np.random.Generator) -> xr.Dataset:
    """Both p-values of `check_correlations`, and the null distributions behind them."""
    overlap, mean_snr = hellings_downs_matrix(array.compressed), float(array.fit.hd_snr)
    typical = array.typical(correlated=False).common_process()
    typical_snr = float(optimal_statistic(typical.pairs(), overlap).snr[0])
    tabulated = np.linspace(-3, np.nanmax([5, mean_snr + 1, typical_snr + 1]), _TABULATED)

    log_tails = np.full(_TABULATED + 1, np.nan)
    if np.isfinite(mean_snr) and not _is_too_large(array):
        log_tails = _analytic_tail(array, overlap, np.r_[tabulated, mean_snr])
    log_p = log_tails[-1]

    shifts, shift_p, shift_tail = 0, np.nan, np.nan * tabulated
    if np.isfinite(typical_snr):
        shifted = PhaseShifter(typical, overlap).null_draws(typical_snr, rng)
        shifts, shift_tail = shifted.size, np.mean(shifted >= tabulated[:, None], axis=1)
        # Counting the data among the shifts keeps this probability above zero.
        shift_p = (1 + np.count_nonzero(shifted >= typical_snr)) / (1 + shifts)
    return xr.Dataset(coords={"null_snr": tabulated}).assign(
        hd_snr=mean_snr,
        p_value=np.exp(log_p),
        log10_p_value=log_p / np.log(10),
        significance_sigma=significance_sigma(log_p) if np.isfinite(log_p) else np.nan,
        analytic_tail=("null_snr", np.exp(log_tails[:-1])),
        typical_hd_snr=typical_snr,
        phase_shift_p_value=shift_p,
        phase_shifts=shifts,
        phase_shift_tail=("null_snr", shift_tail),
    )


def dropout_factors(array: FittedArray, rng: np.random.Generator) -> xr.Dataset:
    """The catalogue with both factors of `check_correlations`, and with the evidence without each pulsar."""
    catalogue = catalogue_of(array.compressed)
    log_dropout, error = np.full((2, catalogue.sizes["pulsar"]), np.nan)
    if not _is_too_large(array):
        log_dropout, error = _correlation_dropout(array, hellings_downs_matrix(catalogue))
    if (rough := catalogue.pulsar.values[error > _ROUGH]).size:
        warn(
            f"A few draws decide dropout_hd, which may be too high, for {listing(rough, most=10)}. Do not quote those."
        )
    common = common_evidence(array, rng)
    # A very strong signal takes the factors beyond the range of a double.
    dropout_hd, dropout_common = np.exp(np.minimum([log_dropout, common.of_all - common.without], 700))
    return catalogue.assign(
        dropout_hd=("pulsar", dropout_hd),
        dropout_hd_error=("pulsar", error * dropout_hd),
        log_bayes_factor_without=("pulsar", float(array.fit.log_bayes_factor) - log_dropout),
        dropout_common=("pulsar", dropout_common),
        common_log_bayes_factor=common.of_all,
        common_log_bayes_factor_without=("pulsar", common.without),
    )


def verdict(array: FittedArray, significance: xr.Dataset) -> xr.Dataset:
    """Whether the correlations are significant and beat their rivals. A large array has only the phase shifts."""
    rivals, p_value = weighed_rivals(array), significance.p_value.fillna(significance.phase_shift_p_value)
    detected = array.fit.common_detected and p_value < THREE_SIGMA and not unbeaten_rivals(rivals)
    return rivals.assign(correlations_detected=int(bool(detected)))


@threadpool_limits.wrap(1)
def check_correlations(timing: xr.Dataset, noise: xr.Dataset, seed: int = 0) -> xr.Dataset:
    """Whether the Hellings–Downs correlations are significant and beat their rivals, and on which pulsars they rest.

    Args:
        timing: from `read_timing`, with TOAs or compressed.
        noise: the result of `fit_noise` for those data.
        seed: of the random phases.

    Returns:
        The catalogue with `correlations_detected`, which needs 3σ and a positive `log_bayes_factor_over_clock` and
        `log_bayes_factor_over_ephemeris`; `p_value`, the analytic probability that uncorrelated pulsars reach the fit's
        mean signal-to-noise ratio, and its one-sided Gaussian `significance_sigma`; `phase_shift_p_value`, the same by
        random phases at the typical noise; and on `pulsar` the Bayes factors `dropout_hd`, for its being correlated
        with the rest, and `dropout_common`, for its having the common process. See docs/reference/outputs.md.
    """
    array = FittedArray(timing, noise)
    if absent := set(array.fit.pulsar.values) - set(array.compressed.pulsar.values):
        raise InputError(
            f"The noise was fitted together with {listing(sorted(absent), most=10)}. Fit these data alone."
        )
    if _is_too_large(array):
        most = most_pulsars(array.harmonics)
        warn(f"{NOTE}The analytic p-value and dropout_hd are computed for at most {most} pulsars.")
    significance = p_values(array, stream(seed, "phase shifts"))
    return (
        verdict(array, significance).merge(significance).merge(dropout_factors(array, stream(seed, "common dropout")))
    )
