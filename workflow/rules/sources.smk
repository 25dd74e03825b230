"""Point sources at the config's frequencies."""

from ptamap.pipeline.planning import binaries
from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning import calls as settings


rule sources:
    """The blind search and the coherent fit. Where there may be a background, detections must survive one."""
    input:
        amplitudes=rules.amplitudes.output.nc,
        compressed=branch(look_up(binaries.may_hold_background), then=rules.compressed.output.nc),
        fit=branch(look_up(binaries.vets_with_fit), then=rules.noise_fit.output.nc),
    output:
        nc="<results>/arrays/{array}/sources.nc",
    log:
        "<results>/logs/arrays/{array}/sources.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/sources.tsv"
    params:
        call=call("sources.sources", settings.source_search),
    resources:
        **needs(binaries.sources_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule source_zoom:
    """Images that close in on the strongest source."""
    input:
        amplitudes=rules.amplitudes.output.nc,
        found=rules.sources.output.nc,
    output:
        nc="<results>/arrays/{array}/source_zoom.nc",
    log:
        "<results>/logs/arrays/{array}/source_zoom.log",
    params:
        call=call("sources.source_zoom", settings.injected_sources),
    resources:
        **needs(costs.source_search),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule source_table:
    """The sources found."""
    input:
        found=rules.sources.output.nc,
    output:
        csv=report(
            "<results>/arrays/{array}/sources.csv",
            caption="../report/source_table.rst",
            category="Point sources",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/arrays/{array}/sources.csv.log",
    params:
        call=call("tables.source_table"),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule source_figure:
    """From the whole sky to the diffraction limit."""
    input:
        zoom=rules.source_zoom.output.nc,
    output:
        pdf="<results>/figures/sources_{array}.pdf",
        png=report(
            "<results>/figures/sources_{array}.png",
            caption="../report/source_figure.rst",
            category="Point sources",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/sources_{array}.log",
    params:
        call=call("plots.sources.zoom", settings.array_name),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule candidate_maps:
    """Each candidate of either search as a multi-order FITS map."""
    input:
        found="<results>/arrays/{array}/{search}.nc",
    output:
        folder=directory("<results>/arrays/{array}/{search,sources|binaries}_maps"),
    log:
        "<results>/logs/arrays/{array}/{search}_maps.log",
    params:
        call=call("sources.candidate_maps"),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule host_table:
    """The user's galaxies in each candidate's 90% region."""
    input:
        found="<results>/arrays/{array}/{search}.nc",
        files=declared(binaries.host_files),
    output:
        csv=report(
            "<results>/arrays/{array}/{search,sources|binaries}_hosts.csv",
            caption="../report/host_table.rst",
            category="Point sources",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/arrays/{array}/{search}_hosts.csv.log",
    params:
        call=call("sources.host_table", binaries.hosts, binaries.host_files),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


product("sources", rules.sources.output.nc, rules.source_table.output.csv, *rules.source_figure.output)
product("sources", "<results>/arrays/{array}/sources_maps")
product("sources", "<results>/arrays/{array}/sources_hosts.csv", when=binaries.has_hosts)
