"""Point sources at the config's frequencies."""

from workflow.scripts.sources import settings as sources


rule sources:
    """The blind search and the coherent fit. Where there may be a background, detections must survive one."""
    input:
        amplitudes=rules.amplitudes.output.nc,
        compressed=dataset_of("compressed", when=sources.may_hold_background),
        fit=dataset_of("noise_fit", when=sources.vets_with_fit),
    output:
        nc="<results>/arrays/{array}/sources.nc",
        csv=shown("<results>/arrays/{array}/sources.csv", "source_table", "Point sources"),
    log:
        "<results>/logs/arrays/{array}/sources.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/sources.tsv"
    params:
        **call(
            "sources.steps.sources",
            "seed",
            "source_search.count",
            "source_search.pulsar_term",
            "source_search.false_alarm",
            noise_model=sources.vetting_model,
            then="sources.tables.source_table",
        ),
    resources:
        **needs(sources.vetted_search_cost),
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
        **call("ptamap.sources.images.source_zoom", sources="{sources}"),
    resources:
        **needs(sources.search_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule source_figure:
    """From the whole sky to the diffraction limit."""
    input:
        zoom=rules.source_zoom.output.nc,
    output:
        **figure("source_figure", "sources_{array}", "Point sources"),
    log:
        "<results>/logs/figures/sources_{array}.log",
    params:
        **draw("sources.figures", "{array}"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule candidate_maps:
    """Each candidate of either search as a multi-order FITS map."""
    input:
        found=dataset_of(lambda scope: scope.wildcards["search"]),
    output:
        folder=directory("<results>/arrays/{array}/{search,sources|binaries}_maps"),
    log:
        "<results>/logs/arrays/{array}/{search}_maps.log",
    params:
        **call("sources.tables.candidate_maps"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule host_table:
    """The user's galaxies in each candidate's 90% region."""
    input:
        found=dataset_of(lambda scope: scope.wildcards["search"]),
        files=files_of_keys(host_galaxies=sources.host_galaxies),
    output:
        csv=shown("<results>/arrays/{array}/{search,sources|binaries}_hosts.csv", "host_table", "Point sources"),
    log:
        "<results>/logs/arrays/{array}/{search}_hosts.csv.log",
    params:
        **call("sources.tables.host_table", host_galaxies=sources.host_galaxies),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP
