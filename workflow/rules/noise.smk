"""Each pulsar's noise, fitted together with a common process. Its chains are separate jobs."""

from workflow.scripts.noise import settings as noise
from workflow.scripts.targets.settings import target_frequencies

# The keys that every chain obeys, and those in which the fits differ.
SAMPLER = (
    "seed",
    "noise_fit.harmonics",
    "noise_fit.marginalise",
    "noise_fit.red",
    "noise_fit.hold",
    "noise_fit.hold_chromatic",
    "noise_fit.chains",
    "noise_fit.max_sweeps",
)
MAIN_FIT = {
    "spectrum": noise.spectrum,
    "gamma": "noise_fit.gamma",
    "priors": noise.priors,
    "draws": "noise_fit.draws",
    "effective_draws": "noise_fit.effective_draws",
    "bayes_factor_error": "noise_fit.bayes_factor_error",
}
FIXED_INDEX = MAIN_FIT | {"spectrum": lambda scope: "power_law", "gamma": 13 / 3, "bayes_factor_error": None}
FREE_SPECTRUM = {
    "spectrum": lambda scope: "free",
    "priors": "noise_fit.priors",
    "draws": noise.spectrum_draws,
    "effective_draws": noise.spectrum_effective_draws,
    "bayes_factor_error": None,
}
SPECTRUM_FILE = files_of_keys(spectrum=noise.spectrum)
POWER_LAW_FIT = dataset_of(noise.fit_rule, when=noise.is_other_spectrum, spectrum="power_law")
CHAIN = share(noise.chains)["job"]
# A detected binary changes what may be claimed of the noise fit.
ANY_BINARIES = dataset_of("binaries", when=lambda scope: scope.has("binaries"))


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
            "noise.steps.compressed",
            "noise.max_reduced_chi2",
            "binary_search.highest_hz",
            harmonics=noise.least_harmonics,
            completion=noise.completion,
            target_frequencies_hz=target_frequencies,
        ),
    resources:
        **needs(noise.compression_cost),
    group:
        small("prepare")
    conda:
        ENVIRONMENT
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
            "noise.steps.noise_model",
            "seed",
            "noise_fit.harmonics",
            "noise_fit.marginalise",
            "noise_fit.gamma",
            "noise_fit.red",
            "noise_fit.hold_chromatic",
            "noise_fit.hold",
            priors=noise.priors,
        ),
    resources:
        **needs(noise.compression_cost),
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
        model=rules.noise_model.output.nc,
        files=SPECTRUM_FILE,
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
            "{kind}",
            {
                "fit": Step("noise.steps.noise_chain", *SAMPLER, **MAIN_FIT, job=CHAIN),
                "fixed_index": Step("noise.steps.noise_chain", *SAMPLER, **FIXED_INDEX, job=CHAIN),
                "spectrum": Step("noise.steps.noise_chain", *SAMPLER, **FREE_SPECTRUM, job=CHAIN, correlated_only=True),
            },
        ),
    resources:
        **needs(noise.chain_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule noise_fit:
    """The posterior without any binary, the Bayes factor and the optimal statistic. Chains that disagree are carried on first."""
    input:
        compressed=rules.compressed.output.nc,
        model=rules.noise_model.output.nc,
        sampled=dataset_of("noise_chain", over=noise.chains, kind="fit"),
        power_law_fit=POWER_LAW_FIT,
        files=SPECTRUM_FILE,
    output:
        nc="<results>/arrays/{array}/noise/fit.nc",
    log:
        "<results>/logs/arrays/{array}/noise/fit.log",
    params:
        **call("noise.steps.noise_fit", *SAMPLER, **MAIN_FIT),
    resources:
        **needs(noise.chain_cost),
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
        model=rules.noise_model.output.nc,
        sampled=dataset_of("noise_chain", over=noise.chains, kind="fixed_index"),
    output:
        nc="<results>/arrays/{array}/noise/fixed_index.nc",
    log:
        "<results>/logs/arrays/{array}/noise/fixed_index.log",
    params:
        **call("noise.steps.noise_fit", *SAMPLER, **FIXED_INDEX),
    resources:
        **needs(noise.chain_cost),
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
        model=rules.noise_model.output.nc,
        sampled=dataset_of("noise_chain", over=noise.chains, kind="spectrum"),
    output:
        nc="<results>/arrays/{array}/noise/spectrum.nc",
    log:
        "<results>/logs/arrays/{array}/noise/spectrum.log",
    params:
        **call("noise.steps.noise_fit", *SAMPLER, **FREE_SPECTRUM),
    resources:
        **needs(noise.chain_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule spectrum_chain:
    """One chain of a spectrum that is compared with the array's own."""
    input:
        compressed=rules.compressed.output.nc,
        model=rules.noise_model.output.nc,
        files=SPECTRUM_FILE,
    output:
        nc="<results>/arrays/{array}/noise/chains/spectra/{spectrum}/{job}.nc",
    log:
        "<results>/logs/arrays/{array}/noise/chains/spectra/{spectrum}/{job}.log",
    params:
        **call("noise.steps.noise_chain", *SAMPLER, **MAIN_FIT, job=CHAIN, correlated_only=True),
    resources:
        **needs(noise.chain_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule spectrum_fit:
    """Its posterior, and its Bayes factor over the power law."""
    input:
        compressed=rules.compressed.output.nc,
        model=rules.noise_model.output.nc,
        sampled=dataset_of("spectrum_chain", over=noise.chains),
        power_law_fit=POWER_LAW_FIT,
        files=SPECTRUM_FILE,
    output:
        nc="<results>/arrays/{array}/noise/spectra/{spectrum}.nc",
    log:
        "<results>/logs/arrays/{array}/noise/spectra/{spectrum}.log",
    params:
        **call("noise.steps.noise_fit", *SAMPLER, **MAIN_FIT),
    resources:
        **needs(noise.chain_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule spectra_table:
    """Each compared spectrum's parameters and Bayes factor."""
    input:
        fits=outputs_of(lambda scope: [Output(noise.fit_rule(one), "nc", one) for one in noise.compared(scope)]),
    output:
        csv=shown("<results>/arrays/{array}/noise/spectra.csv", "spectra_table", "Noise"),
    log:
        "<results>/logs/arrays/{array}/noise/spectra.csv.log",
    params:
        **call("noise.tables.spectra_table"),
    resources:
        **needs(noise.held_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule compared_figure:
    """One of those spectra over the free spectrum, and the posterior of its parameters."""
    input:
        fit=dataset_of(noise.fit_rule),
        spectrum=dataset_of("free_spectrum", when="noise_fit.free_spectrum"),
        binaries=ANY_BINARIES,
    output:
        **figure("compared_figure", "spectrum_{array}_{spectrum}", "Noise"),
    log:
        "<results>/logs/figures/spectrum_{array}_{spectrum}.log",
    params:
        **draw("noise.spectrum_figures", "{array}"),
    group:
        small("present")
    conda:
        ENVIRONMENT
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
        **call("noise.steps.noise_portrait", "seed"),
    resources:
        **needs(noise.compression_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule correlation_check:
    """The p-value of the correlations, and each pulsar's dropout factors."""
    input:
        timing=rules.compressed.output.nc,
        noise=rules.noise_fit.output.nc,
    output:
        nc="<results>/arrays/{array}/noise/correlations.nc",
    log:
        "<results>/logs/arrays/{array}/noise/correlations.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/noise/correlations.tsv"
    params:
        **call("ptamap.noise.correlation_check.check_correlations", "seed"),
    resources:
        **needs(noise.correlation_check_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule correlation_tables:
    """Those as tables."""
    input:
        fit=rules.noise_fit.output.nc,
        check=rules.correlation_check.output.nc,
    output:
        csv=shown("<results>/arrays/{array}/noise/dropout.csv", "dropout_table", "Noise"),
        significance="<results>/arrays/{array}/noise/significance.csv",
    log:
        "<results>/logs/arrays/{array}/noise/dropout.csv.log",
    params:
        **call("noise.tables.correlation_tables"),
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
        csv=shown("<results>/arrays/{array}/noise/fit.csv", "noise_tables", "Noise"),
        pulsars="<results>/arrays/{array}/noise/pulsars.csv",
        white="<results>/arrays/{array}/noise/white_noise.csv",
        json="<results>/arrays/{array}/noise/noise.json",
        posterior="<results>/arrays/{array}/noise/posterior.nc",
    log:
        "<results>/logs/arrays/{array}/noise/fit.csv.log",
    params:
        **call("noise.tables.noise_tables"),
    resources:
        **needs(noise.held_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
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
        **call("noise.tables.outliers"),
    resources:
        **needs(noise.held_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule spectrum_tables:
    """The free spectrum's quantiles, its draws for ArviZ, and its densities for ceffyl and PTArcade."""
    input:
        spectrum=rules.free_spectrum.output.nc,
    output:
        csv="<results>/arrays/{array}/noise/spectrum.csv",
        posterior="<results>/arrays/{array}/noise/spectrum_posterior.nc",
        density="<results>/arrays/{array}/noise/ceffyl/density.npy",
        grid="<results>/arrays/{array}/noise/ceffyl/log10rhogrid.npy",
        frequencies="<results>/arrays/{array}/noise/ceffyl/freqs.npy",
        pulsars="<results>/arrays/{array}/noise/ceffyl/pulsar_list.txt",
        labels="<results>/arrays/{array}/noise/ceffyl/log10rholabels.txt",
    log:
        "<results>/logs/arrays/{array}/noise/spectrum.csv.log",
    params:
        **call("noise.tables.spectrum_tables"),
    resources:
        **needs(noise.held_cost),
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
        correlations=rules.correlation_check.output.nc,
        limits=dataset_of("quoted_limits", when=lambda scope: scope.has("binaries")),
        explanations=dataset_of("explanations", when=lambda scope: scope.has("explanations")),
    output:
        csv=shown("<results>/arrays/{array}/published.csv", "published_table", "Noise"),
    log:
        "<results>/logs/arrays/{array}/published.csv.log",
    params:
        **call("noise.published.published_table", published=noise.published),
    resources:
        **needs(noise.held_cost),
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
        binaries=ANY_BINARIES,
    output:
        **figure("common_figure", "common_process_{array}", "Noise"),
    log:
        "<results>/logs/figures/common_process_{array}.log",
    params:
        **draw("noise.figures", "{array}"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule spectrum_figure:
    """The free spectrum over the fitted one."""
    input:
        fit=rules.noise_fit.output.nc,
        spectrum=rules.free_spectrum.output.nc,
        binaries=ANY_BINARIES,
    output:
        **figure("spectrum_figure", "free_spectrum_{array}", "Noise"),
    log:
        "<results>/logs/figures/free_spectrum_{array}.log",
    params:
        **draw("noise.spectrum_figures", "{array}"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule portrait_figures:
    """The binned correlations over the Hellings-Downs curve, and each pulsar's residuals and noise."""
    input:
        fit=rules.noise_fit.output.nc,
        portrait=rules.noise_portrait.output.nc,
        binaries=ANY_BINARIES,
    output:
        **figure("correlation_figure", "correlations_{array}", "Noise"),
        **figure("pulsar_noise_figure", "pulsar_noise_{array}", "Noise"),
    log:
        "<results>/logs/figures/correlations_{array}.log",
    params:
        **draw("noise.figures", "{array}"),
    resources:
        **needs(noise.held_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule significance_figures:
    """The optimal statistic without correlations, and each pulsar's dropout factors."""
    input:
        fit=rules.noise_fit.output.nc,
        check=rules.correlation_check.output.nc,
        binaries=ANY_BINARIES,
    output:
        **figure("significance_figure", "significance_{array}", "Noise"),
        **figure("dropout_figure", "dropout_{array}", "Noise"),
    log:
        "<results>/logs/figures/significance_{array}.log",
    params:
        **draw("noise.significance_figures", "{array}"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule common_evidence:
    """The Bayes factor of a common process over none, for the summary."""
    input:
        compressed=rules.compressed.output.nc,
        fit=rules.noise_fit.output.nc,
        check=dataset_of("correlation_check", when=lambda scope: scope.has("noise")),
        binaries=ANY_BINARIES,
    output:
        nc="<results>/arrays/{array}/noise/common_evidence.nc",
    log:
        "<results>/logs/arrays/{array}/noise/common_evidence.log",
    params:
        **call("noise.steps.common_bayes_factor", "seed"),
    resources:
        **needs(noise.compression_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP
