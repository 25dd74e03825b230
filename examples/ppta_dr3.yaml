# Parkes's DR3, beside the published values in results/arrays/parkes/published.csv.
# snakemake --cores 2 --configfile examples/ppta_dr3.yaml
allow_downloads: true  # git brings the release's files into data/releases, once
paper: {enabled: false}
arrays:
  parkes: {release: ppta_dr3}
