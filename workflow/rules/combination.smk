"""One array from several. It starts from the members' compressed data, and from their fits where they have one."""

from ptamap.pipeline.planning import combination, noise, timing

MEMBERS = {
    "members": each(rules.compressed.output.nc, Scope.members),
    "fits": each(rules.noise_fit.output.nc, combination.fitted_members),
    "files": files_of_keys("catalogue", "injected_background"),
}
COMBINATION = {
    "fitted": combination.fitted_names,
    "data": Keys("include", "exclude", "binary_search.highest_hz", harmonics=noise.least_harmonics).settings,
    "signals": ("seed", "{array}", "injected_errors"),
    "sources": timing.injected_sources,
}
OWN_KEYS = ("combine", "catalogue", "distance_scale", "distance_error_pc", "injected_background")


rule combined:
    """The members' data as one array, and the test of their agreement."""
    input:
        **MEMBERS,
    output:
        nc=RESIDUALS,
    log:
        "<results>/logs/arrays/{array}/residuals.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/residuals.tsv"
    wildcard_constraints:
        array=arrays_where(combination.is_combined),
    params:
        **call("combination.combined", "own_noise", *OWN_KEYS, **COMBINATION),
    resources:
        **needs(combination.combining_cost),
    shell:
        STEP


rule as_given_fit:
    """A short fit without the processes that disagreeing copies were given, to show how much those matter."""
    input:
        **MEMBERS,
        joint=RESIDUALS,
    output:
        nc="<results>/arrays/{array}/noise/as_given.nc",
    log:
        "<results>/logs/arrays/{array}/noise/as_given.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/noise/as_given.tsv"
    params:
        **call(
            "combination.as_given_fit",
            *OWN_KEYS,
            **COMBINATION,
            settings=("seed", "noise_fit.gamma", "noise_fit.harmonics", "noise_fit.marginalise", "noise_fit.red", "noise_fit.max_sweeps"),
            priors=("noise_fit.priors.common", "noise_fit.priors.red"),
        ),
    resources:
        **needs(combination.as_given_cost),
    shell:
        STEP


rule agreement_table:
    """Whether the releases agree on each pulsar that they share."""
    input:
        joint=RESIDUALS,
    output:
        csv=report(
            "<results>/arrays/{array}/agreement.csv",
            caption="../report/agreement_table.rst",
            category="Combination",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/arrays/{array}/agreement.csv.log",
    params:
        **call("combination.agreement_table"),
    resources:
        **needs(timing.amplitudes_cost),
    group:
        small("present")
    shell:
        STEP


rule agreement_figure:
    """Their residuals over one another."""
    input:
        joint=RESIDUALS,
    output:
        pdf="<results>/figures/agreement_{array}.pdf",
        png=report(
            "<results>/figures/agreement_{array}.png",
            caption="../report/agreement_figure.rst",
            category="Combination",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/figures/agreement_{array}.log",
    params:
        **call("plots.combination.agreement", "{array}"),
    resources:
        **needs(timing.amplitudes_cost),
    group:
        small("present")
    shell:
        STEP
