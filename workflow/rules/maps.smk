"""From amplitudes to maps, for each array, frequency and response model."""

from ptamap.pipeline.planning import maps

# Either of two rules makes this, depending on the array's solver.
RECONSTRUCTION = "<results>/arrays/{array}/{frequency}/{model}/reconstruction.nc"


rule design_matrix:
    """The response of each pulsar to each mode."""
    input:
        catalogue=rules.catalogue.output.nc,
    output:
        nc="<results>/arrays/{array}/{frequency}/{model}/design.nc",
    log:
        "<results>/logs/arrays/{array}/{frequency}/{model}/design.log",
    params:
        **call(
            "maps.design_matrix",
            "{model}",
            "maps.lmax",
            "maps.max_phase_error_rad",
            frequency_hz=maps.frequency_hz,
        ),
    resources:
        **needs(maps.svd_cost),
    group:
        small("analyse")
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
        **call("maps.svd", "maps.estimator", "maps.prior_power"),
    resources:
        **needs(maps.svd_cost),
    group:
        small("analyse")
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
        **call("maps.fisher"),
    resources:
        **needs(maps.svd_cost),
    group:
        small("analyse")
    shell:
        STEP


rule reconstruction:
    """The sky's coefficients and their covariance, from the SVD."""
    input:
        svd=rules.svd.output.nc,
    output:
        nc=RECONSTRUCTION,
    log:
        "<results>/logs/arrays/{array}/{frequency}/{model}/reconstruction.log",
    wildcard_constraints:
        array=arrays_where(maps.is_dense),
    params:
        **call("maps.reconstruction", "maps.cutoff", "maps.modes", "maps.rescale_errors", sources=maps.mapped_sources),
    resources:
        **needs(maps.svd_cost),
    group:
        small("analyse")
    shell:
        STEP


rule iterative_reconstruction:
    """The same without a design matrix, for arrays too large for the SVD."""
    input:
        amplitudes=rules.amplitudes.output.nc,
    output:
        nc=RECONSTRUCTION,
    log:
        "<results>/logs/arrays/{array}/{frequency}/{model}/reconstruction.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/{frequency}/{model}/reconstruction.tsv"
    wildcard_constraints:
        array=arrays_where(lambda scope: not maps.is_dense(scope)),
    params:
        **call(
            "maps.iterative_reconstruction",
            "seed",
            "{model}",
            "maps.lmax",
            "maps.max_phase_error_rad",
            "maps.estimator",
            "maps.prior_power",
            "maps.cutoff",
            "maps.modes",
            "maps.rescale_errors",
            "maps.epsilon",
            "maps.error_draws",
            frequency_hz=maps.frequency_hz,
            sources=maps.mapped_sources,
        ),
    threads: cores(maps.iteration_cost)
    resources:
        **needs(maps.iteration_cost),
    shell:
        STEP


rule maps:
    """Strain, uncertainty and signal-to-noise maps."""
    input:
        reconstruction=RECONSTRUCTION,
    output:
        nc="<results>/arrays/{array}/{frequency}/{model}/maps.nc",
    log:
        "<results>/logs/arrays/{array}/{frequency}/{model}/maps.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/{frequency}/{model}/maps.tsv"
    params:
        **call("maps.maps", nside=maps.nside),
    resources:
        **needs(maps.pixels_cost),
    group:
        small("analyse")
    shell:
        STEP


rule fits:
    """Those maps as HEALPix FITS."""
    input:
        maps=rules.maps.output.nc,
    output:
        fits="<results>/arrays/{array}/{frequency}/{model}/maps.fits",
    log:
        "<results>/logs/arrays/{array}/{frequency}/{model}/maps.fits.log",
    params:
        **call("maps.fits"),
    resources:
        **needs(maps.pixels_cost),
    group:
        small("present")
    shell:
        STEP


rule placement:
    """The information that one more pulsar would add."""
    input:
        svd=one(rules.svd.output.nc, maps.placement_model),
        files=files_of_keys("placement.candidates"),
    output:
        nc="<results>/arrays/{array}/{frequency}/placement.nc",
    log:
        "<results>/logs/arrays/{array}/{frequency}/placement.log",
    params:
        **call("maps.placement", "placement.candidates", "maps.cutoff", "maps.max_phase_error_rad"),
    resources:
        **needs(maps.svd_cost),
    group:
        small("analyse")
    shell:
        STEP


rule candidate_table:
    """Candidate pulsars, best first."""
    input:
        placement=rules.placement.output.nc,
    output:
        csv=report(
            "<results>/arrays/{array}/{frequency}/candidates.csv",
            caption="../report/candidate_table.rst",
            category="Arrays",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/arrays/{array}/{frequency}/candidates.csv.log",
    params:
        **call("tables.candidate_table"),
    shell:
        STEP


rule map_figure:
    """A reconstruction and its coefficients."""
    input:
        maps=one(rules.maps.output.nc),
        reconstruction=one(RECONSTRUCTION),
    output:
        pdf="<results>/figures/map_{array}_{model}{later}.pdf",
        png=report(
            "<results>/figures/map_{array}_{model}{later}.png",
            caption="../report/map_figure.rst",
            category="Maps",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/map_{array}_{model}{later}.log",
    params:
        **call("plots.skies.reconstruction", "{array}"),
    resources:
        **needs(maps.pixels_cost),
    group:
        small("present")
    shell:
        STEP


rule snr_figure:
    """Uncertainty and signal-to-noise maps."""
    input:
        maps=one(rules.maps.output.nc),
    output:
        pdf="<results>/figures/snr_{array}_{model}{later}.pdf",
        png=report(
            "<results>/figures/snr_{array}_{model}{later}.png",
            caption="../report/snr_figure.rst",
            category="Maps",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/snr_{array}_{model}{later}.log",
    params:
        **call("plots.skies.signal_to_noise", "{array}"),
    resources:
        **needs(maps.pixels_cost),
    group:
        small("present")
    shell:
        STEP


rule fisher_figure:
    """The singular values and Fisher diagnostics of an array."""
    input:
        fishers=each(rules.fisher.output.nc, Scope.models),
    output:
        pdf="<results>/figures/fisher_{array}{later}.pdf",
        png=report(
            "<results>/figures/fisher_{array}{later}.png",
            caption="../report/fisher_figure.rst",
            category="Arrays",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/fisher_{array}{later}.log",
    params:
        **call("plots.conditioning.fisher", "{array}"),
    shell:
        STEP


rule placement_figure:
    """Where one more pulsar would help most."""
    input:
        placement=one(rules.placement.output.nc),
    output:
        pdf="<results>/figures/placement_{array}{later}.pdf",
        png=report(
            "<results>/figures/placement_{array}{later}.png",
            caption="../report/placement_figure.rst",
            category="Arrays",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/placement_{array}{later}.log",
    params:
        **call("plots.skies.placement", "{array}"),
    shell:
        STEP
