# Settings of ptamap. The defaults repeat the experiment of Andrianov & Kopeikin.
# A key that you delete takes the value shown here. Paths start from the working directory.
# `--configfile other.yaml` and `--config key=value` are laid over this file, key by key.

results_dir: results     # where everything is written
memory_limit_gb: 8       # larger jobs are refused, or given the iterative solver
allow_downloads: false   # let git bring public releases, and PINT the ephemerides and clock files that it lacks
releases_dir: data/releases  # where the files of public releases are kept

figures:
  style: null            # a matplotlib style file, laid over ptamap's own, to match your paper
  titles: true           # false leaves them out; marks of simulated data and of results unfit to quote stay

# ---- The arrays to analyse -------------------------------------------------------------------------
# Each is a mock population, a `catalogue` to simulate, real `timing` data, or a combination. Its keys are:
#   release:             nanograv15, epta_dr2new, ppta_dr3, inpta_dr2, or a YAML file in their form;
#                        it sets the keys that the release needs, and any that you give take precedence
#   combine:             other arrays to make one array of; its products are then [noise, sky], and theirs []
#   own_noise: true      in a combination, a member's copy of a pulsar gets a red process of its own if it
#                        disagrees with the other members'
#   population: shell    or disc; it needs a `count` of pulsars, and takes
#     min_distance_kpc, max_distance_kpc    for a shell, uniform in volume (1 and 5)
#     scale_length_kpc, scale_height_kpc    for an exponential Galactic disc (3 and 0.5)
#   catalogue:           mpta, ng15, ng15_forecast, epta_dr2, ppta_dr3, a table, a folder of par or feather files,
#                        or a list of those; a table may give each pulsar its own noise, cadence and first date;
#                        beside `timing` or `combine`, one catalogue supplies the distances
#   timing:              a folder of feather, HDF5, or par and tim files; or a compressed.nc or residuals.nc
#   par_dir:             a folder of par files to use in place of those in `timing`
#   ephemeris:           such as DE440, in place of the one that the par files name
#   noise_file:          JSON noise parameters for `timing`, or a folder of such files
#   conventions:         what the noise in those files means, where they leave it open (each auto):
#     red_gamma: gamma or rnidx                 dm_amplitude: enterprise or temponest
#     par_dialect: tempo2 or pint               harmonics: enterprise, ppta or meerkat
#     equad: tnequad, if the files' t2equad keys hold an EQUAD that EFAC does not multiply
#   include, exclude:    names of the only pulsars to keep, and of pulsars to leave out
#   exclude_backends:    backends to leave out of `timing`, by name or by a pattern such as "GM_*"
#   first_mjd, last_mjd: TOAs outside these dates are left out
#   distance_scale:      multiplies every distance (1)
#   distance_error_pc:   replaces every distance error; simulated pulsars are really off by that much
#   known_distances:     in a simulation, only the first so many pulsars get that error; the others keep their
#                        catalogue's, or have 20% in a population
#   products:            any of maps, placement, sources, noise, background, binaries, targets, sensitivity,
#                        sky, explanations, partim ([maps, placement])
# An array may also set any key from `seed` to `background` below for itself. Real data and
# combinations never take the top-level `sources` and `injected_` keys, but a combination's mock members
# see one realisation of them. `name: null` switches an array off.
arrays:
  long:
    count: 500
    min_distance_kpc: 1.0
    max_distance_kpc: 5.0
    products: [maps, placement, sources]
  short:
    count: 500
    min_distance_kpc: 0.0005
    max_distance_kpc: 0.002
    products: [maps]
  stochastic:            # shows the background analysis
    count: 80
    products: [background]
    sources: []
    injected_background: {kind: hot_spot}
    observation: {span_yr: 15.0, cadence_days: 30.0}
    noise: {white_ns: 30.0}

paper:
  enabled: true          # false drops the paper's figures and the three arrays above, leaving yours
  frequency_hz: 1.0e-8   # the baseline of the sensitivity and N_trans figures
  distance_kpc: 1.0
  tolerance: 0.5         # fractional error of the limiting forms at the regime boundaries
  reference_pulsars: 10  # pulsars that N_trans allows for the quadrupole
  psf_lmax: 10           # highest multipole of the point-spread functions
  psf_ra_deg: 180        # position of their source
  psf_dec_deg: 0
  psf_exponent: 10       # power of the relative mode sensitivity that exaggerates MeerKAT's distortion

# ---- Signals and observations ----------------------------------------------------------------------
seed: 1                  # of every random draw
engine: auto             # tempo2, pint, builtin, or auto: Tempo2 where libstempo works, else builtin
                         # (par and tim files are then read by PINT)
clock_dir: null          # a folder of clock files for par and tim files, or a list of them, earlier ones first
frequencies_hz: [1.0e-8] # where amplitudes are fitted, jointly, and maps made; about 1/span or more apart

# Point sources to inject, at their ICRS position. h_plus and h_cross refer to the axes that point south
# and east there. Optional: phase_plus_deg and phase_cross_deg at the middle of the span (0), and
# frequency_hz (the first of frequencies_hz). With chirp_mass_msun, a source evolves. In place of h_plus
# and h_cross it may have an orbit, with the angles of libstempo's add_cgw:
#   strain:              h0; or distance_mpc, the luminosity distance, if it has a chirp mass
#   inclination_deg, polarisation_deg, phase_deg    (0; face-on)
# With `polarisation: breathing` or longitudinal its amplitude is h_plus; with vector, h_plus and h_cross.
sources:
  - {ra_deg: 90, dec_deg: 30, h_plus: 5.0e-14}
  - {ra_deg: 270, dec_deg: -30, h_cross: 5.0e-14}

# A stochastic background to inject. Its keys are:
#   kind: isotropic      or dipole, hot_spot, map
#   amplitude: 2.4e-15   characteristic strain at 1/yr
#   gamma: 4.3333        index of the residuals' spectrum (13/3)
#   strength: 0.5        dipole: P = 1 + strength cos(angle); hot spot: its fraction of the power
#   ra_deg: 200          the bright side of the dipole, or the centre of the hot spot
#   dec_deg: 25
#   width_deg: 30        Gaussian sigma of the hot spot
#   map_file:            for `kind: map`, a HEALPix FITS map of relative power over the source direction
#   nside: 8             one plane wave comes from each pixel of this grid
#   harmonics: 60        power is injected up to harmonics/span, or the Nyquist frequency
#   polarisation: tensor or breathing; or, if isotropic, vector or longitudinal
injected_background: null

# Errors of the `clock` and the `ephemeris` to inject, each with an amplitude, gamma and harmonics as above.
injected_errors: {}      # such as {clock: {amplitude: 1.0e-14}}

observation:             # of simulated arrays
  span_yr: 30
  cadence_days: 100
  start_mjd: 50000       # a catalogue with first dates starts at the earliest of those instead
  radio_frequencies_mhz: [1400]  # one TOA at each, in every epoch
  astrometry: false      # fit position, proper motion and parallax too, which costs sensitivity near 1/yr

noise:                   # injected into simulated arrays, and modelled in their fit
  white_ns: 10           # the uncertainty of a TOA
  efac: 1
  equad_ns: 0
  equad_convention: t2equad  # EFAC multiplies EQUAD; with tnequad it does not
  ecorr_ns: 0            # shared by the TOAs of an epoch
  red: null              # a power law: {log10_amplitude: -14, gamma: 3, components: 30}
  dm: null               # the same, scaled by (1400 MHz / frequency)^2
  chromatic: null        # the same, with its own `index` (4) in place of the 2
  # These two apply to real data as well.
  common_red: null       # a power law in every pulsar, uncorrelated, over the array's span
  max_reduced_chi2: 10   # a pulsar beyond this, and this multiple of the median, is left out

# ---- Analyses --------------------------------------------------------------------------------------
noise_fit:               # each pulsar's noise, sampled together with a common process
  use: auto              # the noise of all analyses: fitted, stated, or auto: fitted for real data only
  white: missing         # fit EFAC, EQUAD and ECORR first: for all pulsars, none, or where they are missing
  add_missing: true      # add DM noise where several bands have no DM model, and chromatic noise where it is seen
  outliers: remove       # leave out gross outliers, and list them in noise/outliers.csv; or keep
  gamma: null            # hold the common process's index, as at 4.3333; null samples it
  harmonics: null        # of the span, that carry the common process; null is 14, or all 30 if it stands out above
  marginalise: null      # errors of the clock or the ephemeris to allow for, such as [clock]; null takes those
                         # that are clearly in the data
  red: all               # pulsars have red noise; or only where it is stated, up to its stated frequency
  hold: []               # processes to keep at their stated values, such as [gp_sw]
  hold_chromatic: false  # hold all but the red noise
  processes: {}          # changes to the stated noise; docs/methods/noise.md has the names. For example:
  #   band_noise_700-960MHz: {add_to: [J1909-3744], components: 40}
  #   chromatic: {add_to: all, index: [2, 7]}    # a range samples the chromatic index
  #   gp_sw: {only_in: [J1744-1134]}
  spectrum: power_law    # of the common process, which the maps and the searches take: or running_power_law,
                         # broken_power_law, turnover, free, or one under `spectra`
  compare: []            # further spectra, which the product `noise` weighs against the power law
  spectra: {}            # your own, each a function of that name in a Python file; see docs/guides/spectra.md:
  #   flat: {file: my_spectra.py, priors: {log10_strain: [-17, -13]}}
  priors:                # uniform, by family or by a process's name
    common: {log10_amplitude: [-18, -11], gamma: [0, 7]}    # and any other parameter of a built-in spectrum
    red: {log10_amplitude: [-20, -11], gamma: [0, 7]}
    dm: {log10_amplitude: [-20, -10], gamma: [0, 7]}
    chromatic: {log10_amplitude: [-20, -10], gamma: [0, 7]}
    gp_sw: {log10_amplitude: [-10, -3], gamma: [-4, 4]}     # the solar wind
    hf_noise: {log10_amplitude: [-20, -11], gamma: [0, 7]}
    band_noise: {log10_amplitude: [-20, -11], gamma: [0, 7]}
    group_noise: {log10_amplitude: [-20, -11], gamma: [0, 7]}
    spectrum: {log10_rms_s: [-10, -4]}                      # the free spectrum
  chains: 4              # one job each
  draws: 250             # kept of each chain
  effective_draws: 400   # the chains go on until they have this many together and agree,
  max_sweeps: 20000      # or each has made this many sweeps
  bayes_factor_error: 0.15  # to reach in its logarithm; null leaves the Bayes factor out
  free_spectrum: true    # the product `noise` also fits a free power at each harmonic
  published: null        # a release with whose published values it also compares; `release` sets this

maps:
  lmax: 21               # highest multipole
  models: [earth, full]  # the responses to reconstruct with; the pulsar term is always injected
  estimator: svd         # the paper's truncated SVD, or wiener
  cutoff: 0.1            # svd: keep singular values of at least this fraction of the largest
  modes: null            # svd: keep this many instead
  rescale_errors: true   # svd: scale the covariance by sigma-hat squared, as the paper does
  prior_power: null      # mean |a_lm|^2 of the sky; null estimates it from the data
  max_phase_error_rad: 0.3  # beyond this omega * (distance error), a pulsar term counts as noise
  nside: null            # of the HEALPix maps; null takes 32, or more for a high lmax
  solver: auto           # dense, iterative, or auto: dense while it fits memory_limit_gb
  epsilon: 1.0e-6        # iterative: accuracy of the operator and of the solution
  error_draws: 16        # iterative: noise realisations behind the error bars

placement:
  candidates: null       # a catalogue of pulsars to rank by the information that each would add

source_search:
  count: 2               # candidates to find
  pulsar_term: true      # go on to the coherent fit where distances allow
  false_alarm: 0.01      # threshold for a detection, over the whole sky and all frequencies

binary_search:
  count: 3               # the most candidates; the search ends with the first that is not detected
  false_alarm: 0.01      # threshold for a detection, over the whole sky and the band
  lowest_hz: null        # of the band; null is 0.5/span
  highest_hz: null       # null is the highest harmonic of the compressed data; TOAs allow up to 150/span

host_galaxies: null      # a table of galaxies, to rank in the regions of `sources` and `binaries`
targets: null            # a table of galaxies for the product `targets`: a name, a position, and where known
                         # frequency_hz, and distance_mpc or redshift; without a frequency, the band above is searched

sky:                     # posterior maps of the fitted background's harmonics, and `explanations`
  polarisations: [tensor]  # to map; also breathing, vector, longitudinal (which needs every distance)
  marginalise: []        # clock, ephemeris: errors to remove from the maps, beside those that the fit marginalises
  lmax: 10               # highest multipole
  nside: 16              # of the HEALPix maps
  draws: 32              # noise draws to average over; each also gives one posterior draw of the sky
  max_pulsars: 150       # a larger array is cut to its best; the time goes as their number cubed

background:
  frequency_count: 10    # harmonics of the span to fit
  gamma: 4.333333333333333  # index of the residuals' spectrum, held fixed
  lmax: 2                # highest multipole L of the free coefficients A_LM
  root_lmax: 2           # that of the power's square root, in the non-negative fit and the tests
  null_skies: 200        # simulated skies behind the p-values
  jobs: 2                # jobs that share them
  priors:                # uniform; for the target `evidence`, and the limits on C_L
    log10_amplitude: [-18, -11]
    root_coefficient: 1  # bound on each coefficient of the power's square root, relative to its monopole
  live_points: 500       # of the nested sampler
  calibration:           # for the target `calibration`
    isotropic_skies: 200
    dipole_strengths: [0.25, 0.5, 0.75, 1.0]
    dipole_skies: 40     # at each strength
    null_skies: 39       # behind each sky's p-value
    jobs: 8

# ---- Studies ---------------------------------------------------------------------------------------
# Each sweep varies dotted keys, as a grid, as named variants, or both. examples/ holds several.
#   by_count:
#     array: long        # the array to start from
#     measure: maps      # or sources, binaries, sensitivity
#     fixed: {maps.lmax: 12}                            # for every point
#     grid: {array.count: [50, 200], seed: [1, 2, 3]}   # the first key is the plot's x axis
#     variants: {quiet: {}, noisy: {noise.white_ns: 1000}}
#     jobs: 2            # jobs that share the points
sweeps: {}

galaxy:                  # for the target `galaxy`; it takes the first frequency and `observation`
  counts: [100, 300, 1000, 3000, 10000, 30000, 100000, 300000]
  lmax: 100
  populations: [shell, disc]
  skies: [smooth, points]  # a Gaussian sky that stops at lmax, and point sources at random
  point_sources: 20      # how many
  strain: 7.0e-14        # of either sky: that of all its sources in quadrature, as for the paper's two
  white_ns: [100, 1000]
  realisations: 3        # for arrays of up to 3000 pulsars; larger ones take one
  epsilon: 1.0e-4        # accuracy of the operator and of the solution
  min_distance_kpc: 1    # of the shell
  max_distance_kpc: 5
  scale_length_kpc: 3    # of the disc
  scale_height_kpc: 0.5
