"""The figures and numbers of Andrianov & Kopeikin that are not maps of an array, and some that go past them."""

from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning import paper
from ptamap.pipeline.planning import calls as settings


rule regimes:
    """f_l and its limiting forms."""
    output:
        nc="<results>/paper/regimes.nc",
    log:
        "<results>/logs/paper/regimes.log",
    params:
        call=call("paper.regimes", paper.baseline),
    resources:
        **needs(paper.regimes_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule transition:
    """Pulsars needed against multipole."""
    output:
        nc="<results>/paper/transition.nc",
    log:
        "<results>/logs/paper/transition.log",
    params:
        call=call("paper.transition", paper.transition),
    resources:
        **needs(costs.light),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule meerkat_catalogue:
    """The MeerKAT PTA's pulsars."""
    output:
        nc="<results>/paper/meerkat.nc",
    log:
        "<results>/logs/paper/meerkat.log",
    params:
        call=call("timing.catalogue", paper.meerkat),
    resources:
        **needs(costs.light),
    group:
        small("prepare")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule psf:
    """Point-spread functions, ideal and MeerKAT's."""
    input:
        catalogue=rules.meerkat_catalogue.output.nc,
    output:
        nc="<results>/paper/psf.nc",
    log:
        "<results>/logs/paper/psf.log",
    params:
        call=call("paper.psf", paper.beam),
    resources:
        **needs(costs.light),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule claims:
    """The paper's statements against this run."""
    input:
        meerkat=rules.meerkat_catalogue.output.nc,
        fishers=each(rules.fisher.output.nc, paper.cases),
        reconstructions=each(RECONSTRUCTION, paper.cases),
    output:
        nc="<results>/paper/claims.nc",
    log:
        "<results>/logs/paper/claims.log",
    params:
        call=call("claims.claims", paper.claims),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule claims_table:
    """Those claims as tables."""
    input:
        claims=rules.claims.output.nc,
    output:
        csv="<results>/claims.csv",
        md="<results>/claims.md",
        html=report("<results>/claims.html", caption="../report/claims_table.rst", category="Paper"),
    log:
        "<results>/logs/claims.csv.log",
    params:
        call=call("tables.claims_table"),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule estimators:
    """The truncated SVD against the Wiener estimator."""
    input:
        design=one(rules.design_matrix.output.nc, paper.full_response),
        amplitudes=rules.amplitudes.output.nc,
    output:
        nc="<results>/arrays/{array}/estimators.nc",
    log:
        "<results>/logs/arrays/{array}/estimators.log",
    params:
        call=call("paper.estimators", paper.estimators),
    resources:
        **needs(costs.svd),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule overlaps:
    """Overlap functions of an isotropic background."""
    output:
        nc="<results>/paper/overlaps.nc",
    log:
        "<results>/logs/paper/overlaps.log",
    params:
        call=call("paper.overlaps", settings.seed),
    resources:
        **needs(costs.light),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule regimes_figure:
    """The four regimes of the sensitivity."""
    input:
        regimes=rules.regimes.output.nc,
    output:
        pdf="<results>/figures/sensitivity_regimes.pdf",
        png=report(
            "<results>/figures/sensitivity_regimes.png",
            caption="../report/regimes_figure.rst",
            category="Paper",
        ),
    log:
        "<results>/logs/figures/sensitivity_regimes.log",
    params:
        call=call("plots.theory.regimes"),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule transition_figure:
    """N_trans against multipole."""
    input:
        transition=rules.transition.output.nc,
    output:
        pdf="<results>/figures/transition_pulsars.pdf",
        png=report(
            "<results>/figures/transition_pulsars.png",
            caption="../report/transition_figure.rst",
            category="Paper",
        ),
    log:
        "<results>/logs/figures/transition_pulsars.log",
    params:
        call=call("plots.theory.transition"),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule psf_figure:
    """A point-spread function."""
    input:
        psf=rules.psf.output.nc,
    output:
        pdf="<results>/figures/psf_{beam}.pdf",
        png=report("<results>/figures/psf_{beam}.png", caption="../report/psf_figure.rst", category="Paper"),
    log:
        "<results>/logs/figures/psf_{beam}.log",
    wildcard_constraints:
        beam="ideal|mpta",
    params:
        call=call("plots.skies.psf", paper.beam_case),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule mode_sensitivity_figure:
    """MeerKAT's sensitivity to each mode."""
    input:
        psf=rules.psf.output.nc,
    output:
        pdf="<results>/figures/mode_sensitivity_mpta.pdf",
        png=report(
            "<results>/figures/mode_sensitivity_mpta.png",
            caption="../report/mode_sensitivity_figure.rst",
            category="Paper",
        ),
    log:
        "<results>/logs/figures/mode_sensitivity_mpta.log",
    params:
        call=call("plots.conditioning.mode_sensitivity"),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule spectra_figure:
    """Singular values of the long and short arrays."""
    input:
        fishers=each(rules.fisher.output.nc, paper.cases),
    output:
        pdf="<results>/figures/singular_values.pdf",
        png=report("<results>/figures/singular_values.png", caption="../report/spectra_figure.rst", category="Paper"),
    log:
        "<results>/logs/figures/singular_values.log",
    params:
        call=call("plots.conditioning.spectra", paper.spectra),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule estimators_figure:
    """The error of both estimators against multipole."""
    input:
        comparisons=each(rules.estimators.output.nc, paper.comparable_cases),
    output:
        pdf="<results>/figures/estimators.pdf",
        png=report("<results>/figures/estimators.png", caption="../report/estimators_figure.rst", category="Maps"),
    log:
        "<results>/logs/figures/estimators.log",
    params:
        call=call("plots.conditioning.estimators"),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule hellings_downs_figure:
    """How the sum over modes approaches Hellings and Downs."""
    input:
        overlaps=rules.overlaps.output.nc,
    output:
        pdf="<results>/figures/hellings_downs.pdf",
        png=report(
            "<results>/figures/hellings_downs.png",
            caption="../report/overlap_figure.rst",
            category="Backgrounds",
        ),
    log:
        "<results>/logs/figures/hellings_downs.log",
    params:
        call=call("plots.overlaps.hellings_downs"),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule short_arm_overlap_figure:
    """The overlap function of short arms."""
    input:
        overlaps=rules.overlaps.output.nc,
    output:
        pdf="<results>/figures/short_arm_overlap.pdf",
        png=report(
            "<results>/figures/short_arm_overlap.png",
            caption="../report/overlap_figure.rst",
            category="Backgrounds",
        ),
    log:
        "<results>/logs/figures/short_arm_overlap.log",
    params:
        call=call("plots.overlaps.short_arm_overlap"),
    resources:
        **needs(costs.light),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


target("paper", *rules.regimes_figure.output, *rules.transition_figure.output, over=paper.if_enabled)
target("paper", *rules.mode_sensitivity_figure.output, *rules.claims_table.output, over=paper.if_enabled)
target("paper", *expand(rules.psf_figure.output, beam=["ideal", "mpta"]), over=paper.if_enabled)
target("paper", *rules.map_figure.output, over=paper.mapped_models)
target("paper", *rules.fisher_figure.output, *rules.spectra_figure.output, over=paper.cases)
target("all", *rules.estimators_figure.output, over=paper.comparable_cases)
target("all", *rules.hellings_downs_figure.output, *rules.short_arm_overlap_figure.output, over=paper.if_enabled)
