# Noise, background, binaries and maps from the 25 pulsars of EPTA's DR2new.
# ptamap run --configfile examples/epta_dr2.yaml
allow_downloads: true  # git brings the release's files into data/releases, once
paper: {enabled: false}
arrays:
  epta:
    release: epta_dr2new
    products: [noise, background, binaries, sky, explanations, maps, placement]
    frequencies_hz: [3.0e-9, 6.0e-9, 9.0e-9]
    maps: {lmax: 6, models: [full], rescale_errors: false}
    placement: {candidates: mpta}
