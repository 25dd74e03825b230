"""What the Snakefile needs before a job runs: derived settings, conditions and costs, by rule file."""
