"""Speed and memory, each beside a baseline from the same run: python benchmarks/run.py [NAME ...]."""

import sys

import anisotropy
import binaries
import combination
import error_rates
import kernels
import noise_fit
import scaling
import sky_studies
import targets

BENCHMARKS = {
    "design": kernels.design,
    "sensitivity": kernels.sensitivity,
    "overlap": kernels.overlap,
    "injection": kernels.injection,
    "toas": scaling.toas,
    "galaxy": scaling.galaxy,
    "sweep": scaling.sweep,
    "noise_likelihood": noise_fit.likelihood,
    "noise_growth": noise_fit.growth,
    "noise_sampling": noise_fit.sampling,
    "target_speed": targets.speed,
    # These count over simulated skies, and take minutes each.
    "noise_ranks": noise_fit.ranks,
    "p_values": noise_fit.p_values,
    "agreement": combination.agreement,
    "combined_ranks": combination.ranks,
    "coverage": error_rates.coverage,
    "binary_false_alarms": binaries.false_alarms,
    "binary_null_bayes_factors": binaries.null_bayes_factors,
    "binary_seeds": binaries.seeds,
    "binary_coverage": binaries.coverage,
    "binary_long_arms": binaries.long_arms,
    "target_seeds": targets.seeds,
    "target_screening": targets.screening,
    "target_hosts": targets.hosts,
    "anisotropy": anisotropy.calibration,
    "anisotropy_limits": anisotropy.coverage,
    "sky": sky_studies.calibration,
    "spots": sky_studies.sources,
    "naming": sky_studies.naming,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
        BENCHMARKS[name]()
