"""Map the nanohertz gravitational-wave sky with pulsar timing arrays. Settings are in config.yaml.

workflow/rules/products.smk lists the files that each target, and each of an array's `products`, asks for.
"""


include: "workflow/rules/common.smk"
include: "workflow/rules/guards.smk"
include: "workflow/rules/releases.smk"
include: "workflow/rules/timing.smk"
include: "workflow/rules/noise.smk"
include: "workflow/rules/combination.smk"
include: "workflow/rules/maps.smk"
include: "workflow/rules/sources.smk"
include: "workflow/rules/binaries.smk"
include: "workflow/rules/background.smk"
include: "workflow/rules/sky.smk"
include: "workflow/rules/notes.smk"
include: "workflow/rules/paper.smk"
include: "workflow/rules/sweeps.smk"
include: "workflow/rules/galaxy.smk"
include: "workflow/rules/products.smk"


# Every rule runs in this environment. One that states no resources is a light one, such as a table or a figure.
SNAKEMAKE.set_defaults(STEP, conda="../../environment.yml", resources=needs(costs.light), group=small("present"))


report: "workflow/report/workflow.rst"


rule all:
    """Everything in the config but the three long targets below."""
    default_target: not IS_MODULE
    input:
        wanted("paper", "sweeps", "all", otherwise="The config asks for nothing. Add an entry under `arrays`."),


rule paper:
    """The paper's figures and the claims table."""
    input:
        wanted("paper", otherwise="paper.enabled is false. Set it to true to make the paper's figures."),


rule sweeps:
    """The sweeps in the config."""
    input:
        wanted("sweeps", otherwise="The config has no sweep. Add an entry under `sweeps`."),


rule releases:
    """The files of the public releases that the config names, and nothing else."""
    input:
        look_up(lambda root: [f"{spelled(releases.home(root))}/{folder}" for folder in releases.missing(root)]),


rule evidence:
    """Bayes factors and posteriors of the background models, by nested sampling."""
    input:
        wanted("evidence", otherwise="No array lists `background` in its products. Add it to one."),


rule calibration:
    """The anisotropy test on hundreds of simulated skies."""
    input:
        wanted(
            "calibration",
            otherwise="Calibration needs a simulated array with an injected_background, and `background` in its products.",
        ),


rule galaxy:
    """The recoverable multipole against pulsar count, up to the whole Galaxy."""
    input:
        wanted("galaxy", otherwise="galaxy.counts is empty. List some."),
