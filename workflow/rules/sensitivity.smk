"""Sensitivity curves, and the table with which an array's future is forecast."""

from workflow.scripts.noise import settings as noise
from workflow.scripts.sensitivity.settings import assumed_background


rule sensitivity:
    """The curves, the expected S/N of the correlations, and evenly timed pulsars that are as sensitive."""
    input:
        compressed=rules.compressed.output.nc,
        fit=dataset_of("noise_fit", when=noise.is_fitted),
    output:
        nc="<results>/arrays/{array}/sensitivity.nc",
        csv="<results>/arrays/{array}/sensitivity.csv",
        catalogue="<results>/arrays/{array}/forecast_catalogue.csv",
    log:
        "<results>/logs/arrays/{array}/sensitivity.log",
    params:
        **call(
            "sensitivity.steps.sensitivity",
            "noise.common_red",
            background=assumed_background,
            then="sensitivity.steps.sensitivity_tables",
        ),
    resources:
        **needs(noise.compression_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule sensitivity_figure:
    """Those curves."""
    input:
        curves=rules.sensitivity.output.nc,
    output:
        **figure("sensitivity_figure", "sensitivity_{array}_curves", "Arrays"),
    log:
        "<results>/logs/figures/sensitivity_{array}_curves.log",
    params:
        **draw("sensitivity.figures", "{array}"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP
