# One strong binary in 25 pulsars whose distances are known to 0.1 pc. Their phases place it within an arcminute.
# ptamap run --configfile examples/strong_binary.yaml
paper: {enabled: false}
engine: builtin
arrays:
  a:
    count: 25
    min_distance_kpc: 0.3
    max_distance_kpc: 1.5
    distance_error_pc: 0.1
    observation: {span_yr: 15, cadence_days: 60}
    noise: {white_ns: 50}
    injected_background: {amplitude: 2.0e-15}
    sources:
      - {ra_deg: 140, dec_deg: 25, frequency_hz: 1.5e-8, chirp_mass_msun: 1.5e+9, strain: 3.0e-14, inclination_deg: 40}
    products: [binaries]
