citation: The EPTA Collaboration's second data release, DR2new, arXiv:2306.16214
pulsar_count: 25
repositories:
  discovery:
    url: https://github.com/nanograv/discovery.git
    commit: bc7837d2b55297387fa385212a04ed2b3762bcc2
    paths: ["data/epta_dr2/*.feather"]
  tutorial:
    url: https://github.com/golamshaifullah/EPTADR2_tutorial.git
    commit: cd4787d24be191ff5e29915c03c0e33d1d5fda89
    paths: [data/EPTA_DR2/noisefiles/DR2new]
array:
  # These residuals are of DR2new+, which is DR2new with the GMRT's TOAs added.
  timing: "{discovery}/data/epta_dr2"
  exclude_backends: ["GM_*"]
  noise_file: "{tutorial}/data/EPTA_DR2/noisefiles/DR2new"
  conventions: {dm_amplitude: temponest}
  products: [noise]
  noise_fit:
    harmonics: 9
    red: stated
    priors:
      common: {log10_amplitude: [-18, -10]}
      red: {log10_amplitude: [-18, -10]}
      # The release's bounds of -18 and -10 are in TempoNest's units.
      dm: {log10_amplitude: [-19.64, -11.64]}
      chromatic: {log10_amplitude: [-18, -10]}
  background: {frequency_count: 9}
published:
  - {quantity: fixed_log10_amplitude, value: -14.61, tolerance: 0.04, source: "arXiv:2306.16214", second_hand: true,
     claim: "log10 A at gamma = 13/3, median"}
  - {quantity: fixed_log10_amplitude_5, value: -14.73, tolerance: 0.04, source: "arXiv:2306.16214", second_hand: true,
     claim: "log10 A at gamma = 13/3, 5%"}
  - {quantity: fixed_log10_amplitude_95, value: -14.5, tolerance: 0.04, source: "arXiv:2306.16214", second_hand: true,
     claim: "log10 A at gamma = 13/3, 95%"}
  - {quantity: log10_amplitude, value: -13.94, tolerance: 0.09, source: "arXiv:2306.16214", second_hand: true,
     claim: "log10 A with gamma free, median"}
  - {quantity: log10_amplitude_5, value: -14.42, tolerance: 0.09, source: "arXiv:2306.16214", second_hand: true,
     claim: "log10 A with gamma free, 5%"}
  - {quantity: log10_amplitude_95, value: -13.71, tolerance: 0.09, source: "arXiv:2306.16214", second_hand: true,
     claim: "log10 A with gamma free, 95%"}
  - {quantity: gamma, value: 2.71, tolerance: 0.25, source: "arXiv:2306.16214", second_hand: true,
     claim: "gamma, median"}
  - {quantity: gamma_5, value: 2.0, tolerance: 0.25, source: "arXiv:2306.16214", second_hand: true,
     claim: "gamma, 5%"}
  - {quantity: gamma_95, value: 3.89, tolerance: 0.25, source: "arXiv:2306.16214", second_hand: true,
     claim: "gamma, 95%"}
  - {quantity: log_bayes_factor, value: 4.09, tolerance: 0.25, source: "arXiv:2306.16214",
     claim: "ln of the Bayes factor (60), Hellings-Downs over uncorrelated"}
  - {quantity: fixed_hd_snr, value: 3.5, tolerance: 0.25, source: "arXiv:2306.16214", second_hand: true,
     claim: "S/N of the optimal statistic at gamma = 13/3"}
