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
  noise_fit:
    harmonics: 27
    red: stated
    add_missing: false
    processes:
      gp_sw:
        only_in: [J0437-4715, J0711-6830, J0900-3144, J1024-0719, J1643-1224, J1713+0747, J1730-2304, J1744-1134,
                  J1909-3744, J2145-0750]
    priors:
      red: &parkes {log10_amplitude: [-18, -11]}
      dm: *parkes
      chromatic: *parkes
      hf_noise: *parkes
      band_noise: *parkes
      group_noise: *parkes
published:
  - {quantity: fixed_log10_amplitude, value: -14.68, tolerance: 0.05, source: "arXiv:2306.16215", second_hand: true,
     claim: "log10 A at gamma = 13/3, median"}
  - {quantity: log10_amplitude, value: -14.51, tolerance: 0.08, source: "arXiv:2306.16215", second_hand: true,
     claim: "log10 A with gamma free, median"}
  - {quantity: gamma, value: 3.87, tolerance: 0.2, source: "arXiv:2306.16215", second_hand: true,
     claim: "gamma, median"}
