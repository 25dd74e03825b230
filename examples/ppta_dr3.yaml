# Parkes's DR3, beside the published values in results/arrays/parkes/published.csv.
# ptamap run --configfile examples/ppta_dr3.yaml
allow_downloads: true  # git brings the release's files into data/releases, once
paper: {enabled: false}
arrays:
  parkes: {release: ppta_dr3}
