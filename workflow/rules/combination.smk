"""One array from several. It starts from the members' compressed data, and from their fits where they have one."""

from workflow.scripts.combination import settings as combination
from workflow.scripts.noise import settings as noise
from workflow.scripts.timing import settings as timing

MEMBERS = {
    "members": dataset_of("compressed", over=Scope.members),
    "fits": dataset_of("noise_fit", over=combination.fitted_members),
    "files": files_of_keys("catalogue", "injected_background"),
}
COMBINATION = {
    "fitted": combination.fitted_names,
    "data": Keys("include", "exclude", "binary_search.highest_hz", harmonics=noise.least_harmonics).settings,
    "signals": ("seed", "{array}", "injected_errors"),
    "sources": "{sources}",
}
OWN_KEYS = ("combine", "catalogue", "distance_scale", "distance_error_pc", "injected_background")


rule combined:
    """The members' data as one array, and the test of their agreement."""
    input:
        **MEMBERS,
    output:
        nc="<results>/arrays/{array}/residuals.nc",
    log:
        "<results>/logs/arrays/{array}/residuals.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/residuals.tsv"
    wildcard_constraints:
        array=any_of(name for name, array in ROOT.by_name.items() if array.pulsars.combine),
    params:
        **call("combination.steps.combined", "own_noise", *OWN_KEYS, **COMBINATION),
    resources:
        **needs(combination.combining_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule as_given_fit:
    """A short fit without the processes that disagreeing copies were given, to show how much those matter."""
    input:
        **MEMBERS,
        joint=rules.combined.output.nc,
    output:
        nc="<results>/arrays/{array}/noise/as_given.nc",
    log:
        "<results>/logs/arrays/{array}/noise/as_given.log",
    benchmark:
        "<results>/benchmarks/arrays/{array}/noise/as_given.tsv"
    params:
        **call(
            "combination.steps.as_given_fit",
            *OWN_KEYS,
            **COMBINATION,
            settings=("seed", "noise_fit.gamma", "noise_fit.harmonics", "noise_fit.marginalise", "noise_fit.red", "noise_fit.max_sweeps"),
            priors=noise.priors,
        ),
    resources:
        **needs(combination.as_given_cost),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule agreement_table:
    """Whether the releases agree on each pulsar that they share."""
    input:
        joint=rules.combined.output.nc,
    output:
        csv=shown("<results>/arrays/{array}/agreement.csv", "agreement_table", "Combination"),
    log:
        "<results>/logs/arrays/{array}/agreement.csv.log",
    params:
        **call("combination.steps.agreement_table"),
    resources:
        **needs(timing.amplitudes_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule agreement_figure:
    """Their residuals over one another."""
    input:
        joint=rules.combined.output.nc,
    output:
        **figure("agreement_figure", "agreement_{array}", "Combination"),
    log:
        "<results>/logs/figures/agreement_{array}.log",
    params:
        **draw("combination.figures", "{array}"),
    resources:
        **needs(timing.amplitudes_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP
