citation: The InPTA Collaboration's second data release, arXiv:2506.16769
pulsar_count: 27
repositories:
  inpta:
    url: https://github.com/inpta/InPTA.DR2.git
    commit: e2806fcb2c238ec38dd80784dfcb1e6c82f54728
    paths: ["J*", DM12.par]
  clocks:
    url: https://github.com/ipta/pulsar-clock-corrections.git
    commit: 7a337a7dd2b69af21a956a5eb7c0599a277d60af
    paths: [T2runtime/clock/gmrt2gps.clk, T2runtime/clock/gps2utc.clk, T2runtime/clock/tai2tt_bipm2023.clk]
array:
  timing: "{inpta}"
  # The par files beside the TOAs hold DMX at values from the same data, which has absorbed slow signals.
  par_dir: "{inpta}/DM12.par"
  clock_dir: "{clocks}/T2runtime/clock"
  products: [noise]
  # The release has no noise files.
  noise_fit: {white: all, add_missing: true}
published:
  - {quantity: fixed_log10_amplitude_limit, value: -13.47, tolerance: 0.15, source: "arXiv:2608.02808", second_hand: true,
     claim: "95% limit on log10 A at gamma = 13/3 (ours is uniform in A)"}
