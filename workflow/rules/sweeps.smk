"""Sweeps. A few jobs share the points, and each runs a point's steps from catalogue to scores in one process."""

from workflow.scripts.sweeps import points


rule sweep_plan:
    """The steps of every point with their settings, taken from the rules, and which job runs them."""
    output:
        json="<results>/sweeps/{sweep}/plan.json",
    log:
        "<results>/logs/sweeps/{sweep}/plan.log",
    params:
        **call("sweeps.points.plan", digest=points.digest),
    localrule: True
    run:
        points.write_plan(ROOT.at(**wildcards), output.json, log[0], params.call)


rule sweep_points:
    """The scores of a share of a sweep's points. Results that are small, and dear to make again, are `kept` in results/cache."""
    input:
        plan=rules.sweep_plan.output.json,
        files=user_files(points.files),
    output:
        nc="<results>/sweeps/{sweep}/batches/points_{job}.nc",
    log:
        "<results>/logs/sweeps/{sweep}/batches/points_{job}.log",
    benchmark:
        "<results>/benchmarks/sweeps/{sweep}/batches/points_{job}.tsv"
    params:
        **call("sweeps.steps.sweep_points", job=share(points.jobs)["job"], kept=["noise_fit", "amplitudes", "scores"]),
    threads: cores(points.share_cost)
    resources:
        **needs(points.share_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule sweep_summary:
    """All points, with the swept keys as dimensions."""
    input:
        shares=dataset_of("sweep_points", over=points.jobs),
    output:
        nc="<results>/sweeps/{sweep}/sweep.nc",
        csv=shown("<results>/sweeps/{sweep}/sweep.csv", "sweep_table", "Sweeps"),
    log:
        "<results>/logs/sweeps/{sweep}/sweep.log",
    params:
        **call("sweeps.steps.sweep_summary", axes=lambda scope: points.points(scope).axes, then="sweeps.steps.sweep_table"),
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
        **figure("sweep_figure", "sweep_{sweep}", "Sweeps"),
    log:
        "<results>/logs/figures/sweep_{sweep}.log",
    params:
        **draw("sweeps.figures"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP
