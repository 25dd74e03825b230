"""The Galaxy study."""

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
        **call(
            "galaxy.galaxy_run",
            "seed",
            "{population}",
            "{sky}",
            "observation",
            "galaxy.lmax",
            "galaxy.white_ns",
            "galaxy.epsilon",
            "galaxy.point_sources",
            "galaxy.strain",
            count=galaxy.count,
            shape=galaxy.shape,
            realisations=galaxy.realisations,
            frequency_hz=galaxy.frequency_hz,
        ),
    threads: cores(galaxy.run_cost)
    resources:
        **needs(galaxy.run_cost),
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
        **call(
            "galaxy.galaxy_summary",
            "paper.distance_kpc",
            "paper.reference_pulsars",
            frequency_hz=galaxy.frequency_hz,
        ),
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
        **call("tables.galaxy_table"),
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
        **call("plots.galaxy.scaling"),
    shell:
        STEP
