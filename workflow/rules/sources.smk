"""Point sources at the config's frequencies."""

from ptamap.pipeline.planning import sources, timing


rule sources:
    """The blind search and the coherent fit. Where there may be a background, detections must survive one."""
    input:
        amplitudes=rules.amplitudes.output.nc,
        compressed=branch(look_up(sources.may_hold_background), then=rules.compressed.output.nc),
        fit=branch(look_up(sources.vets_with_fit), then=rules.noise_fit.output.nc),
    output:
        nc="<results>/arrays/{array}/sources.nc",
    log:
        "<results>/logs/arrays/{array}/sources.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/sources.tsv"
    params:
        **call(
            "sources.sources",
            "seed",
            "source_search.count",
            "source_search.pulsar_term",
            "source_search.false_alarm",
            noise_model=sources.vetting_model,
        ),
    resources:
        **needs(sources.vetted_search_cost),
    group:
        small("analyse")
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
        **call("sources.source_zoom", sources=timing.injected_sources),
    resources:
        **needs(sources.search_cost),
    group:
        small("analyse")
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
        **call("tables.source_table"),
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
        **call("plots.sources.zoom", "{array}"),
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
        **call("sources.candidate_maps"),
    shell:
        STEP


rule host_table:
    """The user's galaxies in each candidate's 90% region."""
    input:
        found="<results>/arrays/{array}/{search}.nc",
        files=files_of_keys(host_galaxies=sources.host_galaxies),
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
        **call("sources.host_table", host_galaxies=sources.host_galaxies),
    shell:
        STEP
