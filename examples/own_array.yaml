# A forecast for a list of pulsars, with red noise. Replace mpta by the path of your own table.
# ptamap run --configfile examples/own_array.yaml
paper: {enabled: false}
arrays:
  meerkat:
    catalogue: mpta
    products: [maps, placement, sources, partim]
    sources: [{ra_deg: 250, dec_deg: -40, h_plus: 2.0e-14}]
    observation: {span_yr: 15, cadence_days: 14}
    noise: {white_ns: 500, red: {log10_amplitude: -14.5, gamma: 3}}
    maps: {lmax: 8, models: [full], estimator: wiener}
    source_search: {count: 1, pulsar_term: false}
