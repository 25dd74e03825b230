"""Stochastic backgrounds: their fit, the Bayes factors of their models, and the test of the anisotropy test."""

from workflow.scripts.background import settings as background
from workflow.scripts.noise import settings as noise

# The keys that shape the models of the background.
SHAPE = ("background.gamma", "background.lmax", "background.root_lmax")
HARMONICS = ("background.frequency_count", "background.gamma")


rule background_amplitudes:
    """Amplitudes at the harmonics of the span: from compressed data, at draws of any fitted noise; or from TOAs."""
    input:
        residuals=dataset_of("residuals", when=lambda scope: not background.starts_compressed(scope)),
        compressed=dataset_of("compressed", when=background.starts_compressed),
        noise_fit=dataset_of(background.noise_fit_rule, when=noise.is_fitted),
        binaries=dataset_of("binaries", when=background.waits_for_binaries),
    output:
        nc="<results>/arrays/{array}/background/amplitudes.nc",
    log:
        "<results>/logs/arrays/{array}/background/amplitudes.log",
    params:
        **call_one_of(
            background.starts_compressed,
            {
                True: Step("background.steps.background_modes", *HARMONICS),
                False: Step("background.steps.background_amplitudes", *HARMONICS, "noise.max_reduced_chi2"),
            },
        ),
    resources:
        **needs(background.amplitudes_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule background_nulls:
    """A share of the skies simulated for the p-values."""
    input:
        amplitudes=rules.background_amplitudes.output.nc,
    output:
        nc="<results>/arrays/{array}/background/nulls/{job}.nc",
    log:
        "<results>/logs/arrays/{array}/background/nulls/{job}.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/background/nulls/{job}.tsv"
    params:
        **call(
            "ptamap.background.results.background_nulls",
            "seed",
            "background.null_skies",
            shape=SHAPE,
            **share(background.null_jobs),
        ),
    resources:
        **needs(background.nulls_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule background_limits:
    """Upper limits on C_L, with the fitted noise marginalised."""
    input:
        amplitudes=rules.background_amplitudes.output.nc,
    output:
        nc="<results>/arrays/{array}/background/limits.nc",
    log:
        "<results>/logs/arrays/{array}/background/limits.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/background/limits.tsv"
    params:
        **call("ptamap.background.results.background_limits", "seed", "background.priors", shape=SHAPE),
    resources:
        **needs(background.limits_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule background:
    """Maximum-likelihood fits and p-values."""
    input:
        amplitudes=rules.background_amplitudes.output.nc,
        nulls=dataset_of("background_nulls", over=background.null_jobs),
        upper_limits=dataset_of("background_limits", when=noise.is_fitted),
        files=files_of_keys("injected_background"),
    output:
        nc="<results>/arrays/{array}/background/fit.nc",
        csv=shown("<results>/arrays/{array}/background/fit.csv", "background_table", "Backgrounds"),
    log:
        "<results>/logs/arrays/{array}/background/fit.log",
    params:
        **call("background.steps.background", "injected_background", shape=SHAPE, then="common.tables.scalar_table"),
    resources:
        **needs(background.fit_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule background_figure:
    """Power maps, C_L and the anisotropy test."""
    input:
        result=rules.background.output.nc,
    output:
        **figure("background_figure", "background_{array}", "Backgrounds"),
    log:
        "<results>/logs/figures/background_{array}.log",
    params:
        **draw("background.figures", "{array}"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule nested_sampling:
    """One model's evidence and posterior."""
    input:
        amplitudes=rules.background_amplitudes.output.nc,
    output:
        nc="<results>/arrays/{array}/background/samples/{hypothesis}.nc",
    log:
        "<results>/logs/arrays/{array}/background/samples/{hypothesis}.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/background/samples/{hypothesis}.tsv"
    wildcard_constraints:
        hypothesis="|".join(background.HYPOTHESES),
    params:
        **call(
            "ptamap.background.evidence.nested_sampling",
            "seed",
            "background.priors",
            "background.live_points",
            shape=SHAPE,
            model="{hypothesis}",
        ),
    resources:
        **needs(background.sampling_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule bayes_factors:
    """The models' evidences side by side."""
    input:
        runs=dataset_of("nested_sampling", over=background.hypotheses),
    output:
        nc="<results>/arrays/{array}/background/evidence.nc",
        csv=shown("<results>/arrays/{array}/background/evidence.csv", "evidence_table", "Backgrounds"),
    log:
        "<results>/logs/arrays/{array}/background/evidence.log",
    params:
        **call("ptamap.background.evidence.bayes_factors", then="common.tables.scalar_table"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule evidence_figure:
    """Posteriors and Bayes factors."""
    input:
        result=rules.bayes_factors.output.nc,
    output:
        **figure("evidence_figure", "evidence_{array}", "Backgrounds"),
    log:
        "<results>/logs/figures/evidence_{array}.log",
    params:
        **draw("background.figures", "{array}"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule calibration_skies:
    """A share of the skies that test the test."""
    input:
        catalogue=rules.catalogue.output.nc,
        files=files_of_keys("injected_background"),
    output:
        nc="<results>/arrays/{array}/background/skies/{job}.nc",
    log:
        "<results>/logs/arrays/{array}/background/skies/{job}.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/background/skies/{job}.tsv"
    params:
        **call(
            "background.steps.calibration_skies",
            "seed",
            "{array}",
            "injected_background",
            "observation",
            "noise.max_reduced_chi2",
            "background.frequency_count",
            "background.calibration.null_skies",
            noise=MOCK_NOISE,
            shape=SHAPE,
            strengths=background.dipole_strengths,
            **share(background.calibration_jobs),
        ),
    resources:
        **needs(background.calibration_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule calibration_summary:
    """Uniformity and detection rates."""
    input:
        parts=dataset_of("calibration_skies", over=background.calibration_jobs),
    output:
        nc="<results>/arrays/{array}/background/calibration.nc",
    log:
        "<results>/logs/arrays/{array}/background/calibration.log",
    params:
        **call("ptamap.background.ranks.calibration_summary"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule calibration_figure:
    """P-values of isotropic skies, and the detection rate."""
    input:
        result=rules.calibration_summary.output.nc,
    output:
        **figure("calibration_figure", "calibration_{array}", "Backgrounds"),
    log:
        "<results>/logs/figures/calibration_{array}.log",
    params:
        **draw("background.figures", "{array}"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP
