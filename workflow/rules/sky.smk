"""Posterior maps of the sky, what could explain them, and the polarisations beyond general relativity."""

from ptamap.pipeline.planning import paper, sky


wildcard_constraints:
    polarisation="tensor|breathing|longitudinal|vector",


rule sky_maps:
    """The posterior of the sky at every harmonic of the background."""
    input:
        compressed=rules.compressed.output.nc,
        fit=rules.noise_fit.output.nc,
        binaries=branch(has("binaries"), then=rules.binaries.output.nc),
    output:
        nc="<results>/arrays/{array}/sky/{polarisation}.nc",
        fits="<results>/arrays/{array}/sky/{polarisation}.fits",
        csv=report(
            "<results>/arrays/{array}/sky/{polarisation}_spots.csv",
            caption="../report/sky_spots.rst",
            category="Sky",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/arrays/{array}/sky/{polarisation}.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/sky/{polarisation}.tsv"
    params:
        **call(
            "sky.sky_maps",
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
    shell:
        STEP


rule sky_figure:
    """All those maps on one scale."""
    input:
        maps=rules.sky_maps.output.nc,
    output:
        pdf="<results>/figures/sky_{array}_{polarisation}.pdf",
        png=report(
            "<results>/figures/sky_{array}_{polarisation}.png",
            caption="../report/sky_figure.rst",
            category="Sky",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/sky_{array}_{polarisation}.log",
    params:
        **call("plots.sky.posterior", "{array}"),
    resources:
        **needs(sky.figure_cost),
    group:
        small("present")
    shell:
        STEP


rule coverage_figure:
    """Where the array sees well."""
    input:
        maps=rules.sky_maps.output.nc,
    output:
        pdf="<results>/figures/coverage_{array}_{polarisation}.pdf",
        png=report(
            "<results>/figures/coverage_{array}_{polarisation}.png",
            caption="../report/coverage_figure.rst",
            category="Sky",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/coverage_{array}_{polarisation}.log",
    params:
        **call("plots.sky.coverage", "{array}"),
    resources:
        **needs(sky.figure_cost),
    group:
        small("present")
    shell:
        STEP


rule explanations:
    """What the correlated signal and the brightest spot are."""
    input:
        compressed=rules.compressed.output.nc,
        fit=rules.noise_fit.output.nc,
        binaries=branch(has("binaries"), then=rules.binaries.output.nc),
        maps=expand(rules.sky_maps.output.nc, polarisation="tensor", allow_missing=True)[0],
    output:
        nc="<results>/arrays/{array}/sky/explanations.nc",
        csv=report(
            "<results>/arrays/{array}/sky/explanations.csv",
            caption="../report/explanations.rst",
            category="Sky",
            subcategory="{array}",
        ),
        joint=report(
            "<results>/arrays/{array}/sky/joint_fits.csv",
            caption="../report/joint_fits.rst",
            category="Sky",
            subcategory="{array}",
        ),
        verdicts=report(
            "<results>/arrays/{array}/sky/verdicts.txt",
            caption="../report/verdicts.rst",
            category="Sky",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/arrays/{array}/sky/explanations.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/sky/explanations.tsv"
    params:
        **call("sky.explanations", "sky.draws"),
    resources:
        **needs(sky.explanations_cost),
    shell:
        STEP


rule polarisation_sensitivities:
    """One baseline's sensitivity to each polarisation."""
    output:
        nc="<results>/paper/polarisations.nc",
    log:
        "<results>/logs/paper/polarisations.log",
    params:
        **call("sky.polarisation_sensitivities", "paper.frequency_hz", "paper.distance_kpc"),
    resources:
        **needs(paper.regimes_cost),
    group:
        small("analyse")
    shell:
        STEP


rule polarisations_figure:
    """Those sensitivities against multipole."""
    input:
        sensitivities=rules.polarisation_sensitivities.output.nc,
    output:
        pdf="<results>/figures/sensitivity_polarisations.pdf",
        png=report(
            "<results>/figures/sensitivity_polarisations.png",
            caption="../report/polarisations_figure.rst",
            category="Paper",
        ),
    log:
        "<results>/logs/figures/sensitivity_polarisations.log",
    params:
        **call("plots.sky.polarisations"),
    shell:
        STEP
