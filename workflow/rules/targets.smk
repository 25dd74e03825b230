"""Evolving binaries at known galaxies."""

from workflow.scripts.noise import settings as noise
from workflow.scripts.targets import settings as targets


rule targets:
    """The Bayes factor and the limits at each of the user's galaxies."""
    input:
        compressed=rules.compressed.output.nc,
        fit=dataset_of("noise_fit", when=noise.is_fitted),
        files=files_of_keys(targets=targets.targets),
    output:
        nc="<results>/arrays/{array}/targets.nc",
        csv=shown("<results>/arrays/{array}/targets.csv", "target_table", "Binaries"),
    log:
        "<results>/logs/arrays/{array}/targets.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/targets.tsv"
    params:
        **call(
            "targets.steps.targets",
            "seed",
            "binary_search.lowest_hz",
            "binary_search.highest_hz",
            targets=targets.targets,
            noise_model=noise.quick_model,
        ),
    resources:
        **needs(targets.targets_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule target_figure:
    """Those Bayes factors and limits."""
    input:
        found=rules.targets.output.nc,
    output:
        **figure("target_figure", "targets_{array}", "Binaries"),
    log:
        "<results>/logs/figures/targets_{array}.log",
    params:
        **draw("targets.figures", "{array}"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP
