# The recoverable multipole against the number of pulsars, for both estimators.
# ptamap run --configfile examples/count.yaml
paper: {enabled: false}
engine: builtin
sweeps:
  count:
    array: long
    fixed: {maps.lmax: 12, maps.models: [full]}
    variants:
      truncated SVD: {maps.estimator: svd}
      Wiener: {maps.estimator: wiener}
    grid:
      array.count: [25, 50, 100, 200, 500, 1000, 2000, 5000]
      seed: [1, 2, 3, 4, 5]
