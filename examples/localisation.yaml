# How well must distances be known before the pulsar term sharpens a source's position?
# ptamap run --configfile examples/localisation.yaml
paper: {enabled: false}
engine: builtin
sweeps:
  localisation:
    array: long
    measure: sources
    fixed:
      sources: [{ra_deg: 47, dec_deg: -21, h_plus: 4.0e-14, h_cross: 3.0e-14, phase_cross_deg: 90}]
      source_search.count: 1
    grid:
      array.distance_error_pc: [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30]
      array.count: [30, 100, 500]
      seed: [1, 2, 3, 4, 5, 6, 7]
