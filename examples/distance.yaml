# The recoverable multipole against pulsar distance, from the paper's short arms to its long ones.
# ptamap run --configfile examples/distance.yaml
paper: {enabled: false}
engine: builtin
sweeps:
  distance:
    array: long
    fixed: {maps.lmax: 16}
    grid:
      # The shell runs from 1 to 5 kpc times this.
      array.distance_scale: [0.0001, 0.0002, 0.0004, 0.0007, 0.001, 0.002, 0.004, 0.01, 0.1, 1]
      seed: [1, 2, 3, 4, 5]
