# NANOGrav, EPTA and Parkes as one array, with every product. Open results/arrays/world/summary.html.
# ptamap run --configfile examples/world.yaml
allow_downloads: true  # git brings the releases' files into data/releases, once
paper: {enabled: false}
arrays:
  # Without products of their own, the members keep their stated DM noise. With [noise], they enter at their own fits.
  nanograv: {release: nanograv15, products: []}
  epta: {release: epta_dr2new, products: []}
  parkes: {release: ppta_dr3, products: []}
  world:
    combine: [nanograv, epta, parkes]
    products: [noise, background, binaries, sky, explanations]
