"""The script of every rule: call the library function that the plan names for this job."""

import os
import sys

# HDF5's locks fail on some NFS mounts, and no file here is ever open in two places for writing.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
# xarray takes PINT for the units package of the same name and would spend a second importing it.
# Jobs run PINT only in child processes.
sys.modules["pint"] = None

from ptamap.stages.running import run_job

# The last input only tells Snakemake whether the job is due.
inputs, outputs = list(snakemake.input)[:-1], dict(snakemake.output.items())
run_job(snakemake.params.recipe, inputs, outputs, snakemake.threads, snakemake.log[0], snakemake.params.receipt)
