"""Sweeps. A few jobs share the points, and each runs a point's steps from catalogue to scores in one process."""

from ptamap.pipeline.planning import sweeps


rule sweep_points:
    """The scores of a share of a sweep's points."""
    input:
        files=declared(sweeps.files),
    output:
        nc="<results>/sweeps/{sweep}/batches/points_{job}.nc",
    log:
        "<results>/logs/sweeps/{sweep}/batches/points_{job}.log",
    benchmark:
        "<results>/benchmarks/sweeps/{sweep}/batches/points_{job}.tsv"
    params:
        **call(
            "sweeps.sweep_points",
            "{sweep}",
            definition=sweeps.definition,
            defaults=sweeps.defaults,
            digest=sweeps.digest,
            **share(sweeps.jobs),
        ),
    threads: cores(sweeps.share_cost)
    resources:
        **needs(sweeps.share_cost),
    shell:
        STEP


rule sweep_summary:
    """All points, with the swept keys as dimensions."""
    input:
        shares=shares(rules.sweep_points.output.nc, sweeps.jobs),
    output:
        nc="<results>/sweeps/{sweep}/sweep.nc",
    log:
        "<results>/logs/sweeps/{sweep}/sweep.log",
    params:
        **call("sweeps.sweep_summary", axes=sweeps.axes),
    shell:
        STEP


rule sweep_table:
    """One row for each point."""
    input:
        sweep=rules.sweep_summary.output.nc,
    output:
        csv=report(
            "<results>/sweeps/{sweep}/sweep.csv",
            caption="../report/sweep_table.rst",
            category="Sweeps",
            subcategory="{sweep}",
        ),
    log:
        "<results>/logs/sweeps/{sweep}/sweep.csv.log",
    params:
        **call("tables.sweep_table"),
    shell:
        STEP


rule sweep_figure:
    """A sweep's results against its first key."""
    input:
        sweep=rules.sweep_summary.output.nc,
    output:
        pdf="<results>/figures/sweep_{sweep}.pdf",
        png=report(
            "<results>/figures/sweep_{sweep}.png",
            caption="../report/sweep_figure.rst",
            category="Sweeps",
            subcategory="{sweep}",
        ),
    log:
        "<results>/logs/figures/sweep_{sweep}.log",
    params:
        **call("plots.sweeps.scores", measure=sweeps.measure),
    shell:
        STEP
