"""The Galaxy study."""

from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning import galaxy


rule galaxy_run:
    """The reconstruction errors of one array."""
    output:
        nc="<results>/galaxy/runs/{population}_{sky}_{pulsars}.nc",
    log:
        "<results>/logs/galaxy/runs/{population}_{sky}_{pulsars}.log",
    benchmark:
        "<results>/benchmarks/galaxy/runs/{population}_{sky}_{pulsars}.tsv"
    wildcard_constraints:
        population="shell|disc",
        sky="smooth|points",
        pulsars=r"[1-9]\d+",
    params:
        call=call("galaxy.galaxy_run", galaxy.one_run),
    threads: cores(galaxy.run_cost)
    resources:
        **needs(galaxy.run_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule galaxy_summary:
    """The recoverable multipole against pulsar count."""
    input:
        runs=each(rules.galaxy_run.output.nc, galaxy.runs),
    output:
        nc="<results>/galaxy/galaxy.nc",
    log:
        "<results>/logs/galaxy/galaxy.log",
    params:
        call=call("galaxy.galaxy_summary", galaxy.summary),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule galaxy_table:
    """That, and its power laws."""
    input:
        summary=rules.galaxy_summary.output.nc,
    output:
        csv=report("<results>/galaxy/galaxy.csv", caption="../report/galaxy_table.rst", category="Galaxy"),
        exponents="<results>/galaxy/exponents.csv",
    log:
        "<results>/logs/galaxy/galaxy.csv.log",
    params:
        call=call("tables.galaxy_table"),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule galaxy_figure:
    """The measured curves beside the paper's law and the Fisher matrix's."""
    input:
        summary=rules.galaxy_summary.output.nc,
    output:
        pdf="<results>/figures/galaxy.pdf",
        png=report("<results>/figures/galaxy.png", caption="../report/galaxy_figure.rst", category="Galaxy"),
    log:
        "<results>/logs/figures/galaxy.log",
    params:
        call=call("plots.galaxy.scaling"),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


target("galaxy", *rules.galaxy_table.output, *rules.galaxy_figure.output)
