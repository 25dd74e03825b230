# The paper's experiment over eight seeds, with both estimators.
# ptamap run --configfile examples/seeds.yaml
paper: {enabled: false}
engine: builtin
sweeps:
  seeds_long:
    array: long
    grid: &both {maps.estimator: [svd, wiener], seed: [1, 2, 3, 4, 5, 6, 7, 8]}
  seeds_short:
    array: short
    grid: *both
