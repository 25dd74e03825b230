"""Each pulsar's noise, fitted together with a common process. Its chains are separate jobs."""

from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning import noise as noise_fit
from ptamap.pipeline.planning import calls as settings

# Later rule files append (product, dataset) for each dataset that holds quantities of the table of published values.
PUBLISHED = []


rule compressed:
    """Each pulsar's TOAs reduced to what the likelihood of slow signals needs."""
    input:
        residuals=rules.residuals.output.nc,
    output:
        nc="<results>/arrays/{array}/compressed.nc",
    log:
        "<results>/logs/arrays/{array}/compressed.log",
    params:
        call=call("noise.compressed", noise_fit.compression),
    resources:
        **needs(noise_fit.compression_cost),
    group:
        small("prepare")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule noise_chain:
    """One Markov chain."""
    input:
        compressed=rules.compressed.output.nc,
    output:
        nc="<results>/arrays/{array}/noise/chains/{kind}/{job}.nc",
    log:
        "<results>/logs/arrays/{array}/noise/chains/{kind}/{job}.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/noise/chains/{kind}/{job}.tsv"
    wildcard_constraints:
        kind="|".join(noise_fit.KINDS),
    params:
        call=call("noise.noise_chain", noise_fit.chain),
    resources:
        **needs(noise_fit.chain_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule noise_fit:
    """The posterior, the Bayes factor and the optimal statistic."""
    input:
        compressed=rules.compressed.output.nc,
        sampled=shares("<results>/arrays/{array}/noise/chains/fit/{job}.nc", noise_fit.chains),
    output:
        nc="<results>/arrays/{array}/noise/fit.nc",
    log:
        "<results>/logs/arrays/{array}/noise/fit.log",
    params:
        call=call("noise.noise_fit", noise_fit.fit),
    resources:
        **needs(noise_fit.held_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule fixed_index_fit:
    """The same with the index held at 13/3."""
    input:
        compressed=rules.compressed.output.nc,
        sampled=shares("<results>/arrays/{array}/noise/chains/fixed_index/{job}.nc", noise_fit.chains),
    output:
        nc="<results>/arrays/{array}/noise/fixed_index.nc",
    log:
        "<results>/logs/arrays/{array}/noise/fixed_index.log",
    params:
        call=call("noise.noise_fit", noise_fit.fixed_index),
    resources:
        **needs(noise_fit.held_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule free_spectrum:
    """The background's power at each harmonic."""
    input:
        compressed=rules.compressed.output.nc,
        sampled=shares("<results>/arrays/{array}/noise/chains/spectrum/{job}.nc", noise_fit.chains),
    output:
        nc="<results>/arrays/{array}/noise/spectrum.nc",
    log:
        "<results>/logs/arrays/{array}/noise/spectrum.log",
    params:
        call=call("noise.free_spectrum", noise_fit.spectrum),
    resources:
        **needs(noise_fit.held_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule noise_portrait:
    """The binned correlations, and each pulsar's spectra and residuals."""
    input:
        residuals=rules.residuals.output.nc,
        compressed=rules.compressed.output.nc,
        fit=rules.noise_fit.output.nc,
    output:
        nc="<results>/arrays/{array}/noise/portrait.nc",
    log:
        "<results>/logs/arrays/{array}/noise/portrait.log",
    params:
        call=call("noise.noise_portrait", settings.seed),
    resources:
        **needs(noise_fit.compression_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule noise_tables:
    """The headline numbers, the noise dictionary, and the draws for ArviZ."""
    input:
        compressed=rules.compressed.output.nc,
        fit=rules.noise_fit.output.nc,
    output:
        csv=report(
            "<results>/arrays/{array}/noise/fit.csv",
            caption="../report/noise_tables.rst",
            category="Noise",
            subcategory="{array}",
        ),
        pulsars="<results>/arrays/{array}/noise/pulsars.csv",
        white="<results>/arrays/{array}/noise/white_noise.csv",
        json="<results>/arrays/{array}/noise/noise.json",
        posterior="<results>/arrays/{array}/noise/posterior.nc",
    log:
        "<results>/logs/arrays/{array}/noise/fit.csv.log",
    params:
        call=call("noise.noise_tables"),
    resources:
        **needs(noise_fit.held_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule spectrum_tables:
    """The free spectrum's quantiles, and its draws for ArviZ."""
    input:
        spectrum=rules.free_spectrum.output.nc,
    output:
        csv="<results>/arrays/{array}/noise/spectrum.csv",
        posterior="<results>/arrays/{array}/noise/spectrum_posterior.nc",
    log:
        "<results>/logs/arrays/{array}/noise/spectrum.csv.log",
    params:
        call=call("noise.spectrum_tables"),
    resources:
        **needs(noise_fit.held_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule published_table:
    """A release's published values against ours."""
    input:
        fit=rules.noise_fit.output.nc,
        fixed=rules.fixed_index_fit.output.nc,
        others=look_up(lambda scope: [filled(path, scope) for name, path in PUBLISHED if name in scope.pulsars.products]),
    output:
        csv=report(
            "<results>/arrays/{array}/published.csv",
            caption="../report/published_table.rst",
            category="Noise",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/arrays/{array}/published.csv.log",
    params:
        call=call("published.published_table", noise_fit.release),
    resources:
        **needs(noise_fit.held_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule common_figure:
    """The common process's amplitude against its index."""
    input:
        fit=rules.noise_fit.output.nc,
    output:
        pdf="<results>/figures/common_process_{array}.pdf",
        png=report(
            "<results>/figures/common_process_{array}.png",
            caption="../report/common_figure.rst",
            category="Noise",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/common_process_{array}.log",
    params:
        call=call("plots.noise.common_process", settings.array_name),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule spectrum_figure:
    """The free spectrum over the fitted power law."""
    input:
        fit=rules.noise_fit.output.nc,
        spectrum=rules.free_spectrum.output.nc,
    output:
        pdf="<results>/figures/free_spectrum_{array}.pdf",
        png=report(
            "<results>/figures/free_spectrum_{array}.png",
            caption="../report/spectrum_figure.rst",
            category="Noise",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/free_spectrum_{array}.log",
    params:
        call=call("plots.noise.free_spectrum", settings.array_name),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule correlation_figure:
    """The binned correlations over the Hellings-Downs curve."""
    input:
        fit=rules.noise_fit.output.nc,
        portrait=rules.noise_portrait.output.nc,
    output:
        pdf="<results>/figures/correlations_{array}.pdf",
        png=report(
            "<results>/figures/correlations_{array}.png",
            caption="../report/correlation_figure.rst",
            category="Noise",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/correlations_{array}.log",
    params:
        call=call("plots.noise.correlations", settings.array_name),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule pulsar_noise_figure:
    """Each pulsar's residuals and noise."""
    input:
        fit=rules.noise_fit.output.nc,
        portrait=rules.noise_portrait.output.nc,
    output:
        pdf="<results>/figures/pulsar_noise_{array}.pdf",
        png=report(
            "<results>/figures/pulsar_noise_{array}.png",
            caption="../report/pulsar_noise_figure.rst",
            category="Noise",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/pulsar_noise_{array}.log",
    params:
        call=call("plots.noise.pulsar_noise", settings.array_name),
    resources:
        **needs(noise_fit.figure_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


product(
    "noise",
    rules.noise_fit.output.nc,
    rules.noise_tables.output.csv,
    rules.common_figure.output.png,
    rules.correlation_figure.output.png,
    rules.pulsar_noise_figure.output.png,
)
product(
    "noise",
    rules.free_spectrum.output.nc,
    rules.spectrum_tables.output.csv,
    rules.spectrum_figure.output.png,
    when=noise_fit.has_spectrum,
)
product("noise", rules.fixed_index_fit.output.nc, rules.published_table.output.csv, when=noise_fit.has_published)
