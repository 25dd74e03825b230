"""Sweeps. A few jobs share the points, and each runs a point's steps from catalogue to scores in one process."""

from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning import sweeps as sweep_points


rule sweep_points:
    """The scores of a share of a sweep's points."""
    input:
        files=declared(sweep_points.files),
    output:
        nc="<results>/sweeps/{sweep}/batches/points_{job}.nc",
    log:
        "<results>/logs/sweeps/{sweep}/batches/points_{job}.log",
    benchmark:
        "<results>/benchmarks/sweeps/{sweep}/batches/points_{job}.tsv"
    params:
        call=call("sweeps.sweep_points", sweep_points.share, files=sweep_points.files),
    threads: cores(sweep_points.share_cost)
    resources:
        **needs(sweep_points.share_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule sweep_summary:
    """All points, with the swept keys as dimensions."""
    input:
        shares=shares(rules.sweep_points.output.nc, sweep_points.jobs),
    output:
        nc="<results>/sweeps/{sweep}/sweep.nc",
    log:
        "<results>/logs/sweeps/{sweep}/sweep.log",
    params:
        call=call("sweeps.sweep_summary", sweep_points.axes),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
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
        call=call("tables.sweep_table"),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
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
        call=call("plots.sweeps.scores", sweep_points.measure),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


target("sweeps", rules.sweep_table.output.csv, *rules.sweep_figure.output, over=Scope.sweeps)
