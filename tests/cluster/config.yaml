# Small jobs that share a Slurm job, and a sweep whose batches get their own.
engine: builtin
paper: {enabled: false}
maps: {lmax: 5, models: [full], nside: 8}
arrays:
  small: {count: 40, products: [maps]}
sweeps:
  seeds: {array: small, grid: {seed: [1, 2, 3]}, jobs: 1}
