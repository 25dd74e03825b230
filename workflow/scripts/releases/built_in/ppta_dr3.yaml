citation: The Parkes Pulsar Timing Array's third data release, Zic et al., PASA 40, 49, and arXiv:2306.16215
pulsar_count: 32
repositories:
  parkes:
    url: https://github.com/danielreardon/PPTA-DR3.git
    commit: fdbe6eb1c86d4c6cf2f1f518711e44ad1a9fd3fa
    paths:
      - analysis_codes/data/all/*.par
      - analysis_codes/data/all/*.tim
      - analysis_codes/data/all/noiseFiles_maxlike
      - clockfiles
  clocks:
    url: https://github.com/ipta/pulsar-clock-corrections.git
    commit: 7a337a7dd2b69af21a956a5eb7c0599a277d60af
    paths: [T2runtime/clock/gps2utc.clk, T2runtime/clock/tai2tt_bipm2020.clk]
array:
  timing: "{parkes}/analysis_codes/data/all"
  noise_file: "{parkes}/analysis_codes/data/all/noiseFiles_maxlike"
  clock_dir: ["{parkes}/clockfiles", "{clocks}/T2runtime/clock"]
  ephemeris: DE440
  exclude: [J1824-2452A, J1741+1351]
  conventions: {harmonics: ppta}
  products: [noise]
  noise_fit: {harmonics: 28, red: stated, add_missing: false}
published:
  - {quantity: fixed_log10_amplitude, value: -14.68, tolerance: 0.05, source: "arXiv:2306.16215", second_hand: true,
     claim: "log10 A at gamma = 13/3, median"}
  - {quantity: log10_amplitude, value: -14.51, tolerance: 0.08, source: "arXiv:2306.16215", second_hand: true,
     claim: "log10 A with gamma free, median"}
  - {quantity: gamma, value: 3.87, tolerance: 0.2, source: "arXiv:2306.16215", second_hand: true,
     claim: "gamma, median"}
  - {quantity: log_bayes_factor, value: 0.55, tolerance: 0.25, source: "arXiv:2306.16215", second_hand: true,
     claim: "ln of the Bayes factor (1.5 to 2), Hellings-Downs over uncorrelated"}
