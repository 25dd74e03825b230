"""The figures and numbers of Andrianov & Kopeikin that are not maps of an array, and some that go past them."""

from ptamap.pipeline.planning import maps, paper


rule regimes:
    """f_l and its limiting forms."""
    output:
        nc="<results>/paper/regimes.nc",
    log:
        "<results>/logs/paper/regimes.log",
    params:
        **call("paper.regimes", "paper.frequency_hz", "paper.distance_kpc", "paper.tolerance"),
    resources:
        **needs(paper.regimes_cost),
    group:
        small("analyse")
    shell:
        STEP


rule transition:
    """Pulsars needed against multipole."""
    output:
        nc="<results>/paper/transition.nc",
    log:
        "<results>/logs/paper/transition.log",
    params:
        **call(
            "paper.transition",
            "paper.frequency_hz",
            "paper.distance_kpc",
            "paper.tolerance",
            "paper.reference_pulsars",
        ),
    group:
        small("analyse")
    shell:
        STEP


rule meerkat_catalogue:
    """The MeerKAT PTA's pulsars."""
    output:
        nc="<results>/paper/meerkat.nc",
    log:
        "<results>/logs/paper/meerkat.log",
    params:
        **call("timing.listed_catalogue", catalogue=lambda scope: "mpta"),
    group:
        small("prepare")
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
        **call(
            "paper.psf",
            lmax="paper.psf_lmax",
            ra_deg="paper.psf_ra_deg",
            dec_deg="paper.psf_dec_deg",
            exponent="paper.psf_exponent",
        ),
    group:
        small("analyse")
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
        **call("claims.claims", arrays=paper.case_names, as_published=paper.is_as_published),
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
        **call("tables.claims_table"),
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
        **call(
            "paper.estimators",
            "{array}",
            "maps.prior_power",
            "maps.cutoff",
            "maps.modes",
            "maps.rescale_errors",
            sources=paper.compared_sources,
        ),
    resources:
        **needs(maps.svd_cost),
    group:
        small("analyse")
    shell:
        STEP


rule overlaps:
    """Overlap functions of an isotropic background."""
    output:
        nc="<results>/paper/overlaps.nc",
    log:
        "<results>/logs/paper/overlaps.log",
    params:
        **call("paper.overlaps", "seed"),
    group:
        small("analyse")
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
        **call("plots.theory.regimes"),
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
        **call("plots.theory.transition"),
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
        **call("plots.skies.psf", case=paper.beam_case),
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
        **call("plots.conditioning.mode_sensitivity"),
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
        **call("plots.conditioning.spectra", arrays=paper.case_names, cutoff=paper.cutoff),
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
        **call("plots.conditioning.estimators"),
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
        **call("plots.overlaps.hellings_downs"),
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
        **call("plots.overlaps.short_arm_overlap"),
    shell:
        STEP
