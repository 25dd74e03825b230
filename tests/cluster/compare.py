"""Check that a run through Slurm gave the numbers of a local one: compare.py LOCAL CLUSTER."""

import sys
from pathlib import Path

from ptamap.io import store

local, cluster = (Path(folder) for folder in sys.argv[1:])
names = sorted(path.relative_to(local / "results") for path in local.glob("results/**/*.nc"))
assert len(names) > 15, f"only {len(names)} files to compare"
for name in names:
    assert store.read(local / "results" / name).identical(store.read(cluster / "results" / name)), f"{name} differs"
logs = list(cluster.glob("results/logs/**/*.log"))
submitted = (cluster / "run.log").read_text().count("has been submitted with SLURM jobid")
assert len(logs) == len(list(local.glob("results/logs/**/*.log")))
assert 1 < submitted < len(logs) / 2, f"{submitted} Slurm jobs for {len(logs)} tasks"
print(f"{len(names)} files are identical; {len(logs)} tasks ran in {submitted} Slurm jobs.")
