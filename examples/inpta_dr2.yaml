# InPTA's DR2, beside the published values in results/arrays/inpta/published.csv.
# ptamap run --configfile examples/inpta_dr2.yaml
allow_downloads: true  # git brings the release's files into data/releases, once
paper: {enabled: false}
arrays:
  inpta: {release: inpta_dr2}
