"""The figures and numbers of Andrianov & Kopeikin that are not maps of an array, and some that go past them."""

from workflow.scripts.maps import settings as maps
from workflow.scripts.paper import settings as paper


rule theory:
    """One baseline's sensitivity to each multipole and polarisation, the pulsars needed, and overlap functions."""
    output:
        regimes="<results>/paper/regimes.nc",
        transition="<results>/paper/transition.nc",
        sensitivities="<results>/paper/polarisations.nc",
        overlaps="<results>/paper/overlaps.nc",
    log:
        "<results>/logs/paper/regimes.log",
    params:
        **call(
            "paper.steps.theory",
            "seed",
            "paper.frequency_hz",
            "paper.distance_kpc",
            "paper.tolerance",
            "paper.reference_pulsars",
        ),
    resources:
        **needs(paper.regimes_cost),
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
        **call("timing.steps.listed_catalogue", catalogue=lambda scope: "mpta"),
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
        **call(
            "ptamap.claims.curves.psf",
            lmax="paper.psf_lmax",
            ra_deg="paper.psf_ra_deg",
            dec_deg="paper.psf_dec_deg",
            exponent="paper.psf_exponent",
        ),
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
        fishers=dataset_of("fisher", over=paper.cases),
        reconstructions=dataset_of("reconstruction", over=paper.cases),
    output:
        nc="<results>/paper/claims.nc",
        csv="<results>/claims.csv",
        md="<results>/claims.md",
        html=shown("<results>/claims.html", "claims_table", "Paper"),
    log:
        "<results>/logs/paper/claims.log",
    params:
        **call("paper.steps.claims", arrays=paper.case_names, as_published=paper.is_as_published, then="paper.tables.claims_table"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule estimators:
    """The truncated SVD against the Wiener estimator."""
    input:
        design=dataset_of("design_matrix", over=paper.full_response),
        amplitudes=rules.amplitudes.output.nc,
    output:
        nc="<results>/arrays/{array}/estimators.nc",
    log:
        "<results>/logs/arrays/{array}/estimators.log",
    params:
        **call(
            "paper.steps.estimators",
            "{array}",
            "maps.prior_power",
            *TRUNCATION,
            sources=paper.compared_sources,
        ),
    resources:
        **needs(maps.svd_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule theory_figures:
    """Those curves."""
    input:
        regimes=rules.theory.output.regimes,
        transition=rules.theory.output.transition,
        sensitivities=rules.theory.output.sensitivities,
        overlaps=rules.theory.output.overlaps,
    output:
        **figure("regimes_figure", "sensitivity_regimes", "Paper"),
        **figure("transition_figure", "transition_pulsars", "Paper"),
        **figure("polarisations_figure", "sensitivity_polarisations", "Paper"),
        **figure("hellings_downs_figure", "hellings_downs", "Backgrounds"),
        **figure("short_arm_figure", "short_arm_overlap", "Backgrounds"),
    log:
        "<results>/logs/figures/sensitivity_regimes.log",
    params:
        **draw("paper.figures"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule psf_figures:
    """The point-spread functions, and MeerKAT's sensitivity to each mode."""
    input:
        psf=rules.psf.output.nc,
    output:
        **figure("ideal_psf_figure", "psf_ideal", "Paper"),
        **figure("meerkat_psf_figure", "psf_mpta", "Paper"),
        **figure("mode_sensitivity_figure", "mode_sensitivity_mpta", "Paper"),
    log:
        "<results>/logs/figures/psf_ideal.log",
    params:
        **draw("paper.array_figures"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule spectra_figure:
    """Singular values of the long and short arrays."""
    input:
        fishers=dataset_of("fisher", over=paper.cases),
    output:
        **figure("spectra_figure", "singular_values", "Paper"),
    log:
        "<results>/logs/figures/singular_values.log",
    params:
        **draw("paper.array_figures", arrays=paper.case_names, cutoff=paper.cutoff),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule estimators_figure:
    """The error of both estimators against multipole."""
    input:
        comparisons=dataset_of("estimators", over=paper.comparable_cases),
    output:
        **figure("estimators_figure", "estimators", "Maps"),
    log:
        "<results>/logs/figures/estimators.log",
    params:
        **draw("paper.array_figures"),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP
