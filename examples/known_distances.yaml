# The paper's question, asked of an array like NANOGrav's in ten more years: how many distances, known how well,
# pin down a binary? It takes about a quarter of an hour on two cores.
# ptamap run --configfile examples/known_distances.yaml
paper: {enabled: false}
engine: builtin
arrays:
  future:
    catalogue: ng15_forecast
    observation: {span_yr: 26}
    injected_background: {amplitude: 6.2e-15, gamma: 3.28}
    sources:
      - {ra_deg: 250, dec_deg: -10, frequency_hz: 1.2e-8, chirp_mass_msun: 2.0e+9, strain: 2.0e-14, inclination_deg: 40}
    binary_search: {count: 1}
    products: [sensitivity]
sweeps:
  known_distances:
    array: future
    measure: binaries
    grid:
      array.known_distances: [10, 20, 40]   # of the most sensitive pulsars
      array.distance_error_pc: [0.03, 0.3, 1]
