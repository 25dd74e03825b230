# The isotropic background of the first IPTA mock data challenge. docs/backgrounds.md says how to fill data/mdc1.
# ptamap run all evidence --configfile examples/mdc1.yaml
paper: {enabled: false}
arrays:
  mdc1:
    timing: data/mdc1
    products: [noise, background]
    noise_fit: {harmonics: 30}
    background: {root_lmax: 1, live_points: 250}
