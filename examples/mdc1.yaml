# The isotropic background of the first IPTA mock data challenge. Its data come with enterprise:
# git clone --depth 1 https://github.com/nanograv/enterprise data/enterprise
# cp -r data/enterprise/tests/data/mdc1 data/
# ptamap run all evidence --configfile examples/mdc1.yaml
paper: {enabled: false}
arrays:
  mdc1:
    timing: data/mdc1
    products: [noise, background]
    noise_fit: {harmonics: 30}
    background: {root_lmax: 1, live_points: 250}
