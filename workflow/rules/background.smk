"""Stochastic backgrounds: their fit, the Bayes factors of their models, and the test of the anisotropy test."""

from ptamap.pipeline.planning import background, noise

# Either of the first two rules makes this.
WHITENED = "<results>/arrays/{array}/background/amplitudes.nc"
# The keys that shape the models of the background.
SHAPE = ("background.gamma", "background.lmax", "background.root_lmax")


rule background_amplitudes:
    """Amplitudes at the harmonics of the span, from TOAs of known noise."""
    input:
        residuals=RESIDUALS,
    output:
        nc=WHITENED,
    log:
        "<results>/logs/arrays/{array}/background/amplitudes.log",
    wildcard_constraints:
        array=arrays_where(lambda array: not background.starts_compressed(array)),
    params:
        **call("background.background_amplitudes", "background.frequency_count", "background.gamma", "noise.max_reduced_chi2"),
    resources:
        **needs(background.amplitudes_cost),
    group:
        small("analyse")
    shell:
        STEP


rule background_modes:
    """The same from compressed data, at draws of the noise if that is fitted."""
    input:
        compressed=rules.compressed.output.nc,
        noise_fit=branch(
            look_up(noise.is_fitted),
            then=branch(
                look_up(background.holds_index),
                then=rules.fixed_index_fit.output.nc,
                otherwise=rules.noise_fit.output.nc,
            ),
        ),
        binaries=branch(look_up(background.waits_for_binaries), then=rules.binaries.output.nc),
    output:
        nc=WHITENED,
    log:
        "<results>/logs/arrays/{array}/background/amplitudes.log",
    wildcard_constraints:
        array=arrays_where(background.starts_compressed),
    params:
        **call("background.background_modes", "background.frequency_count", "background.gamma"),
    resources:
        **needs(background.modes_cost),
    group:
        small("analyse")
    shell:
        STEP


rule background_nulls:
    """A share of the skies simulated for the p-values."""
    input:
        amplitudes=WHITENED,
    output:
        nc="<results>/arrays/{array}/background/nulls/{job}.nc",
    log:
        "<results>/logs/arrays/{array}/background/nulls/{job}.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/background/nulls/{job}.tsv"
    params:
        **call(
            "background.background_nulls",
            "seed",
            "background.null_skies",
            shape=SHAPE,
            **share(background.null_jobs),
        ),
    resources:
        **needs(background.nulls_cost),
    shell:
        STEP


rule background_limits:
    """Upper limits on C_L, with the fitted noise marginalised."""
    input:
        amplitudes=WHITENED,
    output:
        nc="<results>/arrays/{array}/background/limits.nc",
    log:
        "<results>/logs/arrays/{array}/background/limits.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/background/limits.tsv"
    wildcard_constraints:
        array=arrays_where(noise.is_fitted),
    params:
        **call("background.background_limits", "seed", "background.priors", shape=SHAPE),
    resources:
        **needs(background.limits_cost),
    shell:
        STEP


rule background:
    """Maximum-likelihood fits and p-values."""
    input:
        amplitudes=WHITENED,
        nulls=shares(rules.background_nulls.output.nc, background.null_jobs),
        upper_limits=branch(look_up(noise.is_fitted), then=rules.background_limits.output.nc),
        files=files_of_keys("injected_background"),
    output:
        nc="<results>/arrays/{array}/background/fit.nc",
    log:
        "<results>/logs/arrays/{array}/background/fit.log",
    params:
        **call("background.background", "injected_background", shape=SHAPE),
    resources:
        **needs(background.fit_cost),
    group:
        small("present")
    shell:
        STEP


rule background_table:
    """Their headline numbers."""
    input:
        dataset=rules.background.output.nc,
    output:
        csv=report(
            "<results>/arrays/{array}/background/fit.csv",
            caption="../report/background_table.rst",
            category="Backgrounds",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/arrays/{array}/background/fit.csv.log",
    params:
        **call("tables.scalar_table"),
    shell:
        STEP


rule background_figure:
    """Power maps, C_L and the anisotropy test."""
    input:
        result=rules.background.output.nc,
    output:
        pdf="<results>/figures/background_{array}.pdf",
        png=report(
            "<results>/figures/background_{array}.png",
            caption="../report/background_figure.rst",
            category="Backgrounds",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/background_{array}.log",
    params:
        **call("plots.backgrounds.anisotropy", "{array}"),
    shell:
        STEP


rule nested_sampling:
    """One model's evidence and posterior."""
    input:
        amplitudes=WHITENED,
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
            "evidence.nested_sampling",
            "seed",
            "background.priors",
            "background.live_points",
            shape=SHAPE,
            model="{hypothesis}",
        ),
    resources:
        **needs(background.sampling_cost),
    shell:
        STEP


rule bayes_factors:
    """The models' evidences side by side."""
    input:
        runs=expand(rules.nested_sampling.output.nc, hypothesis=background.HYPOTHESES, allow_missing=True),
    output:
        nc="<results>/arrays/{array}/background/evidence.nc",
    log:
        "<results>/logs/arrays/{array}/background/evidence.log",
    params:
        **call("evidence.bayes_factors"),
    shell:
        STEP


rule evidence_table:
    """Their headline numbers."""
    input:
        dataset=rules.bayes_factors.output.nc,
    output:
        csv=report(
            "<results>/arrays/{array}/background/evidence.csv",
            caption="../report/evidence_table.rst",
            category="Backgrounds",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/arrays/{array}/background/evidence.csv.log",
    params:
        **call("tables.scalar_table"),
    shell:
        STEP


rule evidence_figure:
    """Posteriors and Bayes factors."""
    input:
        result=rules.bayes_factors.output.nc,
    output:
        pdf="<results>/figures/evidence_{array}.pdf",
        png=report(
            "<results>/figures/evidence_{array}.png",
            caption="../report/evidence_figure.rst",
            category="Backgrounds",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/evidence_{array}.log",
    params:
        **call("plots.backgrounds.evidence", "{array}"),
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
            "calibration.calibration_skies",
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
    shell:
        STEP


rule calibration_summary:
    """Uniformity and detection rates."""
    input:
        parts=shares(rules.calibration_skies.output.nc, background.calibration_jobs),
    output:
        nc="<results>/arrays/{array}/background/calibration.nc",
    log:
        "<results>/logs/arrays/{array}/background/calibration.log",
    params:
        **call("calibration.calibration_summary"),
    shell:
        STEP


rule calibration_figure:
    """P-values of isotropic skies, and the detection rate."""
    input:
        result=rules.calibration_summary.output.nc,
    output:
        pdf="<results>/figures/calibration_{array}.pdf",
        png=report(
            "<results>/figures/calibration_{array}.png",
            caption="../report/calibration_figure.rst",
            category="Backgrounds",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/calibration_{array}.log",
    params:
        **call("plots.backgrounds.calibration", "{array}"),
    shell:
        STEP
