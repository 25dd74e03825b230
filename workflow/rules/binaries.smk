"""Evolving binaries under the fitted noise. Their sky maps and galaxies come from rules in sources.smk."""

from ptamap.pipeline.planning import binaries
from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning import noise as noise_fit
from ptamap.pipeline.planning import calls as settings


rule binaries:
    """The search of the sky and the band, each candidate's posterior, and limits on the strain."""
    input:
        compressed=rules.compressed.output.nc,
        fit=branch(look_up(noise_fit.is_fitted), then=rules.noise_fit.output.nc),
    output:
        nc="<results>/arrays/{array}/binaries.nc",
    log:
        "<results>/logs/arrays/{array}/binaries.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/binaries.tsv"
    params:
        call=call("binaries.binaries", binaries.search),
    resources:
        **needs(binaries.search_cost),
    conda:
        ENVIRONMENT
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
        call=call("binaries.binary_tables"),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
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
        call=call("binaries.quoted_limits"),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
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
        call=call("plots.binaries.search", settings.array_name),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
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
        call=call("plots.binaries.posterior", settings.array_name),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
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
        call=call("plots.binaries.limits", settings.array_name),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


PUBLISHED.append(("binaries", rules.quoted_limits.output.nc))
product("binaries", rules.binaries.output.nc, *rules.binary_tables.output, "<results>/arrays/{array}/binaries_maps")
product("binaries", *rules.binary_figure.output, *rules.binary_posterior_figure.output, *rules.strain_limit_figure.output)
product("binaries", "<results>/arrays/{array}/binaries_hosts.csv", when=binaries.has_hosts)
