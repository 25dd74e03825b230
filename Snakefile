"""Map the nanohertz gravitational-wave sky with pulsar timing arrays. Settings are in config.yaml."""


include: "workflow/rules/common.smk"
include: "workflow/rules/timing.smk"
include: "workflow/rules/maps.smk"
include: "workflow/rules/paper.smk"
include: "workflow/rules/sources.smk"
include: "workflow/rules/background.smk"
include: "workflow/rules/sweeps.smk"
include: "workflow/rules/galaxy.smk"


report: "workflow/report/workflow.rst"


localrules:
    all,
    paper,
    sweeps,
    evidence,
    calibration,
    galaxy,


rule all:
    """Everything in the config but the three long targets below."""
    default_target: True
    input:
        target("paper", "beyond_paper", "arrays", "backgrounds", "sweeps"),


rule paper:
    """The paper's figures and the claims table."""
    input:
        target("paper"),


rule sweeps:
    """The sweeps in the config."""
    input:
        target("sweeps"),


rule evidence:
    """Bayes factors and posteriors of the background models, by nested sampling."""
    input:
        target("evidence"),


rule calibration:
    """The anisotropy test on hundreds of simulated skies."""
    input:
        target("calibration"),


rule galaxy:
    """The recoverable multipole against pulsar count, up to the whole Galaxy."""
    input:
        target("galaxy"),
