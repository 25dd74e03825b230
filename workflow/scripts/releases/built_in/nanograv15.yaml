citation: The NANOGrav Collaboration's 15-year data set, arXiv:2306.16213
pulsar_count: 67
repositories:
  discovery:
    url: https://github.com/nanograv/discovery.git
    commit: bc7837d2b55297387fa385212a04ed2b3762bcc2
    paths: ["data/v1p1_*.feather"]
array:
  timing: "{discovery}/data"
  conventions: {red_gamma: rnidx}
  products: [noise]
  noise_fit: {harmonics: 14, red: all}
published:
  - {quantity: fixed_log10_amplitude, value: -14.62, tolerance: 0.03, source: "arXiv:2306.16213",
     claim: "log10 A at gamma = 13/3, median"}
  - {quantity: fixed_log10_amplitude_5, value: -14.74, tolerance: 0.03, source: "arXiv:2306.16213",
     claim: "log10 A at gamma = 13/3, 5%"}
  - {quantity: fixed_log10_amplitude_95, value: -14.51, tolerance: 0.03, source: "arXiv:2306.16213",
     claim: "log10 A at gamma = 13/3, 95%"}
  - {quantity: log10_amplitude, value: -14.19, tolerance: 0.06, source: "arXiv:2306.16213",
     claim: "log10 A with gamma free, median"}
  - {quantity: log10_amplitude_5, value: -14.43, tolerance: 0.06, source: "arXiv:2306.16213",
     claim: "log10 A with gamma free, 5%"}
  - {quantity: log10_amplitude_95, value: -13.97, tolerance: 0.06, source: "arXiv:2306.16213",
     claim: "log10 A with gamma free, 95%"}
  - {quantity: gamma, value: 3.25, tolerance: 0.15, source: "arXiv:2306.16213",
     claim: "gamma, median"}
  - {quantity: gamma_5, value: 2.66, tolerance: 0.15, source: "arXiv:2306.16213",
     claim: "gamma, 5%"}
  - {quantity: gamma_95, value: 3.84, tolerance: 0.15, source: "arXiv:2306.16213",
     claim: "gamma, 95%"}
  - {quantity: log_bayes_factor, value: 5.31, tolerance: 0.25, source: "arXiv:2306.16213",
     claim: "ln of the Bayes factor (202), Hellings-Downs over uncorrelated"}
  - {quantity: hd_snr, value: 4.98, tolerance: 0.25, source: "arXiv:2306.16213",
     claim: "S/N of the optimal statistic with gamma free"}
  - {quantity: fixed_hd_snr, value: 4.49, tolerance: 0.25, source: "arXiv:2306.16213",
     claim: "S/N of the optimal statistic at gamma = 13/3"}
  - {quantity: strain_limit_4.3nHz, value: 1.03e-14, tolerance: 3.1e-15, source: "arXiv:2306.16222",
     claim: "95% limit on a binary's strain at 4.3 nHz, sky mean (published without correlations)"}
  - {quantity: strain_limit_5.9nHz, value: 7.37e-15, tolerance: 2.2e-15, source: "arXiv:2306.16222",
     claim: "95% limit on a binary's strain at 5.9 nHz, sky mean (published without correlations)"}
  - {quantity: strain_limit_9.3nHz, value: 7.29e-15, tolerance: 2.2e-15, source: "arXiv:2306.16222",
     claim: "95% limit on a binary's strain at 9.3 nHz, sky mean (published without correlations)"}
  - {quantity: strain_limit_14.8nHz, value: 9.2e-15, tolerance: 2.8e-15, source: "arXiv:2306.16222",
     claim: "95% limit on a binary's strain at 14.8 nHz, sky mean (published without correlations)"}
  - {quantity: clock_snr_in_tensor_clock_ephemeris, value: 2.65, tolerance: 0.25, source: "arXiv:2306.16213",
     claim: "S/N of a monopole, fitted with a dipole and Hellings-Downs"}
  - {quantity: ephemeris_snr_in_tensor_clock_ephemeris, value: 1.15, tolerance: 0.25, source: "arXiv:2306.16213",
     claim: "S/N of a dipole, fitted with a monopole and Hellings-Downs"}
  - {quantity: tensor_snr_in_tensor_clock_ephemeris, value: 2.95, tolerance: 0.25, source: "arXiv:2306.16213",
     claim: "S/N of Hellings-Downs, fitted with a monopole and a dipole"}
  - {quantity: breathing_snr_in_breathing, value: 4.6, tolerance: 0.25, source: "arXiv:2310.12138",
     claim: "S/N of breathing waves alone"}
  - {quantity: tensor_snr_in_tensor_breathing, value: 3.5, tolerance: 0.25, source: "arXiv:2310.12138",
     claim: "S/N of Hellings-Downs, fitted with breathing waves"}
  - {quantity: breathing_snr_in_tensor_breathing, value: 3.0, tolerance: 0.25, source: "arXiv:2310.12138",
     claim: "S/N of breathing waves, fitted with Hellings-Downs"}
  - {quantity: log10_p_value, value: -3.72, tolerance: 0.48, source: "arXiv:2306.16213",
     claim: "log10 of the p-value (1.9e-4) of the mean S/N, analytic"}
