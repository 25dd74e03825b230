# EPTA's DR2new, beside the published values in results/arrays/epta/published.csv.
# ptamap run --configfile examples/epta_dr2new.yaml
allow_downloads: true  # git brings the release's files into data/releases, once
paper: {enabled: false}
arrays:
  epta: {release: epta_dr2new}
