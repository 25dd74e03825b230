# Snakemake reads this on every run. It lets the same command resume a run that was killed.
rerun-incomplete: true
# The workflow takes its own lock, which ends with the process.
nolock: true
