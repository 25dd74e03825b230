# The first lesson: find a background and a binary in a small mock array. It needs no data, and takes under two minutes.
# ptamap run --configfile examples/first_run.yaml
paper: {enabled: false}  # leave out the figures of the paper
engine: builtin          # simulate without Tempo2
arrays:
  first:
    # Ten pulsars at random, timed far better than today's so that a short analysis is enough.
    count: 10
    observation: {span_yr: 12, cadence_days: 180}
    noise: {white_ns: 50}
    # The two signals to find.
    injected_background: {amplitude: 3.0e-15}
    sources:
      - {ra_deg: 60, dec_deg: -20, frequency_hz: 2.0e-8, chirp_mass_msun: 1.0e+9, strain: 1.0e-14}
    products: [background, binaries, sky]
    # Fit the noise as for real data. The other settings keep each analysis short.
    noise_fit: {use: fitted, harmonics: 8, gamma: 4.3333, chains: 2, effective_draws: 100, bayes_factor_error: null}
    background: {frequency_count: 5, lmax: 1, root_lmax: 1, null_skies: 99, jobs: 1}
    binary_search: {count: 1}
    sky: {lmax: 5, nside: 8, draws: 8}
