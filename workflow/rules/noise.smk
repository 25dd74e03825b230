"""Each pulsar's noise, fitted together with a common process. Its chains are separate jobs."""

from ptamap.pipeline.planning import binaries, noise

# The keys that every chain obeys, and those in which the three fits differ.
SAMPLER = (
    "seed",
    "noise_fit.harmonics",
    "noise_fit.marginalise",
    "noise_fit.red",
    "noise_fit.hold_chromatic",
    "noise_fit.chains",
    "noise_fit.draws",
    "noise_fit.max_sweeps",
)
MAIN_FIT = {
    "gamma": "noise_fit.gamma",
    "priors": ("noise_fit.priors.common", "noise_fit.priors.red", "noise_fit.priors.dm", "noise_fit.priors.chromatic"),
    "effective_draws": "noise_fit.effective_draws",
    "bayes_factor_error": "noise_fit.bayes_factor_error",
}
FIXED_INDEX = MAIN_FIT | {"gamma": 13 / 3, "bayes_factor_error": None}
FREE_SPECTRUM = {
    "gamma": None,
    "priors": "noise_fit.priors",
    "effective_draws": noise.spectrum_effective_draws,
    "bayes_factor_error": None,
}
CHAIN = share(noise.chains)["job"]

# The result of binaries.smk. A binary that it detects changes what the figures of the fit may claim.
BINARIES = "<results>/arrays/{array}/binaries.nc"


rule compressed:
    """Each pulsar's TOAs reduced to what the likelihood of slow signals needs."""
    input:
        residuals=RESIDUALS,
    output:
        nc="<results>/arrays/{array}/compressed.nc",
    log:
        "<results>/logs/arrays/{array}/compressed.log",
    params:
        **call(
            "noise.compressed",
            "noise.max_reduced_chi2",
            "binary_search.highest_hz",
            harmonics=noise.least_harmonics,
            white=noise.white,
            add_missing=noise.add_missing,
            outliers=noise.outliers,
            target_frequencies_hz=binaries.target_frequencies,
        ),
    resources:
        **needs(noise.compression_cost),
    group:
        small("prepare")
    shell:
        STEP


rule noise_model:
    """A pilot fit, which chooses the common harmonics and any errors of the clock or the ephemeris to marginalise."""
    input:
        compressed=rules.compressed.output.nc,
    output:
        nc="<results>/arrays/{array}/noise/model.nc",
    log:
        "<results>/logs/arrays/{array}/noise/model.log",
    params:
        **call(
            "noise.noise_model",
            "seed",
            "noise_fit.harmonics",
            "noise_fit.marginalise",
            "noise_fit.gamma",
            "noise_fit.red",
            "noise_fit.hold_chromatic",
            priors=MAIN_FIT["priors"],
        ),
    resources:
        **needs(noise.pilot_cost),
    group:
        small("prepare")
    shell:
        STEP


rule noise_chain:
    """One Markov chain."""
    input:
        compressed=rules.compressed.output.nc,
        model=rules.noise_model.output.nc,
    output:
        nc="<results>/arrays/{array}/noise/chains/{kind}/{job}.nc",
    log:
        "<results>/logs/arrays/{array}/noise/chains/{kind}/{job}.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/noise/chains/{kind}/{job}.tsv"
    wildcard_constraints:
        kind="fit|fixed_index|spectrum",
    params:
        **call_one_of(
            lambda scope: scope.wildcards["kind"],
            {
                "fit": Step("noise.noise_chain", *SAMPLER, **MAIN_FIT, job=CHAIN),
                "fixed_index": Step("noise.noise_chain", *SAMPLER, **FIXED_INDEX, job=CHAIN),
                "spectrum": Step("noise.spectrum_chain", *SAMPLER, **FREE_SPECTRUM, job=CHAIN),
            },
        ),
    resources:
        **needs(noise.chain_cost),
    shell:
        STEP


rule noise_fit:
    """The posterior without any binary, the Bayes factor and the optimal statistic. Chains that disagree are carried on first."""
    input:
        compressed=rules.compressed.output.nc,
        model=rules.noise_model.output.nc,
        sampled=shares("<results>/arrays/{array}/noise/chains/fit/{job}.nc", noise.chains),
    output:
        nc="<results>/arrays/{array}/noise/fit.nc",
    log:
        "<results>/logs/arrays/{array}/noise/fit.log",
    params:
        **call("noise.noise_fit", *SAMPLER, **MAIN_FIT),
    resources:
        **needs(noise.chain_cost),
    group:
        small("analyse")
    shell:
        STEP


rule fixed_index_fit:
    """The same with the index held at 13/3."""
    input:
        compressed=rules.compressed.output.nc,
        model=rules.noise_model.output.nc,
        sampled=shares("<results>/arrays/{array}/noise/chains/fixed_index/{job}.nc", noise.chains),
    output:
        nc="<results>/arrays/{array}/noise/fixed_index.nc",
    log:
        "<results>/logs/arrays/{array}/noise/fixed_index.log",
    params:
        **call("noise.noise_fit", *SAMPLER, **FIXED_INDEX),
    resources:
        **needs(noise.chain_cost),
    group:
        small("analyse")
    shell:
        STEP


rule free_spectrum:
    """The background's power at each harmonic."""
    input:
        compressed=rules.compressed.output.nc,
        model=rules.noise_model.output.nc,
        sampled=shares("<results>/arrays/{array}/noise/chains/spectrum/{job}.nc", noise.chains),
    output:
        nc="<results>/arrays/{array}/noise/spectrum.nc",
    log:
        "<results>/logs/arrays/{array}/noise/spectrum.log",
    params:
        **call("noise.free_spectrum", *SAMPLER, **FREE_SPECTRUM),
    resources:
        **needs(noise.chain_cost),
    group:
        small("analyse")
    shell:
        STEP


rule noise_portrait:
    """The binned correlations, and each pulsar's spectra and residuals."""
    input:
        residuals=RESIDUALS,
        compressed=rules.compressed.output.nc,
        fit=rules.noise_fit.output.nc,
    output:
        nc="<results>/arrays/{array}/noise/portrait.nc",
    log:
        "<results>/logs/arrays/{array}/noise/portrait.log",
    params:
        **call("noise.noise_portrait", "seed"),
    resources:
        **needs(noise.compression_cost),
    group:
        small("present")
    shell:
        STEP


rule correlation_check:
    """The p-value of the correlations, and each pulsar's dropout factors."""
    input:
        compressed=rules.compressed.output.nc,
        fit=rules.noise_fit.output.nc,
    output:
        nc="<results>/arrays/{array}/noise/correlations.nc",
    log:
        "<results>/logs/arrays/{array}/noise/correlations.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/noise/correlations.tsv"
    params:
        **call("noise.correlation_check", "seed"),
    resources:
        **needs(noise.correlation_check_cost),
    group:
        small("analyse")
    shell:
        STEP


rule correlation_tables:
    """Those as tables."""
    input:
        fit=rules.noise_fit.output.nc,
        check=rules.correlation_check.output.nc,
    output:
        csv=report(
            "<results>/arrays/{array}/noise/dropout.csv",
            caption="../report/dropout_table.rst",
            category="Noise",
            subcategory="{array}",
        ),
        significance="<results>/arrays/{array}/noise/significance.csv",
    log:
        "<results>/logs/arrays/{array}/noise/dropout.csv.log",
    params:
        **call("noise.correlation_tables"),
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
        **call("noise.noise_tables"),
    resources:
        **needs(noise.held_cost),
    group:
        small("present")
    shell:
        STEP


rule outlier_table:
    """The TOAs that were left out."""
    input:
        compressed=rules.compressed.output.nc,
    output:
        csv="<results>/arrays/{array}/noise/outliers.csv",
    log:
        "<results>/logs/arrays/{array}/noise/outliers.csv.log",
    params:
        **call("noise.outliers"),
    resources:
        **needs(noise.held_cost),
    group:
        small("present")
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
        **call("noise.spectrum_tables"),
    resources:
        **needs(noise.held_cost),
    group:
        small("present")
    shell:
        STEP


rule published_table:
    """A release's published values against ours."""
    input:
        fit=rules.noise_fit.output.nc,
        fixed=rules.fixed_index_fit.output.nc,
        correlations=rules.correlation_check.output.nc,
        limits=branch(has("binaries"), then="<results>/arrays/{array}/quoted_limits.nc"),
        explanations=branch(has("explanations"), then="<results>/arrays/{array}/sky/explanations.nc"),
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
        **call("published.published_table", published=noise.published),
    resources:
        **needs(noise.held_cost),
    group:
        small("present")
    shell:
        STEP


rule common_figure:
    """The common process's amplitude against its index."""
    input:
        fit=rules.noise_fit.output.nc,
        binaries=branch(has("binaries"), then=BINARIES),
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
        **call("plots.noise.common_process", "{array}"),
    shell:
        STEP


rule spectrum_figure:
    """The free spectrum over the fitted power law."""
    input:
        fit=rules.noise_fit.output.nc,
        spectrum=rules.free_spectrum.output.nc,
        binaries=branch(has("binaries"), then=BINARIES),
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
        **call("plots.noise.free_spectrum", "{array}"),
    shell:
        STEP


rule correlation_figure:
    """The binned correlations over the Hellings-Downs curve."""
    input:
        fit=rules.noise_fit.output.nc,
        portrait=rules.noise_portrait.output.nc,
        binaries=branch(has("binaries"), then=BINARIES),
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
        **call("plots.noise.correlations", "{array}"),
    shell:
        STEP


rule significance_figure:
    """The optimal statistic without correlations, analytically and by phase shifts."""
    input:
        fit=rules.noise_fit.output.nc,
        check=rules.correlation_check.output.nc,
        binaries=branch(has("binaries"), then=BINARIES),
    output:
        pdf="<results>/figures/significance_{array}.pdf",
        png=report(
            "<results>/figures/significance_{array}.png",
            caption="../report/significance_figure.rst",
            category="Noise",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/significance_{array}.log",
    params:
        **call("plots.significance.null_distributions", "{array}"),
    shell:
        STEP


rule dropout_figure:
    """Each pulsar's dropout factors."""
    input:
        fit=rules.noise_fit.output.nc,
        check=rules.correlation_check.output.nc,
        binaries=branch(has("binaries"), then=BINARIES),
    output:
        pdf="<results>/figures/dropout_{array}.pdf",
        png=report(
            "<results>/figures/dropout_{array}.png",
            caption="../report/dropout_figure.rst",
            category="Noise",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/dropout_{array}.log",
    params:
        **call("plots.significance.dropout", "{array}"),
    shell:
        STEP


rule pulsar_noise_figure:
    """Each pulsar's residuals and noise."""
    input:
        fit=rules.noise_fit.output.nc,
        portrait=rules.noise_portrait.output.nc,
        binaries=branch(has("binaries"), then=BINARIES),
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
        **call("plots.noise.pulsar_noise", "{array}"),
    resources:
        **needs(noise.figure_cost),
    group:
        small("present")
    shell:
        STEP
