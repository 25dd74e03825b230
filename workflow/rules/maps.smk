"""From amplitudes to maps, for each array, frequency and response model."""

from workflow.scripts.maps import settings as maps

RESPONSE = ("{model}", "{frequency_hz}", "maps.lmax", "maps.max_phase_error_rad")
WEIGHTING = ("maps.estimator", "maps.prior_power")
TRUNCATION = ("maps.cutoff", "maps.modes", "maps.rescale_errors")
ITERATION = ("seed", "maps.epsilon", "maps.error_draws")


rule design_matrix:
    """The response of each pulsar to each mode."""
    input:
        catalogue=rules.catalogue.output.nc,
    output:
        nc="<results>/arrays/{array}/{frequency}/{model}/design.nc",
    log:
        "<results>/logs/arrays/{array}/{frequency}/{model}/design.log",
    params:
        **call("maps.steps.design_matrix", *RESPONSE),
    resources:
        **needs(maps.svd_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule svd:
    """The SVD of the whitened design matrix."""
    input:
        design=rules.design_matrix.output.nc,
        amplitudes=rules.amplitudes.output.nc,
    output:
        nc="<results>/arrays/{array}/{frequency}/{model}/svd.nc",
    log:
        "<results>/logs/arrays/{array}/{frequency}/{model}/svd.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/{frequency}/{model}/svd.tsv"
    params:
        **call("maps.steps.svd", *WEIGHTING),
    resources:
        **needs(maps.svd_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule fisher:
    """Rank, condition number and cosines."""
    input:
        design=rules.design_matrix.output.nc,
        svd=rules.svd.output.nc,
    output:
        nc="<results>/arrays/{array}/{frequency}/{model}/fisher.nc",
    log:
        "<results>/logs/arrays/{array}/{frequency}/{model}/fisher.log",
    params:
        **call("ptamap.maps.linear.fisher.fisher"),
    resources:
        **needs(maps.svd_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule reconstruction:
    """The sky's coefficients and their covariance: from the SVD, or for too large an array without a design matrix."""
    input:
        svd=dataset_of("svd", when=maps.is_dense),
        amplitudes=dataset_of("amplitudes", when=lambda scope: not maps.is_dense(scope)),
    output:
        nc="<results>/arrays/{array}/{frequency}/{model}/reconstruction.nc",
    log:
        "<results>/logs/arrays/{array}/{frequency}/{model}/reconstruction.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/{frequency}/{model}/reconstruction.tsv"
    params:
        **call_one_of(
            maps.is_dense,
            {
                True: Step("maps.steps.reconstruction", *TRUNCATION, sources=maps.mapped_sources),
                False: Step("maps.steps.iterative", *RESPONSE, *WEIGHTING, *TRUNCATION, *ITERATION, sources=maps.mapped_sources),
            },
        ),
    threads: cores(maps.solver_cost)
    resources:
        **needs(maps.solver_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule maps:
    """Strain, uncertainty and signal-to-noise maps."""
    input:
        reconstruction=rules.reconstruction.output.nc,
    output:
        nc="<results>/arrays/{array}/{frequency}/{model}/maps.nc",
        fits="<results>/arrays/{array}/{frequency}/{model}/maps.fits",
    log:
        "<results>/logs/arrays/{array}/{frequency}/{model}/maps.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/{frequency}/{model}/maps.tsv"
    params:
        **call("maps.steps.maps", nside=maps.nside, then="maps.steps.fits"),
    resources:
        **needs(maps.pixels_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule placement:
    """The information that one more pulsar would add."""
    input:
        svd=dataset_of("svd", over=maps.placement_model),
        files=files_of_keys("placement.candidates"),
    output:
        nc="<results>/arrays/{array}/{frequency}/placement.nc",
    log:
        "<results>/logs/arrays/{array}/{frequency}/placement.log",
    params:
        **call("maps.steps.placement", "placement.candidates", "maps.cutoff", "maps.max_phase_error_rad"),
    resources:
        **needs(maps.svd_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule candidate_table:
    """Candidate pulsars, best first."""
    input:
        placement=rules.placement.output.nc,
    output:
        csv=shown("<results>/arrays/{array}/{frequency}/candidates.csv", "candidate_table", "Arrays"),
    log:
        "<results>/logs/arrays/{array}/{frequency}/candidates.csv.log",
    params:
        **call("maps.steps.candidate_table"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule map_figures:
    """A reconstruction with its coefficients, and its uncertainty and signal-to-noise ratio."""
    input:
        maps=dataset_of("maps"),
        reconstruction=dataset_of("reconstruction"),
    output:
        **figure("map_figure", "map_{array}_{model}{later}", "Maps"),
        **figure("snr_figure", "snr_{array}_{model}{later}", "Maps"),
    log:
        "<results>/logs/figures/map_{array}_{model}{later}.log",
    params:
        **draw("maps.figures", "{array}"),
    resources:
        **needs(maps.pixels_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule fisher_figure:
    """The singular values and Fisher diagnostics of an array."""
    input:
        fishers=dataset_of("fisher", over=Scope.models),
    output:
        **figure("fisher_figure", "fisher_{array}{later}", "Arrays"),
    log:
        "<results>/logs/figures/fisher_{array}{later}.log",
    params:
        **draw("maps.figures", "{array}"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule placement_figure:
    """Where one more pulsar would help most."""
    input:
        placement=dataset_of("placement"),
    output:
        **figure("placement_figure", "placement_{array}{later}", "Arrays"),
    log:
        "<results>/logs/figures/placement_{array}{later}.log",
    params:
        **draw("maps.figures", "{array}"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP
