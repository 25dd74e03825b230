# ptamap run --profile workflow/profiles/slurm
# docs/guides/cluster.md says what to change. Memory, time and threads come from the size of each job.
executor: slurm
jobs: 50
# The most cores that one job, or one group of small jobs, may ask for.
cores: 2
# A job that ran out of memory or time is tried once more with twice as much.
retries: 1
latency-wait: 60

# For a cluster with accounting, remove these two lines and name your account below.
slurm-no-account: true
slurm-status-command: squeue

slurm-init-seconds-before-status-checks: 10
slurm-keep-successful-logs: true

default-resources:
  # For tables and figures, whose rules state none.
  mem_mb: 800 * attempt
  runtime: 4 * attempt
  # slurm_account: my_account
  # slurm_partition: my_partition

# Small jobs share a Slurm job even when they do not depend on each other.
group-components:
  prepare: 20
  analyse: 20
  present: 20
