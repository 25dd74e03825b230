# Six mock pulsars under a background, as par and tim files on which to practise docs/lessons/own-data.md.
# ptamap run --configfile examples/practice_files.yaml
paper: {enabled: false}
engine: builtin
arrays:
  practice:
    count: 6
    observation: {span_yr: 12, cadence_days: 120}
    noise: {white_ns: 100}
    injected_background: {amplitude: 5.0e-15}
    sources: []
    products: [partim]
