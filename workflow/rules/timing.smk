"""From pulsars to amplitudes. Simulated and real data meet at the residuals."""

from workflow.scripts.noise import settings as noise
from workflow.scripts.timing import settings as timing

# An array of other arrays has its residuals from the rule `combined`.
RESIDUALS = dataset_of(lambda scope: "combined" if scope.pulsars.combine else "residuals")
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
                    "timing.steps.mock_catalogue",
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
                    "known_distances",
                ),
                False: Step(
                    "timing.steps.listed_catalogue",
                    "catalogue",
                    "include",
                    "exclude",
                    "distance_scale",
                    "distance_error_pc",
                    "known_distances",
                    pulsar_folder="timing",
                ),
            },
        ),
    resources:
        **needs(timing.catalogue_cost),
    group:
        small("prepare")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule residuals:
    """Timing residuals, simulated or read from a data release."""
    input:
        catalogue=rules.catalogue.output.nc,
        catalogues=dataset_of("catalogue", over=timing.under_one_sky),
        files=files_of_keys("timing", "par_dir", "noise_file", "injected_background", clock_dir=timing.clock_dir),
    output:
        nc="<results>/arrays/{array}/residuals.nc",
    log:
        "<results>/logs/arrays/{array}/residuals.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/residuals.tsv"
    wildcard_constraints:
        array=any_of(name for name, array in ROOT.by_name.items() if not array.pulsars.combine),
    params:
        **call_one_of(
            lambda scope: scope.pulsars.is_simulated,
            {
                True: Step(
                    "timing.steps.simulated_residuals",
                    "seed",
                    "{array}",
                    "injected_background",
                    "injected_errors",
                    "observation",
                    noise=MOCK_NOISE,
                    shared_sky=timing.shared_sky,
                    engine="{engine}",
                    sources="{sources}",
                ),
                False: Step(
                    "timing.steps.observed_residuals",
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
                    engine="{engine}",
                    sources="{sources}",
                ),
            },
        ),
    threads: cores(timing.residuals_cost)
    resources:
        **needs(timing.residuals_cost),
    group:
        small("prepare")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule amplitudes:
    """Complex amplitudes at the config's frequencies."""
    input:
        residuals=RESIDUALS,
        fit=dataset_of("noise_fit", when=noise.is_fitted),
    output:
        nc="<results>/arrays/{array}/amplitudes.nc",
    log:
        "<results>/logs/arrays/{array}/amplitudes.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/amplitudes.tsv"
    params:
        **call("timing.steps.amplitudes", "frequencies_hz", "noise.common_red", "noise.max_reduced_chi2"),
    resources:
        **needs(timing.amplitudes_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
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
        **call("timing.steps.partim"),
    resources:
        **needs(timing.amplitudes_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP
