"""Evolving binaries under the fitted noise. Their sky maps and galaxies come from rules in sources.smk."""

from workflow.scripts.binaries import settings as binaries
from workflow.scripts.noise import settings as noise


rule binaries:
    """The search of the sky and the band, each candidate's posterior, and limits on the strain."""
    input:
        compressed=rules.compressed.output.nc,
        fit=dataset_of("noise_fit", when=noise.is_fitted),
    output:
        nc="<results>/arrays/{array}/binaries.nc",
    log:
        "<results>/logs/arrays/{array}/binaries.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/binaries.tsv"
    params:
        **call(
            "binaries.steps.binaries",
            "seed",
            "binary_search.count",
            "binary_search.false_alarm",
            "binary_search.lowest_hz",
            "binary_search.highest_hz",
            noise_model=noise.quick_model,
        ),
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
        csv=shown("<results>/arrays/{array}/binaries.csv", "binary_tables", "Binaries"),
        pulsars="<results>/arrays/{array}/binaries_pulsars.csv",
        limits="<results>/arrays/{array}/strain_limits.csv",
    log:
        "<results>/logs/arrays/{array}/binaries.csv.log",
    params:
        **call("binaries.tables.binary_tables"),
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
        **call("binaries.tables.quoted_limits"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule binary_figures:
    """The scan, the strongest candidate's position, posterior and fringes, and the limits."""
    input:
        found=rules.binaries.output.nc,
    output:
        **figure("binary_figure", "binaries_{array}", "Binaries"),
        **figure("binary_posterior_figure", "binary_posterior_{array}", "Binaries"),
        **figure("fringe_figure", "fringes_{array}", "Binaries"),
        **figure("strain_limit_figure", "strain_limits_{array}", "Binaries"),
    log:
        "<results>/logs/figures/binaries_{array}.log",
    params:
        **draw("binaries.figures", "{array}"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP
