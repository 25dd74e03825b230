"""Evolving binaries under the fitted noise. Their sky maps and galaxies come from rules in sources.smk."""

from ptamap.pipeline.planning import binaries, noise


rule binaries:
    """The search of the sky and the band, each candidate's posterior, and limits on the strain."""
    input:
        compressed=rules.compressed.output.nc,
        fit=branch(look_up(noise.is_fitted), then=rules.noise_fit.output.nc),
    output:
        nc=BINARIES,
    log:
        "<results>/logs/arrays/{array}/binaries.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/binaries.tsv"
    params:
        **call(
            "binaries.binaries",
            "seed",
            "binary_search.count",
            "binary_search.false_alarm",
            "binary_search.lowest_hz",
            "binary_search.highest_hz",
            noise_model=noise.quick_model,
        ),
    resources:
        **needs(binaries.search_cost),
    shell:
        STEP


rule binary_tables:
    """The candidates, what each says of each pulsar, and the limits."""
    input:
        found=rules.binaries.output.nc,
    output:
        csv=report(
            "<results>/arrays/{array}/binaries.csv",
            caption="../report/binary_tables.rst",
            category="Binaries",
            subcategory="{array}",
        ),
        pulsars="<results>/arrays/{array}/binaries_pulsars.csv",
        limits="<results>/arrays/{array}/strain_limits.csv",
    log:
        "<results>/logs/arrays/{array}/binaries.csv.log",
    params:
        **call("binaries.binary_tables"),
    shell:
        STEP


rule quoted_limits:
    """The limits that the table of published values compares."""
    input:
        found=rules.binaries.output.nc,
    output:
        nc="<results>/arrays/{array}/quoted_limits.nc",
    log:
        "<results>/logs/arrays/{array}/quoted_limits.log",
    params:
        **call("binaries.quoted_limits"),
    shell:
        STEP


rule binary_figure:
    """The scan, and the strongest candidate's position and pulsars."""
    input:
        found=rules.binaries.output.nc,
    output:
        pdf="<results>/figures/binaries_{array}.pdf",
        png=report(
            "<results>/figures/binaries_{array}.png",
            caption="../report/binary_figure.rst",
            category="Binaries",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/binaries_{array}.log",
    params:
        **call("plots.binaries.search", "{array}"),
    shell:
        STEP


rule binary_posterior_figure:
    """The strongest candidate's parameters, and its pulsars' distances."""
    input:
        found=rules.binaries.output.nc,
    output:
        pdf="<results>/figures/binary_posterior_{array}.pdf",
        png=report(
            "<results>/figures/binary_posterior_{array}.png",
            caption="../report/binary_posterior_figure.rst",
            category="Binaries",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/binary_posterior_{array}.log",
    params:
        **call("plots.binaries.posterior", "{array}"),
    shell:
        STEP


rule strain_limit_figure:
    """The limits by frequency and over the sky."""
    input:
        found=rules.binaries.output.nc,
    output:
        pdf="<results>/figures/strain_limits_{array}.pdf",
        png=report(
            "<results>/figures/strain_limits_{array}.png",
            caption="../report/strain_limit_figure.rst",
            category="Binaries",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/strain_limits_{array}.log",
    params:
        **call("plots.binaries.limits", "{array}"),
    shell:
        STEP


rule targets:
    """The Bayes factor and the limits at each of the user's galaxies."""
    input:
        compressed=rules.compressed.output.nc,
        fit=branch(look_up(noise.is_fitted), then=rules.noise_fit.output.nc),
        files=files_of_keys(targets=binaries.targets),
    output:
        nc="<results>/arrays/{array}/targets.nc",
        csv=report(
            "<results>/arrays/{array}/targets.csv",
            caption="../report/target_table.rst",
            category="Binaries",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/arrays/{array}/targets.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/targets.tsv"
    params:
        **call(
            "binaries.targets",
            "seed",
            "binary_search.lowest_hz",
            "binary_search.highest_hz",
            targets=binaries.targets,
            noise_model=noise.quick_model,
        ),
    resources:
        **needs(binaries.targets_cost),
    shell:
        STEP


rule target_figure:
    """Those Bayes factors and limits."""
    input:
        found=rules.targets.output.nc,
    output:
        pdf="<results>/figures/targets_{array}.pdf",
        png=report(
            "<results>/figures/targets_{array}.png",
            caption="../report/target_figure.rst",
            category="Binaries",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/targets_{array}.log",
    params:
        **call("plots.targets.limits", "{array}"),
    shell:
        STEP
