# An evolving binary under a background, in 40 mock pulsars whose distances are known to 100 pc.
# ptamap run --configfile examples/binary.yaml
paper: {enabled: false}
arrays:
  binary:
    count: 40
    min_distance_kpc: 0.5
    max_distance_kpc: 2.0
    distance_error_pc: 100
    observation: {span_yr: 15, cadence_days: 30}
    noise: {white_ns: 200}
    injected_background: {amplitude: 2.4e-15}
    sources:
      - {ra_deg: 187.7, dec_deg: 12.4, frequency_hz: 1.2e-8, chirp_mass_msun: 2.0e+9, distance_mpc: 80, inclination_deg: 40}
    products: [binaries]
