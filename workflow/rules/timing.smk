"""From pulsars to amplitudes. Simulated and real data meet at the residuals."""

from ptamap.pipeline.planning import combination, noise, timing

# The rule `residuals` makes this, or for an array of other arrays the rule `combined`.
RESIDUALS = "<results>/arrays/{array}/residuals.nc"
# The keys of `noise` that are injected into a simulation.
MOCK_NOISE = (
    "noise.white_ns",
    "noise.efac",
    "noise.equad_ns",
    "noise.equad_convention",
    "noise.ecorr_ns",
    "noise.red",
    "noise.dm",
    "noise.chromatic",
    "noise.common_red",
)


rule catalogue:
    """Positions and distances of an array's pulsars."""
    input:
        files=files_of_keys("catalogue", pulsar_folder="timing"),
    output:
        nc="<results>/arrays/{array}/catalogue.nc",
    log:
        "<results>/logs/arrays/{array}/catalogue.log",
    params:
        **call_one_of(
            timing.has_mock_pulsars,
            {
                True: Step(
                    "timing.mock_catalogue",
                    "seed",
                    "{array}",
                    "population",
                    "count",
                    "min_distance_kpc",
                    "max_distance_kpc",
                    "scale_length_kpc",
                    "scale_height_kpc",
                    "distance_scale",
                    "distance_error_pc",
                ),
                False: Step(
                    "timing.listed_catalogue",
                    "catalogue",
                    "include",
                    "exclude",
                    "distance_scale",
                    "distance_error_pc",
                    pulsar_folder="timing",
                ),
            },
        ),
    resources:
        **needs(timing.catalogue_cost),
    group:
        small("prepare")
    shell:
        STEP


rule residuals:
    """Timing residuals, simulated or read from a data release."""
    input:
        catalogue=rules.catalogue.output.nc,
        catalogues=each(rules.catalogue.output.nc, timing.under_one_sky),
        files=files_of_keys("timing", "par_dir", "noise_file", "injected_background", clock_dir=timing.clock_dir),
    output:
        nc=RESIDUALS,
    log:
        "<results>/logs/arrays/{array}/residuals.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/residuals.tsv"
    wildcard_constraints:
        array=arrays_where(lambda array: not combination.is_combined(array)),
    params:
        **call_one_of(
            timing.is_simulated,
            {
                True: Step(
                    "timing.simulated_residuals",
                    "seed",
                    "{array}",
                    "injected_background",
                    "injected_errors",
                    "observation",
                    noise=MOCK_NOISE,
                    shared_sky=timing.shared_sky,
                    engine=timing.engine,
                    sources=timing.injected_sources,
                ),
                False: Step(
                    "timing.observed_residuals",
                    "seed",
                    "{array}",
                    "injected_background",
                    "injected_errors",
                    "timing",
                    "noise_file",
                    "par_dir",
                    "ephemeris",
                    "include",
                    "exclude",
                    "exclude_backends",
                    "first_mjd",
                    "last_mjd",
                    "conventions",
                    "allow_downloads",
                    clock_dir=timing.clock_dir,
                    engine=timing.engine,
                    sources=timing.injected_sources,
                ),
            },
        ),
    threads: cores(timing.residuals_cost)
    resources:
        **needs(timing.residuals_cost),
    group:
        small("prepare")
    shell:
        STEP


rule amplitudes:
    """Complex amplitudes at the config's frequencies."""
    input:
        residuals=RESIDUALS,
        fit=branch(look_up(noise.is_fitted), then="<results>/arrays/{array}/noise/fit.nc"),
    output:
        nc="<results>/arrays/{array}/amplitudes.nc",
    log:
        "<results>/logs/arrays/{array}/amplitudes.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/amplitudes.tsv"
    params:
        **call("timing.amplitudes", "frequencies_hz", "noise.common_red", "noise.max_reduced_chi2"),
    resources:
        **needs(timing.amplitudes_cost),
    group:
        small("analyse")
    shell:
        STEP


rule partim:
    """A simulation as par and tim files."""
    input:
        residuals=RESIDUALS,
    output:
        folder=directory("<results>/arrays/{array}/partim"),
    log:
        "<results>/logs/arrays/{array}/partim.log",
    params:
        **call("timing.partim"),
    resources:
        **needs(timing.amplitudes_cost),
    group:
        small("analyse")
    shell:
        STEP
