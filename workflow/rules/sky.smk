"""Posterior maps of the sky, and what could explain them."""

from workflow.scripts.sky import settings as sky


wildcard_constraints:
    polarisation="tensor|breathing|longitudinal|vector",


rule sky_maps:
    """The posterior of the sky at every harmonic of the background."""
    input:
        compressed=rules.compressed.output.nc,
        fit=rules.noise_fit.output.nc,
        binaries=ANY_BINARIES,
    output:
        nc="<results>/arrays/{array}/sky/{polarisation}.nc",
        fits="<results>/arrays/{array}/sky/{polarisation}.fits",
        csv=shown("<results>/arrays/{array}/sky/{polarisation}_spots.csv", "sky_spots", "Sky"),
    log:
        "<results>/logs/arrays/{array}/sky/{polarisation}.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/sky/{polarisation}.tsv"
    params:
        **call(
            "sky.steps.sky_maps",
            "seed",
            "{polarisation}",
            "sky.marginalise",
            "sky.lmax",
            "sky.nside",
            "sky.draws",
            "sky.max_pulsars",
        ),
    resources:
        **needs(sky.maps_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule sky_figures:
    """All those maps on one scale, and where the array sees well."""
    input:
        maps=rules.sky_maps.output.nc,
    output:
        **figure("sky_figure", "sky_{array}_{polarisation}", "Sky"),
        **figure("coverage_figure", "coverage_{array}_{polarisation}", "Sky"),
    log:
        "<results>/logs/figures/sky_{array}_{polarisation}.log",
    params:
        **draw("sky.figures", "{array}"),
    resources:
        **needs(sky.figure_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule explanations:
    """What the correlated signal and the brightest spot are."""
    input:
        compressed=rules.compressed.output.nc,
        fit=rules.noise_fit.output.nc,
        binaries=ANY_BINARIES,
        maps=dataset_of("sky_maps", polarisation="tensor"),
    output:
        nc="<results>/arrays/{array}/sky/explanations.nc",
        csv=shown("<results>/arrays/{array}/sky/explanations.csv", "explanations", "Sky"),
        joint=shown("<results>/arrays/{array}/sky/joint_fits.csv", "joint_fits", "Sky"),
        verdicts=shown("<results>/arrays/{array}/sky/verdicts.txt", "verdicts", "Sky"),
    log:
        "<results>/logs/arrays/{array}/sky/explanations.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/sky/explanations.tsv"
    params:
        **call("sky.steps.explanations", "sky.draws"),
    resources:
        **needs(sky.explanations_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP
