"""The Galaxy study."""

from workflow.scripts.galaxy import settings as galaxy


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
            "galaxy.steps.galaxy_run",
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
    conda:
        ENVIRONMENT
    shell:
        STEP


rule galaxy_summary:
    """The recoverable multipole against pulsar count."""
    input:
        runs=dataset_of("galaxy_run", over=galaxy.runs),
    output:
        nc="<results>/galaxy/galaxy.nc",
        csv=shown("<results>/galaxy/galaxy.csv", "galaxy_table", "Galaxy"),
        exponents="<results>/galaxy/exponents.csv",
    log:
        "<results>/logs/galaxy/galaxy.log",
    params:
        **call(
            "ptamap.maps.linear.galaxy.galaxy_summary",
            "paper.distance_kpc",
            "paper.reference_pulsars",
            frequency_hz=galaxy.frequency_hz,
            then="galaxy.steps.galaxy_table",
        ),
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
        **figure("galaxy_figure", "galaxy", "Galaxy"),
    log:
        "<results>/logs/figures/galaxy.log",
    params:
        **draw("galaxy.figures"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP
