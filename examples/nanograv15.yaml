# NANOGrav's 15-year data, beside the published values in results/arrays/nanograv15/published.csv.
# ptamap run --configfile examples/nanograv15.yaml
allow_downloads: true  # git brings the release's files into data/releases, once
paper: {enabled: false}
arrays:
  nanograv15: {release: nanograv15, products: [noise, background, binaries, sky, explanations]}
