"""From pulsars to amplitudes. Simulated and real data meet at the residuals."""

from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning import noise as noise_fit
from ptamap.pipeline.planning import calls as settings
from ptamap.pipeline.config import user_files


rule catalogue:
    """Positions and distances of an array's pulsars."""
    input:
        files=declared(user_files.catalogue),
    output:
        nc="<results>/arrays/{array}/catalogue.nc",
    log:
        "<results>/logs/arrays/{array}/catalogue.log",
    params:
        call=call("timing.catalogue", settings.catalogue, files=user_files.catalogue),
    resources:
        **needs(costs.catalogue),
    group:
        small("prepare")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule residuals:
    """Timing residuals, simulated or read from a data release."""
    input:
        catalogue=rules.catalogue.output.nc,
        files=declared(user_files.residuals),
    output:
        nc="<results>/arrays/{array}/residuals.nc",
    log:
        "<results>/logs/arrays/{array}/residuals.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/residuals.tsv"
    params:
        call=call("timing.residuals", settings.residuals, files=user_files.residuals),
    threads: cores(costs.residuals)
    resources:
        **needs(costs.residuals),
    group:
        small("prepare")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule amplitudes:
    """Complex amplitudes at the config's frequencies."""
    input:
        residuals=rules.residuals.output.nc,
        fit=branch(look_up(noise_fit.is_fitted), then="<results>/arrays/{array}/noise/fit.nc"),
    output:
        nc="<results>/arrays/{array}/amplitudes.nc",
    log:
        "<results>/logs/arrays/{array}/amplitudes.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/amplitudes.tsv"
    params:
        call=call("timing.amplitudes", settings.amplitudes),
    resources:
        **needs(costs.amplitudes),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule partim:
    """A simulation as par and tim files."""
    input:
        residuals=rules.residuals.output.nc,
    output:
        folder=directory("<results>/arrays/{array}/partim"),
    log:
        "<results>/logs/arrays/{array}/partim.log",
    params:
        call=call("timing.partim"),
    resources:
        **needs(costs.amplitudes),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


product("partim", rules.partim.output.folder)
