"""Speed and memory, each beside a baseline from the same run: python benchmarks/run.py [NAME ...]."""

import sys

import kernels
import scaling

BENCHMARKS = {
    "design": kernels.design,
    "sensitivity": kernels.sensitivity,
    "overlap": kernels.overlap,
    "injection": kernels.injection,
    "toas": scaling.toas,
    "galaxy": scaling.galaxy,
    "sweep": scaling.sweep,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
        BENCHMARKS[name]()
