"""Speed, memory and error rates, each against its pass mark: make bench ARGS="NAME ...".

The exit status is not zero if any benchmark misses.
"""

import sys
import traceback

import anisotropy
import binaries
import combination
import error_rates
import kernels
import linking
import noise_fit
import rivals
import scaling
import sky_studies
import targets
from measure import VERDICTS, CannotRun

BENCHMARKS = {
    "design": kernels.design,
    "sensitivity": kernels.sensitivity,
    "overlap": kernels.overlap,
    "injection": kernels.injection,
    "toas": scaling.toas,
    "galaxy": scaling.galaxy,
    "sweep": scaling.sweep,
    "default_run": scaling.default_run,
    "noise_likelihood": noise_fit.likelihood,
    "noise_growth": noise_fit.growth,
    "noise_sampling": noise_fit.sampling,
    "noise_beside_release": noise_fit.beside_release,
    "world": noise_fit.world,
    "cost_of_rivals": rivals.cost,
    "binary_speed": linking.speed,
    "target_speed": targets.speed,
    # These count over simulated skies, and take minutes each.
    "noise_ranks": noise_fit.ranks,
    "spectrum_ranks": noise_fit.spectrum_ranks,
    "solar_wind_ranks": noise_fit.solar_wind_ranks,
    "power_law_rejections": noise_fit.power_law_rejections,
    "running_index": noise_fit.running_index,
    "p_values": noise_fit.p_values,
    "false_correlations": rivals.false_correlations,
    "true_correlations": rivals.true_correlations,
    "false_binaries": rivals.false_binaries,
    "false_binaries_in_red_errors": rivals.false_binaries_in_red_errors,
    "true_binaries": rivals.true_binaries,
    "agreement": combination.agreement,
    "combined_ranks": combination.ranks,
    "parkes_clock": combination.parkes_clock,
    "coverage": error_rates.coverage,
    "binary_false_alarms": binaries.false_alarms,
    "binary_null_bayes_factors": binaries.null_bayes_factors,
    "binary_seeds": binaries.seeds,
    "binary_coverage": binaries.coverage,
    "binary_long_arms": binaries.long_arms,
    "linked_coverage": linking.coverage,
    "wrong_distances": linking.wrong_distances,
    "one_wrong_distance": linking.one_wrong_distance,
    "higher_orders": linking.higher_orders,
    "target_seeds": targets.seeds,
    "target_screening": targets.screening,
    "target_hosts": targets.hosts,
    "anisotropy": anisotropy.calibration,
    "anisotropy_limits": anisotropy.coverage,
    "sky": sky_studies.calibration,
    "spots": sky_studies.sources,
    "naming": sky_studies.naming,
}


def misses(benchmark):
    """Run a benchmark, and return what it missed. To crash, or to have no pass mark, is to miss."""
    VERDICTS.clear()
    try:
        benchmark()
    except CannotRun:
        raise
    except Exception as error:
        traceback.print_exc()
        return [f"it stopped with {type(error).__name__}"]
    return [what for what, passed in VERDICTS if not passed] if VERDICTS else ["it states no pass mark"]


def main(names):
    """Run these benchmarks, and end with those that could not run and those that missed."""
    if unknown := set(names) - BENCHMARKS.keys():
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    not_run, missed = [], []
    for name in names:
        print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
        try:
            missed += [f"MISSED {name}: {what}" for what in misses(BENCHMARKS[name])]
        except CannotRun as cure:
            not_run.append(f"NOT RUN {name}: {cure}")
    print("", *not_run, sep="\n", flush=True)
    if missed:
        sys.exit("\n".join(missed))
    print(f"{len(names) - len(not_run)} of {len(names)} benchmarks ran, and none missed its pass mark.")


if __name__ == "__main__":
    main(sys.argv[1:] or list(BENCHMARKS))
